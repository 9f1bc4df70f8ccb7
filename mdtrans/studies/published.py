"""published.csv: the values that a study's results are set beside."""

import csv
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path

from mdtrans.deck.quantities import parse_exactly
from mdtrans.deck.values import match_choice, plain_key
from mdtrans.errors import InputError, suggest
from mdtrans.estimators.integral import METHODS
from mdtrans.readers.text import read_text

MAX_MEGABYTES, MAX_ROWS = 1, 5000
_NEEDED = ("deck", "result", "value", "unit")
_OPTIONAL = ("table", "estimator", "error", "experiment")
_NUMBERS = ("value", "error", "experiment")
_IGNORED = re.compile("(note|remark|comment|source|reference)s?")
_SEPARATORS = ",;\t|"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@dataclass(frozen=True)
class Published:
    """One row of published.csv."""

    table: str  # the heading that it stands under
    deck: str  # or "" for a result that the study derives from several
    where: dict[str, str]  # the dotted keys that a point must have
    result: str
    estimator: str  # of Green-Kubo, or "" for the result as it is reported
    value: float
    error: float | None
    experiment: float | None
    unit: str


def _number(cells: dict[str, str], column: str, marks: str) -> float | None:
    """Read a number. `marks` are those of "," and "." that may separate thousands in this file."""
    given = cells.get(column, "")
    if not (text := given.replace("−", "-").replace("–", "-").replace(",", ".")):
        return None
    if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise ValueError(f'{column}: "{given[:80]}" is not a number such as 1390 or 0.614.')
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", text) and given[-4] in marks:
        raise ValueError(
            f'{column}: "{given}" has what could be a decimal or a thousands mark. Write '
            f"{text.replace('.', '')} or {given}0, whichever you mean."
        )
    return float(text)


def _thousands_marks(rows: list[dict[str, str]]) -> str:
    """Return the marks that the table's other numbers do not show to be its decimal one."""
    numbers = [cells.get(column, "") for cells in rows for column in _NUMBERS]
    plain = (text for text in numbers if not re.fullmatch(r"\W?[1-9]\d{0,2}[.,]\d{3}", text))
    decimal = {mark for text in plain for mark in ",." if mark in text} or {"."}
    return "".join({",", "."} - decimal)


def _row(cells: dict[str, str], marks: str, decks: list[str]) -> Published:
    for column in _NEEDED[1:]:
        if not cells.get(column):
            raise ValueError(f"{column}: is empty.")
    value, error, experiment = (_number(cells, column, marks) for column in _NUMBERS)
    if error is not None and error < 0:
        raise ValueError("error: must not be negative.")
    if parse_exactly(f"1 {cells['unit']}", cells["unit"]) is None:
        raise ValueError(f'unit: "{cells["unit"][:80]}" is not a unit such as W/(m K), S/cm or 1.')
    chosen = {"deck": cells.get("deck", ""), "estimator": cells.get("estimator", "")}
    chosen["deck"] = re.sub(r"(?i)\.toml$", "", chosen["deck"])
    for column, choices in ("deck", decks), ("estimator", list(METHODS)):
        try:
            chosen[column] = chosen[column] and match_choice(chosen[column], choices)
        except ValueError as fault:
            raise ValueError(f"{column}: {fault}") from None
    where = {key: text for key, text in cells.items() if text and (key == "title" or "." in key)}
    assert value is not None
    what = chosen["deck"], where, cells["result"], chosen["estimator"]
    table = cells.get("table") or "Results"
    return Published(table, *what, value, error, experiment, cells["unit"])


def _columns(heads: list[str]) -> list[str]:
    columns = [plain_key(head) for head in heads]
    for column in (name for name in columns if name and not _IGNORED.fullmatch(name)):
        if columns.count(column) > 1:
            raise ValueError(f'the column "{column[:80]}" is given twice.')
        if column not in (*_NEEDED, *_OPTIONAL, "title") and "." not in column:
            raise ValueError(
                f'"{column[:80]}" is neither a column nor a dotted key of a deck. '
                + suggest(column, (*_NEEDED, *_OPTIONAL, "title", "note"))
            )
    for column in _NEEDED:
        if column not in columns:
            raise ValueError(f'the column "{column}" is missing.')
    return columns


def read_published(path: Path, decks: list[str]) -> list[Published]:
    """Read the table however a spreadsheet saved it. `decks` are the names that it may use."""
    text = read_text(path, MAX_MEGABYTES)
    # Comments and Excel's hint above the header become blank lines, which keeps the lines' numbers.
    text = re.sub(r"(?i)\A((#.*|sep=.)?\n)+", lambda top: "\n" * top[0].count("\n"), text)
    first = next((line for line in text.split("\n") if re.search(r"\w", line)), "")
    separator = max(_SEPARATORS, key=first.count)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    columns: list[str] = []
    rows: dict[int, dict[str, str]] = {}  # by line
    try:
        for cells in ([cell.strip() for cell in line] for line in reader):
            if not any(cells):
                continue
            if not columns:
                columns = _columns(cells)
            elif any(cell for n, cell in enumerate(cells) if not any(columns[n : n + 1])):
                raise ValueError(f'a cell has no column. Put text with a "{separator}" in quotes.')
            elif len(rows) == MAX_ROWS:
                raise ValueError(f"the table is past the limit of {MAX_ROWS} rows.")
            else:
                rows[reader.line_num] = dict(zip(columns, cells, strict=False))
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}") from None
    marks, published = _thousands_marks(list(rows.values())), []
    for line, row in rows.items():
        try:
            published.append(_row(row, marks, decks))
        except ValueError as error:
            raise InputError(f"{path}: line {line}: {error}") from None
    return published
