"""The thermal and electrical conductivities by Green-Kubo, with their Onsager coefficients."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from operator import itemgetter
from typing import Any

import numpy as np

from mdtrans.deck.schema import Stage
from mdtrans.estimators.estimate import TooShort, with_errors
from mdtrans.estimators.green_kubo import integrate
from mdtrans.estimators.integral import DEFAULT, Integral
from mdtrans.estimators.onsager import SI, Onsager, onsager_matrix
from mdtrans.forces.model import ForceModel
from mdtrans.observables.common import green_kubo
from mdtrans.observables.common.green_kubo import add_methods, correlation_plot, normalised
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
SPECTRUM = "λ(ω)"  # the title of that plot
COEFFICIENTS = {str(one): one for one in (THERMAL, ELECTRICAL, L_EE, L_EZ, ALPHA_H)}
# Takes axes (n, 3) and a row's shape, and returns each replica's heat flux along the axes.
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
    curve = {"time_s": lags * integral.interval * PICOSECOND}
    return curve | with_errors({name: values[:, lags] for name, values in samples.items()})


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
        analysis.add(quantity, estimates[DEFAULT], f"Green-Kubo{held}; {integral.describe()}")
        if name != "alpha_h" and (name != "L_EE" or onsager.currents):
            analysis.plots.append(green_kubo.running_plot(title, unit, integral, running[name]))
        has_spectrum = name in pivots and pivots[name] < len(integral.spectra)
        if has_spectrum or (name == "L_EZ" and integral.spectra):
            add_methods(quantity, integral, estimates, analysis)
        if has_spectrum:
            plot = green_kubo.spectrum_plot(title, unit, integral, pivots[name], estimates[DEFAULT])
            analysis.plots.append(plot)


def _spectrum(integral: Integral, flux: int, factor: float) -> dict[str, FloatArray]:
    """Return the curve of `factor` ∫ C(t) e^(−iωt) dt for one flux."""
    frequency = np.geomspace(0.02 / integral.window, 0.3, 240) / integral.interval
    samples = integral.transform(flux, frequency) * factor
    parts = {"real": samples[..., 0], "imaginary": samples[..., 1]}
    return {"frequency_Hz": frequency / PICOSECOND} | with_errors(parts)


def add_spectrum(onsager: Onsager, analysis: StageAnalysis) -> None:
    """Add σ(ω) = (1/3VkT) ∫ ⟨J_Z(t)·J_Z(0)⟩ e^(−iωt) dt."""
    factor = SI["electrical_conductivity"][1] / (onsager.volume * BOLTZMANN * onsager.temperature)
    analysis.curves["conductivity_spectrum"] = _spectrum(onsager.integral, 1, factor)


def add_electrical_conductivity(
    integral: Integral, volume: float, temperature: float, analysis: StageAnalysis
) -> None:
    """Add σ and σ(ω) from the integral of only the charge flux."""
    factor = SI[ELECTRICAL][1] / (volume * BOLTZMANN * temperature)
    plot = correlation_plot("Correlation of the charge flux", integral, {"": (0, 0)})
    analysis.plots.append(plot)
    green_kubo.add_single_flux(ELECTRICAL, integral, factor, "Green-Kubo", analysis)
    running = integral.running[..., 0, 0] * factor
    analysis.curves["correlation"] = _curve(integral, 2, {"charge": normalised(integral, 0, 0)})
    analysis.curves["running_integral"] = _curve(integral, 4, {ELECTRICAL: running})
    analysis.curves["conductivity_spectrum"] = _spectrum(integral, 0, factor)


def _add_tensor(replicas: Replicas, flux: Flux, onsager: Onsager, analysis: StageAnalysis) -> None:
    """Add λ_αβ = ∫ ⟨J_α(0) J_β(t)⟩ dt / VkT², symmetrised, and λ(ω) of its mean diagonal."""
    factor = SI[THERMAL][1] / (onsager.volume * BOLTZMANN * onsager.temperature**2)
    curve = _spectrum(onsager.integral, 0, factor)
    analysis.curves["thermal_conductivity_spectrum"] = curve
    frequency = curve["frequency_Hz"] * PICOSECOND
    parts = {"real": "Re λ", "imaginary": "Im λ"}
    lines = [Line(frequency, curve[k], curve[f"{k}_error"], label) for k, label in parts.items()]
    analysis.plots.append(Plot(SPECTRUM, "frequency (THz)", THERMAL.unit, lines, log_x=True))

    # The flux towards the vacuum is a time derivative, and is left out.
    projector = replicas.directions.T @ replicas.directions
    axes = np.flatnonzero(np.diag(projector) > 1e-6)
    rows, interval = flux(projector[axes], (len(axes), 1)), replicas.conditions.sample_interval
    integral = integrate(rows, interval)
    pairs = combinations_with_replacement(range(len(axes)), 2)
    for a, b in sorted(pairs, key=lambda pair: pair[0] != pair[1]):
        estimate = integral.estimate(itemgetter((..., a, b))).times(factor)
        warnings = tuple(w.prefixed("Single components of the tensor: ") for w in estimate.warnings)
        method = f"Green-Kubo; {integral.describe()}"
        analysis.add(_component(axes[a], axes[b]), estimate._replace(warnings=warnings), method)


def _stacked(energy: AnyArray, charge: AnyArray, species: AnyArray) -> AnyArray:
    return np.concatenate([energy[:, None], charge[:, None], species], axis=1)


def _regressed_flux(replicas: Replicas, rows_in_one: int) -> Flux:
    """Return the heat flux where no current flows to be projected out.

    In a solid or a pure molecular liquid the currents are time derivatives, which add nothing to
    the integral in the end. Until then they add oscillations and, in a polar liquid, a tail as slow
    as the dipoles' relaxation. Subtracting the energy flux's regression on them, over means of
    `rows_in_one` samples, removes both. With isotopes, even a single species has such a current.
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
        def regressed(*fluxes: AnyArray) -> AnyArray:
            flux = np.einsum("nic,i->nc", _stacked(*fluxes), weights) @ axes.T
            return np.asarray(flux.reshape(len(flux), *shape))

        return replicas.rows(*_FLUXES, combine=regressed)

    return along


def _without_currents(replicas: Replicas, analysis: StageAnalysis, is_solid: bool) -> None:
    interval, axes = replicas.conditions.sample_interval, replicas.directions
    rows_in_one = round(_SLOW / interval) if replicas.conditions.molecules else 1
    flux = _regressed_flux(replicas, rows_in_one)
    state = replicas.filled_volume, replicas.temperature
    onsager = onsager_matrix(flux(axes, (1, len(axes))), interval, *state, False)
    add_conductivities(onsager, analysis)
    if is_solid:
        _add_tensor(replicas, flux, onsager, analysis)


class Conductivity(Observable):
    """λ is taken at zero currents. A solid also gets its tensor, and a conductor σ(ω)."""

    measure = green_kubo.MEASURE

    def targets(self, stage: Stage, forces: ForceModel) -> list[Quantity]:
        system = forces.system
        conducts = bool(system.species_charge.any()) and not len(system.molecules)
        diagonal = [_component(axis, axis) for axis in range(3) if system.periodic[axis]]
        diagonal *= system.solid
        return [THERMAL, L_EE, *diagonal] + [ELECTRICAL, L_EZ, ALPHA_H] * conducts

    def citations(self, stage: dict[str, Any]) -> list[str]:
        return [green_kubo.CITATION]

    def analyse(self, data: StageData, analysis: StageAnalysis) -> None:
        replicas, heat = data.replicas, [THERMAL, L_EE]
        wanted = list(COEFFICIENTS.values()) if replicas.charged else heat
        fluid = data.phase.require_fluid(analysis, *wanted)
        molecular = replicas.conditions.molecules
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
