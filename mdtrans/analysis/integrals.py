"""From Green-Kubo integrals to results and plots, whichever program made the fluxes."""

from collections.abc import Sequence

import numpy as np

from mdtrans import units
from mdtrans.analysis.findings import Findings, Line, Plot, result_of
from mdtrans.estimators.estimate import Estimate, Rows, spread
from mdtrans.estimators.green_kubo import integrate
from mdtrans.estimators.integral import DEFAULT, Integral
from mdtrans.estimators.onsager import SI, Onsager
from mdtrans.units import BOLTZMANN, AnyArray, FloatArray

TITLES = {
    "thermal_conductivity": "Thermal conductivity λ",
    "electrical_conductivity": "Electrical conductivity σ",
    "L_EZ": "L_EZ",
    "L_EE": "L_EE",
}
_CURVE_POINTS = 300
_COMPONENTS = {1: "one component", 2: "two components", 3: "three components", 5: "five components"}


def _curve(
    integral: Integral, windows: int, samples: dict[str, FloatArray]
) -> dict[str, FloatArray]:
    """Return jackknife samples (1 + blocks, lags) as a curve that is this many windows long."""
    end = min(windows * integral.window + 1, integral.correlation.shape[1])
    lags = np.arange(0, end, -(-end // _CURVE_POINTS))
    curve = {"time_s": lags * integral.interval * units.PICOSECOND}
    for name, values in samples.items():
        curve[name], curve[f"{name}_error"] = values[0, lags], spread(values[:, lags])
    return curve


def _normalised(integral: Integral, a: int, b: int) -> FloatArray:
    c = integral.correlation
    return np.asarray(c[:, :, a, b] / np.sqrt(c[0, 0, a, a] * c[0, 0, b, b]))


def _running_plot(title: str, unit: str, integral: Integral, running: FloatArray) -> Plot:
    shown = slice(1, 4 * integral.window + 1)
    time = (integral.interval * np.arange(running.shape[1]))[shown]
    start = integral.window * integral.interval
    line = Line(time, running[0, shown], spread(running[:, shown]))
    return Plot(f"{title}: running integral", "t (ps)", unit, [line], (start, 2 * start))


def _correlation_plot(title: str, integral: Integral, pairs: dict[str, tuple[int, int]]) -> Plot:
    lines = []
    for label, pair in pairs.items():
        c = _normalised(integral, *pair)[:, : 2 * integral.window + 1]
        lines.append(Line(integral.interval * np.arange(c.shape[1]), c[0], spread(c), label))
    return Plot(title, "t (ps)", "C(t), normalised", lines)


def _spectrum_plot(title: str, unit: str, integral: Integral, pivot: int, limit: Estimate) -> Plot:
    warped, logarithm, variance = integral.spectra[pivot].low_part(np.log(10))
    frequency = np.arcsin(np.pi * warped) / (np.pi * integral.interval)
    bands = np.exp(logarithm) * limit.value / integral.fits[DEFAULT][pivot].value
    value, error = (np.full(len(bands), number) for number in limit[:2])
    lines = [
        Line(frequency, bands, bands * np.sqrt(variance), "", "points"),
        Line(frequency, value, error, "limit at zero frequency"),
    ]
    return Plot(f"{title}: spectrum", "f (THz)", unit, lines, log_x=True)


def _add_methods(
    name: str, unit: str, integral: Integral, estimates: dict[str, Estimate], findings: Findings
) -> None:
    findings.estimators[name] = {
        method: result_of(estimate, unit, integral.describe(method))
        for method, estimate in estimates.items()
    }


def add_conductivities(onsager: Onsager, findings: Findings) -> None:
    """Add the coefficients of an Onsager matrix, with their plots."""
    integral = onsager.integral
    pairs = {"energy": (0, 0)} | ({"charge": (1, 1), "cross": (0, 1)} if onsager.charged else {})
    findings.plots.append(_correlation_plot("Correlation of the fluxes", integral, pairs))
    running = onsager.coefficients(integral.running)
    correlations = {label: _normalised(integral, *pair) for label, pair in pairs.items()}
    findings.curves["correlation"] = _curve(integral, 2, correlations)
    findings.curves["running_integral"] = _curve(integral, 4, running)
    pivots = {"thermal_conductivity": len(onsager.currents), "electrical_conductivity": 0}
    for name in running:
        estimates, unit = onsager.compare(name), SI[name][0]
        held = " at zero currents" if name == "thermal_conductivity" and onsager.currents else ""
        # α^h is a coupling, which every method takes from the window.
        how = integral.describe("direct" if name == "alpha_h" else DEFAULT)
        findings.add(name, estimates[DEFAULT], unit, f"Green-Kubo{held}; {how}")
        if name in TITLES and (name != "L_EE" or onsager.currents):
            findings.plots.append(_running_plot(TITLES[name], unit, integral, running[name]))
        if name == "L_EZ" and integral.spectra:
            _add_methods(name, unit, integral, estimates, findings)
        if name in pivots and pivots[name] < len(integral.spectra):
            _add_methods(name, unit, integral, estimates, findings)
            findings.plots.append(
                _spectrum_plot(TITLES[name], unit, integral, pivots[name], estimates[DEFAULT])
            )


def spectrum_of(onsager: Onsager, flux: int, factor: float) -> dict[str, FloatArray]:
    """Return the curve of `factor` ∫ C(t) e^(−iωt) dt for one flux."""
    integral = onsager.integral
    frequency = np.geomspace(0.02 / integral.window, 0.3, 240) / integral.interval
    samples = integral.transform(flux, frequency) * factor
    (real, imaginary), (real_error, imaginary_error) = samples[0].T, spread(samples).T
    return {
        "frequency_Hz": frequency / units.PICOSECOND,
        "real": real,
        "real_error": real_error,
        "imaginary": imaginary,
        "imaginary_error": imaginary_error,
    }


def add_spectrum(onsager: Onsager, findings: Findings) -> None:
    """Add σ(ω) = (1/3VkT) ∫ ⟨J_Z(t)·J_Z(0)⟩ e^(−iωt) dt."""
    factor = SI["electrical_conductivity"][1] / (onsager.volume * BOLTZMANN * onsager.temperature)
    findings.curves["conductivity_spectrum"] = spectrum_of(onsager, 1, factor)


def add_electrical_conductivity(
    integral: Integral, volume: float, temperature: float, findings: Findings
) -> None:
    """Add σ and σ(ω) from the integral of the charge flux alone."""
    name = "electrical_conductivity"
    unit, factor = SI[name][0], SI[name][1] / (volume * BOLTZMANN * temperature)
    estimates = integral.compare(lambda matrices: matrices[..., 0, 0] * factor)
    findings.add(name, estimates[DEFAULT], unit, f"Green-Kubo; {integral.describe()}")
    _add_methods(name, unit, integral, estimates, findings)
    running = integral.running[..., 0, 0] * factor
    findings.curves["correlation"] = _curve(integral, 2, {"charge": _normalised(integral, 0, 0)})
    findings.curves["running_integral"] = _curve(integral, 4, {name: running})
    alone = Onsager(integral, [], False, volume, temperature)
    findings.curves["conductivity_spectrum"] = spectrum_of(alone, 0, factor)
    findings.plots += [
        _correlation_plot("Correlation of the charge flux", integral, {"": (0, 0)}),
        _running_plot(TITLES[name], unit, integral, running),
    ]
    if integral.spectra:
        findings.plots.append(_spectrum_plot(TITLES[name], unit, integral, 0, estimates[DEFAULT]))


def shear_stresses(pressure: AnyArray) -> AnyArray:
    """Return the five traceless components, which are equivalent in an isotropic fluid."""
    xx, yy, zz, xy, xz, yz = pressure.T
    parts = [xy, xz, yz, (xx - yy) / 2, (xx + yy - 2 * zz) / 12**0.5]
    return np.stack(parts, axis=1)[:, None]


def add_viscosity(
    rows: Sequence[Rows],
    interval: float,
    volume: float,
    temperature: float,
    findings: Findings,
    reduced: bool = False,
) -> None:
    """Add η = (V/kT) ∫ ⟨P_xy(t) P_xy(0)⟩ dt, from rows of (1, n) shear stresses in eV/Å³."""
    integral = integrate(rows, interval, reduced=reduced)
    factor = volume / (BOLTZMANN * temperature)
    factor *= units.PRESSURE * units.PICOSECOND
    estimates = integral.compare(lambda matrices: matrices[..., 0, 0] * factor)
    components = _COMPONENTS[rows[0][:1].shape[2]]
    method = f"Green-Kubo, {components}; {integral.describe()}"
    findings.add("shear_viscosity", estimates[DEFAULT], "Pa s", method)
    _add_methods("shear_viscosity", "Pa s", integral, estimates, findings)
    running = integral.running[..., 0, 0] * factor * 1000
    findings.plots += [
        _correlation_plot("Correlation of the shear stress", integral, {"": (0, 0)}),
        _running_plot("Shear viscosity η", "mPa s", integral, running),
    ]
    if integral.spectra:
        limit = estimates[DEFAULT].times(1000)
        findings.plots.append(_spectrum_plot("Shear viscosity η", "mPa s", integral, 0, limit))
