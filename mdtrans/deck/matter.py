"""From [system] to the atoms: species, counts, masses, charges and the cell."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mdtrans.deck.molecules import molecules_of
from mdtrans.deck.quantities import tidy
from mdtrans.deck.schema import (
    MAX_ATOMS,
    MAX_SPECIES,
    Deck,
    ForcesTable,
    Species,
    SystemTable,
    match_choice,
)
from mdtrans.errors import InputError
from mdtrans.storage.structures import Structure, read_structure
from mdtrans.system import argon, salts, water
from mdtrans.system.atoms import System
from mdtrans.system.cell import volume
from mdtrans.units import GRAM_PER_CM3

DEFAULT_SIZE = 216  # atoms, or molecules of water


@dataclass(frozen=True)
class Matter:
    """The atoms, their table with every default filled in, and doubts about those defaults."""

    system: System
    structure: Structure | None
    table: SystemTable
    warnings: list[str]
    guessed: bool  # whether the density is no more than a barostat's start


def _material(name: str, key: str, others: tuple[str, ...] = ()) -> str:
    if name.strip().lower() in ("cscl", "csbr", "csi"):
        raise InputError(
            f"{key}: {name} has no Tosi-Fumi parameters. Choose from {', '.join(salts.salts())}, "
            "or give your own in [system.species] and [forces.pairs]."
        )
    try:
        return match_choice(name, [*salts.salts(), *others])
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None


def _fractions(table: SystemTable) -> dict[str, float]:
    """Return the mole fraction of each named material, or nothing if the deck names none."""
    if table.composition is not None:
        amounts: Counter[str] = Counter()
        for name, amount in table.composition.items():
            amounts[_material(name, "system.composition")] += amount  # type: ignore[assignment]
        if not 0 < amounts.total() < math.inf:
            raise InputError("system.composition: give a fraction above zero, as in { NaCl = 1 }.")
        return {name: amount / amounts.total() for name, amount in amounts.items() if amount}
    if table.material is None:
        return {}
    if re.search(r"\w\s*[-+]\s*[A-Z]\w*(F|Cl|Br|I)\b", table.material) and not table.species:
        raise InputError(
            "system.material: a mixture needs its mole fractions, as in "
            "composition = { LiCl = 0.59, KCl = 0.41 }."
        )
    try:
        name = _material(table.material, "system.material", ("Ar", water.NAME, *water.ALIASES))
        return {water.NAME if name in water.ALIASES else name: 1.0}
    except InputError:
        if table.species:  # the name is just a label for the user's own species
            return {}
        raise


def _formula(material: str) -> tuple[str, ...]:
    """Return the atoms of a formula unit."""
    others = {"Ar": ("Ar",), water.NAME: ("O", "H", "H")}
    return others.get(material) or salts.ions_of(material)


def _check_size(atoms: int, key: str) -> None:
    if atoms > MAX_ATOMS:
        raise InputError(f"{key}: {atoms} atoms are past the limit of {MAX_ATOMS}.")


def _built_counts(
    table: SystemTable, fractions: dict[str, float], doubts: list[str]
) -> Counter[str]:
    per_unit = len(_formula(next(iter(fractions))))
    usual = DEFAULT_SIZE * (3 if water.NAME in fractions else 1)
    atoms = table.atoms or (table.molecules or 0) * per_unit or usual
    _check_size(atoms, "system.atoms" if table.atoms else "system.molecules")
    if table.molecules and atoms != table.molecules * per_unit:
        raise InputError("system.molecules: contradicts system.atoms. Give only one of them.")
    if per_unit == 1:
        return Counter(Ar=atoms)
    if water.NAME in fractions:
        if atoms % 3:
            raise InputError(
                f"system.atoms: {atoms} atoms are not whole molecules of water. Give "
                f"molecules = {atoms // 3 + 1}, or {atoms} if that is their number."
            )
        return Counter(O=atoms // 3, H=2 * atoms // 3)
    if atoms % 2:
        raise InputError(
            f"system.atoms: {atoms} ions cannot be neutral. Use {atoms - 1} or {atoms + 1}."
        )
    exact = atoms // 2 * np.array(list(fractions.values()))
    units = np.floor(exact).astype(int)
    units[np.argsort(units - exact, kind="stable")[: atoms // 2 - units.sum()]] += 1
    counts: Counter[str] = Counter()
    for salt, wanted, whole in zip(fractions, exact, units, strict=True):
        if whole == 0:
            raise InputError(
                f"system.composition: {atoms} ions leave no room for {salt}. "
                f"Set system.atoms to {2 * math.ceil(1 / fractions[salt])} or more."
            )
        if abs(whole / wanted - 1) > 0.05:
            doubts.append(f"With {atoms} ions the fraction of {salt} is {2 * whole / atoms:.4f}.")
        counts.update(dict.fromkeys(salts.ions_of(salt), int(whole)))
    return Counter(dict(sorted(counts.items(), key=lambda item: item[0] in salts.ANIONS)))


def _own_counts(table: SystemTable) -> Counter[str]:
    species = table.species or {}
    if not species:
        raise InputError(
            'system.material: is missing. Name one, as in material = "NaCl", or give a '
            "composition, a structure or your own species."
        )
    if len(species) == 1 and next(iter(species.values())).count is None:
        return Counter(dict.fromkeys(species, table.atoms or table.molecules or DEFAULT_SIZE))
    for name, entry in species.items():
        if entry.count is None:
            raise InputError(f"system.species.{name}.count: is missing. Give the number of atoms.")
    return Counter({name: entry.count or 0 for name, entry in species.items()})


def _structure(table: SystemTable, fractions: dict[str, float], path: Path) -> Structure:
    if table.density is not None:
        raise InputError("system.density: the structure's cell sets the density. Remove the key.")
    try:
        structure = read_structure(path)
    except InputError as error:
        raise InputError(f"system.structure: {error}") from None
    named = {atom for material in fractions for atom in _formula(material)}
    if named and named != set(structure.symbols):
        raise InputError(
            f"system.material: is made of {', '.join(sorted(named))}, but {path.name} holds "
            f"{', '.join(sorted(set(structure.symbols)))}. Correct or remove the material."
        )
    return structure


def _species(table: SystemTable, counts: Counter[str], rigid: bool) -> dict[str, Species]:
    """Return each species' count and charge, and its mass if the deck gives one."""
    ionic = all(name in salts.CATIONS + salts.ANIONS for name in counts) and len(counts) > 1
    charges = {name: (1.0 if name in salts.CATIONS else -1.0) if ionic else 0.0 for name in counts}
    charges = water.CHARGES if rigid else charges
    species = {name: Species(count=n, charge=charges[name]) for name, n in counts.items()}
    for key, entries in ("species", table.species), ("masses", table.masses):
        for given, entry in (entries or {}).items():
            try:
                name = given if given in species else match_choice(given, species)
            except ValueError as error:
                raise InputError(f"system.{key}: the species {error}") from None
            if not isinstance(entry, Species):
                species[name].mass = entry
                continue
            if entry.count not in (None, counts[name]):
                raise InputError(f"system.species.{name}.count: the system has {counts[name]}.")
            species[name].mass = entry.mass
            if entry.charge is not None:
                species[name].charge = entry.charge
    for name in species:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,15}", name):
            raise InputError(f'system.species: "{name}" is not a short name of letters and digits.')
    return species


def _element_mass(name: str) -> float:
    from ase.data import atomic_masses, atomic_numbers

    if not atomic_numbers.get(name):
        raise InputError(f'system.species.{name}.mass: is missing. Give it, as in "39.95 u".')
    return float(atomic_masses[atomic_numbers[name]])


def _default_volume(fractions: dict[str, float], temperature: float, doubts: list[str]) -> float:
    """Return the volume per atom in Å³, or 0 if none is known.

    Molar volumes add, and do not depend on changed masses.
    """
    total = 0.0
    for name, fraction in fractions.items():
        if name == "Ar":
            low, high = argon.TRIPLE_POINT, argon.CRITICAL_POINT
            density = argon.density(temperature) if temperature < high else 0.0
        elif name == water.NAME:
            low, high = water.LIQUID
            density = water.density(temperature) if 235 < temperature < 600 else 0.0
        else:
            low, high = salts.measured_range(name)
            density = salts.density(name, temperature)
        if density < 0.4:
            return 0.0
        if not low <= temperature <= high:
            doubts.append(
                f"The default density of {name} is extrapolated to {temperature:g} K from "
                f"measurements between {low:g} and {high:g} K."
            )
        mass = np.mean([_element_mass(atom) for atom in _formula(name)])
        total += fraction * mass / (density * GRAM_PER_CM3)
    return total


def _is_water(
    table: SystemTable, forces: ForcesTable, fractions: dict[str, float], counts: Counter[str]
) -> bool:
    """Return whether the atoms form rigid molecules: by name, or as a file of bare O and H."""
    if water.NAME in fractions and (forces.model not in (None, "spce") or forces.potential):
        key = "potential" if forces.potential else "model"
        raise InputError(f'forces.{key}: {water.NAME} has the model "spce" only. Remove the key.')
    possible = water.NAME in fractions or (table.structure and set(counts) == {"O", "H"})
    if forces.model == "spce" and not possible:
        raise InputError(
            f'forces.model: "spce" is for pure water. Give material = "{water.NAME}", or a '
            "structure of O and H."
        )
    own = forces.model or forces.potential or forces.pairs
    return bool(possible) and (water.NAME in fractions or forces.model == "spce" or not own)


def _no_density(fractions: dict[str, float], temperature: float | None) -> InputError:
    if fractions and temperature is None:
        return InputError('system.temperature: is missing. Add it, as in temperature = "1100 K".')
    known = f"there is no default for {'-'.join(fractions)} at {temperature or 0:g} K"
    return InputError(
        f"system.density: {known if fractions else 'is missing'}. Add it, as in "
        'density = "1.5 g/cm^3", or give the first stage a pressure.'
    )


def resolve_matter(
    deck: Deck, temperature: float | None, folder: Path, guess: float | None
) -> Matter:
    """Build the system. `temperature` is the one that a default density is taken at.

    `guess` is a volume per atom, in Å³, that will do because a barostat corrects it.
    """
    table = deck.system
    doubts: list[str] = []
    fractions, structure, path = _fractions(table), None, None
    if table.structure is not None:
        path = folder / Path(table.structure).expanduser()
        structure = _structure(table, fractions, path)
        counts = Counter(structure.symbols)
    else:
        counts = _built_counts(table, fractions, doubts) if fractions else _own_counts(table)
    _check_size(counts.total(), "system.structure" if structure else "system.species")
    if table.atoms not in (None, counts.total()):
        raise InputError(f"system.atoms: the system has {counts.total()} atoms. Remove the key.")
    if len(counts) > MAX_SPECIES:
        raise InputError(f"system: {len(counts)} species are past the limit of {MAX_SPECIES}.")

    molecules = np.zeros((0, 3), np.int64)
    if rigid := _is_water(table, deck.forces, fractions, counts):
        molecules, structure = molecules_of(structure, counts.total(), doubts)
        fractions = {water.NAME: 1.0}
        if table.molecules not in (None, len(molecules)):
            raise InputError(f"system.molecules: the system has {len(molecules)}. Remove the key.")
    species = _species(table, counts, rigid)
    names, built = list(species), "OHH" * len(molecules) or counts.elements()
    kind = np.array([names.index(s) for s in (structure.symbols if structure else built)])
    mass = np.empty(len(kind))
    for index, (name, entry) in enumerate(species.items()):
        if entry.mass is None and structure and structure.masses is not None:
            mass[kind == index] = structure.masses[kind == index]
        else:
            mass[kind == index] = entry.mass = entry.mass or _element_mass(name)
    charge = np.array([float(entry.charge or 0) for entry in species.values()])
    if abs(total := charge[kind].sum()) > 1e-6:
        listed = ", ".join(f"{e.count} {name} of {e.charge:+g}" for name, e in species.items())
        raise InputError(
            f"system: the charges add up to {total:+g} e ({listed}). Change the counts or the "
            "charges so that the cell is neutral."
        )

    density, guessed = table.density, False
    if structure:
        cell = structure.cell
    else:
        if density is None:
            per_atom = temperature and _default_volume(
                fractions, temperature, [] if guess else doubts
            )
            guessed = not per_atom
            if not (per_atom := per_atom or guess):
                raise _no_density(fractions, temperature)
            density = tidy(mass.mean() / per_atom / GRAM_PER_CM3)
        cell = np.eye(3) * tidy((mass.sum() / (density * GRAM_PER_CM3)) ** (1 / 3))
    if volume(cell) / len(kind) < 1:
        raise InputError(
            f"system.{'structure' if structure else 'density'}: leaves "
            f"{volume(cell) / len(kind):.2g} Å³ for each atom. Check its unit."
        )
    filled: dict[str, object] = {
        "atoms": len(kind),
        "density": density,
        "structure": path and str(path),
    }
    material = next(iter(fractions)) if fractions and not table.composition else table.material
    filled |= {"species": species, "material": material, "masses": None, "molecules": None}
    system = System(cell, tuple(names), charge, kind, mass, molecules)
    return Matter(system, structure, table.model_copy(update=filled), doubts, guessed)
