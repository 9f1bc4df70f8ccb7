"""Verlet neighbour lists, and the bonds that are picked from them.

A site is an atom or, in a cell too small for the list, one of its copies in a supercell, so the
minimum-image convention always holds. The list is rebuilt before any pair could have crossed its
skin. Bonds are picked in the order of their sites, so forces do not depend on when the list was
built, and a resumed run repeats every bit.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from mdtrans.jit import helper
from mdtrans.kernels.term import to_fixed_point
from mdtrans.simd import LANES, aligned_zeros, bits_of, gather, load, store, to_float, where, zeros
from mdtrans.system.atoms import System
from mdtrans.system.cell import volume, widths
from mdtrans.units import AnyArray, FloatArray, IntArray

MAX_NEIGHBOURS = 63  # each takes one bit of a mask
_SKIN, _WIDEST_SKIN = 0.72, 2.0  # in (V/N)^⅓ and in Å. A hot crystal's atoms move under half.


class Neighbours(NamedTuple):
    """The list and its buffers. Atoms are padded to whole vectors, and sites to whole copies."""

    cutoff: float
    size: float  # V^⅓, the unit of `reach`, so that a barostat scales the list with the cell
    reach: FloatArray  # the list's radius, and the largest that the bins allow
    inverse_cell: FloatArray  # of the supercell
    basis: AnyArray  # (3, 3) Å of one fixed-point unit along each of its edges
    offsets: IntArray  # (copies, 3) in those units
    bins: IntArray  # (3,)
    fixed: AnyArray  # (3, atoms) integer coordinates
    old: AnyArray  # `fixed` when the list was built
    sites: AnyArray  # (1, sites, 4) integer coordinates and species
    first: AnyArray  # (bins + 1,) where each bin starts in `order` and `binned`
    order: AnyArray  # (sites,) the sites sorted by bin
    binned: AnyArray  # (3, sites + LANES) their integer coordinates
    near: AnyArray  # (atoms / LANES, MAX_NEIGHBOURS, LANES) sites
    counts: AnyArray  # (atoms,) the number of listed sites
    masks: IntArray  # (threads, LANES) for each current atom, a bit for each site within the cutoff
    bonded: AnyArray  # (threads, MAX_NEIGHBOURS, LANES) the bonded sites
    bonds: AnyArray  # (threads, LANES) the number of bonds, as floats


def in_cell(neighbours: Neighbours, cell: FloatArray) -> Neighbours:
    """Return the same list for an isotropically scaled cell."""
    bits = 8 * neighbours.fixed.itemsize
    copies = np.array([len(np.unique(column)) for column in neighbours.offsets.T])
    basis = cell * copies[:, None] / 2.0**bits
    return neighbours._replace(
        size=volume(cell) ** (1 / 3),
        inverse_cell=np.ascontiguousarray(np.linalg.inv(basis * 2.0**bits)),
        basis=basis.astype(neighbours.basis.dtype),
    )


def new_neighbours(system: System, cutoff: float, double: bool, threads: int) -> Neighbours:
    """Allocate a list. It is made at the first evaluation."""
    real, integer, bits = (np.float64, np.int64, 64) if double else (np.float32, np.int32, 32)
    size = volume(system.cell) ** (1 / 3)
    reach = cutoff + min(_SKIN * size / system.size ** (1 / 3), _WIDEST_SKIN)
    copies = np.ceil(2 * reach / widths(system.cell)).astype(int)
    steps = [
        [(2**bits * n // count + 2**63) % 2**64 - 2**63 for n in range(count)]
        for count in copies.tolist()
    ]
    offsets = np.stack(np.meshgrid(*steps, indexing="ij"), axis=3).reshape(-1, 3)
    padded = -(-system.size // LANES) * LANES
    bins = (copies * widths(system.cell) / reach).astype(np.int64)
    while np.prod(bins, dtype=float) > 8 * padded * len(offsets):  # mostly vacuum
        bins[np.argmax(bins)] //= 2
    sites = aligned_zeros((1, len(offsets) * padded, 4), integer)
    sites[0, :, 3] = np.tile(np.pad(system.kind, (0, padded - system.size)), len(offsets))
    neighbours = Neighbours(
        cutoff=cutoff,
        size=size,
        reach=np.array([0.0, reach / size]),
        inverse_cell=np.eye(3),
        basis=np.eye(3, dtype=real),
        offsets=np.ascontiguousarray(offsets, np.int64),
        bins=bins,
        fixed=aligned_zeros((3, padded), integer),
        old=aligned_zeros((3, padded), integer),
        sites=sites,
        first=np.zeros(np.prod(bins) + 1, np.int32),
        order=np.zeros(sites.shape[1], np.int32),
        binned=aligned_zeros((3, sites.shape[1] + LANES), integer),
        near=aligned_zeros((padded // LANES, MAX_NEIGHBOURS, LANES), np.int32),
        counts=aligned_zeros((padded,), np.int32),
        masks=aligned_zeros((threads, LANES), np.int64),
        bonded=aligned_zeros((threads, MAX_NEIGHBOURS, LANES), np.int32),
        bonds=aligned_zeros((threads, LANES), real),
    )
    return in_cell(neighbours, system.cell)


@helper
def _cartesian(h: AnyArray, a: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    return (
        a * h[0, 0] + b * h[1, 0] + c * h[2, 0],
        a * h[0, 1] + b * h[1, 1] + c * h[2, 1],
        a * h[0, 2] + b * h[1, 2] + c * h[2, 2],
    )


@helper
def separations(
    fixed: AnyArray, basis: AnyArray, block: int, x: Any, y: Any, z: Any
) -> tuple[Any, Any, Any]:
    """Return the vectors, in Å, from a vector of atoms to the points with integer coordinates."""
    a = to_float(x - load(fixed, (0, block * LANES), LANES))
    b = to_float(y - load(fixed, (1, block * LANES), LANES))
    c = to_float(z - load(fixed, (2, block * LANES), LANES))
    return _cartesian(basis, a, b, c)


@helper
def _bin(sites: AnyArray, bins: IntArray, i: int) -> tuple[int, int, int]:
    scale = 0.999999999 / 2.0 ** (8 * sites.itemsize)
    a, b, c = (
        sites[i, 0] * scale + 0.5,
        sites[i, 1] * scale + 0.5,
        sites[i, 2] * scale + 0.5,
    )
    return int(a * bins[0]), int(b * bins[1]), int(c * bins[2])


@helper
def _adjacent(place: int, step: int, count: int) -> int:
    """Return the bin that is step − 1 further along a periodic row."""
    place += step - 1
    return place + count if place < 0 else place - count if place >= count else place


@helper
def _sort_into_bins(n: Neighbours, atoms: int) -> None:
    sites, bins, first = n.sites[0], n.bins, n.first
    first.fill(0)
    for placing in (False, True):
        for copy in range(0, len(sites), n.fixed.shape[1]):
            for site in range(copy, copy + atoms):
                a, b, c = _bin(sites, bins, site)
                place = (a * bins[1] + b) * bins[2] + c
                first[place] += -1 if placing else 1
                if placing:
                    n.order[first[place]] = site
                    for axis in range(3):
                        n.binned[axis, first[place]] = sites[site, axis]
        for place in range(0 if placing else len(first) - 1):
            first[place + 1] += first[place]


@helper
def _insert(column: AnyArray, count: int, site: int) -> None:
    while count and column[count - 1] > site:
        column[count] = column[count - 1]
        count -= 1
    column[count] = site


@helper
def _list_all(n: Neighbours, atoms: int, square: float) -> bool:
    """List the sites within √square of each atom, in their order. Return False if too many are."""
    sites, bins, first, order, binned = n.sites[0], n.bins, n.first, n.order, n.binned
    for atom in range(atoms):
        (a, b, c), near, count = (
            _bin(sites, bins, atom),
            n.near[atom // LANES, :, atom % LANES],
            0,
        )
        for i in range(min(3, bins[0])):
            for j in range(min(3, bins[1])):
                row = (_adjacent(a, i, bins[0]) * bins[1] + _adjacent(b, j, bins[1])) * bins[2]
                for k in range(min(3, bins[2])):
                    place = row + _adjacent(c, k, bins[2])
                    for at in range(first[place], first[place + 1], LANES):
                        x, y, z = _cartesian(
                            n.basis,
                            to_float(load(binned, (0, at), LANES) - sites[atom, 0]),
                            to_float(load(binned, (1, at), LANES) - sites[atom, 1]),
                            to_float(load(binned, (2, at), LANES) - sites[atom, 2]),
                        )
                        mask = bits_of(x * x + y * y + z * z < square)
                        mask &= (1 << min(LANES, first[place + 1] - at)) - 1
                        while mask:
                            site, mask = order[at + trailing_zeros(mask)], mask & (mask - 1)
                            if site != atom:
                                if count == MAX_NEIGHBOURS:
                                    return False
                                _insert(near, count, site)
                                count += 1
        n.counts[atom] = count
    return True


@helper
def _make_list(n: Neighbours, atoms: int) -> bool:
    """Build the list, with a thinner skin if an atom has too many neighbours."""
    _sort_into_bins(n, atoms)
    for axis in range(3):
        for atom in range(atoms):
            n.old[axis, atom] = n.fixed[axis, atom]
    skin, n.reach[0] = n.reach[1] * n.size - n.cutoff, 0.0
    while skin > 2e-3:
        if _list_all(n, atoms, (n.cutoff + skin) ** 2):
            n.reach[0] = (n.cutoff + skin - 1e-3) / n.size  # a margin for rounding
            return True
        skin *= 0.6
    return False


@helper
def refresh(n: Neighbours, positions: FloatArray) -> bool:
    """Move the sites to `positions`. Return False if an atom has more bonds than can be held."""
    to_fixed_point(positions, n.inverse_cell, n.fixed)
    atoms, padded = positions.shape[1], n.fixed.shape[1]
    for copy in range(len(n.offsets)):
        sites, (a, b, c) = n.sites[0, copy * padded :], n.offsets[copy]
        for i in range(atoms):
            sites[i, 0], sites[i, 1] = n.fixed[0, i] + a, n.fixed[1, i] + b
            sites[i, 2] = n.fixed[2, i] + c
    farthest = zeros(n.bonds, LANES)
    for block in range(len(n.near)):
        i = block * LANES
        a, b, c = (
            load(n.old, (0, i), LANES),
            load(n.old, (1, i), LANES),
            load(n.old, (2, i), LANES),
        )
        x, y, z = separations(n.fixed, n.basis, block, a, b, c)
        square = x * x + y * y + z * z
        farthest = where(farthest < square, square, farthest)
    store(n.bonds, (0, 0), farthest)
    moved = 0.0
    for lane in range(LANES):
        moved = max(moved, n.bonds[0, lane])
    return 2 * math.sqrt(moved) < n.reach[0] * n.size - n.cutoff or _make_list(n, atoms)


@helper
def pick_bonds(n: Neighbours, rank: int, block: int) -> int:
    """Set `bonded` and `bonds` for a vector of atoms, and return the most bonds that any has."""
    near, count, bonded = n.near[block], n.counts[block * LANES :], n.bonded[rank]
    longest = most = 0
    for lane in range(LANES):
        longest = max(longest, count[lane])
    masks = zeros(n.masks, LANES)
    for slot in range(longest):
        a, b, c, _ = gather(n.sites, 0, near, slot)
        x, y, z = separations(n.fixed, n.basis, block, a, b, c)
        masks = where(x * x + y * y + z * z < n.cutoff**2, masks + (1 << slot), masks)
    store(n.masks, (rank, 0), masks)
    for lane in range(LANES):
        mask, bonds = n.masks[rank, lane] & ((1 << count[lane]) - 1), 0
        while mask:
            bonded[bonds, lane] = near[trailing_zeros(mask), lane]
            mask, bonds = mask & (mask - 1), bonds + 1
        n.bonds[rank, lane], most = bonds, max(most, bonds)
    return most
