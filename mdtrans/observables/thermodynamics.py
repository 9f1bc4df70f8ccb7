"""Temperatures, pressure and energy of a stage, and the checks on its conserved quantity."""

from dataclasses import replace
from functools import partial

import numpy as np

from mdtrans import units
from mdtrans.deck.schema import Stage
from mdtrans.dynamics.settings import CONFIGURATIONAL
from mdtrans.estimators.estimate import Estimate, TooShort, jackknife
from mdtrans.estimators.means import drift, mean_samples, pooled_mean, trace
from mdtrans.estimators.slow_mean import slow_mean
from mdtrans.forces.model import ForceModel
from mdtrans.forces.pair_tables import VOIGT
from mdtrans.observables.common.observable import Observable, StageData
from mdtrans.observables.common.phase_change import check_structure, check_volume
from mdtrans.observables.common.replicas import Replicas
from mdtrans.observables.common.results import THERMAL, Line, Plot, Quantity, StageAnalysis
from mdtrans.storage.series import Rows
from mdtrans.units import BOLTZMANN, FloatArray
from mdtrans.warnings import (
    Classical,
    EnergyDrift,
    LatticeOnly,
    MdtransWarning,
    NoThermostat,
    NotSettled,
    WrongTemperature,
)

TEMPERATURE = Quantity("temperature", "Temperature", "K")
PRESSURE = Quantity("pressure", "Pressure", "Pa")
ENERGY = Quantity("potential_energy_per_atom", "Potential energy per atom", "J")
CONFIGURATIONAL_TEMPERATURE = Quantity(
    "configurational_temperature", "Configurational temperature", "K"
)
DENSITY = Quantity("density", "Density", "kg/m³")
LATTICE_CONSTANT = Quantity("lattice_constant", "Lattice constant", "m")
_CELL = [Quantity(f"cell_{edge}", f"Edge {edge} of the cell", "m") for edge in "abc"] + [
    Quantity(f"cell_{name}", f"Angle {letter} of the cell", "degree")
    for name, letter in (("alpha", "α"), ("beta", "β"), ("gamma", "γ"))
]
ENERGY_DRIFT = Quantity("energy_drift", "Drift of the conserved energy", "kT/(atom ns)")
_DEBYE = Quantity("debye_temperature", "Debye temperature", "K")

_COLD = 0.5  # of the Debye temperature: the true heat capacity is then 83 % of the classical one
_MEAN = "mean over blocks"
_MOST_TRACES = 6
_HEATING = 0.02  # of the kinetic energy, over a stage without a thermostat
_DRIFT = 1.0  # kT per atom and ns, under a thermostat
_OFF_TARGET = 0.03
_WEAK_BATH = 'give the stage a weak thermostat = { kind = "bussi", time = "20 ps" }.'
_LATTICE_ONLY = LatticeOnly(
    "The thermal conductivity is the lattice's share alone. In a real metal the electrons carry "
    "far more heat, and they also scatter the phonons."
)
_UNSETTLED = NotSettled(
    "The cell has not settled, or the stage is too short to tell. Later stages run at its mean, "
    "so lengthen the stage."
)


def _pressure(replicas: Replicas) -> list[Rows]:
    return replicas.rows("pressure_tensor", combine=lambda p: p[:, :3].mean(axis=1))


def _is_stressed(replicas: Replicas) -> bool:
    """Return whether the mean pressure along any of the barostat's strains misses its target."""
    for strain in replicas.motion.strain_matrices:
        weights = np.array([strain[a, b] + strain[b, a] * (a != b) for a, b in VOIGT])
        mean = pooled_mean(replicas.rows("pressure_tensor", combine=partial(np.dot, b=weights)))
        if abs(mean.value - np.trace(strain) * replicas.motion.pressure) > 4 * mean.error:
            return True
    return False


def _length_or_angle(number: int, cells: FloatArray) -> FloatArray:
    """Return the length of edge 0, 1 or 2 in m, or for 3, 4 or 5 the angle across from it."""
    lengths = np.linalg.norm(cells, axis=2)
    if number < 3:
        return np.asarray(lengths[:, number] * units.ANGSTROM)
    first, second = np.delete(cells / lengths[..., None], number - 3, axis=1).swapaxes(0, 1)
    return np.asarray(np.degrees(np.arccos(np.sum(first * second, axis=1))))


def _cell_shape(replicas: Replicas, analysis: StageAnalysis) -> dict[str, Estimate]:
    """Add the means of the edges and angles that the barostat changes, and return them."""
    means: dict[str, Estimate] = {}
    for number, quantity in enumerate(_CELL):
        rows = replicas.rows("cell", combine=partial(_length_or_angle, number))
        if len(first := rows[0][:64]) and np.ptp(first) > 1e-9 * first[0]:
            means[quantity] = slow_mean(rows, replicas.conditions.sample_interval)
            mean = means[quantity]._replace(warnings=())
            analysis.add(quantity, mean, "mean in the second half of the stage")
    return means


def _density(replicas: Replicas, analysis: StageAnalysis) -> None:
    mass = float(np.dot(replicas.masses, replicas.conditions.counts))
    if replicas.motion.pressure is None:
        volumes, method = replicas.volumes, "fixed"
        error = volumes.std(ddof=1) / np.sqrt(len(volumes)) if np.ptp(volumes) else 0.0
        size = Estimate(replicas.filled_volume, float(error))
    else:
        size = slow_mean(replicas.rows("volume"), replicas.conditions.sample_interval)
        size = size.times(replicas.filled_volume / replicas.volume)
        method = "from the mean volume in the second half of the stage"
    density = mass / size.value * units.DENSITY
    error = density * size.error / size.value
    analysis.add(DENSITY, Estimate(density, error), method)
    if cells := replicas.conditions.cells:
        edge = (size.value / cells) ** (1 / 3) * units.ANGSTROM
        analysis.add(LATTICE_CONSTANT, Estimate(edge, edge * error / density / 3), method)
    if replicas.motion.pressure is None:
        return
    shape = _cell_shape(replicas, analysis) if replicas.motion.strains else {}
    if size.warnings or any(one.warnings for one in shape.values()) or _is_stressed(replicas):
        analysis.warn([DENSITY, LATTICE_CONSTANT, *shape], _UNSETTLED)


def _averages(replicas: Replicas, analysis: StageAnalysis) -> None:
    about = " about each species' flow" * replicas.motion.peculiar
    per_atom = units.ELECTRON_VOLT / replicas.atoms
    for quantity, rows, factor, method in (
        (TEMPERATURE, replicas.rows("temperature"), 1.0, f"kinetic{about}; {_MEAN}"),
        (PRESSURE, _pressure(replicas), units.PRESSURE, f"virial; {_MEAN}"),
        (ENERGY, replicas.rows("potential_energy"), per_atom, _MEAN),
    ):
        with analysis.attempt(quantity):
            analysis.add(quantity, pooled_mean(rows).times(factor), method)
    if "laplacian" in replicas.series[0].every:
        with analysis.attempt(CONFIGURATIONAL_TEMPERATURE):
            rows = replicas.rows("force_squared", "laplacian", combine=lambda *x: np.stack(x, 1))
            sums = mean_samples(rows)
            with np.errstate(divide="ignore", invalid="ignore"):
                estimate = jackknife(sums[:, 0] / sums[:, 1] / BOLTZMANN)
            analysis.add(CONFIGURATIONAL_TEMPERATURE, estimate, "<sum F^2> / k <Laplacian of U>")
    with analysis.attempt(DENSITY):
        _density(replicas, analysis)


def _check_energy(replicas: Replicas, analysis: StageAnalysis) -> list[MdtransWarning]:
    """Add the drift of the conserved quantity, and return warnings about the stage."""
    motion = replicas.motion
    warnings: list[MdtransWarning] = []
    try:
        per_sample = drift(replicas.rows("conserved_energy"))
    except TooShort:
        return warnings
    thermal = replicas.atoms * BOLTZMANN * replicas.temperature
    to_rate = 1000 / replicas.conditions.sample_interval / thermal
    rate = per_sample.times(to_rate)
    analysis.add_diagnostic(ENERGY_DRIFT, rate, "of kinetic + potential energy + heat - work")
    least_drift = abs(rate.value) - 2 * rate.error
    nanoseconds = replicas.duration / len(replicas.series) / 1000
    # A field's work passes through the thermostat, and is counted only to the integrator's order.
    driven = motion.driven
    work = abs(drift(replicas.rows("work")).value * to_rate) if driven else 0
    heats = motion.thermostat == "none" and least_drift * nanoseconds > 1.5 * _HEATING
    if heats or least_drift > _DRIFT + 0.01 * work:
        fix = _WEAK_BATH if heats and replicas.conditions.crystal else "lengthen the cutoff."
        text = f"The energy drifts by {rate.value:.2g} kT per atom and ns."
        warnings.append(EnergyDrift(f"{text} Shorten the timestep, or {fix}"))
    if motion.thermostat == "none" and driven:
        text = "Without a thermostat the field heats the system, so it is in no steady state."
        warnings.append(NoThermostat(text))
    elif motion.thermostat not in CONFIGURATIONAL:
        temperature = pooled_mean(replicas.rows("temperature"))
        miss = abs(temperature.value - motion.temperature) - 2 * temperature.error
        if miss > _OFF_TARGET * motion.temperature:
            text = f"The temperature is {temperature.value:.4g} K, not {motion.temperature:.4g} K."
            fix = "Equilibrate for longer, with a thermostat, in an earlier stage."
            warnings.append(WrongTemperature(f"{text} {fix}"))
    return warnings


def _traces(replicas: Replicas) -> list[Plot]:
    atoms, plots, barostat = replicas.atoms, [], replicas.motion.pressure is not None
    conserved = replicas.rows("conserved_energy")
    size = [("Volume", "Å³", replicas.rows("volume"), 1.0)] if barostat else []
    for title, unit, all_rows, factor in (
        ("Temperature", "K", replicas.rows("temperature"), 1.0),
        ("Pressure", "MPa", _pressure(replicas), units.PRESSURE / 1e6),
        *size,
        ("Potential energy", "eV/atom", replicas.rows("potential_energy"), 1 / atoms),
        ("Change of the conserved energy", "meV/atom", conserved, 1e3 / atoms),
    ):
        lines = []
        for rows in filter(len, all_rows[:_MOST_TRACES]):
            sample, mean = trace(rows, 250)
            mean = mean - mean[0] * title.startswith("Change")
            lines.append(Line(sample * replicas.conditions.sample_interval, mean * factor))
        plots.append(Plot(title, "time (ps)", unit, lines))
    return plots


def _check_debye(replicas: Replicas, analysis: StageAnalysis) -> list[MdtransWarning]:
    """Add the Debye temperature to the diagnostics, and return a warning far below it."""
    try:
        model = replicas.debye
    except TooShort:
        return []
    method = "from the mean square force, so that the mean frequency squared is the solid's"
    analysis.add_diagnostic(_DEBYE, Estimate(round(model.temperature), 0.0), method)
    if replicas.temperature >= _COLD * model.temperature:
        return []
    warning = Classical(
        f"{replicas.temperature:.0f} K is far below the Debye temperature of about "
        f"{model.temperature:.0f} K. The dynamics is classical, so every phonon is excited, where "
        f"the real solid has {model.heat_capacity(replicas.temperature):.0%} of that heat "
        "capacity. The result is the classical model's, and its error leaves the difference out."
    )
    return [warning]


class Thermodynamics(Observable):
    """Every stage has these results. Their warnings also apply to its transport coefficients."""

    def targets(self, stage: Stage, forces: ForceModel) -> list[Quantity]:
        configurational = forces.has_laplacian and not len(forces.system.molecules)
        extra = [CONFIGURATIONAL_TEMPERATURE] * configurational + [DENSITY] * bool(stage.pressure)
        return [TEMPERATURE, PRESSURE, ENERGY, *extra]

    def analyse(self, data: StageData, analysis: StageAnalysis) -> None:
        replicas, phase, transport = data.replicas, data.phase, list(analysis.results)
        analysis.traces = _traces(replace(data.fields[0][0], skipped=0))
        _averages(replicas, analysis)
        warnings = _check_energy(replicas, analysis)
        if phase.warning and not phase.expected:
            warnings.append(phase.warning)
        if phase.solid and not replicas.conditions.molecules:
            warnings += check_structure(replicas) if analysis.measured else []
            warnings += _check_debye(replicas, analysis)
            analysis.warnings += check_volume(replicas)
        for warning in warnings if analysis.measured else ():
            analysis.warn(transport, warning)
        thermal = [name for name in transport if analysis.results[name].unit == THERMAL.unit]
        if phase.too_short and (slow := [name for name in transport if name not in thermal]):
            analysis.warn(slow, phase.too_short)
        if thermal and replicas.conditions.metal:
            analysis.warn(thermal, _LATTICE_ONLY)
            for name in thermal:
                analysis.results[name].method += "; the lattice's share alone"
