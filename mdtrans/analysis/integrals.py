"""From Green-Kubo integrals to results and plots, whichever program made the fluxes."""

from collections.abc import Sequence

import numpy as np

from mdtrans import units
from mdtrans.analysis.findings import Findings, Line, Plot
from mdtrans.estimators.estimate import Rows, spread
from mdtrans.estimators.green_kubo import integrate
from mdtrans.estimators.integral import Integral
from mdtrans.estimators.onsager import SI, Onsager
from mdtrans.units import BOLTZMANN, FloatArray

TITLES = {
    "thermal_conductivity": "Thermal conductivity λ",
    "electrical_conductivity": "Electrical conductivity σ",
    "L_EZ": "L_EZ",
    "L_EE": "L_EE",
}


def _running_plot(title: str, unit: str, integral: Integral, running: FloatArray) -> Plot:
    shown = slice(1, 4 * integral.window + 1)
    time = (integral.interval * np.arange(running.shape[1]))[shown]
    start = integral.window * integral.interval
    line = Line(time, running[0, shown], spread(running[:, shown]))
    return Plot(f"{title}: running integral", "t (ps)", unit, [line], (start, 2 * start))


def _correlation_plot(title: str, integral: Integral, pairs: dict[str, tuple[int, int]]) -> Plot:
    c, lines = integral.correlation[:, : 2 * integral.window + 1], []
    for label, (a, b) in pairs.items():
        scaled = c[:, :, a, b] / np.sqrt(c[0, 0, a, a] * c[0, 0, b, b])
        lines.append(
            Line(integral.interval * np.arange(c.shape[1]), scaled[0], spread(scaled), label)
        )
    return Plot(title, "t (ps)", "C(t), normalised", lines)


def add_conductivities(onsager: Onsager, findings: Findings) -> None:
    """Add the coefficients of an Onsager matrix, with their plots."""
    integral = onsager.integral
    pairs = {"energy": (0, 0)} | ({"charge": (1, 1), "cross": (0, 1)} if onsager.charged else {})
    findings.plots.append(_correlation_plot("Correlation of the fluxes", integral, pairs))
    running = onsager.coefficients(integral.running)
    for name, estimate in onsager.estimates().items():
        held = name == "thermal_conductivity" and onsager.currents
        method = f"Green-Kubo{' at zero currents' if held else ''}; {integral.describe()}"
        findings.add(name, estimate, SI[name][0], method)
        if name in TITLES and (name != "L_EE" or onsager.currents):
            findings.plots.append(_running_plot(TITLES[name], SI[name][0], integral, running[name]))


def add_spectrum(onsager: Onsager, findings: Findings) -> None:
    """Add σ(ω) = (1/3VkT) ∫ ⟨J_Z(t)·J_Z(0)⟩ e^(−iωt) dt."""
    integral = onsager.integral
    frequency = np.geomspace(0.02 / integral.window, 0.3, 240) / integral.interval
    factor = SI["electrical_conductivity"][1] / (onsager.volume * BOLTZMANN * onsager.temperature)
    sigma = integral.transform(1, frequency) * factor
    (real, imaginary), (real_error, imaginary_error) = sigma[0].T, spread(sigma).T
    findings.curves["conductivity_spectrum"] = {
        "frequency_Hz": frequency / units.PICOSECOND,
        "real": real,
        "real_error": real_error,
        "imaginary": imaginary,
        "imaginary_error": imaginary_error,
    }


def add_viscosity(
    rows: Sequence[Rows], interval: float, volume: float, temperature: float, findings: Findings
) -> None:
    """Add η = (V/kT) ∫ ⟨P_xy(t) P_xy(0)⟩ dt, from rows of (1, 5) shear stresses in eV/Å³."""
    integral = integrate(rows, interval)
    factor = volume / (BOLTZMANN * temperature)
    factor *= units.PRESSURE * units.PICOSECOND
    estimate = integral.estimate(lambda matrices: matrices[..., 0, 0]).times(factor)
    method = f"Green-Kubo, five components; {integral.describe()}"
    findings.add("shear_viscosity", estimate, "Pa s", method)
    running = integral.running[..., 0, 0] * factor * 1000
    findings.plots += [
        _correlation_plot("Correlation of the shear stress", integral, {"": (0, 0)}),
        _running_plot("Shear viscosity η", "mPa s", integral, running),
    ]
