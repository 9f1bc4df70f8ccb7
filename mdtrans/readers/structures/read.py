"""Reading a structure in whichever format it has."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from mdtrans.readers.structures import lammps_data, pdb, poscar, xyz
from mdtrans.readers.structures.lines import StructureFile, number_in, words_of
from mdtrans.readers.structures.structure import Options, Structure
from mdtrans.readers.text import BadFile, errors_naming, text_chunks

MAX_MEGABYTES = 2000  # two million atoms with velocities, at full precision and in UTF-16
_LARGEST = 1e7  # of a coordinate, velocity, mass or charge


def _begins_with_numbers(line: str, count: int) -> bool:
    words = words_of(line)[:count]
    return len(words) == count and all(number_in(word) is not None for word in words)


def _reader(path: Path) -> Callable[[StructureFile], Structure]:
    """Recognise the format from the beginning of the file, since the file may have any name."""
    chunks = text_chunks(path)
    head = (next(chunks, b"") + next(chunks, b"")).decode()
    lines = [*head.split("\n", 5)[:5], *[""] * 5]
    if not head.strip():
        raise BadFile("cannot be read: the file is empty.")
    if head.lstrip().startswith("ITEM:"):
        raise BadFile("is a LAMMPS dump. Have LAMMPS write_data, and name that file.")
    if re.search(r"(?mi)^[ \t]*_cell[._]length_a\s", head):
        from mdtrans.readers.structures.cif import read_cif  # gemmi is imported only if needed

        return read_cif
    if re.search(r"(?mi)^(ATOM[ \d]{7}|HETATM).*\d\.\d", head):
        return pdb.read_pdb
    if re.search(r"(?mi)\d[ \t]+(xlo[ \t]+xhi|avec|atom[ \t]+types)[ \t]*(#|$)", head):
        return lammps_data.read_lammps_data
    counted = re.match(r"\s*\d+[ \t,;]*(\n|$)", head)
    vectors = all(_begins_with_numbers(line, 3) for line in lines[2:4])
    if counted:
        titled = vectors and len(words_of(lines[2])) == 3  # a POSCAR whose title is a number
        return poscar.read_poscar if titled else xyz.read_xyz
    if _begins_with_numbers(lines[1], 1):
        return poscar.read_poscar
    raise BadFile(
        "is none of LAMMPS data, XYZ, CIF, POSCAR and PDB. Check that the file is whole, "
        "and that nothing stands before its first line."
    )


def _check_values(structure: Structure) -> None:
    if structure.cell is not None and not (np.abs(structure.cell) < _LARGEST).all():
        raise BadFile("the cell is impossible. Check its lengths, in Å, and angles.")
    for name in "positions", "velocities", "masses", "charges":
        if (values := getattr(structure, name)) is not None:
            possible = (np.abs(values) < _LARGEST) & ((values > 0) | (name != "masses"))
            for atom in np.nonzero(~possible)[0][:1]:
                raise BadFile(f"among the {name}, that of atom {atom + 1} is impossible.")


def read_structure(path: Path, options: Options) -> Structure:
    """Read a structure file. Velocities that are all zero count as none."""
    with errors_naming(path), np.errstate(all="ignore"):
        if path.stat().st_size > MAX_MEGABYTES * 10**6:
            raise BadFile(f"the file is larger than the limit of {MAX_MEGABYTES} MB.")
        if not path.is_file():
            raise BadFile("cannot be read: it is not a regular file.")
        structure = _reader(path)(file := StructureFile(path, options))
        _check_values(structure)
    velocities = structure.velocities
    if velocities is not None and not velocities.any():
        velocities = None
    return replace(structure, velocities=velocities, warnings=tuple(file.warnings))
