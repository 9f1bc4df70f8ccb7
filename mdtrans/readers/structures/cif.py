"""Crystallographic information files. gemmi parses them and knows the space groups."""

import re
from typing import Any, NamedTuple

import gemmi
import numpy as np
from scipy.spatial import KDTree

from mdtrans.readers.structures.elements import hydrogen_masses, name_types, species_of
from mdtrans.readers.structures.lines import StructureFile, number_in
from mdtrans.readers.structures.structure import Structure, cell_from_parameters
from mdtrans.readers.text import BadFile
from mdtrans.system.atoms import MAX_ATOMS
from mdtrans.units import FloatArray, IntArray

_SAME_PLACE = 0.1  # Å, which is far more than the rounding of 1/3 to 0.333
_MAX_IMAGES = 4 * MAX_ATOMS  # of all sites under all operations, including coincident images
_STATE_SETTING = "List the symmetry operations, or name the setting, as in 'F d -3 m :2'."


class _Block(NamedTuple):
    block: Any

    def column(self, *tags: str) -> list[str]:
        """Return the values of the first of `tags` that has any."""
        for tag in tags:
            values = list(self.block.find_values(tag))
            if not all(map(gemmi.cif.is_null, values)):
                return list(map(gemmi.cif.as_string, values))
        return []

    def text(self, *tags: str) -> str:
        """Return a single value, or nothing."""
        return "".join(self.column(*tags)[:1]).strip()

    def numbers(self, tag: str, count: int = 1, default: float | None = None) -> FloatArray:
        """Return `count` numbers, without the uncertainty that may follow each in brackets."""
        words = self.column(tag) or [""] * count
        values = np.array([gemmi.cif.as_number(word or str(default)) for word in words])
        if len(values) != count or not np.isfinite(values).all():
            item = self.block.find_pair_item(tag) or self.block.find_loop_item(tag)
            where = f"line {item.line_number}: " if item else ""
            raise BadFile(f"{where}{tag} is missing or not a number. Correct it.")
        return values


def _parse(file: StructureFile) -> _Block:
    text = "\n".join(line.rstrip() for line in file).encode("ascii", "replace").decode()
    # Many programs leave out the quotes around a value with blanks, and some the block's name.
    text = re.sub(r"""(?m)^( *_\S+[ \t]+)([^\s'"#_]+(?:[ \t]+[^\s'"#_]+)+)$""", r"\1'\2'", text)
    text = re.sub(r"(?m)^ *_[\w-]+\.", lambda tag: tag[0][:-1] + "_", text)
    text = re.sub(r"(?m)^data_\S*( +[^\s_#]+)+$", lambda name: name[0].replace(" ", "_"), text)
    text = text if re.search(r"(?mi)^\s*data_", text) else f"data_structure {text}"
    try:
        document = gemmi.cif.read_string(text, check_level=0)
    except (ValueError, RuntimeError) as error:
        line = re.search(r":(\d+)", str(error))
        raise BadFile(
            f"{f'line {line[1]}: ' if line else ''}this is not valid CIF. Check that the "
            "file is whole, that each row of a loop has all its values, and that text with "
            "blanks is in quotes."
        ) from None
    blocks = [block for block in document if len(block.find_values("_cell_length_a"))]
    if len(blocks) > 1:
        unused = f"{len(blocks) - 1} of the {len(blocks)} structures"
        file.ignore(unused, f"It reads data_{blocks[-1].name}.")
    if not blocks:
        raise BadFile("has no _cell_length_a. Check that the file is whole.")
    return _Block(blocks[-1])


def _settings(file: StructureFile, cif: _Block, angles: list[float]) -> dict[str, list[Any]]:
    """Return the operations of each setting that the file may mean, by its name."""
    listed = cif.column("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz")
    hall = cif.text("_space_group_name_Hall", "_symmetry_space_group_name_Hall")
    try:
        if listed:
            return {"the listed operations": [gemmi.Op(one.lower()) for one in listed]}
        if hall:
            return {hall: list(gemmi.symops_from_hall(hall))}
    except (ValueError, RuntimeError):
        raise BadFile(
            "the symmetry operations or the Hall symbol cannot be read. An operation "
            "is written as in '-x+1/2, y, z'."
        ) from None
    name = cif.text("_space_group_name_H-M_alt", "_symmetry_space_group_name_H-M")
    number = cif.text("_space_group_IT_number", "_symmetry_Int_Tables_number")
    # The ICSD writes S and Z for the two origins, and VESTA spells them out.
    name = re.sub(r"(?i)\s*\(?origin choice (\d)\)?", r":\1", name or number or "P 1")
    name = re.sub(r" ([SZ])$", lambda end: ":1" if end[1] == "S" else ":2", name)
    if number and not gemmi.find_spacegroup_by_name(name):
        file.guess(
            f'the space group "{name}" is not known, so number {number} is taken in its standard '
            f"setting. {_STATE_SETTING}"
        )
        name = number
    code = cif.text("_space_group_IT_coordinate_system_code", "_symmetry_space_group_setting")
    origins = [code[0]] if code[:1] in ("1", "2") else ["1", "2"]
    groups = [gemmi.find_spacegroup_by_name(name, angles[0], angles[2], one) for one in origins]
    if None in groups:
        raise BadFile(f'the space group "{name}" is not known. {_STATE_SETTING}')
    return {group.xhm(): list(group.operations()) for group in groups}


def _expand(
    sites: FloatArray, operations: list[Any], cell: FloatArray
) -> tuple[FloatArray, IntArray, IntArray]:
    """Return the fractional positions of all atoms, their sites, and pairs of coincident sites."""
    if len(sites) * len(operations) > _MAX_IMAGES:
        count = f"{len(sites)} sites times {len(operations)} operations"
        raise BadFile(f"{count} are past the limit of {_MAX_IMAGES}.")
    rotations = np.array([op.rot for op in operations]) / gemmi.Op.DEN
    shifts = np.array([op.tran for op in operations]) / gemmi.Op.DEN
    metric, lengths = cell @ cell.T, np.linalg.norm(cell, axis=1)
    rotated = np.einsum("oai,ab,obj->oij", rotations, metric, rotations)
    if (np.abs(rotated - metric) > 0.01 * np.outer(lengths, lengths)).any():
        raise BadFile(
            f"the cell's lengths and angles lack the symmetry of the space group. {_STATE_SETTING}"
        )
    images = (np.einsum("oab,sb->soa", rotations, sites) + shifts).reshape(-1, 3) % 1 % 1
    site = np.repeat(np.arange(len(sites)), len(operations))
    tree = KDTree(images * lengths % lengths, boxsize=lengths)
    first = np.arange(len(images))  # the first image at the place of each
    second = tree.query(tree.data, [2], distance_upper_bound=_SAME_PLACE)[0][:, 0]
    for image in np.flatnonzero(np.isfinite(second) & (len(operations) > 1)):
        if first[image] == image:
            first[tree.query_ball_point(tree.data[image], _SAME_PLACE)] = image
    kept = first == np.arange(len(images))
    return images[kept], site[kept], np.column_stack([site[first], site])[~kept]


def _stated_atoms(cif: _Block) -> float | None:
    """Return the number of atoms in the cell, by the sites' multiplicities or by the formula."""
    if counts := cif.column("_atom_site_symmetry_multiplicity", "_atom_site_Wyckoff_symbol"):
        return sum(float(count) for count in re.findall(r"\d+", " ".join(counts))) or None
    formula = re.findall(r"[A-Z][a-z]?(\d*\.?\d+)?", cif.text("_chemical_formula_sum"))
    units = cif.numbers("_cell_formula_units_Z", default=0)[0]
    return float(units * sum(float(count or 1) for count in formula)) or None


def _origin_choice(file: StructureFile, cif: _Block, counts: dict[str, int]) -> str:
    """Return one of two origin choices, given the number of atoms that each leads to."""
    if len(fitting := [name for name in counts if counts[name] == _stated_atoms(cif)]) == 1:
        return fitting[0]
    fewer, more = sorted(counts, key=lambda name: counts[name])
    if counts[fewer] == counts[more]:
        raise BadFile(f"does not say whether it means '{fewer}' or '{more}'. {_STATE_SETTING}")
    file.guess(
        f"does not state its origin choice. It is read as '{fewer}', with "
        f"{counts[fewer]} atoms; '{more}' would give {counts[more]}. {_STATE_SETTING}"
    )
    return fewer


def read_cif(file: StructureFile) -> Structure:
    """Read the last structure, and fill its cell by symmetry."""
    file.refuse_options("a CIF", "units", "atom_style")
    cif = _parse(file)
    angles = [cif.numbers(f"_cell_angle_{a}", default=90)[0] for a in ("alpha", "beta", "gamma")]
    cell = cell_from_parameters([cif.numbers(f"_cell_length_{a}")[0] for a in "abc"], angles)
    if not (np.diag(cell) > 0).all():
        raise BadFile("no cell has these lengths and angles. Correct them.")
    if not (symbols := cif.column("_atom_site_type_symbol", "_atom_site_label")):
        raise BadFile("has no _atom_site_label. Check that the file is whole.")
    axes = "Cartn" if cif.column("_atom_site_Cartn_x") else "fract"
    axes = "fract" if cif.column("_atom_site_fract_x") else axes
    sites = np.column_stack([cif.numbers(f"_atom_site_{axes}_{a}", len(symbols)) for a in "xyz"])
    sites = sites @ np.linalg.inv(cell) if axes == "Cartn" else sites
    defined, labels = file.options.defined_species, dict[str, int]()
    stems = (s if s in defined else re.sub(r"(?<=[A-Za-z])\d.*", "", s) for s in symbols)
    types = np.array([labels.setdefault(stem, len(labels)) for stem in stems])
    names = name_types(file, list(labels))

    settings = _settings(file, cif, angles)
    filled = {name: _expand(sites, settings[name], cell) for name in settings}
    counts = {name: len(filled[name][0]) for name in filled}
    setting = _origin_choice(file, cif, counts) if len(counts) > 1 else next(iter(counts))
    fractional, site, coincident = filled[setting]
    if len(site) > MAX_ATOMS:
        raise BadFile(f"{len(site)} atoms are past the limit of {MAX_ATOMS}.")
    occupancy = cif.numbers("_atom_site_occupancy", len(symbols), default=1)
    shared = coincident[types[coincident[:, 0]] != types[coincident[:, 1]], 1]
    for partial in [*np.flatnonzero(np.abs(occupancy - 1) > 1e-3), *shared][:1]:
        raise BadFile(
            f"site {partial + 1} ({symbols[partial]}) is partly occupied or shared. List "
            "whole atoms, in a larger cell if need be."
        )
    if any(map(number_in, cif.column("_atom_site_attached_hydrogens"))):
        file.ignore("_atom_site_attached_hydrogens", "List these hydrogens with their positions.")
    masses = hydrogen_masses(list(labels), names, types[site])
    return Structure(*species_of(names, types[site]), fractional @ cell, cell, masses=masses)
