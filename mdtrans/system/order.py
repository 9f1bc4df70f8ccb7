"""Whether atoms sit on a lattice, as the Bragg peaks of their structure factor show."""

import numpy as np

from mdtrans.units import FloatArray

_SPACING, _MOST_POINTS = 0.5, 128  # of the grid, in Å and along an edge
_SMALLEST_K = 1.2  # 1/Å. Longer waves see the shape of a film or a wire.
_BRAGG = 0.1  # of the number of atoms, which is the height of a perfect crystal's peak


def is_crystalline(frames: FloatArray, cell: FloatArray) -> bool:
    """Return whether S(k), averaged over frames (n, atoms, 3), has a peak that no liquid has.

    The peaks of a cell more than about 150 Å long are too fine to be seen.
    """
    from scipy import fft

    atoms, inverse = frames.shape[1], np.linalg.inv(cell)
    wanted = np.linalg.norm(cell, axis=1) / _SPACING
    shape = [fft.next_fast_len(int(n), real=True) for n in np.clip(wanted, 4, _MOST_POINTS)]
    structure_factor = np.zeros((*shape[:2], shape[2] // 2 + 1), np.float32)
    for positions in frames:
        counts = np.zeros(shape, np.float32)
        np.add.at(counts, tuple((np.floor(positions @ inverse * shape).astype(int) % shape).T), 1)
        structure_factor += np.abs(fft.rfftn(counts)) ** 2 / (atoms * len(frames))
    # By chance, one frame of a liquid reaches about 15, and the mean of many frames about 5.
    peaks = np.argwhere(structure_factor > max(_BRAGG * atoms, 8 + 14 / len(frames)))
    orders = (peaks + np.array(shape) // 2) % shape - np.array(shape) // 2
    return bool(np.any(2 * np.pi * np.linalg.norm(orders @ inverse.T, axis=1) > _SMALLEST_K))
