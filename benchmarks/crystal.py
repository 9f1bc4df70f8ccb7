"""Tersoff silicon on one core: beside LAMMPS at 1728 atoms, and its cost up to a million."""

import statistics
from typing import Any

from benchmarks.common import (
    Deck,
    final_checkpoint,
    loop_microseconds,
    machine,
    microseconds,
    plan_of,
    whole_command,
)
from benchmarks.lammps_twin import timed
from mdtrans.planning.start import initial_state

ROUNDS = 5
STYLES = ("tersoff", "tersoff/table")


def silicon(cells: int, kelvin: float, **stage: Any) -> Deck:
    """Return the deck of a crystal whose flux is sampled every fifth step."""
    return {
        "system": {"material": "Si", "cells": cells, "temperature": f"{kelvin} K"},
        "stage": [
            {
                "name": "timed",
                "timestep": "2 fs",
                "sample_every": "10 fs",
                "measure": "green-kubo",
                **stage,
            }
        ],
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
    """Time the loop for ever larger crystals, and run the whole command on the largest."""
    for cells in 6, 12, 25, 50:
        plan = plan_of(deck := silicon(cells, 300, duration="100 fs"))
        atoms = plan.system.size
        step = loop_microseconds(plan, initial_state(plan, 1), max(25, 3_000_000 // atoms))
        print(f"{atoms} atoms: {1000 * step / atoms:.0f} ns an atom and step", flush=True)
    run = whole_command(deck, "--max-time", "35s")
    print(f"The command: {run.peak / 1e9:.2f} GB, {1e9 * run.seconds / run.steps / atoms:.0f} ns")


if __name__ == "__main__":
    print(machine())
    beside_lammps()
    against_size()
