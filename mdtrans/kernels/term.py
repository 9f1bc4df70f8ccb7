"""What every force term delivers, and the sum over terms.

A term is a named tuple of arrays with a registered kernel `add(term, positions, out, per_atom)`.
The kernel adds its forces to `out` and, only if `per_atom`, its energies and virials.
If the term has a `team`, every thread of it runs the kernel.
"""

from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
from numba import literal_unroll
from numba.extending import overload

from mdtrans.jit import OPTIONS, helper, inline, kernel
from mdtrans.kernels.team import Team, share
from mdtrans.simd import aligned_zeros
from mdtrans.units import AnyArray, FloatArray, IntArray

Terms = tuple[Any, ...]

_CHUNK = 128  # atoms


class Evaluation(NamedTuple):
    """The result of one force evaluation.

    The virial is defined by the energy flux: J_a = Σᵢ (eᵢ δ_ab + Wᵢ_ab) vᵢ_b. It need not be
    symmetric. Its sum over atoms is Σ r ⊗ F.
    """

    force: FloatArray  # (3, atoms) eV/Å
    energy: FloatArray  # (atoms,) eV
    virial: FloatArray  # (3, 3, atoms) eV


def new_evaluation(atoms: int) -> Evaluation:
    """Allocate the output arrays for `atoms` atoms."""
    shapes = (3, atoms), (atoms,), (3, 3, atoms)
    return Evaluation(*(aligned_zeros(shape, np.float64) for shape in shapes))


@singledispatch
def add_term(term: Any, positions: FloatArray, out: Evaluation, per_atom: bool) -> bool:
    """Call the kernel of `term`. Return False if two atoms are closer than its model allows."""
    raise NotImplementedError


adds = add_term.register  # @adds(Term) registers a kernel, which is chosen at compile time


@overload(add_term, jit_options=OPTIONS, strict=False)
def _add_term(term: Any, positions: Any, out: Any, per_atom: Any) -> Any:
    return add_term.dispatch(term.instance_class)


@kernel
def evaluate(terms: Terms, positions: FloatArray, out: Evaluation, per_atom: bool) -> bool:
    """Fill `out` for `positions` (3, atoms). Return False if atoms are too close."""
    out.force.fill(0.0)
    if per_atom:
        out.energy.fill(0.0)
        out.virial.fill(0.0)
    valid = True
    for term in literal_unroll(terms):
        valid &= add_term(term, positions, out, per_atom)
    return valid


@inline
def output(out: Evaluation, n: int) -> FloatArray:
    """Return output n of the atoms: three of the force, the energy, then nine of the virial."""
    if n < 4:
        return out.force[n] if n < 3 else out.energy
    return out.virial[(n - 4) // 3, (n - 4) % 3]


@helper
def add_rows(
    out: Evaluation, team: Team, rows: AnyArray, slot: IntArray, basis: FloatArray, per_atom: bool
) -> None:
    """Add `basis` times an atom's row of sums, rows[slot[atom]], to its outputs.

    The outputs are written one at a time, because they would compete for the same cache sets.
    """
    first, end = share(team, len(slot))
    for start in range(first, end, _CHUNK):
        slots = slot[start : min(start + _CHUNK, end)]
        for n in range(13 if per_atom else 3):
            target = output(out, n)[start:]
            for column in range(basis.shape[1]):
                factor = basis[n, column]
                if factor != 0.0:
                    for i in range(len(slots)):
                        target[i] += factor * rows[np.uintp(slots[i]), column]


def row_basis(force: FloatArray, energy: float, virial: FloatArray) -> FloatArray:
    """Return the `basis` for `add_rows` from its blocks for force, energy and virial."""
    basis = np.zeros((13, 10))
    basis[:3, :3], basis[3, 3], basis[4:, 4:] = force.T, energy, virial.reshape(6, 9).T
    return basis


@helper
def to_fixed_point(positions: FloatArray, inverse_cell: FloatArray, fixed: AnyArray) -> None:
    """Write fractional coordinates as integers whose whole range spans the cell.

    A difference of two such integers overflows to the nearest image at no cost, and 32 bits
    resolve 1/4×10⁹ of the cell everywhere in it, a hundred times finer than a float.
    """
    scale = 2.0 ** (8 * fixed.itemsize)
    for axis in range(3):
        hx, hy, hz = inverse_cell[0, axis], inverse_cell[1, axis], inverse_cell[2, axis]
        for i in range(positions.shape[1]):
            s = positions[0, i] * hx + positions[1, i] * hy + positions[2, i] * hz
            # The upper bound keeps a tiny negative s, which rounds up to 1, inside the integers.
            fixed[axis, i] = np.int64((min(s - np.floor(s), 1 - 2.0**-53) - 0.5) * scale)
