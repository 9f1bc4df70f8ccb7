"""The loop over atoms for a many-body potential: from bonds' gradients to forces and virials.

With Gᵢⱼ = ∂Uᵢ/∂dᵢⱼ, atom j gets the force −Gᵢⱼ and the virial −dᵢⱼ ⊗ Gᵢⱼ, and atom i the force Gᵢⱼ.
Then Σ (eⱼ + Wⱼ·) vⱼ is exactly d/dt Σ rᵢeᵢ. The virial is not symmetric, and atom j gets all of it.
"""

from functools import singledispatch
from typing import Any, NamedTuple

from numba.extending import overload

from mdtrans.jit import OPTIONS, helper, inlined_helper
from mdtrans.kernels.bonds import GRADIENT, INVERSE, LENGTH, Bonds, X, Y, Z, get
from mdtrans.kernels.neighbours import Neighbours, pick_bonds, refresh, separations
from mdtrans.kernels.team import Team, all_valid, barrier, broadcast, share
from mdtrans.kernels.term import Evaluation, adds, output
from mdtrans.kernels.vector_math import sqrt
from mdtrans.simd import LANES, bits_of, gather, load, scatter_add, store, where, zeros
from mdtrans.units import AnyArray, FloatArray


class SiteTerm(NamedTuple):
    """A many-body potential with its buffers."""

    team: Team
    neighbours: Neighbours
    bonds: Bonds  # each of its buffers has an extra first axis for the threads
    potential: Any  # a named tuple, whose type selects the site energy at compile time
    minimum_distance: float  # Å, below which no pair is valid
    kind: AnyArray  # (atoms,) species
    self_sums: AnyArray  # (4, atoms) force and energy from the atom's own Uᵢ
    sums: AnyArray  # (threads, 3, sites, 4) force and virial from the neighbours' Uⱼ


@singledispatch
def _site_energy(options: Any, b: Bonds, count: int) -> Any:
    """Return Uᵢ and add the gradients of `count` bonds."""
    raise NotImplementedError


# @site_energy_for(Options) registers a potential's version of the function above.
site_energy_for = _site_energy.register


@overload(_site_energy, jit_options=OPTIONS, strict=False)
def _compile_site_energy(options: Any, b: Any, count: Any) -> Any:
    return _site_energy.dispatch(options.instance_class)


@inlined_helper
def set_bond(rows: AnyArray, j: int, x: Any, y: Any, z: Any, real: Any, cutoff: float) -> Any:
    """Write bond j and return its length. Lanes that are not `real` go beyond the cutoff."""
    r = where(real, sqrt(x * x + y * y + z * z), 1.01 * cutoff)
    inverse = where(real, 1.0 / r, 0.0)
    store(rows, (j, X, 0), x * inverse)
    store(rows, (j, Y, 0), y * inverse)
    store(rows, (j, Z, 0), z * inverse)
    store(rows, (j, LENGTH, 0), r)
    store(rows, (j, INVERSE, 0), inverse)
    return r


@helper
def _fill_bonds(
    n: Neighbours, rank: int, b: Bonds, block: int, count: int, shortest: float
) -> bool:
    """Fill the bonds' rows. Return False if one is shorter than `shortest`."""
    rows, zero, valid = b.rows, zeros(b.rows, LANES), True
    for j in range(count):
        a1, a2, a3, species = gather(n.sites, 0, n.bonded[rank], j)
        x, y, z = separations(n.fixed, n.basis, block, a1, a2, a3)
        real = j < load(n.bonds, (rank, 0), LANES)
        valid &= not bits_of(set_bond(rows, j, x, y, z, real, n.cutoff) < shortest)
        store(b.species, (j, 0), species)
        for axis in range(3):
            store(rows, (j, GRADIENT + axis, 0), zero)
    return valid


@helper
def scatter(rows: AnyArray, bonded: AnyArray, count: int, sums: AnyArray, per_atom: bool) -> None:
    """Add each bond's Gᵢⱼ and dᵢⱼ ⊗ Gᵢⱼ to the sums of the neighbour j."""
    for j in range(count):
        gx, gy, gz = get(rows, j, GRADIENT), get(rows, j, GRADIENT + 1), get(rows, j, GRADIENT + 2)
        r = get(rows, j, LENGTH)
        x, y, z = r * get(rows, j, X), r * get(rows, j, Y), r * get(rows, j, Z)
        scatter_add(sums, 0, bonded, j, (gx, gy, gz, x * gx))
        if per_atom:
            scatter_add(sums, 1, bonded, j, (x * gy, x * gz, y * gx, y * gy))
            scatter_add(sums, 2, bonded, j, (y * gz, z * gx, z * gy, z * gz))


@helper
def collect(
    team: Team, all_sums: AnyArray, self_sums: AnyArray, out: Evaluation, per_atom: bool
) -> None:
    """Add the `sums` of all threads and the `self_sums` of a `SiteTerm` to the outputs."""
    start, end = share(team, len(out.energy))
    for entry in range(12 if per_atom else 3):
        target = output(out, entry + (entry >= 3))[start:end]  # the sums hold no energy
        for sums in all_sums:
            for first in range(start, start + sums.shape[1], self_sums.shape[1]):
                part, column = sums[entry // 4, first:], entry % 4
                for i in range(len(target)):
                    target[i] -= part[i, column]
    for entry in range(4 if per_atom else 3):
        target, source = output(out, entry)[start:end], self_sums[entry, start:]
        for i in range(len(target)):
            target[i] += source[i]


@adds(SiteTerm)
def add_bonds(term: SiteTerm, positions: FloatArray, out: Evaluation, per_atom: bool) -> bool:
    """Add the forces and, if asked, the site energies and the virials."""
    n, team, rank, valid = term.neighbours, term.team, term.team.rank, True
    rows, species, keys, kinds, pairs, triples = term.bonds
    b = Bonds(rows[rank], species[rank], keys[rank], kinds, pairs, triples)
    if rank == 0 and not refresh(n, positions):
        return False
    broadcast(team, positions, out, per_atom)
    sums = term.sums[rank]
    sums[: 3 if per_atom else 1].fill(0.0)
    for block in range(*share(team, len(n.near))):
        count = pick_bonds(n, rank, block)
        store(b.keys, (0, 0), load(term.kind, (block * LANES,), LANES))
        valid &= _fill_bonds(n, rank, b, block, count, term.minimum_distance)
        energy = _site_energy(term.potential, b, count)
        scatter(b.rows, n.bonded[rank], count, sums, per_atom)
        store(term.self_sums, (3, block * LANES), energy)
        for axis in range(3):
            force = zeros(b.rows, LANES)
            for j in range(count):
                force += get(b.rows, j, GRADIENT + axis)
            store(term.self_sums, (axis, block * LANES), force)
    barrier(team)
    collect(team, term.sums, term.self_sums, out, per_atom)
    return all_valid(team, valid)
