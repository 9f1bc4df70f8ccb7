"""The plots and the comparison of estimators that every Green-Kubo result has."""

import numpy as np

from mdtrans.estimators.estimate import Estimate
from mdtrans.estimators.integral import DEFAULT, Integral
from mdtrans.observables.common.results import Line, Plot, Quantity, StageAnalysis, result_of
from mdtrans.units import FloatArray

MEASURE = ("green-kubo", "static-seebeck")  # the static coefficient is set beside Green-Kubo's
CITATION = "Green-Kubo relations: Zwanzig, Annu. Rev. Phys. Chem. 16, 67 (1965)"


def normalised(integral: Integral, a: int, b: int) -> FloatArray:
    """Return C_ab(t) over √(C_aa(0) C_bb(0)), as jackknife samples."""
    c = integral.correlation
    return np.asarray(c[:, :, a, b] / np.sqrt(c[0, 0, a, a] * c[0, 0, b, b]))


def running_plot(title: str, unit: str, integral: Integral, running: FloatArray) -> Plot:
    """Return the running integral, with the window in which it is averaged."""
    shown = slice(1, 4 * integral.window + 1)
    time = (integral.interval * np.arange(running.shape[1]))[shown]
    start = integral.window * integral.interval
    line = Line.of(time, running[:, shown])
    return Plot(f"{title}: running integral", "t (ps)", unit, [line], (start, 2 * start))


def correlation_plot(title: str, integral: Integral, pairs: dict[str, tuple[int, int]]) -> Plot:
    """Return the normalised correlation functions of these pairs of fluxes."""
    lines = []
    for label, pair in pairs.items():
        c = normalised(integral, *pair)[:, : 2 * integral.window + 1]
        lines.append(Line.of(integral.interval * np.arange(c.shape[1]), c, label))
    return Plot(title, "t (ps)", "C(t), normalised", lines)


def spectrum_plot(title: str, unit: str, integral: Integral, pivot: int, limit: Estimate) -> Plot:
    """Return the spectrum at low frequencies, with its limit."""
    warped, logarithm, variance = integral.spectra[pivot].low_part(np.log(10))
    frequency = np.arcsin(np.pi * warped) / (np.pi * integral.interval)
    bands = np.exp(logarithm) * limit.value / integral.fits[DEFAULT][pivot].value
    value, error = (np.full(len(bands), number) for number in limit[:2])
    lines = [
        Line(frequency, bands, bands * np.sqrt(variance), "", "points"),
        Line(frequency, value, error, "limit at zero frequency"),
    ]
    return Plot(f"{title}: spectrum", "f (THz)", unit, lines, log_x=True)


def add_methods(
    quantity: Quantity, integral: Integral, estimates: dict[str, Estimate], analysis: StageAnalysis
) -> None:
    """Record the result of every estimator, for the report's comparison."""
    analysis.estimators[quantity] = {
        method: result_of(quantity, estimate, integral.describe(method))
        for method, estimate in estimates.items()
    }


def add_single_flux(
    quantity: Quantity, integral: Integral, factor: float, method: str, analysis: StageAnalysis
) -> None:
    """Add `factor` times the integral of a single flux, with its running integral and spectrum."""
    estimates = integral.compare(lambda matrices: matrices[..., 0, 0] * factor)
    analysis.add(quantity, estimates[DEFAULT], f"{method}; {integral.describe()}")
    add_methods(quantity, integral, estimates, analysis)
    unit, scale = ("mPa s", 1000) if quantity.unit == "Pa s" else (quantity.unit, 1)
    running, limit = integral.running[..., 0, 0] * factor * scale, estimates[DEFAULT].times(scale)
    analysis.plots.append(running_plot(quantity.label, unit, integral, running))
    if integral.spectra:
        analysis.plots.append(spectrum_plot(quantity.label, unit, integral, 0, limit))
