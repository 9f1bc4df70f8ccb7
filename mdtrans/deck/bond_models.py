"""From [forces] to a many-body potential, built in or from a LAMMPS file."""

import itertools
from pathlib import Path

from mdtrans.deck.schema import Electrostatics, ForcesTable
from mdtrans.deck.values import match_choice
from mdtrans.errors import InputError
from mdtrans.forces.bond_model import POTENTIALS, SHORTEST_CUTOFF, BondModel
from mdtrans.readers.potentials import pair_style, read_potential
from mdtrans.system import semiconductors
from mdtrans.system.atoms import System
from mdtrans.system.cell import widths

_MODELS = {"tersoff": "tersoff", "sw": "stillinger-weber"}  # by LAMMPS's pair style
_LONGEST, _NARROWEST = 8.0, 1.0  # Å: of a cutoff, and of a cell

Entries = dict[tuple[int, ...], dict[str, float]]


def _file(table: ForcesTable) -> str | None:
    given = table.potential
    return given if isinstance(given, str) and ".py:" not in given.lower() else None


def _model_of_file(path: Path, stated: str | None) -> str:
    """Return the model that a file's content is for, and refuse a file for any other."""
    if not (style := pair_style(path)):
        # Reading a damaged file as what it claims to be finds the line that is at fault.
        claimed = (_MODELS.get(suffix[1:].lower()) for suffix in path.suffixes)
        if model := stated or next(filter(None, claimed), None):
            return model
        raise InputError(
            f"{path}: is neither a Tersoff nor a Stillinger-Weber file, whose entries have three "
            "elements and then 14 or 11 numbers. If it is meant as one, give forces.model to have "
            "the faulty line named."
        )
    if style.name not in _MODELS:
        raise InputError(
            f"{path}: has the form {style.name}, going by {style.sign}, and mdtrans does not have "
            "that form. Name a file for LAMMPS's plain pair_style tersoff or sw."
        )
    if stated not in (None, model := _MODELS[style.name]):
        raise InputError(
            f'{path}: is for "{model}", going by {style.sign}, but forces.model is "{stated}". '
            "Remove forces.model, or name another file."
        )
    return model


def bond_model_of(table: ForcesTable, species: set[str], folder: Path) -> str | None:
    """Return the many-body model that these species are given, or None for a pair potential."""
    if name := _file(table):
        if table.model not in (None, *POTENTIALS) or name.lower().endswith(".py"):
            raise InputError(
                'forces.potential: must name a function in a Python file, as in "morse.py:energy". '
                "For a Tersoff or Stillinger-Weber file, leave out forces.model."
            )
        try:
            return _model_of_file(folder / Path(name).expanduser(), table.model)
        except InputError as error:
            raise InputError(f"forces.potential: {error}") from None
    if table.model in POTENTIALS:
        if table.potential:
            raise InputError(
                f'forces.potential: for "{table.model}", name a file in LAMMPS\'s format.'
            )
        return table.model
    plain = not (table.model or table.potential or table.pairs)
    return "tersoff" if plain and species and species <= set(semiconductors.ELEMENTS) else None


def _built_in(model: str, system: System) -> Entries:
    entries: Entries = {}
    for triple in itertools.product(range(len(system.species)), repeat=3):
        try:
            entries[triple] = semiconductors.entry(model, *(system.species[n] for n in triple))
        except KeyError:
            names = " with ".join(dict.fromkeys(system.species[n] for n in triple))
            raise InputError(
                f'forces.model: "{model}" has no built-in parameters for {names}. Name a file in '
                "LAMMPS's format in forces.potential."
            ) from None
    return entries


def _labels(table: ForcesTable, system: System, known: list[str], path: Path) -> dict[str, str]:
    """Return the file's name for each species."""
    try:
        given = {
            match_choice(name, system.species): label
            for name, label in (table.elements or {}).items()
        }
    except ValueError as error:
        raise InputError(f"forces.elements: the species {error}") from None
    labels = {}
    for name in system.species:
        wanted = given.get(name, name)
        found = [label for label in known if label == wanted]
        found = found or [label for label in known if label.lower() == wanted.lower()]
        found = found or [label for label in known if label.lower().split("(")[0] == wanted.lower()]
        if len(found) != 1:
            problem = f"has {len(found)} sets for" if found else "lacks the element"
            raise InputError(
                f"{path}: {problem} {wanted}; it has {', '.join(known[:30])}. If one of those is "
                f'meant, name it in [forces]: elements = {{ {name} = "{(found or known)[0]}" }}.'
            )
        labels[name] = found[0]
    return labels


def _cutoff(model: str, entries: Entries) -> float:
    return float(max(POTENTIALS[model].cutoff(p, j == k) for (_, j, k), p in entries.items()))


def _from_file(
    model: str, table: ForcesTable, system: System, path: Path
) -> tuple[Entries, dict[str, str]]:
    potential = POTENTIALS[model]
    file = read_potential(path, potential.COLUMNS, potential.ENERGIES)
    labels = _labels(table, system, list(dict.fromkeys(key[0] for key in file.entries)), path)
    triples = itertools.product(range(len(labels)), repeat=3)
    keys = {triple: tuple(labels[system.species[n]] for n in triple) for triple in triples}
    for key in (key for key in keys.values() if key not in file.entries):
        raise InputError(f"{path}: lacks the entry {' '.join(key)}, which this system needs.")
    entries = {triple: file.entries[key] for triple, key in keys.items()}
    for (_, j, k), key in keys.items():
        if key in file.repeats:
            raise InputError(
                f"{path}: line {file.repeats[key]}: repeats the entry of line {file.lines[key]}. "
                "Remove one of them."
            )
        fault = potential.fault(file.entries[key], j == k)
        if not fault and (cutoff := potential.cutoff(file.entries[key], j == k)) > _LONGEST:
            fault = f"its cutoff of {cutoff:g} Å is past the limit of {_LONGEST:g} Å"
        if fault:
            raise InputError(f"{path}: line {file.lines[key]}: {fault}.")
    if (cutoff := _cutoff(model, entries)) < SHORTEST_CUTOFF:
        raise InputError(
            f"{path}: line {file.lines[keys[0, 0, 0]]}: the longest cutoff for these elements is "
            f"{cutoff:g} Å, so no atoms would bond. Lengths must be in Å."
        )
    return entries, labels


def resolve_bond_model(
    model: str, table: ForcesTable, system: System, folder: Path
) -> tuple[BondModel, ForcesTable]:
    """Return the potential, and its table with every default filled in."""
    for key in "cutoff", "pairs", "repulsive_core":
        if getattr(table, key):
            raise InputError(f'forces.{key}: does not apply to "{model}". Remove it.')
    if system.species_charge.any() or table.electrostatics != Electrostatics():
        raise InputError(f'forces.model: "{model}" has no electrostatics. Remove all of it.')
    if widths(system.cell).min() < _NARROWEST:
        raise InputError(f"system.structure: the cell is under {_NARROWEST:g} Å wide.")
    filled = table.model_copy(update={"model": model})
    if name := _file(table):
        path = folder / Path(name).expanduser()
        try:
            entries, filled.elements = _from_file(model, table, system, path)
        except InputError as error:
            raise InputError(f"forces.potential: {error}") from None
        filled.potential = str(path)
    elif table.elements:
        raise InputError(
            "forces.elements: names the sets in a file, and forces.potential is missing."
        )
    else:
        entries = _built_in(model, system)
    cutoff = _cutoff(model, entries)
    return BondModel(system, cutoff, table.precision == "double", model, entries), filled
