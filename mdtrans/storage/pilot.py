"""What the pilot run of a goal has measured, in `pilot-DIGEST.json` and in the manifest."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

from mdtrans.storage.atomic import write_once
from mdtrans.storage.folder import read_json

FORMAT_VERSION = 1


@dataclass(frozen=True)
class RoughResult:
    """A result of the pilot run, in SI."""

    value: float | None = None
    error: float | None = None
    converged: bool = False  # whether it has a value, and no warning that the run is too short
    slope: float | None = None  # its derivative by ln T at constant volume, if that was measured
    refusal: str = ""  # why no longer run would give it either


@dataclass(frozen=True)
class Pilot:
    """Times are in ps, and angular frequencies in rad/ps."""

    timestep: float  # the longest that was seen to be stable
    frequency: float  # the RMS frequency of all atoms' vibrations
    duration: float
    equilibration: float  # the time that a replica needs to forget its start
    settled: bool  # whether the pilot run itself has reached equilibrium
    solid: bool
    results: dict[str, RoughResult]
    step_seconds: float  # of a step without a sample
    seconds: float  # that the steps of the pilot run took
    superionic: bool = False  # whether some species diffuse through the solid

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        """Return the pilot run that `dataclasses.asdict` has turned into `content`."""
        results = {name: RoughResult(**one) for name, one in content["results"].items()}
        return replace(cls(**content), results=results)


def save_pilot(path: Path, pilot: Pilot) -> None:
    """Store a pilot run, unless a task on another processor has already stored its own."""
    content = {"format_version": FORMAT_VERSION, "pilot": asdict(pilot)}
    write_once(path, json.dumps(content, indent=1) + "\n")


def load_pilot(path: Path) -> Pilot | None:
    """Return the stored pilot run, or None if there is none."""
    content = read_json(path, FORMAT_VERSION)
    return Pilot.from_json(content["pilot"]) if content else None
