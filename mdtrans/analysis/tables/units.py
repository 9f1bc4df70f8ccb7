"""The unit systems of other programs' tables, and results in reduced units."""

from dataclasses import replace
from typing import NamedTuple

from mdtrans import units
from mdtrans.estimators.onsager import SI
from mdtrans.observables.common.results import Plot, StageAnalysis
from mdtrans.units import BOLTZMANN


class UnitSystem(NamedTuple):
    """The units of a program's output, each in eV, Å, ps, e and K."""

    energy: float
    velocity: float
    pressure: float
    time: float
    time_name: str
    volume: float = 1.0
    charge: float = 1.0
    temperature: float = 1.0

    @property
    def energy_flux(self) -> float:
        """The unit of Σ e v + Σ r (F·v)."""
        return self.energy * self.velocity

    @property
    def charge_flux(self) -> float:
        """The unit of Σ q v."""
        return self.charge * self.velocity


_JOULE, _PASCAL = 1 / units.ELECTRON_VOLT, 1 / units.PRESSURE
_METRE, _SECOND = 1 / units.ANGSTROM, 1 / units.PICOSECOND
_KJ_PER_MOL = 1000 * _JOULE / 6.02214076e23
SYSTEMS = {
    "metal": UnitSystem(1.0, 1.0, 1e5 * _PASCAL, 1.0, "ps"),
    "real": UnitSystem(4.184 * _KJ_PER_MOL, 1000.0, 101325 * _PASCAL, 1e-3, "fs"),
    "si": UnitSystem(
        _JOULE, _METRE / _SECOND, _PASCAL, _SECOND, "s", _METRE**3, 1 / units.ELEMENTARY_CHARGE
    ),
    "gromacs": UnitSystem(_KJ_PER_MOL, 10.0, 1e5 * _PASCAL, 1.0, "ps", volume=1000.0),
    # GPUMD takes times in fs, but gives fluxes with its internal velocity, √(eV/u).
    "gpumd": UnitSystem(1.0, units.INERTIA**-0.5, 1e9 * _PASCAL, 1e-3, "fs"),
    # Reduced units are analysed as if ε were 1 eV, σ 1 Å, τ 1 ps and q one e. `reduce` undoes that.
    "lj": UnitSystem(1.0, 1.0, 1.0, 1.0, "τ", temperature=1 / BOLTZMANN),
}
# The words in the unit of a flux, such as "kJ/mol nm/ps". A time is always in the denominator.
SIZES = {
    **{"ev": 1.0, "mev": 1e-3, "j": _JOULE, "kj": _KJ_PER_MOL, "kcal": 4.184 * _KJ_PER_MOL},
    **{"mol": 1.0, "mole": 1.0, "e": 1.0, "c": SYSTEMS["si"].charge},
    **dict.fromkeys(["å", "a", "ang", "angstrom"], 1.0),
    **{"nm": 10.0, "m": _METRE, "fs": 1e3, "ps": 1.0, "ns": 1e-3, "s": 1 / _SECOND},
    **{prefix + "pa": 1000**n * _PASCAL for n, prefix in enumerate(["", "k", "m", "g"])},
    **{"bar": 1e5 * _PASCAL, "kbar": 1e8 * _PASCAL, "atm": 101325 * _PASCAL},
}

# For each label of a result or of a plot's axis: its reduced unit, and the factor to that unit.
_VISCOSITY = 1 / (units.PRESSURE * units.PICOSECOND)
_REDUCED = {
    "W/(m K)": ("kB/(σ τ)", 1 / (SI["L_EE"][1] * BOLTZMANN)),
    "S/m": ("q²/(ε σ τ)", 1 / SI["electrical_conductivity"][1]),
    "A/(m K)": ("kB q/(ε σ τ)", 1 / (SI["L_EZ"][1] * BOLTZMANN)),
    "V/K": ("kB/q", 1 / BOLTZMANN),
    "Pa s": ("ε τ/σ³", _VISCOSITY),
    "mPa s": ("ε τ/σ³", _VISCOSITY / 1000),
    "K": ("ε/kB", BOLTZMANN),
}
_AXES = {"t (ps)": "t (τ)", "f (THz)": "f (1/τ)"}
_CURVE_AXES = {
    "time_s": ("time_tau", 1 / units.PICOSECOND),
    "frequency_Hz": ("frequency_per_tau", units.PICOSECOND),
}


def _reduced_plot(plot: Plot) -> Plot:
    label, factor = _REDUCED.get(plot.y_label, (plot.y_label, 1.0))
    lines = [
        replace(line, y=line.y * factor, error=None if line.error is None else line.error * factor)
        for line in plot.lines
    ]
    return replace(plot, x_label=_AXES[plot.x_label], y_label=label, lines=lines)


def _reduced_column(curve: str, column: str) -> tuple[str, float]:
    """Return the name of a curve's column in reduced units, and the factor to them."""
    if column in _CURVE_AXES:
        return _CURVE_AXES[column]
    spectrum = curve == "conductivity_spectrum"
    result = "electrical_conductivity" if spectrum else column.removesuffix("_error")
    return column, _REDUCED[SI[result][0]][1] if result in SI else 1.0


def reduce(analysis: StageAnalysis) -> None:
    """Turn the results, curves and plots of a table in `lj` units from SI into reduced units."""
    for results in analysis.results, *analysis.estimators.values():
        for result in results.values():
            result.unit, factor = _REDUCED[result.unit]
            if result.value is not None:
                scaled = result.estimate.times(factor)
                result.value, result.error, result.interval = *scaled[:2], scaled.interval
    analysis.plots = list(map(_reduced_plot, analysis.plots))
    for name, curve in analysis.curves.items():
        columns = [(_reduced_column(name, column), values) for column, values in curve.items()]
        analysis.curves[name] = {column: values * factor for (column, factor), values in columns}
