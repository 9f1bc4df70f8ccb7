"""Splitting a single line of a table, which may be a row, a header or a comment."""

import re
from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple

from mdtrans.readers.tables.scan import COMMENT_MARKS

_NUMBER = re.compile(r"[+-]?(\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?(\d+)|[+-](\d{3}))?", re.ASCII)
# What programs write where a number should be.
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?)")
_NO_VALUE = re.compile(
    rf"[+-]?(nan\S*|inf(inity)?)|n/?a|null|none|\*+|\?|{_SPREADSHEET_ERROR.pattern}", re.IGNORECASE
)
_QUOTED_OR_PLAIN = r'\s*"(?:[^"]|"")*"[^{0}]*|[^{0}]*'
_FIELD = {mark: re.compile(f"({_QUOTED_OR_PLAIN.format(mark)})[{mark}]") for mark in ";|,\t"}
_WORD = re.compile(r'"[^"]*"\S*|\S+')
# A unit in brackets belongs to the name before it.
_NAME = re.compile(r'"[^"]*"|\S+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\])(?!\S))?')
_NAME_WITH_UNIT = re.compile(r'"[^"]*"|[^\s(\[]++\s*+(?:\([^()]*\)|\[[^\[\]]*\])\S*|\S+')
_LABEL = re.compile(r"^(columns?|fields?|variables|format)\s*[:=]\s*", re.IGNORECASE)
_LAMMPS_TITLE = re.compile(r"(Time-averaged data|Fix print output) for fix")


class Split(NamedTuple):
    """A line split at one kind of separator. A space stands for any run of blanks."""

    separator: str
    fields: list[str]

    @property
    def filled(self) -> int:
        """The count of fields without the empty ones at the end."""
        return max((n for n, field in enumerate(self.fields, start=1) if field), default=0)

    @property
    def values(self) -> int:
        """The count of fields that hold a number, or stand for one."""
        return sum(map(is_value, self.fields))

    @property
    def words(self) -> int:
        """The count of fields that hold something else."""
        return sum(map(bool, self.fields)) - self.values

    def holds(self, count: int) -> bool:
        """Return whether this could be a row of `count` columns."""
        return self.filled <= count <= len(self.fields)


def is_value(field: str) -> bool:
    """Return whether a field is a number, or stands in the place of one."""
    return bool(_NUMBER.fullmatch(field) or _NO_VALUE.fullmatch(field))


def is_comment(line: str) -> bool:
    """Return whether a line is marked as a comment."""
    return line.lstrip().startswith(tuple(COMMENT_MARKS)) and not _SPREADSHEET_ERROR.match(line)


def _unquoted(fields: Sequence[str]) -> list[str]:
    return [field.strip().strip('"').strip() for field in fields]


def _split(line: str, separator: str) -> Split:
    if separator == " ":
        return Split(" ", _unquoted(_WORD.findall(line)))
    return Split(separator, _unquoted(_FIELD[separator].findall(line + separator)))


def splits(line: str) -> list[Split]:
    """Return the ways to read a line as a row, the likeliest first."""
    line = re.sub(rf"\s(?!{_SPREADSHEET_ERROR.pattern})#.*", "", line)
    ways = [_split(line, mark) for mark in ";|, \t" if mark == " " or mark in line]
    return sorted(ways, key=lambda way: (way.values < 3, way.words, way.values == 0))


def header_names(line: str, row: Split) -> list[str] | None:
    """Return the names in a line, if it has one for each field of the row."""
    line = _LABEL.sub("", line.lstrip(COMMENT_MARKS + " "))
    if _LAMMPS_TITLE.match(line):
        return None
    ways = [_split(line, mark) for mark in row.separator + ";,\t" if mark != " " and mark in line]
    ways += [Split(" ", _unquoted(name.findall(line))) for name in (_WORD, _NAME, _NAME_WITH_UNIT)]
    for way in ways:
        if row.holds(way.filled) and way.words > way.values and re.search(r"[^\W\d]", line):
            return way.fields[: way.filled]
    return None


def looks_whole(field: str, earlier: Sequence[str]) -> bool:
    """Return whether the last number of a file is written out like those above it.

    Only this distinguishes a file without a final line end from one that was cut inside a number.
    """

    def shape(number: re.Match[str]) -> tuple[int, int, float]:
        digits = len(re.sub(r"\D", "", number[1]).lstrip("0"))
        exponent = number[2] or number[3] or ""
        return min(digits, 12), len(exponent), float(number[1].replace(",", "."))

    found = _NUMBER.fullmatch(field)
    others = [shape(number) for number in map(_NUMBER.fullmatch, earlier) if number]
    if not found or not others:
        return False
    digits, exponent, size = shape(found)
    all_digits, exponents, sizes = zip(*others, strict=True)
    if digits < median_low(all_digits):
        return False
    if exponent:
        return exponent >= min((length for length in exponents if length), default=2)
    plain = [other for other, length in zip(sizes, exponents, strict=True) if not length]
    return 2 * len(plain) > len(others) and size <= 2 * max(plain)
