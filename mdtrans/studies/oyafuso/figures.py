"""The slides' figures: the running integral, λ(ω), the estimators, λ(N) and the isotope ratio."""

import math
from collections.abc import Iterable

from mdtrans.estimators.estimate import Estimate
from mdtrans.estimators.integral import METHODS
from mdtrans.observables.common.results import Plot, Quantity, result_of
from mdtrans.observables.conductivity import SPECTRUM
from mdtrans.report.text_table import TextTable
from mdtrans.studies.cases import Case
from mdtrans.studies.figures import Figures, against, formatted, grouped, in_time, look
from mdtrans.studies.published import Published
from mdtrans.warnings import MdtransWarning, PoorFit, any_of

_LAMBDA, _UNIT, _ATOMS = "thermal_conductivity", "W/(m K)", "system.atoms"


def _ratio(pure: Case, natural: Case, method: str) -> Estimate:
    (a, a_error), (b, b_error) = pure.pair(_LAMBDA, method), natural.pair(_LAMBDA, method)
    results = (case.result(_LAMBDA, method) for case in (pure, natural))
    warnings = dict.fromkeys(text for result in results if result for text in result.warnings)
    return Estimate(a / b, abs(a / b) * math.hypot(a_error / a, b_error / b), tuple(warnings))


def _cell(pair: tuple[float, float], warnings: Iterable[MdtransWarning]) -> str:
    return formatted(pair) + " !" * any_of(PoorFit, warnings)


def figures_of(cases: list[Case], published: list[Published]) -> Figures:
    """Return the figures and tables."""
    shown, rows = Figures(), []
    cases = [case for case in cases if case.known(_LAMBDA)]
    for case in cases:
        results = {method: case.result(_LAMBDA, method) for method in METHODS}
        cells = [_cell(case.pair(_LAMBDA, m), r.warnings if r else ()) for m, r in results.items()]
        nanoseconds = case.number("stage.duration") * case.number("replicas") / 1000
        rows.append([case.label, f"{nanoseconds:g}", *cells])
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
                ratios = [_ratio(pure, natural, method) for method in METHODS]
                about = f"λ of {pure.label} over that of {natural.label}"
                ratio = Quantity("isotope_ratio", "Isotope effect on λ", "1")
                shown.derived[ratio] = result_of(ratio, ratios[0], about)
                rows.append(["Isotope ratio", "", *(_cell(r[:2], r.warnings) for r in ratios)])
    note = (
        f"In {_UNIT}. The last three are those of the slides, and they may miss a slow tail. "
        "! marks a model that does not fit the data."
    )
    heads = ["Crystal", "ns", *(text.capitalize() for text in METHODS.values())]
    shown.tables.append(TextTable("The estimators", heads, rows, note))
    return shown
