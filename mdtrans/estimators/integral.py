"""The time integral of a matrix of correlation functions, by four methods, with its errors.

`direct` takes the whole matrix from the window. The others build it as L diag(d) Lᵀ. They share the
couplings L, which are limits of spectra, and each has its own fit of the pivots d.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress

import numpy as np

from mdtrans.estimators.coupling import Basis
from mdtrans.estimators.estimate import NORMAL_95, Estimate, jackknife, linear_combination, spread
from mdtrans.estimators.periodogram import Spectrum
from mdtrans.estimators.window import lag_weights, running_integral, windowed
from mdtrans.units import FloatArray
from mdtrans.warnings import EstimatorsDisagree, MdtransWarning

METHODS = {
    "spectral": "spectral fit at low frequency",
    "direct": "direct integration",
    "lorentzian": "single relaxation time",
    "exponentials": "sum of exponentials",
}
DEFAULT = "spectral"
LONGER = 3  # times τ: the window that looks for a tail
_DISAGREEMENT = 2.5  # combined errors, which methods that share their noise seldom differ by
_STEP = 1e-3  # of a parameter's error, for a derivative
_NEGLIGIBLE = 1e-3  # the share of a result under which a fit's warnings do not count

# From matrices (…, fluxes, fluxes) to a quantity (…).
Function = Callable[[FloatArray], FloatArray]


def check_method(method: str) -> None:
    """Refuse a name that is not one of `METHODS`."""
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")


def _disagrees(default: Estimate, other: Estimate) -> bool:
    # A model that does not fit is not compared, and a difference by rounding does not count.
    if other.warnings or math.isclose(default.value, other.value) or not default.value:
        return False
    # The default's error is taken from its interval, which allows for a tail.
    end = default.interval[other.value > default.value]
    error = abs(end - default.value) / NORMAL_95
    return abs(other.value - default.value) > _DISAGREEMENT * math.hypot(error, other.error)


@dataclass(frozen=True)
class Integral:
    """Jackknife samples of a correlation matrix, the window for its integral, and the fits."""

    interval: float  # between lags
    correlation: FloatArray  # (1 + blocks, lags, fluxes, fluxes)
    window: int  # τ, in lags
    warnings: dict[str, tuple[MdtransWarning, ...]]  # about the series, by method
    basis: Basis  # in which the pivots are taken
    spectra: list[Spectrum]  # of each pivot
    fits: dict[str, list[Estimate]]  # of each pivot, by method, in lags
    couplings: dict[tuple[int, int], Estimate]  # the elements of L, by row and column
    reduced: bool = False  # whether times are in the reduced unit τ, and not in ps

    @property
    def running(self) -> FloatArray:
        """The integral up to each lag."""
        return running_integral(self.correlation) * self.interval

    def plateau(self, window: int | None = None) -> FloatArray:
        """Return the direct integral (1 + blocks, fluxes, fluxes) in the window, or in another."""
        return windowed(self.correlation, window or self.window) * self.interval

    def matrix(self) -> FloatArray:
        """Return the integral (fluxes, fluxes) by the default method."""
        return self._product(np.array([one.value for one in self._parameters(DEFAULT)]))

    def estimate(self, function: Function, method: str = DEFAULT) -> Estimate:
        """Return a function of the integral, which maps (…, fluxes, fluxes) to (…)."""
        return self.compare(function)[method]

    def compare(self, function: Function) -> dict[str, Estimate]:
        """Return the function by every method. The default warns of those that disagree with it."""
        estimates = {
            method: self._fitted(method, function)
            if method in self.fits
            else self._direct(function)
            for method in METHODS
        }
        default = estimates[DEFAULT]
        differing = [METHODS[m] for m in METHODS if _disagrees(default, estimates[m])]
        if differing and not self.warnings[DEFAULT]:
            warning = EstimatorsDisagree(
                f"The estimators disagree: the {METHODS[DEFAULT]} differs from the "
                f"{' and the '.join(differing)} by more than their errors allow. That points to a "
                "slow tail. Run four times as long, and see whether the value moves."
            )
            estimates[DEFAULT] = default.with_warnings(warning)
        return {m: e._replace(warnings=self.warnings[m] + e.warnings) for m, e in estimates.items()}

    def _parameters(self, method: str) -> list[Estimate]:
        return [*self.fits[method], *self.couplings.values()]

    def _product(self, parameters: FloatArray) -> FloatArray:
        """Return L diag(d) Lᵀ of the fluxes, from values (…, n) of the `_parameters`."""
        size = len(self.spectra)
        lower = np.zeros((*parameters.shape[:-1], size, size)) + np.eye(size)
        for place, (row, column) in enumerate(self.couplings, size):
            lower[..., row, column] = parameters[..., place]
        columns, pivots = self.basis.back @ lower, parameters[..., None, :size] * self.interval
        return np.asarray(columns * pivots @ columns.swapaxes(-1, -2))

    def _fitted(self, method: str, function: Function) -> Estimate:
        """Return the estimate with the warnings of those fits that it depends on.

        The errors of the pivots and the couplings are independent, as in a Wishart matrix.
        """
        parameters = self._parameters(method)
        values, errors = np.reshape([one[:2] for one in parameters], (-1, 2)).T
        missing = ~np.isfinite(values + errors)
        values[missing] = errors[missing] = 1.0
        steps = _STEP * errors
        moved = function(self._product(np.vstack([values, values + np.diag(steps)])))
        slopes = np.divide(moved[1:] - moved[0], steps, out=np.zeros(len(steps)), where=steps > 0)
        # A parameter that the function does not depend on still has a slope from rounding.
        relevant = np.abs(slopes * values) > _NEGLIGIBLE * abs(moved[0])
        warnings = dict.fromkeys(w for one in compress(parameters, relevant) for w in one.warnings)
        if np.any(relevant & missing):
            return Estimate(np.nan, np.nan, tuple(warnings))
        estimate = linear_combination(slopes[~missing], compress(parameters, ~missing))
        return estimate._replace(value=float(moved[0]), warnings=tuple(warnings))

    def _direct(self, function: Function) -> Estimate:
        """Return the estimate in the window, with a jackknife error.

        A significant change with a longer window shows that a tail was cut off, and extends the
        interval in its direction.
        """
        longer = min(LONGER * self.window, (self.correlation.shape[1] - 1) // 2)
        values = function(self.plateau())
        change = function(self.plateau(longer)) - values
        tail = float(np.sqrt(np.fmax(0.0, change[0] ** 2 - 2 * spread(change) ** 2)))
        return jackknife(values).widened(*((0.0, tail) if change[0] > 0 else (tail, 0.0)))

    def describe(self, method: str = DEFAULT) -> str:
        """Return the method in words."""
        if method != "direct":
            return METHODS[method]
        start, unit = self.window * self.interval, "τ" if self.reduced else "ps"
        return f"running integral averaged from {start:.3g} to {2 * start:.3g} {unit}"

    def transform(self, flux: int, frequencies: FloatArray) -> FloatArray:
        """Return ∫ C(t) e^(−iωt) dt in the window, as (1 + blocks, frequencies, Re and Im)."""
        lag, weight = np.arange(2 * self.window + 1), lag_weights(self.window)
        angle = 2 * np.pi * np.outer(lag * self.interval, frequencies)
        kernel = np.stack([np.cos(angle), -np.sin(angle)], axis=2) * self.interval
        c = self.correlation[:, : len(lag), flux, flux]
        result = np.einsum("bl,lfp->bfp", c * weight, kernel)
        # The trapezoid rule's end correction, which affects only the odd part.
        result[..., 1] -= c[:, :1] * 2 * np.pi * frequencies * self.interval**2 / 12
        return np.asarray(result)
