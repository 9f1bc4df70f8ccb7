"""Finding the species of an atom type from the deck, from its label or from its mass."""

import re
from collections.abc import Sequence

import numpy as np
from ase.data import atomic_masses, atomic_names, atomic_numbers, chemical_symbols

from mdtrans.readers.structures.lines import StructureFile
from mdtrans.readers.text import BadFile
from mdtrans.units import FloatArray, IntArray

ASK_FOR_TYPES = 'Name the species by type number: structure = { file = "…", types = ["Na", "Cl"] }.'
_BY_NAME = dict(zip(map(str.lower, atomic_names[1:]), chemical_symbols[1:], strict=True))
_HYDROGENS = {"D": 2.014102, "T": 3.016049}  # u
_HEAVIEST = 94  # The weights of later elements are those of single isotopes, and coincide.


def is_element(name: str) -> bool:
    """Return whether `name` is a chemical symbol as it is written."""
    return bool(atomic_numbers.get(name))


def element_of(label: str, mass: float | None = None) -> str | None:
    """Return the element that a label such as Na+, CL, Si2, 41K, OW, MgM1 or sodium stands for.

    A proper symbol is believed unless the mass is exactly that of its first letter, as for a
    force field's Ho with 1.008 u. Other labels are read so as to fit the mass.
    """
    found = re.match(r"[\W\d]*([A-Za-z]+)", label)
    letters = found[1] if found else ""
    if mass and is_element(letters) and is_element(initial := letters[0]):
        return initial if abs(mass - atomic_masses[atomic_numbers[initial]]) < 0.007 else letters
    if is_element(letters) or letters.upper() in _HYDROGENS:
        return letters if is_element(letters) else "H"
    if letters.lower() in _BY_NAME:
        return _BY_NAME[letters.lower()]
    for symbol in filter(is_element, (letters[:2].capitalize(), letters[:1].upper())):
        if mass is None and (len(letters) <= 2 or re.match(f"{symbol}(?<=[a-z])[A-Z]", letters)):
            return symbol
        if mass and abs(mass - atomic_masses[atomic_numbers[symbol]]) < 1.1 + 0.06 * mass:
            return symbol
    return None


def _nearest_element(file: StructureFile, number: int, mass: float) -> str:
    distance = np.abs(atomic_masses[1 : _HEAVIEST + 1] - mass)
    symbol = str(chemical_symbols[1 + int(distance.argmin())])
    if distance.min() > 0.006 + 0.001 * mass:
        file.guess(
            f"type {number} has a mass of {mass:g} u, which is no element's, and is "
            f"taken for {symbol}. {ASK_FOR_TYPES}"
        )
    return symbol


def name_types(
    file: StructureFile, labels: Sequence[str], masses: Sequence[float | None] = ()
) -> list[str]:
    """Return the species of each type: the deck's, or else by its label, or else by its mass."""
    options, masses = file.options, masses or [None] * len(labels)
    named = [
        label if label in options.defined_species else element_of(label, mass)
        for label, mass in zip(labels, masses, strict=True)
    ]
    if options.types is not None:
        if len(options.types) != len(labels):
            raise BadFile(
                f"has {len(labels)} types of atom, and types names {len(options.types)}. "
                "Give one name for each."
            )
        symbols = {name for name in options.types if is_element(name.capitalize())}
        symbols -= set(options.defined_species)
        given = [name.capitalize() if name in symbols else name for name in options.types]
        triples = zip(labels, named, given, strict=True)
        if other := [f"{a} (now {c})" for a, b, c in triples if b not in (None, c, element_of(c))]:
            file.ignore(f"the names {', '.join(other)}", "The deck's types take their place.")
        return given
    species = []
    for number, (label, name, mass) in enumerate(zip(labels, named, masses, strict=True), start=1):
        if not (name or mass):
            what = f'"{label[:30]}"' if label and not label.isdecimal() else f"type {number}"
            raise BadFile(f"does not say which element {what} is. {ASK_FOR_TYPES}")
        species.append(name or _nearest_element(file, number, mass or 0.0))
    return species


def species_of(names: Sequence[str], types: IntArray) -> tuple[tuple[str, ...], IntArray]:
    """Return the species and each atom's index into them. Types of one name are one species."""
    used, first = np.unique(types, return_index=True)
    species = tuple(dict.fromkeys(names[n] for n in used[np.argsort(first)]))
    index = {name: n for n, name in enumerate(species)}
    return species, np.array([index.get(name, -1) for name in names], np.int64)[types]


def hydrogen_masses(
    labels: Sequence[str], names: Sequence[str], types: IntArray
) -> FloatArray | None:
    """Return each atom's mass if some are labelled as deuterium or tritium, and else nothing."""
    heavy = [
        _HYDROGENS.get(label.upper().rstrip("0123456789+")) if name == "H" else None
        for label, name in zip(labels, names, strict=True)
    ]
    if not any(heavy) or not all(map(is_element, names)):
        return None
    usual = (atomic_masses[atomic_numbers[name]] for name in names)
    return np.array([isotope or mass for isotope, mass in zip(heavy, usual, strict=True)])[types]
