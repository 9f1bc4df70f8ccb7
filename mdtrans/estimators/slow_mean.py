"""The mean of a series whose correlation time is too long to take for granted."""

from collections.abc import Sequence

import numpy as np

from mdtrans.estimators.correlation import block_correlations
from mdtrans.estimators.estimate import Estimate, LazyRows, Rows, TooShort, format_time
from mdtrans.estimators.means import block_sums
from mdtrans.warnings import ShortRun

_POINTS = 4000  # the series is averaged down to about this many
_WINDOW = 5  # integrated correlation times over which the correlation is summed


def _as_one_flux(rows: Rows, components: int) -> Rows:
    return LazyRows(len(rows), lambda part: rows[part].reshape(-1, 1, components))


def slow_mean(replicas: Sequence[Rows], interval: float, enough: float = 40) -> Estimate:
    """Return the mean over rows and their equivalent components, sampled every `interval` ps.

    Its variance is 2τ C(0)/T. The integrated correlation time τ is summed up to the first lag
    that is over five times τ itself (Madras and Sokal), or over the first quarter of the run.
    There is a warning if all replicas and components together last less than `enough` times τ.
    """
    total, longest = sum(map(len, replicas)), max(map(len, replicas))
    if longest < 32:
        raise TooShort("There are too few samples for an error bar.")
    mean = np.atleast_1d(block_sums(replicas, 1)[0][0] / total)
    stride = max(1, longest // _POINTS)
    lags = longest // stride // 4
    shaped = [_as_one_flux(rows, mean.size) for rows in replicas]
    sums, counts = block_correlations(shaped, np.full((1, len(mean)), mean.mean()), lags, stride, 1)
    correlation = sums[0, :, 0, 0] / counts[0]
    if not correlation[0] > 0:
        return Estimate(float(mean.mean()), 0.0)
    running = np.maximum.accumulate(np.cumsum(correlation) / correlation[0] - 0.5)
    ends = np.flatnonzero(np.arange(lags) >= _WINDOW * running)
    end, points = ends[0] if len(ends) else lags - 1, total // stride * len(mean)
    # Subtracting the series' own mean lowers every lag by the variance of that mean.
    tau = running[end] / (1 - (2 * end + 1) / points)
    estimate = Estimate(float(mean.mean()), float(np.sqrt(2 * tau * correlation[0] / points)))
    estimate = estimate.with_freedom(points / (2 * end + 1))
    if len(ends) and points >= enough * tau:
        return estimate
    needed = max(enough / len(mean), 4 * _WINDOW) * tau * stride * interval
    warning = ShortRun(
        "The run is too short for a reliable mean: its correlation time of at least "
        f"{format_time(tau * stride * interval)} calls for {format_time(needed)} or more "
        "in a replica."
    )
    return estimate.with_warnings(warning)
