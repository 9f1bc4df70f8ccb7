"""POSCAR and CONTCAR files of VASP 4, 5 and 6."""

import re
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from mdtrans.readers.structures.elements import ASK_FOR_TYPES, is_element, name_types
from mdtrans.readers.structures.lines import Lines, number_in, words_of
from mdtrans.readers.structures.structure import VELOCITY_UNITS, Options, Structure, species_of
from mdtrans.system.cell import volume
from mdtrans.units import FloatArray
from mdtrans.warnings import GuessedInFile, IgnoredInFile, MdtransWarning


def _words(line: str) -> list[str]:
    return words_of(re.split("[!#]", line)[0])


def _cell(lines: Lines) -> tuple[FloatArray, FloatArray]:
    """Return the cell, and the factors of the Cartesian axes."""
    given = list(takewhile(bool, map(number_in, _words(lines.need("its scale")))))
    if len(given) not in (1, 3):
        raise lines.fault("the scale must be one number or three, and not zero.")
    scale = np.array(given, dtype=float)
    cell = np.array([lines.numbers(3, "the x, y and z of a lattice vector") for _ in range(3)])
    if scale[0] < 0 and volume(cell):  # a negative scale is the volume
        scale = (-scale[:1] / volume(cell)) ** (1 / 3)
    return cell * scale, scale


def _from_title(path: Path, title: str, count: int, warnings: list[MdtransWarning]) -> list[str]:
    """Return the elements that the first line names, as is the custom in VASP 4, or blanks."""
    formulas = (word for word in title.split() if re.fullmatch(r"([A-Z][a-z]?\d*)+", word))
    parts = (re.findall("[A-Z][a-z]?", formula) for formula in formulas)
    symbols = [symbol for part in parts if all(map(is_element, part)) for symbol in part]
    if len(symbols) != count:
        return [""] * count
    if symbols != title.split():
        warnings.append(
            GuessedInFile(
                f"{path}: has no line of elements, so they are taken from its title as "
                f"{', '.join(symbols)}, in this order. {ASK_FOR_TYPES}"
            )
        )
    return symbols


def _velocities(lines: Lines, atoms: int, warnings: list[MdtransWarning]) -> FloatArray | None:
    """Read what follows the positions: a line that is blank or names the axes, and Å/fs."""
    mode = next(lines, "").strip().lower()
    if mode.startswith("l"):
        warnings.append(IgnoredInFile.about(lines.path, "the lattice velocities"))
        mode = "".join(islice(lines, 7, 8)).strip().lower()
    if number_in("".join(_words(mode)[:1])) is not None:
        raise lines.fault(
            f"follows the {atoms} atoms that the file declares. Correct the counts, or leave a "
            "blank line before velocities."
        )
    if (first := next(filter(str.strip, lines), None)) is None:
        return None
    if mode[:1] not in ("", "c", "k") or number_in(words_of(first)[0]) is None:
        advice = "Velocities are read only if they are Cartesian."
        warnings.append(IgnoredInFile.about(lines.path, "what follows the positions", advice))
        return None
    rows = lines.rows(atoms, "velocities", first)
    return rows.table(3, "vx vy vz", exact=False).numbers * VELOCITY_UNITS["real"]


def read_poscar(path: Path, options: Options) -> Structure:
    """Read the atoms, with their velocities if there are any."""
    options.refuse(path, "a POSCAR file", "units", "atom_style")
    lines, warnings = Lines(path), list[MdtransWarning]()
    title, (cell, scale) = next(lines), _cell(lines)
    words, labels = _words(lines.need("the numbers of atoms")), []
    if words and number_in(words[0]) is None:
        labels, words = words, _words(lines.need("the numbers of atoms"))
    words = list(takewhile(lambda word: number_in(word) is not None, words))
    atoms = lines.atom_count(words)
    if labels and len(labels) != len(words):
        raise lines.fault(f"needs a number of atoms for each of {', '.join(labels)[:80]}.")
    mode = lines.need('"Direct" or "Cartesian"').strip().lower()
    if selective := mode.startswith("s"):
        mode = lines.need('"Direct" or "Cartesian"').strip().lower()
    if not mode[:1].isalpha():
        raise lines.fault('must be "Direct" or "Cartesian".')
    rows = lines.rows(atoms, "atoms")
    flags = range(3, 6 if selective else 3)
    table = rows.table(flags.stop, "x y z" + " and three of T and F" * selective, flags, False)
    if any(word.lstrip(".")[:1] in "Ff" for n in flags for word in table.words[n]):
        advice = "Every atom moves, also those that the file holds fixed."
        warnings.append(IgnoredInFile.about(path, "Selective dynamics", advice))
    if not (labels or options.types):
        labels = _from_title(path, title, len(words), warnings)
    names = name_types(path, labels or [""] * len(words), options, warnings)
    positions = table.numbers[:, :3]
    return Structure(
        *species_of(names, np.repeat(range(len(words)), list(map(int, words)))),
        positions * scale if mode[0] in "ck" else positions @ cell,
        cell,
        velocities=_velocities(lines, atoms, warnings),
        warnings=tuple(warnings),
    )
