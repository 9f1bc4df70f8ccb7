"""A force model whose energy is a sum of site energies, each a function of an atom's bonds."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mdtrans.forces import costs
from mdtrans.forces.model import ForceModel
from mdtrans.kernels import neighbours
from mdtrans.kernels.bonds import FIELDS, Bonds
from mdtrans.kernels.site_loop import SiteTerm
from mdtrans.kernels.table import Curve
from mdtrans.kernels.team import new_team
from mdtrans.kernels.term import Terms
from mdtrans.simd import HAS_AVX512, LANES, aligned, aligned_zeros
from mdtrans.system.atoms import Pair, System
from mdtrans.units import FloatArray

Entry = Mapping[str, float]
Entries = Mapping[tuple[int, ...], Entry]  # by the species of an atom and two of its neighbours


@dataclass(frozen=True)
class ManyBodyModel(ForceModel):
    """A site energy with its parameters."""

    name: str  # of its part of the energy
    entries: Entries
    options: Any  # the named tuple that the site energy is registered for
    pair_parameters: FloatArray  # `entries` as `Bonds` has them
    triple_parameters: FloatArray
    dimers: Mapping[Pair, Curve]
    minimum_distance: float

    has_site_energies = True

    def dimer_energy(self, pair: Pair) -> Curve:
        """Return the energy of two atoms with no others near."""
        return self.dimers[pair]

    @cached_property
    def minimum_distances(self) -> dict[Pair, float]:
        """The same distance for all pairs."""
        return dict.fromkeys(self.dimers, self.minimum_distance)

    def terms(self, threads: int = 1) -> Terms:
        """Return a new term for `evaluate`."""
        near = neighbours.new_neighbours(self.system, self.cutoff, self.double, threads)
        real, integer, padded = near.basis.dtype, near.fixed.dtype, near.fixed.shape[1]
        bonds = Bonds(
            rows=aligned_zeros((threads, neighbours.MOST, FIELDS, LANES), real),
            species=aligned_zeros((threads, neighbours.MOST, LANES), integer),
            keys=aligned_zeros((threads, 2, LANES), integer),
            kinds=len(self.system.species),
            pairs=aligned(self.pair_parameters, real),
            triples=aligned(self.triple_parameters, real),
        )
        kind, own = aligned(near.sites[0, :padded, 3], integer), aligned_zeros((4, padded), real)
        sums = aligned_zeros((threads, 3, near.sites.shape[1], 4), real)
        team = new_team(threads)
        return (SiteTerm(team, near, bonds, self.options, self.minimum_distance, kind, own, sums),)

    def terms_in(self, terms: Terms, system: System) -> Terms:
        """Return the term for the same atoms in a scaled cell. It keeps its neighbour list."""
        return (terms[0]._replace(neighbours=neighbours.in_cell(terms[0].neighbours, system.cell)),)

    def step_seconds(self) -> float:
        """Return roughly the time of a step that needs the forces alone."""
        return (
            costs.PER_SITE_ENERGY * self.system.size * (2 if self.double or not HAS_AVX512 else 1)
        )

    def memory_bytes(self) -> int:
        """Return about the most memory that a simulation holds."""
        return self.system.size * (1500 if self.double else 1350)

    def energy_terms(self, positions: FloatArray) -> dict[str, float]:
        """Return the potential energy, in eV. It has no parts."""
        return {self.name: float(self.evaluate(positions).energy.sum())}
