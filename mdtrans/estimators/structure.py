"""The radial distribution function."""

import numpy as np

from mdtrans.system.cell import half_box, volume
from mdtrans.units import AnyArray, FloatArray

_CENTRES = 256  # of each species; a large cell has pairs enough without using every atom


def radial_distribution(
    positions: FloatArray, kind: AnyArray, cell: FloatArray, bins: int = 200, reach: float = np.inf
) -> tuple[FloatArray, FloatArray]:
    """Return r, and g (species, species, bins) of one frame, out to half the cell or `reach`."""
    reach, species = min(half_box(cell), reach), int(kind.max()) + 1
    edges = np.linspace(0, reach, bins + 1)
    shells = 4 * np.pi / 3 * np.diff(edges**3)
    fractional = positions @ np.linalg.inv(cell)
    counts = np.bincount(kind, minlength=species)
    g = np.zeros((species, species, bins))
    for a in range(species):
        members = np.flatnonzero(kind == a)
        centres = members[:: -(-len(members) // _CENTRES)]
        for group in np.array_split(centres, 1 + len(centres) * len(kind) // 2**18):
            apart = fractional[group, None] - fractional
            r = np.linalg.norm((apart - np.round(apart)) @ cell, axis=2)
            r[np.arange(len(group)), group] = reach
            index = (kind * bins + (r * (bins / reach)).astype(int))[r < reach * (1 - 1e-12)]
            g[a] += np.bincount(index, minlength=species * bins).reshape(species, bins)
        others = np.maximum(counts - (np.arange(species) == a), 1)
        g[a] /= len(centres) * np.outer(others / volume(cell), shells)
    return (edges[1:] + edges[:-1]) / 2, (g + g.swapaxes(0, 1)) / 2
