"""The time from a deck to a number of given precision, beside Green-Kubo in LAMMPS.

Usage: python -m benchmarks.answer FOLDER [salt] [crystal]

FOLDER keeps the long runs that give the variances, and may be that of benchmarks.validation.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import mdtrans
from benchmarks.common import final_checkpoint, machine, melt, microseconds, nacl, plan_of
from benchmarks.crystal import silicon
from benchmarks.lammps_twin import timed
from benchmarks.speed import best_settings, lammps_microseconds
from benchmarks.validation import INPUTS, WARM, silicon_run
from mdtrans.analysis.run import analyse_run
from mdtrans.report.numbers import with_error
from mdtrans.units import PICOSECOND

ROUNDS, CORES = 3, 2
LAMBDA, SIGMA = "thermal_conductivity", "electrical_conductivity"


def _more(result: dict[str, Any], target: float) -> float:
    """Return how many times as long a run takes its result to the target."""
    return float((result["error"] / result["value"] / target) ** 2)


def _command(deck: str, name: str) -> tuple[float, dict[str, Any]]:
    """Return the seconds of an example from the command to its report, and one of its results."""
    command = [sys.executable, "-m", "mdtrans", "run", str(INPUTS / deck), "--jobs", str(CORES)]
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        printed = subprocess.run([*command, "--json"], cwd=folder, capture_output=True, check=True)
        return time.perf_counter() - start, json.loads(printed.stdout)["results"][name]


def _row(
    label: str, ours: Callable[[], float], step: Callable[[], float], lammps_steps: float
) -> None:
    """Time the two sides in turns. LAMMPS is granted a perfect gain from the second core."""
    rounds = [(ours(), step() * lammps_steps / 1e6 / CORES) for _ in range(ROUNDS)]
    seconds, theirs = map(statistics.median, zip(*rounds, strict=True))
    ratios = [b / a for a, b in rounds]
    print(
        f"| {label} | {seconds:.0f} s | {lammps_steps / 1e6:.1f}e6 steps, {theirs / 60:.0f} min "
        f"| {statistics.median(ratios):.0f} | {min(ratios):.0f} to {max(ratios):.0f} |",
        flush=True,
    )


def _running_integral(run: Path, name: str, target: float) -> float:
    """Return how many times as long an equilibrium run takes a script's integral to the target.

    The script stops where the plateau starts, and allows for no tail: its error is smaller than any
    that mdtrans would state. What other upper limits would give is printed.
    """
    analysed = analyse_run(run).main
    start = next(plot.window[0] for plot in analysed.plots if plot.window)
    curve = analysed.curves["running_integral"]
    more = {}
    for limit in start / 2, start, 2 * start:
        at = np.abs(curve["time_s"] / PICOSECOND - limit).argmin()
        result = {"value": curve[name][at], "error": curve[f"{name}_error"][at]}
        more[limit] = _more(result, target)
        print(
            f"  To {limit:.3g} ps: {with_error(*result.values())}; {more[limit]:.3g} times as long"
        )
    return more[start]


def salt(folder: Path) -> None:
    """Both conductivities of NaCl to 1 %. A command that ends under that gets no credit for it."""
    deck = nacl(216, duration="2 ns", thermostat="gaussian", measure="green-kubo")
    deck |= {"stage": [WARM, *deck["stage"]], "replicas": 2}
    mdtrans.run(deck, folder / "variance.out", quiet=True)
    best = best_settings(point := melt(216))
    for name, example in (LAMBDA, "heat-field.toml"), (SIGMA, "conductivity.toml"):

        def ours(name: str = name, example: str = example) -> float:
            seconds, result = _command(example, name)
            print(f"  {with_error(result['value'], result['error'])} in {seconds:.0f} s")
            return seconds * max(1.0, _more(result, 0.01))

        steps = 4e6 * _running_integral(folder / "variance.out", name, 0.01)
        _row(f"NaCl, {name}", ours, lambda: lammps_microseconds(point, best, 2000), steps)


def crystal(folder: Path) -> None:
    """λ of Si to 5 %, from the speed of a step and the variances of long runs."""
    driven = silicon_run("silicon-field", folder)["results"][LAMBDA]
    silicon_run("silicon", folder)
    deck = silicon(3, 1000, duration="200 ps", heat_field="4e-4 1/Å", sample_every="20 fs")
    del deck["stage"][0]["measure"]
    plan, point = plan_of(silicon(3, 300, duration="1 ps")), final_checkpoint(deck).point(216)
    skins = [f"neighbor {skin} bin" for skin in (0.4, 0.7, 1, 1.5)]
    best = min((timed(plan, point, skin, 1000, "tersoff/table"), skin) for skin in 2 * skins)[1]
    _row(
        f"Si, {LAMBDA}",
        lambda: microseconds(deck) * 12 * _more(driven, 0.05) / CORES,  # 24 ns are 12e6 steps
        lambda: timed(plan, point, best, 10_000, "tersoff/table"),
        35e6 * _running_integral(folder / "silicon.out", LAMBDA, 0.05),
    )


if __name__ == "__main__":
    print(machine())
    print("| Result | mdtrans | LAMMPS | Ratio | Range |")
    for part in salt, crystal:
        if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            part(Path(sys.argv[1]))
