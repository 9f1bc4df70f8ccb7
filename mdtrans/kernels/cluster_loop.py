"""The pair loop for large systems, which pairs each atom only with the clusters near it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdtrans.jit import helper
from mdtrans.kernels import pair_loop
from mdtrans.kernels.clusters import BATCH, Clusters, assign_slots, bound, find_near, pick_near
from mdtrans.kernels.team import Team, all_valid, broadcast
from mdtrans.kernels.term import Evaluation, adds, to_fixed_point
from mdtrans.simd import LANES
from mdtrans.units import FloatArray, IntArray

_CHUNK = 4  # consecutive clusters that one thread takes. Early clusters have the most pairs.
_CHUNKS = 16  # chunks per thread before the schedule repeats


class ClusterTerm(NamedTuple):
    """A pair term whose atoms are sorted into clusters at each evaluation."""

    team: Team
    pairs: pair_loop.PairArrays
    clusters: Clusters
    ranks: IntArray  # the thread that takes each chunk, repeated cyclically


def schedule(shares: Sequence[float]) -> IntArray:
    """Return the rank for each chunk, so that each thread's share of the work is spread evenly."""
    chunks = np.round(_CHUNKS * len(shares) * np.array(shares) / sum(shares)).astype(int)
    when = np.concatenate([(np.arange(count) + 0.5) / max(count, 1) for count in chunks])
    return np.repeat(np.arange(len(shares)), chunks)[np.argsort(when, kind="stable")]


_sweep = pair_loop.make_sweep(clustered=True)


@helper
def _first_cluster(c: Clusters, species: int) -> int:
    return int(c.starts[c.grid[species, 3] if species < len(c.grid) else len(c.starts) - 1])


@helper
def _interact(term: ClusterTerm, cluster: int, a: int, b: int, pair: int, per_atom: bool) -> bool:
    """Add the pairs of a cluster's atoms with those of species b that come after them."""
    c, rank, valid = term.clusters, term.team.rank, True
    atoms, masks = (cluster * LANES, cluster * LANES + c.counts[cluster]), c.masks[rank]
    found = find_near(c, rank, cluster, b, a == b)
    for first in range(0, found, BATCH):
        batch = c.near[rank, first : min(first + BATCH, found)]
        pick_near(c, rank, term.pairs.fixed, cluster, batch)
        for image in range(len(term.pairs.shifts)):
            valid &= _sweep(term.pairs, rank, atoms, pair, image, (batch, masks), per_atom)
    return valid


@adds(ClusterTerm)
def add_clusters(term: ClusterTerm, positions: FloatArray, out: Evaluation, per_atom: bool) -> bool:
    """Add what `add_pairs` adds, in a time that is linear in the number of atoms."""
    team, pairs, c = term.team, term.pairs, term.clusters
    if team.rank == 0:
        to_fixed_point(positions, pairs.inverse_cell, pairs.unsorted)
        assign_slots(c, pairs.unsorted, pairs.slot)
        pair_loop.place_atoms(pairs)
        for cluster in range(c.starts[-1]):
            bound(c, pairs.fixed, cluster)
            pair_loop.mark_empty(pairs, cluster, c.counts[cluster])
        pair_loop.clear_rows(pairs, c.starts[-1])
    # One thread may still be working on the mesh. The others first wait for it in `collect`.
    broadcast(team, positions, out, per_atom)
    pair_loop.clear_columns(pairs, team.rank, c.starts[-1], per_atom)
    valid, pair, species = True, 0, len(c.grid)
    for a in range(species):
        for cluster in range(_first_cluster(c, a), _first_cluster(c, a + 1)):
            if term.ranks[cluster // _CHUNK % len(term.ranks)] == team.rank:
                for b in range(a, species):
                    valid &= _interact(term, cluster, a, b, pair + b - a, per_atom)
        pair += species - a
    pair_loop.collect(pairs, team, c.starts[-1], out, per_atom)
    return all_valid(team, valid)
