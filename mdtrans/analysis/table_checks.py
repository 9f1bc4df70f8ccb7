"""Signs that the options do not describe a table: what the file says, and the size of results."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mdtrans.analysis.findings import Result
from mdtrans.analysis.table_options import SYSTEMS, TableOptions, UnitSystem
from mdtrans.errors import InputError
from mdtrans.estimators.estimate import Rows
from mdtrans.estimators.means import trace
from mdtrans.estimators.onsager import SI, independent, project_out
from mdtrans.readers.tables.columns import name_and_unit
from mdtrans.readers.tables.table import Table
from mdtrans.units import BOLTZMANN, FloatArray

_PICOSECONDS = {"fs": 1e-3, "ps": 1.0, "ns": 1e3, "s": 1e12}
_CONDUCTIVITY = 5e-3, 2e4  # W/(m K): from dilute xenon to cold diamond
# The integrand of λ at t = 0 is about the heat capacity per volume times a squared sound speed.
_CONDENSED = 0.03  # W/(m K ps): several times below solid argon
_GOOD_CONDUCTOR, _PHONON_LIFE = 50.0, 1.0  # W/(m K), and the ps that it takes to conduct so well
# That of σ is Σ q²/m per volume, from one heavy ion in a large cell to dense protons.
_PLASMA = 1.0, 1e8  # S/(m ps)


def stated_units(table: Table) -> str | None:
    """Return the unit style that a log's commands, a comment or the header gives."""
    unit = name_and_unit(table.layout.names[table.layout.vectors[0][0]])[1].lower()
    in_header = "real" if "kcal" in unit and "fs" in unit else None
    return table.series.parts[0].block.conditions.units or in_header


def refuse_other_units(path: Path, table: Table, options: TableOptions) -> None:
    """Refuse to take the default units for a file that says it has others."""
    stated = stated_units(table)
    if options.units is None and stated not in (None, options.style):
        fix = (
            f"Add --units {stated}."
            if stated in SYSTEMS
            else "Convert the columns to metal, real or si units, and give --units."
        )
        raise InputError(f"{path}: the file says that it is in {stated} units, not metal. {fix}")


@dataclass(frozen=True)
class Checks:
    """Compares a finished analysis with its table. Each method yields warnings."""

    table: Table
    options: TableOptions
    volume: float
    temperature: float
    interval: float
    results: dict[str, Result]

    def _then(self, factor: float, name: str = "thermal_conductivity") -> str:
        """Return a clause with what a result would be, if it were larger by a factor."""
        result = self.results[name]
        if result.value is None:
            return f"{name} would be {factor:.3g} times as large"
        return f"{name} would be {result.value * factor:.3g} {result.unit}"

    def contradictions(self) -> Iterator[str]:
        """Compare the options with what the file says about itself."""
        table, style = self.table, self.options.style
        stated = stated_units(table)
        if stated and stated != style:
            text = f"The file says that it is in {stated} units, but it is read in {style} units."
            if stated in SYSTEMS:
                factor = (SYSTEMS[stated].energy_flux / SYSTEMS[style].energy_flux) ** 2
                text += f" With --units {stated}, {self._then(factor)}."
            yield text
        name = table.layout.names[table.layout.vectors[0][0]]
        if name in table.log.per_volume:
            yield (
                f"The log defines {name} as divided by the volume, but fluxes must be sums over "
                f"the cell. Times the volume, {self._then(self._volume_in(SYSTEMS[style]) ** 2)}."
            )
        if table.series.parts[0].block.conditions.per_atom and name.startswith(("c_", "f_")):
            atoms = table.log.atoms
            yield (
                f'Under the log\'s "thermo_modify norm yes", {name} is divided by the number of '
                "atoms, but fluxes must be sums over the cell."
                + (f" Times {atoms} atoms, {self._then(atoms**2)}." if atoms else "")
            )
        yield from self._interval(stated if stated in SYSTEMS else None)
        yield from self._state()

    def _interval(self, stated: str | None) -> Iterator[str]:
        table, system = self.table, SYSTEMS[stated or self.options.style]
        longest = max(table.series.parts, key=len)
        timestep, pace = longest.block.conditions.timestep, longest.pace("time")
        unit, certain = system.time_name, bool(stated)
        if pace:
            name = table.layout.names[table.layout.extras["time"]]
            written = (name_and_unit(name)[1] or name.rpartition("_")[2]).lower()
            unit, certain = (written, True) if written in _PICOSECONDS else (unit, certain)
            source = f"The column {name} goes up by {pace:.6g} a row"
        elif timestep and stated and longest.clock == "step" and table.series.interval:
            pace = timestep * table.series.interval
            source = f"The log has a row every {table.series.interval:g} steps of {timestep:g}"
        else:
            return
        factor = pace * _PICOSECONDS[unit] / self.interval
        if abs(factor - 1) < 0.005:
            return
        given = f"--sample-every is {1000 * self.interval:.6g} fs"
        for style, other in SYSTEMS.items():
            if not certain and abs(pace * other.time / self.interval - 1) < 0.005:
                change = (other.energy_flux / system.energy_flux) ** 2
                yield (
                    f"{source} and {given}, so the time is in {other.time_name}, as in {style} "
                    f"units. If the fluxes are too, give --units {style}: {self._then(change)}."
                )
                return
        yield (
            f"{source}, which is {1000 * factor * self.interval:.6g} fs, but {given}. At the "
            f"file's interval, {self._then(factor)}."
        )

    def _state(self) -> Iterator[str]:
        """Compare the temperature and the volume with their columns, and see that those hold."""
        layout = self.table.layout
        for role, given, unit, power in (
            ("temperature", self.temperature, "K", 2),
            ("volume", self.volume, "Å³", 1),
        ):
            column = (layout.extras | layout.scalars).get(role)
            if column is None:
                continue
            name = layout.names[column]
            quarters = trace(self.table.rows(column, self.options.unit_of(role)), 4)[1]
            mean = quarters.mean()
            if mean > 0 and abs(given / mean - 1) > 0.03:
                yield (
                    f"The column {name} has a mean of {mean:.6g} {unit}, but --{role} is "
                    f"{given:.6g} {unit}. At that mean, {self._then((given / mean) ** power)}."
                )
            if len(self.table.series) > 400 and np.ptp(quarters) > 0.1 * mean > 0:
                yield (
                    f"The column {name} is not steady: its means over quarters of the table go "
                    f"from {quarters.min():.4g} to {quarters.max():.4g} {unit}. Green-Kubo needs "
                    "equilibrium, so remove any equilibration."
                )

    def _volume_in(self, system: UnitSystem) -> float:
        return self.volume / system.volume

    def _mistakes(self, flux: str, name: str, fits: Callable[[float], bool]) -> str:
        """Return the likely mistakes that would make a result fit, and the value under each."""
        style = self.options.style
        single: list[str] = []
        double: list[str] = []
        for other, system in SYSTEMS.items():
            factor = (getattr(system, flux) / getattr(SYSTEMS[style], flux)) ** 2
            times_volume = factor * self._volume_in(system) ** 2
            if other != style and fits(factor):
                single.append(f"With --units {other}, {self._then(factor, name)}.")
            if fits(times_volume):
                also = f" and is in {other} units" * (other != style)
                (double if also else single).append(
                    f"If the flux was divided by the volume{also}, "
                    f"{self._then(times_volume, name)}."
                )
        return " ".join(single + double)

    def thermal_size(self, covariance: FloatArray) -> Iterator[str]:
        """Judge λ, and its integrand at t = 0, against what matter has."""
        result = self.results["thermal_conductivity"]
        if result.value is None:
            return
        used = [0, *independent(covariance, range(1, len(covariance)))]
        start = self._integrand(project_out(covariance[np.ix_(used, used)])) / self.temperature
        size = max(abs(result.value), result.error or 0.0)

        def oddity(factor: float) -> str:
            if not _CONDUCTIVITY[0] < size * factor < _CONDUCTIVITY[1]:
                return f"is {'too large' if size * factor > 1 else 'too small'} for ordinary matter"
            if size * factor > _GOOD_CONDUCTOR and size < _PHONON_LIFE * start:
                return "is very large for a flux that loses its memory so soon"
            if start * factor < _CONDENSED:
                return "comes from a flux as weak as that of a gas"
            return ""

        if odd := oddity(1.0):
            mistakes = self._mistakes(
                "energy_flux", "thermal_conductivity", lambda f: not oddity(f)
            )
            if mistakes or "ordinary" in odd:
                yield (
                    f"A thermal conductivity of {result.value:.3g} W/(m K) {odd}. Check that the "
                    f"energy flux is a sum over the cell in {self.options.style} units. {mistakes}"
                ).strip()

    def electrical_size(self, covariance: FloatArray) -> Iterator[str]:
        """Judge the integrand of σ at t = 0, which even an insulator has."""
        start = self._integrand(covariance[1, 1])

        def fits(factor: float) -> bool:
            return _PLASMA[0] < start * factor < _PLASMA[1]

        if not fits(1.0):
            yield (
                f"The charge flux is too {'strong' if start > _PLASMA[0] else 'weak'} for ions. "
                f"Check that it is Σ q v over the cell in {self.options.style} units. "
                + self._mistakes("charge_flux", "electrical_conductivity", fits)
            ).strip()

    def _integrand(self, variance: FloatArray) -> float:
        """Return ⟨J²⟩/VkT, in the SI unit of a conductivity per ps."""
        return float(variance) / (self.volume * BOLTZMANN * self.temperature) * SI["L_EE"][1]


def covariance_of(rows: Rows) -> FloatArray:
    """Return the covariance of fluxes (rows, fluxes, 3), from enough rows to tell its size."""
    starts = range(0, len(rows), max(1000, len(rows) // 100))
    sample = np.concatenate([rows[start : start + 1000] for start in starts])
    sample -= sample.mean(axis=0)
    return np.asarray(np.einsum("nic,njc->ij", sample, sample) / (3 * len(sample)))
