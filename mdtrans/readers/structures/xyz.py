"""Plain and extended XYZ, as ase, OVITO and GPUMD write it."""

import re
from typing import NamedTuple

import numpy as np
from ase import units as ase_units
from ase.data import atomic_masses, atomic_numbers, chemical_symbols

from mdtrans.readers.structures.elements import hydrogen_masses, is_element, name_types, species_of
from mdtrans.readers.structures.lines import Rows, StructureFile, Table, number_in, words_of
from mdtrans.readers.structures.structure import VELOCITY_UNITS, Structure
from mdtrans.readers.text import BadFile
from mdtrans.system.atoms import Periodic
from mdtrans.units import FloatArray, IntArray

_VALUE = r"""\s*=\s*("[^"]*"|'[^']*'|\{[^}]*\}|\[\s*\[.*?\]\s*\]|\[[^\]]*\]|\S+)"""
# The names that each quantity may have, the preferred one first, and its number of columns.
_QUANTITIES = {
    "species": (("species", "element", "symbols", "z", "numbers", "type"), 1),
    "positions": (("pos", "positions", "position"), 3),
    "masses": (("masses", "mass"), 1),
    "charges": (("initial_charges", "charges", "charge", "q"), 1),
    "velocities": (("momenta", "vel", "velo", "velocities", "velocity"), 3),
}
_BOOKKEEPING = {"id", "spacegroup_kinds", *_QUANTITIES["species"][0]}


class _Frame(NamedTuple):
    comment: str
    line: int  # of the comment
    rows: Rows
    vectors: list[list[float]]  # from lines that begin with VEC1, VEC2 and VEC3

    def value(self, key: str) -> list[str] | None:
        """Return the words of the comment's `key=value`."""
        found = re.search(rf"(?<!\w){key}{_VALUE}", self.comment, re.I)
        return words_of(re.sub(r"""["'{}\[\]]""", " ", found[1])) if found else None


def _last_frame(file: StructureFile) -> tuple[_Frame, int]:
    frames: list[_Frame] = []
    count = 0
    for line in filter(str.strip, file):
        words = words_of(line)
        if frames and re.fullmatch("(?i)vec[123]", words[0]):
            vector = Rows([line], [file.number]).table(4, "VEC x y z", text=[0])
            frames[0].vectors.append(list(vector.numbers[0, 1:]))
            continue
        if frames and len(words) != 1:
            raise file.fault(
                f"follows the {len(frames[0].rows.texts)} atoms that line {frames[0].line - 1} "
                "declares, and does not begin a frame. Correct the count, or remove the line."
            )
        atoms, comment = file.atom_count(words[:1]), file.need("its comment line")
        frames, count = [_Frame(comment, file.number, file.rows(atoms, "atoms"), [])], count + 1
    return frames[0], count


def _columns(frame: _Frame) -> dict[str, range]:
    """Return the columns of each property, by its name in lower case."""
    given = (frame.value("properties") or ["species:S:1:pos:R:3"])[0].lower()
    columns, start = {}, 0
    if re.fullmatch(r"([^:]+:[sril]:\d{1,3}:)+", f"{given}:"):
        for name, width in re.findall(r"([^:]+):[sril]:(\d+)", given):
            columns[name], start = range(start, start + int(width)), start + int(width)
    for names, width in _QUANTITIES["species"], _QUANTITIES["positions"]:
        if not any(len(columns.get(name, ())) == width for name in names):
            raise BadFile(
                f"line {frame.line}: Properties must list the columns as name:type:count, "
                f"{names[0]} among them, as in Properties=species:S:1:pos:R:3."
            )
    return columns


def _cell(frame: _Frame) -> tuple[FloatArray | None, Periodic]:
    lattice, flags = frame.value("lattice"), frame.value("pbc")
    # In plain XYZ, the comment may be a remark such as "lattice = 5.26 Å".
    if lattice is not None and (len(lattice) > 1 or frame.value("properties")):
        numbers = list(map(number_in, lattice))
        if len(numbers) != 9 or None in numbers:
            raise BadFile(f'line {frame.line}: Lattice needs nine numbers: "ax ay az bx … cz".')
        cell, edges = np.array(numbers, dtype=float).reshape(3, 3), 3
    else:
        edges = len(vectors := frame.vectors[:3])
        cell = np.array(vectors + [[0.0] * 3] * (3 - edges))
    flags = flags or [str(edge < edges) for edge in range(3)]
    meanings = {"t": True, "true": True, "1": True, "f": False, "false": False, "0": False}
    if len(flags) not in (1, 3) or not all(flag.lower() in meanings for flag in flags):
        raise BadFile(f'line {frame.line}: pbc needs three of T and F, as in pbc="T T F".')
    x, y, z = [meanings[flag.lower()] for flag in flags] * (3 // len(flags))
    if not cell.any():  # ase writes pbc="F F F" for any atoms that it has no cell for
        return None, (x, y, z) if x or y or z else (True, True, True)
    return cell, (x, y, z)


def _labels(name: str, table: Table, column: int, named: int) -> tuple[list[str], IntArray]:
    """Return the types' labels and each atom's type. Numbers stand for types, except under Z."""
    words, types = table.words[column], table.indices(column)
    digits = [word.removeprefix("Type_") for word in words]  # OVITO's name for an unnamed type
    if not all(word.isdecimal() and float(word) < len(chemical_symbols) for word in digits):
        return words, types
    numbers = np.array(digits, dtype=int)
    if name in ("z", "numbers"):
        return [chemical_symbols[number] for number in numbers], types
    numbers -= min(numbers.min(), 1)  # some programs count the types from 0
    return [""] * max(numbers.max() + 1, named), numbers[types]


def read_xyz(file: StructureFile) -> Structure:
    """Read the last frame."""
    file.refuse_options("an XYZ file", "atom_style")
    frame, frames = _last_frame(file)
    columns = _columns(frame)
    used = {
        quantity: name
        for quantity, (names, width) in _QUANTITIES.items()
        for name in reversed(names)
        if len(columns.get(name, ())) == width
    }
    width, declared = sum(map(len, columns.values())), frame.value("properties") is not None
    numeric = {n for key, name in used.items() if key != "species" for n in columns[name]}
    meaning = ", ".join(f"{name} ({len(span)})" for name, span in columns.items())
    table = frame.rows.table(width, meaning, set(range(width)) - numeric, exact=declared)
    values = {key: table.numbers[:, columns[name]] for key, name in used.items()}

    named = len(file.options.types or ())
    labels, types = _labels(used["species"], table, columns[used["species"]][0], named)
    masses = values["masses"][:, 0] if "masses" in used else None
    by_type = {} if masses is None else dict(zip(types.tolist(), masses.tolist(), strict=True))
    names = name_types(file, labels, list(map(by_type.get, range(len(labels)))))
    masses = hydrogen_masses(labels, names, types) if masses is None else masses

    velocities, assumed = values.get("velocities"), None
    if velocities is None or used["velocities"] == "momenta":
        file.refuse_options("an XYZ file without a column of velocities", "units")
    if velocities is not None and used["velocities"] == "momenta":
        if masses is None and not all(map(is_element, names)):
            raise BadFile("has momenta but no masses. Add a column masses:R:1.")
        usual = atomic_masses[[atomic_numbers.get(name, 0) for name in names]][types]
        velocities = velocities / (usual if masses is None else masses)[:, None]
        velocities *= 1000 * ase_units.fs
    elif velocities is not None:
        usually = "real" if used["velocities"] == "vel" else "metal"  # GPUMD's are in Å/fs
        velocities = velocities * VELOCITY_UNITS[file.options.units or usually]
        assumed = None if file.options.units else usually

    unused = [name for name in columns if name not in {*used.values(), *_BOOKKEEPING}]
    unused += ["after the fourth"] * (len(words_of(frame.rows.texts[0])) > width)
    if unused:
        file.ignore(f"the columns {', '.join(unused)}")
    if frames > 1:
        file.ignore(f"{frames - 1} of the {frames} frames", "The last frame is read.")
    charges = values["charges"][:, 0] if "charges" in used else None
    species, positions = species_of(names, types), values["positions"]
    return Structure(*species, positions, *_cell(frame), velocities, masses, charges, assumed)
