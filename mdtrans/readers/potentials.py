"""LAMMPS's .tersoff and .sw files: three elements and some numbers, entry after entry."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from mdtrans.errors import InputError
from mdtrans.readers.potential_styles import (
    HEADER_LINES,
    Recogniser,
    Style,
    other_style,
    style_of_entries,
    style_of_tables,
)
from mdtrans.readers.potential_text import (
    MAX_TABLE_MEGABYTES,
    content_lines,
    energy_unit,
    finite_number,
)
from mdtrans.readers.structures.lines import number_in
from mdtrans.readers.text import errors_naming, read_text, text_chunks

MAX_MEGABYTES = 1

Words = list[tuple[int, str]]  # each with its line


@dataclass(frozen=True)
class PotentialFile:
    """The entries of a file, by their three element labels."""

    entries: dict[tuple[str, ...], dict[str, float]]
    lines: dict[tuple[str, ...], int]  # on which each one starts
    repeats: dict[tuple[str, ...], int]  # the line on which an entry is given again


def _groups(text: str) -> list[Words]:
    """Split the text into entries. A new entry starts on a line that starts with a letter."""
    groups: list[Words] = []
    lines = enumerate(text.replace("−", "-").split("\n"), start=1)
    for line, word in ((n, word) for n, full in lines for word in full.split("#")[0].split()):
        begins_line = groups and groups[-1][-1][0] != line
        if not groups or (begins_line and len(groups[-1]) > 3 and word[0].isalpha()):
            groups.append([])
        groups[-1].append((line, word))
    return groups


def _value(word: str) -> float:
    return math.nan if (value := number_in(word)) is None else value


def _has_labels(group: Words) -> bool:
    return len(group) > 3 and all(word[0].isalpha() for _, word in group[:3])


def pair_style(path: Path, known: Iterable[Recogniser]) -> Style | None:
    """Return the pair style of LAMMPS that a file is for, or None if nothing shows it."""
    if os.path.isfile(path) and path.stat().st_size > MAX_MEGABYTES * 10**6:
        head = next(text_chunks(path), b"").decode()
        if len(list(islice(content_lines(head), HEADER_LINES))) < HEADER_LINES:
            head = read_text(path, MAX_TABLE_MEGABYTES)  # The first chunk is mostly comments.
        if style := style_of_tables(path, head) or other_style(path, head):
            return style
    text = read_text(path, MAX_MEGABYTES)
    if style := style_of_tables(path, text):
        return style
    rows = [
        ([word for _, word in group[:3]], [_value(word) for _, word in group[3:]])
        for group in _groups(text)
        if _has_labels(group) and re.match(r"[+-]?\.?\d", group[3][1])
    ]
    return style_of_entries(path, text, rows, known) or other_style(path, text)


def read_potential(path: Path, columns: Sequence[str], energies: Sequence[str]) -> PotentialFile:
    """Read entries of `columns`, which may run over several lines. `energies` end up in eV."""
    text = read_text(path, MAX_MEGABYTES)
    with errors_naming(path):
        unit = energy_unit(text)
    if not (groups := _groups(text)):
        raise InputError(f"{path}: holds no parameters.")
    file = PotentialFile({}, {}, {})
    for group in groups:
        start, labels = group[0][0], tuple(word for _, word in group[:3])
        if len(group) != 3 + len(columns) or not _has_labels(group):
            raise InputError(
                f"{path}: line {start}: an entry has three elements and {len(columns)} numbers "
                f"({' '.join(columns)}), and this one has {len(group)} words."
                " Comments start with #."
            )
        if labels in file.entries:
            file.repeats.setdefault(labels, start)
            continue
        with errors_naming(path):
            values = {
                name: finite_number(word, name, line)
                for name, (line, word) in zip(columns, group[3:], strict=True)
            }
        for name in energies:
            values[name] *= unit
        file.entries[labels], file.lines[labels] = values, start
    return file
