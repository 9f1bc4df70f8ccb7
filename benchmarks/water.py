"""512 molecules of SPC/E on one core, beside LAMMPS and GROMACS at equal real accuracy."""

import shutil
import statistics
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import Deck, final_checkpoint, machine, microseconds, plan_of
from benchmarks.gromacs_twin import gromacs
from benchmarks.lammps_twin import by_id, timed, twin
from mdtrans.forces.ewald import splitting_for
from mdtrans.forces.pair_model import PairModel
from mdtrans.planning.plan import Plan
from mdtrans.units import COULOMB, FloatArray

ROUNDS, ACCURACY = 5, 1e-5
Point = tuple[FloatArray, FloatArray]
Timer = Callable[[int], float]  # from a number of steps to the µs of one


def water(cutoff: float | None = None, **stage: Any) -> Deck:
    """Return the deck of the benchmark's water, with one stage."""
    return {
        "system": {"material": "SPC/E", "molecules": 512, "temperature": "300 K"},
        "forces": {"cutoff": f"{cutoff} angstrom"} if cutoff else {},
        "stage": [{"name": "timed", "duration": "10 ps", **stage}],
    }


def real_error(plan: Plan, positions: FloatArray, forces: FloatArray) -> float:
    """Return the RMS error against a converged Ewald sum with the same Lennard-Jones cutoff."""
    assert isinstance(plan.forces, PairModel)
    splitting = splitting_for(plan.system, plan.forces.cutoff, 1e-9)
    exact = replace(plan.forces, splitting=splitting, double=True).evaluate(positions).force.T
    return float(np.sqrt(np.mean(np.sum((forces - exact) ** 2, axis=1))) / COULOMB)


def lammps_choices(point: Point) -> dict[str, tuple[float, Timer]]:
    """Return each cutoff's and order's loosest PPPM that really reaches the accuracy."""
    choices: dict[str, tuple[float, Timer]] = {}
    for cutoff in 9, 10, 11:
        plan = plan_of(water(cutoff))
        for order in 5, 7:
            for asked in ACCURACY * 1.5 ** np.arange(3.0, -6, -1):
                solver = f"kspace_style pppm {asked:.2g}\nkspace_modify order {order}"
                with twin(plan, *point, f"{solver}\nrun 0") as engine:
                    error = real_error(
                        plan, point[0], by_id(engine, engine.numpy.extract_atom("f"))
                    )
                if error <= ACCURACY:
                    break
            for skin in 1, 2:
                rest = f"neighbor {skin} bin\nfix rigid all shake 1e-6 50 0 b 1 a 1"
                label = f"cutoff {cutoff} Å, PPPM {asked:.2g} of order {order}, skin {skin} Å"
                choices[label] = error, partial(timed, plan, point, f"{solver}\n{rest}")
    return choices


def gromacs_choice(point: Point, cutoff: float, settings: str) -> tuple[float, Timer]:
    """Return the real error of some settings, and their timer."""
    plan = plan_of(water(cutoff))
    error = real_error(plan, point[0], gromacs(plan, point, settings, 10)[1])
    return error, lambda steps: gromacs(plan, point, settings, 6 * steps)[0]


def gromacs_choices(point: Point) -> dict[str, tuple[float, Timer]]:
    """Return each cutoff's and order's coarsest PME that really reaches the accuracy."""
    choices: dict[str, tuple[float, Timer]] = {}
    for cutoff in 9, 10, 11:
        for order in 4, 6:
            for mesh in 16, 20, 24, 28, 32, 36, 42, 48, 56:
                settings = f"pme-order = {order}\n" + "".join(
                    f"fourier-n{a} = {mesh}\n" for a in "xyz"
                )
                if (choice := gromacs_choice(point, cutoff, settings))[0] <= ACCURACY:
                    choices[f"cutoff {cutoff} Å, PME of order {order} on {mesh}³"] = choice
                    break
    return choices


def fastest(name: str, choices: dict[str, tuple[float, Timer]]) -> dict[str, tuple[float, Timer]]:
    """Return the choice with the best time in two tries."""
    best = min(choices, key=lambda label: min(choices[label][1](100) for _ in range(2)))
    return {f"{name}, {best}": choices[best]}


def main() -> None:
    """Find the other programs' best settings, then time all in turns."""
    print(machine())
    point, plan = final_checkpoint(water(thermostat="gaussian")).point(1536), plan_of(water())
    own = real_error(plan, point[0], plan.forces.evaluate(point[0]).force.T)

    def ours(**stage: Any) -> tuple[float, Timer]:
        return own, lambda _: microseconds(water(**stage))

    rows = {
        "mdtrans, fluxes every fifth step": ours(measure="green-kubo", sample_every="10 fs"),
        "mdtrans, every third (the default)": ours(measure="green-kubo"),
        "mdtrans, no fluxes": ours(),
    }
    rows |= fastest("LAMMPS, fluxes every fifth step", lammps_choices(point))
    if shutil.which("gmx"):
        rows |= fastest("GROMACS, no fluxes", gromacs_choices(point))
        rows["GROMACS, no fluxes, its defaults"] = gromacs_choice(point, 10, "")
    times = np.array([[timer(400) for _, timer in rows.values()] for _ in range(ROUNDS)])
    print("| Program | Real force error | µs a step | Over the first row | Range |")
    for (label, (error, _)), own_times in zip(rows.items(), times.T, strict=True):
        ratios = own_times / times[:, 0]
        print(
            f"| {label} | {error:.1e} | {statistics.median(own_times):.0f} "
            f"| {statistics.median(ratios):.1f} | {ratios.min():.1f} to {ratios.max():.1f} |"
        )


if __name__ == "__main__":
    main()
