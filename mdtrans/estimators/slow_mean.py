"""The mean of a series whose correlation time is too long to take for granted."""

from collections.abc import Sequence

import numpy as np

from mdtrans.estimators.correlation import block_correlations
from mdtrans.estimators.estimate import Estimate, Rows, TooShort, format_time
from mdtrans.estimators.means import block_sums
from mdtrans.units import FloatArray
from mdtrans.warnings import MdtransWarning, ShortRun

_POINTS = 4000  # the series is averaged down to about this many
_WINDOW = 5  # integrated correlation times over which the correlation is summed


def slow_mean(replicas: Sequence[Rows], interval: float, enough: float = 40) -> Estimate:
    """Return the mean over rows and their equivalent components, sampled every `interval` ps.

    Its variance is 2τ C(0)/T. The integrated correlation time τ is summed up to the first lag
    that is over five times τ itself (Madras and Sokal), or over the first quarter of the run.
    It warns of under `enough` times τ, over all replicas and components.
    """
    total, longest = sum(map(len, replicas)), max(map(len, replicas))
    if longest < 32:
        raise TooShort("There are too few samples for an error bar.")
    mean = np.atleast_1d(block_sums(replicas, 1)[0][0] / total)
    stride = max(1, longest // _POINTS)
    lags = longest // stride // 4
    shaped = [_OneFlux(rows) for rows in replicas]
    sums, counts = block_correlations(shaped, np.full((1, len(mean)), mean.mean()), lags, stride, 1)
    correlation = sums[0, :, 0, 0] / counts[0]
    if not correlation[0] > 0:
        return Estimate(float(mean.mean()), 0.0)
    running = np.maximum.accumulate(np.cumsum(correlation) / correlation[0] - 0.5)
    ends = np.flatnonzero(np.arange(lags) >= _WINDOW * running)
    end, points = ends[0] if len(ends) else lags - 1, total // stride * len(mean)
    # Taking off the series' own mean lowers every lag by the very variance that is sought.
    tau = running[end] / (1 - (2 * end + 1) / points)
    error = np.sqrt(2 * tau * correlation[0] / points)
    warnings: tuple[MdtransWarning, ...] = ()
    if not len(ends) or points < enough * tau:
        needed = max(enough / len(mean), 4 * _WINDOW) * tau * stride * interval
        warnings = (
            ShortRun(
                "The run is too short for a reliable mean: its correlation time of at least "
                f"{format_time(tau * stride * interval)} calls for {format_time(needed)} or more "
                "in a replica."
            ),
        )
    return Estimate(float(mean.mean()), float(error), warnings)


class _OneFlux:
    """Rows of a number or of components, in the shape (1, components)."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, rows: slice) -> FloatArray:
        values = self._rows[rows]
        return values.reshape(len(values), 1, -1)
