"""The spectra of long series in bands of frequency, in bounded memory."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from mdtrans.estimators.correlation import coarse
from mdtrans.estimators.coupling import decompose, transformed
from mdtrans.estimators.estimate import PIECE, Rows
from mdtrans.units import FloatArray

_WIDTH = 0.26  # a band's width over its frequency: three bands to the octave
_FREEDOM = 12  # degrees of freedom that make a band's logarithm nearly Gaussian
_TAPER = 0.05  # of a segment at each end, which keeps a strong oscillation out of the low bands


class Spectrum(NamedTuple):
    """ln S(f) of one flux in bands, without bias. S(0) is its integral, in lags."""

    frequency: FloatArray  # sin(πf)/π: in it, a sampled exponential is an exact Lorentzian
    logarithm: FloatArray
    variance: FloatArray  # of the logarithm, for Gaussian and independent components

    def low_part(self, span: float) -> "Spectrum":
        """Return the bands before ln S has clearly moved by `span`, and at least six."""
        level = np.average(self.logarithm[:4], weights=1 / self.variance[:4])
        far = np.abs(self.logarithm - level) > span + 2 * np.sqrt(self.variance)
        far[:6] = False
        end = np.argmax(far) if far.any() else None
        return Spectrum(self.frequency[:end], self.logarithm[:end], self.variance[:end])


def _edges(lengths: list[int], components: int, fluxes: int) -> FloatArray:
    longest = max(lengths)
    each = 2 * components * sum(length > 0.9 * longest for length in lengths)
    narrowest, edges = np.ceil((_FREEDOM + fluxes - 1) / each), [0.5]
    while edges[-1] < longest / 2:
        edges.append(edges[-1] + max(narrowest, round(_WIDTH * edges[-1])))
    return np.array(edges) / longest


def held_spectra(
    replicas: Sequence[Rows], mean: FloatArray, stride: int, weights: FloatArray
) -> list[Spectrum]:
    """Return the spectrum of each combination in `weights`, with the earlier ones held at zero.

    A band's matrix is a Wishart one with ν degrees of freedom, so its pivot k is a χ² with ν − k.
    Only the real part is kept: time reversal makes the correlation of two fluxes even.
    """
    segments = []
    for rows in replicas:
        length = len(rows) // stride
        parts = 1 + length // max(2 * PIECE // mean.size, 1024)
        cuts = [length * part // parts for part in range(parts + 1)]
        segments += [(rows, a, b) for a, b in pairwise(cuts) if b - a > 3]
    fluxes, components = mean.shape
    edges = _edges([end - first for _, first, end in segments], components, len(weights))
    sums, moments = np.zeros((len(edges) - 1, fluxes, fluxes)), np.zeros((2, len(edges) - 1))
    for rows, first, end in segments:
        length = end - first
        inside = (np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5) / (_TAPER * length)
        taper = np.sin(np.pi / 2 * inside.clip(max=1)) ** 2
        x = (coarse(rows, first, end, stride, mean.size) - mean) * taper[:, None, None]
        frequency = np.arange(1, (length + 1) // 2) / length
        waves = np.ascontiguousarray(fft.rfft(x, axis=0)[1 : 1 + len(frequency)]).view(float)
        weight = np.mean(taper**2) ** 2 / np.mean(taper**4)  # independent modes per tapered one
        products = np.einsum("fic,fjc->fij", waves, waves) * weight / np.sum(taper**2)
        bounds, logs = np.searchsorted(frequency, edges), np.log(np.sin(np.pi * frequency) / np.pi)
        full = np.diff(bounds) > 0
        sums[full] += np.add.reduceat(products, bounds[:-1][full])
        moments[0] += weight * np.diff(bounds)
        moments[1, full] += weight * np.add.reduceat(logs, bounds[:-1][full])
    freedom = 2 * components * moments[0]
    spectra = []
    for held, pivot in enumerate(decompose(transformed(sums, weights))[1].T):
        used = (freedom - held > 3) & (pivot > 0)
        half = (freedom[used] - held) / 2
        frequency = np.exp(moments[1, used] / moments[0, used])
        logarithm = np.log(pivot[used] / 2) - special.digamma(half)
        spectra.append(Spectrum(frequency, logarithm, special.polygamma(1, half)))
    return spectra
