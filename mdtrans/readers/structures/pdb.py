"""Protein Data Bank files, such as Packmol writes."""

import re
from itertools import pairwise

import numpy as np

from mdtrans.readers.structures.elements import element_of, hydrogen_masses, name_types, species_of
from mdtrans.readers.structures.lines import StructureFile, number_in
from mdtrans.readers.structures.structure import Structure, cell_from_parameters
from mdtrans.system.atoms import MAX_ATOMS
from mdtrans.units import FloatArray

# Symbols that, unlike CA or NE, are not also usual names of atoms in molecules.
_TWO_LETTERS = re.compile("NA|CL|BR|LI|MG|AL|SI|AR|FE|CU|ZN|GE|KR|RB|XE")


def _numbers(file: StructureFile, line: str, edges: tuple[int, ...], what: str) -> list[float]:
    fields = (line[start:end] for start, end in pairwise(edges))
    numbers = [number for field in fields if (number := number_in(field)) is not None]
    if len(numbers) < len(edges) - 1:
        raise file.fault(
            f"columns {edges[0] + 1} to {edges[-1]} must hold {what}. PDB has fixed columns, so "
            "keep every blank."
        )
    return numbers


def _cell(file: StructureFile, line: str) -> FloatArray | None:
    numbers = _numbers(file, line, (6, 15, 24, 33, 40, 47, 54), "three lengths and three angles")
    if max(numbers[:3]) <= 1:  # the format's way to say that there is no cell
        return None
    if (group := line[55:66].strip()).replace(" ", "").upper() not in ("", "P1"):
        raise file.fault(
            f'the space group is "{group}". List every atom of the cell under "P 1", or give a CIF.'
        )
    return cell_from_parameters(numbers[:3], numbers[3:])


def _label(file: StructureFile, line: str) -> str:
    """Return the element's columns, or else the atom's name."""
    name, element = line[12:16].strip(), line[76:78].strip()
    if name in file.options.defined_species:
        return name
    if element.isalpha() and element_of(element):
        return element
    # A name starts in column 14 if its symbol has one letter, but ions are often misplaced.
    ion = name.rstrip("+-").upper() == line[17:21].strip().rstrip("+-").upper()
    short = line[12] == " " and name.isupper() and not _TWO_LETTERS.match(name)
    hydrogen = len(name) == 4 and re.fullmatch(r"H[A-Z]\d\w", name)  # HG11 is not mercury
    return name[0] if (short or hydrogen) and not ion else name


def read_pdb(file: StructureFile) -> Structure:
    """Read the last model."""
    file.refuse_options("a PDB file", "units", "atom_style")
    labels: dict[str, int] = {}
    atoms: list[tuple[float, ...]] = []
    cell, models, ended, bonded = None, 0, True, False
    for line in file:
        record = line[:6].strip().upper()
        ended |= record in ("END", "ENDMDL")
        bonded |= record == "CONECT"
        if record == "CRYST1":
            cell = _cell(file, line)
        if not record.startswith(("ATOM", "HETATM")):
            if re.search("ATOM |HETATM", line[:12].upper()) and record != "REMARK":
                raise file.fault("an atom's record must begin in the first column.")
            continue
        if ended:
            labels, atoms, models, ended = {}, [], models + 1, False
        if len(atoms) == MAX_ATOMS:
            raise file.fault(f"is past the limit of {MAX_ATOMS} atoms.")
        position = _numbers(file, line, (30, 38, 46, 54), "x, y and z")
        if line[16] != " " and 0 < (number_in(line[54:60]) or 0) < 0.999:
            raise file.fault("this is one of several places of an atom. Keep one of them.")
        charge = re.fullmatch(r"(\d)([+-])", line[78:80])
        kind = labels.setdefault(_label(file, line), len(labels))
        atoms.append((kind, *position, float(charge[2] + charge[1]) if charge else 0.0))
    if bonded:
        file.ignore("the bonds in CONECT", "The forces are those of the deck.")
    if models > 1:
        file.ignore(f"{models - 1} of the {models} models", "The last model is read.")
    table = np.array(atoms)
    types, names = table[:, 0].astype(np.int64), name_types(file, list(labels))
    masses = hydrogen_masses(list(labels), names, types)
    charges = table[:, 4] if table[:, 4].any() else None
    return Structure(*species_of(names, types), table[:, 1:4], cell, masses=masses, charges=charges)
