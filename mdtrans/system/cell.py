"""Geometry of a periodic cell: a 3×3 array whose rows are the edge vectors, in Å."""

import itertools

import numpy as np

from mdtrans.units import FloatArray, IntArray


def volume(cell: FloatArray) -> float:
    """Return the volume in Å³."""
    (a, b, c), (d, e, f), (g, h, i) = cell.tolist()
    return float(abs(a * (e * i - f * h) + b * (f * g - d * i) + c * (d * h - e * g)))


def widths(cell: FloatArray) -> FloatArray:
    """Return the distances between the three pairs of opposite faces."""
    return 1 / np.linalg.norm(np.linalg.inv(cell), axis=0)


def half_box(cell: FloatArray) -> float:
    """Return the radius of the largest sphere that fits into the cell."""
    return float(widths(cell).min() / 2)


def lattice_points(reach: FloatArray) -> IntArray:
    """Return all integer triples n with |nₐ| ≤ reachₐ, the origin first."""
    ranges = [sorted(range(-int(limit), int(limit) + 1), key=abs) for limit in reach]
    return np.array(list(itertools.product(*ranges)), dtype=np.int64)


def image_shifts(cell: FloatArray, cutoff: float) -> IntArray:
    """Return the shifts of a separation in [−½, ½)³ that can bring it within the cutoff.

    Up to a half-box cutoff this is the origin alone: the minimum-image convention.
    """
    return lattice_points(np.ceil(cutoff / widths(cell) - 0.5 - 1e-9))


def gaps(cell: FloatArray, positions: FloatArray) -> FloatArray:
    """Return the widths (atoms, 3) of the empty layers between the atoms along each edge, in Å."""
    fractional = np.sort(positions @ np.linalg.inv(cell) % 1, axis=0)
    return np.diff(fractional, axis=0, append=fractional[:1] + 1) * widths(cell)


def with_images(
    cell: FloatArray, positions: FloatArray, reach: float
) -> tuple[FloatArray, IntArray]:
    """Return the atoms and then their images within `reach` Å of the cell, and the atom of each.

    The atoms are wrapped into the cell, whose centre is moved to the origin.
    """
    margin, inside = reach / widths(cell), positions @ np.linalg.inv(cell) % 1 - 0.5
    points, atoms = [], []
    for shift in lattice_points(np.ceil(margin)):
        atoms.append(np.flatnonzero((np.abs(inside + shift) <= 0.5 + margin).all(axis=1)))
        points.append(inside[atoms[-1]] + shift)
    return np.concatenate(points) @ cell, np.concatenate(atoms)
