"""The time from a goal to its report, beside Green-Kubo in LAMMPS and beside another version.

Usage: python -m benchmarks.answer FOLDER [salt] [crystal] [--against CHECKOUT]

FOLDER keeps the long runs that give the variances, and may be that of benchmarks.goals or of
benchmarks.validation. CHECKOUT is another version of mdtrans, whose `heat-field` example is timed.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from benchmarks.common import Deck, final_checkpoint, machine, melt, nacl, plan_of
from benchmarks.crystal import silicon
from benchmarks.goals import ETA, LAMBDA, LIQUIDS, SIGMA, reference
from benchmarks.lammps_twin import timed
from benchmarks.speed import SETTINGS
from benchmarks.validation import silicon_run
from mdtrans.analysis.run import analyse_run
from mdtrans.report.numbers import with_error

ROUNDS, CORES = 3, 2
ROOT = Path(__file__).parent.parent


def _command(deck: Path, checkout: Path = ROOT) -> tuple[float, dict[str, Any]]:
    """Return the seconds from the command to its report, and the results."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "mdtrans", "run", str(deck), "-o", folder, "--json"]
        start = time.perf_counter()
        done = subprocess.run([*command, f"--jobs={CORES}"], cwd=checkout, capture_output=True)
        done.check_returncode()
        return time.perf_counter() - start, json.loads(done.stdout)


def _goal(system: Deck, name: str, percent: float, seed: int) -> tuple[float, float]:
    """Return the seconds that a goal takes, and its time step in ps."""
    deck = {"seed": seed, **system, "goal": {name: f"{percent} %"}}
    with tempfile.NamedTemporaryFile(suffix=".toml") as file:
        Path(file.name).write_text(tomli_w.dumps(deck), encoding="utf-8")
        seconds, results = _command(Path(file.name))
    assert results["goal"]["met"], results["warnings"]
    result, step = results["results"][name], results["goal"]["timestep"][name]
    value = with_error(result["value"], result["error"])
    print(f"  {value} in {seconds:.1f} s at {step} {results['warning_codes'] or ''}", flush=True)
    return seconds, float(step.split()[0]) / 1000


def _row(label: str, rounds: list[tuple[float, float]]) -> None:
    ours, theirs = map(statistics.median, zip(*rounds, strict=True))
    ratios = [b / a for a, b in rounds]
    print(
        f"| {label} | {ours:.1f} s | {theirs:.0f} s | {statistics.median(ratios):.3g} "
        f"| {min(ratios):.3g} to {max(ratios):.3g} |",
        flush=True,
    )


def _green_kubo_time(run: Path, name: str, percent: float) -> float:
    """Return the ps in which a script's running integral reaches the target, from a long run.

    The script stops where the plateau starts. What other upper limits would need is printed.
    """
    analysis = analyse_run(run)
    main, settings = analysis.main, analysis.settings
    title = f"{main.results[name].label}: running integral"
    plot = next(plot for plot in main.plots if plot.title == title)
    line, sampled = plot.lines[0], float(settings["stage"][-1]["duration"].split()[0])
    assert plot.window and line.error is not None
    needed, start = {}, plot.window[0]
    for limit in start / 2, start, 2 * start:
        at = np.abs(line.x - limit).argmin()
        value, error = line.y[at], line.error[at]
        needed[limit] = sampled * settings["replicas"] * (100 * error / value / percent) ** 2
        print(f"  To {limit:.3g} ps: {with_error(value, error)}; needs {needed[limit]:.0f} ps")
    return float(needed[start])


def _beside_lammps(
    label: str,
    goal: Callable[[int], tuple[float, float]],
    sampled: float,
    step: Callable[..., float],
    settings: list[str],
    rounds: int = ROUNDS,
) -> None:
    """Time the two sides in turns. LAMMPS takes our time step, and gains fully from two cores."""
    times, best = [], ""
    for seed in range(1, rounds + 1):
        seconds, timestep = goal(seed)
        best = best or min((step(one, 200, timestep=timestep), one) for one in 2 * settings)[1]
        microseconds = step(best, 3000, timestep=timestep)
        print(f"  LAMMPS: {microseconds:.0f} µs a step with {', '.join(best.splitlines())}")
        times.append((seconds, microseconds / 1e6 * sampled / timestep / CORES))
    _row(label, times)


def against(checkout: Path) -> None:
    """λ of NaCl to 1 %, beside the `heat-field` example of another version."""
    system, example = LIQUIDS[0].deck(), checkout / "inputs/heat-field.toml"
    _goal(system, LAMBDA, 10, 1), _command(example, checkout)  # both compile
    rounds = [
        (_goal(system, LAMBDA, 1, n + 1)[0], _command(example, checkout)[0]) for n in range(5)
    ]
    _row("The goal beside the other version's deck", rounds)


def salt(folder: Path) -> None:
    """The three coefficients of NaCl. For η alone, LAMMPS computes no energy flux."""
    reference(liquid := LIQUIDS[0], folder)
    lammps = partial(timed, plan_of(nacl(216, duration="1 ps")), melt(216))
    for name, percent in (LAMBDA, 0.3), (SIGMA, 1), (ETA, 2):
        sampled = _green_kubo_time(liquid.place(folder, "reference"), name, percent)
        goal = partial(_goal, liquid.deck(), name, percent)
        step = partial(lammps, energy_flux=name == LAMBDA)
        _beside_lammps(f"NaCl, {name} to {percent} %", goal, sampled, step, SETTINGS)


def crystal(folder: Path) -> None:
    """λ of 216 atoms of Si at 1000 K to 5 %."""
    silicon_run("silicon", folder)
    sampled = _green_kubo_time(folder / "silicon.out", LAMBDA, 5)
    hot = silicon(3, 1000, duration="20 ps", thermostat="gaussian")
    lammps = partial(timed, plan_of(hot), final_checkpoint(hot).point(216), style="tersoff/table")
    skins = [f"neighbor {skin} bin" for skin in (0.4, 0.7, 1, 1.5)]
    system = {"system": {"material": "Si", "cells": 3, "temperature": "1000 K"}}
    goal = partial(_goal, system, LAMBDA, 5)
    _beside_lammps(f"Si, {LAMBDA} to 5 %", goal, sampled, lammps, skins, rounds=2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--against", type=Path)
    given = parser.parse_args()
    print(machine())
    print("| Result | mdtrans | The other | Ratio | Range |")
    if given.against:
        against(given.against.absolute())
    for part in salt, crystal:
        if part.__name__ in given.parts or not (given.parts or given.against):
            part(given.folder)
