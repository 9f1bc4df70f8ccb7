"""Checks of a potential's cutoffs against the distances in a structure."""

import math

import numpy as np

from mdtrans.errors import InputError
from mdtrans.forces.model import ForceModel
from mdtrans.kernels.neighbours import MAX_NEIGHBOURS
from mdtrans.system.atoms import Pair
from mdtrans.system.cell import with_images
from mdtrans.units import BOLTZMANN, FloatArray

_STIFFNESS = 10.0  # eV/Å², of a bond in silicon
_AMPLITUDES = 6  # thermal amplitudes of such a bond, by which a distance in a solid may change


def refuse_crowding(forces: ForceModel, positions: FloatArray, path: str) -> None:
    """Refuse an atom with more neighbours than the neighbour list holds."""
    from scipy.spatial import KDTree

    points, _ = with_images(forces.system.cell, positions, forces.cutoff)
    atoms = points[: len(positions)]
    counts = KDTree(points).query_ball_point(atoms, forces.cutoff, return_length=True)
    if (most := counts.max() - 1) > MAX_NEIGHBOURS:
        raise InputError(
            f"forces.potential: {path}: atom {counts.argmax() + 1} has {most} neighbours within "
            f"the cutoff of {forces.cutoff:.3g} Å, past the limit of {MAX_NEIGHBOURS}. Check the "
            "density, or use a potential with a shorter cutoff."
        )


def can_cross(
    forces: ForceModel, positions: FloatArray, pair: Pair, cutoff: float, temperature: float
) -> bool:
    """Return whether thermal motion can carry two atoms of these species across a cutoff."""
    from scipy.spatial import KDTree

    system, swing = forces.system, _AMPLITUDES * math.sqrt(BOLTZMANN * temperature / _STIFFNESS)
    points, source = with_images(system.cell, positions, cutoff + swing)
    atoms = KDTree(points[: system.size][system.kind == pair[0]])
    radii = [max(cutoff - swing, forces.minimum_distances[pair]), cutoff + swing]
    return bool(
        np.ptp(atoms.count_neighbors(KDTree(points[system.kind[source] == pair[1]]), radii))
    )
