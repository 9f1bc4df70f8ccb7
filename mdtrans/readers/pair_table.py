"""Files for LAMMPS's pair_style table.

Each section has a line with its keyword, a line of parameters such as "N 500 R 1.0 10.0", and N
rows of an index, a distance, an energy and a force.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mdtrans.readers.potential_styles import TABLE_PARAMETERS
from mdtrans.readers.potential_text import (
    MAX_TABLE_MEGABYTES,
    Line,
    content_lines,
    energy_unit,
    finite_number,
    point_count,
)
from mdtrans.readers.structures.lines import Rows, number_in, words_of
from mdtrans.readers.text import BadFile, errors_naming, read_text
from mdtrans.units import FloatArray

MIN_POINTS = 4
_ROUNDING = 0.006  # Å, a little more than the error of a distance that is written to two decimals
_VALUE_COUNTS = {"N": 1, "R": 2, "RSQ": 2, "FPRIME": 2}
_OTHER_TABLES = {
    **dict.fromkeys(("FP", "EQ"), "bond or angle"),
    **dict.fromkeys(("NOF", "DEGREES", "RADIANS", "CHECKU", "CHECKF"), "dihedral"),
    **dict.fromkeys(("RMIN", "RMAX"), "three-body"),
}
_LAYOUT = 'A table starts with its keyword on one line, and a line such as "N 500" below it.'


@dataclass(frozen=True)
class PairTable:
    """One section of a file: the energy and the force of a pair at increasing distances."""

    line: int  # of its keyword
    distances: FloatArray  # Å
    energies: FloatArray  # eV
    forces: FloatArray  # −dE/dr in eV/Å


def _parameters(line: int, text: str) -> dict[str, list[str]]:
    """Return the words that follow each parameter, which are all numbers."""
    words, parameters = words_of(text), {}
    while words:
        if (name := words[0].upper()) == "BITMAP":
            raise BadFile(f"line {line}: BITMAP tables are not read. Write it with R or RSQ.")
        if name in _OTHER_TABLES:
            raise BadFile(
                f"line {line}: {name} belongs to a {_OTHER_TABLES[name]} table. Name a file for "
                "pair_style table."
            )
        if name not in _VALUE_COUNTS:
            raise BadFile(f'line {line}: "{words[0][:40]}" is none of N, R, RSQ and FPRIME.')
        count = _VALUE_COUNTS[name]
        parameters[name], words = words[1 : 1 + count], words[1 + count :]
        if len(parameters[name]) < count:
            raise BadFile(f"line {line}: {name} needs {('a number', 'two numbers')[count - 1]}.")
        for word in parameters[name]:
            finite_number(word, f"a value of {name}", line)
    if "N" not in parameters:
        raise BadFile(f"line {line}: N, the number of rows, is missing.")
    if "R" in parameters and "RSQ" in parameters:
        raise BadFile(f"line {line}: has both R and RSQ. Keep the one that fits the distances.")
    return parameters


def _is_row(text: str) -> bool:
    return all(number_in(word) is not None for word in words_of(text)[:2])


def _refuse_rows(lines: Sequence[Line]) -> None:
    """Refuse rows that belong to no table. Other text between tables is skipped, as in LAMMPS."""
    for line, text in lines:
        if _is_row(text):
            raise BadFile(f"line {line}: these numbers belong to no table. {_LAYOUT}")


def _rows(lines: Sequence[Line], count: int, keyword: str) -> Rows:
    """Return the rows of a section from its `lines`, the first of which has the parameters."""
    rows, rest = lines[1 : 1 + count], lines[1 + count :]
    stated = f"N = {count} on line {lines[0][0]}"
    if len(rows) < count:
        raise BadFile(
            f'line {lines[-1][0]}: the table "{keyword}" ends after {len(rows)} rows, but has '
            f"{stated}. Correct N, or check that the file is whole."
        )
    # A line of text among the rows is the fault, and not the row that it pushes past the count.
    if rest and _is_row(rest[0][1]) and all(_is_row(text) for _, text in rows):
        raise BadFile(
            f'line {rest[0][0]}: the table "{keyword}" has more rows than {stated}. Correct N.'
        )
    return Rows([text for _, text in rows], [line for line, _ in rows])


def _spaced(
    name: str, words: Sequence[str], line: int, rows: Rows, listed: FloatArray
) -> FloatArray:
    """Return the distances that R spaces evenly in r, or RSQ in r², if the listed ones agree."""
    low, high = (finite_number(word, name, line) for word in words)
    if not 0 <= low < high:
        raise BadFile(f"line {line}: the distances of {name} must increase, from zero or more.")
    power = 2 if name == "RSQ" else 1
    distances = high * np.linspace((low / high) ** power, 1, len(listed)) ** (1 / power)
    distances[0] = low
    if np.abs(listed - distances).max() > _ROUNDING:
        row = int(np.argmax(np.abs(listed - distances) > _ROUNDING))
        raise rows.fault(
            row,
            f"the distance is {listed[row]:.8g}, but {name} on line {line} makes it "
            f"{distances[row]:.8g}. Correct {name}, or remove it to use the listed distances.",
        )
    return distances


def _table(keyword: str, start: int, lines: Sequence[Line], unit: float) -> PairTable:
    """Read the section whose keyword is on line `start`, from the `lines` below the keyword."""
    line, text = lines[0]
    parameters = _parameters(line, text)
    count = point_count(parameters["N"][0], "N", line, MIN_POINTS)
    rows = _rows(lines, count, keyword)
    # Further columns are allowed only in every row, so a stray separator cannot shift a value.
    width = max(4, min(len(words_of(row)) for row in (rows.texts[0], rows.texts[-1])))
    _, distances, energies, forces = rows.table(width, "index, r, energy, force").numbers.T[:4]
    _refuse_rows(lines[1 + count :])
    for name in parameters.keys() & {"R", "RSQ"}:
        distances = _spaced(name, parameters[name], line, rows, distances)
    if distances[0] < 0:
        raise rows.fault(0, "a distance cannot be negative.")
    for row in np.flatnonzero(np.diff(distances) <= 0)[:1]:
        raise rows.fault(row + 1, "the distances do not increase from the row before.")
    if distances[0] == 0 and distances[-1] == 180:
        raise BadFile(
            f'line {start}: "{keyword}" runs from 0 to 180, so it is an angle table. Name a file '
            "for pair_style table."
        )
    return PairTable(start, distances.copy(), unit * energies, unit * forces)


def read_pair_tables(path: Path) -> dict[str, PairTable]:
    """Return the tables of a file by their keywords, in the file's order.

    FPRIME, the slope of the force at both ends, is checked but not kept.
    """
    text = read_text(path, MAX_TABLE_MEGABYTES)
    with errors_naming(path):
        unit, lines = energy_unit(text), list(content_lines(text))
        starts = [n for n, (_, line) in enumerate(lines) if TABLE_PARAMETERS.match(line)]
        _refuse_rows(lines[: max(starts[0] - 1, 0)] if starts else lines)
        if not starts:
            raise BadFile(f"holds no table. {_LAYOUT}")
        for start in starts:
            above = lines[start - 1][1]
            is_row = _is_row(above) and len(words_of(above)) >= 4
            if start == 0 or is_row or TABLE_PARAMETERS.match(above):
                raise BadFile(f"line {lines[start][0]}: this table has no keyword. {_LAYOUT}")
        tables: dict[str, PairTable] = {}
        for start, following in zip(starts, [*starts[1:], len(lines) + 1], strict=True):
            line, heading = lines[start - 1]
            if (keyword := heading.split()[0].rstrip(",;")) in tables:
                raise BadFile(
                    f'line {line}: the keyword "{keyword}" is already on line '
                    f"{tables[keyword].line}. Remove or rename one of the two tables."
                )
            tables[keyword] = _table(keyword, line, lines[start : following - 1], unit)
    return tables
