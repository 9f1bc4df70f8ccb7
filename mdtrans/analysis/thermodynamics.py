"""Temperatures, pressure and energy of a stage, and the checks on its conserved quantity."""

import numpy as np

from mdtrans import units
from mdtrans.analysis.findings import Findings, Line, Plot, result_of
from mdtrans.analysis.replicas import Replicas
from mdtrans.dynamics.settings import CONFIGURATIONAL
from mdtrans.estimators.estimate import Estimate, TooShort, jackknife
from mdtrans.estimators.means import drift, mean_samples, pooled_mean, trace
from mdtrans.estimators.slow_mean import slow_mean
from mdtrans.storage.series import Rows
from mdtrans.units import BOLTZMANN, AnyArray
from mdtrans.warnings import EnergyDrift, MdtransWarning, NoThermostat, NotSettled, WrongTemperature

_MEAN = "mean over blocks"
_MOST_TRACES = 6
_HEATING = 0.02  # of the kinetic energy, over a stage without a thermostat
_DRIFT = 1.0  # kT per atom and ns, under a thermostat
_OFF_TARGET = 0.03
_WEAK_BATH = 'give the stage a weak thermostat = { kind = "bussi", time = "20 ps" }.'


def _pressure(replicas: Replicas) -> list[Rows]:
    return replicas.rows("pressure_tensor", combine=lambda p: p[:, :3].mean(axis=1))


def _side_by_side(*columns: AnyArray) -> AnyArray:
    return np.column_stack(columns)


def _configurational_temperature(replicas: Replicas, findings: Findings) -> None:
    with findings.attempt({"configurational_temperature": "K"}):
        sums = mean_samples(replicas.rows("force_squared", "laplacian", combine=_side_by_side))
        with np.errstate(divide="ignore", invalid="ignore"):
            estimate = jackknife(sums[:, 0] / sums[:, 1] / BOLTZMANN)
        findings.add("configurational_temperature", estimate, "K", "<sum F^2> / k <Laplacian of U>")


def _density(replicas: Replicas, findings: Findings) -> None:
    mass = float(np.dot(replicas.masses, replicas.conditions.counts))
    if replicas.motion.pressure is None:
        volumes, method = replicas.volumes, "fixed"
        error = volumes.std(ddof=1) / np.sqrt(len(volumes)) if np.ptp(volumes) else 0.0
        size = Estimate(replicas.filled_volume, float(error))
    else:
        size = slow_mean(replicas.rows("volume"), replicas.conditions.sample_interval)
        method = "from the mean volume in the second half of the stage"
    density = mass / size.value * units.DENSITY
    error = density * size.error / size.value
    findings.add("density", Estimate(density, error), "kg/m³", method)
    if cells := replicas.conditions.cells:
        edge = (size.value / cells) ** (1 / 3) * units.ANGSTROM
        findings.add("lattice_constant", Estimate(edge, edge * error / density / 3), "m", method)
    if replicas.motion.pressure is not None:
        miss = pooled_mean(_pressure(replicas))
        if size.warnings or abs(miss.value - replicas.motion.pressure) > 4 * miss.error:
            findings.doubt(
                ["density", "lattice_constant"],
                NotSettled(
                    "The volume has not settled, or the stage is too short to tell. Later stages "
                    "run at its mean, so lengthen the stage."
                ),
            )


def averages(replicas: Replicas, findings: Findings) -> None:
    """Add the means of the state's variables and of the user's observables."""
    about = " about each species' flow" * replicas.motion.peculiar
    per_atom = units.ELECTRON_VOLT / replicas.atoms
    for name, rows, factor, unit, method in (
        ("temperature", replicas.rows("temperature"), 1.0, "K", f"kinetic{about}; {_MEAN}"),
        ("pressure", _pressure(replicas), units.PRESSURE, "Pa", f"virial; {_MEAN}"),
        ("potential_energy_per_atom", replicas.rows("potential_energy"), per_atom, "J", _MEAN),
    ):
        with findings.attempt({name: unit}):
            findings.add(name, pooled_mean(rows).times(factor), unit, method)
    if "laplacian" in replicas.series[0].every:
        _configurational_temperature(replicas, findings)
    with findings.attempt({"density": "kg/m³"}):
        _density(replicas, findings)
    for name in replicas.conditions.observables:
        dataset = f"observable_{name}"
        if replicas.series[0].rows(dataset)[0:0].ndim == 1:
            with findings.attempt({dataset: ""}):
                findings.add(dataset, pooled_mean(replicas.rows(dataset)), "", _MEAN)


def checks(replicas: Replicas, findings: Findings) -> list[MdtransWarning]:
    """Add the drift of the conserved quantity, and return doubts about the stage's state."""
    motion = replicas.motion
    doubts: list[MdtransWarning] = []
    try:
        per_sample = drift(replicas.rows("conserved_energy"))
    except TooShort:
        return doubts
    thermal = replicas.atoms * BOLTZMANN * replicas.temperature
    rate = per_sample.times(1000 / replicas.conditions.sample_interval / thermal)
    result = result_of(rate, "kT/(atom ns)", "of kinetic + potential energy + heat - work")
    findings.diagnostics["energy_drift"] = result
    sure = abs(rate.value) - 2 * rate.error
    nanoseconds = replicas.duration / len(replicas.series) / 1000
    # A field's work passes through the thermostat, and is counted only to the integrator's order.
    driven = motion.driven
    work = abs(drift(replicas.rows("work")).value / per_sample.value * rate.value) if driven else 0
    heats = motion.thermostat == "none" and sure * nanoseconds > 1.5 * _HEATING
    if heats or sure > _DRIFT + 0.01 * work:
        doubts.append(
            EnergyDrift(
                f"The energy drifts by {rate.value:.2g} kT per atom and ns. Shorten the timestep, "
                "or "
                + (_WEAK_BATH if heats and replicas.conditions.crystal else "lengthen the cutoff.")
            )
        )
    if motion.thermostat == "none" and driven:
        doubts.append(
            NoThermostat(
                "Without a thermostat the field heats the system, so it is in no steady state."
            )
        )
    elif motion.thermostat not in CONFIGURATIONAL:
        temperature = pooled_mean(replicas.rows("temperature"))
        miss = abs(temperature.value - motion.temperature) - 2 * temperature.error
        if miss > _OFF_TARGET * motion.temperature:
            doubts.append(
                WrongTemperature(
                    f"The temperature is {temperature.value:.4g} K, not {motion.temperature:.4g} "
                    "K. Equilibrate for longer, with a thermostat, in an earlier stage."
                )
            )
    return doubts


def traces(replicas: Replicas) -> list[Plot]:
    """Return the plots of the state's variables against time."""
    atoms, plots = replicas.atoms, []
    size = (
        [] if replicas.motion.pressure is None else [("Volume", "Å³", replicas.rows("volume"), 1.0)]
    )
    for title, unit, all_rows, factor in (
        ("Temperature", "K", replicas.rows("temperature"), 1.0),
        ("Pressure", "MPa", _pressure(replicas), units.PRESSURE / 1e6),
        *size,
        ("Potential energy", "eV/atom", replicas.rows("potential_energy"), 1 / atoms),
        (
            "Change of the conserved energy",
            "meV/atom",
            replicas.rows("conserved_energy"),
            1e3 / atoms,
        ),
    ):
        lines = []
        for rows in filter(len, all_rows[:_MOST_TRACES]):
            sample, mean = trace(rows, 250)
            mean = mean - mean[0] * title.startswith("Change")
            lines.append(Line(sample * replicas.conditions.sample_interval, mean * factor))
        plots.append(Plot(title, "time (ps)", unit, lines))
    return plots
