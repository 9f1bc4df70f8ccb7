"""The loop over atoms for a neuroevolution potential, which sorts their bonds into groups.

Forces and virials follow from the bonds' gradients as in site_loop.py.
"""

from typing import NamedTuple

from mdtrans.jit import helper
from mdtrans.kernels.bonds import GRADIENT, get
from mdtrans.kernels.neighbours import Neighbours, cartesian, refresh
from mdtrans.kernels.nep.energy import Buffers, Network, site_energy
from mdtrans.kernels.site_loop import collect, scatter, set_bond
from mdtrans.kernels.team import Team, all_valid, barrier, broadcast
from mdtrans.kernels.term import Evaluation, adds
from mdtrans.kernels.vector_math import absolute
from mdtrans.simd import (
    LANES,
    bits_of,
    compress,
    count_bits,
    element,
    gather,
    load,
    opaque,
    set_element,
    store,
    to_float,
    where,
    zeros,
)
from mdtrans.units import AnyArray, FloatArray, IntArray


class NepTerm(NamedTuple):
    """A neuroevolution potential with its buffers. A block is up to LANES atoms of one species."""

    team: Team
    neighbours: Neighbours  # by atom
    network: Network
    buffers: Buffers
    minimum_distances: FloatArray  # (species, species) Å
    members: AnyArray  # (blocks, LANES) the atoms, times four
    sizes: IntArray  # (blocks,)
    self_sums: AnyArray  # as in `SiteTerm`
    sums: AnyArray
    # The rest has a first axis for the threads.
    listed: AnyArray  # (2, capacity) the squared distance and the species of one atom's sites
    found: AnyArray  # (2, capacity + LANES) those of one species, within the angular cutoff or not
    picked: AnyArray  # (species, capacity, LANES) both in turn, for each atom of the block
    counts: AnyArray  # (species, LANES) how many they are, as floats
    most: (
        IntArray  # (species, 8) the most of any atom within the angular cutoff, in all, and padding
    )
    ends: IntArray  # (2 species + 1,) where each group of bonds starts, and the last one ends
    bonded: AnyArray  # (bonds, LANES) their sites, times four
    rows: AnyArray  # (bonds, fields, LANES) as in `Bonds`


@helper
def _measure(n: Neighbours, atom: int, listed: AnyArray) -> None:
    near, vector, (a0, b0, c0, _) = n.near[atom], 0, n.sites[0, atom]
    while vector * LANES < element(n.counts, (atom,)):
        a, b, c, species = gather(n.sites, 0, near, vector)
        x, y, z = cartesian(n.basis, to_float(a - a0), to_float(b - b0), to_float(c - c0))
        real = 0 < load(near, (vector, 0), LANES) - 4 * atom  # noqa: SIM300
        store(listed, (0, vector * LANES), x * x + y * y + z * z)
        store(listed, (1, vector * LANES), where(real, to_float(species), -1.0))
        vector = opaque(vector + 1)


@helper
def _pick(term: NepTerm, kind: int, atom: int, lane: int) -> None:
    """Put the sites within an atom's cutoffs into its lane of `picked`."""
    n, net, rank = term.neighbours, term.network, term.team.rank
    listed, found, most = term.listed[rank], term.found[rank], term.most[rank]
    _measure(n, atom, listed)
    for other in range(len(most)):
        inner = zeros(listed, LANES) + net.angular_cutoffs[kind, other] ** 2
        outer = zeros(listed, LANES) + net.radial_cutoffs[kind, other] ** 2
        at = angular = radial = 0
        while at < element(n.counts, (atom,)):
            square, sites = load(listed, (0, at), LANES), load(n.near, (atom, 0, at), LANES)
            same = bits_of(absolute(load(listed, (1, at), LANES) - other) < 0.5)
            close = same & bits_of(square < inner)
            far = same & bits_of(square < outer) & ~close
            store(found, (0, angular), compress(sites, close))
            store(found, (1, radial), compress(sites, far))
            angular, radial = angular + count_bits(close), radial + count_bits(far)
            at = opaque(at + LANES)
        for at in range(0, radial, LANES):
            store(found, (0, angular + at), load(found, (1, at), LANES))
        picked, total, at = term.picked[rank, other], angular + radial, 0
        while at < total:
            set_element(picked, (0, at * LANES + lane), element(found, (0, at)))
            at = opaque(at + 1)
        term.counts[rank, other, lane] = total
        most[other, 0], most[other, 1] = max(most[other, 0], angular), max(most[other, 1], total)


@helper
def _fill_bonds(term: NepTerm, kind: int, block: int) -> bool:
    """Set `ends`, `bonded` and `rows` from `picked`. Return False if a bond is too short."""
    n, rank, valid = term.neighbours, term.team.rank, True
    rows, bonded, most, ends = term.rows[rank], term.bonded[rank], term.most[rank], term.ends[rank]
    a0, b0, c0, _ = gather(n.sites, 0, term.members, block)
    for group in range(2 * len(most)):
        (part, other), j = divmod(group, len(most)), ends[group]
        picked, counts = term.picked[rank, other], load(term.counts, (rank, other, 0), LANES)
        for slot in range(most[other, 0] if part else 0, most[other, part]):
            store(bonded, (j, 0), load(picked, (slot, 0), LANES))
            a, b, c, _ = gather(n.sites, 0, picked, slot)
            x, y, z = cartesian(n.basis, to_float(a - a0), to_float(b - b0), to_float(c - c0))
            r = set_bond(rows, j, x, y, z, slot < counts, n.cutoff)
            valid &= not bits_of(r < term.minimum_distances[kind, other])
            j += 1
        ends[group + 1] = j
    return valid


@helper
def _keep_own_sums(term: NepTerm, block: int, count: int) -> None:
    """Copy the atoms' forces, and their energies from the row after the last bond."""
    rows = term.rows[term.team.rank]
    for axis in range(3):
        force = zeros(rows, LANES)
        for j in range(count):
            force += get(rows, j, GRADIENT + axis)
        store(rows, (count, axis, 0), force)
    for lane in range(term.sizes[block]):
        for field in range(4):
            term.self_sums[field, term.members[block, lane] // 4] = rows[count, field, lane]


@adds(NepTerm)
def add_network(term: NepTerm, positions: FloatArray, out: Evaluation, per_atom: bool) -> bool:
    """Add the forces and, if asked, the site energies and the virials."""
    team, rank, valid = term.team, term.team.rank, True
    if rank == 0 and not refresh(term.neighbours, positions):
        return False
    broadcast(team, positions, out, per_atom)
    sums, rows, ends = term.sums[rank], term.rows[rank], term.ends[rank]
    sums[: 3 if per_atom else 1].fill(0.0)
    for block in range(rank, len(term.sizes), team.size):  # in turns, as species differ in cost
        term.counts[rank].fill(0.0)
        term.most[rank].fill(0)
        kind = int(term.neighbours.sites[0, term.members[block, 0] // 4, 3])
        for lane in range(term.sizes[block]):
            _pick(term, kind, term.members[block, lane] // 4, lane)
        valid &= _fill_bonds(term, kind, block)
        count = ends[2 * term.most.shape[1]]
        store(rows, (count, 3, 0), site_energy(term.network, term.buffers, rank, kind, rows, ends))
        scatter(rows, term.bonded[rank], count, sums, per_atom)
        _keep_own_sums(term, block, count)
    barrier(team)
    collect(team, term.sums, term.self_sums, out, per_atom)
    return all_valid(team, valid)
