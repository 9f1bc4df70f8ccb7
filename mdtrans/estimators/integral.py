"""The time integral of a matrix of correlation functions, by four methods, with its errors.

`direct` takes the whole matrix from the window. The others keep the window's couplings L of
L diag(d) Lᵀ, and put their own fit of each flux in place of the pivots d.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mdtrans.estimators.coupling import Basis, decompose, transformed
from mdtrans.estimators.estimate import Estimate, spread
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
_STEP = 1e-3  # of a pivot's error, for a derivative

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
    # The default's error is relative and holds for deviations upwards, so it is scaled down.
    error = default.error * min(1.0, abs(other.value / default.value))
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
        return self._with_pivots(self.plateau()[0], np.array([f.value for f in self.fits[DEFAULT]]))

    def estimate(self, function: Function, method: str = DEFAULT) -> Estimate:
        """Return a function of the integral, which maps (…, fluxes, fluxes) to (…)."""
        return self.compare(function)[method]

    def compare(self, function: Function) -> dict[str, Estimate]:
        """Return the function by every method. The default warns of those that disagree with it."""
        estimates = {method: self._by(method, function) for method in METHODS}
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

    def _with_pivots(self, direct: FloatArray, pivots: FloatArray) -> FloatArray:
        lower, old = decompose(transformed(direct, self.basis.weights))
        columns = self.basis.back @ lower
        change = (pivots * self.interval - old)[..., None, :]
        return np.asarray(direct + columns * change @ columns.swapaxes(-1, -2))

    def _by(self, method: str, function: Function) -> Estimate:
        """Return the estimate with only the method's own warnings.

        The window's part has a jackknife error. Any significant change with a longer window is
        added to it, since it shows that a tail was cut off. The pivots' errors are independent of
        the window's and of each other, as those of a Wishart matrix are.
        """
        longer = min(LONGER * self.window, (self.correlation.shape[1] - 1) // 2)
        near, far = self.plateau(), self.plateau(longer)
        shifts, warnings = np.zeros(0), []
        if fits := self.fits.get(method):
            pivots, errors = np.array([fit[:2] for fit in fits]).T
            missing = ~np.isfinite(pivots + errors)
            pivots[missing] = errors[missing] = 1.0
            stepped = pivots + _STEP * np.vstack([np.zeros(len(fits)), np.diag(errors)])
            moved = function(self._with_pivots(near[0], stepped))
            shifts = (moved[1:] - moved[0]) / _STEP
            relevant = np.abs(shifts * pivots) > 1e-3 * errors * abs(moved[0])
            warnings = [w for n in np.flatnonzero(relevant) for w in fits[n].warnings]
            if np.any(relevant & missing):
                return Estimate(np.nan, np.nan, tuple(dict.fromkeys(warnings)))
            near, far = (self._with_pivots(direct, pivots) for direct in (near, far))
        values = function(near)
        change = function(far) - values
        tail = np.fmax(0.0, change[0] ** 2 - 2 * spread(change) ** 2)
        error = np.sqrt(spread(values) ** 2 + tail + np.sum(shifts**2))
        return Estimate(float(values[0]), float(error), tuple(dict.fromkeys(warnings)))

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
