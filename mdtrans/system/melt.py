"""A disordered start for a melt of any size."""

import numpy as np

from mdtrans.units import FloatArray

# In units of (V/N)^⅓. The spheres fill 27 % of space, well short of where random addition jams
# (38 %), yet keep every Tosi-Fumi pair outside the barrier behind which it would collapse.
_SEPARATION = 0.8


def random_positions(count: int, edge: float, rng: np.random.Generator) -> FloatArray:
    """Scatter `count` points (count, 3) in a periodic cube so that no two are close.

    Unlike a lattice, this has no order that could survive in a cold or small system.
    """
    from scipy.spatial import KDTree

    separation = _SEPARATION * edge / count ** (1 / 3)
    placed = np.empty((0, 3))
    rounds = 0
    while len(placed) < count:
        points = np.vstack([placed, rng.random((count, 3)) * edge % edge])
        pairs = KDTree(points, boxsize=edge).query_pairs(separation, output_type="ndarray")
        # Trials that touch a placed point are rejected first, so that they block no others.
        blocked = np.zeros(len(points), dtype=bool)
        blocked[pairs[pairs[:, 0] < len(placed), 1]] = True
        blocked[pairs[~blocked[pairs[:, 0]], 1]] = True
        placed = points[~blocked][:count]
        rounds += 1
        if rounds % 500 == 0:  # a handful of atoms can jam by chance
            placed = placed[:0]
    return rng.permutation(placed)
