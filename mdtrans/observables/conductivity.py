"""The thermal and electrical conductivities by Green-Kubo, with their Onsager coefficients."""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from mdtrans import units
from mdtrans.deck.schema import Stage
from mdtrans.estimators.estimate import TooShort, spread
from mdtrans.estimators.green_kubo import integrate
from mdtrans.estimators.integral import DEFAULT, Integral
from mdtrans.estimators.onsager import SI, Onsager, onsager_matrix
from mdtrans.forces.model import ForceModel
from mdtrans.observables.common.green_kubo import (
    CITATION,
    MEASURE,
    add_methods,
    correlation_plot,
    normalised,
    running_plot,
    spectrum_plot,
)
from mdtrans.observables.common.observable import Observable, StageData
from mdtrans.observables.common.replicas import Replicas
from mdtrans.observables.common.results import (
    ALPHA_H,
    ELECTRICAL,
    L_EZ,
    THERMAL,
    Line,
    Plot,
    Quantity,
    StageAnalysis,
)
from mdtrans.storage.series import Rows
from mdtrans.units import BOLTZMANN, INERTIA, PICOSECOND, AnyArray, FloatArray
from mdtrans.warnings import Insulator

_FLUXES = ("energy_flux", "charge_flux", "species_current")
_SLOW = 2.0  # ps: long beside a molecule's librations, short beside the dipoles' relaxation
_ROUNDING = 1e-10  # of the variance that a current has in thermal motion
_INSULATOR = Insulator(
    "The liquid is an insulator: no charge current flows, so there is no conductivity and no "
    "Green-Kubo Seebeck coefficient."
)
_CURVE_POINTS = 300

L_EE = Quantity("L_EE", "Energy-energy Onsager coefficient", "W/(m K)")
COEFFICIENTS = {str(one): one for one in (THERMAL, ELECTRICAL, L_EE, L_EZ, ALPHA_H)}
# From axes (n, 3) to each replica's rows of the heat flux along them, shaped as asked.
Flux = Callable[[FloatArray, tuple[int, int]], list[Rows]]


def _component(a: int, b: int) -> Quantity:
    axes = "xyz"[a] + "xyz"[b]
    return Quantity(f"{THERMAL}_{axes}", f"Thermal conductivity, {axes}", THERMAL.unit)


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


def add_conductivities(onsager: Onsager, analysis: StageAnalysis) -> None:
    """Add the coefficients of an Onsager matrix, with their plots."""
    integral = onsager.integral
    pairs = {"energy": (0, 0)} | ({"charge": (1, 1), "cross": (0, 1)} if onsager.charged else {})
    analysis.plots.append(correlation_plot("Correlation of the fluxes", integral, pairs))
    running = onsager.coefficients(integral.running)
    correlations = {label: normalised(integral, *pair) for label, pair in pairs.items()}
    analysis.curves["correlation"] = _curve(integral, 2, correlations)
    analysis.curves["running_integral"] = _curve(integral, 4, running)
    pivots = {"thermal_conductivity": len(onsager.currents), "electrical_conductivity": 0}
    for name in running:
        estimates, quantity = onsager.compare(name), COEFFICIENTS[name]
        title, unit = (quantity.label if quantity.main else name), quantity.unit
        held = " at zero currents" if name == "thermal_conductivity" and onsager.currents else ""
        # α^h is a coupling, which every method takes from the window.
        how = integral.describe("direct" if name == "alpha_h" else DEFAULT)
        analysis.add(quantity, estimates[DEFAULT], f"Green-Kubo{held}; {how}")
        if name != "alpha_h" and (name != "L_EE" or onsager.currents):
            analysis.plots.append(running_plot(title, unit, integral, running[name]))
        if name == "L_EZ" and integral.spectra:
            add_methods(quantity, integral, estimates, analysis)
        if name in pivots and pivots[name] < len(integral.spectra):
            add_methods(quantity, integral, estimates, analysis)
            analysis.plots.append(
                spectrum_plot(title, unit, integral, pivots[name], estimates[DEFAULT])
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


def add_spectrum(onsager: Onsager, analysis: StageAnalysis) -> None:
    """Add σ(ω) = (1/3VkT) ∫ ⟨J_Z(t)·J_Z(0)⟩ e^(−iωt) dt."""
    factor = SI["electrical_conductivity"][1] / (onsager.volume * BOLTZMANN * onsager.temperature)
    analysis.curves["conductivity_spectrum"] = spectrum_of(onsager, 1, factor)


def add_electrical_conductivity(
    integral: Integral, volume: float, temperature: float, analysis: StageAnalysis
) -> None:
    """Add σ and σ(ω) from the integral of the charge flux alone."""
    name = ELECTRICAL
    unit, factor = SI[name][0], SI[name][1] / (volume * BOLTZMANN * temperature)
    estimates = integral.compare(lambda matrices: matrices[..., 0, 0] * factor)
    analysis.add(name, estimates[DEFAULT], f"Green-Kubo; {integral.describe()}")
    add_methods(name, integral, estimates, analysis)
    running = integral.running[..., 0, 0] * factor
    analysis.curves["correlation"] = _curve(integral, 2, {"charge": normalised(integral, 0, 0)})
    analysis.curves["running_integral"] = _curve(integral, 4, {name: running})
    alone = Onsager(integral, [], False, volume, temperature)
    analysis.curves["conductivity_spectrum"] = spectrum_of(alone, 0, factor)
    analysis.plots += [
        correlation_plot("Correlation of the charge flux", integral, {"": (0, 0)}),
        running_plot(name.label, unit, integral, running),
    ]
    if integral.spectra:
        analysis.plots.append(spectrum_plot(name.label, unit, integral, 0, estimates[DEFAULT]))


def _entry(a: int, b: int, matrices: FloatArray) -> FloatArray:
    return matrices[..., a, b]


def _add_tensor(replicas: Replicas, flux: Flux, onsager: Onsager, analysis: StageAnalysis) -> None:
    """Add λ_αβ = ∫ ⟨J_α(0) J_β(t)⟩ dt / VkT², symmetrised, and λ(ω) of its mean diagonal."""
    factor = SI[THERMAL][1] / (onsager.volume * BOLTZMANN * onsager.temperature**2)
    curve = analysis.curves["thermal_conductivity_spectrum"] = spectrum_of(onsager, 0, factor)
    frequency = curve["frequency_Hz"] * PICOSECOND
    parts = {"real": "Re λ", "imaginary": "Im λ"}
    lines = [Line(frequency, curve[k], curve[f"{k}_error"], label) for k, label in parts.items()]
    analysis.plots.append(Plot("λ(ω)", "frequency (THz)", THERMAL.unit, lines, log_x=True))

    # What points into the vacuum is a time derivative, and is left out.
    projector = replicas.directions.T @ replicas.directions
    axes = np.flatnonzero(np.diag(projector) > 1e-6)
    rows, interval = flux(projector[axes], (len(axes), 1)), replicas.conditions.sample_interval
    integral = integrate(rows, interval)
    pairs = combinations_with_replacement(range(len(axes)), 2)
    for a, b in sorted(pairs, key=lambda pair: pair[0] != pair[1]):
        estimate = integral.estimate(partial(_entry, a, b)).times(factor)
        doubts = tuple(
            one.prefixed("Single components of the tensor: ") for one in estimate.warnings
        )
        method = f"Green-Kubo; {integral.describe('spectral' if a == b else 'direct')}"
        analysis.add(_component(axes[a], axes[b]), estimate._replace(warnings=doubts), method)


def _stacked(energy: AnyArray, charge: AnyArray, species: AnyArray) -> AnyArray:
    return np.concatenate([energy[:, None], charge[:, None], species], axis=1)


def _quiet_flux(replicas: Replicas, rows_in_one: int) -> Flux:
    """Return the heat flux where no current flows to be projected out.

    In a solid or a pure molecular liquid the currents are time derivatives, which add nothing to
    the integral in the end. Until then they add oscillations and, in a polar liquid, a tail as slow
    as the dipoles' relaxation. Both go with the energy flux's regression on them, taken over means
    of `rows_in_one` samples. With isotopes, the velocities of even a single species sum to one.
    """
    covariance, count = 0.0, 0
    for rows in replicas.rows(*_FLUXES, combine=_stacked):
        size = max(1, min(rows_in_one, len(rows) // 50))
        step = size * max(500, 20_000 // size)
        for first in range(0, len(rows) - size + 1, step):
            piece = rows[first : first + step]
            piece = piece[: len(piece) // size * size].reshape(-1, size, *piece.shape[1:])
            if size > 1:  # sharp ends would let the fast oscillations leak in
                piece = piece * np.hanning(size + 2)[1:-1, None, None]
            covariance += np.einsum("nic,njc->ij", *[piece.sum(axis=1)] * 2)
            count += len(piece)
    if not count:
        raise TooShort("There are too few samples for a correlation function.")
    matrix = np.asarray(covariance) / count
    # A current that is zero but for rounding gets no weight.
    thermal = replicas.atoms * BOLTZMANN * replicas.temperature / (INERTIA * replicas.masses.min())
    currents = matrix[1:, 1:] + _ROUNDING * thermal * np.eye(len(matrix) - 1)
    weights = np.append(1.0, -np.linalg.solve(currents, matrix[1:, 0]))

    def along(axes: FloatArray, shape: tuple[int, int]) -> list[Rows]:
        def quiet(*fluxes: AnyArray) -> AnyArray:
            flux = np.einsum("nic,i->nc", _stacked(*fluxes), weights) @ axes.T
            return np.asarray(flux.reshape(len(flux), *shape))

        return replicas.rows(*_FLUXES, combine=quiet)

    return along


def _without_currents(replicas: Replicas, analysis: StageAnalysis, is_solid: bool) -> None:
    interval, axes = replicas.conditions.sample_interval, replicas.directions
    flux = _quiet_flux(replicas, round(_SLOW / interval) if replicas.conditions.molecules else 1)
    state = replicas.filled_volume, replicas.temperature
    onsager = onsager_matrix(flux(axes, (1, len(axes))), interval, *state, False)
    add_conductivities(onsager, analysis)
    if is_solid:
        _add_tensor(replicas, flux, onsager, analysis)


class Conductivity(Observable):
    """λ is taken at zero currents. A solid also gets its tensor, and a conductor σ(ω)."""

    measure = MEASURE

    def targets(self, stage: Stage, forces: ForceModel) -> list[Quantity]:
        system = forces.system
        conducts = bool(system.species_charge.any()) and not len(system.molecules)
        diagonal = [_component(axis, axis) for axis in range(3) if system.solid]
        return [THERMAL, L_EE, *diagonal] + [ELECTRICAL, L_EZ, ALPHA_H] * conducts

    def citations(self, stage: dict[str, Any]) -> list[str]:
        return [CITATION]

    def analyse(self, data: StageData, analysis: StageAnalysis) -> None:
        replicas, heat = data.replicas, [THERMAL, L_EE]
        wanted = list(COEFFICIENTS.values()) if replicas.charged else heat
        fluid, molecular = (
            data.phase.require_fluid(analysis, *wanted),
            replicas.conditions.molecules,
        )
        if molecular:
            analysis.refuse([one for one in wanted if one not in heat], _INSULATOR)
        if data.phase.solid or (molecular and fluid):
            with analysis.attempt(*heat):
                _without_currents(replicas, analysis, data.phase.solid)
        elif fluid:
            with analysis.attempt(*wanted):
                rows = replicas.rows(*_FLUXES, combine=replicas.energy_and_currents)
                state = replicas.volume, replicas.temperature, replicas.charged
                onsager = onsager_matrix(rows, replicas.conditions.sample_interval, *state)
                add_conductivities(onsager, analysis)
                if replicas.charged:
                    add_spectrum(onsager, analysis)
                data.onsager = onsager
