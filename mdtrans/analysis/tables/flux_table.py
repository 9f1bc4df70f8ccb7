"""Green-Kubo results from another program's table of fluxes."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mdtrans.analysis.run import RunAnalysis
from mdtrans.analysis.tables.checks import Checks, divided_by_atoms, refuse_other_units
from mdtrans.analysis.tables.log_checks import (
    altered_dynamics,
    misread_columns,
    unprojected_currents,
    wrong_flux,
)
from mdtrans.analysis.tables.options import TableOptions
from mdtrans.analysis.tables.sizes import covariance_of, electrical_size, stress_size, thermal_size
from mdtrans.analysis.tables.stress import anisotropy, shear_rows
from mdtrans.analysis.tables.units import reduce
from mdtrans.errors import InputError
from mdtrans.estimators.estimate import Estimate
from mdtrans.estimators.green_kubo import integrate
from mdtrans.estimators.means import block_sums, pooled_mean
from mdtrans.estimators.onsager import SI, independent, onsager_matrix, project_out
from mdtrans.observables.common.results import ELECTRICAL, THERMAL, StageAnalysis
from mdtrans.observables.conductivity import (
    COEFFICIENTS,
    L_EE,
    add_conductivities,
    add_electrical_conductivity,
    add_spectrum,
)
from mdtrans.observables.thermodynamics import TEMPERATURE
from mdtrans.observables.viscosity import VISCOSITY, add_viscosity
from mdtrans.readers.tables.columns import Flux, columns_of
from mdtrans.readers.tables.correlation import NOT_A_FLUX
from mdtrans.readers.tables.names import shown
from mdtrans.readers.tables.table import Columns, Table, read_table
from mdtrans.warnings import (
    ConstantFlux,
    CorrelationFunction,
    DependentFluxes,
    MdtransWarning,
    ShortRun,
    UnusedOption,
    any_of,
)

# The results that each flux enters.
_FROM_ENERGY, _FROM_CHARGE = set(SI) - {ELECTRICAL}, set(SI) - {THERMAL, L_EE}
_RESULTS: dict[str, tuple[str, set[str]]] = {
    "energy flux": (THERMAL, _FROM_ENERGY),
    "charge flux": (ELECTRICAL, _FROM_CHARGE),
    "pressure tensor": (VISCOSITY, {VISCOSITY}),
}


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


def _fluxes(table: Table, options: TableOptions) -> dict[str, Flux]:
    """Return the columns of each flux, by its role."""
    fluxes = dict(zip(options.vectors, table.layout.vectors, strict=True))
    return fluxes | ({"pressure tensor": table.layout.tensor} if table.layout.tensor else {})


def _refuse_shared_columns(path: Path, table: Table, fluxes: dict[str, Flux]) -> None:
    for role, flux in fluxes.items():
        own = columns_of(flux)
        apart = [fluxes[r] for r in ("energy flux", "pressure tensor") if r in fluxes and r != role]
        if len(set(own)) < len(own) or set(own) & set(columns_of(*apart)):
            raise InputError(
                f"{path}: {table.layout.spelled(flux)}: a column is given twice. Each component "
                "needs its own, and neither the energy flux nor the pressure can also be a current."
            )


def _refuse_counting_columns(path: Path, table: Table) -> None:
    """Refuse the step or the time as a component, which column numbers that are off by one give."""
    for column in table.layout.flux_columns:
        rises = np.diff(max(table.series.parts, key=len).column(column)[:1000])
        if len(rises) > 30 and np.ptp(rises) < 0.01 * rises.min():
            raise InputError(
                f"{path}: {table.layout.names[column]} rises evenly, like a step or a time, so it "
                "is not part of a flux. Check the columns, whose numbers start at 1."
            )


def _constant_components(table: Table, flux: Flux) -> list[int]:
    """Return the columns of the components that are constant in every term."""
    components = zip(*flux, strict=True)
    return [column for terms in components if table.constant >= set(terms) for column in terms]


def _doubt(
    analysis: StageAnalysis, names: Iterable[str], warnings: Iterable[MdtransWarning]
) -> None:
    for warning in warnings:
        analysis.warn(names, warning)


def _usable_vectors(
    path: Path, table: Table, options: TableOptions
) -> tuple[dict[str, Flux], list[ConstantFlux]]:
    """Return the vectors that vary. A constant one carries nothing, and cannot be projected out."""
    usable, warnings = dict[str, Flux](), []
    for role, vector in zip(options.vectors, table.layout.vectors, strict=True):
        constant = _constant_components(table, vector)
        names, varying = table.layout.spelled([constant]), 3 - len(constant) // len(vector)
        if not varying and not usable:
            raise InputError(f"{path}: the {role} {names} is constant. Check the columns.")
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
    sizes = {"energy flux": options.system.energy_flux, "charge flux": options.system.charge_flux}
    factors = {n: sizes[r] for r in sizes if r in vectors for n in columns_of(vectors[r])}
    for column in divided_by_atoms(table, options) & factors.keys():
        factors[column] *= table.block.system.atoms
    return table.rows(list(vectors.values()), factors)


def _add_conductivities(
    checks: Checks, rows: Columns, charged: bool, analysis: StageAnalysis
) -> None:
    """Add what follows from the energy flux with its currents, or from the charge flux alone."""
    options, state = checks.options, (checks.volume, checks.temperature)
    if options.energy_flux is None:
        with analysis.attempt(ELECTRICAL):
            integral = integrate([rows], checks.interval, reduced=options.reduced)
            add_electrical_conductivity(integral, *state, analysis)
        return
    wanted = [THERMAL, L_EE] if options.charge_flux is None else list(COEFFICIENTS.values())
    analysis.refuse(wanted, ConstantFlux("The charge flux is constant."))
    with analysis.attempt(*wanted):
        onsager = onsager_matrix([rows], checks.interval, *state, charged, options.reduced)
        add_conductivities(onsager, analysis)
        if charged:
            add_spectrum(onsager, analysis)
        covariance, used = covariance_of(rows), [0, *onsager.currents]
        if project_out(covariance[np.ix_(used, used)]) < 1e-10 * covariance[0, 0]:
            why = "The energy flux is a combination of the other fluxes. Check the columns."
            analysis.refuse([THERMAL], DependentFluxes(why))


def _doubt_conductivities(
    checks: Checks, rows: Columns, charged: bool, analysis: StageAnalysis
) -> None:
    table, covariance = checks.table, covariance_of(rows)
    has_energy = checks.options.energy_flux is not None
    if has_energy:
        currents = len(independent(covariance, range(1, len(covariance))))
        _doubt(analysis, [THERMAL], unprojected_currents(table, currents))
        _doubt(analysis, _FROM_ENERGY, [*wrong_flux(table), *checks.normalisation(THERMAL)])
        if not table.correlation:
            _doubt(analysis, _FROM_ENERGY, thermal_size(checks, covariance))
    if charged:
        _doubt(analysis, _FROM_CHARGE, checks.normalisation(ELECTRICAL))
        if not table.correlation and analysis.results[ELECTRICAL].value is not None:
            variance = np.diagonal(covariance)[int(has_energy)]
            _doubt(analysis, _FROM_CHARGE, electrical_size(checks, variance))


def _doubt_viscosity(
    checks: Checks, rows: Columns, names: list[str], analysis: StageAnalysis
) -> None:
    table, viscosity = checks.table, [VISCOSITY]
    if constant := _constant_components(table, table.layout.tensor):
        text = f"{table.layout.spelled([constant])}: constant, so the viscosity is that of "
        _doubt(analysis, viscosity, [ConstantFlux(f"{text}{', '.join(names)} alone.")])
    result = analysis.results[viscosity[0]]
    if not table.correlation and result.value is not None:
        _doubt(analysis, viscosity, stress_size(checks, covariance_of(rows)[0, 0]))
        _doubt(analysis, viscosity, anisotropy(rows, names, any_of(ShortRun, result.warnings)))


def _add_temperature(checks: Checks, analysis: StageAnalysis) -> None:
    table = checks.table
    column = table.layout.scalars.get("temperature")
    if column is None:
        analysis.add(TEMPERATURE, Estimate(checks.temperature, 0.0), "as given")
        return
    with analysis.attempt(TEMPERATURE):
        mean = pooled_mean([table.column(column, checks.options.unit_of("temperature"))])
        analysis.add(TEMPERATURE, mean, f"mean of {table.layout.names[column]}")


def _estimate(path: Path, checks: Checks, analysis: StageAnalysis) -> None:
    """Add the coefficients, and attach to them every reason for doubt."""
    table, options = checks.table, checks.options
    vectors, constant = _usable_vectors(path, table, options)
    charged = "charge flux" in vectors
    if vectors:
        rows = _vector_rows(table, options, vectors)
        _add_conductivities(checks, rows, charged, analysis)
    if table.layout.tensor:
        shear, names = shear_rows(table, options.system.pressure)
        if not names:
            spelled = table.layout.spelled(table.layout.tensor)
            raise InputError(
                f"{path}: the shear stress of {spelled} is constant. Check the columns."
            )
        with analysis.attempt(VISCOSITY):
            state = checks.interval, checks.volume, checks.temperature
            add_viscosity([shear], *state, analysis, options.reduced)
    coefficients = list(analysis.results)
    _add_temperature(checks, analysis)
    if options.reduced:
        reduce(analysis)  # before the checks, whose warnings quote the results

    if table.correlation:
        text = (
            "The columns look like a correlation function or its integral: they start at their "
            f"extreme and then level off. If so, the results mean nothing. {NOT_A_FLUX}"
        )
        _doubt(analysis, coefficients, [CorrelationFunction(text)])
    if vectors:
        _doubt_conductivities(checks, rows, charged, analysis)
        _doubt(analysis, SI, constant)
    if table.layout.tensor:
        _doubt_viscosity(checks, shear, names, analysis)
    for role, flux in _fluxes(table, options).items():
        if role in _RESULTS:
            main, affected = _RESULTS[role]
            _doubt(analysis, affected, misread_columns(table, role, flux))
            _doubt(analysis, affected, checks.unit_in_name(main, flux))
    _doubt(analysis, coefficients, [*checks.contradictions(), *altered_dynamics(table)])
    if options.other_fluxes and options.energy_flux is None:
        text = "--other-flux is not used: it is held at zero in the thermal conductivity alone."
        analysis.warnings.append(UnusedOption(f"{text} Add --energy-flux for that."))


def _column_mean(table: Table, options: TableOptions, role: str) -> float:
    column = table.layout.scalars[role]
    sums, counts = block_sums([table.column(column, options.unit_of(role))], 1)
    origin = f"the mean of {table.layout.names[column]} in {options.style} units"
    return options.in_range(role, float(sums[0] / counts[0]), origin)


def _inputs(path: Path, checks: Checks) -> dict[str, str]:
    """Return what was read, and the values that the options came to."""
    table, options = checks.table, checks.options
    inputs = {"file": shown(str(path), 1000), "rows": table.series.span(), "units": options.style}
    inputs["volume"] = options.spell("volume", checks.volume, 10)
    inputs["temperature"] = options.spell("temperature", checks.temperature, 10)
    inputs["sample every"] = options.spell("sample-every", checks.interval, 10)
    inputs |= {role: table.layout.spelled(flux) for role, flux in _fluxes(table, options).items()}
    if divided := sorted(divided_by_atoms(table, options)):
        times = f"multiplied by {table.block.system.atoms} atoms, to undo norm yes"
        inputs[times] = table.layout.spelled([divided])
    return inputs


def analyse_table(path: Path, options: TableOptions) -> TableAnalysis:
    """Estimate the transport coefficients from the fluxes in a file."""
    request = options.request()
    # A mistake in an option should not have to wait for a large file.
    interval = options.quantity("sample-every")
    state = {r: options.quantity(r) for r in ("volume", "temperature") if r not in request.scalars}
    table = read_table(path, request)
    refuse_other_units(path, table, options)
    _refuse_shared_columns(path, table, _fluxes(table, options))
    _refuse_counting_columns(path, table)
    state |= {role: _column_mean(table, options, role) for role in request.scalars}

    analysis = StageAnalysis("table", measured=True)
    checks = Checks(
        table, options, state["volume"], state["temperature"], interval, analysis.results
    )
    with np.errstate(all="ignore"):  # a result that is not finite becomes null, with a warning
        _estimate(path, checks, analysis)

    rows = len(table.series)
    length = f"{rows * interval:.6g} {'τ' if options.reduced else 'ps'}"
    title = f"{shown(path.name)}, {rows:,} rows, {length}, {options.style} units"
    if divided_by_atoms(table, options):
        title += f", fluxes per atom times {table.block.system.atoms}"
    own = [warning for result in analysis.results.values() for warning in result.warnings]
    return TableAnalysis(
        settings={"title": title, "replicas": 1, "inputs": _inputs(path, checks)},
        stages=[analysis],
        warnings=list(dict.fromkeys(table.warnings + analysis.warnings + own)),
        performance={"steps_per_second": None, "steps": 0, "core_seconds": 0.0},
        complete=True,
        failed=False,
    )
