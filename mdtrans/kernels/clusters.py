"""Sorting atoms into compact clusters, one vector each, and finding those near an atom.

Each species is cut into columns along the third edge, and each column into clusters of LANES
atoms. Sorting at every evaluation costs less than a neighbour list with a skin would, and makes the
forces depend only on the positions.

Lengths are in fixed-point units. With the gaps gₐ between an atom and a cluster's bounding box,
Σ (`weights`ₐ gₐ)² is never more than r² to any of its atoms, in any cell.
"""

from typing import Any, NamedTuple

import numpy as np

from mdtrans.jit import helper
from mdtrans.kernels.vector_math import absolute
from mdtrans.simd import (
    LANES,
    SET_BITS,
    aligned_zeros,
    bits_of,
    count_bits,
    element,
    load,
    opaque,
    store,
    to_float,
    where,
)
from mdtrans.system.atoms import System
from mdtrans.system.cell import volume, widths
from mdtrans.units import AnyArray, FloatArray, IntArray

BATCH = 64  # clusters that are tested against single atoms at a time, one bit each in a mask
_LAYER = 2  # atoms in a layer of a column. Within a layer, atoms keep their original order.
_MARGIN = 1 + 1e-4  # for rounding


class Clusters(NamedTuple):
    """The grid of each species, the sorted clusters, and buffers for each thread."""

    kind: AnyArray  # (atoms,) species
    grid: IntArray  # (species, 5) columns along the two edges, layers, first column, first bin
    weights: AnyArray  # (3,)
    reach: FloatArray  # (3,) the cutoff over the first two widths, then the squared cutoff
    bins: AnyArray  # (atoms,) each atom's bin
    places: AnyArray  # (bins,) each bin's next free slot
    starts: IntArray  # (columns + 1,) each column's first cluster
    counts: AnyArray  # (clusters,) the number of atoms
    centres: AnyArray  # (3, clusters + LANES) integer coordinates
    halves: AnyArray  # (3, clusters + LANES) half the size of the bounding box, times `weights`
    near: AnyArray  # (threads, clusters + BATCH) the clusters near the current one
    lanes: AnyArray  # (threads, BATCH) for each cluster of a batch, a bit for each atom near it
    masks: IntArray  # (threads, LANES) for each atom, a bit for each nearby cluster of a batch


def _grid(system: System) -> IntArray:
    """Return a grid of columns that makes the clusters roughly cubic."""
    side = (LANES * volume(system.cell) / system.counts) ** (1 / 3)
    across = np.maximum(1, np.round(widths(system.cell)[:2] / side[:, None])).astype(np.int64)
    columns = across.prod(axis=1)
    layers = np.maximum(1, system.counts // (_LAYER * columns))
    firsts = [np.cumsum(count) - count for count in (columns, columns * layers)]
    return np.ascontiguousarray(np.column_stack([across, layers, *firsts]))


def geometry(cell: FloatArray, cutoff: float, unit: float, real: Any) -> dict[str, Any]:
    """Return the entries that depend on the cell, for distances in `unit`."""
    across = widths(cell)
    skew = np.linalg.eigvalsh(cell @ cell.T / np.outer(across, across))[0]  # 1 if rectangular
    weights = np.sqrt(skew) * across / 2.0 ** (8 * np.dtype(real).itemsize) / unit
    reach = np.append(cutoff / across[:2], (cutoff / unit) ** 2) * _MARGIN
    return {"weights": weights.astype(real), "reach": reach}


def new_clusters(system: System, cutoff: float, unit: float, real: Any, threads: int) -> Clusters:
    """Allocate for as many clusters as any arrangement of the atoms can make."""
    grid, integer = _grid(system), f"i{np.dtype(real).itemsize}"
    columns = int(grid[:, :2].prod(axis=1).sum())
    count = system.size // LANES + columns
    return Clusters(
        kind=system.kind.astype(np.int32),
        grid=grid,
        **geometry(system.cell, cutoff, unit, real),
        bins=np.zeros(system.size, np.int32),
        places=np.zeros(grid[:, :3].prod(axis=1).sum(), np.int32),
        starts=np.zeros(columns + 1, np.int64),
        counts=np.zeros(count, np.int32),
        centres=aligned_zeros((3, count + LANES), integer),
        halves=aligned_zeros((3, count + LANES), real),
        near=np.zeros((threads, count + BATCH), np.int32),
        lanes=aligned_zeros((threads, BATCH), f"u{LANES // 8}"),
        masks=aligned_zeros((threads, LANES), np.int64),
    )


@helper
def part_of(coordinate: int, bits: int, parts: int) -> Any:
    """Return which of `parts` equal slices of the cell holds an integer coordinate."""
    return ((np.int64(coordinate) >> (bits - 32)) + 2**31) * parts >> 32


@helper
def assign_slots(c: Clusters, unsorted: AnyArray, slot: IntArray) -> None:
    """Give each atom its slot, by species, column and height."""
    grid, places, bits = c.grid, c.places, 8 * unsorted.itemsize
    places.fill(0)
    for atom in range(len(slot)):
        s = c.kind[atom]
        x = part_of(unsorted[0, atom], bits, grid[s, 0])
        y = part_of(unsorted[1, atom], bits, grid[s, 1])
        z = part_of(unsorted[2, atom], bits, grid[s, 2])
        c.bins[atom] = index = np.uint64(grid[s, 4] + (x * grid[s, 1] + y) * grid[s, 2] + z)
        places[index] += 1
    cluster = place = 0
    for s in range(len(grid)):
        for column in range(grid[s, 3], grid[s, 3] + grid[s, 0] * grid[s, 1]):
            free = cluster * LANES
            for _ in range(grid[s, 2]):
                places[place], free, place = free, free + places[place], place + 1
            while cluster * LANES < free:
                c.counts[cluster], cluster = min(LANES, free - cluster * LANES), cluster + 1
            c.starts[column + 1] = cluster
    for atom in range(len(slot)):
        index = np.uint64(c.bins[atom])
        slot[atom] = places[index]
        places[index] += 1


@helper
def bound(c: Clusters, fixed: AnyArray, cluster: int) -> None:
    """Set a cluster's bounding box. Its empty slots get the position of its first atom."""
    for axis in range(3):
        row = fixed[cluster, axis]
        for lane in range(c.counts[cluster], LANES):
            row[lane] = row[0]
        low = high = row[0]
        for lane in range(LANES):
            low, high = min(low, row[lane]), max(high, row[lane])
        c.centres[axis, cluster] = (low >> 1) + (high >> 1)
        half = (float(high >> 1) - float(low >> 1)) * _MARGIN + 4096
        c.halves[axis, cluster] = half * c.weights[axis]


@helper
def _gap(apart: Any, weight: Any, half: Any) -> Any:
    gap = absolute(to_float(apart)) * weight - half
    return where(0.0 < gap, gap, 0.0)  # noqa: SIM300 (vectors only have <)


@helper
def _within(apart: Any, weights: Any, halves: Any, limit: Any) -> int:
    """Return a bit for each lane whose gaps, `apart` less `halves`, are within the cutoff."""
    x = _gap(apart[0], weights[0], halves[0])
    y = _gap(apart[1], weights[1], halves[1])
    z = _gap(apart[2], weights[2], halves[2])
    return int(bits_of(x * x + y * y + z * z < limit))


@helper
def _one(rows: AnyArray, at: int) -> tuple[Any, Any, Any]:
    return element(rows, (0, at)), element(rows, (1, at)), element(rows, (2, at))


@helper
def _vector(rows: AnyArray, at: int) -> tuple[Any, Any, Any]:
    return load(rows, (0, at), LANES), load(rows, (1, at), LANES), load(rows, (2, at), LANES)


@helper
def _columns(middle: float, reach: float, count: int) -> tuple[int, int]:
    """Return the first and the number of the rows of columns within `reach` of `middle`."""
    first = int(np.floor((middle - reach) * count))
    last = int(np.floor((middle + reach) * count))
    return first % count, min(count, last - first + 1)


@helper
def _append(near: AnyArray, found: int, first: int, mask: int) -> int:
    """List first + n for each bit n of `mask`, without a branch. Return the list's new length."""
    for shift in range(0, LANES, 8):
        byte = mask >> shift & 255
        store(near, (found,), load(SET_BITS, (byte, 0), 8) + (first + shift))
        found += count_bits(byte)
    return found


@helper
def find_near(c: Clusters, rank: int, cluster: int, species: int, own_species: bool) -> int:
    """List a species' clusters, from `cluster` on, that are near it. Return their number.

    In its own species, the cluster itself comes first.
    """
    centres, halves, starts, near = c.centres, c.halves, c.starts, c.near[rank]
    (cx, cy, cz), (hx, hy, hz) = _one(centres, cluster), _one(halves, cluster)
    weights, limit = (c.weights[0], c.weights[1], c.weights[2]), c.reach[2]
    nx, ny, period = c.grid[species, 0], c.grid[species, 1], 2.0 ** (8 * centres.itemsize)
    x, rows = _columns(cx / period + 0.5, hx / weights[0] / period + c.reach[0], nx)
    y, length = _columns(cy / period + 0.5, hy / weights[1] / period + c.reach[1], ny)
    near[0], found = cluster, int(own_species)
    for _ in range(rows):
        row, x = c.grid[species, 3] + x * ny, x + 1 if x + 1 < nx else 0
        # Columns side by side have consecutive clusters, except where the row wraps around.
        for left, right in ((y, min(y + length, ny)), (y - y, max(0, y + length - ny))):
            at, end = (
                max(cluster + 1, element(starts, (row + left,))),
                element(starts, (row + right,)),
            )
            while at < end:
                (a, b, d), (ha, hb, hd) = _vector(centres, at), _vector(halves, at)
                mask = _within(
                    (a - cx, b - cy, d - cz), weights, (ha + hx, hb + hy, hd + hz), limit
                )
                found = _append(near, found, at, mask & (1 << min(LANES, end - at)) - 1)
                at = opaque(at + LANES)
    return found


@helper
def pick_near(c: Clusters, rank: int, fixed: AnyArray, cluster: int, batch: AnyArray) -> None:
    """Set `masks`, in which each atom of a cluster has a bit for each near cluster in `batch`."""
    centres, halves, lanes = c.centres, c.halves, c.lanes[rank]
    weights, limit = (c.weights[0], c.weights[1], c.weights[2]), c.reach[2]
    x, y, z = _vector(fixed[cluster], 0)
    for n in range(len(batch)):
        other = element(batch, (n,))
        a, b, d = _one(centres, other)
        lanes[np.uintp(n)] = _within((x - a, y - b, z - d), weights, _one(halves, other), limit)
    in_batch = -1 if len(batch) == BATCH else (1 << len(batch)) - 1
    for lane in range(LANES):
        bits = load(lanes, (0,), BATCH) & (1 << lane)
        c.masks[rank, lane] = bits_of(0 < bits) & in_batch  # noqa: SIM300
