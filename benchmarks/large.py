"""Large melts: beside LAMMPS's PPPM, against size, and on two cores.

Usage: python -m benchmarks.large [lammps] [threads] [replicas] [sizes] [million]

`sizes` also draws docs/reference/cost.svg.
"""

import multiprocessing
import statistics
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import mdtrans
from benchmarks.common import Deck, loop_microseconds, machine, melt, nacl, plan_of, whole_command
from benchmarks.speed import lammps_microseconds
from mdtrans.deck.source import read_source
from mdtrans.observables.common.results import Line, Plot
from mdtrans.report.plots import draw
from mdtrans.storage.checkpoint import load_status
from mdtrans.storage.folder import segment_files
from mdtrans.units import FloatArray
from mdtrans.workflow.forecast import core_seconds, disk_bytes
from mdtrans.workflow.interrupts import Stop
from mdtrans.workflow.planned_run import plan_run
from mdtrans.workflow.resources import Cores, peak_memory
from mdtrans.workflow.runner import RunOptions, simulate

ROUNDS = 5
SETTINGS = [
    f"kspace_style pppm 1e-5\nkspace_modify order {order}\nneighbor {skin} bin"
    for order in (5, 6, 7)
    for skin in (1, 2)
]


@cache
def tiled(atoms: int) -> tuple[FloatArray, FloatArray]:
    """Return an equilibrated melt, or for n³ times 512 ions, copies of one with own velocities."""
    copies = round((atoms / 512) ** (1 / 3))
    if copies < 2 or 512 * copies**3 != atoms:
        return melt(atoms)
    (positions, velocities), cell = tiled(512), plan_of(nacl(512, duration="1 ps")).system.cell
    shifts = np.indices((copies,) * 3).reshape(3, -1).T @ cell
    shuffled = np.repeat(velocities, len(shifts), axis=0).reshape(2, -1, 3)
    shuffled = np.random.default_rng(1).permuted(shuffled, axis=1)  # within each species
    return (positions[:, None] + shifts).reshape(-1, 3), shuffled.reshape(-1, 3)


def deck_of(atoms: int, steps: int, folder: Path) -> Deck:
    """Return a deck that starts from the melt, and samples the fluxes every fifth step."""
    from ase import Atoms, units

    deck = nacl(atoms, duration=f"{steps} fs", measure="green-kubo")
    if not (path := folder / f"{atoms}.xyz").exists():
        system, (positions, velocities) = plan_of(deck).system, tiled(atoms)
        start = Atoms(np.array(system.species)[system.kind], positions, cell=system.cell, pbc=True)
        start.set_velocities(velocities / (1000 * units.fs))
        start.write(path)
    return deck | {"system": {"structure": str(path), "temperature": "1100 K"}}


def microseconds(deck: Deck, **options: Any) -> float:
    """Return the time of a step, with sampling, writing and checkpoints."""
    with tempfile.TemporaryDirectory() as folder:
        speed = mdtrans.run(deck, folder, quiet=True, **options)["performance"]
    return float(1e6 / speed["steps_per_second"])


def _ratio(label: str, pairs: list[tuple[float, float]]) -> None:
    first, second = map(statistics.median, zip(*pairs, strict=True))
    ratios = [a / b for a, b in pairs]
    print(
        f"{label}: {first:.4g} / {second:.4g}; ratio {statistics.median(ratios):.2f}, "
        f"{min(ratios):.2f} to {max(ratios):.2f}",
        flush=True,
    )


def lammps(folder: Path) -> None:
    """Time the two programs in turns, and 32 768 ions beside 4096."""
    deck, point = deck_of(4096, 1500, folder), tiled(4096)
    best = min((lammps_microseconds(point, settings, 40), settings) for settings in 2 * SETTINGS)[1]
    print("LAMMPS's best:", ", ".join(best.splitlines()))
    larger = deck_of(32768, 200, folder)
    rounds = [
        (lammps_microseconds(point, best, 150), microseconds(deck), microseconds(larger))
        for _ in range(ROUNDS)
    ]
    _ratio("LAMMPS over mdtrans, µs a step", [(a, b) for a, b, _ in rounds])
    _ratio("32 768 over 4096 ions, µs a step", [(c, b) for _, b, c in rounds])


def threads(folder: Path) -> None:
    """Time two threads."""
    deck = deck_of(4096, 1500, folder)
    microseconds(deck_of(4096, 10, folder), threads=2)  # compiles
    pairs = [(microseconds(deck), microseconds(deck, threads=2)) for _ in range(ROUNDS)]
    _ratio("One thread over two, µs a step", pairs)


def _stepping(deck: Deck) -> float:
    """Take a deck's steps, a replica on each core. Return a replica's seconds on the clock."""
    with tempfile.TemporaryDirectory() as name:
        order = plan_run(read_source(deck), Path(name))
        order.record(points := order.points())
        count = points[0].plan.deck.replicas
        simulate(points, order.folder, Cores(count, 1, []), RunOptions(quiet=True), Stop(None))
        files = (segment_files(order.folder, n + 1, "1-timed").checkpoint for n in range(count))
        return statistics.mean(load_status(file).seconds for file in files)


def replicas(folder: Path) -> None:
    """Time two replicas, and as a control two processes, which share nothing but the machine.

    A run takes seconds, since in its first tenth of one a replica waits for the other's set-up.
    """
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        for atoms, steps in (216, 100_000), (4096, 1600):
            one = deck_of(atoms, steps, folder)
            list(processes.map(_stepping, 2 * [deck_of(atoms, 10, folder)]))  # compiles
            rounds = [
                (
                    2 * _stepping(one),
                    _stepping(one | {"replicas": 2}),
                    statistics.mean(processes.map(_stepping, [one, one])),
                )
                for _ in range(9)
            ]
            _ratio(f"{atoms} ions, one core over two replicas", [(a, b) for a, b, _ in rounds])
            _ratio(f"{atoms} ions, one core over two processes", [(a, c) for a, _, c in rounds])


def _loop_microseconds(atoms: int) -> float:
    plan = plan_of(nacl(atoms, duration="1 ps", measure="green-kubo"))
    return loop_microseconds(plan, tiled(atoms), 25 * max(1, 40_000 // atoms))


def sizes(folder: Path) -> None:
    """Print and draw the cost of an ion, and set the forecast of `mdtrans check` beside a run."""
    counts = [216, 512, 1000, 1728, 4096, 13_824, 32_768, 110_592, 262_144, 884_736]
    each = [_loop_microseconds(atoms) / atoms for atoms in counts]
    print("µs an ion and step:", *(f"{n}: {t:.2f};" for n, t in zip(counts, each, strict=True)))
    points = Line(np.array(counts, float), np.array(each), style="points")
    plot = Plot("", "ions", "µs an ion and step", [points], log_x=True, from_zero=True)
    Path(__file__).parent.parent.joinpath("docs/reference/cost.svg").write_bytes(draw(plot))
    for atoms, steps in (216, 100_000), (32_768, 500):
        deck = deck_of(atoms, steps, folder)
        plan, run = plan_of(deck), whole_command(deck)
        for name, forecast, measured in (
            ("seconds", core_seconds(plan), run.seconds),
            ("MB of memory", peak_memory([plan]) / 1e6, run.peak / 1e6),
            ("MB of disk", disk_bytes(plan) / 1e6, run.disk / 1e6),
        ):
            print(f"{atoms} ions, {name}: {forecast:.1f} forecast, {measured:.1f} measured")


def million(_: Path) -> None:
    """Run the command on a million ions from a random start, for some steps and checkpoints."""
    deck = nacl(1_000_000, duration="1 ps")
    run, forecast = whole_command(deck, "--max-time", "200s"), peak_memory([plan_of(deck)])
    print(f"A million ions, {run.steps} steps in {run.seconds:.0f} s:", end=" ")
    print(f"{forecast / 1e9:.2f} GB forecast, {run.peak / 1e9:.2f} measured")


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        for part in lammps, threads, replicas, sizes, million:
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part(Path(name))
