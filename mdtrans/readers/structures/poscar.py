"""POSCAR and CONTCAR files of VASP 4, 5 and 6."""

import re
from itertools import islice, takewhile

import numpy as np

from mdtrans.readers.structures.elements import ASK_FOR_TYPES, is_element, name_types, species_of
from mdtrans.readers.structures.lines import Rows, StructureFile, number_in, words_of
from mdtrans.readers.structures.structure import VELOCITY_UNITS, Structure
from mdtrans.system.cell import volume
from mdtrans.units import FloatArray


def _words(line: str) -> list[str]:
    return words_of(re.split("[!#]", line)[0])


def _cell(file: StructureFile) -> tuple[FloatArray, FloatArray]:
    """Return the cell, and the factors of the Cartesian axes."""
    given = list(takewhile(bool, map(number_in, _words(file.need("its scale")))))
    if len(given) not in (1, 3):
        raise file.fault("the scale must be one number or three, and not zero.")
    scale = np.array(given, dtype=float)
    what = "the x, y and z of a lattice vector"
    rows = (Rows([file.need(what)], [file.number]) for _ in range(3))
    cell = np.vstack([row.table(3, what, exact=False).numbers for row in rows])
    if scale[0] < 0 and volume(cell):  # a negative scale is the volume
        scale = (-scale[:1] / volume(cell)) ** (1 / 3)
    return cell * scale, scale


def _from_title(file: StructureFile, title: str, count: int) -> list[str]:
    """Return the elements that the first line names, as is the custom in VASP 4, or blanks."""
    formulas = (word for word in title.split() if re.fullmatch(r"([A-Z][a-z]?\d*)+", word))
    parts = (re.findall("[A-Z][a-z]?", formula) for formula in formulas)
    symbols = [symbol for part in parts if all(map(is_element, part)) for symbol in part]
    if len(symbols) != count:
        return [""] * count
    if symbols != title.split():
        file.guess(
            "has no line of elements, so they are taken from its title as "
            f"{', '.join(symbols)}, in this order. {ASK_FOR_TYPES}"
        )
    return symbols


def _velocities(file: StructureFile, atoms: int) -> FloatArray | None:
    """Read the velocities in Å/fs, which follow a line that is blank or says "Cartesian"."""
    mode = next(file, "").strip().lower()
    if mode.startswith("l"):
        file.ignore("the lattice velocities")
        mode = "".join(islice(file, 7, 8)).strip().lower()
    if number_in("".join(_words(mode)[:1])) is not None:
        raise file.fault(
            f"follows the {atoms} atoms that the file declares. Correct the counts, or leave a "
            "blank line before velocities."
        )
    if (first := next(filter(str.strip, file), None)) is None:
        return None
    if mode[:1] not in ("", "c", "k") or number_in(words_of(first)[0]) is None:
        file.ignore("what follows the positions", "Velocities are read only if they are Cartesian.")
        return None
    rows = file.rows(atoms, "velocities", first)
    return rows.table(3, "vx vy vz", exact=False).numbers * VELOCITY_UNITS["real"]


def read_poscar(file: StructureFile) -> Structure:
    """Read the atoms, with their velocities if there are any."""
    file.refuse_options("a POSCAR file", "units", "atom_style")
    title, (cell, scale) = next(file), _cell(file)
    words, labels = _words(file.need("the numbers of atoms")), []
    if words and number_in(words[0]) is None:
        labels, words = words, _words(file.need("the numbers of atoms"))
    words = list(takewhile(lambda word: number_in(word) is not None, words))
    atoms = file.atom_count(words)
    if labels and len(labels) != len(words):
        raise file.fault(f"needs a number of atoms for each of {', '.join(labels)[:80]}.")
    mode = file.need('"Direct" or "Cartesian"').strip().lower()
    if selective := mode.startswith("s"):
        mode = file.need('"Direct" or "Cartesian"').strip().lower()
    if not mode[:1].isalpha():
        raise file.fault('must be "Direct" or "Cartesian".')
    rows = file.rows(atoms, "atoms")
    flags = range(3, 6 if selective else 3)
    table = rows.table(flags.stop, "x y z" + " and three of T and F" * selective, flags, False)
    if any(word.lstrip(".")[:1] in "Ff" for n in flags for word in table.words[n]):
        file.ignore("Selective dynamics", "Every atom moves, also those that the file holds fixed.")
    if not (labels or file.options.types):
        labels = _from_title(file, title, len(words))
    names = name_types(file, labels or [""] * len(words))
    species = species_of(names, np.repeat(range(len(words)), list(map(int, words))))
    positions = table.numbers[:, :3] * scale if mode[0] in "ck" else table.numbers[:, :3] @ cell
    return Structure(*species, positions, cell, velocities=_velocities(file, atoms))
