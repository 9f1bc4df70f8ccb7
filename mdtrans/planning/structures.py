"""From system.structure to atoms in a cell, with warnings about the file."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from mdtrans import warnings as kinds
from mdtrans.deck.schema import StructureTable, SystemTable
from mdtrans.errors import InputError, prefix_errors
from mdtrans.planning.crystals import check_size
from mdtrans.readers.structures.read import read_structure
from mdtrans.readers.structures.structure import Options, Structure
from mdtrans.system import water
from mdtrans.system.atoms import System
from mdtrans.system.cell import half_box, volume
from mdtrans.system.order import is_crystalline
from mdtrans.units import BOLTZMANN, INERTIA, FloatArray, IntArray
from mdtrans.warnings import IgnoredInFile, MdtransWarning

# The two units of velocity differ by a factor of a million in temperature.
_COLDEST, _HOTTEST = 0.05, 50_000.0  # K
_WIDEST_GAP = 2.5  # mean distances between atoms
_LARGEST_UNIT_CELL = 60  # atoms. A larger cell that is repeated may be a liquid or a glass.
_ROUNDING = 1e-4  # of a charge in a file, in e
_VISIBLE_SHIFT = 2e-3  # Å, which is more than the rounding in a file


def _least_skewed(cell: FloatArray) -> FloatArray:
    """Return a cell of the same lattice that holds a larger cutoff, if there is one."""
    from ase.geometry import minkowski_reduce

    reduced = np.array(minkowski_reduce(cell)[0], dtype=float)
    return reduced if half_box(reduced) > 1.2 * half_box(cell) else cell


def _upright(structure: Structure) -> FloatArray:
    """Return the cell with its open edges at right angles to the others.

    An open edge of zero length gets the extent of the atoms.
    """
    cell = np.zeros((3, 3)) if structure.cell is None else structure.cell.copy()
    order = np.argsort(np.logical_not(structure.periodic), kind="stable")
    axes = np.linalg.qr((cell + np.diag(~cell.any(axis=1)))[order].T)[0].T
    for axis, edge in zip(axes, order, strict=True):
        if not structure.periodic[edge]:
            extent = max(np.ptp(structure.positions @ axis), 1.0)
            cell[edge] = axis * (cell[edge] @ axis or math.copysign(extent, axis[edge]))
    return cell


def _same(first: Structure, second: Structure) -> bool:
    """Return whether two readings have the same species, boundaries and speeds."""
    readings = first, second
    speeds = [0 if one.velocities is None else np.abs(one.velocities).sum() for one in readings]
    # A CIF's atoms come in no fixed order, but those of one site come together.
    same_atoms = first.symbols == second.symbols and first.periodic == second.periodic
    return same_atoms and math.isclose(*speeds, rel_tol=1e-4)


def _read_as_stored_run(path: Path, options: Options) -> Structure | None:
    """Return the file as the first release read it, with a warning if that was wrong."""
    from mdtrans.readers.structures.first_release import read_as_first_release

    if (stored := read_as_first_release(path)) is None:
        return None
    try:
        right = read_structure(path, options)
    except InputError:
        return stored
    misread = kinds.MisreadStructure(
        f"{path}: the release that began this run misread the species, velocities or boundaries "
        "of this file, and the run goes on with what it had. Run the deck in a new folder."
    )
    return replace(stored, warnings=right.warnings if _same(stored, right) else (misread,))


def load_structure(table: SystemTable, path: Path, first_release: bool) -> Structure:
    """Read the deck's structure, and repeat it. It has a cell unless `density` is to give one."""
    given = table.structure
    assert given
    options = Options(given.units, given.atom_style, given.types, list(table.species or ()))
    with prefix_errors("system.structure: "):
        as_stored = first_release and given.model_fields_set == {"file"}  # it had no other keys
        stored = _read_as_stored_run(path, options) if as_stored else None
        structure = stored or read_structure(path, options)
    x, y, z = table.periodic or structure.periodic
    structure = replace(structure, periodic=(x, y, z))
    if table.density is not None:
        if structure.cell is not None:
            raise InputError(
                "system.density: the structure's cell sets the density. Remove the key."
            )
        if table.cells:
            raise InputError("system.cells: repeats a cell, and the structure has none. Remove it.")
        return structure
    cell = structure.cell if all(structure.periodic) else _upright(structure)
    if cell is None or volume(cell) < 1e-3:
        raise InputError(
            f"system.structure: {path}: there is no periodic cell. For a cubic one, give "
            'system.density. In XYZ, Lattice="ax ay az bx by bz cx cy cz" on the second line '
            "gives any."
        )
    structure = replace(structure, cell=cell)
    if table.cells:
        check_size(len(structure.kind) * math.prod(table.cells), "system.cells")
        structure = structure.repeated(table.cells)
    assert structure.cell is not None
    bulk = all(structure.periodic)
    return replace(structure, cell=_least_skewed(structure.cell)) if bulk else structure


def starts_on_lattice(structure: Structure, table: SystemTable) -> bool:
    """Return whether a structure from `load_structure` is a crystal."""
    copies = math.prod(table.cells or [1])
    if copies > 1 and len(structure.kind) <= _LARGEST_UNIT_CELL * copies:
        return True
    return structure.cell is not None and is_crystalline(structure.positions[None], structure.cell)


def charges_in(structure: Structure, given: StructureTable) -> dict[str, float]:
    """Return each species' charge in the file."""
    if structure.charges is None:
        raise InputError(f"system.structure.charges: {given.file} has no charges. Remove the key.")
    charges = {}
    for kind, name in enumerate(structure.species):
        values = structure.charges[structure.kind == kind]
        if np.ptp(values) > _ROUNDING:
            raise InputError(
                f"system.structure.charges: the atoms of {name} in {given.file} have charges from "
                f"{values.min():g} to {values.max():g}, and a species has one. If they are of "
                f'several types, give each its own name, as in types = ["{name}1", "{name}2"].'
            )
        charges[name] = float(f"{values.mean():.12g}")
    return charges


def _differing(system: System, in_file: FloatArray, used: FloatArray, tolerance: FloatArray) -> str:
    """List the species whose values in the file are not those used."""
    atoms = np.flatnonzero(np.abs(in_file - used) > tolerance)
    atoms = atoms[np.unique(system.kind[atoms], return_index=True)[1]]
    return ", ".join(
        f"{system.species[system.kind[n]]} {in_file[n]:g} (now {used[n]:g})" for n in atoms
    )


def check_structure(
    structure: Structure, table: SystemTable, system: System, runs: bool
) -> list[MdtransWarning]:
    """Return the warnings about a file, given the system that has been made of it."""
    assert table.structure
    path, warnings = table.structure.file, list(structure.warnings)
    charges, masses = structure.charges, structure.masses
    if charges is not None and charges.any() and not table.structure.charges:
        tolerance = np.full(system.size, _ROUNDING)
        if listed := _differing(system, charges, system.charge, tolerance):
            advice = 'To use them, write structure = { file = "…", charges = "file" }, or else '
            advice += 'charges = "deck".'
            warnings.append(IgnoredInFile.about(path, f"the charges {listed}", advice))
    if masses is not None and (listed := _differing(system, masses, system.mass, 1e-3 * masses)):
        warnings.append(IgnoredInFile.about(path, f"the masses {listed}", "The deck sets others."))
    if structure.velocities is not None:
        twice_kinetic = INERTIA * system.mass @ (structure.velocities**2).sum(axis=1)
        temperature = twice_kinetic / (max(3, system.degrees_of_freedom) * BOLTZMANN)
        assumed, other, factor = ("Å/ps", "real", 1e6)
        if structure.assumed_units == "real":
            assumed, other, factor = ("Å/fs", "metal", 1e-6)
        if structure.assumed_units and _COLDEST <= temperature * factor <= _HOTTEST:
            text = (
                f"{path}: the velocities are taken to be in {assumed}, which puts them at "
                f"{temperature:.3g} K. In the other unit they are at {temperature * factor:.5g} K. "
                f'For that, write structure = {{ file = "…", units = "{other}" }}.'
            )
            warnings.append(kinds.DoubtfulUnits(text))
        if runs and math.prod(table.cells or [1]) > 1:
            advice = "The copies of the cell would all move alike, so a run draws its own."
            warnings.append(IgnoredInFile.about(path, "the velocities", advice))
    if structure.cell is None:
        edge = system.nominal_cell[0, 0]
        gaps = (edge - np.ptp(structure.positions, axis=0))[list(structure.periodic)]
        if gaps.max(initial=0) > _WIDEST_GAP * edge / system.size ** (1 / 3):
            text = (
                f"{path}: the atoms leave {gaps.max():.3g} Å empty of the {edge:.4g} Å cube that "
                "system.density gives. Check the density against the box that they were packed in."
            )
            warnings.append(kinds.VacuumInVolume(text))
    return warnings


def whole_molecules(
    structure: Structure, cell: FloatArray, warnings: list[MdtransWarning]
) -> tuple[IntArray, Structure]:
    """Return each water molecule's atoms, and the structure with none split by the boundary."""
    try:
        molecules, whole = water.find_molecules(structure.symbols, structure.positions, cell)
    except ValueError as error:
        raise InputError(f"system.structure: is not rigid water: {error}.") from None
    if (
        shift := np.abs(water.with_model_geometry(whole[molecules]) - whole[molecules]).max()
    ) > _VISIBLE_SHIFT:
        text = f"The structure's molecules do not have the shape of {water.NAME}. A run moves "
        text += f"their hydrogens by up to {shift:.2g} Å to give it to them."
        warnings.append(kinds.ReshapedMolecules(text))
    return molecules, replace(structure, positions=whole)
