"""What an output folder of a study holds, in the shape of its results.json."""

from dataclasses import asdict, dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

from mdtrans.analysis.sweep import Analysis
from mdtrans.report.text_table import TextTable
from mdtrans.studies.cases import Case, cases_of
from mdtrans.studies.comparison import SIGNIFICANT, Comparison, compare, tables_of
from mdtrans.studies.definition import FORMAT_VERSION, SHIPPED, Study
from mdtrans.studies.figures import Figures
from mdtrans.version import VERSION
from mdtrans.warnings import BlowUp, MdtransWarning, NotCompared, QuickForm, Unfinished, as_json

QUICK = QuickForm(
    "This is the quick form, with fewer and shorter runs. It shows that the study works, and is "
    "no test of the paper."
)
_STATUS_WARNINGS: dict[str, tuple[type[MdtransWarning], str]] = {
    "failed": (BlowUp, "Runs that failed"),
    "unfinished": (Unfinished, "Runs that are not finished"),
    "blew up": (BlowUp, "Runs that blew up, as the study allows for"),
}
LEGEND = (
    "Errors are one standard error. A difference is ours less the published value, over their "
    f"combined error, or over ours where there is no other. ! marks more than {SIGNIFICANT:g}."
)


@dataclass(frozen=True)
class Outcome:
    """A study's cases, and what follows from them."""

    study: Study
    folder: Path
    cases: list[Case]
    figures: Figures
    comparisons: list[Comparison]
    uncompared: int  # published values for which there is no point

    @property
    def title(self) -> str:
        """The study's title, and its form."""
        return self.study.title + " (quick form)" * self.study.quick

    def status(self, case: Case) -> str:
        """Return whether a case is done, failed or unfinished, or blew up where that is allowed."""
        allowed = case.analysis.failures and case.deck in self.study.may_blow_up
        return "blew up" if allowed and case.point.status == "failed" else case.point.status

    @cached_property
    def warnings(self) -> list[MdtransWarning]:
        """The warnings of the study and of the compared results, but not those of each case."""
        warnings: list[MdtransWarning] = [QUICK] * self.study.quick
        for status, (kind, what) in _STATUS_WARNINGS.items():
            if count := sum(self.status(case) == status for case in self.cases):
                warnings.append(kind(f"{what}: {count} of {len(self.cases)}."))
        if self.uncompared and not self.study.quick:
            text = f"Published values with no run to compare with: {self.uncompared}."
            warnings.append(NotCompared(text))
        return list(dict.fromkeys(warnings + [w for one in self.comparisons for w in one.warnings]))

    @property
    def tables(self) -> list[TextTable]:
        """The comparisons, and then the study's other tables."""
        return tables_of(self.comparisons, self.warnings) + self.figures.tables

    @property
    def core_seconds(self) -> float:
        """The computing time of all cases."""
        return float(sum(case.analysis.performance["core_seconds"] for case in self.cases))

    def as_json(self) -> dict[str, Any]:
        """Return the content of the study's own results.json."""
        runs = [
            {"deck": case.deck, "point": case.label, "status": self.status(case)}
            | {"folder": case.folder.relative_to(self.folder).as_posix()}
            | as_json(case.analysis.warnings)
            for case in self.cases
        ]
        return {
            "format_version": FORMAT_VERSION,
            "mdtrans_version": VERSION,
            "title": self.title,
            "quick": self.study.quick,
            "complete": all(self.status(case) in ("done", "blew up") for case in self.cases),
            "results": {name: result.as_json() for name, result in self.figures.derived.items()},
            "comparisons": [asdict(one) | as_json(one.warnings) for one in self.comparisons],
            "tables": list(map(asdict, self.tables)),
            **as_json(self.warnings),
            "performance": {"core_seconds": round(self.core_seconds, 2)},
            "runs": runs,
        }


def outcome_of(study: Study, folder: Path, analyses: dict[str, Analysis]) -> Outcome:
    """Draw the study's figures from the analyses of its decks, and compare with the paper."""
    cases, figures = cases_of(folder, analyses), Figures()
    if study.figures:
        module = import_module(f"mdtrans.studies.{SHIPPED[study.figures].name}.figures")
        sampled = [case for case in cases if case.analysis.main.measured]
        figures = module.figures_of(sampled, study.published)
    figures.plots = [plot for plot in figures.plots if plot.lines]
    figures.tables = [table for table in figures.tables if table.rows]
    compared = compare(study.published, cases, figures.derived)
    return Outcome(study, folder, cases, figures, *compared)
