"""The paper's figures, its mass experiments, and the two approximations of its eq. 30."""

import math
from functools import partial

import numpy as np

from mdtrans.deck import quantities
from mdtrans.observables.common.results import Line, Plot
from mdtrans.report.text_table import TextTable
from mdtrans.studies.cases import Case
from mdtrans.studies.figures import Figures, against, formatted, grouped, in_time, look
from mdtrans.studies.published import Published
from mdtrans.units import ANGSTROM

_LAMBDA, _DRIVEN = "thermal_conductivity", "heat_field_conductivity"
_SIGMA = "electrical_conductivity"
_T, _UNIT = "system.temperature", "W/(m K)"
_RUNNING = {"L_EE": _UNIT, _SIGMA: "S/m", "L_EZ": "A/(m K)"}


def _driven(case: Case) -> bool:
    return case.result(_DRIVEN) is not None


def _other_masses(case: Case) -> bool:
    return case.deck.lower().startswith("masses")


def _in_equilibrium(case: Case, cases: list[Case]) -> Case | None:
    system = case.analysis.settings["system"]
    same = (one for one in cases if one.analysis.settings["system"] == system)
    return next((one for one in same if not _driven(one)), None)


def _running(title: str, name: str, labelled: dict[str, Case]) -> Plot:
    lines = []
    for label, case in labelled.items():
        lines += in_time(case, "running_integral", name, label)
    return Plot(title, "upper limit of the integral (ps)", _RUNNING[name], lines)


def _against_field(title: str, driven: list[Case], cases: list[Case]) -> Plot:
    lines = []
    for colour, case in enumerate(one for one in driven if one.known(_DRIVEN)):
        curve, (limit, error) = case.curve("heat_field"), case.pair(_DRIVEN)
        used, field = curve["used"] > 0, curve["field_per_m"] * ANGSTROM
        x, y, errors = (
            np.append(first, column[used])
            for first, column in ((0, field), (limit, curve[_DRIVEN]), (error, curve["error"]))
        )
        label = case.label if _other_masses(case) else f"{case.number(_T):g} K"
        lines.append(Line(x, y, errors, label, "points", colour))
        curvature = np.sum(x**2 * (y - limit) / errors**2) / np.sum(x**4 / errors**2)
        fine = np.linspace(0, x.max(), 30)
        lines.append(Line(fine, limit + curvature * fine**2, None, "", "line", colour))
        if equilibrium := _in_equilibrium(case, cases):
            place = -0.05 * (1 + colour / 2) * x.max()
            lines.append(Line.point(place, equilibrium.pair(_LAMBDA, "direct"), "", colour, "s"))
    return Plot(title, "F (1/Å); squares are Green-Kubo", _UNIT, lines)


def _published(
    rows: list[Published], case: Case, name: str, unit: str, column: str, style: Line
) -> list[Line]:
    """Return a column of the published table against temperature, for the salt of `case`."""
    points = []
    for row in rows:
        others = {key: text for key, text in row.where.items() if key != _T}
        factor = quantities.parse_exactly(f"1 {row.unit}", unit)
        fits = (row.deck, row.result) == (case.deck, name) and case.has(others)
        if fits and factor and getattr(row, column) is not None:
            try:
                kelvin = quantities.parse(row.where.get(_T), quantities.TEMPERATURE)
            except ValueError:
                continue
            points.append((kelvin, getattr(row, column) * factor))
    x, y = np.array(sorted(points)).reshape(-1, 2).T
    return [Line(x, y, None, style.label, "dashed", style.colour)] * bool(points)


def _against_temperature(salt: str, cases: list[Case], published: list[Published]) -> list[Plot]:
    heat, charge = [], []
    for driven, group in grouped(cases, _driven).items():
        name, route = (_DRIVEN, "heat field") if driven else (_LAMBDA, "Green-Kubo")
        heat += against(group, _T, name, look(route, driven), estimator="direct")
        column = partial(_published, published, group[0])
        heat += column(name, _UNIT, "value", look(f"paper, {route}", driven))
        if not driven:
            heat += column(name, _UNIT, "experiment", look("experiment", 4))
            charge += against(group, _T, _SIGMA, look(route, 0), estimator="direct")
            charge += column(_SIGMA, "S/m", "value", look("paper", 0))
    return [
        Plot(f"Figs. 9 and 10: λ of {salt}", "T (K)", _UNIT, heat),
        Plot(f"Fig. 11: σ of {salt}", "T (K)", "S/m", charge),
    ]


def _approximations(cases: list[Case]) -> TextTable:
    """Split what the paper's route misses: L_EQ − λ = (L_QQ − λ) + (L_EQ − L_QQ).

    The first is T L_ZQ²/σ, and the second a constant times L_ZQ. So their errors are those of
    L_ZQ and σ, far smaller than the errors of the numbers that they are differences of.
    """
    rows = []
    for case in cases:
        if not case.known(_DRIVEN, _LAMBDA, "L_QQ", "L_ZQ", _SIGMA):
            continue
        (cross, cross_error), (sigma, sigma_error) = case.pair("L_ZQ"), case.pair(_SIGMA)
        whole, heat, exact = (case.pair(name)[0] for name in (_DRIVEN, "L_QQ", _LAMBDA))
        first, second, t = heat - exact, whole - heat, case.number(_T)
        slope, from_sigma = 2 * t * cross / sigma, first * sigma_error / sigma
        noise = math.hypot(from_sigma, 2**0.5 * t * cross_error**2 / sigma)
        parts = (
            (first, math.hypot(slope * cross_error, noise)),
            (second, abs(second / cross) * cross_error),
            (first + second, math.hypot((slope + second / cross) * cross_error, noise)),
        )
        # With equal masses the second is zero but for rounding.
        cells = [formatted(part) if abs(part[0]) > 1e-6 * exact else "0" for part in parts]
        rows.append([case.label, formatted(case.pair(_LAMBDA)), *cells])
    note = (
        "In W/(m K), from the heat field. The first approximation leaves the charge current free, "
        "and the second takes the energy flux for the heat flux. Each depends on the partial "
        "enthalpies, here the mean one for both ions; their sum does not."
    )
    heads = ["Point", "λ at zero current", "First", "Second", "Sum"]
    return TextTable("The two approximations of eq. 30", heads, rows, note)


def _extrapolations(cases: list[Case]) -> TextTable:
    rows = []
    for case in cases:
        curve = case.curve("heat_field")
        if curve and (used := curve["used"] > 0).sum() > 1:
            x, y, error = (curve[name][used] for name in ("field_per_m", _DRIVEN, "error"))
            line, covariance = np.polyfit(x * ANGSTROM, y, 1, w=1 / error, cov="unscaled")
            straight = formatted((line[1], covariance[1, 1] ** 0.5))
            rows.append([case.label, formatted(case.pair(_DRIVEN)), straight])
    note = f"In {_UNIT}. The response is even in the field, so a straight line is the wrong form."
    return TextTable("Two ways to zero field", ["Point", "a + bF²", "a + bF"], rows, note)


def _masses(labelled: dict[str, Case], cases: list[Case]) -> TextTable:
    rows = []
    for label, case in labelled.items():
        driven = [one for one in cases if _driven(one) and _in_equilibrium(one, cases) is case]
        pairs = [case.pair("L_EZ", "direct"), case.pair("L_EE"), case.pair(_LAMBDA, "direct")]
        response = formatted(driven[0].pair(_DRIVEN)) if driven else "-"
        rows.append([label, *map(formatted, pairs), response])
    heads = ["Point", "L_EZ, A/(m K)", f"L_EE, {_UNIT}", "λ, Green-Kubo", "λ, heat field"]
    return TextTable("The mass experiments", heads, rows)


def figures_of(cases: list[Case], published: list[Published]) -> Figures:
    """Return the figures and tables."""
    shown = Figures()
    natural = [case for case in cases if not _other_masses(case)]
    salts = grouped(natural, lambda case: case.analysis.material)
    for number, (salt, group) in enumerate(salts.items()):
        by_kelvin = {f"{case.number(_T):g} K": case for case in group if not _driven(case)}
        for figure, name in enumerate(_RUNNING, start=1):
            if not number or name == "L_EZ":
                symbol = "σ" if name == _SIGMA else name
                title = f"Fig. {4 if number else figure}: {symbol} of {salt}"
                shown.plots.append(_running(title, name, by_kelvin))
    altered = list(filter(_other_masses, cases))
    states = {(case.analysis.material, case.number(_T)) for case in altered}
    masses = {
        case.label if _other_masses(case) else case.analysis.material: case
        for case in cases
        if not _driven(case) and (case.analysis.material, case.number(_T)) in states
    }
    shown.plots.append(_running("Fig. 5: L_EZ and the masses", "L_EZ", masses))
    for salt, group in salts.items():
        shown.plots.append(_against_field(f"Figs. 6 and 7: {salt} in the heat field", group, cases))
    shown.plots.append(_against_field("Fig. 8: other masses in the heat field", altered, cases))
    for salt, group in salts.items():
        shown.plots += _against_temperature(salt, group, published)
    shown.tables += [_masses(masses, cases), _approximations(cases), _extrapolations(cases)]
    return shown
