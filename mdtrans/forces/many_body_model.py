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
from mdtrans.system.atoms import Pair
from mdtrans.units import FloatArray

Entry = Mapping[str, float]
Entries = Mapping[tuple[int, ...], Entry]  # by the species of an atom and two of its neighbours


@dataclass(frozen=True)
class ManyBodyModel(ForceModel):
    """A site energy with its parameters."""

    name: str  # its key in `energy_terms`
    entries: Entries
    options: Any  # the named tuple that the site energy is registered for
    pair_parameters: FloatArray  # `entries` in the layout of `Bonds`
    triple_parameters: FloatArray
    dimers: Mapping[Pair, Curve]
    minimum_distance: float

    has_site_energies = True

    def dimer_energy(self, pair: Pair) -> Curve:
        return self.dimers[pair]

    @cached_property
    def minimum_distances(self) -> dict[Pair, float]:
        return dict.fromkeys(self.dimers, self.minimum_distance)

    def terms(self, threads: int = 1) -> Terms:
        radius = neighbours.list_radius(self.system, self.cutoff)
        near = neighbours.new_neighbours(self.system, self.cutoff, radius, self.double, threads)
        real, integer = near.basis.dtype, near.fixed.dtype
        team, padded, sites = new_team(threads), near.fixed.shape[1], near.sites.shape[1]
        bonds = Bonds(
            rows=aligned_zeros((threads, neighbours.MAX_NEIGHBOURS, FIELDS, LANES), real),
            species=aligned_zeros((threads, neighbours.MAX_NEIGHBOURS, LANES), integer),
            keys=aligned_zeros((threads, 2, LANES), integer),
            kinds=len(self.system.species),
            pairs=aligned(self.pair_parameters, real),
            triples=aligned(self.triple_parameters, real),
        )
        kind = aligned(near.sites[0, :padded, 3], integer)
        sums = aligned_zeros((4, padded), real), aligned_zeros((threads, 3, sites, 4), real)
        return (SiteTerm(team, near, bonds, self.options, self.minimum_distance, kind, *sums),)

    def step_seconds(self) -> float:
        slower = 2 if self.double or not HAS_AVX512 else 1
        return costs.PER_SITE_ENERGY * self.system.size * slower

    def memory_bytes(self) -> int:
        return self.system.size * (1500 if self.double else 1350)

    def energy_terms(self, positions: FloatArray) -> dict[str, float]:
        return {self.name: float(self.evaluate(positions).energy.sum())}
