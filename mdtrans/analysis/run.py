"""The analysis of an output folder, in the shape of results.json."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mdtrans.analysis.both_fields import combine
from mdtrans.analysis.findings import Findings, Result, plain
from mdtrans.analysis.replicas import Replicas
from mdtrans.analysis.stage import analyse_stage
from mdtrans.errors import InputError
from mdtrans.storage.checkpoint import load_standing
from mdtrans.storage.folder import read_manifest, segment_files
from mdtrans.storage.series import Series
from mdtrans.version import VERSION

FORMAT_VERSION = 1


@dataclass
class RunAnalysis:
    """The findings of every stage that has samples."""

    settings: dict[str, Any]  # the resolved deck
    stages: list[Findings]
    warnings: list[str]
    performance: dict[str, Any]
    complete: bool
    failed: bool
    failures: list[str] = field(default_factory=list)  # the blow-ups that make it so

    @property
    def title(self) -> str:
        """The deck's title, or one made from the system."""
        system = self.settings["system"]
        name = system.get("material") or "-".join(system.get("composition") or system["species"])
        return (
            self.settings.get("title")
            or f"{name}, {system['atoms']} atoms, {system['temperature']}"
        )

    @property
    def main(self) -> Findings:
        """The last stage that measures, or else the last one."""
        measuring = [stage for stage in self.stages if stage.measured]
        return (measuring or self.stages or [Findings("")])[-1]

    def as_json(self) -> dict[str, Any]:
        """Return the content of results.json."""

        def entries(results: dict[str, Result]) -> dict[str, Any]:
            return {name: asdict(result) for name, result in results.items()}

        def stage(findings: Findings) -> dict[str, Any]:
            curves = findings.curves.items()
            return {
                "results": entries(findings.results),
                "diagnostics": entries(findings.diagnostics),
                "curves": {name: {k: plain(v) for k, v in curve.items()} for name, curve in curves},
                "estimators": {name: entries(by) for name, by in findings.estimators.items()},
            }

        main = stage(self.main)
        return {
            "format_version": FORMAT_VERSION,
            "mdtrans_version": VERSION,
            "title": self.title,
            "complete": self.complete,
            "stage": self.main.stage,
            "results": main.pop("results"),
            "warnings": self.warnings,
            "performance": self.performance,
            **main,
            "other_stages": {s.stage: stage(s) for s in self.stages if s is not self.main},
        }


def manifest_of(folder: Path) -> dict[str, Any]:
    """Return the manifest of a folder that must hold a run."""
    manifest = read_manifest(folder)
    if manifest is None:
        raise InputError(f"{folder}: is not an output folder of mdtrans run.")
    return manifest


def _join_fields(stages: list[tuple[Findings, Replicas]]) -> None:
    """Join the last heat-field stage and the last constant field at the same temperature."""
    heat = [stage for stage in stages if "L_ZQ" in stage[0].results]
    electric = [stage for stage in stages if "L_QZ" in stage[0].results]
    if heat and electric and heat[-1][1].motion.temperature == electric[-1][1].motion.temperature:
        later = [f for f, _ in stages if f is heat[-1][0] or f is electric[-1][0]][-1]
        combine(heat[-1][0], electric[-1][0], heat[-1][1], later)


def analyse_run(folder: Path) -> RunAnalysis:
    """Analyse what the folder of one run holds so far."""
    manifest = manifest_of(folder)
    settings, warnings = manifest["settings"], list(manifest["warnings"])
    legs: dict[str, list[Replicas]] = {}
    steps, seconds, planned, done = np.zeros(4)
    fatal: list[str] = []
    enthalpies = {stage["name"]: stage.get("enthalpies", "mean") for stage in settings["stage"]}
    for segment in manifest["segments"]:
        series, failures, stage = [], [], segment["stage"]
        for replica in range(1, settings["replicas"] + 1):
            files = segment_files(folder, replica, segment["name"])
            checkpoint = load_standing(files.checkpoint)
            planned += segment["steps"]
            steps, seconds = steps + checkpoint.step, seconds + checkpoint.seconds
            done += checkpoint.step
            if checkpoint.failure:
                failures.append(checkpoint.failure)
                fatal += [checkpoint.failure] * (not segment["optional"])
                done += (segment["steps"] - checkpoint.step) * segment["optional"]
            if stage is not None and checkpoint.step:
                series.append(Series(files.series))
        sampled = [one for one in series if one.samples]
        if sampled:
            replicas = Replicas(sampled, failures, enthalpies=enthalpies[stage])
            legs.setdefault(stage, []).append(replicas)
        else:
            warnings += failures
    stages = [analyse_stage(replicas) for replicas in legs.values()]
    _join_fields(stages)
    complete = bool(planned and done == planned)
    if not complete:
        warnings.append(
            f"The run is not finished: {done / max(planned, 1):.1%} of its steps are done."
        )
    performance = {
        "steps_per_second": round(float(steps / seconds), 1) if seconds else None,
        "steps": int(steps),
        "core_seconds": round(float(seconds), 2),
    }
    analysis = RunAnalysis(
        settings, [f for f, _ in stages], warnings, performance, complete, bool(fatal), fatal
    )
    for findings in analysis.stages:
        shown = findings.results.values() if findings.measured else ()
        own = findings.warnings + [warning for result in shown for warning in result.warnings]
        prefix = "" if findings is analysis.main else f'Stage "{findings.stage}": '
        warnings += [prefix + warning for warning in own]
    analysis.warnings = list(dict.fromkeys(warnings))
    return analysis
