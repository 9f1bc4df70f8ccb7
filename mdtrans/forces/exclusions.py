"""Taking the Coulomb energy within each molecule back out of the Ewald sum."""

import math
from typing import NamedTuple

import numpy as np

from mdtrans.kernels.constraints import add_side_virial, dot3, sides
from mdtrans.kernels.term import Evaluation, adds
from mdtrans.system.atoms import System
from mdtrans.units import COULOMB, FloatArray, IntArray


class ExclusionTerm(NamedTuple):
    """The pairs that do not interact. Their molecules must not be split by the boundary."""

    atoms: IntArray  # (molecules, 3)
    strength: FloatArray  # (molecules, 3) qᵢqⱼ e²/4πε₀ of each side


def exclusion_term(system: System) -> ExclusionTerm:
    """Build the term for the system's molecules."""
    charge = system.charge[system.molecules]
    strength = COULOMB * charge * np.roll(charge, -1, axis=1)
    return ExclusionTerm(np.ascontiguousarray(system.molecules), strength)


@adds(ExclusionTerm)
def add_excluded(
    term: ExclusionTerm, positions: FloatArray, out: Evaluation, per_atom: bool
) -> bool:
    """Add −qᵢqⱼ/4πε₀r. The pair loop is then free to treat all pairs alike."""
    for n in range(len(term.atoms)):
        r = sides(positions, term.atoms[n])
        for k in range(3):
            i, j, square = term.atoms[n, k], term.atoms[n, (k + 1) % 3], dot3(r[k], r[k])
            energy = -term.strength[n, k] / math.sqrt(square)
            for axis in range(3):
                out.force[axis, i] += energy / square * r[k][axis]
                out.force[axis, j] -= energy / square * r[k][axis]
            if per_atom:
                out.energy[i] += energy / 2
                out.energy[j] += energy / 2
                add_side_virial(out, i, j, energy / square, r[k])
    return True
