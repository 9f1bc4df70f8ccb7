"""A force field: short-range pair potentials plus point charges, assembled into terms."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import erfc

from mdtrans.forces import costs, ewald
from mdtrans.forces.constant import constant_term, own_images, tail_correction
from mdtrans.forces.exclusions import exclusion_term
from mdtrans.forces.mesh import mesh_in_cell, mesh_term
from mdtrans.forces.model import ForceModel
from mdtrans.forces.pair_tables import (
    WALL,
    PairTerm,
    Tables,
    closest_approach,
    fit_tables,
    in_cell,
    pair_term,
    slope,
)
from mdtrans.kernels.table import Curve
from mdtrans.kernels.team import new_team
from mdtrans.kernels.term import Terms
from mdtrans.simd import HAS_AVX512
from mdtrans.system.atoms import Pair, System
from mdtrans.system.cell import volume
from mdtrans.units import COULOMB, FloatArray

# Å. Nothing keeps a hydrogen off another molecule's atoms but its oxygen. This is just short of
# its own bond, and leaves the tables short enough for the registers.
_MOLECULAR_FLOOR = 0.85


@dataclass(frozen=True)
class PairModel(ForceModel):
    """Pair potentials and point charges."""

    short_range: Mapping[Pair, Curve]  # u(r) in eV without the Coulomb part, for species a ≤ b
    splitting: ewald.Splitting | None  # None if nothing is charged
    tail_correction: bool
    wall: float = WALL  # the highest pair energy that the tables hold

    has_laplacian = True

    def with_coulomb(self, pair: Pair, alpha: float = 0.0) -> Curve:
        """Return a pair's whole potential, or with `alpha` its real-space part."""
        product = float(np.prod(self.system.species_charge[list(pair)]))
        return lambda r: self.short_range[pair](r) + ewald.real_space(r, product, alpha)

    def dimer_energy(self, pair: Pair) -> Curve:
        """Return the energy of two atoms with no others near."""
        return self.with_coulomb(pair)

    @cached_property
    def minimum_distances(self) -> dict[Pair, float]:
        """The distance, for each pair of species, below which the model is not valid."""
        least = _MOLECULAR_FLOOR if len(self.system.molecules) else 0.0
        return {
            pair: max(least, closest_approach(self.with_coulomb(pair), self.cutoff, self.wall))
            for pair in self.short_range
        }

    @cached_property
    def _real_space(self) -> dict[Pair, Curve]:
        alpha = self.splitting.alpha if self.splitting else 0.0
        return {pair: self.with_coulomb(pair, alpha) for pair in self.short_range}

    @property
    def listed(self) -> bool:
        """Whether the pair loop goes by clusters, since that is quicker than visiting all pairs."""
        return costs.listed(self.system, self.cutoff)

    def _fit(self, potentials: Mapping[Pair, Curve]) -> Tables:
        return fit_tables(self.system, potentials, self.minimum_distances, self.cutoff, self.double)

    @cached_property
    def _tables(self) -> Tables:
        return self._fit(self._real_space)

    def _pairs(self, tables: Tables, threads: int = 1) -> PairTerm:
        return pair_term(self.system, tables, self.listed, new_team(threads), self._shares(threads))

    def _shares(self, threads: int) -> list[float]:
        return costs.pair_shares(self.system, self.cutoff, self.splitting, threads)

    def table_error(self) -> float:
        """Return the largest relative error of the tabulated forces."""
        return self._tables.error

    def terms(self, threads: int = 1) -> Terms:
        """Return new terms for `evaluate`. They hold buffers, so each simulation needs its own."""
        return self._around(self._pairs(self._tables, threads), self.system)

    @cached_property
    def _tail(self) -> tuple[FloatArray, FloatArray]:
        return tail_correction(self.system, self.short_range, self.cutoff)

    def terms_in(self, terms: Terms, system: System) -> Terms:
        """Return the terms for the same atoms in another cell, without fitting tables again.

        The cutoffs and the splitting stay as they are.
        """
        reciprocal, pairs = terms[:2] if self.splitting else (None, terms[0])
        return self._around(pairs, system, reciprocal)

    def _around(self, pairs: PairTerm, system: System, reciprocal: Any = None) -> Terms:
        """Add the other terms to that of the pairs. A `reciprocal` term lends its buffers."""
        team, moved = pairs.team, in_cell(pairs, system.cell, self.cutoff)
        energy, virial = own_images(system, self._real_space, self.cutoff)
        if self.tail_correction:
            denser = volume(self.system.cell) / volume(system.cell)
            energy, virial = energy + denser * self._tail[0], virial + denser * self._tail[1]
        if not self.splitting:
            return moved, constant_term(system, energy, virial)
        alpha, _, mesh = self.splitting
        energy = energy + ewald.self_energy(system.species_charge, alpha)
        if not mesh:
            reciprocal = ewald.reciprocal_term(system, self.splitting, self.double, team)
        elif reciprocal:
            reciprocal = mesh_in_cell(reciprocal, system, alpha, mesh)
        else:
            one_thread = bool(self._shares(team.size))
            reciprocal = mesh_term(system, alpha, mesh, self.double, team, one_thread)
        # The pairs come right after the mesh, which one thread may still be working on.
        return reciprocal, moved, exclusion_term(system), constant_term(system, energy, virial)

    @cached_property
    def _laplacian(self) -> Tables:
        def both_atoms(u: Curve) -> Curve:
            return lambda r: 2 * slope(lambda x: x**2 * slope(u, x), r) / r**2

        return self._fit({pair: both_atoms(u) for pair, u in self.short_range.items()})

    def laplacian(self) -> tuple[PairTerm, float]:
        """Return a term and a constant whose energies add up to Σᵢ ∇ᵢ²U.

        The Coulomb potential is harmonic, so all that is left of it is Ewald's background.
        """
        background = -4 * np.pi * COULOMB * np.sum(self.system.charge**2) / volume(self.system.cell)
        return self._pairs(self._laplacian), float(background)

    def step_seconds(self) -> float:
        """Return roughly the time of a step that needs the forces alone."""
        slower_pairs, slower = (8, 2) if self.double else (1, 1) if HAS_AVX512 else (3, 2)
        pairs = costs.pair_seconds(self.system, self.cutoff)
        waves = costs.reciprocal_seconds(self.system, self.splitting) if self.splitting else 0
        return costs.PER_ATOM * self.system.size + pairs * slower_pairs + waves * slower

    def memory_bytes(self) -> int:
        """Return about the most memory that a simulation holds."""
        atoms, reciprocal = self.system.size, 0.0
        if self.splitting:
            waves, mesh = ewald.wave_vector_count(self.system, self.splitting), self.splitting.mesh
            reciprocal = 50 * math.prod(mesh) if mesh else 600 * (waves + atoms)
        return int(1300 * atoms + (1 + self.double) * (300 * atoms + reciprocal))

    def energy_terms(self, positions: FloatArray) -> dict[str, float]:
        """Return the parts of the potential energy, in eV."""
        system = self.system
        whole = self.terms()

        def pair_energy(potentials: Mapping[Pair, Curve]) -> float:
            images = constant_term(system, *own_images(system, potentials, self.cutoff))
            pairs = self._pairs(self._fit(potentials))
            terms = (
                *(pairs if isinstance(term, PairTerm) else term for term in whole[:-1]),
                images,
            )
            return float(self.evaluate(positions, terms).energy.sum())

        # Each evaluation has the shape of the whole, so that nothing is compiled for it alone.
        reciprocal = pair_energy(dict.fromkeys(self.short_range, np.zeros_like))
        parts = {"short_range": pair_energy(self.short_range) - reciprocal}
        if self.splitting:
            parts["coulomb_real"] = (
                pair_energy(self._real_space) - reciprocal - parts["short_range"]
            )
            # NIST's convention: the real-space sum leaves out the pairs within a molecule.
            sites = positions[system.molecules]
            r = np.linalg.norm(sites - np.roll(sites, -1, axis=1), axis=2)
            strength = exclusion_term(system).strength
            bare = float(np.sum(strength / r))
            screened = float(np.sum(strength * erfc(self.splitting.alpha * r) / r))
            parts["coulomb_real"] -= screened
            parts["coulomb_reciprocal"] = reciprocal + bare
            if len(system.molecules):
                parts["coulomb_intramolecular"] = screened - bare
            parts["coulomb_self"] = float(
                ewald.self_energy(system.charge, self.splitting.alpha).sum()
            )
        if self.tail_correction:
            parts["tail"] = float(self._tail[0] @ system.counts)
        return parts
