"""Fits that assume relaxation times: one in the spectrum, or a few in the correlation function.

Their errors hold only if the model does, so each says when it does not fit.
"""

from contextlib import suppress

import numpy as np
from scipy import special

from mdtrans.estimators.estimate import Estimate, jackknife, spread
from mdtrans.estimators.periodogram import Spectrum
from mdtrans.units import FloatArray
from mdtrans.warnings import PoorFit

_NO_LORENTZIAN = PoorFit("A single relaxation time does not fit the spectrum.")
_NO_EXPONENTIALS = PoorFit("A few exponentials do not fit the correlation function.")
_MISFIT = 0.01  # probability of χ² under which a Lorentzian does not describe the bands
_CLOSE = 0.01  # a relative misfit this small is accepted, even if it is significant
_MOST_TERMS = 4  # a damped oscillation takes two


def lorentzian(spectrum: Spectrum) -> Estimate:
    """Fit S(f) = S(0)/(1 + (2πfτ)²), as Volz and Chen do, until S has changed tenfold."""
    from scipy.optimize import minimize_scalar

    frequency, logarithm, variance = spectrum.low_part(np.log(10))
    weight = 1 / (variance + _CLOSE**2)

    def fit(log_corner: float) -> tuple[float, float]:
        rest = logarithm + np.log1p((frequency / np.exp(log_corner)) ** 2)
        level = np.average(rest, weights=weight)
        return float(level), float(weight @ (rest - level) ** 2)

    bounds = np.log(frequency[0] / 4), np.log(frequency[-1] * 30)
    best = minimize_scalar(lambda log_corner: fit(log_corner)[1], bounds=bounds).x
    level, misfit = fit(best)
    design = np.stack([np.ones_like(weight), 1 / (1 + (np.exp(best) / frequency) ** 2)])
    relative = np.sqrt(np.linalg.pinv(design * weight @ design.T)[0, 0])
    fits = len(weight) > 2 and special.chdtrc(len(weight) - 2, misfit) > _MISFIT
    warnings = () if fits else (_NO_LORENTZIAN,)
    return Estimate(float(np.exp(level)), float(np.exp(level) * relative), warnings)


def _pencil(steps: FloatArray, terms: int) -> tuple[FloatArray, FloatArray] | None:
    """Fit steps (samples, n) by c Aⁿ b, a sum of exponentials. Return that and its sum over all n.

    A, b and c come from the leading eigenvectors of the steps' Hankel matrix, with no starting
    guess. There is no result if a term does not decay.
    """
    index = np.add.outer(*[np.arange(steps.shape[1] // 2)] * 2)
    values, vectors = np.linalg.eigh(steps[:, index])
    leading = np.argsort(-np.abs(values), axis=1)[:, None, :terms]
    values = np.take_along_axis(values[:, None], leading, axis=2)
    vectors = np.take_along_axis(vectors, leading, axis=2)
    a = (vectors / values).swapaxes(1, 2) @ steps[:, index + 1] @ vectors
    if np.abs(np.linalg.eigvals(a[0])).max() >= 1:
        return None
    c, states = vectors[:, :1] * values, [vectors[:, 0, :, None]]
    for _ in range(steps.shape[1] - 1):
        states.append(a @ states[-1])
    total = c @ np.linalg.solve(np.eye(terms) - a, states[0])
    return (c @ np.concatenate(states, axis=2))[:, 0], total[:, 0, 0]


def exponentials(running: FloatArray) -> Estimate:
    """Fit C(t) = Σ aₖ e^(−t/τₖ), as Che et al. do, with the fewest terms that describe it.

    `running` holds jackknife samples (1 + blocks, lags) of the integral of C. Its steps are sums of
    the same exponentials, however long they are. Two complex τ make a damped oscillation.
    """
    steps = np.diff(running[:, :: 1 + running.shape[1] // 33], axis=1)
    best, closest = Estimate(np.nan, np.nan), np.inf
    for terms in range(1, min(_MOST_TERMS, steps.shape[1] // 2 - 1) + 1):
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            if fit := _pencil(steps, terms):
                miss, estimate = np.cumsum(fit[0] - steps, axis=1), jackknife(fit[1])
                misfit = np.max(np.abs(miss[0]) / (3 * spread(miss) + _CLOSE * abs(estimate.value)))
                if misfit <= 1:
                    return estimate
                if misfit < closest:
                    best, closest = estimate, misfit
    return best._replace(warnings=(_NO_EXPONENTIALS,))
