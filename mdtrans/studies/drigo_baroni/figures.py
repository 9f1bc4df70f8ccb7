"""S(k) and its limit beside Green-Kubo, and how the error of each falls with the run's length."""

from dataclasses import replace

import numpy as np

from mdtrans.analysis.run import analyse_head, manifest_of
from mdtrans.estimators.estimate import jackknife, leave_one_out
from mdtrans.observables.common.results import Line, Plot, Quantity, Result, result_of
from mdtrans.observables.seebeck import SHELLS
from mdtrans.report.text_table import TextTable
from mdtrans.studies.cases import Case
from mdtrans.studies.figures import Figures, spelled
from mdtrans.studies.published import Published
from mdtrans.units import PICOSECOND, FloatArray
from mdtrans.warnings import EfficiencyByScatter, need_longer_run

_ROUTES = {"seebeck": "Green-Kubo", "seebeck_static": "static, k → 0"}
_SHARES = (0.01, 0.03, 0.1, 0.3)  # of the run
_FEWEST_REPLICAS = 4


def _steps(case: Case) -> dict[str, int]:
    """Return the steps of the sampled stage, by segment."""
    segments, stage = manifest_of(case.folder)["segments"], case.analysis.main.stage
    return {one["name"]: one["steps"] for one in segments if one["stage"] == stage}


def _routes(results: dict[str, Result]) -> FloatArray:
    """Return each route's value, its error, and whether the run is too short for that error."""
    known = (results.get(name, Result(None, None, "", "")) for name in _ROUTES)
    return np.array(
        [(one.value, one.error, need_longer_run(one.warnings)) for one in known], dtype=float
    )


def _head(case: Case, share: float, replicas: list[int]) -> FloatArray:
    """Return the routes from the first share of each of the replicas."""
    steps = {name: round(share * whole) for name, whole in _steps(case).items()}
    settings, stage = case.analysis.settings, case.analysis.main.stage
    return _routes(analyse_head(case.folder, settings, stage, steps, replicas))


def _against_length(case: Case, replicas: list[int], shown: Figures) -> None:
    whole = _routes(case.analysis.main.results)
    heads = np.array([*(_head(case, share, replicas) for share in _SHARES), whole]) * [1e3, 1e3, 1]
    length = np.array([*_SHARES, 1]) * case.number("stage.duration") * len(replicas) / 1e3
    values, errors = [], []
    for colour, route in enumerate(_ROUTES.values()):
        value, error, short = heads[:, colour].T
        for style, own, label in ("points", short == 0, route), ("hollow", short == 1, ""):
            x = length[own]
            values.append(Line(x * 1.08**colour, value[own], error[own], label, style, colour))
            errors.append(Line(x, error[own], None, label, style, colour))
        errors.append(
            Line(length, error[-1] * np.sqrt(length[-1] / length), None, "", "dashed", colour)
        )
    axis = "sampled time (ns)"
    shown.plots += [
        Plot(f"{case.label}: the value against the length", axis, "mV/K", values, log_x=True),
        Plot(f"{case.label}: the error, beside 1/√t", axis, "mV/K", errors, log_x=True, log_y=True),
    ]
    rows = [
        [f"{ns:g}", *(spelled((value, error)) + " !" * int(short) for value, error, short in head)]
        for ns, head in zip(length, heads, strict=True)
    ]
    note = "In mV/K, from the start of every replica. ! marks a run too short for its error bar."
    shown.sheets.append(
        TextTable(f"{case.label} against the length", ["ns", *_ROUTES.values()], rows, note)
    )


def _efficiency(case: Case, replicas: list[int], shown: Figures) -> None:
    """Add the ratio of the two variances, from replicas that are analysed one by one."""
    own = np.array([_head(case, 1, [replica]) for replica in replicas])
    if not np.isfinite(own).all():
        return
    variances = leave_one_out(own[..., 1] ** 2, np.ones(len(own)))
    method = "length that Green-Kubo needs over that of the static limit, for the same error"
    scatter = own[..., 0].std(axis=0, ddof=1)
    # The logarithm of a ratio of two sample variances has a standard error of 2/√(n − 1).
    low, high = (scatter[0] / scatter[1]) ** 2 * np.exp(np.array([-2, 2]) / np.sqrt(len(own) - 1))
    caveat = EfficiencyByScatter(
        "The efficiency is by the stated errors, of which the static one includes the doubt of its "
        f"extrapolation. By the scatter of the replicas alone, it is {low:.0f} to {high:.0f}."
    )
    gain = jackknife(np.divide(*variances.T), (caveat,))
    shown.derived["efficiency"] = result_of(Quantity("efficiency", "Efficiency", "1"), gain, method)
    rows = [
        [route, f"{1e3 * stated**0.5:.2g}", spelled((seen, seen / np.sqrt(2 * len(own) - 2)), 1e3)]
        for route, stated, seen in zip(_ROUTES.values(), variances[0], scatter, strict=True)
    ]
    heads, note = ["Route", "Stated error", "Scatter"], f"In mV/K, of one of {len(own)} replicas."
    shown.sheets.append(TextTable("The error bars beside the scatter", heads, rows, note))

    # A plain running integral gets noisier the further it is taken.
    curve = case.curve("running_integral")
    ratio = (curve["alpha_h_error"][1:] / case.pair("seebeck_static")[1]) ** 2
    line = Line(curve["time_s"][1:] / PICOSECOND, ratio)
    title = "The static limit's gain over a running integral"
    shown.plots.append(
        Plot(title, "upper limit of the integral (ps)", "ratio of variances", [line])
    )


def _shells(case: Case) -> list[Plot]:
    plots = []
    for plot in (plot for plot in case.analysis.main.plots if plot.title == SHELLS):
        lines = list(plot.lines)
        if case.known("seebeck"):
            value, error = 1e3 * np.array([case.pair("seebeck")]).T
            lines.append(Line(np.zeros(1), value, error, "Green-Kubo", "points", None, "s"))
        plots.append(replace(plot, title=f"{case.label}: S(k)", lines=lines))
    return plots


def exhibits(cases: list[Case], published: list[Published]) -> Figures:
    """Return the figures and tables."""
    shown, rows, melts = Figures(), [], []
    for case in cases:
        liquid, count = case.analysis.main.replicas, case.analysis.settings["replicas"]
        if case.known(*_ROUTES) and case.analysis.complete:
            melts.append((case, liquid))
        shown.plots += _shells(case)
        numbers = [spelled(case.pair(name), 1e3) for name in _ROUTES]
        rows.append(
            [case.label, *numbers, spelled(case.pair("screening")), f"{len(liquid)} of {count}"]
        )
    note = (
        "In mV/K, with the mean enthalpy for every ion. The screening must be 1 in a conductor and "
        "1 − 1/ε in water, whose thermopolarization is minus its static coefficient. Replicas that "
        "freeze are left out."
    )
    heads = ["System", *_ROUTES.values(), "Screening", "Replicas used"]
    shown.sheets.append(TextTable("Seebeck coefficients", heads, rows, note))
    for case, liquid in melts[:1]:
        _against_length(case, liquid, shown)
        if len(liquid) >= _FEWEST_REPLICAS:
            _efficiency(case, liquid, shown)
    return shown
