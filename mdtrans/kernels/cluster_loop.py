"""The pair loop for large systems: each atom meets only the clusters that come near it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdtrans.jit import helper
from mdtrans.kernels.clusters import BATCH, Clusters, assign_slots, bound, find_near, pick_near
from mdtrans.kernels.pair_loop import (
    PairArrays,
    clear_columns,
    clear_rows,
    collect,
    make_sweep,
    place_atoms,
)
from mdtrans.kernels.team import Team, all_valid, broadcast
from mdtrans.kernels.term import Evaluation, adds, to_fixed_point
from mdtrans.simd import LANES, load, store, where, zeros
from mdtrans.units import FloatArray, IntArray

_TURN = 4  # clusters that a thread takes in a row. Those early in the order have the most work.
_TURNS = 16  # of an average thread, before the pattern repeats


class ClusterTerm(NamedTuple):
    """A pair term whose slots are dealt out anew at each evaluation."""

    team: Team
    pairs: PairArrays
    clusters: Clusters
    limit: float  # cutoff²
    owners: IntArray  # the rank that takes each turn, over and over


def owners_for(shares: Sequence[float]) -> IntArray:
    """Return turns that give each rank about its share, and spread it evenly."""
    turns = np.round(_TURNS * len(shares) * np.array(shares) / sum(shares)).astype(int)
    when = np.concatenate([(np.arange(count) + 0.5) / max(count, 1) for count in turns])
    return np.repeat(np.arange(len(shares)), turns)[np.argsort(when, kind="stable")]


_sweep_forces = make_sweep(per_atom=False, listed=True)
_sweep_all = make_sweep(per_atom=True, listed=True)


@helper
def _first_cluster(c: Clusters, species: int) -> int:
    return int(c.starts[c.grid[species, 3] if species < len(c.grid) else len(c.starts) - 1])


@helper
def _interact(term: ClusterTerm, cluster: int, b: int, pair: int, per_atom: bool) -> bool:
    """Add the pairs of a cluster's atoms with those of species b that come after them."""
    c, rank, valid = term.clusters, term.team.rank, True
    atoms, words = (cluster * LANES, cluster * LANES + c.counts[cluster]), c.words[rank]
    found = find_near(c, rank, cluster, b)
    for first in range(0, found, BATCH):
        batch = c.near[rank, first : min(first + BATCH, found)]
        pick_near(c, rank, term.pairs.fixed, cluster, batch)
        for image in range(len(term.pairs.shifts)):
            if per_atom:
                valid &= _sweep_all(term.pairs, rank, atoms, pair, image, (batch, words))
            else:
                valid &= _sweep_forces(term.pairs, rank, atoms, pair, image, (batch, words))
    return valid


@adds(ClusterTerm)
def add_clusters(term: ClusterTerm, positions: FloatArray, out: Evaluation, per_atom: bool) -> bool:
    """Add what `add_pairs` adds, in a time that is linear in the number of atoms."""
    team, pairs, c = term.team, term.pairs, term.clusters
    if team.rank == 0:
        to_fixed_point(positions, pairs.inverse_cell, pairs.unsorted)
        assign_slots(c, pairs.unsorted, pairs.slot)
        place_atoms(pairs)
        inside, lane = zeros(pairs.limit, LANES) + term.limit, load(pairs.lane, (0,), LANES)
        for cluster in range(c.starts[-1]):
            bound(c, pairs.fixed, cluster)
            store(pairs.limit, (cluster * LANES,), where(lane < c.counts[cluster], inside, -1.0))
        clear_rows(pairs, c.starts[-1])
    # Nobody waits for a thread that is still at the mesh until the sums are collected.
    broadcast(team, positions, out, per_atom)
    clear_columns(pairs, team.rank, c.starts[-1], per_atom)
    valid, pair, species = True, 0, len(c.grid)
    for a in range(species):
        for cluster in range(_first_cluster(c, a), _first_cluster(c, a + 1)):
            if term.owners[cluster // _TURN % len(term.owners)] == team.rank:
                for b in range(a, species):
                    valid &= _interact(term, cluster, b, pair + b - a, per_atom)
        pair += species - a
    collect(pairs, team, c.starts[-1], out, per_atom)
    return all_valid(team, valid)
