"""Terms of ln S(f) − ln S(0), for the decays that make up a correlation function."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from mdtrans.estimators.periodogram import Spectrum
from mdtrans.units import FloatArray

_PRIOR_WIDTH = 1.5  # of each parameter of the main decay, which are logarithms
_MISFIT = 0.03  # in ln S: precise bands do not count for more in the search for a main decay
_ITERATIONS = 5

# From frequencies and parameters (…, n) to the term (…, frequencies).
_Shape = Callable[[FloatArray, FloatArray], FloatArray]


class Term(NamedTuple):
    """A term of ln S in the bands, with a Gaussian prior."""

    mean: FloatArray
    covariance: FloatArray


def slow_relaxations(frequency: FloatArray, corners: FloatArray, heights: FloatArray) -> FloatArray:
    """Return ln[1 − w + w/(1 + f²/f₀²)] as (corners × heights, bands).

    A corner is an f₀, and a height is −ln(1 − w).
    """
    fallen = 1 - 1 / (1 + (frequency / corners[:, None, None]) ** 2)
    return np.asarray(np.log1p(np.expm1(-heights)[:, None] * fallen).reshape(-1, len(frequency)))


def power_law_tail(frequency: FloatArray, corner: float) -> FloatArray:
    """Return h − 1, where h is the spectrum of (1 + t/τ)^(−3/2). It has a cusp, −√(πωτ/2)."""
    root = np.sqrt(1j * frequency / corner)
    return np.asarray(-np.sqrt(np.pi) * (root * special.erfcx(root)).real)


def _exponential(frequency: FloatArray, parameters: FloatArray) -> FloatArray:
    """Return −ln(1 + x), with x = f²/f₂². The parameter is ln f₂."""
    return np.asarray(-np.log1p((frequency / np.exp(parameters)) ** 2))


def _oscillation(frequency: FloatArray, parameters: FloatArray) -> FloatArray:
    """Return ln[(1 + bx)/((1 − x)² + 4ζ²x)]. The parameters are ln f₂, logit ζ and ln b."""
    resonance, damping, phase = np.split(parameters, 3, axis=-1)
    x, zeta = (frequency / np.exp(resonance)) ** 2, special.expit(damping)
    return np.asarray(np.log1p(np.exp(phase) * x) - np.log((1 - x) ** 2 + 4 * zeta**2 * x))


def _linearised(shape: _Shape, starts: FloatArray, spectrum: Spectrum) -> Term:
    """Return a shape whose dependence on its parameters is linearised about its best fit.

    The fit is by Gauss and Newton's method from the best of `starts`, with a free constant.
    """
    frequency = spectrum.frequency / (spectrum.frequency[-1] / 3)
    weight = 1 / (spectrum.variance + _MISFIT**2)
    precision = np.diag(weight) - np.outer(weight, weight) / weight.sum()

    def best(trials: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        terms = shape(frequency, trials)
        miss = spectrum.logarithm - terms
        cost = np.sum(miss @ precision * miss, axis=1) + np.sum(trials**2, axis=1) / _PRIOR_WIDTH**2
        at, term = trials[np.argmin(cost)], terms[np.argmin(cost)]
        return at, term, (shape(frequency, at + 1e-5 * np.eye(len(at))) - term) / 1e-5

    at, term, slopes = best(starts)
    for _ in range(_ITERATIONS):
        curvature = slopes @ precision @ slopes.T + np.eye(len(at)) / _PRIOR_WIDTH**2
        force = slopes @ precision @ (spectrum.logarithm - term) - at / _PRIOR_WIDTH**2
        step = np.linalg.solve(curvature, force).clip(-2, 2)
        at, term, slopes = best(at + np.outer([1, 0.5, 0.2, 0], step))
    return Term(term - at @ slopes, _PRIOR_WIDTH**2 * slopes.T @ slopes)


def main_decays(spectrum: Spectrum) -> list[Term]:
    """Return the terms of an exponential and of a damped oscillation, each near its best fit."""
    corners = np.arange(-2.4, 1.2, 0.2)  # ln f₂, where the highest band has f = 3
    grid = np.stack(np.meshgrid(corners, [-2, -1, 0, 1.5], [-2, 0, 2]), axis=-1).reshape(-1, 3)
    return [
        _linearised(_exponential, corners[:, None], spectrum),
        _linearised(_oscillation, grid, spectrum),
    ]
