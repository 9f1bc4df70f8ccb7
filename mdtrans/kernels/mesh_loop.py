"""The reciprocal-space sum on a mesh: smooth particle-mesh Ewald (Essmann et al. 1995).

Charges are spread with B-splines of order 8, which is one vector along the third edge. Transforms
give the potential φ, and with it the energy ½qφ and the force −q∇φ. On steps that need the virial
they also give a field χ, whose transform is that of φ times 2/k² + 1/2α². The virial of
ewald_loop.py is then ½q (φ + ∇∇χ), so one more transform does the work of six.

Each thread has a slab of the mesh, and takes all atoms that reach into it. With `one_thread`, the
last thread does the whole mesh, and the next term must not write its output before a barrier.
"""

from typing import Any, NamedTuple

import numpy as np

from mdtrans.jit import helper, inlined_helper
from mdtrans.kernels.clusters import part_of
from mdtrans.kernels.convolution import Convolution, convolve, to_mesh, to_waves
from mdtrans.kernels.team import Team, barrier, broadcast, share
from mdtrans.kernels.term import Evaluation, add_rows, adds, to_fixed_point
from mdtrans.simd import add_to, element, load, store, sum4, zeros
from mdtrans.units import AnyArray, FloatArray, IntArray

ORDER = 8
# Where the weights along the first two edges, their derivatives and curvatures start in `across`.
_WX, _WY, _DX, _DY, _CX, _CY = range(0, 6 * ORDER, ORDER)


class MeshTerm(NamedTuple):
    """Buffers of the mesh sum. The last two edges are padded, so that a spline never wraps."""

    team: Team
    one_thread: bool  # whether the other threads skip the mesh and start on the pairs
    convolution: Convolution
    splines: AnyArray  # (3, powers, ORDER) the B-splines and two derivatives, in powers of t − ½
    inverse_cell: FloatArray
    size: IntArray  # (3,) points along each edge
    basis: FloatArray  # from a row of `results` to force, energy and virial
    charge: AnyArray  # (atoms,)
    fixed: AnyArray  # (3, atoms) integer coordinates
    starts: AnyArray  # (rows + 1,) where the atoms of each row of the mesh start in `order`
    order: AnyArray  # (atoms,) the atoms sorted by row
    slot: IntArray  # (atoms,) each atom's index in `order`
    corners: AnyArray  # (atoms, 2) each sorted atom's first mesh point along the last two edges
    offsets: AnyArray  # (atoms, 4) t − ½ along each edge, and the charge
    across: AnyArray  # (threads, 8 × ORDER) one atom's weights, by derivative and edge
    results: AnyArray  # (atoms, 12) q∇φ, qφ and q∇∇χ
    fields: AnyArray  # (2, planes, rows + ORDER − 1, points + ORDER) the charge, later φ, and χ


@helper
def _row(term: MeshTerm, atom: int) -> int:
    fixed, bits = term.fixed, 8 * term.fixed.itemsize
    plane = part_of(fixed[0, atom], bits, term.size[0])
    return plane * term.size[1] + part_of(fixed[1, atom], bits, term.size[1])


@helper
def _sort(term: MeshTerm) -> None:
    """Order the atoms by row, so that the mesh is crossed once and stays in the cache."""
    starts = term.starts
    starts.fill(0)
    for atom in range(len(term.order)):
        starts[np.uintp(_row(term, atom))] += 1
    for row in range(len(starts) - 1):
        starts[row + 1] += starts[row]
    for atom in range(len(term.order) - 1, -1, -1):
        index = np.uintp(_row(term, atom))
        starts[index] -= 1
        term.order[np.uint32(starts[index])], term.slot[atom] = atom, starts[index]


@helper
def _locate(term: MeshTerm, first: int, end: int) -> None:
    fixed, bits = term.fixed, 8 * term.fixed.itemsize
    scale = 2.0**-bits
    for n in range(np.uintp(first), np.uintp(end)):
        atom = np.uint32(term.order[n])
        for axis in range(3):
            point = part_of(fixed[axis, atom], bits, term.size[axis])
            place = (fixed[axis, atom] * scale + 0.5) * term.size[axis]
            term.offsets[n, axis] = place - point - 0.5
            if axis:
                term.corners[n, axis - 1] = point
        term.offsets[n, 3] = term.charge[atom]


@inlined_helper
def _weights(
    splines: AnyArray, derivative: int, offsets: AnyArray, n: int, across: AnyArray
) -> Any:
    """Put atom n's weights along the first two edges into `across`. Return the third's, times q."""
    tx, ty = element(offsets, (0, 4 * n)), element(offsets, (0, 4 * n + 1))
    tz, charge = element(offsets, (0, 4 * n + 2)), element(offsets, (0, 4 * n + 3))
    at = (derivative * ORDER + ORDER - 1 - derivative) * ORDER  # the highest power
    x = y = z = load(splines, (0, 0, at), ORDER)
    while at > derivative * ORDER * ORDER:
        at -= ORDER
        term = load(splines, (0, 0, at), ORDER)
        x, y, z = x * tx + term, y * ty + term, z * tz + term
    store(across, (2 * derivative * ORDER,), x)
    store(across, ((2 * derivative + 1) * ORDER,), y)
    return z * charge


@helper
def _spread(term: MeshTerm, rank: int, first: int, end: int) -> None:
    """Set the charge on the planes from `first` to `end`."""
    mesh, splines, (planes, rows, points) = term.fields[0], term.splines, term.size
    w, corners, offsets = term.across[rank], term.corners, term.offsets
    mesh[first:end].fill(0.0)
    for start in range(first - ORDER + 1, end):
        low, high, row0 = max(0, first - start), min(ORDER, end - start), start % planes * rows
        for n in range(term.starts[row0], term.starts[row0 + rows]):
            y, z = element(corners, (0, 2 * n)), element(corners, (0, 2 * n + 1))
            wz = _weights(splines, 0, offsets, n, w)
            for i in range(low, high):
                line = wz * element(w, (_WX + i,))
                for j in range(ORDER):
                    add_to(mesh, (start + i, y + j, z), line * element(w, (_WY + j,)))
    for plane in mesh[first:end]:
        for row in range(len(plane) - 1, -1, -1):
            if row >= rows:
                for point in range(plane.shape[1]):
                    plane[row - rows, point] += plane[row, point]
            else:
                add_to(plane, (row, 0), load(plane, (row, points), ORDER))


@helper
def _pad(mesh: AnyArray, rows: int, points: int) -> None:
    for plane in mesh:
        for row in range(len(plane)):
            if row < rows:
                store(plane, (row, points), load(plane, (row, 0), ORDER))
            else:
                for point in range(plane.shape[1]):
                    plane[row, point] = plane[row - rows, point]


@helper
def _gather(term: MeshTerm, rank: int, start: int, per_atom: bool) -> None:
    """Set the results of the atoms whose splines start in one plane."""
    mesh, splines, (planes, rows, _) = term.fields, term.splines, term.size
    zero, w, corners, offsets = zeros(mesh, ORDER), term.across[rank], term.corners, term.offsets
    for n in range(term.starts[start * rows], term.starts[(start + 1) * rows]):
        y, z = element(corners, (0, 2 * n)), element(corners, (0, 2 * n + 1))
        wz, dz = _weights(splines, 0, offsets, n, w), _weights(splines, 1, offsets, n, w)
        plain = by_x = by_y = zero
        for i in range(ORDER):
            x, value, slope = start + i - planes * (start + i >= planes), zero, zero
            for j in range(ORDER):
                row = load(mesh, (0, x, y + j, z), ORDER)
                value += row * element(w, (_WY + j,))
                slope += row * element(w, (_DY + j,))
            wx, dx = element(w, (_WX + i,)), element(w, (_DX + i,))
            plain, by_x, by_y = plain + value * wx, by_x + value * dx, by_y + slope * wx
        store(term.results, (n, 0), sum4(by_x * wz, by_y * wz, plain * dz, plain * wz))
        if not per_atom:
            continue
        cz = _weights(splines, 2, offsets, n, w)
        plain = by_x = by_y = xx = yy = xy = zero
        for i in range(ORDER):
            x, value, slope, curve = start + i - planes * (start + i >= planes), zero, zero, zero
            for j in range(ORDER):
                row = load(mesh, (1, x, y + j, z), ORDER)
                value += row * element(w, (_WY + j,))
                slope += row * element(w, (_DY + j,))
                curve += row * element(w, (_CY + j,))
            wx, dx = element(w, (_WX + i,)), element(w, (_DX + i,))
            plain, by_x, by_y = plain + value * wx, by_x + value * dx, by_y + slope * wx
            xx, yy, xy = xx + value * element(w, (_CX + i,)), yy + curve * wx, xy + slope * dx
        store(term.results, (n, 4), sum4(xx * wz, yy * wz, plain * cz, xy * wz))
        store(term.results, (n, 8), sum4(by_x * dz, by_y * dz, zero, zero))


@adds(MeshTerm)
def add_mesh(term: MeshTerm, positions: FloatArray, out: Evaluation, per_atom: bool) -> bool:
    """Add the reciprocal-space force and, if asked, per-atom energy and virial."""
    team, (planes, rows, points), fields = term.team, term.size, 1 + per_atom
    if term.one_thread:
        broadcast(team, positions, out, per_atom)
        if team.rank < team.size - 1:
            return True
        team = Team(np.int64(0), np.int64(1), team.shared)  # type: ignore[arg-type]
    if team.rank == 0:
        to_fixed_point(positions, term.inverse_cell, term.fixed)
        _sort(term)
    broadcast(team, positions, out, per_atom)
    first, end = share(team, planes)
    _locate(term, term.starts[first * rows], term.starts[end * rows])
    barrier(team)
    _spread(term, team.rank, first, end)
    to_waves(term.convolution, team.rank, term.fields[0], first, end)
    barrier(team)
    lines = share(team, term.convolution.weights.shape[1] * points)
    convolve(term.convolution, team.rank, fields, lines[0], lines[1])
    barrier(team)
    for field in range(fields):
        to_mesh(term.convolution, team.rank, field, term.fields[field], first, end)
        _pad(term.fields[field, first:end], rows, points)
    barrier(team)
    for start in range(first, end):
        _gather(term, team.rank, start, per_atom)
    barrier(team)
    add_rows(out, team, term.results, term.slot, term.basis, per_atom)
    barrier(team)
    return True
