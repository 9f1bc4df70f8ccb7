"""A force field of site energies: Tersoff or Stillinger-Weber."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from types import ModuleType

import numpy as np

from mdtrans.forces import neighbours, stillinger_weber, tersoff
from mdtrans.forces.base import Forces
from mdtrans.forces.bond_loop import BondTerm
from mdtrans.forces.bonds import FIELDS, Bonds
from mdtrans.forces.pair import Pair, species_pairs
from mdtrans.forces.table import Curve
from mdtrans.forces.team import new_team
from mdtrans.forces.term import Terms
from mdtrans.forces.tersoff import Entry
from mdtrans.simd import LANES, aligned, aligned_zeros
from mdtrans.system.atoms import System
from mdtrans.units import FloatArray

POTENTIALS: dict[str, ModuleType] = {"tersoff": tersoff, "stillinger-weber": stillinger_weber}
_FLOOR = 0.2  # of the shortest cutoff. A pair that near has an energy of hundreds of eV.
SHORTEST_CUTOFF = 1.0  # Å. A shorter one is how a file says that two elements do not bond.


@dataclass(frozen=True)
class BondModel(Forces):
    """A potential, and its parameters for each atom with two neighbours, by species."""

    model: str
    entries: Mapping[tuple[int, ...], Entry]

    def alone(self, pair: Pair) -> Curve:
        """Return the energy of two atoms with no others near."""
        return partial(POTENTIALS[self.model].dimer, self.entries[pair[0], pair[1], pair[1]])

    @cached_property
    def floors(self) -> dict[Pair, float]:
        """One distance for all pairs."""
        pairs = species_pairs(len(self.system.species))
        cutoffs = (POTENTIALS[self.model].cutoff(self.entries[a, b, b]) for a, b in pairs)
        shortest = min((r for r in cutoffs if r >= SHORTEST_CUTOFF), default=self.cutoff)
        return dict.fromkeys(pairs, _FLOOR * shortest)

    def terms(self, threads: int = 1) -> Terms:
        """Return a new term for `evaluate`."""
        potential, species = POTENTIALS[self.model], range(len(self.system.species))
        near = neighbours.new_neighbours(self.system, self.cutoff, self.double)
        real, integer, padded = near.basis.dtype, near.fixed.dtype, near.fixed.shape[1]
        pairs = [potential.pair_rows(self.entries[a, b, b]) for a in species for b in species]
        triples = [
            potential.triple_rows(self.entries[i, j, k], self.entries[i, k, j])
            for i, j, k in itertools.product(species, repeat=3)
        ]
        own_cutoffs = potential is tersoff and any(
            tersoff.has_own_cutoff(entry, self.entries[i, k, k])
            for (i, _, k), entry in self.entries.items()
        )
        bonds = Bonds(
            rows=aligned_zeros((neighbours.MOST, FIELDS, LANES), real),
            species=aligned_zeros((neighbours.MOST, LANES), integer),
            keys=aligned_zeros((2, LANES), integer),
            kinds=len(species),
            pairs=aligned(np.swapaxes(pairs, 0, 1), real),
            triples=aligned(np.swapaxes(triples, 0, 1), real),
        )
        term = BondTerm(
            new_team(threads),
            near,
            bonds,
            is_tersoff=potential is tersoff,
            skewed=any(entry.get("lambda3") for entry in self.entries.values()),
            own_cutoffs=own_cutoffs,
            floor=self.floors[0, 0],
            kind=aligned(near.sites[0, :padded, 3], integer),
            own=aligned_zeros((4, padded), real),
            sums=aligned_zeros((threads, 3, near.sites.shape[1], 4), real),
        )
        return (term,)

    def terms_in(self, terms: Terms, system: System) -> Terms:
        """Return the term for the same atoms in a scaled cell. It keeps its neighbour list."""
        return (terms[0]._replace(neighbours=neighbours.in_cell(terms[0].neighbours, system.cell)),)

    def energy_terms(self, positions: FloatArray) -> dict[str, float]:
        """Return the potential energy, in eV. It has no parts."""
        return {self.model.replace("-", "_"): float(self.evaluate(positions).energy.sum())}
