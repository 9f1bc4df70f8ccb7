"""A constant that is fitted under many linear Gaussian models, each weighted by its evidence."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mdtrans.estimators.coupling import decompose, inverse
from mdtrans.units import FloatArray


class Fits(NamedTuple):
    """The fit of the constant for every covariance and every residual, which are the first axes."""

    level: FloatArray
    variance: FloatArray
    log_weight: FloatArray  # of the evidence times the prior
    precisions: FloatArray  # (covariances, points, points)
    columns: FloatArray  # (residuals, columns, points): the shifts, ones and the residual
    gain: FloatArray  # (…, columns): times the columns and the precision, ∂level/∂points
    misfit: FloatArray  # the same for −∂log_weight/∂points


def fit_constant(
    residuals: FloatArray,
    covariances: FloatArray,
    prior: FloatArray,
    shifts: Sequence[FloatArray] = (),
) -> Fits:
    """Fit a constant with a flat prior to each residual (residuals, points), by least squares.

    A residual is the points less the mean of a model. `shifts` are directions in which each mean
    is uncertain by one standard deviation, and `prior` is (covariances, residuals).
    """
    columns = np.stack([*shifts, np.ones_like(residuals), residuals], axis=1)
    precisions = np.linalg.inv(covariances)
    flat, rows = columns.reshape(-1, residuals.shape[1]), columns.swapaxes(1, 2)
    gram = np.array([(flat @ p).reshape(columns.shape) @ rows for p in precisions])
    lower, pivots = decompose(gram + np.diag([1] * len(shifts) + [0, 0]))
    volume = np.linalg.slogdet(covariances)[1][:, None] + np.log(pivots[..., :-1].prod(axis=-1))
    with np.errstate(divide="ignore"):
        log_weight = np.log(prior) - (pivots[..., -1] + volume) / 2
    variance, orthogonal = 1 / pivots[..., -2], inverse(lower)
    gain, misfit = orthogonal[..., -2, :] * variance[..., None], orthogonal[..., -1, :]
    return Fits(lower[..., -1, -2], variance, log_weight, precisions, columns, gain, misfit)


def _mixture(families: Sequence[Fits]) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the level, the variance and the normalised weight of all models in one row."""
    level, variance, log_weight = np.hstack([np.reshape(fits[:3], (3, -1)) for fits in families])
    return level, variance, special.softmax(log_weight)


def average(families: Sequence[Fits], noise: FloatArray) -> tuple[float, float]:
    """Return the constant's posterior mean, and its scatter if the points have these variances.

    The noise is propagated through the fits and through their weights. That estimate of the
    variance is itself noisy where the weights change quickly, whereas the posterior variance is
    steady but also holds what the models leave open. Their mean is used.
    """
    level, variance, weight = _mixture(families)
    mean, gradient = weight @ level, np.zeros(len(noise))
    ends = np.cumsum([fits.level.size for fits in families])
    for fits, share in zip(families, np.split(weight, ends[:-1]), strict=True):
        slopes = fits.gain - (fits.level - mean)[..., None] * fits.misfit
        slopes = (slopes * share.reshape(*fits.level.shape, 1)).reshape(len(slopes), -1)
        gradient += np.einsum(
            "cp,cpq->q", slopes @ fits.columns.reshape(-1, len(noise)), fits.precisions
        )
    posterior = weight @ (variance + (level - mean) ** 2)
    return float(mean), float(np.sqrt((gradient**2 @ noise + posterior) / 2))


def credible_interval(families: Sequence[Fits]) -> tuple[float, float]:
    """Return the ends of the central 95 % of the constant's posterior distribution."""
    level, variance, weight = _mixture(families)
    mean, kept = weight @ level, weight > 1e-4 * weight.max()
    # By Chebyshev's inequality, both ends are within these many standard deviations.
    trials = mean + np.linspace(-6.4, 6.4, 65) * np.sqrt(weight @ (variance + (level - mean) ** 2))
    below = special.ndtr((trials[:, None] - level[kept]) / np.sqrt(variance[kept])) @ weight[kept]
    low, high = np.interp([0.025, 0.975], below / weight[kept].sum(), trials)
    return float(low), float(high)
