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

from mdtrans.jit import helper, inlined_helper
from mdtrans.kernels.term import to_fixed_point
from mdtrans.references import by_reference
from mdtrans.simd import (
    LANES,
    aligned_zeros,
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
from mdtrans.system.atoms import System
from mdtrans.system.cell import volume, widths
from mdtrans.units import AnyArray, FloatArray, IntArray

MAX_NEIGHBOURS = 63  # each takes one bit of a mask
_SKIN = 0.72  # in (V/N)^⅓. A hot crystal's atoms move under half of it.
_WIDEST_SKIN = 2.0  # Å


@by_reference
class Neighbours(NamedTuple):
    """The list and its buffers. Atoms are padded to whole vectors, and sites to whole copies."""

    cutoff: float
    radius: float  # Å, the cutoff and the skin
    widest: float  # Å, the largest radius that reaches only nearest images in the present cell
    reach: FloatArray  # (1,) the radius that the list was built with, or 0 before it is built
    old_inverse: FloatArray  # `inverse_cell` when the list was built
    inverse_cell: FloatArray  # of the supercell
    basis: AnyArray  # (3, 3) Å of one fixed-point unit along each of its edges
    offsets: IntArray  # (copies, 3) in those units
    bins: IntArray  # (3,)
    fixed: AnyArray  # (3, atoms) integer coordinates
    old: AnyArray  # `fixed` when the list was built
    sites: AnyArray  # (1, sites, 4) integer coordinates and species
    first: AnyArray  # (bins + 1,) where each bin starts in `order` and `binned`
    order: AnyArray  # (sites + LANES,) the sites sorted by bin
    binned: AnyArray  # (3, sites + LANES) their integer coordinates
    found: AnyArray  # (2, capacity + LANES) one atom's sites as they are found, and their ranks
    # The sites near each atom, times four as `gather` takes them. If `by_atom`, the shape is
    # (atoms, capacity / LANES, LANES) and the atom itself is the padding. Otherwise it is
    # (atoms / LANES, capacity, LANES).
    near: AnyArray
    by_atom: bool
    counts: AnyArray  # (atoms,) the number of listed sites
    masks: IntArray  # (threads, LANES) for each current atom, a bit for each site within the cutoff
    bonded: AnyArray  # (threads, MAX_NEIGHBOURS, LANES) the bonded sites
    bonds: AnyArray  # (threads, LANES) the number of bonds, as floats


def in_cell(neighbours: Neighbours, cell: FloatArray) -> Neighbours:
    """Return the same list for a deformed cell."""
    bits = 8 * neighbours.fixed.itemsize
    copies = np.array([len(np.unique(column)) for column in neighbours.offsets.T])
    basis = cell * copies[:, None] / 2.0**bits
    across = copies * widths(cell)
    return neighbours._replace(
        widest=min(neighbours.radius, float(across.min()) / 2),
        bins=np.clip((across / neighbours.radius).astype(np.int64), 1, neighbours.bins),
        inverse_cell=np.ascontiguousarray(np.linalg.inv(basis * 2.0**bits)),
        basis=basis.astype(neighbours.basis.dtype),
    )


def is_cramped(neighbours: Neighbours) -> bool:
    """Return whether the cell has shrunk so far that the list needs a larger supercell."""
    return neighbours.widest - neighbours.cutoff < (neighbours.radius - neighbours.cutoff) / 4


def list_radius(system: System, cutoff: float, skin: float = _SKIN) -> float:
    """Return the cutoff plus a skin that is given in (V/N)^⅓."""
    return cutoff + min(skin * (volume(system.nominal_cell) / system.size) ** (1 / 3), _WIDEST_SKIN)


def new_neighbours(
    system: System, cutoff: float, reach: float, double: bool, threads: int, vectors: int = 0
) -> Neighbours:
    """Allocate a list of the sites within `reach`. The first evaluation fills it.

    With `vectors`, it is `by_atom` and holds so many vectors of sites for each atom.
    """
    real, integer, bits = (np.float64, np.int64, 64) if double else (np.float32, np.int32, 32)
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
    capacity = vectors * LANES or MAX_NEIGHBOURS
    shape = (padded, vectors) if vectors else (padded // LANES, capacity)
    neighbours = Neighbours(
        cutoff=cutoff,
        radius=reach,
        widest=reach,
        reach=np.zeros(1),
        old_inverse=np.eye(3),
        inverse_cell=np.eye(3),
        basis=np.eye(3, dtype=real),
        offsets=np.ascontiguousarray(offsets, np.int64),
        bins=bins,
        fixed=aligned_zeros((3, padded), integer),
        old=aligned_zeros((3, padded), integer),
        sites=sites,
        first=np.zeros(np.prod(bins) + 1, np.int32),
        order=np.zeros(sites.shape[1] + LANES, np.int32),
        binned=aligned_zeros((3, sites.shape[1] + LANES), integer),
        found=aligned_zeros((2, capacity + LANES), np.int32),
        near=aligned_zeros((*shape, LANES), np.int32),
        by_atom=bool(vectors),
        counts=aligned_zeros((padded,), np.int32),
        masks=aligned_zeros((threads, LANES), np.int64),
        bonded=aligned_zeros((threads, MAX_NEIGHBOURS, LANES), np.int32),
        bonds=aligned_zeros((threads, LANES), real),
    )
    return in_cell(neighbours, system.cell)


@helper
def cartesian(h: AnyArray, a: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    """Return the vectors with the coordinates a, b and c along the rows of h."""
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
    return cartesian(basis, a, b, c)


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


@inlined_helper
def _find_among(n: Neighbours, atom: int, start: int, end: int, square: float, count: int) -> int:
    """Append the binned sites within √square of an atom to `found`, and return its new length."""
    found, binned, most = n.found, n.binned, n.found.shape[1] - LANES
    a, b, c = element(n.fixed, (0, atom)), element(n.fixed, (1, atom)), element(n.fixed, (2, atom))
    while start < end and count <= most:
        x, y, z = cartesian(
            n.basis,
            to_float(load(binned, (0, start), LANES) - a),
            to_float(load(binned, (1, start), LANES) - b),
            to_float(load(binned, (2, start), LANES) - c),
        )
        sites = load(n.order, (start,), LANES)
        mask = bits_of((x * x + y * y + z * z < square) & (0 < sites - atom))  # noqa: SIM300
        mask &= (1 << min(LANES, end - start)) - 1
        store(found, (0, count), compress(sites, mask))
        start, count = opaque(start + LANES), count + count_bits(mask)
    return count


@helper
def _find(n: Neighbours, atom: int, square: float) -> int:
    """Put the sites within √square of an atom into `found`, and return their number."""
    bins, first, count = n.bins, n.first, atom - atom
    a, b, c = _bin(n.sites[0], bins, atom)
    # Bins along the third edge hold consecutive sites, except where the row wraps around.
    low, high = (c - 1, c + 2) if bins[2] > 3 else (c - c, bins[2])
    wrapped, wraps = bins[2] - 1 if low < 0 else 0, low < 0 or high > bins[2]
    for i in range(min(3, bins[0])):
        for j in range(min(3, bins[1])):
            row = (_adjacent(a, i, bins[0]) * bins[1] + _adjacent(b, j, bins[1])) * bins[2]
            start, end = first[row + max(low, 0)], first[row + min(high, bins[2])]
            count = _find_among(n, atom, start, end, square, count)
            if wraps:
                start, end = first[row + wrapped], first[row + wrapped + 1]
                count = _find_among(n, atom, start, end, square, count)
    return count


@helper
def _list_in_order(n: Neighbours, atom: int, count: int) -> None:
    """Copy `found` into an atom's list. A site's place there is the number of smaller ones."""
    found, near = n.found, n.near
    for first in range(0, count, LANES):
        sites, ranks = load(found, (0, first), LANES), zeros(found, LANES)
        for other in range(count):
            ranks = where(element(found, (0, other)) < sites, ranks + 1, ranks)
        store(found, (1, first), ranks)
    line, lane, stride = (atom, 0, 1) if n.by_atom else (atom // LANES, atom % LANES, LANES)
    if n.by_atom and count:
        store(near, (atom, (count - 1) // LANES, 0), zeros(near, LANES) + 4 * atom)
    for site in range(count):
        place = lane + stride * element(found, (1, site))
        set_element(near, (line, 0, place), 4 * element(found, (0, site)))
    n.counts[atom] = count


@helper
def _list_all(n: Neighbours, atoms: int, square: float) -> bool:
    """List the sites within √square of each atom, in their order. Return False if too many are."""
    for atom in range(atoms):
        count = _find(n, atom, square)
        if count > n.found.shape[1] - LANES:
            return False
        _list_in_order(n, atom, count)
    return True


@helper
def _make_list(n: Neighbours, atoms: int) -> bool:
    """Build the list, with a thinner skin if an atom has too many neighbours."""
    _sort_into_bins(n, atoms)
    for axis in range(3):
        for atom in range(atoms):
            n.old[axis, atom] = n.fixed[axis, atom]
        for column in range(3):
            n.old_inverse[axis, column] = n.inverse_cell[axis, column]
    skin, n.reach[0] = n.widest - n.cutoff, 0.0
    while skin > 2e-3:
        if _list_all(n, atoms, (n.cutoff + skin) ** 2):
            n.reach[0] = n.cutoff + skin - 1e-3  # a margin for rounding
            return True
        skin *= 0.6
    return False


@helper
def _strain(n: Neighbours) -> float:
    """Return a bound on the share by which the cell has shortened any distance since the list."""
    period, square = 2.0 ** (8 * n.fixed.itemsize), 0.0
    for a in range(3):
        for b in range(3):
            change = -1.0 if a == b else 0.0
            for c in range(3):
                change += n.old_inverse[a, c] * n.basis[c, b] * period
            square += change * change
    return math.sqrt(square)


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
    for block in range(padded // LANES):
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
    return 2 * math.sqrt(moved) < n.reach[0] * (1 - _strain(n)) - n.cutoff or _make_list(n, atoms)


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
