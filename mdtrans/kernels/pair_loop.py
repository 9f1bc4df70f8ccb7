"""The loop over all pairs of atoms, for any tabulated pair potential.

Atoms sit in slots, sorted by species and padded to whole vectors, so that the inner loop has one
table, contiguous loads and no branches. Separations stay in fixed-point cell coordinates; only the
per-atom sums are turned into Cartesian ones.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from mdtrans import simd
from mdtrans.jit import helper
from mdtrans.kernels.table import lookup
from mdtrans.kernels.team import Team, all_valid, barrier, broadcast, share
from mdtrans.kernels.term import Evaluation, add_rows, adds, to_fixed_point
from mdtrans.references import by_reference
from mdtrans.simd import LANES, add_to, bits_of, load, store, sum4, to_float, where, zeros
from mdtrans.units import AnyArray, FloatArray, IntArray

# A slot's sums: force x, y, z, energy, virial xx, yy, zz, xy, xz, yz, and two unused.
SUMS = 12
_LANES = np.uintp(LANES)


@by_reference
class PairArrays(NamedTuple):
    """Tables and buffers of the pair loop. Lengths are in fixed-point units."""

    tables: AnyArray  # −u′(r)/r, then u(r)/2, for each pair of species a ≤ b in turn
    unit: float  # Å, of the tables' r
    minimum_r2: AnyArray  # (species pairs,) r² below which the potential is not valid
    limit: AnyArray  # (slots,) cutoff², or −1 in a padding slot
    lane: AnyArray  # 0, 1, … LANES − 1
    slot: IntArray  # (atoms,) each atom's slot
    span: IntArray  # (species, 2) first slot and end of the atoms
    cubic: bool  # a cubic cell with no images to add, where r² is simplest
    metric: AnyArray  # (6,) the coefficients of xx, yy, zz, xy, xz and yz in r²
    shifts: AnyArray  # (images, 3)
    inverse_cell: FloatArray
    basis: FloatArray  # from a row of sums to force, energy and virial, in eV and Å
    unsorted: AnyArray  # (3, atoms) integer coordinates
    fixed: AnyArray  # (slots / LANES, 3, LANES) the coordinates by slot
    row_sums: AnyArray  # (slots, SUMS) sums over the pairs in which an atom is i
    column_sums: AnyArray  # (threads, slots / LANES, SUMS, LANES) the same for j


class AllPairsTerm(NamedTuple):
    """The term that visits every pair of atoms, which is the quickest way in a small cell."""

    team: Team
    pairs: PairArrays


def make_sweep(per_atom: bool, clustered: bool) -> Callable[..., bool]:
    """Compile the loop with or without energies and virials, so that a plain step costs less.

    The loop pairs the slots in the range `atoms` with those in the range `others`. If `clustered`,
    `others` is a list of clusters, and a mask for each atom that selects from the list.
    """

    @helper
    def sweep(
        pairs: PairArrays, rank: int, atoms: tuple[int, int], pair: int, image: int, others: Any
    ) -> bool:
        fixed, tables, sums, g = pairs.fixed, pairs.tables, pairs.column_sums[rank], pairs.metric
        gxx, gyy, gzz, gxy, gxz, gyz = g[0], g[1], g[2], g[3], g[4], g[5]
        sx, sy, sz = pairs.shifts[image, 0], pairs.shifts[image, 1], pairs.shifts[image, 2]
        zero = zeros(sums, LANES)
        nearest = zero + pairs.minimum_r2[pair]
        lanes = load(pairs.lane, (0,), LANES)
        for i in range(*atoms):
            block, lane = i // LANES, i % LANES
            xi, yi, zi = fixed[block, 0, lane], fixed[block, 1, lane], fixed[block, 2, lane]
            fx = fy = fz = energy = wxx = wyy = wzz = wxy = wxz = wyz = zero
            if clustered:
                mask = others[1][lane]
                first, end = 0, simd.count_bits(mask)
            else:
                first, end = max(i + 1, others[0]) // LANES, (others[1] + LANES - 1) // LANES
                limit = load(pairs.limit, (first * LANES,), LANES)
                limit = where(i - first * LANES < lanes, limit, -1.0)  # each pair once: j > i
            for n in range(first, end):
                if clustered:
                    j, mask = others[0][np.uintp(trailing_zeros(mask))], mask & (mask - 1)
                    limit = load(pairs.limit, (j * LANES,), LANES)
                    limit = where(i - j * LANES < lanes, limit, -1.0)
                else:
                    j = n
                x = to_float(xi - load(fixed, (j, 0, 0), LANES))
                y = to_float(yi - load(fixed, (j, 1, 0), LANES))
                z = to_float(zi - load(fixed, (j, 2, 0), LANES))
                if pairs.cubic:
                    r2 = x * x + y * y + z * z
                else:
                    x, y, z = x + sx, y + sy, z + sz
                    r2 = x * (gxx * x + gxy * y + gxz * z) + y * (gyy * y + gyz * z) + gzz * z * z
                inside = r2 < limit
                if not clustered:
                    limit = load(pairs.limit, ((j + 1) * LANES,), LANES)
                nearest = where(inside & (r2 < nearest), r2, nearest)
                f = where(inside, lookup(tables, 2 * pair, r2), 0.0)
                fx, fy, fz = fx + f * x, fy + f * y, fz + f * z
                store(sums, (j, 0, 0), load(sums, (j, 0, 0), LANES) - f * x)
                store(sums, (j, 1, 0), load(sums, (j, 1, 0), LANES) - f * y)
                store(sums, (j, 2, 0), load(sums, (j, 2, 0), LANES) - f * z)
                if per_atom:
                    u = where(inside, lookup(tables, 2 * pair + 1, r2), 0.0)
                    px, py, pz = f * x, f * y, f * z
                    energy += u
                    wxx, wyy, wzz = wxx + px * x, wyy + py * y, wzz + pz * z
                    wxy, wxz, wyz = wxy + px * y, wxz + px * z, wyz + py * z
                    add_to(sums, (j, 3, 0), u)
                    add_to(sums, (j, 4, 0), px * x)
                    add_to(sums, (j, 5, 0), py * y)
                    add_to(sums, (j, 6, 0), pz * z)
                    add_to(sums, (j, 7, 0), px * y)
                    add_to(sums, (j, 8, 0), px * z)
                    add_to(sums, (j, 9, 0), py * z)
            add_to(pairs.row_sums, (i, 0), sum4(fx, fy, fz, energy))
            if per_atom:
                add_to(pairs.row_sums, (i, 4), sum4(wxx, wyy, wzz, wxy))
                add_to(pairs.row_sums, (i, 8), sum4(wxz, wyz, zero, zero))
        return not bits_of(nearest < pairs.minimum_r2[pair])

    return sweep


_sweep_forces = make_sweep(per_atom=False, clustered=False)
_sweep_all = make_sweep(per_atom=True, clustered=False)


@helper
def place_atoms(pairs: PairArrays) -> None:
    """Copy the integer coordinates into their slots."""
    for atom in range(len(pairs.slot)):
        slot = np.uintp(pairs.slot[atom])
        for axis in range(3):
            pairs.fixed[slot // _LANES, axis, slot % _LANES] = pairs.unsorted[axis, atom]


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
            others = span[b, 0], span[b, 1]
            for first in range(span[a, 0] + team.rank * chunk, span[a, 1], team.size * chunk):
                atoms = first, min(first + chunk, span[a, 1])
                for image in range(len(pairs.shifts)):
                    if per_atom:
                        valid &= _sweep_all(pairs, team.rank, atoms, pair, image, others)
                    else:
                        valid &= _sweep_forces(pairs, team.rank, atoms, pair, image, others)
            pair += 1
    collect(pairs, team, len(pairs.fixed), out, per_atom)
    return all_valid(team, valid)
