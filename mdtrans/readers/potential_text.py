"""What the readers of LAMMPS's potential files share: comments, counts and the tag of the units."""

import re
from collections.abc import Iterator

from mdtrans.readers.structures.lines import number_in
from mdtrans.readers.text import BadFile

MAX_TABLE_MEGABYTES = 100
MAX_POINTS = 10**6  # in one table
_KCAL_PER_MOL = 4184 / 96485.33212  # in eV

Line = tuple[int, str]  # its number and its text


def content_lines(text: str) -> Iterator[Line]:
    """Yield the lines that hold more than separators and a comment, without the comment."""
    for number, line in enumerate(text.replace("−", "-").replace('"', " ").split("\n"), start=1):
        if content := line.partition("#")[0].strip().strip(",; \t"):
            yield number, content


def energy_unit(text: str) -> float:
    """Return a file's unit of energy in eV, going by the tag `UNITS:` on its first line."""
    first = text.lstrip().partition("\n")[0]
    named = re.search(r"\bUNITS:[\s,;]*(\w+)", first, re.I)
    if (units := named[1].lower() if named else "metal") == "real":
        return _KCAL_PER_MOL
    if units != "metal" and not re.search(r"\beV\b", first):
        raise BadFile(f'line 1: the units "{units}" are not "metal" or "real".')
    return 1.0


def finite_number(word: str, name: str, line: int) -> float:
    """Return the number that a word is, and refuse any other word as a value of `name`."""
    if (value := number_in(word)) is None:
        hint = " Write it with a decimal point." * (number_in(word.replace(",", ".")) is not None)
        raise BadFile(f'line {line}: {name} must be a number, not "{word[:40]}".{hint}')
    return value


def whole_number(word: str, name: str, line: int, least: int, most: int, unit: str = "") -> int:
    """Return a count in a header, and refuse one that is out of range."""
    count = finite_number(word, name, line)
    stated = f"line {line}: {name} is {count:.10g}"
    if count > most:
        raise BadFile(f"{stated}, past the limit of {most:,}.")
    if count < least or not count.is_integer():
        raise BadFile(f"{stated}, and must be a whole number of at least {least}{unit}.")
    return int(count)


def point_count(word: str, name: str, line: int, fewest: int) -> int:
    """Return the count of a table's points."""
    return whole_number(word, name, line, fewest, MAX_POINTS, " points")
