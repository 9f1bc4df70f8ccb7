"""Correlation functions of long series, block by block, in bounded memory."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from mdtrans.estimators.estimate import PIECE, Rows, blocks
from mdtrans.units import FloatArray


def coarse(rows: Rows, first: int, end: int, stride: int, width: int) -> FloatArray:
    """Return means of `stride` rows each. Unlike skipping rows, this keeps the integral."""
    step = max(1, PIECE // (width * stride))
    pieces = [rows[a * stride : min(a + step, end) * stride] for a in range(first, end, step)]
    return np.concatenate([p.reshape(-1, stride, *p.shape[1:]).mean(axis=1) for p in pieces])


def block_correlations(
    replicas: Sequence[Rows], mean: FloatArray, lags: int, stride: int, count: int
) -> tuple[FloatArray, FloatArray]:
    """Return Σ xᵢ(t) xⱼ(t + lag), symmetrised and averaged over components, and its term counts.

    Rows have the shape (fluxes, components). Each time origin is in one block, and lags may reach
    into the next block. The results are (count, lags, fluxes, fluxes) and (count, lags).
    """
    fluxes, components = mean.shape
    lengths = [len(rows) // stride for rows in replicas]
    sums, counts = np.zeros((count, lags, fluxes, fluxes)), np.zeros((count, lags))
    step = max(lags, PIECE // (fluxes * max(fluxes, components)) - lags)
    for block, replica, first, end in blocks(lengths, count):
        for start in range(first, end, step):
            origins = min(step, end - start)
            last = min(start + origins + lags - 1, lengths[replica])
            x = coarse(replicas[replica], start, last, stride, mean.size) - mean
            size = fft.next_fast_len(origins + lags, real=True)
            early, late = (fft.rfft(part, size, axis=0) for part in (x[:origins], x))
            spectrum = np.einsum("fic,fjc->fij", early.conj(), late)
            sums[block] += fft.irfft(spectrum, size, axis=0)[:lags]
            counts[block] += np.clip(lengths[replica] - start - np.arange(lags), 0, origins)
    return (sums + sums.swapaxes(2, 3)) / (2 * components), counts
