"""Our results beside the published ones."""

import math
from dataclasses import dataclass
from itertools import groupby

from mdtrans.deck.quantities import parse_exactly
from mdtrans.deck.values import plain_key
from mdtrans.estimators.integral import METHODS
from mdtrans.observables.common.results import Result
from mdtrans.report.numbers import with_error
from mdtrans.report.text_table import TextTable
from mdtrans.studies.cases import Case
from mdtrans.studies.published import Published
from mdtrans.warnings import MdtransWarning, NotCompared

SIGNIFICANT = 3.0  # a difference of more standard errors than this is marked


@dataclass(frozen=True)
class Comparison:
    """One of our results in the paper's unit, and the published value if there is one."""

    table: str
    deck: str
    point: str
    result: str
    estimator: str
    value: float | None
    error: float | None
    published: float | None
    published_error: float | None
    difference: float | None  # ours less theirs, in combined standard errors
    experiment: float | None
    unit: str
    warnings: list[MdtransWarning]


def _compare(row: Published, label: str, ours: Result | None, matched: bool) -> Comparison:
    value = error = difference = None
    missing = NotCompared(f"{label} has no result {row.result}.")
    warnings: list[MdtransWarning] = list(ours.warnings) if ours else [missing]
    if ours and ours.value is not None:
        if factor := parse_exactly(f"1 {ours.unit or 1}", row.unit):
            value, error = ours.value * factor, (ours.error or 0.0) * factor
        else:
            text = f"{row.result} is in {ours.unit}, which does not convert to {row.unit}."
            warnings.append(NotCompared(text))
    theirs, their_error = (row.value, row.error) if matched else (None, None)
    combined = math.hypot(error or 0.0, their_error or 0.0)
    if value is not None and theirs is not None and combined:
        difference = (value - theirs) / combined
    what = row.table, row.deck, label, row.result, row.estimator
    numbers = value, error, theirs, their_error, difference, row.experiment if matched else None
    return Comparison(*what, *numbers, row.unit, warnings)


def compare(
    published: list[Published], cases: list[Case], derived: dict[str, Result]
) -> tuple[list[Comparison], int]:
    """Return the comparisons, and how many published values have no point to compare with.

    Each point of a deck gets a row for every result that the table names for that deck, so that a
    study of another salt still lists its results.
    """
    kinds: dict[tuple[str, ...], list[Published]] = {}
    for row in published:
        kinds.setdefault((row.table, row.deck, row.result, row.estimator), []).append(row)
    comparisons, left = [], 0
    by_key = {plain_key(name): result for name, result in derived.items()}
    for rows in kinds.values():
        of_deck = [case for case in cases if case.deck == rows[0].deck]
        if rows[0].deck:
            left += sum(not any(case.has(row.where) for case in of_deck) for row in rows)
        elif result := by_key.get(plain_key(rows[0].result)):
            # A derived result has no deck. It matches a published row if any case does.
            fitting = [row for row in rows if any(case.has(row.where) for case in cases)]
            comparisons += [_compare(row, "", result, bool(fitting)) for row in fitting or rows[:1]]
            left += len(rows) - len(fitting)
        else:
            left += len(rows)
        for case in of_deck:
            fitting = [row for row in rows if case.has(row.where)]
            result = case.result(rows[0].result, rows[0].estimator)
            for row in fitting or rows[:1]:
                comparisons.append(_compare(row, case.label, result, bool(fitting)))
    order = list(dict.fromkeys(row.table for row in published))
    return sorted(comparisons, key=lambda one: order.index(one.table)), left


def _theirs(value: float | None, error: float | None = None) -> str:
    return "" if value is None else f"{value:g}" + f" ± {error or 0:g}" * bool(error)


def tables_of(comparisons: list[Comparison], warnings: list[MdtransWarning]) -> list[TextTable]:
    """Return a table for each heading. Numbers in brackets point into `warnings`."""
    tables = []
    for title, group in groupby(comparisons, lambda one: one.table):
        rows = []
        for one in group:
            notes = ", ".join(str(warnings.index(warning) + 1) for warning in one.warnings)
            far = " !" * (abs(one.difference or 0.0) > SIGNIFICANT)
            row = {
                "Point": one.point,
                "Result": one.result + f", {METHODS.get(one.estimator)}" * bool(one.estimator),
                "mdtrans": "-" if one.value is None else with_error(one.value, one.error or 0),
                "Published": _theirs(one.published, one.published_error),
                "Difference/error": "" if one.difference is None else f"{one.difference:+.1f}{far}",
                "Experiment": _theirs(one.experiment),
                "Unit": one.unit * (one.unit != "1"),
                "Warnings": f"[{notes}]" * bool(notes),
            }
            rows.append(row)
        # A result or a unit that all rows share goes into the note instead of a column.
        common = [head for head in ("Result", "Unit") if len({row[head] for row in rows}) == 1]
        common *= len(rows) > 2
        heads = [head for head in rows[0] if head not in common and any(row[head] for row in rows)]
        note = ", in ".join(rows[0][head] for head in common if rows[0][head])
        cells = [[row[head] for head in heads] for row in rows]
        tables.append(TextTable(title, heads, cells, note))
    return tables
