"""Green-Kubo results from another program's table of fluxes."""

from pathlib import Path

import numpy as np

from mdtrans.analysis.run import RunAnalysis
from mdtrans.analysis.tables import log_checks, sizes, stress
from mdtrans.analysis.tables.checks import Checks, divided_by_atoms, refuse_other_units
from mdtrans.analysis.tables.options import TableOptions
from mdtrans.analysis.tables.units import reduce
from mdtrans.errors import InputError
from mdtrans.estimators.estimate import Estimate
from mdtrans.estimators.green_kubo import integrate
from mdtrans.estimators.means import block_sums, pooled_mean
from mdtrans.estimators.onsager import SI, independent, onsager_matrix, project_out
from mdtrans.observables import conductivity
from mdtrans.observables.common.results import ELECTRICAL, THERMAL, StageAnalysis
from mdtrans.observables.conductivity import COEFFICIENTS, L_EE
from mdtrans.observables.thermodynamics import TEMPERATURE
from mdtrans.observables.viscosity import VISCOSITY, add_viscosity
from mdtrans.readers.tables.columns import Flux, columns_of
from mdtrans.readers.tables.correlation import NOT_A_FLUX
from mdtrans.readers.tables.names import shown
from mdtrans.readers.tables.table import Columns, Table, read_table
from mdtrans.warnings import ConstantFlux, CorrelationFunction, DependentFluxes, UnusedOption

# The results that each flux enters.
_FROM_ENERGY, _FROM_CHARGE = set(SI) - {ELECTRICAL}, set(SI) - {THERMAL, L_EE}
_RESULTS: dict[str, tuple[str, set[str]]] = {
    "energy flux": (THERMAL, _FROM_ENERGY),
    "charge flux": (ELECTRICAL, _FROM_CHARGE),
    "pressure tensor": (VISCOSITY, {VISCOSITY}),
}


class TableAnalysis(RunAnalysis):
    """The results of a table, in the form of a run with one stage."""

    @property
    def title(self) -> str:
        return str(self.settings["title"])

    @property
    def inputs(self) -> str:
        return "\n".join(f"{name}: {value}" for name, value in self.settings["inputs"].items())


def _fluxes(table: Table, options: TableOptions) -> dict[str, Flux]:
    """Return the columns of each flux, by its role."""
    fluxes = dict(zip(options.vectors, table.layout.vectors, strict=True))
    return fluxes | ({"pressure tensor": table.layout.tensor} if table.layout.tensor else {})


def _refuse_wrong_columns(table: Table, fluxes: dict[str, Flux]) -> None:
    """Refuse a column that is given twice, and the step or the time as a component."""
    for role, flux in fluxes.items():
        columns = columns_of(flux)
        others = [fluxes.get(r, ()) for r in ("energy flux", "pressure tensor") if r != role]
        if len(set(columns)) < len(columns) or set(columns) & set(columns_of(*others)):
            raise InputError(
                f"{table.path}: {table.layout.names_of(flux)}: a column is given twice. Each "
                "component needs its own, and neither the energy flux nor the pressure can also "
                "be a current."
            )
    for column in table.layout.flux_columns:
        rises = np.diff(max(table.series.parts, key=len).column(column)[:1000])
        if len(rises) > 30 and np.ptp(rises) < 0.01 * rises.min():
            raise InputError(
                f"{table.path}: {table.layout.names[column]} rises evenly, like a step or a time, "
                "so it is not part of a flux. Check the columns, whose numbers start at 1."
            )


def _constant_components(table: Table, flux: Flux) -> list[int]:
    """Return the columns of the components that are constant in every term."""
    components = zip(*flux, strict=True)
    return [column for terms in components if table.constant >= set(terms) for column in terms]


def _usable_vectors(
    table: Table, options: TableOptions
) -> tuple[dict[str, Flux], list[ConstantFlux]]:
    """Return the vectors that vary. A constant one carries nothing, and cannot be projected out."""
    usable, warnings = dict[str, Flux](), []
    for role, vector in zip(options.vectors, table.layout.vectors, strict=True):
        constant = _constant_components(table, vector)
        names, varying = table.layout.names_of([constant]), 3 - len(constant) // len(vector)
        if not varying and not usable:
            raise InputError(f"{table.path}: the {role} {names} is constant. Check the columns.")
        if not varying:
            warnings.append(ConstantFlux(f"The flux {names} is constant, and is left out."))
            continue
        if constant:
            text = (
                f"{names}: constant, but averaged with the other directions. A conductivity along "
                f"those alone is {3 / varying:g} times the one of this flux here."
            )
            warnings.append(ConstantFlux(text))
        usable[role] = vector
    return usable, warnings


def _vector_rows(table: Table, options: TableOptions, vectors: dict[str, Flux]) -> Columns:
    """Return rows of (vectors, 3), as sums over the cell in eV Å/ps and e Å/ps."""
    unit = {"energy flux": options.system.energy_flux, "charge flux": options.system.charge_flux}
    factors = {n: unit[r] for r in unit if r in vectors for n in columns_of(vectors[r])}
    for column in divided_by_atoms(table, options) & factors.keys():
        factors[column] *= table.block.system.atoms
    return table.rows(list(vectors.values()), factors)


def _add_conductivities(checks: Checks, rows: Columns, charged: bool) -> None:
    """Add what follows from the energy flux with its currents, or from only the charge flux."""
    options, analysis, state = checks.options, checks.analysis, (checks.volume, checks.temperature)
    if options.energy_flux is None:
        with analysis.attempt(ELECTRICAL):
            integral = integrate([rows], checks.interval, reduced=options.reduced)
            conductivity.add_electrical_conductivity(integral, *state, analysis)
        return
    wanted = [THERMAL, L_EE] if options.charge_flux is None else list(COEFFICIENTS.values())
    analysis.refuse(wanted, ConstantFlux("The charge flux is constant."))
    with analysis.attempt(*wanted):
        onsager = onsager_matrix([rows], checks.interval, *state, charged, options.reduced)
        conductivity.add_conductivities(onsager, analysis)
        if charged:
            conductivity.add_spectrum(onsager, analysis)
        covariance, used = sizes.covariance_of(rows), [0, *onsager.currents]
        if project_out(covariance[np.ix_(used, used)]) < 1e-10 * covariance[0, 0]:
            why = "The energy flux is a combination of the other fluxes. Check the columns."
            analysis.refuse([THERMAL], DependentFluxes(why))


def _check_conductivities(checks: Checks, rows: Columns, charged: bool) -> None:
    table, covariance = checks.table, sizes.covariance_of(rows)
    has_energy = checks.options.energy_flux is not None
    if has_energy:
        currents = len(independent(covariance, range(1, len(covariance))))
        checks.warn([THERMAL], log_checks.unprojected_currents(table, currents))
        checks.warn(_FROM_ENERGY, [*log_checks.wrong_flux(table), *checks.normalisation(THERMAL)])
        if not table.correlation:
            checks.warn(_FROM_ENERGY, sizes.thermal_size(checks, covariance))
    if charged:
        checks.warn(_FROM_CHARGE, checks.normalisation(ELECTRICAL))
        if not table.correlation and checks.analysis.results[ELECTRICAL].value is not None:
            variance = np.diagonal(covariance)[int(has_energy)]
            checks.warn(_FROM_CHARGE, sizes.electrical_size(checks, variance))


def _check_viscosity(checks: Checks, rows: Columns, names: list[str]) -> None:
    table, viscosity = checks.table, [VISCOSITY]
    if constant := _constant_components(table, table.layout.tensor):
        text = f"{table.layout.names_of([constant])}: constant, so the viscosity is that of "
        checks.warn(viscosity, [ConstantFlux(f"{text}{', '.join(names)} alone.")])
    result = checks.analysis.results[VISCOSITY]
    if not table.correlation and result.value is not None:
        checks.warn(viscosity, sizes.stress_size(checks, sizes.covariance_of(rows)[0, 0]))
        checks.warn(viscosity, stress.anisotropy(rows, names, result))


def _add_temperature(checks: Checks) -> None:
    table, analysis = checks.table, checks.analysis
    column = table.layout.scalars.get("temperature")
    if column is None:
        analysis.add(TEMPERATURE, Estimate(checks.temperature, 0.0), "as given")
        return
    with analysis.attempt(TEMPERATURE):
        mean = pooled_mean([table.column(column, checks.options.unit_of("temperature"))])
        analysis.add(TEMPERATURE, mean, f"mean of {table.layout.names[column]}")


def _estimate(checks: Checks) -> None:
    """Add the coefficients, and attach their warnings."""
    table, options, analysis = checks.table, checks.options, checks.analysis
    vectors, constant = _usable_vectors(table, options)
    charged = "charge flux" in vectors
    if vectors:
        rows = _vector_rows(table, options, vectors)
        _add_conductivities(checks, rows, charged)
    if table.layout.tensor:
        shear, names = stress.shear_rows(table, options.system.pressure)
        if not names:
            problem = f"the shear stress of {table.layout.names_of(table.layout.tensor)}"
            raise InputError(f"{table.path}: {problem} is constant. Check the columns.")
        with analysis.attempt(VISCOSITY):
            state = checks.interval, checks.volume, checks.temperature
            add_viscosity([shear], *state, analysis, options.reduced)
    coefficients = list(analysis.results)
    _add_temperature(checks)
    if options.reduced:
        reduce(analysis)  # before the checks, whose warnings quote the results

    if table.correlation:
        text = (
            "The columns look like a correlation function or its integral: they start at their "
            f"extreme and then level off. If so, the results mean nothing. {NOT_A_FLUX}"
        )
        checks.warn(coefficients, [CorrelationFunction(text)])
    if vectors:
        _check_conductivities(checks, rows, charged)
        checks.warn(SI, constant)
    if table.layout.tensor:
        _check_viscosity(checks, shear, names)
    for role, flux in _fluxes(table, options).items():
        if role in _RESULTS:
            main, affected = _RESULTS[role]
            checks.warn(affected, log_checks.misread_columns(table, role, flux))
            checks.warn(affected, checks.unit_in_name(main, flux))
    checks.warn(coefficients, [*checks.contradictions(), *log_checks.altered_dynamics(table)])
    if options.other_fluxes and options.energy_flux is None:
        text = "--other-flux is not used: it is held at zero in the thermal conductivity alone."
        analysis.warnings.append(UnusedOption(f"{text} Add --energy-flux for that."))


def _inputs(checks: Checks) -> dict[str, str]:
    """Return what was read, and the values of the options."""
    table, options = checks.table, checks.options
    inputs = {"file": shown(str(table.path), 1000), "rows": table.series.span()}
    inputs["units"] = options.style
    inputs["volume"] = options.with_unit("volume", checks.volume, 10)
    inputs["temperature"] = options.with_unit("temperature", checks.temperature, 10)
    inputs["sample every"] = options.with_unit("sample-every", checks.interval, 10)
    inputs |= {role: table.layout.names_of(flux) for role, flux in _fluxes(table, options).items()}
    if divided := sorted(divided_by_atoms(table, options)):
        times = f"multiplied by {table.block.system.atoms} atoms, to undo norm yes"
        inputs[times] = table.layout.names_of([divided])
    return inputs


def analyse_table(path: Path, options: TableOptions) -> TableAnalysis:
    """Estimate the transport coefficients from the fluxes in a file."""
    request = options.request()
    # A mistake in an option should not have to wait for a large file.
    interval = options.quantity("sample-every")
    state = {r: options.quantity(r) for r in ("volume", "temperature") if r not in request.scalars}
    table = read_table(path, request)
    refuse_other_units(table, options)
    _refuse_wrong_columns(table, _fluxes(table, options))
    for role, column in table.layout.scalars.items():
        sums, counts = block_sums([table.column(column, options.unit_of(role))], 1)
        origin = f"the mean of {table.layout.names[column]} in {options.style} units"
        state[role] = options.in_range(role, float(sums[0] / counts[0]), origin)

    analysis = StageAnalysis("table", measured=True)
    checks = Checks(table, options, state["volume"], state["temperature"], interval, analysis)
    with np.errstate(all="ignore"):  # a result that is not finite becomes null, with a warning
        _estimate(checks)

    rows = len(table.series)
    length = f"{rows * interval:.6g} {'τ' if options.reduced else 'ps'}"
    title = f"{shown(path.name)}, {rows:,} rows, {length}, {options.style} units"
    if divided_by_atoms(table, options):
        title += f", fluxes per atom times {table.block.system.atoms}"
    attached = [warning for result in analysis.results.values() for warning in result.warnings]
    return TableAnalysis(
        settings={"title": title, "replicas": 1, "inputs": _inputs(checks)},
        stages=[analysis],
        warnings=list(dict.fromkeys(table.warnings + analysis.warnings + attached)),
        performance={"steps_per_second": None, "steps": 0, "core_seconds": 0.0},
        complete=True,
        failed=False,
    )
