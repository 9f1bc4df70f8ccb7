"""Warnings about results of an implausible size, which suggest that the units are wrong."""

from collections.abc import Callable, Iterator

import numpy as np

from mdtrans import units
from mdtrans.analysis.tables.checks import Checks, stated_units
from mdtrans.analysis.tables.units import SYSTEMS
from mdtrans.estimators.estimate import Rows
from mdtrans.estimators.onsager import SI, independent, project_out
from mdtrans.units import BOLTZMANN, FloatArray
from mdtrans.warnings import DoubtfulUnits

_CONDUCTIVITY = 5e-3, 2e4  # W/(m K): from dilute xenon to cold diamond
# The integrand of λ at t = 0 is about the heat capacity per volume times a squared sound speed.
_CONDENSED = 0.03  # W/(m K ps): several times below solid argon
_GOOD_CONDUCTOR, _PHONON_LIFE = 50.0, 1.0  # W/(m K), and the ps that it takes to conduct so well
# The integrand of σ is Σ q²/m per volume, from one heavy ion in a large cell to dense protons.
_PLASMA = 1.0, 1e8  # S/(m ps)
# The integrand of η is the high-frequency shear modulus, from a gas at 0.3 bar to beyond diamond.
_MODULUS = 3e4, 1e13  # Pa
# In reduced units, the integrands of λ and η are at least about the ideal gas pressure.
_REDUCED_INTEGRAND = 0.01, 1e5
_REDUCED_TEMPERATURE = 10.0  # K: a lower one is more likely to be in ε/kB
_LAMMPS = ("metal", "real", "si")


def covariance_of(rows: Rows) -> FloatArray:
    """Return the covariance of (rows, fluxes, components), estimated from a sample of the rows."""
    starts = range(0, len(rows), max(1000, len(rows) // 100))
    sample = np.concatenate([rows[start : start + 1000] for start in starts])
    sample -= sample.mean(axis=0)
    return np.asarray(np.einsum("nic,njc->ij", sample, sample) / (len(sample) * sample.shape[2]))


def _mistakes(checks: Checks, name: str, fits: Callable[[float], bool]) -> str:
    """Return the likely mistakes that would make a result fit, and the value under each."""
    style = checks.options.style
    how, power = ("multiplied", -2) if name == "shear_viscosity" else ("divided", 2)
    others = _LAMMPS if checks.table.log.recognised else [s for s in SYSTEMS if s != "lj"]
    if (stated := stated_units(checks.table) or "") in others:
        others = list(dict.fromkeys([style, stated]))
    single, double = list[str](), list[str]()  # explanations by one mistake, and by two
    for other in [style] if checks.options.reduced else others:
        factor = checks.in_units(other, name)
        with_volume = factor * (checks.volume / SYSTEMS[other].volume) ** power
        if other != style and fits(factor):
            single.append(f"With --units {other}, {checks.would_be(factor, name)}.")
        if other in (style, *_LAMMPS) and fits(with_volume):
            also = f" and is in {other} units" * (other != style)
            (double if also else single).append(
                f"If the flux was {how} by the volume{also}, {checks.would_be(with_volume, name)}."
            )
    if checks.temperature < _REDUCED_TEMPERATURE and not (stated or checks.options.reduced):
        single.insert(0, "If the table is in reduced units, give --units lj.")
    return " ".join(single + double)


def _outside(
    checks: Checks, name: str, start: float, limits: tuple[float, float], text: str
) -> Iterator[DoubtfulUnits]:
    """Warn if an integrand at t = 0 is outside its limits. `text` has a {} for strong or weak."""

    def fits(factor: float) -> bool:
        return limits[0] < start * factor < limits[1]

    if not fits(1.0):
        text = text.format("strong" if start > limits[0] else "weak")
        mistakes = _mistakes(checks, name, fits)
        yield DoubtfulUnits(f"{text} in {checks.options.style} units. {mistakes}".strip())


def _integrand(checks: Checks, variance: FloatArray) -> float:
    """Return ⟨J²⟩/VkT, in the SI unit of a conductivity per ps."""
    return float(variance) / (checks.volume * BOLTZMANN * checks.temperature) * SI["L_EE"][1]


def thermal_size(checks: Checks, covariance: FloatArray) -> Iterator[DoubtfulUnits]:
    """Warn if λ, or its integrand at t = 0, is outside the range of real materials."""
    name = "thermal_conductivity"
    result = checks.analysis.results[name]
    if result.value is None:
        return
    used = [0, *independent(covariance, range(1, len(covariance)))]
    start = _integrand(checks, project_out(covariance[np.ix_(used, used)])) / checks.temperature
    if checks.options.reduced:
        text = (
            "The energy flux is too {} for a dense fluid. Check that it is a sum over the cell, "
            "not divided by the volume or the number of atoms,"
        )
        start /= SI[name][1] * BOLTZMANN
        yield from _outside(checks, name, start, _REDUCED_INTEGRAND, text)
        return
    size = max(abs(result.value), result.error or 0.0)

    def anomaly(factor: float) -> str:
        if not _CONDUCTIVITY[0] < size * factor < _CONDUCTIVITY[1]:
            return f"is {'too large' if size * factor > 1 else 'too small'} for ordinary matter"
        if size * factor > _GOOD_CONDUCTOR and size < _PHONON_LIFE * start:
            return "is very large for a flux that loses its memory so soon"
        if start * factor < _CONDENSED:
            return "comes from a flux as weak as that of a gas"
        return ""

    if found := anomaly(1.0):
        mistakes = _mistakes(checks, name, lambda factor: not anomaly(factor))
        if mistakes or not _CONDUCTIVITY[0] < size < _CONDUCTIVITY[1]:
            text = (
                f"A thermal conductivity of {result.value:.3g} W/(m K) {found}. Check that the "
                f"energy flux is a sum over the cell in {checks.options.style} units. {mistakes}"
            )
            yield DoubtfulUnits(text.strip())


def electrical_size(checks: Checks, variance: FloatArray) -> Iterator[DoubtfulUnits]:
    """Warn if the integrand of σ at t = 0, which even an insulator has, is implausible."""
    if not checks.options.reduced:  # in which a charge can have any size
        text = "The charge flux is too {} for ions. Check that it is Σ q v over the cell"
        start = _integrand(checks, variance)
        yield from _outside(checks, "electrical_conductivity", start, _PLASMA, text)


def stress_size(checks: Checks, variance: FloatArray) -> Iterator[DoubtfulUnits]:
    """Warn if the integrand of η at t = 0, V ⟨Pxy²⟩/kT, is implausible."""
    start = float(variance) * checks.volume / (BOLTZMANN * checks.temperature)
    unit, limits = (1, _REDUCED_INTEGRAND) if checks.options.reduced else (units.PRESSURE, _MODULUS)
    text = "The shear stress is too {} for a fluid. Check that the columns are pressures"
    yield from _outside(checks, "shear_viscosity", start * unit, limits, text)
