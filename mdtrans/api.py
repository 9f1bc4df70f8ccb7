"""The Python interface."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mdtrans.analysis.run import manifest_of
from mdtrans.analysis.sweep import analyse_folder
from mdtrans.deck.source import read_source
from mdtrans.errors import InputError, suggest
from mdtrans.pipeline import default_folder, raise_if_failed, run_deck
from mdtrans.storage.folder import segment_files
from mdtrans.storage.series import Series
from mdtrans.units import AnyArray
from mdtrans.workflow.interrupts import Stop
from mdtrans.workflow.runner import RunOptions

PathLike = str | os.PathLike[str]
Columns = dict[str, AnyArray]


class Results(dict[str, Any]):
    """The content of results.json. A result's name is a key too: `results["alpha_h"]["value"]`."""

    def __missing__(self, name: str) -> Any:
        return self["results"][name]


def run(
    deck: PathLike | Mapping[str, Any],
    output: PathLike | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    threads: int = 1,
    max_seconds: float | None = None,
    quiet: bool = False,
) -> Results:
    """Run, resume or extend a deck, given as a file or as a dictionary, and return its results.

    `output` defaults to the deck's name with `.out`, or `mdtrans.out`. `overrides` has dotted keys,
    like `--set`. Raises InputError, RunFailed or RunStopped.
    """
    for name, count in ("jobs", jobs), ("threads", threads):
        if count is not None and count < 1:
            raise InputError(f"{name}: must be at least 1.")
    stop, source = Stop(max_seconds), read_source(deck).with_values(overrides or {})
    folder = Path(output or default_folder("mdtrans" if isinstance(deck, Mapping) else deck))
    analysis = run_deck(source, folder, RunOptions(jobs, threads, quiet=quiet), stop)
    raise_if_failed(analysis)
    return Results(analysis.as_json())


@dataclass(frozen=True)
class Run:
    """An output folder, finished or not."""

    folder: Path
    results: Results  # estimated from the series as they are now

    def curve(self, name: str) -> Columns:
        """Return the columns of a curve in `results["curves"]`, such as "radial_distribution"."""
        curves = self.results.get("curves", {})
        if name not in curves:
            raise InputError(f'{self.folder}: there is no curve "{name}". {suggest(name, curves)}')
        return {key: np.array(column, dtype=float) for key, column in curves[name].items()}

    def series(self, stage: str | None = None, replica: int = 1, field: int = 1) -> Columns:
        """Return a stage's series with their `time`, in eV, Å, ps and e.

        `stage` defaults to that of the results. Replicas and heat fields count from 1.
        """
        manifest = manifest_of(self.folder)
        if "points" in manifest:
            raise InputError(f"{self.folder}: is a sweep. Load the folder of one of its points.")
        stage, segments = stage or self.results["stage"], manifest["segments"]
        names = [segment["name"] for segment in segments if segment["stage"] == stage]
        if not 1 <= field <= len(names):
            known = suggest(stage, [segment["stage"] for segment in segments if segment["stage"]])
            lacking = f"no field {field}." if names else f'no stage "{stage}". {known}'
            raise InputError(f"{self.folder}: there is {lacking}")
        series = Series(segment_files(self.folder, replica, names[field - 1]).series)
        time = series.conditions.sample_interval * np.arange(1, series.samples + 1)
        return {"time": time} | {name: series.rows(name)[:] for name in series.every}


def load(folder: PathLike) -> Run:
    """Open an output folder, also while its run is going."""
    return Run(Path(folder), Results(analyse_folder(Path(folder)).as_json()))
