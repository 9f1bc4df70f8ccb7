"""Plots that put several stages or points together."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from mdtrans.analysis.sweep import Point, SweepAnalysis
from mdtrans.deck import quantities
from mdtrans.observables.common.results import Line, Plot, StageAnalysis
from mdtrans.report.numbers import friendly
from mdtrans.units import PICOSECOND


def conductivity_spectrum(stages: Iterable[StageAnalysis]) -> list[Plot]:
    """Return σ(ω) from equilibrium with the driven stages' points on it, if there are any."""
    lines, points, spectrum = [], [], None
    for analysed in stages:
        spectrum = analysed.curves.get("conductivity_spectrum", spectrum)
        names = "frequency", "conductivity_in_phase", "conductivity_out_of_phase"
        results = [analysed.results.get(name) for name in names]
        if all(result and result.value is not None for result in results):
            points.append([(result.value, result.error) for result in results if result])
    column, scale, labels = "frequency_Hz", PICOSECOND, ("frequency (THz)", "S/m")
    if spectrum and column not in spectrum:  # a table in reduced units
        column, scale, labels = "frequency_per_tau", 1.0, ("frequency (1/τ)", "q²/(ε σ τ)")
    for colour, (part, label) in enumerate((("real", "Re σ"), ("imaginary", "Im σ"))):
        if spectrum:
            x, error = spectrum[column] * scale, spectrum[f"{part}_error"]
            lines.append(Line(x, spectrum[part], error, f"{label}, equilibrium", colour=colour))
        if points:
            table = np.array(points)
            x, (y, error) = table[:, 0, 0] * PICOSECOND, table[:, 1 + colour].T
            lines.append(Line(x, y, error, f"{label}, driven", "points", colour))
    if not spectrum and len(points) < 2:
        return []
    title = "σ(ω), with j = Re σ E₀ cos ωt − Im σ E₀ sin ωt"
    return [Plot(title, *labels, lines, log_x=True)]


def _axis(values: list[Any]) -> tuple[list[float], str, tuple[str, ...]]:
    """Return positions for a key's values, their unit, and their names if they are not numbers."""
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        return values, "", ()
    for kind in quantities.KINDS:
        with suppress(ValueError):
            return [quantities.parse(value, kind) for value in values], f" ({kind.unit})", ()
    names = tuple(dict.fromkeys(map(str, values)))
    return [names.index(str(value)) for value in values], "", names


def against_swept_key(sweep: SweepAnalysis) -> list[Plot]:
    """Return each result against the key with the most values; other keys make separate series."""

    def distinct(*keys: str) -> int:
        return len({tuple(str(point.values[key]) for key in keys) for point in sweep.points})

    key = max(sweep.points[0].values, key=distinct)
    crossed = [other for other in sweep.points[0].values if distinct(key, other) > distinct(key)]
    positions, x_unit, ticks = _axis([point.values[key] for point in sweep.points])
    if key.lower() == "system.cells" and all(point.analysis.settings for point in sweep.points):
        positions = [point.analysis.settings["system"]["atoms"] for point in sweep.points]
        x_unit, ticks = ", as the number of atoms N", ()
    groups: dict[str, list[tuple[float, Point]]] = defaultdict(list)
    for x, point in zip(positions, sweep.points, strict=True):
        groups[", ".join(str(point.values[other]) for other in crossed)].append((x, point))
    wide = not ticks and min(positions) > 0 and max(positions) > 30 * min(positions)
    plots = []
    for name, quantity in sweep.quantities().items():
        lines, (unit, factor) = [], friendly(quantity.unit)
        for colour, (label, members) in enumerate(groups.items()):
            found = [(x, point.analysis.main.results.get(name)) for x, point in members]
            rows = [(x, r.value, r.error) for x, r in found if r and r.value is not None]
            if rows:
                xs, values, errors = np.array(rows).T
                lines.append(Line(xs, values * factor, errors * factor, label, "points", colour))
        if lines:
            plots.append(Plot(quantity.label, key + x_unit, unit, lines, log_x=wide, ticks=ticks))
    return plots
