"""A force model of the embedded-atom method, from functions that are given on even grids."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mdtrans.forces import costs
from mdtrans.forces.model import ForceModel
from mdtrans.forces.pair_tables import VOIGT, symmetric_products
from mdtrans.kernels import neighbours
from mdtrans.kernels.embedding_loop import EXCESS, GROUP, SLOPES, VALUES, EmbeddingTerm
from mdtrans.kernels.table import Curve
from mdtrans.kernels.team import Team, new_team
from mdtrans.kernels.term import Terms, row_basis
from mdtrans.simd import HAS_AVX512, LANES, aligned, aligned_zeros
from mdtrans.system.atoms import Pair, System, species_pairs
from mdtrans.system.cell import lattice_points, volume
from mdtrans.units import AnyArray, FloatArray

# The pieces in r² up to the cutoff. docs/reference/validation.md has the errors that they leave.
_PIECES, _DOUBLE_PIECES = 2**11, 2**16
_SKIN = 0.45  # in (V/N)^⅓
_DENSEST = 0.1  # atoms per Å³, a little more than nickel has
_NEAREST = 0.5  # Å. Files have arbitrary numbers at shorter distances.
_BOUND = -0.3  # eV an atom. A shallower minimum is a ripple in the tail of a file's functions.


class Spline(NamedTuple):
    """Cubics through values on an even grid, with the slopes that LAMMPS gives them."""

    coefficients: FloatArray  # (…, points, 4), the lowest power first. The last is a straight line.
    step: float

    @classmethod
    def through(cls, values: FloatArray, step: float) -> "Spline":
        """Return the spline of values (…, points)."""
        slopes, change = np.gradient(values, axis=-1), np.diff(values)
        inner = 8 * (values[..., 3:-1] - values[..., 1:-3]) - (values[..., 4:] - values[..., :-4])
        slopes[..., 2:-2] = inner / 12
        higher = np.zeros((2, *values.shape))
        higher[0, ..., :-1] = 3 * change - 2 * slopes[..., :-1] - slopes[..., 1:]
        higher[1, ..., :-1] = slopes[..., :-1] + slopes[..., 1:] - 2 * change
        return cls(np.stack([values, slopes, *higher], axis=-1), step)

    def at(self, index: tuple[int, ...], x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the value and the slope of one of the functions."""
        table = self.coefficients[index]
        piece = np.clip(x / self.step, 0, len(table) - 1).astype(int)
        (c0, c1, c2, c3), t = table[piece].T, x / self.step - piece
        return c0 + t * (c1 + t * (c2 + t * c3)), (c1 + t * (2 * c2 + 3 * t * c3)) / self.step


class Crystal(NamedTuple):
    """The face-centred cubic crystal of one species, at rest and at zero pressure."""

    volume: float  # Å³ an atom
    energy: float  # eV an atom
    force_constant: float  # eV/Å², of one atom among the others


def _quadratics(values: FloatArray, slopes: FloatArray) -> FloatArray:
    """Return (3, pieces): quadratics that join `values`, and whose slope changes as `slopes` do."""
    bend = np.diff(slopes) / 2
    return np.array([values[:-1], np.diff(values) - bend, bend])


@dataclass(frozen=True)
class EmbeddedAtomModel(ForceModel):
    """The functions of each species, or of each pair of them."""

    embedding: Spline  # F(ρ) in eV
    density: Spline  # [a, b] is the ρ(r) that an atom of a gives to one of b
    r_phi: Spline  # r φ(r) in eV Å

    has_site_energies = True

    def dimer_energy(self, pair: Pair) -> Curve:
        def energy(r: FloatArray) -> FloatArray:
            ends = (pair, pair[::-1])
            embedded = (self.embedding.at(one[1:], self.density.at(one, r)[0])[0] for one in ends)
            return np.asarray(sum(embedded) + self.r_phi.at(pair, r)[0] / r)

        return energy

    def crystal(self, kind: int) -> Crystal | None:
        """Return a species' crystal, if it has one. It says more about a metal than a dimer does.

        The energy's outermost minimum is taken, because some files collapse at short range. The
        force constant is ⅓ Σⱼ ∇²ψ(rⱼ) for the effective pair potential ψ = φ + 2F′ρ.
        """
        sites = lattice_points(np.full(3, 6))[1:]
        squares, counts = np.unique(np.sum(sites**2, axis=1), return_counts=True)
        shells, counts = np.sqrt(squares[squares % 2 == 0] / 2), counts[squares % 2 == 0]
        nearest, pair = np.linspace(self.cutoff, 1.5, 500), (kind, kind)

        def summed(function: Spline, power: int, shift: float = 0.0) -> FloatArray:
            """Return Σⱼ sᵖ f(s)/r at s = r + shift, for each of the nearest distances."""
            r = np.outer(nearest, shells)
            s = np.minimum(r + shift, self.cutoff)
            values = function.at(pair, s.ravel())[0].reshape(r.shape)
            return np.asarray((s**power * values / r * (r < self.cutoff)) @ counts)

        def laplacian(function: Spline, power: int, h: float = 0.1) -> FloatArray:
            below, at, above = (summed(function, power, shift) for shift in (-h, 0.0, h))
            return (below - 2 * at + above) / h**2

        embedded, slope = self.embedding.at((kind,), summed(self.density, 1))
        energy = embedded + summed(self.r_phi, 0) / 2
        constant = (laplacian(self.r_phi, 0) + 2 * slope * laplacian(self.density, 1)) / 3
        # A minimum counts if nothing within a tenth of its distance is lower.
        lowest = np.where(nearest > 0.9 * nearest[:, None], energy, np.inf).min(axis=1)
        for n in np.flatnonzero((energy == lowest) & (energy < _BOUND) & (constant > 0))[:1]:
            return Crystal(nearest[n] ** 3 / math.sqrt(2), energy[n], constant[n])
        return None

    def cohesion(self) -> tuple[float, float] | None:
        kinds = range(len(self.system.species))
        crystals = {kind: one for kind in kinds if (one := self.crystal(kind))}
        if not crystals:
            return None
        weights = self.system.counts[list(crystals)]
        size, energy = np.average([one[:2] for one in crystals.values()], axis=0, weights=weights)
        return float(size), -float(energy)

    @cached_property
    def minimum_distances(self) -> dict[Pair, float]:
        return dict.fromkeys(species_pairs(len(self.system.species)), _NEAREST)

    @property
    def _pieces(self) -> int:
        return _DOUBLE_PIECES if self.double else _PIECES

    def _tables(self) -> FloatArray:
        """Return the tables (3, species of i, species of j, pieces + 1, 4) of the loop."""
        kinds, pieces = len(self.system.species), self._pieces
        r = np.maximum(self.cutoff * np.sqrt(np.arange(pieces + 1) / pieces), _NEAREST / 2)
        per_piece = self.cutoff**2 / (2 * pieces * r)  # dr/dt
        tables = np.zeros((3, kinds, kinds, pieces + 1, 4))
        for i, j in np.ndindex(kinds, kinds):
            product, slope = self.r_phi.at((i, j), r)
            half = _quadratics(product / r, (slope - product / r) / r * per_piece) / 2
            values, slopes = self.density.at((j, i), r)
            c0, c1, c2 = _quadratics(values, slopes * per_piece)
            tables[VALUES, i, j, :-1] = np.column_stack([c0, c1, c2, half[0]])
            tables[EXCESS, i, j, :-1, :2] = tables[SLOPES, j, i, :-1, :2] = np.c_[c1, 2 * c2]
            tables[SLOPES, i, j, :-1, 2:] = np.c_[half[1], 2 * half[2]]
        tables[EXCESS, ..., :2] -= tables[SLOPES, ..., :2]
        return tables

    @property
    def _list_size(self) -> tuple[float, int]:
        """The radius of the neighbour list, and the most neighbours that it holds."""
        radius = neighbours.list_radius(self.system, self.cutoff, _SKIN)
        density = max(_DENSEST, 1.2 * self.system.size / volume(self.system.cell))
        return radius, 16 + round(density * 4 / 3 * math.pi * radius**3)

    def _geometry(self, near: neighbours.Neighbours) -> dict[str, Any]:
        """Return the entries of the term that depend on the cell."""
        edges = np.linalg.inv(near.inverse_cell) / 2.0 ** (8 * near.fixed.itemsize)
        per_square = self._pieces / self.cutoff**2  # dt/dr²
        metric = [per_square * edges[a] @ edges[b] * (1 + (a != b)) for a, b in VOIGT]
        weight = 2 * per_square
        return {
            "basis": row_basis(weight * edges, 1.0, -weight * symmetric_products(edges)),
            "metric": np.array(metric, near.basis.dtype).reshape(2, 3),
        }

    def terms(self, threads: int = 1) -> Terms:
        tables = self._tables().reshape(3, len(self.system.species), -1, 4)
        real = np.float64 if self.double else np.float32
        return (self._term(new_team(threads), aligned(tables, real)),)

    def _term(self, team: Team, tables: AnyArray) -> EmbeddingTerm:
        system, threads = self.system, team.size
        radius, capacity = self._list_size
        vectors = -(-capacity // LANES)
        near = neighbours.new_neighbours(system, self.cutoff, radius, self.double, threads, vectors)
        real, sources = near.basis.dtype, aligned_zeros(near.sites.shape, near.sites.dtype)
        in_group = GROUP * vectors + 1
        return EmbeddingTerm(
            team=team,
            neighbours=near,
            pieces=self._pieces,
            tables=tables,
            embedding=np.ascontiguousarray(self.embedding.coefficients),
            per_density=1 / self.embedding.step,
            minimum_distance=_NEAREST,
            inside=np.zeros((system.size, vectors), np.uint16),
            sources=sources,
            derivatives=sources.view(real),
            sums=aligned_zeros((system.size, 12), real),
            slot=np.arange(system.size),
            **self._geometry(near),
            ends=aligned_zeros((threads, 2 * GROUP), np.int64),
            chosen=aligned_zeros((threads, in_group, LANES), np.int32),
            rows=aligned_zeros((threads, in_group, LANES), np.int32),
            buffer=aligned_zeros((threads, 5, in_group * LANES), real),
        )

    def terms_in(self, terms: Terms, system: System) -> Terms:
        near = neighbours.in_cell(terms[0].neighbours, system.cell)  # the list is kept
        if neighbours.is_cramped(near):
            return (replace(self, system=system)._term(terms[0].team, terms[0].tables),)
        return (terms[0]._replace(neighbours=near, **self._geometry(near)),)

    def step_seconds(self) -> float:
        slower = 2 if self.double or not HAS_AVX512 else 1
        per_atom = costs.PER_ATOM + costs.PER_EMBEDDING_NEIGHBOUR * self._list_size[1] * slower
        return per_atom * self.system.size

    def memory_bytes(self) -> int:
        tables = (96 + 48 * (1 + self.double)) * self._pieces * len(self.system.species) ** 2
        return (
            self.system.size * ((1250 if self.double else 1100) + 4 * self._list_size[1]) + tables
        )

    def energy_terms(self, positions: FloatArray) -> dict[str, float]:
        return {"eam": float(self.evaluate(positions).energy.sum())}
