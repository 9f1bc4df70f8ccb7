"""The slides' figures and estimators, the isotope ratio, and λ of films and superlattices."""

import math
from collections.abc import Iterable

import numpy as np

from mdtrans.estimators.estimate import Estimate
from mdtrans.estimators.integral import METHODS
from mdtrans.observables.common.results import Line, Plot, Quantity, Result, result_of
from mdtrans.observables.conductivity import SPECTRUM
from mdtrans.report.text_table import TextTable
from mdtrans.studies.cases import Case
from mdtrans.studies.figures import Figures, against, formatted, grouped, in_time, look
from mdtrans.studies.published import Published
from mdtrans.warnings import MdtransWarning, PoorFit, ShortRun, any_of

_LAMBDA, _UNIT, _ATOMS = "thermal_conductivity", "W/(m K)", "system.atoms"


def _driven(case: Case) -> Result | None:
    """Return λ of the stage that runs under a heat field beside the Green-Kubo one."""
    stages = (one for one in case.analysis.stages if one.stage == "driven")
    return next((one.results.get(_LAMBDA) for one in stages), None)


def _ratio(pure: Result | None, natural: Result | None) -> Estimate:
    if not (pure and natural):
        return Estimate(math.nan, math.nan)
    (a, a_error, _), (b, b_error, _) = pure.estimate, natural.estimate
    warnings = dict.fromkeys([*pure.warnings, *natural.warnings])
    return Estimate(a / b, abs(a / b) * math.hypot(a_error / a, b_error / b), tuple(warnings))


def _nanoseconds(case: Case) -> str:
    until = case.analysis.until.get(case.analysis.main.stage)
    planned = case.number("stage.duration") * case.number("replicas") / 1000
    return f"{until['sampled_time'] * 1e9 if until else planned:.3g}"


def _period(case: Case) -> float:
    layers = case.analysis.settings["system"]["superlattice"]
    return float(sum(layers.values()) * case.number("system.lattice_constant"))


def _is_film(case: Case) -> bool:
    return "system.thickness" in case.keys


def _is_layered(case: Case) -> bool:
    return "superlattice" in case.analysis.settings["system"]


def _add_nanostructures(cases: list[Case], shown: Figures) -> None:
    films = [(c.number("system.thickness"), c) for c in filter(_is_film, cases)]
    layered, rows = [(_period(c), c) for c in filter(_is_layered, cases)], []
    for title, axis, name, group in (
        ("λ along a Si film", "thickness (nm)", _LAMBDA, films),
        ("λ across a Si-Ge superlattice", "period (nm)", f"{_LAMBDA}_zz", layered),
    ):
        if group:
            x, y, error = np.array([(size / 10, *case.pair(name)) for size, case in group]).T
            line = Line(x, y, error, "", "points")
            shown.plots.append(Plot(title, axis, _UNIT, [line], from_zero=True))
        for _, case in group:
            result = case.result(name)
            short = " !" * bool(result and any_of(ShortRun, result.warnings))
            size, value = f"{case.number(_ATOMS):g}", formatted(case.pair(name))
            rows.append([case.label, size, _nanoseconds(case), value + short])
    note = "By Green-Kubo, along the films and across the layers. ! marks a run that is too short."
    heads = ["System", "Atoms", "ns", f"λ, {_UNIT}"]
    shown.tables.append(TextTable("Films and superlattices", heads, rows, note))


def _cell(pair: tuple[float, float], warnings: Iterable[MdtransWarning]) -> str:
    return formatted(pair) + " !" * any_of(PoorFit, warnings)


def figures_of(cases: list[Case], published: list[Published]) -> Figures:
    """Return the figures and tables."""
    shown, rows = Figures(), []
    known = [case for case in cases if case.known(_LAMBDA)]
    bulk = (case for case in known if not (_is_film(case) or _is_layered(case)))
    cases = [case for case in bulk if _LAMBDA in case.analysis.main.estimators]
    for case in cases:
        results = {method: case.result(_LAMBDA, method) for method in METHODS}
        cells = [_cell(case.pair(_LAMBDA, m), r.warnings if r else ()) for m, r in results.items()]
        driven = formatted(one.estimate[:2]) if (one := _driven(case)) else "-"
        rows.append([case.label, _nanoseconds(case), *cells, driven])
    for material, group in grouped(cases, lambda case: case.analysis.material).items():
        for curve, column, title, axis, unit in (
            ("correlation", "energy", "Correlation of the heat flux", "t (ps)", "C(t)/C(0)"),
            ("running_integral", _LAMBDA, "Running integral", "upper limit (ps)", _UNIT),
        ):
            lines = [line for case in group for line in in_time(case, curve, column, case.label)]
            shown.plots.append(Plot(f"{title} of {material}", axis, unit, lines))
        largest = max(group, key=lambda case: case.number(_ATOMS))
        shown.plots += largest.plots(SPECTRUM, f"λ(ω) of {largest.label}")
        if len(sizes := grouped(group, lambda case: case.number(_ATOMS))) > 1:
            lines = against(group, _ATOMS, _LAMBDA, look(METHODS["spectral"], 0))
            direct = look(METHODS["direct"], 1, "s")
            lines += against(group, _ATOMS, _LAMBDA, direct, 1.05, "direct")
            plot = Plot(f"λ(N) of {material}", "atoms", _UNIT, lines, log_x=True, from_zero=True)
            shown.plots.append(plot)
        for pair in (pair for pair in sizes.values() if len(pair) == 2):
            pure, natural = sorted(pair, key=lambda case: case.has({"system.isotopes": "natural"}))
            if natural.has({"system.isotopes": "natural"}) and "isotope_ratio" not in shown.derived:
                ratios = [_ratio(*(c.result(_LAMBDA, m) for c in (pure, natural))) for m in METHODS]
                ratios.append(_ratio(_driven(pure), _driven(natural)))
                about = f"λ of {pure.label} over that of {natural.label}"
                ratio = Quantity("isotope_ratio", "Isotope effect on λ", "1")
                shown.derived[ratio] = result_of(ratio, ratios[0], about)
                rows.append(["Isotope ratio", "", *(_cell(r[:2], r.warnings) for r in ratios)])
    note = (
        f"In {_UNIT}. The three after the spectral fit are those of the slides, and they may miss "
        "a slow tail. ! marks a model that does not fit the data. The heat field has a single "
        "strength, which can put its value too high."
    )
    heads = ["Crystal", "ns", *(text.capitalize() for text in METHODS.values()), "Heat field"]
    shown.tables.append(TextTable("The estimators", heads, rows, note))
    _add_nanostructures(known, shown)
    return shown
