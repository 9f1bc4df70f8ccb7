"""A force model from the parameters of a neuroevolution potential."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mdtrans.forces import costs
from mdtrans.forces.model import ForceModel
from mdtrans.forces.nep_parameters import NepParameters
from mdtrans.kernels import neighbours
from mdtrans.kernels.bonds import SPARE
from mdtrans.kernels.nep import harmonics
from mdtrans.kernels.nep.energy import CHUNK, Buffers, Network
from mdtrans.kernels.nep.loop import NepTerm
from mdtrans.kernels.nep.products import LAYER_ROWS, TILE_COLUMNS, TILE_ROWS, padded
from mdtrans.kernels.team import new_team
from mdtrans.kernels.term import Terms
from mdtrans.simd import HAS_AVX512, LANES, aligned, aligned_zeros
from mdtrans.system.atoms import Pair, species_pairs
from mdtrans.system.cell import volume
from mdtrans.units import AnyArray, FloatArray

_SKIN = 0.45  # in (V/N)^⅓
_DENSEST = 0.2  # atoms per Å³, a little more than diamond has
_COLLAPSED = 0.5  # of the sum of two covalent radii
_COLLAPSED_WITH_ZBL = 0.1  # Å
_COULOMB, _INVERSE_SCREENING_LENGTH = 14.399645, 2.134563  # eV Å and 1/Å, as GPUMD has them
_FIVE_BODY = "1111"


def _pair_means(values: FloatArray) -> FloatArray:
    return np.asarray(np.add.outer(values, values) / 2)


def _chebyshev(coefficients: FloatArray) -> FloatArray:
    """Turn factors (n, k, a, b) of ½(1 + T_k) into factors (a, b, n, k) of T_k."""
    halves = coefficients.transpose(2, 3, 0, 1) / 2
    halves[..., 0] += halves.sum(axis=3)
    return halves


def _with_rows(weights: FloatArray, axis: int, tile: int) -> FloatArray:
    """Pad an axis with zeros to whole tiles."""
    widths = [(0, -size % tile * (n == axis)) for n, size in enumerate(weights.shape)]
    return np.pad(weights, widths)


@dataclass(frozen=True)
class NepModel(ForceModel):
    """The parameters for the system's species, in their order."""

    parameters: NepParameters

    has_site_energies = True
    learned = True

    @cached_property
    def _radii(self) -> FloatArray:
        from ase.data import covalent_radii

        return np.asarray(covalent_radii[self.parameters.numbers])

    def cohesion(self) -> tuple[float, float]:
        """Return a guess from the atoms' sizes alone, as a model is seldom trained on dimers."""
        return float(np.average(8 + (2 * self._radii) ** 3, weights=self.system.counts)), 2.0

    @cached_property
    def _minimum_distances(self) -> FloatArray:
        sums = np.add.outer(self._radii, self._radii)
        with_zbl = self.parameters.zbl is not None
        return np.full_like(sums, _COLLAPSED_WITH_ZBL) if with_zbl else _COLLAPSED * sums

    @cached_property
    def minimum_distances(self) -> dict[Pair, float]:
        pairs = species_pairs(len(self.system.species))
        return {pair: float(self._minimum_distances[pair]) for pair in pairs}

    def _zbl(self) -> FloatArray:
        kinds, z = len(self.system.species), self.parameters.numbers
        if self.parameters.zbl is None:
            return np.zeros((kinds, kinds, 10))
        table = self.parameters.zbl.copy()
        table[..., 2::2] *= _COULOMB / 2 * np.outer(z, z)[..., None]
        table[..., 3::2] *= _INVERSE_SCREENING_LENGTH * 2 * _pair_means(z**0.23)[..., None]
        return table

    @cached_property
    def _network(self) -> Network:
        given, real = self.parameters, np.float64 if self.double else np.float32
        radial, angular = _chebyshev(given.radial), _chebyshev(given.angular)
        (kinds, _, radial_terms, _), terms = radial.shape, angular.shape[2]
        first = radial_terms + given.degree * terms
        places = {name: first + n * terms for n, name in enumerate(given.many_body)}
        products = {
            (*entries, place): factor
            for name, place in places.items()
            if name != _FIVE_BODY
            for entries, factor in harmonics.third_order_invariant(tuple(map(int, name))).items()
        }
        highest = max([given.degree, *map(int, "".join(places))])
        moments, weights = highest * (highest + 2), given.weights * given.scaler
        to_radial = radial.transpose(0, 1, 3, 2).reshape(kinds, -1, radial_terms)

        def layer(matrix: FloatArray) -> AnyArray:
            return aligned(_with_rows(matrix, 2, LAYER_ROWS), real)

        return Network(
            radial_cutoffs=_pair_means(given.radial_cutoffs),
            angular_cutoffs=_pair_means(given.angular_cutoffs),
            zbl=self._zbl(),
            radial_basis=radial.shape[3],
            angular_basis=angular.shape[3],
            radial_terms=radial_terms,
            angular_terms=terms,
            angular=aligned(_with_rows(angular, 2, TILE_ROWS).reshape(kinds, kinds, -1), real),
            padded_terms=padded(terms, TILE_ROWS),
            degree=given.degree,
            harmonics=harmonics.recurrence(highest).astype(real),
            moments=moments,
            stride=1 + padded(moments, TILE_ROWS * TILE_COLUMNS),
            products=np.array(list(products), np.int64).reshape(-1, 4),
            factors=np.array(list(products.values()), real),
            five_body=places.get(_FIVE_BODY, 0),
            to_radial=layer(to_radial),
            to_hidden=layer(weights.transpose(0, 2, 1)),
            from_hidden=layer(weights * given.outputs[..., None]),
            from_radial=layer(to_radial.transpose(0, 2, 1)),
            biases=aligned(given.biases, real),
            outputs=aligned(given.outputs, real),
            offsets=given.offsets,
        )

    def _buffers(self, threads: int, bonds: int) -> Buffers:
        net = self._network
        terms, stride, descriptors = net.padded_terms, net.stride, net.from_hidden.shape[2]
        entries = {
            "sums": net.from_radial.shape[2],
            "descriptors": descriptors,
            "hidden": net.to_hidden.shape[2],
            "by_descriptors": descriptors,
            "moments": terms * stride,
            "by_moments": terms * stride,
            "functions": (bonds + CHUNK) * 2 * terms,
            "harmonics": (bonds + CHUNK) * stride,
            "basis": CHUNK * 2 * net.angular_basis,
            "by_functions": CHUNK * terms,
            "by_harmonics": CHUNK * stride,
        }
        real = net.biases.dtype
        return Buffers(**{k: aligned_zeros((threads, n, LANES), real) for k, n in entries.items()})

    def _blocks(self) -> dict[str, Any]:
        """Return the entries of the term that divide the atoms into blocks of one species."""
        by_species = (
            np.flatnonzero(self.system.kind == k) for k in range(len(self.system.species))
        )
        blocks = [one[n : n + LANES] for one in by_species for n in range(0, len(one), LANES)]
        members = np.array([4 * np.resize(block, LANES) for block in blocks])
        return {"members": aligned(members, np.int32), "sizes": np.array(list(map(len, blocks)))}

    def _within(self, radius: float) -> float:
        """Return about how many neighbours an atom has within a radius."""
        return self.system.size / volume(self.system.cell) * 4 / 3 * math.pi * radius**3

    @property
    def _list_size(self) -> tuple[float, int]:
        """The radius of the neighbour list, and the most neighbours that it holds."""
        radius = neighbours.list_radius(self.system, self.cutoff, _SKIN)
        most = max(1.5 * self._within(radius), _DENSEST * 4 / 3 * math.pi * radius**3)
        return radius, padded(16 + round(most), LANES)

    def terms(self, threads: int = 1) -> Terms:
        system, kinds, (radius, capacity) = self.system, len(self.system.species), self._list_size
        near = neighbours.new_neighbours(
            system, self.cutoff, radius, self.double, threads, capacity // LANES
        )
        real, bonds = near.basis.dtype, min(kinds, LANES) * capacity + 1
        term = NepTerm(
            team=new_team(threads),
            neighbours=near,
            network=self._network,
            buffers=self._buffers(threads, bonds),
            minimum_distances=self._minimum_distances,
            **self._blocks(),
            self_sums=aligned_zeros((4, near.fixed.shape[1]), real),
            sums=aligned_zeros((threads, 3, near.sites.shape[1], 4), real),
            listed=aligned_zeros((threads, 2, capacity), real),
            found=aligned_zeros((threads, 2, capacity + 2 * LANES), np.int32),
            picked=aligned_zeros((threads, kinds, capacity, LANES), np.int32),
            counts=aligned_zeros((threads, kinds, LANES), real),
            most=aligned_zeros((threads, kinds, 8), np.int64),
            ends=aligned_zeros((threads, padded(2 * kinds + 1, 8)), np.int64),
            bonded=aligned_zeros((threads, bonds, LANES), np.int32),
            rows=aligned_zeros((threads, bonds, SPARE, LANES), real),
        )
        return (term,)

    def multiply_adds(self) -> float:
        """Return how many multiply-adds an atom's energy and forces take, without any padding."""
        net = self._network
        radial, angular = (
            self._within(float(cutoffs.mean()))
            for cutoffs in (net.radial_cutoffs, net.angular_cutoffs)
        )
        per_bond = net.angular_terms * (2 * net.angular_basis + 3 * net.moments) + 8 * net.moments
        layers = 2 * self.parameters.weights[0].size
        return radial * (60 + 6 * net.radial_basis) + angular * per_bond + layers

    def step_seconds(self) -> float:
        slower = 2 if self.double or not HAS_AVX512 else 1
        per_atom = costs.PER_NEP_NEIGHBOUR * self._within(self.cutoff)
        per_atom += costs.PER_MULTIPLY_ADD * self.multiply_adds()
        return (costs.PER_ATOM + per_atom * slower) * self.system.size

    def memory_bytes(self) -> int:
        return self.system.size * ((1500 if self.double else 1350) + 4 * self._list_size[1])

    def energy_terms(self, positions: FloatArray) -> dict[str, float]:
        return {"nep": float(self.evaluate(positions).energy.sum())}
