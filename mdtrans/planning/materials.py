"""The built-in materials of a deck: their names, their counts in a melt and their densities."""

import math
import re
from collections import Counter

import numpy as np

from mdtrans.deck.schema import SystemTable
from mdtrans.deck.values import match_choice
from mdtrans.errors import InputError, prefix_errors
from mdtrans.planning.crystals import apportioned, check_size, layers_of
from mdtrans.system import argon, salts, water
from mdtrans.system.semiconductors import CRYSTALS, ELEMENTS
from mdtrans.units import GRAM_PER_CM3
from mdtrans.warnings import ExtrapolatedDensity, MdtransWarning, RoundedComposition

DEFAULT_SIZE = 216  # atoms, or molecules of water


def _material(name: str, key: str, others: tuple[str, ...] = ()) -> str:
    if name.strip().lower() in ("cscl", "csbr", "csi"):
        raise InputError(
            f"{key}: {name} has no Tosi-Fumi parameters. Choose from {', '.join(salts.salts())}, "
            "or give your own in [system.species] and [forces.pairs]."
        )
    with prefix_errors(f"{key}: ", ValueError):
        return match_choice(name, [*salts.salts(), *others])


def fractions_of(table: SystemTable) -> dict[str, float]:
    """Return the mole fraction of each named material, or nothing if the deck names none."""
    given = table.composition if table.superlattice is None else layers_of(table)
    if given is not None:
        amounts: Counter[str] = Counter()
        for name, amount in given.items():
            amounts[_material(name, "system.composition", ELEMENTS)] += amount  # type: ignore[assignment]
        if len({name in ELEMENTS for name in amounts}) > 1:
            raise InputError("system.composition: mixes salts with elements. Give only one kind.")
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
    if re.fullmatch(r"(?i)si-?ge|ge-?si", table.material.strip()):
        raise InputError(
            "system.material: an alloy needs fractions, as in composition = { Si = 0.5, Ge = 0.5 }."
        )
    others = "Ar", water.NAME, *water.ALIASES, *CRYSTALS
    try:
        name = _material(table.material, "system.material", others)
        return {water.NAME if name in water.ALIASES else name: 1.0}
    except InputError:
        if table.species:  # the name is just a label for the user's own species
            return {}
        raise


def formula(material: str) -> tuple[str, ...]:
    """Return the atoms of a formula unit."""
    return tuple(re.findall("[A-Z][a-z]?", "OHH" if material == water.NAME else material))


def melt_counts(
    table: SystemTable, fractions: dict[str, float], warnings: list[MdtransWarning]
) -> Counter[str]:
    """Return the number of atoms of each species."""
    per_unit = len(formula(next(iter(fractions))))
    usual = DEFAULT_SIZE * (3 if water.NAME in fractions else 1)
    atoms = table.atoms or (table.molecules or 0) * per_unit or usual
    check_size(atoms, "system.atoms" if table.atoms else "system.molecules")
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
    units = apportioned(atoms // 2, list(fractions.values()))
    counts: Counter[str] = Counter()
    for salt, wanted, whole in zip(fractions, exact, units, strict=True):
        if whole == 0:
            raise InputError(
                f"system.composition: {atoms} ions leave no room for {salt}. "
                f"Set system.atoms to {2 * math.ceil(1 / fractions[salt])} or more."
            )
        if abs(whole / wanted - 1) > 0.05:
            text = f"With {atoms} ions the fraction of {salt} is {2 * whole / atoms:.4f}."
            warnings.append(RoundedComposition(text))
        counts.update(dict.fromkeys(salts.ions_of(salt), int(whole)))
    return Counter(dict(sorted(counts.items(), key=lambda item: item[0] in salts.ANIONS)))


def element_mass(name: str) -> float:
    """Return the standard atomic weight in u."""
    from ase.data import atomic_masses, atomic_numbers

    if not atomic_numbers.get(name):
        raise InputError(f'system.species.{name}.mass: is missing. Give it, as in "39.95 u".')
    return float(atomic_masses[atomic_numbers[name]])


def liquid_range(name: str) -> tuple[float, float]:
    """Return the temperatures between which a built-in liquid's density has been measured."""
    if name == "Ar":
        return argon.TRIPLE_POINT, argon.CRITICAL_POINT
    return water.LIQUID if name == water.NAME else salts.measured_range(name)


def default_volume(
    fractions: dict[str, float], temperature: float, warnings: list[MdtransWarning]
) -> float:
    """Return the volume per atom in Å³, or 0 if none is known.

    Molar volumes add, and do not depend on changed masses.
    """
    total = 0.0
    for name, fraction in fractions.items():
        low, high = liquid_range(name)
        if name == "Ar":
            density = argon.density(temperature) if temperature < high else 0.0
        elif name == water.NAME:
            density = water.density(temperature) if 235 < temperature < 600 else 0.0
        else:
            density = salts.density(name, temperature)
        if density < 0.4:
            return 0.0
        if not low <= temperature <= high:
            text = f"The default density of {name} is extrapolated to {temperature:g} K from "
            text += f"measurements between {low:g} and {high:g} K."
            warnings.append(ExtrapolatedDensity(text))
        mass = np.mean([element_mass(atom) for atom in formula(name)])
        total += fraction * mass / (density * GRAM_PER_CM3)
    return total


def no_density(fractions: dict[str, float], temperature: float | None) -> InputError:
    """Return the error for a deck that needs a density and has none."""
    if fractions and temperature is None:
        return InputError('system.temperature: is missing. Add it, as in temperature = "1100 K".')
    known = f"there is no default for {'-'.join(fractions)} at {temperature or 0:g} K"
    return InputError(
        f"system.density: {known if fractions else 'is missing'}. Add it, as in "
        'density = "1.5 g/cm^3", or give the first stage a pressure.'
    )
