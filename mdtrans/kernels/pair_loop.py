"""The loop over all pairs of atoms, for any tabulated pair potential.

Atoms sit in slots, sorted by species and padded to whole vectors, so that the inner loop has one
table, contiguous loads and no branches. Separations stay in fixed-point cell coordinates; only the
per-atom sums are turned into Cartesian ones.

An atom's separations are first written to a buffer, and then its forces are looked up and added.
In one loop, the chain from the coordinates to the force would be too long for the processor to
overlap, and the sums of the virial would not fit into its registers.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from mdtrans import simd
from mdtrans.jit import helper, inlined_helper
from mdtrans.kernels.table import locate, lookup
from mdtrans.kernels.team import Team, all_valid, barrier, broadcast, share
from mdtrans.kernels.term import Evaluation, add_rows, adds, to_fixed_point
from mdtrans.references import by_reference
from mdtrans.simd import (
    LANES,
    add_to,
    as_float,
    bits_of,
    element,
    load,
    opaque,
    set_element,
    store,
    sum4,
    to_float,
    where,
    zeros,
)
from mdtrans.units import AnyArray, FloatArray, IntArray

# A slot's sums: force x, y, z, energy, virial xx, yy, zz, xy, xz, yz, and two unused.
SUMS = 12
BLOCK = 4 * LANES  # the numbers in a block of `PairArrays.fixed`
ENTRY = 5 * LANES  # the numbers in an entry of `PairArrays.near`
TILE = 32  # blocks that all atoms visit in turn, so that they stay in the cache
_LANES = np.uintp(LANES)


@by_reference
class PairArrays(NamedTuple):
    """Tables and buffers of the pair loop. Lengths are in fixed-point units.

    A block is one vector of slots.
    """

    tables: AnyArray  # −u′(r)/r and its integral over r², for each pair of species a ≤ b in turn
    unit: float  # Å, of the tables' r
    minimum_r2: AnyArray  # (species pairs,) r² below which the potential is not valid
    cutoff_r2: float
    stretch: AnyArray  # (species pairs,) the tables' argument over r²
    lane: AnyArray  # 0, 1, … LANES − 1
    slot: IntArray  # (atoms,) each atom's slot
    span: IntArray  # (species, 2) first slot and end of the atoms
    cubic: bool  # a cubic cell with no images to add, where r² is simplest
    metric: AnyArray  # (6,) the coefficients of xx, yy, zz, xy, xz and yz in r²
    shifts: AnyArray  # (images, 3)
    inverse_cell: FloatArray
    basis: FloatArray  # from a row of sums to force, energy and virial, in eV and Å
    unsorted: AnyArray  # (3, atoms) integer coordinates
    fixed: AnyArray  # (blocks, 4, LANES) the coordinates by slot, then a float to add to r²
    row_sums: AnyArray  # (slots, SUMS) sums over the pairs in which an atom is i
    column_sums: AnyArray  # (threads, blocks, SUMS, LANES) the same for j
    near: AnyArray  # (threads, entries × ENTRY) for a block: x, y, z, r² and the tables' rows
    targets: AnyArray  # (threads, entries) with clusters, each entry's place in the column sums


class AllPairsTerm(NamedTuple):
    """The term that visits every pair of atoms, which is the quickest way in a small cell."""

    team: Team
    pairs: PairArrays


@helper
def _three(vectors: AnyArray, at: int) -> tuple[Any, Any, Any]:
    x, y = load(vectors, (at,), LANES), load(vectors, (at + LANES,), LANES)
    return x, y, load(vectors, (at + 2 * LANES,), LANES)


@helper
def _add_force(sums: AnyArray, at: int, total: Any, force: Any) -> Any:
    """Subtract a force from a block's column sums, and return it added to an atom's `total`."""
    store(sums, (0, 0, at), load(sums, (0, 0, at), LANES) - force)
    return total + force


@helper
def _add_half(sums: AnyArray, at: int, total: Any, half: Any) -> Any:
    """Do the same with half of an energy or virial, which both atoms get with the same sign."""
    add_to(sums, (0, 0, at), half)
    return total + half


def make_sweep(clustered: bool) -> Callable[..., bool]:
    """Return the loop that pairs the slots in the range `atoms` with those in the range `others`.

    If `clustered`, `others` is a list of clusters, and a mask for each atom that selects from it.
    A cluster that has no atom within the cutoff is then left out of the buffer.
    """

    @inlined_helper
    def separations(
        pairs: PairArrays, rank: int, i: int, pair: int, image: int, others: Any, nearest: Any
    ) -> Any:
        """Fill `near` for slot i. Return the first block, the buffer's end and the least r²."""
        fixed, near, g, end, count = pairs.fixed, pairs.near[rank], pairs.metric, 0, 0
        gxx, gyy, gzz, gxy, gxz, gyz = g[0], g[1], g[2], g[3], g[4], g[5]
        sx, sy, sz = pairs.shifts[image, 0], pairs.shifts[image, 1], pairs.shifts[image, 2]
        at, zero = i // LANES * BLOCK + i % LANES, zeros(near, LANES)
        xi, yi = element(fixed, (0, 0, at)), element(fixed, (0, 0, at + LANES))
        zi, limit = element(fixed, (0, 0, at + 2 * LANES)), zero + pairs.cutoff_r2
        stretch = element(pairs.stretch, (pair,))
        if clustered:
            first, mask = others[0][0], others[1][i % LANES]
        else:
            first, last = max(i + 1, others[0]) // LANES, (others[1] + LANES - 1) // LANES * BLOCK
        # Each pair counts once, for j > i. Only the first block can hold a slot up to i.
        excluded = where(i - first * LANES < load(pairs.lane, (0,), LANES), zero, 2.0 * limit)
        j = first * BLOCK
        while mask if clustered else j < last:
            if clustered:
                j, mask = element(others[0], (trailing_zeros(mask),)) * BLOCK, mask & (mask - 1)
            x = to_float(xi - load(fixed, (0, 0, j), LANES))
            y = to_float(yi - load(fixed, (0, 0, j + LANES), LANES))
            z = to_float(zi - load(fixed, (0, 0, j + 2 * LANES), LANES))
            r2, excluded = excluded + as_float(load(fixed, (0, 0, j + 3 * LANES), LANES)), zero
            if pairs.cubic:
                r2 = r2 + x * x + y * y + z * z
            else:
                x, y, z = x + sx, y + sy, z + sz
                r2 += x * (gxx * x + gxy * y + gxz * z) + y * (gyy * y + gyz * z) + gzz * z * z
            inside, nearest = r2 < limit, where(r2 < nearest, r2, nearest)
            store(near, (end,), x)
            store(near, (end + LANES,), y)
            store(near, (end + 2 * LANES,), z)
            store(near, (end + 3 * LANES,), r2 * stretch)
            store(near, (end + 4 * LANES,), locate(pairs.tables, r2 * stretch, inside))
            if clustered:
                set_element(pairs.targets, (rank, count), j * (SUMS * LANES // BLOCK))
                count += bits_of(inside) != 0
                end = count * ENTRY
            else:
                end, j = opaque(end + ENTRY), j + BLOCK
        return first, end, nearest

    @inlined_helper
    def add_forces(pairs: PairArrays, rank: int, i: int, pair: int, first: int, end: int) -> None:
        """Add the forces between slot i and the blocks in `near`."""
        near, sums = pairs.near[rank], pairs.column_sums[rank]
        fx = fy = fz = zero = zeros(near, LANES)
        at, n, j = 0, 0, first * SUMS * LANES
        while at < end:
            if clustered:
                j, n = element(pairs.targets, (rank, n)), n + 1
            (x, y, z), r2 = _three(near, at), load(near, (at + 3 * LANES,), LANES)
            f, _ = lookup(pairs.tables, pair, r2, near, at + 4 * LANES)
            fx = _add_force(sums, j, fx, f * x)
            fy = _add_force(sums, j + LANES, fy, f * y)
            fz = _add_force(sums, j + 2 * LANES, fz, f * z)
            at, j = opaque(at + ENTRY), j + SUMS * LANES
        add_to(pairs.row_sums, (i, 0), sum4(fx, fy, fz, zero))

    @inlined_helper
    def add_all(pairs: PairArrays, rank: int, i: int, pair: int, first: int, end: int) -> None:
        """Add their energies and virials as well."""
        near, sums, at = pairs.near[rank], pairs.column_sums[rank], 0
        shrink = 1.0 / (zeros(near, LANES) + element(pairs.stretch, (pair,)))
        while at < end:  # the force and the energy take the places of r² and the rows
            r2 = load(near, (at + 3 * LANES,), LANES)
            f, u = lookup(pairs.tables, pair, r2, near, at + 4 * LANES)
            store(near, (at + 3 * LANES,), f)
            store(near, (at + 4 * LANES,), u * shrink)
            at = opaque(at + ENTRY)
        fx = fy = fz = energy = wxx = wyy = wzz = wxy = wxz = wyz = zero = zeros(near, LANES)
        at, n, j = 0, 0, first * SUMS * LANES
        while at < end:
            if clustered:
                j, n = element(pairs.targets, (rank, n)), n + 1
            energy = _add_half(sums, j + 3 * LANES, energy, load(near, (at + 4 * LANES,), LANES))
            (x, y, z), f = _three(near, at), load(near, (at + 3 * LANES,), LANES)
            fx = _add_force(sums, j, fx, f * x)
            wxx = _add_half(sums, j + 4 * LANES, wxx, f * x * x)
            wxy = _add_half(sums, j + 7 * LANES, wxy, f * x * y)
            wxz = _add_half(sums, j + 8 * LANES, wxz, f * x * z)
            fy = _add_force(sums, j + LANES, fy, f * y)
            wyy = _add_half(sums, j + 5 * LANES, wyy, f * y * y)
            wyz = _add_half(sums, j + 9 * LANES, wyz, f * y * z)
            fz = _add_force(sums, j + 2 * LANES, fz, f * z)
            wzz = _add_half(sums, j + 6 * LANES, wzz, f * z * z)
            at, j = opaque(at + ENTRY), j + SUMS * LANES
        add_to(pairs.row_sums, (i, 0), sum4(fx, fy, fz, energy))
        add_to(pairs.row_sums, (i, 4), sum4(wxx, wyy, wzz, wxy))
        add_to(pairs.row_sums, (i, 8), sum4(wxz, wyz, zero, zero))

    @helper
    def sweep(
        pairs: PairArrays,
        rank: int,
        atoms: tuple[int, int],
        pair: int,
        image: int,
        others: Any,
        per_atom: bool,
    ) -> bool:
        nearest = zeros(pairs.near, LANES) + pairs.minimum_r2[pair]
        for i in range(*atoms):
            first, end, nearest = separations(pairs, rank, i, pair, image, others, nearest)
            if per_atom:
                add_all(pairs, rank, i, pair, first, end)
            else:
                add_forces(pairs, rank, i, pair, first, end)
        return not bits_of(nearest < pairs.minimum_r2[pair])

    return sweep


_sweep = make_sweep(clustered=False)


@helper
def place_atoms(pairs: PairArrays) -> None:
    """Copy the integer coordinates into their slots."""
    for atom in range(len(pairs.slot)):
        slot = np.uintp(pairs.slot[atom])
        for axis in range(3):
            pairs.fixed[slot // _LANES, axis, slot % _LANES] = pairs.unsorted[axis, atom]


@helper
def mark_empty(pairs: PairArrays, block: int, atoms: int) -> None:
    """Put the slots of a block that follow its first `atoms` out of every atom's reach."""
    filled, zero = load(pairs.lane, (0,), LANES) < atoms, zeros(pairs.lane, LANES)
    store(pairs.fixed, (block, 3, 0), where(filled, zero, 2 * pairs.cutoff_r2))


@helper
def clear_rows(pairs: PairArrays, vectors: int) -> None:
    """Zero the row sums of the first `vectors` vectors of slots."""
    for block in range(vectors):
        for index in range(SUMS):
            store(pairs.row_sums, (block * LANES, index * LANES), zeros(pairs.row_sums, LANES))


@helper
def clear_columns(pairs: PairArrays, rank: int, vectors: int, per_atom: bool) -> None:
    """Zero one thread's column sums."""
    for block in range(vectors):
        for index in range(SUMS if per_atom else 4):
            store(pairs.column_sums, (rank, block, index, 0), zeros(pairs.row_sums, LANES))


@helper
def collect(pairs: PairArrays, team: Team, vectors: int, out: Evaluation, per_atom: bool) -> None:
    """Add up all threads' sums, and turn them into the atoms' forces, energies and virials."""
    barrier(team)
    sums, rows = pairs.column_sums, pairs.row_sums
    for block in range(*share(team, vectors)):
        for part in range(0, SUMS if per_atom else 4, 4):
            a = b = c = d = zeros(sums, LANES)
            for rank in range(team.size):
                a += load(sums, (rank, block, part, 0), LANES)
                b += load(sums, (rank, block, part + 1, 0), LANES)
                c += load(sums, (rank, block, part + 2, 0), LANES)
                d += load(sums, (rank, block, part + 3, 0), LANES)
            simd.add_columns(rows, (block * LANES, part), (a, b, c, d))
    barrier(team)
    add_rows(out, team, rows, pairs.slot, pairs.basis, per_atom)


@helper
def _tile(atoms: int) -> int:
    """Return the slots in each of the fewest equal tiles that hold a species."""
    blocks = max(1, -(-atoms // LANES))
    tiles = -(-blocks // TILE)
    return -(-blocks // tiles) * LANES


@adds(AllPairsTerm)
def add_pairs(term: AllPairsTerm, positions: FloatArray, out: Evaluation, per_atom: bool) -> bool:
    """Add Fᵢ = Σⱼ Fᵢⱼ, uᵢ = ½ Σⱼ u(rᵢⱼ) and Wᵢ = ½ Σⱼ rᵢⱼ ⊗ Fᵢⱼ (Galamba 2007, eq. 22)."""
    team, pairs, span = term.team, term.pairs, term.pairs.span
    if team.rank == 0:
        to_fixed_point(positions, pairs.inverse_cell, pairs.unsorted)
        place_atoms(pairs)
        clear_rows(pairs, len(pairs.fixed))
    broadcast(team, positions, out, per_atom)
    clear_columns(pairs, team.rank, len(pairs.fixed), per_atom)
    valid, pair = True, int(0)  # noqa: UP018, RUF046 (a literal would compile each sweep twice)
    for a in range(len(span)):
        # Threads take turns, since the first atoms of a species have the most pairs.
        chunk = LANES if team.size > 1 else len(pairs.slot)
        for b in range(a, len(span)):
            tile = _tile(span[b, 1] - span[b, 0])
            for start in range(span[b, 0], span[b, 1], tile):
                others = start, min(start + tile, span[b, 1])
                end = min(span[a, 1], others[1])
                for first in range(span[a, 0] + team.rank * chunk, end, team.size * chunk):
                    atoms = first, min(first + chunk, end)
                    for image in range(len(pairs.shifts)):
                        valid &= _sweep(pairs, team.rank, atoms, pair, image, others, per_atom)
            pair += 1
    collect(pairs, team, len(pairs.fixed), out, per_atom)
    return all_valid(team, valid)
