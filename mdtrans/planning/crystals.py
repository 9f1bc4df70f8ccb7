"""From the keys of [system] to a diamond lattice, and to the isotopes of any crystal."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mdtrans.deck.quantities import round_off
from mdtrans.deck.schema import SystemTable
from mdtrans.deck.values import match_choice
from mdtrans.errors import InputError, prefix_errors
from mdtrans.system import semiconductors
from mdtrans.system.atoms import MAX_ATOMS
from mdtrans.system.lattice import Isotopes, Lattice, diamond_sites
from mdtrans.units import IntArray
from mdtrans.warnings import MdtransWarning, RoundedComposition

DEFAULT_CELLS = 4
KEYS = ("cells", "lattice_constant", "superlattice", "vacancies")


def check_size(atoms: int, key: str) -> None:
    """Refuse more atoms than a run can take."""
    if atoms > MAX_ATOMS:
        raise InputError(f"{key}: {atoms} atoms are past the limit of {MAX_ATOMS}.")


def apportioned(total: int, shares: list[float]) -> IntArray:
    """Return whole numbers that add up to `total` and come closest to the fractions `shares`."""
    exact = total * np.array(shares)
    counts = np.floor(exact).astype(int)
    counts[np.argsort(counts - exact, kind="stable")[: total - counts.sum()]] += 1
    return counts


def layers_of(table: SystemTable) -> dict[str, float]:
    """Return the thickness, in cells, of each layer of the superlattice."""
    given = table.superlattice or {}
    with prefix_errors("system.superlattice: ", ValueError):
        layers = {match_choice(name, semiconductors.ELEMENTS): n for name, n in given.items()}
    if len(layers) < 2 or any(4 * cells % 1 for cells in layers.values()):
        raise InputError(
            "system.superlattice: give two or more elements with their thickness in cells, a "
            "multiple of 0.25, as in { Si = 2, Ge = 2 }."
        )
    if table.composition:
        raise InputError("system.composition: cannot be combined with a superlattice. Remove one.")
    return layers


def _cells(table: SystemTable, period: float) -> tuple[int, ...]:
    cells = table.cells
    if cells is None and (atoms := table.atoms or table.molecules):
        edge = max(1, round((atoms / 8) ** (1 / 3)))
        if 8 * edge**3 != atoms:
            raise InputError(
                f"system.atoms: a cube of a crystal has 8n³ atoms, such as {8 * edge**3}. "
                "Or give cells = [nx, ny, nz]."
            )
        cells = [edge] * 3
    if cells is None:
        height = next(n for n in range(DEFAULT_CELLS, 10**5) if n % period == 0)
        cells = [DEFAULT_CELLS, DEFAULT_CELLS, height]
    if cells[2] % period:
        raise InputError(
            f"system.cells: {cells[2]} along z is not a whole number of the superlattice's "
            f"periods of {period:g} cells."
        )
    check_size(8 * cells[0] * cells[1] * cells[2], "system.cells")
    return tuple(cells)


def _vacancies(table: SystemTable, counts: IntArray, warnings: list[MdtransWarning]) -> IntArray:
    wanted = table.vacancies or 0
    number = round(wanted if wanted >= 1 else wanted * counts.sum())
    if wanted >= 1 and wanted % 1:
        raise InputError("system.vacancies: must be a whole number, or a fraction under 1.")
    if wanted and not 0 < number <= counts.sum() // 2:
        raise InputError(
            f"system.vacancies: makes {number} on {counts.sum()} sites, outside 1 to half of them."
        )
    if 0 < wanted < 1 and abs(number / counts.sum() / wanted - 1) > 0.05:
        text = f"On {counts.sum()} sites the fraction of vacancies is {number / counts.sum():.4f}."
        warnings.append(RoundedComposition(text))
    return apportioned(number, (counts / counts.sum()).tolist())


def build_lattice(
    table: SystemTable, fractions: Mapping[str, float], warnings: list[MdtransWarning]
) -> tuple[list[str], Lattice, tuple[int, ...]]:
    """Return the species, their lattice with a constant of 1, and its size in cells."""
    layers = layers_of(table) if table.superlattice is not None else {}
    cells = _cells(table, sum(layers.values()) or 1)
    sites, names = diamond_sites(cells), list(fractions)
    if layers:
        planes = np.repeat(np.arange(len(layers)), [round(4 * t) for t in layers.values()])
        kind = planes[sites[:, 2] % len(planes)]
    elif names == ["SiC"]:
        names, kind = ["Si", "C"], np.arange(len(sites)) % 2
    else:
        total = len(sites)
        counts = apportioned(total, list(fractions.values()))
        for name, count in zip(names, counts, strict=True):
            if count == 0:
                raise InputError(
                    f"system.composition: {total} sites hold no {name}. Use more cells."
                )
            if abs(count / total / fractions[name] - 1) > 0.05:
                text = f"On {total} sites the fraction of {name} is {count / total:.4f}."
                warnings.append(RoundedComposition(text))
        kind = np.repeat(np.arange(len(names)), counts)
    alloy = not layers and len(fractions) > 1
    vacancies = _vacancies(table, np.bincount(kind), warnings)
    return names, Lattice(sites / 4, kind, alloy, vacancies), cells


def usual_lattice_constant(fractions: Mapping[str, float]) -> float:
    """Return the lattice constant at 0 K, in Å. In an alloy it follows Vegard's law."""
    known = semiconductors.data()
    return round_off(
        sum(share * known[name]["lattice_constant"] for name, share in fractions.items())
    )


def _isotope(label: str, species: list[str]) -> tuple[str, int]:
    """Return the element and mass number of "13C", "¹³C", "C-13" or, in one element, "13"."""
    text = unicodedata.normalize("NFKC", label).strip()
    match = re.fullmatch(r"(\d{1,3})[- ]?([A-Za-z]*)|([A-Za-z]+)[- ]?(\d{1,3})", text)
    element = match and (match[2] or match[3] or (species[0] if len(species) == 1 else ""))
    if not match or not element:
        raise ValueError(f'"{label[:40]}" is not an isotope, such as "29Si"')
    return match_choice(element, species), int(match[1] or match[4])


def resolve_isotopes(
    given: str | dict[str, Any], species: list[str], mass_of: Callable[[str], float]
) -> Isotopes:
    """Return the isotopes of the species that are given any."""
    shares: dict[str, dict[int, float]] = {}
    try:
        for name in species if isinstance(given, str) else ():
            if not (natural := semiconductors.isotopes(name)):
                raise ValueError(
                    f'those of {name} are not built in. List each, as in {{ "71Ga" = 0.4, … }}'
                )
            shares[name] = {number: share for number, (_, share) in natural.items()}
        for label, share in given.items() if isinstance(given, dict) else ():
            name, number = _isotope(label, species)
            if not 0.6 < number / mass_of(name) < 1.5 and name != "H":
                raise ValueError(f"{name} has no isotope of mass number {number}")
            if number in shares.setdefault(name, {}):
                raise ValueError(f"{number}{name} is given twice")
            shares[name][number] = share
        for name, share_of in shares.items():
            total = sum(share_of.values())
            if min(abs(total / whole - 1) for whole in (1, 100)) > 0.01:
                raise ValueError(f"the abundances of {name} add up to {total:g}, not to 1 or 100")
    except ValueError as error:
        raise InputError(f"system.isotopes: {str(error).rstrip('.')}.".replace("?.", "?")) from None
    isotopes = {}
    for name, share_of in shares.items():
        known = semiconductors.isotopes(name)
        numbers = sorted(share_of)
        masses = np.array([known.get(number, (number,))[0] for number in numbers], dtype=float)
        weights = np.array([share_of[number] for number in numbers]) / sum(share_of.values())
        isotopes[species.index(name)] = masses, weights
    return isotopes
