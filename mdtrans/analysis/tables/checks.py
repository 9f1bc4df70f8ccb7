"""Warnings that the options contradict what a table or its log states."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mdtrans.analysis.tables.options import TableOptions
from mdtrans.analysis.tables.units import SIZES, SYSTEMS
from mdtrans.errors import InputError
from mdtrans.estimators.means import trace
from mdtrans.observables.common.results import StageAnalysis
from mdtrans.readers.tables.columns import CELL, Flux, columns_of
from mdtrans.readers.tables.names import name_and_unit
from mdtrans.readers.tables.table import Columns, Table
from mdtrans.units import FloatArray
from mdtrans.warnings import ContradictsFile, MdtransWarning, NormalisedFlux

_PICOSECONDS = {"fs": 1e-3, "ps": 1.0, "ns": 1e3, "s": 1e12}
_DEFAULT_TIMESTEPS = {"metal": 0.001, "real": 1.0, "si": 1e-8, "lj": 0.005}
# For each coefficient, the attribute of a `UnitSystem` that is the unit of its flux.
FLUX_OF = {
    "thermal_conductivity": "energy_flux",
    "electrical_conductivity": "charge_flux",
    "shear_viscosity": "pressure",
}


def stated_units(table: Table) -> str | None:
    """Return the unit style that a log's commands, a comment or the header gives."""
    unit = name_and_unit(table.layout.names[table.layout.flux_columns[0]])[1].lower()
    return table.block.conditions.units or ("real" if "kcal" in unit and "fs" in unit else None)


def other_units(table: Table, options: TableOptions) -> str | None:
    """Return the file's own unit style, if a column that is used has another unit in it."""
    stated = stated_units(table)
    if stated not in SYSTEMS:
        return stated
    used = {
        "energy_flux": options.energy_flux,
        "charge_flux": options.charge_flux,
        "pressure": options.pressure_tensor,
        "volume": "volume" in table.layout.scalars,
        "temperature": True,
    }
    ours, theirs = options.system, SYSTEMS[stated]
    differs = any(getattr(ours, unit) != getattr(theirs, unit) for unit in used if used[unit])
    return stated if differs else None


def refuse_other_units(table: Table, options: TableOptions) -> None:
    """Refuse to take the default units for a file that says it has others."""
    if options.units is None and (stated := other_units(table, options)):
        convert = "Convert the columns to metal, real or si units, and give --units."
        fix = f"Add --units {stated}." if stated in SYSTEMS else convert
        problem = f"the file says that it is in {stated} units, not metal"
        raise InputError(f"{table.path}: {problem}. {fix}")


def _summed_columns(table: Table, options: TableOptions) -> Iterator[tuple[str, int]]:
    """Yield (coefficient, column) for each column that must be a sum over the cell."""
    names = {"energy flux": "thermal_conductivity", "charge flux": "electrical_conductivity"}
    for role, vector in zip(options.vectors, table.layout.vectors, strict=True):
        if role in names:
            yield from ((names[role], column) for column in columns_of(vector))


def _normalises(table: Table, options: TableOptions) -> bool:
    """Return whether the table is thermo output under `norm yes`, the default in lj units."""
    norm = table.block.conditions.norm
    by_default = (stated_units(table) or options.style) == "lj"
    return table.log.recognised and (by_default if norm is None else norm)


def divided_by_atoms(table: Table, options: TableOptions) -> set[int]:
    """Return the flux columns that the log has certainly divided by a known number of atoms."""
    system = table.block.system
    if not (_normalises(table, options) and system.atoms):
        return set()
    columns = (column for _, column in _summed_columns(table, options))
    return {column for column in columns if system.extensive(table.layout.names[column])}


@dataclass(frozen=True)
class Checks:
    """Compares a finished analysis with its table. The state is in Å³, K and ps."""

    table: Table
    options: TableOptions
    volume: float
    temperature: float
    interval: float
    analysis: StageAnalysis

    def warn(self, names: Iterable[str], warnings: Iterable[MdtransWarning]) -> None:
        """Attach each warning to the results with these names."""
        for warning in warnings:
            self.analysis.warn(names, warning)

    @property
    def _first(self) -> str:
        """The coefficient for which a warning shows what a mistake does."""
        return next(name for name in FLUX_OF if name in self.analysis.results)

    def would_be(self, factor: float, name: str = "") -> str:
        """Return a clause with what a result would be, if it were larger by a factor."""
        name = name or self._first
        result = self.analysis.results[name]
        if result.value is None:
            return f"{name} would be {factor:.3g} times as large"
        return f"{name} would be {result.value * factor:.3g} {result.unit}"

    def in_units(self, style: str, name: str = "") -> float:
        """Return the factor by which a coefficient grows if its flux is in another unit style."""
        flux = FLUX_OF[name or self._first]
        return float(getattr(SYSTEMS[style], flux) / getattr(self.options.system, flux)) ** 2

    def contradictions(self) -> Iterator[ContradictsFile]:
        """Compare the options with what the file says about all its columns."""
        style = self.options.style
        if stated := other_units(self.table, self.options):
            text = f"The file says that it is in {stated} units, but it is read in {style} units."
            if stated in SYSTEMS and "lj" not in (stated, style):
                text += f" With --units {stated}, {self.would_be(self.in_units(stated))}."
            yield ContradictsFile(text)
        yield from map(ContradictsFile, [*self._interval(), *self._state()])

    def normalisation(self, coefficient: str) -> Iterator[MdtransWarning]:
        """Warn if the log divides a coefficient's flux by the volume or by the number of atoms."""
        table, system = self.table, self.table.block.system
        corrected = divided_by_atoms(table, self.options)
        names = [
            table.layout.names[column]
            for result, column in _summed_columns(table, self.options)
            if result == coefficient and column not in corrected
        ]
        for name in list(filter(system.per_volume, names))[:1]:
            factor = (self.volume / self.options.system.volume) ** 2
            yield ContradictsFile(
                f"The log defines {name} as divided by the volume, but fluxes must be sums over "
                f"the cell. Times the volume, {self.would_be(factor, coefficient)}."
            )
        uncertain = [name for name in names if system.extensive(name) is not False]
        if uncertain and _normalises(table, self.options):
            atoms = system.atoms
            yield NormalisedFlux(
                f'Under "thermo_modify norm yes", which is the default in lj units, LAMMPS divides '
                f"sums by the number of atoms. The log does not show enough to undo that for "
                f"{uncertain[0]}, but fluxes must be sums over the cell."
                + (
                    f" Times {atoms} atoms, {self.would_be(atoms**2, coefficient)}."
                    if atoms
                    else ""
                )
            )

    def unit_in_name(self, coefficient: str, flux: Flux) -> Iterator[ContradictsFile]:
        """Compare the unit in the name of a flux's column with that of the options."""
        name = self.table.layout.names[flux[0][0]]
        words = re.findall(r"[^\W_]+", name_and_unit(name)[1].lower())
        if not SIZES.keys() & words:
            return
        text = f"The column {name} is read in {self.options.style} units."
        taken = getattr(self.options.system, FLUX_OF[coefficient])
        ratio = math.prod(SIZES.get(word, math.nan) for word in words) / taken
        if math.isnan(ratio) or self.options.reduced:
            advice = "The unit in its name is not used, so check that it fits."
            yield ContradictsFile(f"{text} {advice}")
        elif abs(ratio - 1) > 1e-6:
            value = self.would_be(ratio**2, coefficient)
            yield ContradictsFile(f"{text} In the unit of its name, {value}.")

    def _interval(self) -> Iterator[str]:
        table, options, stated = self.table, self.options, stated_units(self.table)
        certain = stated in SYSTEMS
        unit = SYSTEMS.get(stated or "", options.system).time
        longest = max(table.series.parts, key=len)
        conditions, increment = longest.block.conditions, longest.increment("time")
        timestep, system = conditions.timestep, longest.block.system
        if timestep is None and (system.created or system.from_file) and not system.restarted:
            timestep = _DEFAULT_TIMESTEPS.get(stated or "")
        if increment:
            name = table.layout.names[table.layout.extras["time"]]
            written = (name_and_unit(name)[1] or name.rpartition("_")[2]).lower()
            if written in _PICOSECONDS:
                unit, certain = _PICOSECONDS[written], True
            source = f"The column {name} goes up by {increment:.6g} a row"
        elif conditions.interval:
            increment, unit, certain = conditions.interval, 1.0, True
            source = "The header gives the time between rows"
        elif timestep and certain and longest.clock == "step" and (steps := table.series.interval):
            increment = timestep * steps
            source = f"The log has a row every {steps:g} steps of {timestep:g}"
        else:
            return
        factor = increment * unit / self.interval
        if abs(factor - 1) < 0.005:
            return
        given = f"--sample-every is {options.with_unit('sample-every', self.interval)}"
        for style in ("metal", "real", "si") * (not certain and not options.reduced):
            if abs(increment * SYSTEMS[style].time / self.interval - 1) < 0.005:
                yield (
                    f"{source} and {given}, so the time is in {SYSTEMS[style].time_name}, as in "
                    f"{style} units. If the fluxes are too, give --units {style}: "
                    f"{self.would_be(self.in_units(style))}."
                )
                return
        yield (
            f"{source}, which is {options.with_unit('sample-every', increment * unit)}, but "
            f"{given}. At the file's interval, {self.would_be(factor)}."
        )

    def _quarters(self, role: str) -> tuple[str, FloatArray] | None:
        """Return where the table gives the temperature or the volume, and its mean by quarters."""
        table, layout = self.table, self.table.layout
        system = SYSTEMS.get(stated_units(table) or "", self.options.system)
        unit = self.options.unit_of(role) if role in layout.scalars else getattr(system, role)
        if (column := (layout.extras | layout.scalars).get(role)) is not None:
            return f"The column {layout.names[column]}", trace(table.column(column, unit), 4)[1]
        if role != "volume" or not layout.extras.keys() >= {"ax", "by", "cz"}:
            return None
        cell = {n: layout.extras[name] for n, name in enumerate(CELL) if name in layout.extras}
        edges = Columns(table.series, list(cell.values()), np.eye(9)[list(cell)])
        volumes = np.linalg.det(trace(edges, 4)[1].reshape(-1, 3, 3))
        return "The cell in the table", np.abs(volumes) * unit

    def _state(self) -> Iterator[str]:
        """Compare the temperature and the volume with their columns, and check for a drift."""
        show = self.options.with_unit
        thermal, viscous = self._first == "thermal_conductivity", self._first == "shear_viscosity"
        for role, power in ("temperature", 2 if thermal else 1), ("volume", -1 if viscous else 1):
            if (found := self._quarters(role)) is None:
                continue
            source, quarters = found
            mean, given = quarters.mean(), getattr(self, role)
            if mean > 0 and abs(given / mean - 1) > 0.03:
                yield (
                    f"{source} has a mean of {show(role, mean)}, but --{role} is "
                    f"{show(role, given)}. At that mean, {self.would_be((given / mean) ** power)}."
                )
            if len(self.table.series) > 400 and np.ptp(quarters) > 0.1 * mean > 0:
                yield (
                    f"{source} is not steady: its means over quarters of the table go "
                    f"from {show(role, quarters.min(), 4)} to {show(role, quarters.max(), 4)}. "
                    "Green-Kubo needs equilibrium, so remove any equilibration."
                )
