"""Steps a second beside LAMMPS: one core, molten NaCl, fluxes written every fifth step."""

import statistics

from benchmarks.common import machine, melt, microseconds, nacl, plan_of
from benchmarks.lammps_twin import timed
from mdtrans.units import FloatArray

ROUNDS = 5
_SOLVERS = ["ewald 1e-5"] + [f"pppm 1e-5\nkspace_modify order {order}" for order in (4, 5, 6, 7)]
SETTINGS = [
    f"kspace_style {solver}\nneighbor {skin} bin" for solver in _SOLVERS for skin in (0.5, 1, 2)
]


def lammps_microseconds(point: tuple[FloatArray, FloatArray], settings: str, steps: int) -> float:
    """Return the time of a LAMMPS step of the melt."""
    return timed(plan_of(nacl(len(point[0]), duration="1 ps")), point, settings, steps)


def best_settings(point: tuple[FloatArray, FloatArray]) -> str:
    """Return LAMMPS's fastest settings. Each counts with its best of three tries, against noise."""
    tries = [(lammps_microseconds(point, settings, 200), settings) for settings in SETTINGS * 3]
    return min(tries)[1]


def main() -> None:
    """Find LAMMPS's best settings, then time the two programs in turns."""
    print(machine())
    print("| Ions | mdtrans, µs a step | LAMMPS, µs a step | Ratio | Range | LAMMPS's best |")
    for atoms in 216, 512:
        point = melt(atoms)
        best = best_settings(point)
        deck = nacl(atoms, duration=f"{8000 // atoms} ps", measure=["green-kubo"])
        rounds = [
            (microseconds(deck), lammps_microseconds(point, best, 300_000 // atoms))
            for _ in range(ROUNDS)
        ]
        ours, theirs = map(statistics.median, zip(*rounds, strict=True))
        ratios = [b / a for a, b in rounds]
        print(
            f"| {atoms} | {ours:.1f} | {theirs:.0f} | {statistics.median(ratios):.1f} "
            f"| {min(ratios):.1f} to {max(ratios):.1f} | {', '.join(best.splitlines())} |"
        )


if __name__ == "__main__":
    main()
