"""The results after each round of a stage with `until`, in `until-N.json` for the N-th stage."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from mdtrans.storage.folder import read_json, write_json

FORMAT_VERSION = 1
_KEYS = ("value", "error", "unit", "ripe")  # the file's names for the fields of a `RoundResult`


class RoundResult(NamedTuple):
    """A result at the end of a round."""

    value: float | None
    error: float | None
    unit: str
    converged: bool  # whether its value, or the reason for having none, will last in a longer run


@dataclass
class Rounds:
    """The results of the rounds so far, and when the stage stops."""

    readings: dict[int, dict[str, RoundResult]] = field(default_factory=dict)  # by round and result
    goal: int = 0  # the first round at which the stage may stop
    stopped: dict[str, int] = field(
        default_factory=dict
    )  # each segment's steps, once it has stopped


def _path(folder: Path, number: int) -> Path:
    return folder / f"until-{number}.json"


def final_stages(settings: dict[str, Any]) -> list[str]:
    """Return the names of the stages from which no other starts. Only these can be extended."""
    stages = settings["stage"]
    origins = {stage.get("from_stage", before["name"]) for before, stage in pairwise(stages)}
    return [stage["name"] for stage in stages if stage["name"] not in origins]


def load_rounds(folder: Path, settings: dict[str, Any], number: int) -> Rounds:
    """Return the part of the stored rounds that is valid for the resolved deck `settings`."""
    stage = settings["stage"][number - 1]
    targets, rounds = stage.get("until"), Rounds()
    if not targets or not (stored := read_json(_path(folder, number), FORMAT_VERSION)):
        return rounds
    same_series = stored["replicas"] == settings["replicas"]
    if same_series and targets.keys() <= stored["targets"].keys():
        for key, readings in stored["readings"].items():
            rounds.readings[int(key)] = {
                name: RoundResult(*map(readings[name].get, _KEYS)) for name in targets
            }
    # Where a later stage starts must not move, even if the run gains replicas.
    followed = stored["stopped"] and stage["name"] not in final_stages(settings)
    if followed or (same_series and stored["targets"] == targets):
        rounds.goal, rounds.stopped = stored["goal"], stored["stopped"]
    return rounds


def save_rounds(folder: Path, settings: dict[str, Any], number: int, rounds: Rounds) -> None:
    """Replace the stored rounds."""
    readings = {
        key: {name: dict(zip(_KEYS, result, strict=True)) for name, result in results.items()}
        for key, results in sorted(rounds.readings.items())
    }
    content = {
        "format_version": FORMAT_VERSION,
        "replicas": settings["replicas"],
        "targets": settings["stage"][number - 1]["until"],
        "goal": rounds.goal,
        "stopped": rounds.stopped,
        "readings": readings,
    }
    write_json(_path(folder, number), content, shared=True)


def segments_as_run(folder: Path, manifest: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the manifest's segments, with fewer steps in those that have met their targets.

    Each gains the steps that are `expected`, which for a goal are far fewer than its greatest.
    """
    settings, steps, shares = manifest["settings"], dict[str, int](), dict[str, float]()
    expected = (manifest.get("goal", {}).get("choice") or {}).get("expected", {})
    for number, stage in enumerate(settings["stage"], start=1):
        steps |= (stopped := load_rounds(folder, settings, number).stopped)
        if stage["name"] in expected and not stopped:
            duration = float(stage["duration"].split()[0])
            shares[stage["name"]] = min(1.0, expected[stage["name"]] / duration)
    run = [one | {"steps": steps.get(one["name"], one["steps"])} for one in manifest["segments"]]
    return [one | {"expected": round(shares.get(one["stage"], 1) * one["steps"])} for one in run]


def likely_steps(segment: dict[str, Any], step: int) -> int:
    """Return the steps at which a segment as run is likely to end, once it has taken `step`."""
    return int(max(segment["expected"], min(segment["steps"], math.ceil(1.1 * step))))
