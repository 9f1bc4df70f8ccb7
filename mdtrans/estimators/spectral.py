"""The limit of a spectrum at zero frequency, averaged over models of its low-frequency part.

    ln S(f) = ln S(0) + m(f) + g(f/f₁) + ln[1 − w + w/(1 + f²/f₀²)] + a [h(f) − 1]

m is the main decay, an exponential or a damped oscillation. g is an even power series with random
coefficients, small below f₁ and free above it, so that f₁ is a soft cutoff. The next term is a
slower relaxation that holds the share w of the integral, of either sign, and h is the spectrum of a
t^(−3/2) tail. A model has at most one of these two slow parts. For each f₁, f₀, w and a of a grid
the rest is linear and Gaussian, and the model is weighted by its evidence.

The value assumes that there is no slow part unless the series shows one. It is the mean of a fit
to a wide range of bands, which is the more precise if m has the right form, and one to the lowest
bands, which depends less on m. The interval assumes no main decay and expects a slow part, so it
allows for a tail that the series cannot exclude.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mdtrans.estimators.estimate import NORMAL_95, Estimate
from mdtrans.estimators.line_shapes import Term, main_decays, power_law_tail, slow_relaxations
from mdtrans.estimators.model_average import Fits, average, credible_interval, fit_constant
from mdtrans.estimators.periodogram import Coupling, Spectrum
from mdtrans.units import FloatArray

_NEAR, _WIDE = 1.0, 3.3  # changes of ln S at which the two ranges of bands end
_STEP = 2 ** (2 / 3)  # between the f₀, and between the f₁
_SMOOTH = 0.85  # the spread of the coefficients of g
# The heights −ln(1 − w) of a slow relaxation, with their odds. A cage of neighbours makes w < 0.
_HEIGHTS = np.array([-0.69, -0.31, -0.13, 0.13, 0.31, 0.69, 1.31])
_HEIGHT_ODDS = np.array([0.12, 0.19, 0.32, 0.32, 0.19, 0.12, 0.07])
_TAILS = np.array([0.15, 0.3, 0.5])  # the values of a
_TAIL_CORNER = 0.6  # of h, over the frequency at which the main decay sets in
_DECAY_ODDS = 1.0, 0.55  # of an exponential, and of an oscillation
_STRETCH = 0.6  # an end of the interval that is z away in ln S moves out by this times z²
_FARTHEST = 5.0  # in ln S: an interval that reached further would tell nothing more


class _Prior(NamedTuple):
    """The odds of the models, beside that with no slow part."""

    relaxation: float  # of one whose f₀ is next to the main decay
    separation: float  # its odds fall as f₀ to this power
    tail: float  # of each a
    cutoff: float  # the odds of f₁ go as this power of it
    rough: float  # the bands scatter about g by this times (f/f₁)⁴,
    roughest: tuple[float, ...]  # up to one of these. The higher one admits sharp lines.


_FOR_VALUE = _Prior(0.08, 1.0, 0.01, 0.6, 0.05, (0.05, 0.5))
_FOR_INTERVAL = _Prior(0.28, 0.7, 0.4, -0.3, 0.2, (0.15,))


def _grid(lowest: float, highest: float) -> FloatArray:
    steps = max(1, np.log(highest / lowest) / np.log(_STEP))
    return np.asarray(highest / _STEP ** np.arange(steps))


def _background(frequency: FloatArray, prior: _Prior) -> tuple[FloatArray, FloatArray]:
    """Return cutoffs, and for each the covariance of g = Σ cₖ [x/(1 + x)]ᵏ, with x = f²/f₁²."""
    cutoffs = _grid(2 * frequency[0], 6 * frequency[-1])
    x = (frequency / cutoffs[:, None]) ** 2
    a, b = x[:, :, None], x[:, None, :]
    smooth, bands = _SMOOTH**2 * a * b / (1 + a + b), np.eye(len(frequency))
    rough = [np.minimum(prior.rough * a**2, most) ** 2 * bands for most in prior.roughest]
    return np.tile(cutoffs, len(rough)), np.concatenate([smooth + one for one in rough])


def _fits(
    spectrum: Spectrum, onset: float, prior: _Prior, decays: Iterable[tuple[Term, float]]
) -> list[Fits]:
    """Fit ln S(0) with each main decay, which has its odds and sets in at the frequency `onset`."""
    frequency, logarithm, noise = spectrum
    cutoffs, background = _background(frequency, prior)
    corners, tail = _grid(2 * frequency[0], onset), power_law_tail(frequency, _TAIL_CORNER * onset)

    def slow_parts(corner: float, size: float) -> FloatArray:
        relaxations = slow_relaxations(frequency, corners * corner, _HEIGHTS * size)
        return np.vstack([np.zeros(len(frequency)), relaxations, np.outer(_TAILS * size, tail)])

    # A model stands for its whole cell of the grid, or precise data would fall between the points.
    terms = slow_parts(1, 1)
    shifts = [slow_parts(_STEP**0.35, 1) - terms, slow_parts(1, 1.35) - terms]
    ratio = corners / np.minimum(cutoffs, onset)[:, None]
    near = prior.relaxation * (ratio < 1 + 1e-9) * ratio**prior.separation
    ones = np.ones((len(cutoffs), 1))
    odds = np.hstack([ones, np.kron(near, _HEIGHT_ODDS), np.tile(prior.tail * ones, len(_TAILS))])
    odds *= cutoffs[:, None] ** prior.cutoff
    residuals, covariances = logarithm - terms, background + np.diag(noise)
    return [
        fit_constant(residuals - decay.mean, covariances + decay.covariance, share * odds, shifts)
        for decay, share in decays
    ]


def spectral_limit(spectrum: Spectrum) -> Estimate:
    """Return S(0) with its standard error, and with an interval that allows for a tail."""
    unit = spectrum.logarithm[0]
    spectrum = spectrum._replace(logarithm=spectrum.logarithm - unit)
    near = spectrum.low_part(_NEAR)
    onset, limits = near.frequency[-1], []
    for part in near, spectrum.low_part(_WIDE):
        decays = zip(main_decays(part), _DECAY_ODDS, strict=True)
        limits.append(average(_fits(part, onset, _FOR_VALUE, decays), part.variance))
    level, error = np.mean(limits, axis=0).tolist()  # the two share nearly all their noise
    no_decay = Term(np.zeros(1), np.zeros(1))
    ends = credible_interval(_fits(near, onset, _FOR_INTERVAL, [(no_decay, 1.0)]))
    # A series that misses the slow part also misjudges how much it can have missed.
    reach = np.maximum([level - ends[0], ends[1] - level], NORMAL_95 * error)
    reach = np.minimum(reach * (1 + _STRETCH * reach), _FARTHEST)
    low, value, high = np.exp(unit + level + np.array([-reach[0], 0, reach[1]])).tolist()
    return Estimate(value, value * error).with_interval(low, high)


def coupling_limit(coupling: Coupling, spectra: Iterable[Spectrum], scale: float) -> Estimate:
    """Return the limit at zero frequency of the coupling of two fluxes with these spectra.

    Its model is a constant plus `scale` times g, up to where either spectrum has changed.
    """
    end = min(spectrum.low_part(_NEAR).frequency[-1] for spectrum in spectra)
    frequency, values, noise = (part[coupling.frequency <= end] for part in coupling)
    values, noise = values / scale, noise / scale**2

    def fits(prior: _Prior) -> list[Fits]:
        cutoffs, background = _background(frequency, prior)
        odds = cutoffs[:, None] ** prior.cutoff
        return [fit_constant(values[None], background + np.diag(noise), odds)]

    estimate = Estimate(*average(fits(_FOR_VALUE), noise))
    ends = *estimate.interval, *credible_interval(fits(_FOR_INTERVAL))
    return estimate.with_interval(min(ends), max(ends)).times(scale)
