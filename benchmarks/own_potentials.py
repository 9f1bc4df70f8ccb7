"""EAM copper and BKS silica on one core beside LAMMPS, and the cost of a million copper atoms."""

import statistics
from pathlib import Path
from typing import Any

from benchmarks.common import Deck, final_checkpoint, machine, microseconds, plan_of, whole_command
from benchmarks.lammps_twin import timed
from benchmarks.solids import example
from mdtrans.units import FloatArray

ROUNDS = 5
_SOLVERS = ["ewald 1e-5"] + [f"pppm 1e-5\nkspace_modify order {order}" for order in (5, 6, 7)]


def with_stage(deck: Deck, step: float, steps: int, **keys: Any) -> Deck:
    """Return the deck with one stage, whose flux is sampled every fifth step."""
    stage = {"name": "timed", "timestep": f"{step} fs", "sample_every": f"{5 * step} fs"}
    return deck | {"stage": [stage | {"duration": f"{steps * step} fs", **keys}]}


def copper(cells: int, kelvin: float) -> Deck:
    """Return the crystal of the example `metal`, with the potential of LAMMPS's own benchmark."""
    import lammps

    deck = example("metal")
    deck["system"] |= {"cells": cells, "temperature": f"{kelvin} K"}
    potential = Path(lammps.__file__).parent / "share/lammps/potentials/Cu_u3.eam"
    return deck | {"forces": {"potential": str(potential)}}


def silica() -> Deck:
    """Return the example `glass`, quenched at once from its random start."""
    deck = example("glass")
    deck["system"]["temperature"] = "1000 K"
    return deck


def compare(
    label: str, deck: Deck, step: float, steps: int, choices: list[tuple[str, Any]]
) -> None:
    """Find LAMMPS's best `choices` of settings and style, and then time the programs in turns."""
    warm = final_checkpoint(with_stage(deck, step, steps, thermostat="gaussian"))
    ours = with_stage(deck, step, steps, thermostat="gaussian", measure="green-kubo")
    plan = plan_of(ours)
    point: tuple[FloatArray, FloatArray] = warm.point(plan.system.size)

    def theirs(choice: tuple[str, Any], count: int) -> float:
        return timed(plan, point, choice[0], count, choice[1], step / 1000)

    best = min(2 * choices, key=lambda choice: theirs(choice, steps // 20))
    rounds = [(microseconds(ours), theirs(best, steps // 8)) for _ in range(ROUNDS)]
    times, ratios = map(statistics.median, zip(*rounds, strict=True)), [b / a for a, b in rounds]
    cells = [label, *(f"{time:.0f}" for time in times), f"{statistics.median(ratios):.1f}"]
    cells += [
        f"{min(ratios):.1f} to {max(ratios):.1f}",
        ", ".join([*best[0].splitlines(), best[1] or ""]),
    ]
    print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    """Print the table, and then the figures of the large crystal."""
    print(machine())
    print("| System | mdtrans, µs a step | LAMMPS, µs a step | Ratio | Range | LAMMPS's best |")
    lists = [f"neighbor {skin} bin" for skin in (0.5, 1, 1.5)]
    for kelvin in 300, 1000:
        styles = [(skin, style) for skin in lists for style in ("eam", "eam/opt")]
        compare(f"Cu, {kelvin} K", copper(10, kelvin), 2.5, 2000, styles)
    solvers = [
        (f"kspace_style {solver}\n{skin}", None) for solver in _SOLVERS for skin in lists[:2]
    ]
    compare("Silica", silica(), 1, 4000, solvers)
    large = whole_command(with_stage(copper(63, 300), 2.5, 100, measure="green-kubo"))
    nanoseconds = 1e9 * large.seconds / large.steps / (4 * 63**3)
    print(
        f"A million atoms of Cu: {large.peak / 1e9:.2f} GB, {nanoseconds:.0f} ns an atom and step"
    )


if __name__ == "__main__":
    main()
