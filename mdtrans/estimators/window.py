"""Direct integration, with an automatic choice of the window for the running integral.

The estimate is the mean of the running integral between τ and 2τ. That is a flat-top lag window:
it has no bias once the correlation has died out, and it averages over oscillations. The plateau
starts at the shortest τ whose estimate does not differ significantly from those of longer windows
(Lepski's rule). Correlations are jackknife samples, (1 + blocks, lags, …).
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from mdtrans.estimators.estimate import spread
from mdtrans.units import FloatArray

# From matrices (…, fluxes, fluxes) to the quantities (…, n) that must have reached their plateau.
Selection = Callable[[FloatArray], FloatArray]

_SIGNIFICANT = 2.5  # standard errors
_REACH = 4  # a plateau must last to this many times its τ
_ALIASED = 0.03  # spectrum at the Nyquist frequency over that at zero


def diagonal(matrices: FloatArray) -> FloatArray:
    """Select the integral of each flux with itself."""
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def running_integral(correlation: FloatArray) -> FloatArray:
    """Return the integral up to each lag, by the trapezoid rule."""
    return np.asarray(np.cumsum(correlation, axis=1) - (correlation + correlation[:, :1]) / 2)


def lag_weights(window: int) -> FloatArray:
    """Return the weight of each lag in the mean of the running integral from τ to 2τ."""
    weight = np.minimum(1.0, (2 * window + 0.5 - np.arange(2 * window + 1)) / (window + 1))
    weight[0] = 0.5
    return weight


def windowed(correlation: FloatArray, window: int) -> FloatArray:
    """Return the mean of the running integral from τ to 2τ."""
    inside = correlation[:, : 2 * window + 1]
    return np.asarray(np.einsum("l,bl...->b...", lag_weights(window), inside))


def plateau_start(correlation: FloatArray, select: Selection, shortest: int) -> int | None:
    """Return the τ at which the plateau starts, or None if there is none within these lags."""
    auto = diagonal(correlation)
    # In a short series, the top of a running integral's first swing can pass for a plateau.
    correlated = np.abs(auto[0]) > np.maximum(0.1 * auto[0, 0], 5 * spread(auto))
    shortest = max(shortest, int(np.flatnonzero(correlated.any(axis=1)).max(initial=0)))
    taus = np.unique(np.round(2 ** np.arange(0, 12, 0.25)).astype(int))
    taus = taus[(taus >= shortest) & (2 * taus < correlation.shape[1])]
    total = np.cumsum(running_integral(correlation), axis=1)
    means = (total[:, 2 * taus] - total[:, taus - 1]) / (taus + 1)[:, None, None]
    values = select(means)
    for n, tau in enumerate(taus):
        if taus[-1] < 2 * tau:
            break
        change = values[:, (taus > tau) & (taus <= _REACH * tau)] - values[:, n : n + 1]
        if np.all(np.abs(change[0]) <= _SIGNIFICANT * spread(change)):
            return int(tau)
    return None


def aliased(correlation: FloatArray, window: int, select: Selection) -> bool:
    """Return whether the spectrum at the Nyquist frequency is significant beside that at zero."""
    zero = select(windowed(correlation, window))
    lag = np.arange(min(max(2 * window, 4), 32, correlation.shape[1]))
    weight = (-1.0) ** lag * np.cos(np.pi * lag / (2 * len(lag))) ** 2
    weight[0] = 0.5
    nyquist = select(np.einsum("l,lij->ij", weight, correlation[0, : len(lag)]))
    return bool(np.any(nyquist > _ALIASED * (np.abs(zero[0]) + 2 * spread(zero))))


def excess_scatter(correlation: FloatArray, window: int, numbers: float) -> float:
    """Return one flux's jackknife variance over that of so many Gaussian numbers, or else 1.

    The ratio counts if it is significantly above 1: for components that depend on each other, an
    intermittent flux, or replicas that differ. The Gaussian variance is Bartlett's, 2 Σ (k ∗ C)²/N.
    """

    def even(half: FloatArray) -> FloatArray:
        return np.concatenate([half[:0:-1], 2 * half[:1], half[1:]])

    short, blocks = (window + 1) // 2, len(correlation) - 1
    settled = even(lag_weights(window) * correlation[0, : 2 * window + 1])
    expected = 2 * np.sum(np.convolve(even(lag_weights(short)) / 2, settled) ** 2) / numbers
    ratio = float(spread(windowed(correlation, short)) ** 2 / expected)
    return ratio if special.chdtrc(blocks - 1, (blocks - 1) * ratio) < 0.01 else 1.0
