"""The lines of a structure file and the numbers in them, with errors that name the line."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mdtrans.readers.structures.structure import Options
from mdtrans.readers.text import BadFile, text_chunks
from mdtrans.system.atoms import MAX_ATOMS
from mdtrans.units import FloatArray, IntArray
from mdtrans.warnings import GuessedInFile, IgnoredInFile, MdtransWarning

_BLOCK = 250  # lines split at a time: so few that the garbage collector never has to scan the file
_SHORTEST_ATOM = 6  # bytes, as in "0 0 0" and a line end


def words_of(line: str) -> list[str]:
    """Split a line at blanks, semicolons and commas, unless the commas are decimal ones."""
    if "," in line:
        decimal = "." not in line and re.search(r"(^|[\s;])[-+]?\d+,\d+([eE].?\d+)?([\s;]|$)", line)
        line = line.replace(",", "." if decimal else " ")
    return line.replace(";", " ").split()


def number_in(word: str) -> float | None:
    """Return the finite number that a word is, also with Fortran's D for the exponent."""
    try:
        value = float(word.lower().replace("d", "e"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


class Table(NamedTuple):
    """Rows of numbers. A column of text holds each word's index into its `words`."""

    numbers: FloatArray  # (rows, columns)
    words: dict[int, list[str]]

    def indices(self, column: int) -> IntArray:
        """Return a column of text as indices."""
        return self.numbers[:, column].astype(np.int64)


@dataclass(frozen=True)
class Rows:
    """Lines that have the same columns."""

    texts: list[str]
    lines: Sequence[int]  # their line numbers

    def fault(self, row: int, message: str) -> BadFile:
        """Return the error for a row, quoting the row."""
        shown = " ".join(self.texts[row].split())[:120]
        return BadFile(f"line {self.lines[row]}: {message} The line is: {shown}")

    def table(
        self, width: int, meaning: str, text: Collection[int] = (), exact: bool = True
    ) -> Table:
        """Read `width` columns, which are numbers except for those in `text`.

        `meaning` names the columns for an error. Unless `exact`, a row may have further words.
        """
        known: dict[int, dict[str, int]] = {column: {} for column in text}
        blocks = [np.zeros((0, width))]
        for start in range(0, len(self.texts), _BLOCK):
            rows = list(map(words_of, self.texts[start : start + _BLOCK]))
            for row, words in enumerate(rows, start):
                if len(words) < width or (exact and len(words) > width):
                    message = f"has {len(words)} columns, and needs {width}: {meaning}."
                    raise self.fault(row, message)
            block = np.empty((len(rows), width))
            for column, values in enumerate(islice(zip(*rows, strict=False), width)):
                if (seen := known.get(column)) is not None:
                    block[:, column] = [seen.setdefault(word, len(seen)) for word in values]
                else:
                    block[:, column] = self._numbers(values, start, meaning)
            blocks.append(block)
        return Table(np.concatenate(blocks), {column: list(known[column]) for column in known})

    def _numbers(self, words: Sequence[str], start: int, meaning: str) -> FloatArray:
        try:
            values = np.array(words, dtype=float)
        except ValueError:
            values = np.array(list(map(number_in, words)), dtype=float)
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            message = f'"{words[row][:30]}" is not a number. The columns are: {meaning}.'
            raise self.fault(start + row, message)
        return values


class StructureFile(Iterator[str]):
    """An iterator over the lines of a file, with the options and the warnings of reading it."""

    def __init__(self, path: Path, options: Options) -> None:
        self.path, self.options, self.warnings = path, options, list[MdtransWarning]()
        self.number = 0  # of the line that was read last
        chunks = (chunk.decode().removesuffix("\n").split("\n") for chunk in text_chunks(path))
        self._rest = chain.from_iterable(chunks)

    def __next__(self) -> str:
        line = next(self._rest)
        self.number += 1
        return line

    def fault(self, message: str) -> BadFile:
        """Return the error for the line that was read last."""
        return BadFile(f"line {self.number}: {message}")

    def ignore(self, unused: str, advice: str = "") -> None:
        """Warn that a part of the file is not used."""
        self.warnings.append(IgnoredInFile.about(self.path, unused, advice))

    def guess(self, message: str) -> None:
        """Warn that something which the file does not state has been guessed."""
        self.warnings.append(GuessedInFile(f"{self.path}: {message}"))

    def refuse_options(self, form: str, *keys: str) -> None:
        """Refuse the options `keys`, which do not apply to the file's format."""
        for key in keys:
            if getattr(self.options, key) is not None:
                raise BadFile(f"is {form}, to which {key} does not apply. Remove the key.")

    def need(self, what: str) -> str:
        """Return the next line, which has to give `what`."""
        if (line := next(self, None)) is None:
            raise self.fault(f"the file ends before {what}. Check that it is whole.")
        return line

    def atom_count(self, words: Sequence[str]) -> int:
        """Return the sum of these counts of atoms. Refuse more than a run or the file can hold."""
        if not all(word.isdecimal() for word in words):
            raise self.fault(f'"{" ".join(words)[:60]}" must be a whole number of atoms.')
        count = sum(map(float, words))
        if count > MAX_ATOMS:
            raise self.fault(f"declares {count:.10g} atoms, past the limit of {MAX_ATOMS}.")
        if count * _SHORTEST_ATOM > (size := self.path.stat().st_size):
            raise self.fault(
                f"declares {count:.0f} atoms, which {size} bytes cannot hold. Correct the count, "
                "or check that the file is whole."
            )
        if not count:
            raise self.fault("declares no atoms.")
        return int(count)

    def rows(self, count: int, what: str, first: str = "") -> Rows:
        """Return the next `count` lines that are not blank. `first` is a line already read."""
        texts, numbers = [], []
        for line in islice(filter(str.strip, chain([first], self)), count):
            texts.append(line)
            numbers.append(self.number)
        if len(texts) < count:
            raise self.fault(
                f"the file ends after {len(texts)} of its {count} {what}. Check that it is whole."
            )
        return Rows(texts, numbers)
