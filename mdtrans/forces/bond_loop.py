"""The loop over atoms for a many-body potential: from bonds' gradients to forces and virials.

With Gᵢⱼ = ∂Uᵢ/∂dᵢⱼ, atom j gets the force −Gᵢⱼ and the virial −dᵢⱼ ⊗ Gᵢⱼ, and atom i the force Gᵢⱼ.
Then Σ (eⱼ + Wⱼ·) vⱼ is exactly d/dt Σ rᵢeᵢ. The virial is not symmetric, and is not shared.
"""

from typing import Any, NamedTuple

from mdtrans.forces import stillinger_weber, tersoff
from mdtrans.forces.bonds import GRADIENT, INVERSE, LENGTH, Bonds, X, Y, Z, get
from mdtrans.forces.neighbours import Neighbours, pick_bonds, refresh, separations
from mdtrans.forces.team import Team, agree, call_team, meet, share
from mdtrans.forces.term import Evaluation, adds, output
from mdtrans.forces.vector_math import sqrt
from mdtrans.jit import helper
from mdtrans.simd import (
    LANES,
    aligned_zeros,
    bits_of,
    gather,
    load,
    scatter_add,
    store,
    where,
    zeros,
)
from mdtrans.units import AnyArray, FloatArray


class BondTerm(NamedTuple):
    """A many-body potential with its buffers. Both potentials share one compiled step loop."""

    team: Team
    neighbours: Neighbours
    bonds: Bonds
    is_tersoff: bool
    skewed: bool  # whether Tersoff's λ₃ is in use
    own_cutoffs: bool  # whether any of Tersoff's entries i j k has other R and D than i k k
    floor: float  # Å, below which no pair is valid
    kind: AnyArray  # (atoms,) species
    own: AnyArray  # (4, atoms) force and energy, from an atom's own site energy
    sums: AnyArray  # (threads, 3, sites, 4) force and the nine virials, from the others'

    def for_rank(self, rank: int) -> "BondTerm":
        """Return the term as another thread sees it, with its own scratch."""

        def own(part: Any, *names: str) -> Any:
            arrays = {name: getattr(part, name) for name in names}
            return part._replace(**{n: aligned_zeros(a.shape, a.dtype) for n, a in arrays.items()})

        return self._replace(
            team=self.team._replace(rank=rank),
            neighbours=own(self.neighbours, "words", "bonded", "bonds"),
            bonds=own(self.bonds, "rows", "species", "keys"),
        )


@helper
def _measure(n: Neighbours, b: Bonds, block: int, count: int, floor: float) -> bool:
    """Fill the bonds' rows. Return False if one is shorter than `floor`."""
    rows, zero, valid = b.rows, zeros(b.rows, LANES), True
    for j in range(count):
        a1, a2, a3, species = gather(n.sites, 0, n.bonded, j)
        x, y, z = separations(n.fixed, n.basis, block, a1, a2, a3)
        real = j < load(n.bonds, (0,), LANES)
        r = where(real, sqrt(x * x + y * y + z * z), 1.01 * n.cutoff)
        valid &= not bits_of(r < floor)
        inverse = where(real, 1.0 / r, zero)
        store(b.species, (j, 0), species)
        for field, value in (
            (X, x * inverse),
            (Y, y * inverse),
            (Z, z * inverse),
            (LENGTH, r),
            (INVERSE, inverse),
        ):
            store(rows, (j, field, 0), value)
        for axis in range(3):
            store(rows, (j, GRADIENT + axis, 0), zero)
    return valid


@helper
def _distribute(
    rows: AnyArray, bonded: AnyArray, count: int, sums: AnyArray, per_atom: bool
) -> None:
    """Add each bond's share to its far end. The sums are of Gᵢⱼ and dᵢⱼ ⊗ Gᵢⱼ."""
    for j in range(count):
        gx, gy, gz = get(rows, j, GRADIENT), get(rows, j, GRADIENT + 1), get(rows, j, GRADIENT + 2)
        r = get(rows, j, LENGTH)
        x, y, z = r * get(rows, j, X), r * get(rows, j, Y), r * get(rows, j, Z)
        scatter_add(sums, 0, bonded, j, (gx, gy, gz, x * gx))
        if per_atom:
            scatter_add(sums, 1, bonded, j, (x * gy, x * gz, y * gx, y * gy))
            scatter_add(sums, 2, bonded, j, (y * gz, z * gx, z * gy, z * gz))


@helper
def _collect(term: BondTerm, out: Evaluation, per_atom: bool) -> None:
    start, end = share(term.team, len(out.energy))
    for entry in range(12 if per_atom else 3):
        target = output(out, entry + (entry >= 3))[start:end]  # the sums hold no energy
        for sums in term.sums:
            for first in range(start, start + sums.shape[1], term.own.shape[1]):
                part, column = sums[entry // 4, first:], entry % 4
                for i in range(len(target)):
                    target[i] -= part[i, column]
    for entry in range(4 if per_atom else 3):
        target, own = output(out, entry)[start:end], term.own[entry, start:]
        for i in range(len(target)):
            target[i] += own[i]


@adds(BondTerm)
def add_bonds(term: BondTerm, positions: FloatArray, out: Evaluation, per_atom: bool) -> bool:
    """Add the forces and, if asked, the site energies and the virials."""
    n, b, team, valid = term.neighbours, term.bonds, term.team, True
    if team.rank == 0 and not refresh(n, positions):
        return False
    call_team(team, positions, out, per_atom)
    sums = term.sums[team.rank]
    sums[: 3 if per_atom else 1].fill(0.0)
    for block in range(*share(team, len(n.near))):
        count = pick_bonds(n, block)
        store(b.keys, (0, 0), load(term.kind, (block * LANES,), LANES))
        valid &= _measure(n, b, block, count, term.floor)
        if term.is_tersoff:
            energy = tersoff.site_energy(b, count, term.skewed, term.own_cutoffs)
        else:
            energy = stillinger_weber.site_energy(b, count)
        _distribute(b.rows, n.bonded, count, sums, per_atom)
        store(term.own, (3, block * LANES), energy)
        for axis in range(3):
            force = zeros(b.rows, LANES)
            for j in range(count):
                force += get(b.rows, j, GRADIENT + axis)
            store(term.own, (axis, block * LANES), force)
    meet(team)
    _collect(term, out, per_atom)
    return agree(team, valid)
