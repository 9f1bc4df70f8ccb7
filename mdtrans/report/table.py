"""The results as a table for the terminal."""

import re

from rich import box
from rich.console import Console
from rich.table import Table

from mdtrans.analysis.findings import Findings
from mdtrans.analysis.sweep import Analysis, SweepAnalysis
from mdtrans.report.numbers import cells, friendly
from mdtrans.report.sheet import Sheet
from mdtrans.warnings import MdtransWarning

_SWEEP_COLUMNS = 3


def _results(findings: Findings, warnings: list[MdtransWarning]) -> Table:
    table = Table("result", "value ± standard error", "unit", box=box.SIMPLE_HEAD)
    table.columns[1].justify = "right"
    entries = findings.results | findings.diagnostics
    for name, result in entries.items():
        notes = [str(warnings.index(w) + 1) for w in result.warnings if w in warnings]
        number, unit = cells(result)
        table.add_row(name, number, unit + f"  [{', '.join(notes)}]" * bool(notes))
    return table


def _points(sweep: SweepAnalysis) -> Table:
    units = dict(list(sweep.units().items())[:_SWEEP_COLUMNS])
    heads = [f"{name.replace('_', ' ')}\n{friendly(unit)[0]}" for name, unit in units.items()]
    table = Table(
        *(key.split(".")[-1] for key in sweep.points[0].values), *heads, "", box=box.SIMPLE_HEAD
    )
    for point in sweep.points:
        numbers = [cells(point.analysis.main.results.get(name))[0] for name in units]
        status = point.status if point.status != "done" else "!" * bool(point.analysis.warnings)
        table.add_row(
            *(_printable(str(value)) for value in point.values.values()), *numbers, status
        )
    return table


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def _print(title: str, parts: list[Table | str], warnings: list[MdtransWarning]) -> None:
    # Tables take the width that they need: a number must never be cut or folded.
    console = Console(markup=False, highlight=False, emoji=False, width=1000)
    console.print(_printable(title), style="bold")
    for part in parts:
        console.print(part, soft_wrap=isinstance(part, str))
    for number, warning in enumerate(warnings, start=1):
        console.print(f"[{number}] {_printable(warning)}", style="yellow", soft_wrap=True)


def print_table(analysis: Analysis) -> None:
    """Print the results and their warnings to standard output."""
    parts: list[Table | str] = [_points(analysis)] if isinstance(analysis, SweepAnalysis) else []
    findings = analysis.overall if isinstance(analysis, SweepAnalysis) else analysis.main
    if findings.results:
        parts.append(_results(findings, analysis.warnings))
    _print(analysis.title, parts, analysis.warnings)


def print_sheets(title: str, sheets: list[Sheet], warnings: list[MdtransWarning]) -> None:
    """Print tables of text, and then the warnings."""
    parts: list[Table | str] = [""]
    for sheet in sheets:
        table = Table(*map(_printable, sheet.heads), box=box.SIMPLE_HEAD)
        for number, column in enumerate(table.columns):
            column.justify = "right" if sheet.numeric(number) else "left"
        for row in sheet.rows:
            table.add_row(*map(_printable, row))
        parts += [*(_printable(text) for text in (sheet.title, sheet.note) if text), table]
    _print(title, parts, warnings)
