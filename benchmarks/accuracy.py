"""The errors of the Ewald sum and of mixed precision, in an equilibrated melt."""

from typing import Any

import numpy as np

from benchmarks.common import Deck, melt, nacl, plan_of
from mdtrans.measure.single_point import single_point
from mdtrans.units import COULOMB, FloatArray

Point = tuple[FloatArray, FloatArray]


def _deck(point: Point, precision: str, accuracy: float, method: str) -> Deck:
    deck = nacl(len(point[0]), duration="1 ps")
    electrostatics = {"accuracy": accuracy, "method": method}
    deck["forces"] |= {"precision": precision, "electrostatics": electrostatics}
    return deck


def evaluate(point: Point, precision: str, accuracy: float) -> dict[str, Any]:
    """Return the single point at these settings."""
    return single_point(plan_of(_deck(point, precision, accuracy, "ewald")).forces, *point)


def rms_force(first: dict[str, Any], second: dict[str, Any]) -> float:
    """Return the RMS length of the difference of the forces."""
    return float(np.sqrt(3 * np.mean(np.subtract(first["forces"], second["forces"]) ** 2)))


def mesh_errors(point: Point) -> None:
    """Print the errors of particle-mesh Ewald beside those of the plain sum."""
    velocities, exact = (
        point[1],
        plan_of(_deck(point, "double", 1e-10, "ewald")).forces.evaluate(point[0]),
    )
    for accuracy in 1e-3, 1e-4, 1e-5, 1e-6:
        for method in "pme", "ewald":
            out = plan_of(_deck(point, "mixed", accuracy, method)).forces.evaluate(point[0])
            force, energy, virial = (a - b for a, b in zip(out, exact, strict=True))
            # The flux's error is a sum over atoms, so it is given per atom and for a unit speed.
            flux = energy * velocities.T + np.einsum("abi,ib->ai", virial, velocities)
            flux /= np.sqrt(3 * np.mean(velocities**2))
            sizes = (
                np.sqrt(np.sum(x**2) / len(energy)) / accuracy / COULOMB
                for x in (force, virial, flux)
            )
            print(
                f"{accuracy:g}, {method}: force, virial (Å), flux (Å):",
                *(f"{x:.2f}" for x in sizes),
            )


def main() -> None:
    """Print both errors for two sizes, and those of the mesh."""
    mesh_errors(melt(1728))
    for atoms in 216, 512:
        point = melt(atoms)
        exact = evaluate(point, "double", 1e-12)
        for accuracy in 1e-3, 1e-4, 1e-5, 1e-6, 1e-7:
            share = rms_force(evaluate(point, "double", accuracy), exact) / (accuracy * COULOMB)
            print(f"{atoms} ions, accuracy {accuracy:g}: the real error is {share:.2f} of that")
        mixed, double = evaluate(point, "mixed", 1e-5), evaluate(point, "double", 1e-5)
        energy = abs(mixed["potential_energy"] - double["potential_energy"]) / atoms
        flux = np.linalg.norm(np.subtract(mixed["energy_flux"], double["energy_flux"]))
        flux /= np.linalg.norm(double["energy_flux"])
        print(
            f"{atoms} ions, mixed against double: forces {rms_force(mixed, double):.1e} eV/Å RMS, "
            f"energy {energy:.1e} eV/atom, flux {flux:.1e} of itself"
        )


if __name__ == "__main__":
    main()
