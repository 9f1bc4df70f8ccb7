"""Structure files as release 0.1.0 read them, so that its runs go on with the atoms they had.

That release left the reading to ase, which misreads some files. New runs do not use this module.
"""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from ase import units
from ase.io import read

from mdtrans.readers.structures.elements import species_of
from mdtrans.readers.structures.structure import Structure
from mdtrans.readers.text import read_text


def _format(text: str) -> str:
    if re.search(r"^[ \t]*_cell_length_a\s", text, re.M | re.I):
        return "cif"
    if re.search(r"[ \t]xlo[ \t]+xhi\b|[ \t]avec\b", text):
        return "lammps-data"
    lines = text.lstrip().split("\n", 2)
    counted = len(lines) > 1 and lines[0].strip().isdigit()
    return "extxyz" if counted and not re.fullmatch(r"\s*-?[\d.]+\s*", lines[1]) else "vasp"


def read_as_first_release(path: Path) -> Structure | None:
    """Return the structure, or nothing if that release could not have read the file."""
    text = read_text(path, 20)
    form, options = _format(text), dict[str, Any]()
    if form == "lammps-data":
        named = re.search(r"units\s*=\s*(\w+)", text.split("\n", 1)[0])
        options["units"] = named[1] if named else "metal"
    text = (text.lstrip() if form == "extxyz" else text).rstrip() + "\n"
    source = io.BytesIO(text.encode("ascii", "replace")) if form == "cif" else io.StringIO(text)
    try:
        with warnings.catch_warnings(action="ignore"):
            atoms = read(source, format=form, **options)
    except Exception:  # ase's parsers raise whatever their last statement does
        return None
    velocities = atoms.get_velocities() * (1000 * units.fs)
    names, types = np.unique(atoms.get_chemical_symbols(), return_inverse=True)
    return Structure(
        *species_of(names.tolist(), types),
        np.array(atoms.positions),
        np.array(atoms.cell, dtype=float),
        velocities=velocities if velocities.any() else None,
        masses=atoms.get_masses() if atoms.has("masses") else None,
    )
