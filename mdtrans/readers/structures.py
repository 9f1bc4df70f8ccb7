"""Structure files, read through ase: extended XYZ, LAMMPS data, CIF and POSCAR."""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mdtrans.errors import InputError
from mdtrans.readers.text import read_text
from mdtrans.system.cell import half_box, volume
from mdtrans.units import FloatArray

MAX_MEGABYTES = 20
_NAMES = {"extxyz": "extended XYZ", "lammps-data": "LAMMPS data", "cif": "CIF", "vasp": "POSCAR"}


@dataclass(frozen=True)
class Structure:
    """The atoms of a file, in its order."""

    symbols: list[str]
    cell: FloatArray
    positions: FloatArray  # (atoms, 3) Å
    velocities: FloatArray | None  # (atoms, 3) Å/ps
    masses: FloatArray | None  # (atoms,) u


def _format(text: str) -> str:
    """Tell the format from the content, since these files go by many names."""
    if re.search(r"^[ \t]*_cell_length_a\s", text, re.M | re.I):
        return "cif"
    if re.search(r"[ \t]xlo[ \t]+xhi\b|[ \t]avec\b", text):
        return "lammps-data"
    lines = text.lstrip().split("\n", 2)
    counted = len(lines) > 1 and lines[0].strip().isdigit()
    return "extxyz" if counted and not re.fullmatch(r"\s*-?[\d.]+\s*", lines[1]) else "vasp"


def _parse(path: Path, text: str, form: str) -> Any:
    from ase.io import read

    options: dict[str, Any] = {}
    if form == "lammps-data":
        if not re.search(r"^[ \t]*Masses\b", text, re.M):
            raise InputError(f"{path}: add a Masses section: it tells which element each type is.")
        named = re.search(r"units\s*=\s*(\w+)", text.split("\n", 1)[0])
        options["units"] = named[1] if named else "metal"
    elif form == "extxyz":
        text = text.lstrip()
    text = text.rstrip() + "\n"
    source = io.BytesIO(text.encode("ascii", "replace")) if form == "cif" else io.StringIO(text)
    try:
        with warnings.catch_warnings(action="ignore"):
            return read(source, format=form, **options)
    except Exception as error:  # ase's parsers raise whatever their last statement does
        detail = f"{type(error).__name__}: {error}"[:200]
        raise InputError(
            f"{path}: cannot be read as {_NAMES[form]} ({detail}). Check that the file is whole, "
            "names elements and uses decimal points."
        ) from None


def _least_skewed(cell: FloatArray) -> FloatArray:
    """Return a cell of the same lattice that holds a larger cutoff, if there is one."""
    from ase.geometry import minkowski_reduce

    reduced = np.array(minkowski_reduce(cell)[0], dtype=float)
    return reduced if half_box(reduced) > 1.2 * half_box(cell) else cell


def read_structure(path: Path) -> Structure:
    """Read a structure file; of several frames, the last."""
    from ase import units

    text = read_text(path, MAX_MEGABYTES)
    if not text.strip():
        raise InputError(f"{path}: cannot be read: the file is empty.")
    atoms = _parse(path, text, _format(text))
    cell = np.array(atoms.cell, dtype=float)
    masses = atoms.get_masses()
    if not np.isfinite(cell).all() or volume(cell) < 1e-3:
        raise InputError(
            f'{path}: there is no periodic cell. In XYZ, put Lattice="ax ay az bx by bz cx cy cz" '
            "on the second line."
        )
    if any(sum(site.values()) < 0.999 or len(site) > 1 for site in _occupancies(atoms)):
        raise InputError(f"{path}: some sites are partly occupied. List whole atoms.")
    numbers = np.column_stack([atoms.positions, atoms.get_momenta(), masses])
    for atom in np.flatnonzero(~(np.abs(numbers) < 1e7).all(axis=1) | (masses <= 0))[:1]:
        raise InputError(f"{path}: atom {atom + 1} has an impossible position, velocity or mass.")
    velocities = atoms.get_velocities() * (1000 * units.fs)
    return Structure(
        atoms.get_chemical_symbols(),
        _least_skewed(cell),
        np.array(atoms.positions),
        velocities if velocities.any() else None,
        masses if atoms.has("masses") else None,
    )


def _occupancies(atoms: Any) -> list[dict[str, float]]:
    sites = atoms.info.get("occupancy")
    return list(sites.values()) if isinstance(sites, dict) else []
