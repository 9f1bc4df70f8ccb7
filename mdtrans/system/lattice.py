"""Diamond lattices with alloying, layers and vacancies, and the isotopes on any structure."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mdtrans.units import FloatArray, IntArray

_FACES = np.array([[0, 0, 0], [0, 2, 2], [2, 0, 2], [2, 2, 0]])
_BASIS = np.stack([_FACES, _FACES + 1], axis=1).reshape(-1, 3)  # the two sublattices in turn

# For a species' index: the masses of its isotopes, and their shares.
Isotopes = Mapping[int, tuple[FloatArray, FloatArray]]


def diamond_sites(cells: tuple[int, ...]) -> IntArray:
    """Return the sites (sites, 3) in quarters of the lattice constant, cube after cube."""
    corners = 4 * np.indices(cells).reshape(3, -1).T
    return (corners[:, None] + _BASIS).reshape(-1, 3)


@dataclass(frozen=True)
class Lattice:
    """Sites, and the rule by which each replica fills them."""

    positions: FloatArray  # (sites, 3) Å
    kind: IntArray  # (sites,) species
    alloy: bool  # whether the species are shuffled over the sites
    vacancies: IntArray  # (species,) how many of each are taken out

    @property
    def counts(self) -> IntArray:
        """The number of atoms of each species."""
        return np.bincount(self.kind) - self.vacancies

    def draw(self, rng: np.random.Generator) -> tuple[IntArray, FloatArray]:
        """Return one arrangement's species and positions. All have the same counts."""
        kind = rng.permutation(self.kind) if self.alloy else self.kind
        kept = np.ones(len(kind), dtype=bool)
        for species, count in enumerate(self.vacancies):
            kept[rng.choice(np.flatnonzero(kind == species), count, replace=False)] = False
        return kind[kept], self.positions[kept]


def draw_masses(
    mass: FloatArray, kind: IntArray, isotopes: Isotopes, rng: np.random.Generator
) -> FloatArray:
    """Give each atom an isotope, independently of the others, as in a piece of a large crystal."""
    mass = mass.copy()
    for species, (masses, shares) in sorted(isotopes.items()):
        mass[kind == species] = rng.choice(masses, np.sum(kind == species), p=shares)
    return mass
