"""The spectra of long series in bands of frequency, in bounded memory."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from mdtrans.estimators.correlation import coarse
from mdtrans.estimators.coupling import decompose, inverse, transformed
from mdtrans.estimators.estimate import PIECE, Rows
from mdtrans.units import FloatArray

_WIDTH = 0.26  # a band's width over its frequency: three bands to the octave
_FREEDOM = 12  # degrees of freedom that make a band's logarithm nearly Gaussian
_FEWEST = 6  # bands in a fit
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
        far[:_FEWEST] = False
        end = np.argmax(far) if far.any() else None
        return Spectrum(self.frequency[:end], self.logarithm[:end], self.variance[:end])


class Coupling(NamedTuple):
    """An element of L in bands, where the matrix of spectra is L diag(d) Lᵀ."""

    frequency: FloatArray
    value: FloatArray
    variance: FloatArray  # for Gaussian and independent components


class Bands(NamedTuple):
    """The periodograms of several fluxes, summed in bands.

    A band's matrix is a Wishart one with ν degrees of freedom. By Bartlett's decomposition, its
    pivot k is a χ² with ν − k, and its couplings are Gaussian for given pivots.
    """

    frequency: FloatArray
    freedom: FloatArray  # ν
    sums: FloatArray  # (bands, fluxes, fluxes)

    def decoupled(self) -> tuple["Bands", FloatArray]:
        """Return the bands of the fluxes L⁻¹J, which are uncoupled in the lowest bands, and L."""
        lower = decompose(self.sums[:_FEWEST].sum(axis=0))[0]
        sums = transformed(self.sums, inverse(lower))
        # Rounding can leave no positive pivot where a strong line is common to several fluxes.
        used = np.all(decompose(sums)[1] > 0, axis=1)
        return Bands(self.frequency[used], self.freedom[used], sums[used]), lower

    def spectrum(self, flux: int) -> Spectrum:
        """Return the spectrum of a flux, with the earlier ones held at zero."""
        pivot = decompose(self.sums)[1][:, flux]
        half = (self.freedom - flux) / 2
        logarithm = np.log(pivot / 2) - special.digamma(half)
        return Spectrum(self.frequency, logarithm, special.polygamma(1, half))

    def coupling(self, flux: int, earlier: int) -> Coupling:
        """Return a flux's regression on an earlier one, with those before that held at zero."""
        lower, pivots = decompose(self.sums)
        rest = np.sum((lower[:, flux] ** 2 * pivots)[:, earlier + 1 :], axis=1)
        variance = rest / pivots[:, earlier] / (self.freedom - earlier - 3)  # as of Student's t
        return Coupling(self.frequency, lower[:, flux, earlier], variance)


def _edges(lengths: list[int], components: int, fluxes: int) -> FloatArray:
    longest = max(lengths)
    each = 2 * components * sum(length > 0.9 * longest for length in lengths)
    narrowest, edges = np.ceil((_FREEDOM + fluxes - 1) / each), [0.5]
    while edges[-1] < longest / 2:
        edges.append(edges[-1] + max(narrowest, round(_WIDTH * edges[-1])))
    return np.array(edges) / longest


def periodogram(
    replicas: Sequence[Rows], mean: FloatArray, stride: int, weights: FloatArray
) -> Bands:
    """Return the bands of the combinations of fluxes in the rows of `weights`.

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
    freedom, sums = 2 * components * moments[0], transformed(sums, weights)
    used = freedom > len(weights) + 2
    return Bands(np.exp(moments[1, used] / moments[0, used]), freedom[used], sums[used])
