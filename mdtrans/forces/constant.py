"""Energy and virial that do not depend on where the atoms are."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mdtrans.forces.pair_tables import Curves, slope
from mdtrans.kernels.term import Evaluation, adds
from mdtrans.system.atoms import Pair, System
from mdtrans.system.cell import lattice_points, volume, widths
from mdtrans.units import FloatArray


class ConstantTerm(NamedTuple):
    """Each atom's constant energy and virial."""

    energy: FloatArray  # (atoms,)
    virial: FloatArray  # (3, 3, atoms)


@adds(ConstantTerm)
def add_constants(term: ConstantTerm, _: FloatArray, out: Evaluation, per_atom: bool) -> bool:
    """Add the constants. They exert no force."""
    if per_atom:
        for i in range(len(term.energy)):
            out.energy[i] += term.energy[i]
        for a in range(3):
            for b in range(3):
                for i in range(len(term.energy)):
                    out.virial[a, b, i] += term.virial[a, b, i]
    return True


def constant_term(system: System, energy: FloatArray, virial: FloatArray) -> ConstantTerm:
    """Build the term from the energy (species,) and virial (species, 3, 3) of one atom."""
    per_atom = np.ascontiguousarray(virial[system.kind].transpose(1, 2, 0))
    return ConstantTerm(energy[system.kind], per_atom)


def tail_correction(
    system: System, curves: Curves, cutoffs: Mapping[Pair, float]
) -> tuple[FloatArray, FloatArray]:
    """Return one atom's energy and virial, by species, from a uniform fluid beyond the cutoff.

    uₐ = 2π Σ_b n_b ∫ r² u dr and Wₐ = −(2π/3) Σ_b n_b ∫ r³ u′ dr, integrated in x = cutoff/r.
    """
    nodes, weights = np.polynomial.legendre.leggauss(64)
    density = system.counts / volume(system.cell)
    energy, pressure = np.zeros((2, len(system.species)))
    for (a, b), u in curves.items():
        r = 2 * cutoffs[a, b] / (nodes + 1)
        dr = weights / 2 * r**2 / cutoffs[a, b]
        for centre, other in {(a, b), (b, a)}:
            energy[centre] += 2 * np.pi * density[other] * np.sum(r**2 * u(r) * dr)
            pressure[centre] -= 2 * np.pi / 3 * density[other] * np.sum(r**3 * slope(u, r) * dr)
    return energy, pressure[:, None, None] * np.eye(3)


def self_images(system: System, curves: Curves, cutoff: float) -> tuple[FloatArray, FloatArray]:
    """Return one atom's energy and virial, by species, from its own images within the cutoff."""
    images = lattice_points(cutoff / widths(system.cell))[1:] @ system.cell
    images = images[np.linalg.norm(images, axis=1) < cutoff]
    r = np.linalg.norm(images, axis=1)
    count = len(system.species)
    energy, virial = np.zeros(count), np.zeros((count, 3, 3))
    if len(r):
        for a in range(count):
            energy[a] = np.sum(curves[a, a](r)) / 2
            virial[a] = -(images.T * slope(curves[a, a], r) / r) @ images / 2
    return energy, virial
