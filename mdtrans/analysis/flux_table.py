"""Green-Kubo results from another program's table of fluxes."""

from pathlib import Path

import numpy as np

from mdtrans.analysis.findings import Findings, Result
from mdtrans.analysis.integrals import add_conductivities, add_spectrum
from mdtrans.analysis.run import RunAnalysis
from mdtrans.analysis.table_checks import Checks, covariance_of, refuse_other_units
from mdtrans.analysis.table_options import SYSTEMS, TableOptions, in_range
from mdtrans.errors import InputError
from mdtrans.estimators.means import block_sums, pooled_mean
from mdtrans.estimators.onsager import SI, onsager_matrix, project_out
from mdtrans.readers.tables.columns import shown
from mdtrans.readers.tables.table import Table, read_table

_THERMAL = ("thermal_conductivity", "L_EE")


class TableAnalysis(RunAnalysis):
    """The findings of a table, as those of a run with one stage."""

    @property
    def title(self) -> str:
        """The file, and how much of it was used."""
        return str(self.settings["title"])

    @property
    def inputs(self) -> str:
        """What was read, and the values that the options came to."""
        return "\n".join(f"{name}: {value}" for name, value in self.settings["inputs"].items())


def _names(table: Table, columns: tuple[int, ...]) -> str:
    return ", ".join(table.layout.names[column] for column in columns)


def _usable_fluxes(path: Path, table: Table, findings: Findings) -> list[int]:
    """Return the fluxes that vary. A constant one carries nothing, and cannot be projected out."""
    vectors, usable = table.layout.vectors, []
    for flux, vector in enumerate(vectors):
        if len(set(vector)) < 3 or (flux and set(vector) & set(vectors[0])):
            raise InputError(
                f"{path}: {_names(table, vector)}: a column is given twice. Each flux needs its "
                "own x, y and z, and the energy flux cannot also be a current."
            )
        constant = tuple(n for n in vector if n in table.constant and len(table.series) > 1)
        names = _names(table, constant)
        if len(constant) == 3 and flux == 0:
            raise InputError(f"{path}: the energy flux {names} is constant. Check the columns.")
        if len(constant) == 3:
            findings.warnings.append(f"The flux {names} is constant, and is left out.")
            continue
        if constant:
            findings.warnings.append(
                f"{names}: constant, but averaged with the other directions. A conductivity along "
                f"those alone is {3 / (3 - len(constant)):g} times the one of this flux here."
            )
        usable.append(flux)
    return usable


def _column_mean(table: Table, options: TableOptions, role: str) -> float:
    column = table.layout.scalars[role]
    sums, counts = block_sums([table.rows(column, options.unit_of(role))], 1)
    origin = f"the mean of {table.layout.names[column]} in {options.style} units"
    return in_range(role, float(sums[0] / counts[0]), origin)


def _add_temperature(table: Table, temperature: float, findings: Findings) -> None:
    column = table.layout.scalars.get("temperature")
    if column is None:
        findings.results["temperature"] = Result(temperature, 0.0, "K", "as given")
        return
    with findings.attempt({"temperature": "K"}):
        method = f"mean of {table.layout.names[column]}"
        findings.add("temperature", pooled_mean([table.rows(column)]), "K", method)


def _estimate(path: Path, checks: Checks, findings: Findings) -> None:
    """Add the coefficients, and attach to them every reason for doubt."""
    table, options = checks.table, checks.options
    system, usable = SYSTEMS[options.style], _usable_fluxes(path, table, findings)
    asked = options.charge_flux is not None
    charged = asked and 1 in usable
    factors = np.ones((len(usable), 1))
    factors[: 1 + charged, 0] = [system.energy_flux, system.charge_flux][: 1 + charged]
    rows = table.rows([table.layout.vectors[flux] for flux in usable], factors)
    wanted = {name: SI[name][0] for name in (SI if asked else _THERMAL)}
    findings.refuse(wanted, "The charge flux is constant.")
    doubts, findings.warnings = findings.warnings, []
    with findings.attempt(wanted):
        onsager = onsager_matrix(
            [rows], checks.interval, checks.volume, checks.temperature, charged
        )
        add_conductivities(onsager, findings)
        covariance, used = covariance_of(rows), [0, *onsager.currents]
        if project_out(covariance[np.ix_(used, used)]) < 1e-10 * covariance[0, 0]:
            why = "The energy flux is a combination of the other fluxes. Check the columns."
            findings.refuse({_THERMAL[0]: wanted[_THERMAL[0]]}, why)
        for warning in checks.thermal_size(covariance):
            findings.doubt(set(findings.results) - {"electrical_conductivity"}, warning)
        if charged:
            add_spectrum(onsager, findings)
            for warning in checks.electrical_size(covariance):
                findings.doubt(set(findings.results) - set(_THERMAL), warning)
    for warning in [*doubts, *checks.contradictions()]:
        findings.doubt(findings.results, warning)


def analyse_table(path: Path, options: TableOptions) -> TableAnalysis:
    """Estimate the transport coefficients from the fluxes in a file."""
    request = options.request()
    # A mistake in an option should not have to wait for a large file.
    interval = options.quantity("sample-every")
    state = {r: options.quantity(r) for r in ("volume", "temperature") if r not in request.scalars}
    table = read_table(path, request)
    refuse_other_units(path, table, options)
    state |= {role: _column_mean(table, options, role) for role in request.scalars}
    volume, temperature = state["volume"], state["temperature"]

    findings = Findings("table", measured=True)
    with np.errstate(all="ignore"):  # a result that is not finite becomes null, with a warning
        checks = Checks(table, options, volume, temperature, interval, findings.results)
        _estimate(path, checks, findings)
    _add_temperature(table, temperature, findings)

    rows, vectors = len(table.series), [_names(table, vector) for vector in table.layout.vectors]
    inputs = {"file": shown(str(path), 1000), "rows": table.series.span(), "units": options.style}
    inputs |= {"volume": f"{volume:.10g} Å³", "temperature": f"{temperature:.10g} K"}
    inputs |= {"sample every": f"{interval:.10g} ps", "energy flux": vectors.pop(0)}
    if options.charge_flux is not None:
        inputs["charge flux"] = vectors.pop(0)
    inputs |= {f"other flux {n}": names for n, names in enumerate(vectors, start=1)}
    title = f"{shown(path.name)}, {rows:,} rows, {rows * interval:.6g} ps, {options.style} units"
    own = [warning for result in findings.results.values() for warning in result.warnings]
    return TableAnalysis(
        settings={"title": title, "replicas": 1, "inputs": inputs},
        stages=[findings],
        warnings=list(dict.fromkeys(table.warnings + findings.warnings + own)),
        performance={"steps_per_second": None, "steps": 0, "core_seconds": 0.0},
        complete=True,
        failed=False,
    )
