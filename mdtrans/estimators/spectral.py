"""The limit of a spectrum at zero frequency, averaged over models of its low-frequency part.

    ln S(f) = ln S(0) + g(f/f₁) + ln[1 − w + w/(1 + f²/f₀²)] + a [h(f) − 1]

g is an even power series with random coefficients, small below f₁ and free above it, so that f₁ is
a soft cutoff. The next term is a slower relaxation that holds the share w of the integral, of
either sign, and h is the spectrum of a t^(−3/2) tail. Each may be absent. For each f₁, f₀ and w of
a grid the rest is linear and Gaussian, and the model is weighted by its evidence. So a tail that
the series can neither show nor exclude widens the error bar.
"""

import numpy as np
from scipy import special

from mdtrans.estimators.coupling import decompose
from mdtrans.estimators.estimate import Estimate
from mdtrans.estimators.periodogram import Spectrum
from mdtrans.units import FloatArray

_SPAN = 1.0  # bands beyond this change of ln S say nothing about zero frequency
_STEP = 2 ** (2 / 3)  # between the f₀, and between the f₁
# The heights −ln(1 − w) of a slow relaxation, with their odds. A cage of neighbours makes w < 0.
_HEIGHTS = np.array([-0.69, -0.31, -0.13, 0.13, 0.31, 0.69, 1.31])
_HEIGHT_ODDS = np.array([0.12, 0.19, 0.32, 0.32, 0.19, 0.12, 0.07])
_SMOOTH, _ROUGH, _ROUGHEST = 0.85, 0.2, 0.15  # of g: its coefficients, and its scatter by band
_SEPARATION = 0.7  # the odds of a slow relaxation fall as f₀/f₁ to this power
_TAIL, _TAIL_SPREAD, _TAIL_CORNER = 0.3, 0.12, 0.6  # a, and the corner of h over the highest band
# A tail that is not there must not pull the value up, and one that may be must be in the error.
_TAIL_ODDS_FOR_VALUE, _TAIL_ODDS_FOR_ERROR = 0.15, 0.33
_STRETCH = 1.25
_FARTHEST = 2.0  # in ln S: the error is then 560 times the value, and more would tell nothing


def _grid(lowest: float, highest: float) -> FloatArray:
    steps = max(1, np.log(highest / lowest) / np.log(_STEP))
    return np.asarray(highest / _STEP ** np.arange(steps))


def _relaxations(frequency: FloatArray, corners: FloatArray, heights: FloatArray) -> FloatArray:
    """Return the slow relaxation's term as (1 + corners × shares, bands), first for w = 0."""
    fallen = 1 - 1 / (1 + (frequency / corners[:, None, None]) ** 2)
    terms = np.log1p(np.expm1(-heights)[:, None] * fallen).reshape(-1, len(frequency))
    return np.vstack([np.zeros(len(frequency)), terms])


def _prior(corners: FloatArray, cutoffs: FloatArray) -> FloatArray:
    """Return the weight of each cutoff and relaxation. Weak and near ones are the likelier."""
    ratio = corners / cutoffs[:, None]
    near = (ratio < 1 + 1e-9) * ratio**_SEPARATION * (1 - _STEP**-_SEPARATION)
    slow = np.kron(near, _HEIGHT_ODDS)
    # Where cutoffs fit alike, the lower one assumes less.
    return np.asarray(np.insert(slow, 0, 1.0, axis=1) * cutoffs[:, None] ** -0.3)


def _background(frequency: FloatArray, cutoffs: FloatArray) -> FloatArray:
    """Return the covariance (cutoffs, bands, bands) of g = Σ cₖ [x/(1 + x)]ᵏ, x = f²/f₁²."""
    x = (frequency / cutoffs[:, None]) ** 2
    a, b = x[:, :, None], x[:, None, :]
    rough = np.minimum(_ROUGH * a**2, _ROUGHEST) ** 2 * np.eye(len(frequency))
    return np.asarray(_SMOOTH**2 * a * b / (1 + a + b) + rough)


def _tail(frequency: FloatArray) -> FloatArray:
    """Return h − 1, where h is the spectrum of (1 + t/τ)^(−3/2). It has a cusp, −√(πωτ/2)."""
    root = np.sqrt(1j * frequency / (_TAIL_CORNER * frequency[-1]))
    return np.asarray(-np.sqrt(np.pi) * (root * special.erfcx(root)).real)


def _solve(residuals: FloatArray, shifts: FloatArray, covariances: FloatArray) -> FloatArray:
    """Fit a constant to each residual. Return it, its variance and ln evidence, by covariance.

    `shifts` are directions in which a residual is uncertain by one standard deviation.
    """
    columns = np.stack([*shifts, np.ones_like(residuals), residuals], axis=1)
    flat, rows = columns.reshape(-1, residuals.shape[1]), columns.swapaxes(1, 2)
    gram = np.array([(flat @ p).reshape(columns.shape) @ rows for p in np.linalg.inv(covariances)])
    lower, pivots = decompose(gram + np.diag([1, 1, 0, 0]))
    volume = np.linalg.slogdet(covariances)[1][:, None] + np.log(pivots[..., :3].prod(axis=-1))
    return np.array([lower[..., 3, 2], 1 / pivots[..., 2], -(pivots[..., 3] + volume) / 2])


def spectral_limit(spectrum: Spectrum) -> Estimate:
    """Return the median of S(0) over the models, and its error.

    The models give a 95 % interval ± z for ln S(0), which is longer upwards in S(0). A series
    that comes out low also shows too short a correlation time, and with it too small a z. So the
    error is set such that 1.96 errors reach up by z (1 + 1.25 z) in the logarithm.
    """
    frequency, logarithm, noise = spectrum.low_part(_SPAN)
    cutoffs = _grid(2 * frequency[0], 4 * frequency[-1])
    corners = _grid(2 * frequency[0], frequency[-1])
    terms, tail = _relaxations(frequency, corners, _HEIGHTS), _tail(frequency)
    # A model stands for its whole cell of the grid, or precise data would fall between the points.
    moved = (corners * _STEP**0.35, _HEIGHTS), (corners, _HEIGHTS * 1.35)
    shifts = np.array([_relaxations(frequency, *cell) for cell in moved]) - terms
    residuals = logarithm - logarithm[0] - terms
    covariances = _background(frequency, cutoffs) + np.diag(noise)
    without = _solve(residuals, shifts, covariances)
    covariances += _TAIL_SPREAD**2 * np.outer(tail, tail)
    with_tail = _solve(residuals - _TAIL * tail, shifts, covariances)
    level, variance, evidence = np.stack([without, with_tail], axis=1)

    def weights(tail_odds: float) -> FloatArray:
        prior = np.multiply.outer([1, tail_odds], _prior(corners, cutoffs))
        with np.errstate(divide="ignore"):
            return np.asarray(special.softmax(evidence + np.log(prior)))

    def scatter(weight: FloatArray, about: float) -> float:
        return float(np.sqrt(np.sum(weight * ((level - about) ** 2 + variance))))

    weight = weights(_TAIL_ODDS_FOR_VALUE)
    mean, kept = np.sum(weight * level), weight > 1e-4 * weight.max()
    trials = mean + np.linspace(-1, 1, 21) * scatter(weight, mean)
    below = special.ndtr((trials[:, None] - level[kept]) / np.sqrt(variance[kept])) @ weight[kept]
    median = np.interp(0.5, below, trials)
    reach = min(1.96 * scatter(weights(_TAIL_ODDS_FOR_ERROR), median), _FARTHEST)
    value = float(np.exp(logarithm[0] + median))
    return Estimate(value, value * float(np.expm1(reach * (1 + _STRETCH * reach))) / 1.96)
