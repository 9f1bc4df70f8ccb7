"""A study's figures and tables, and the helpers that the papers' figures share."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from mdtrans.observables.common.results import Line, Plot, Result
from mdtrans.report.numbers import with_error
from mdtrans.report.text_table import TextTable
from mdtrans.studies.cases import Case
from mdtrans.units import PICOSECOND
from mdtrans.warnings import StrongField

Key = TypeVar("Key", bound=Hashable)


@dataclass
class Figures:
    """Results that follow from several cases, further tables, and the paper's figures."""

    derived: dict[str, Result] = field(default_factory=dict)
    tables: list[TextTable] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)


def grouped(cases: Iterable[Case], key: Callable[[Case], Key]) -> dict[Key, list[Case]]:
    """Return the cases by a property, in the order of their first appearance."""
    groups: dict[Key, list[Case]] = {}
    for case in cases:
        groups.setdefault(key(case), []).append(case)
    return groups


def formatted(pair: tuple[float, float], factor: float = 1.0) -> str:
    """Return a value and its error as text."""
    return with_error(pair[0] * factor, pair[1] * factor) if np.isfinite(pair).all() else "-"


def has_warning(result: Result | None) -> bool:
    """Return whether a result has a warning, other than that its field is not a weak one."""
    return bool(result and any(not isinstance(one, StrongField) for one in result.warnings))


def against(
    cases: list[Case], key: str, name: str, look: Line, scale: float = 1.0, estimator: str = ""
) -> list[Line]:
    """Return a result against `scale` times a key of the deck, with the label and colour of `look`.

    Results with a warning are hollow points.
    """
    lines: list[Line] = []
    for style, hollow in ("points", False), ("hollow", True):
        rows = [
            (case.number(key) * scale, *case.pair(name, estimator))
            for case in cases
            if (result := case.result(name, estimator)) and result.value is not None
            if has_warning(result) == hollow
        ]
        if rows:
            x, y, error = np.array(rows).T
            label = "" if lines else look.label
            lines.append(Line(x, y, error, label, style, look.colour, look.marker))
    return lines


def look(label: str, colour: int, marker: str = "o") -> Line:
    """Return a line without data, which only carries a label, a colour and a marker."""
    return Line(np.zeros(0), np.zeros(0), None, label, "points", colour, marker)


def in_time(
    case: Case, curve: str, column: str, label: str = "", factor: float = 1.0
) -> list[Line]:
    """Return a column of a curve against the time in ps, if the case has it."""
    if column not in (columns := case.curve(curve)):
        return []
    value, error = columns[column] * factor, columns[f"{column}_error"] * abs(factor)
    return [Line(columns["time_s"] / PICOSECOND, value, error, label)]
