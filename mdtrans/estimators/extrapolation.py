"""The limit of a response at zero field, and that of a result in an infinite cell."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from mdtrans.estimators.estimate import Estimate, linear_combination
from mdtrans.units import FloatArray

_MISFIT = 0.01  # probability of χ² under which a + bF² does not describe the points
_BEND = 0.15  # of the limit: a larger change cannot be trusted to be quadratic


class Extrapolation(NamedTuple):
    """The limit is `weights` · values. Points beyond the linear range have no weight."""

    weights: FloatArray
    used: int  # the number of points, from the weakest field on


def smoothed_errors(fields: FloatArray, durations: list[float], errors: FloatArray) -> FloatArray:
    """Return errors that go as 1/(F √t), as theory has it, scaled to the measured ones.

    The measured error at a single field is noisy enough to bias the error of a fit.
    """
    expected = 1 / (fields * np.sqrt(durations))
    return np.asarray(expected * np.sqrt(np.mean((errors / expected) ** 2)))


def extrapolate(fields: FloatArray, values: FloatArray, errors: FloatArray) -> Extrapolation:
    """Fit a + bF² to points in order of |F|, leaving out the strongest ones until it holds.

    With one field strength left there is nothing to fit, and the limit is the value there.
    """
    weights = np.zeros(len(fields))
    squares = (fields / np.abs(fields).max()) ** 2
    for used in range(len(fields), 0, -1):
        x, y, precision = squares[:used], values[:used], 1 / errors[:used] ** 2
        if np.ptp(x) < 1e-9:
            weights[:used] = precision / precision.sum()
            break
        design = np.stack([np.ones(used), x])
        covariance = np.linalg.inv((design * precision) @ design.T)
        solver = covariance @ (design * precision)
        a, b = solver @ y
        misfit = used > 2 and chdtrc(used - 2, precision @ (y - a - b * x) ** 2) < _MISFIT
        bent = (abs(b) - 2 * np.sqrt(covariance[1, 1])) * x[-1] > _BEND * abs(a)
        if not misfit and not bent:
            weights[:used] = solver[0]
            break
    return Extrapolation(weights, used)


def _line_at_zero(x: FloatArray, estimates: list[Estimate]) -> tuple[Estimate, float]:
    """Return the value at x = 0 of the weighted straight line through estimates, and its χ²."""
    values, errors = np.array([one[:2] for one in estimates]).T
    design = np.column_stack([np.ones(len(x)), x / x.max()]) / errors[:, None]
    solver = np.linalg.pinv(design)
    residuals = values / errors - design @ solver @ (values / errors)
    return linear_combination(solver[0] / errors, estimates), float(residuals @ residuals)


def infinite_size(lengths: FloatArray, estimates: list[Estimate]) -> tuple[Estimate, int]:
    """Return the limit of a + b/L for cells in order of their length L, and how many are used.

    The smallest cells are left out until the line fits. The true law may be another one, so the
    error includes the limit's change under a + b/L³, and the excess of any misfit that remains.
    """
    for first in range(max(1, len(lengths) - 2)):
        x, used = 1 / lengths[first:], estimates[first:]
        limit, chi_squared = _line_at_zero(x, used)
        freedom = len(x) - 2
        if not freedom or chdtrc(freedom, chi_squared) > _MISFIT:
            break
    statistical = limit.error * np.sqrt(max(1.0, chi_squared / max(1, freedom)))
    of_the_law = limit.value - _line_at_zero(x**3, used)[0].value
    return limit._replace(error=float(np.hypot(statistical, of_the_law))), len(x)
