"""S(k) and its limit beside Green-Kubo, and how the error of each falls with the run's length."""

from dataclasses import replace

import numpy as np

from mdtrans.analysis.run import analyse_head, manifest_of
from mdtrans.estimators.estimate import jackknife, leave_one_out
from mdtrans.observables.common.results import Line, Plot, Quantity, Result, result_of
from mdtrans.observables.seebeck import SHELLS
from mdtrans.report.text_table import TextTable
from mdtrans.studies.cases import Case
from mdtrans.studies.figures import Figures, formatted
from mdtrans.studies.published import Published
from mdtrans.units import PICOSECOND, FloatArray
from mdtrans.warnings import EfficiencyByScatter, need_longer_run

_ROUTES = {"seebeck": "Green-Kubo", "seebeck_static": "static, k → 0"}
_SHARES = (0.01, 0.03, 0.1, 0.3)  # of the run
_FEWEST_REPLICAS = 4


def _routes(results: dict[str, Result]) -> FloatArray:
    """Return each route's value, its error, and whether the run is too short for that error."""
    known = (results.get(name, Result(None, None, "", "")) for name in _ROUTES)
    return np.array([(r.value, r.error, need_longer_run(r.warnings)) for r in known], dtype=float)


def _head(case: Case, share: float, replicas: list[int]) -> FloatArray:
    """Return the routes from the first share of each of the replicas."""
    settings, stage = case.analysis.settings, case.analysis.main.stage
    segments = [one for one in manifest_of(case.folder)["segments"] if one["stage"] == stage]
    steps = {one["name"]: round(share * one["steps"]) for one in segments}
    return _routes(analyse_head(case.folder, settings, stage, steps, replicas))


def _against_length(case: Case, replicas: list[int], shown: Figures) -> None:
    whole = _routes(case.analysis.main.results)
    heads = np.array([*(_head(case, share, replicas) for share in _SHARES), whole]) * [1e3, 1e3, 1]
    length = np.array([*_SHARES, 1]) * case.number("stage.duration") * len(replicas) / 1e3
    values, errors = [], []
    for colour, route in enumerate(_ROUTES.values()):
        value, error, short = heads[:, colour].T
        for style, kept, label in ("points", short == 0, route), ("hollow", short == 1, ""):
            x = length[kept]
            values.append(Line(x * 1.08**colour, value[kept], error[kept], label, style, colour))
            errors.append(Line(x, error[kept], None, label, style, colour))
        expected = error[-1] * np.sqrt(length[-1] / length)
        errors.append(Line(length, expected, None, "", "dashed", colour))
    axis = "sampled time (ns)"
    shown.plots += [
        Plot(f"{case.label}: the value against the length", axis, "mV/K", values, log_x=True),
        Plot(f"{case.label}: the error, beside 1/√t", axis, "mV/K", errors, log_x=True, log_y=True),
    ]
    rows = []
    for ns, head in zip(length, heads, strict=True):
        cells = [formatted((value, error)) + " !" * int(short) for value, error, short in head]
        rows.append([f"{ns:g}", *cells])
    note = "In mV/K, from the start of every replica. ! marks a run too short for its error bar."
    title = f"{case.label} against the length"
    shown.tables.append(TextTable(title, ["ns", *_ROUTES.values()], rows, note))


def _efficiency(case: Case, replicas: list[int], shown: Figures) -> None:
    """Add the ratio of the two variances, from replicas that are analysed one by one."""
    each = np.array([_head(case, 1, [replica]) for replica in replicas])
    if not np.isfinite(each).all():
        return
    variances = leave_one_out(each[..., 1] ** 2, np.ones(len(each)))
    method = "length that Green-Kubo needs over that of the static limit, for the same error"
    scatter = each[..., 0].std(axis=0, ddof=1)
    # The logarithm of a ratio of two sample variances has a standard error of 2/√(n − 1).
    low, high = (scatter[0] / scatter[1]) ** 2 * np.exp(np.array([-2, 2]) / np.sqrt(len(each) - 1))
    caveat = EfficiencyByScatter(
        "The efficiency is by the stated errors, and the static one includes the uncertainty of "
        f"its extrapolation. By the scatter of the replicas alone, it is {low:.0f} to {high:.0f}."
    )
    gain = jackknife(np.divide(*variances.T), (caveat,))
    shown.derived["efficiency"] = result_of(Quantity("efficiency", "Efficiency", "1"), gain, method)
    rows = []
    for route, stated, seen in zip(_ROUTES.values(), variances[0], scatter, strict=True):
        cell = formatted((seen, seen / np.sqrt(2 * len(each) - 2)), 1e3)
        rows.append([route, f"{1e3 * stated**0.5:.2g}", cell])
    heads, note = ["Route", "Stated error", "Scatter"], f"In mV/K, of one of {len(each)} replicas."
    shown.tables.append(TextTable("The error bars beside the scatter", heads, rows, note))

    # A plain running integral gets noisier the further it is taken.
    curve = case.curve("running_integral")
    ratio = (curve["alpha_h_error"][1:] / case.pair("seebeck_static")[1]) ** 2
    line = Line(curve["time_s"][1:] / PICOSECOND, ratio)
    title = "The static limit's gain over a running integral"
    axes = "upper limit of the integral (ps)", "ratio of variances"
    shown.plots.append(Plot(title, *axes, [line]))


def _shells(case: Case) -> list[Plot]:
    value, error = case.pair("seebeck")
    point = Line.point(0.0, (1e3 * value, 1e3 * error), "Green-Kubo", None, "s")
    more = [point] if case.known("seebeck") else []
    return [replace(p, lines=p.lines + more) for p in case.plots(SHELLS, f"{case.label}: S(k)")]


def figures_of(cases: list[Case], published: list[Published]) -> Figures:
    """Return the poster's figures and tables."""
    shown, rows, melts = Figures(), [], []
    for case in cases:
        liquid, count = case.analysis.main.replicas, case.analysis.settings["replicas"]
        if case.known(*_ROUTES) and case.analysis.complete:
            melts.append((case, liquid))
        shown.plots += _shells(case)
        numbers = [formatted(case.pair(name), 1e3) for name in _ROUTES]
        screening = formatted(case.pair("screening"))
        rows.append([case.label, *numbers, screening, f"{len(liquid)} of {count}"])
    note = (
        "In mV/K, with the mean enthalpy for every ion. The screening must be 1 in a conductor and "
        "1 − 1/ε in water, whose thermopolarization is minus its static coefficient. Replicas that "
        "freeze are left out."
    )
    heads = ["System", *_ROUTES.values(), "Screening", "Replicas used"]
    shown.tables.append(TextTable("Seebeck coefficients", heads, rows, note))
    for case, liquid in melts[:1]:
        _against_length(case, liquid, shown)
        if len(liquid) >= _FEWEST_REPLICAS:
            _efficiency(case, liquid, shown)
    return shown
