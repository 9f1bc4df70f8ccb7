"""Tersoff silicon on one core: beside LAMMPS at 1728 atoms, and its cost up to a million."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import tomli_w

from benchmarks.common import Deck, final_checkpoint, machine, microseconds, plan_of
from benchmarks.lammps_twin import timed

ROUNDS = 5
STYLES = ("tersoff", "tersoff/table")


def silicon(cells: int, kelvin: float, **stage: Any) -> Deck:
    """Return the deck of a crystal whose flux is sampled every fifth step."""
    return {
        "system": {"material": "Si", "cells": cells, "temperature": f"{kelvin} K"},
        "stage": [{"name": "timed", "sample_every": "10 fs", "measure": "green-kubo", **stage}],
    }


def beside_lammps() -> None:
    """Time the programs in turns, each LAMMPS style with its best neighbour skin."""
    print("| K | mdtrans, µs a step |", *(f"`{style}` | Ratio | Range |" for style in STYLES))
    for kelvin in 300, 1000:
        deck = silicon(6, kelvin, duration="40 ps")
        plan, point = (
            plan_of(deck),
            final_checkpoint(silicon(6, kelvin, duration="4 ps")).point(1728),
        )
        skins = [f"neighbor {skin} bin" for skin in (0.4, 0.7, 1, 1.5)]
        best = {
            s: min((timed(plan, point, skin, 200, s), skin) for skin in 2 * skins)[1]
            for s in STYLES
        }
        rounds = [
            [microseconds(deck), *(timed(plan, point, best[s], 600, s) for s in STYLES)]
            for _ in range(ROUNDS)
        ]
        ours, *theirs = zip(*rounds, strict=True)
        cells = [f"{statistics.median(ours):.0f}"]
        for times in theirs:
            ratios = [b / a for a, b in zip(ours, times, strict=True)]
            cells += [f"{statistics.median(times):.0f}", f"{statistics.median(ratios):.1f}"]
            cells.append(f"{min(ratios):.1f} to {max(ratios):.1f}")
        print(f"| {kelvin} |", " | ".join(cells), "|", flush=True)


def against_size() -> None:
    """Run the whole command, with its checkpoints and analysis, for ever larger crystals."""
    print("| Atoms | ns an atom and step | Peak memory, MB |")
    for cells in 6, 12, 25, 50:
        atoms = 8 * cells**3
        with tempfile.TemporaryDirectory() as name:
            folder, steps = Path(name), max(200, 30_000_000 // atoms)
            (folder / "d.toml").write_text(
                tomli_w.dumps(silicon(cells, 300, duration=f"{2 * steps} fs"))
            )
            command = [
                sys.executable,
                "-m",
                "mdtrans",
                "run",
                folder / "d.toml",
                "-o",
                folder / "out",
            ]
            quiet = subprocess.DEVNULL
            with subprocess.Popen(command, stdout=quiet, stderr=quiet) as process:  # type: ignore[arg-type]
                usage = os.wait4(process.pid, 0)[2]
            speed = json.loads((folder / "out/results.json").read_text())["performance"]
        each = 1e9 / speed["steps_per_second"] / atoms
        print(f"| {atoms} | {each:.0f} | {usage.ru_maxrss / 1000:.0f} |", flush=True)


if __name__ == "__main__":
    print(machine())
    beside_lammps()
    against_size()
