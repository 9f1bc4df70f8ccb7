"""Checks of a potential's cutoffs against the distances in a structure."""

import math

import numpy as np

from mdtrans.errors import InputError
from mdtrans.forces.model import ForceModel
from mdtrans.kernels.neighbours import MAX_NEIGHBOURS
from mdtrans.system.atoms import Pair, System
from mdtrans.system.cell import lattice_points, widths
from mdtrans.units import BOLTZMANN, FloatArray, IntArray

_STIFFNESS = 10.0  # eV/Å², of a bond in silicon
_AMPLITUDES = 6  # thermal amplitudes of such a bond, by which a distance in a solid may change


def _with_images(
    system: System, positions: FloatArray, reach: float
) -> tuple[FloatArray, IntArray]:
    """Return the positions and species of the atoms, then of their images near the cell."""
    margin = reach / widths(system.cell)
    inside = positions @ np.linalg.inv(system.cell) % 1
    points, kinds = [], []
    for shift in lattice_points(np.ceil(margin)):
        near = (np.abs(inside + shift - 0.5) <= 0.5 + margin).all(axis=1)
        points.append((inside[near] + shift) @ system.cell)
        kinds.append(system.kind[near])
    return np.concatenate(points), np.concatenate(kinds)


def refuse_crowding(forces: ForceModel, positions: FloatArray, path: str) -> None:
    """Refuse an atom with more neighbours than the neighbour list holds."""
    from scipy.spatial import KDTree

    points, _ = _with_images(forces.system, positions, forces.cutoff)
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
    points, kinds = _with_images(system, positions, cutoff + swing)
    atoms = KDTree(points[: system.size][system.kind == pair[0]])
    radii = [max(cutoff - swing, forces.minimum_distances[pair]), cutoff + swing]
    return bool(np.ptp(atoms.count_neighbors(KDTree(points[kinds == pair[1]]), radii)))
