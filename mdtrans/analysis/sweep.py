"""The analysis of a sweep: its points side by side."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mdtrans.analysis.run import FORMAT_VERSION, RunAnalysis, analyse_run, manifest_of, performance
from mdtrans.deck.values import plain_key
from mdtrans.errors import InputError
from mdtrans.estimators.estimate import linear_combination
from mdtrans.estimators.extrapolation import extrapolate
from mdtrans.observables.common.results import (
    ALPHA_H,
    ELECTRICAL,
    L_EZ,
    THERMAL,
    Quantity,
    Result,
    StageAnalysis,
)
from mdtrans.observables.heat_field import RESPONSE
from mdtrans.version import VERSION
from mdtrans.warnings import (
    FieldLeftOut,
    MdtransWarning,
    SingleField,
    StrongField,
    UnreadableRun,
    as_json,
)


@dataclass(frozen=True)
class Point:
    """One point of a sweep."""

    name: str  # of its folder
    values: dict[str, Any]  # of the swept keys
    analysis: RunAnalysis

    @property
    def status(self) -> str:
        """Whether it is done, failed or unfinished."""
        run = self.analysis
        return "failed" if run.failed else "done" if run.complete else "unfinished"


@dataclass
class SweepAnalysis:
    """The points, and what follows from all of them together."""

    title: str
    points: list[Point]
    overall: StageAnalysis = field(default_factory=lambda: StageAnalysis("sweep"))

    @property
    def failed(self) -> bool:
        """Whether any point blew up."""
        return any(point.analysis.failed for point in self.points)

    @property
    def warnings(self) -> list[MdtransWarning]:
        """The warnings of all points."""
        named = [one.prefixed(f"{p.name}: ") for p in self.points for one in p.analysis.warnings]
        return self.overall.warnings + named

    def quantities(self) -> dict[str, Result]:
        """Return every result that some point has, for its label and its unit."""
        return {n: r for p in self.points for n, r in p.analysis.main.results.items()}

    def as_json(self) -> dict[str, Any]:
        """Return the content of the sweep's own results.json."""
        steps = sum(point.analysis.performance["steps"] for point in self.points)
        seconds = sum(point.analysis.performance["core_seconds"] for point in self.points)
        points = [
            {"folder": p.name, "values": p.values, "status": p.status}
            | {"results": {name: r.as_json() for name, r in p.analysis.main.results.items()}}
            for p in self.points
        ]
        return {
            "format_version": FORMAT_VERSION,
            "mdtrans_version": VERSION,
            "title": self.title,
            "complete": all(point.analysis.complete for point in self.points),
            "results": {name: result.as_json() for name, result in self.overall.results.items()},
            **as_json(self.warnings),
            "performance": performance(steps, seconds),
            "points": points,
        }


Analysis = RunAnalysis | SweepAnalysis


class _Field(NamedTuple):
    name: str
    unit: str
    results: tuple[Quantity, ...]  # that are even functions of the field
    lifted: type[MdtransWarning]  # the points' warning that does not hold for their limit


_HEAT = _Field("heat field", "1/Å", (THERMAL, RESPONSE), SingleField)
_ELECTRIC = _Field("constant field", "V/m", (ELECTRICAL, L_EZ, ALPHA_H), StrongField)
_FIELDS = {  # by the possible ends of the swept key
    ("heat_field", "heat_field.strength"): _HEAT,
    ("electric_field", "electric_field.amplitude"): _ELECTRIC,
}


def _to_zero_field(sweep: SweepAnalysis, kind: _Field) -> None:
    """Extrapolate to zero field a sweep that varies only the field's strength."""
    for name in kind.results:
        usable, notes = [], list[MdtransWarning]()
        for point in sweep.points:
            main = point.analysis.main
            if main.at_field and (result := main.results.get(name)) and result.error:
                usable.append((main.at_field, result.value, result.error, main))
            else:
                text = f"{point.name} has no value at a single field and is left out."
                notes.append(FieldLeftOut(text))
        if len(usable) < 2:
            continue
        usable.sort(key=lambda row: row[0])
        fields, values, errors = np.array([row[:3] for row in usable]).T
        weights, used = extrapolate(fields, values, errors)
        for *_, main in usable[:used]:
            warnings = main.results[name].warnings
            notes += [one for one in warnings if used == 1 or not isinstance(one, kind.lifted)]
        notes += [
            FieldLeftOut(f"{f:g} {kind.unit} is beyond the linear range and is left out.")
            for f in fields[used:]
        ]
        estimate = linear_combination(weights, (row[3].results[name].estimate for row in usable))
        listed = ", ".join(f"{f:g}" for f in fields[:used])
        method = f"{kind.name} at {listed} {kind.unit}" + ", extrapolated to zero" * (used > 1)
        estimate = estimate._replace(warnings=tuple(dict.fromkeys(notes)))
        sweep.overall.add(name, estimate, method)
        sweep.overall.warnings = list(dict.fromkeys(sweep.overall.warnings + notes))


def analyse_folder(folder: Path) -> Analysis:
    """Analyse an output folder of either kind."""
    manifest = manifest_of(folder)
    if "points" not in manifest:
        return analyse_run(folder)
    points = []
    for point in manifest["points"]:
        try:
            analysis = analyse_run(folder / point["folder"])
        except InputError as error:
            analysis = RunAnalysis.empty(UnreadableRun(error), failed=True)
        points.append(Point(point["folder"], point["values"], analysis))
    sweep = SweepAnalysis(manifest["title"] or f"Sweep of {', '.join(points[0].values)}", points)
    keys = [plain_key(key) for key in points[0].values]
    for ends, kind in _FIELDS.items():
        if len(keys) == 1 and keys[0].endswith(ends):
            _to_zero_field(sweep, kind)
    return sweep
