"""The analysis of a sweep: its points side by side."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mdtrans.analysis.findings import Findings
from mdtrans.analysis.run import FORMAT_VERSION, RunAnalysis, analyse_run, manifest_of
from mdtrans.errors import InputError
from mdtrans.estimators.estimate import Estimate
from mdtrans.estimators.extrapolation import extrapolate
from mdtrans.version import VERSION


@dataclass(frozen=True)
class Point:
    """One point of a sweep."""

    name: str  # of its folder
    values: dict[str, Any]  # of the swept keys
    analysis: RunAnalysis

    @property
    def status(self) -> str:
        """Whether it is done, failed or unfinished."""
        return (
            "failed" if self.analysis.failed else "done" if self.analysis.complete else "unfinished"
        )


@dataclass
class SweepAnalysis:
    """The points, and what follows from all of them together."""

    title: str
    points: list[Point]
    overall: Findings = field(default_factory=lambda: Findings("sweep"))

    @property
    def failed(self) -> bool:
        """Whether any point blew up."""
        return any(point.analysis.failed for point in self.points)

    @property
    def warnings(self) -> list[str]:
        """The warnings of all points."""
        own = [f"{p.name}: {warning}" for p in self.points for warning in p.analysis.warnings]
        return self.overall.warnings + own

    def units(self) -> dict[str, str]:
        """Return the unit of every result that some point has."""
        return {n: r.unit for p in self.points for n, r in p.analysis.main.results.items()}

    def as_json(self) -> dict[str, Any]:
        """Return the content of the sweep's own results.json."""
        steps, seconds = (
            sum(point.analysis.performance[key] for point in self.points)
            for key in ("steps", "core_seconds")
        )
        points = [
            {"folder": p.name, "values": p.values, "status": p.status}
            | {"results": {name: asdict(r) for name, r in p.analysis.main.results.items()}}
            for p in self.points
        ]
        return {
            "format_version": FORMAT_VERSION,
            "mdtrans_version": VERSION,
            "title": self.title,
            "complete": all(point.analysis.complete for point in self.points),
            "results": {name: asdict(result) for name, result in self.overall.results.items()},
            "warnings": self.warnings,
            "performance": {
                "steps_per_second": round(steps / seconds, 1) if seconds else None,
                "steps": steps,
                "core_seconds": round(seconds, 2),
            },
            "points": points,
        }


def _to_zero_field(sweep: SweepAnalysis) -> None:
    """Extrapolate a sweep of nothing but the heat field's strength."""
    keys = [key.lower() for key in sweep.points[0].values]
    if len(keys) != 1 or not keys[0].endswith(("heat_field", "heat_field.strength")):
        return
    for name in "thermal_conductivity", "heat_field_conductivity":
        rows, notes = [], []
        for point in sweep.points:
            main = point.analysis.main
            fields, result = (
                main.curves.get("heat_field", {}).get("field_per_m", np.empty(0)),
                main.results.get(name),
            )
            if len(fields) == 1 and result and result.error:
                rows.append((fields[0] * 1e-10, result.value, result.error))
                notes += [text for text in result.warnings if text != main.until_extrapolated]
            else:
                notes.append(f"{point.name} has no value at a single field and is left out.")
        if len(rows) < 2:
            continue
        fields, values, errors = np.array(sorted(rows)).T
        weights, _, used = extrapolate(fields, values, errors)
        notes += [f"{f:g} 1/Å is beyond the linear range and is left out." for f in fields[used:]]
        estimate = Estimate(weights @ values, float(np.linalg.norm(weights * errors)))
        listed = ", ".join(f"{f:g}" for f in fields[:used])
        method = f"heat field at {listed} 1/Å" + ", extrapolated to zero" * (used > 1)
        sweep.overall.add(
            name, estimate._replace(warnings=tuple(dict.fromkeys(notes))), "W/(m K)", method
        )
        sweep.overall.warnings = list(dict.fromkeys(sweep.overall.warnings + notes))


def analyse_folder(folder: Path) -> RunAnalysis | SweepAnalysis:
    """Analyse an output folder of either kind."""
    manifest = manifest_of(folder)
    if "points" not in manifest:
        return analyse_run(folder)
    points = []
    for point in manifest["points"]:
        try:
            analysis = analyse_run(folder / point["folder"])
        except InputError as error:
            nothing = {"steps": 0, "core_seconds": 0.0}
            analysis = RunAnalysis({}, [], [str(error)], nothing, complete=False, failed=True)
        points.append(Point(point["folder"], point["values"], analysis))
    sweep = SweepAnalysis(manifest["title"] or f"Sweep of {', '.join(points[0].values)}", points)
    _to_zero_field(sweep)
    return sweep
