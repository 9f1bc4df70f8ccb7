"""What every force term delivers, and the sum over terms.

A term is a named tuple of arrays with a registered kernel `add(term, positions, out, per_atom)`.
The kernel adds its forces to `out` and, only if `per_atom`, its energies and virials.
If the term has a `team`, every thread of it runs the kernel.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic

from mdtrans.jit import Function, helper, inline, kernel
from mdtrans.kernels.team import Team, share
from mdtrans.references import by_reference
from mdtrans.simd import aligned_zeros
from mdtrans.units import AnyArray, FloatArray, IntArray

Terms = tuple[Any, ...]

_CHUNK = 128  # atoms
_KERNELS: dict[type, Any] = {}  # for each class of terms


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


def adds(term: type) -> Callable[[Function], Function]:
    """Return a decorator that registers the kernel of a class of terms.

    The class is passed by reference, so its kernel reads the fields by name only.
    """

    def register(add: Function) -> Function:
        _KERNELS[by_reference(term)] = helper(add)
        return add

    return register


def _kernel_of(typing: Any, term: Any, positions: Any, out: Any) -> tuple[Any, Any]:
    """Compile the kernel of a term. Return its numba type and its signature."""
    add = typeof(_KERNELS[term.instance_class])
    return add, typing.resolve_function_type(add, (term, positions, out, types.boolean), {})


@intrinsic
def add_terms(typing: Any, terms: Any, positions: Any, out: Any, _per_atom: Any) -> Any:
    """Call the kernel of each term in turn. Return False if one finds two atoms too close.

    This compiles much faster than a loop over `literal_unroll(terms)`.
    """
    kernels = [_kernel_of(typing, term, positions, out) for term in terms]

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        valid = cgutils.true_bit
        for add, term in zip(kernels, cgutils.unpack_tuple(builder, args[0]), strict=True):
            valid = builder.and_(valid, context.get_function(*add)(builder, [term, *args[1:]]))
        return valid

    return types.boolean(terms, positions, out, types.boolean), emit


@helper
def clear(out: Evaluation, outputs: int) -> None:
    """Zero the first `outputs` outputs of all atoms."""
    for n in range(outputs):
        values = output(out, n)
        for i in range(len(values)):
            values[i] = 0.0


@kernel
def evaluate(terms: Terms, positions: FloatArray, out: Evaluation, per_atom: bool) -> bool:
    """Fill `out` for `positions` (3, atoms). Return False if atoms are too close."""
    clear(out, 13 if per_atom else 3)
    return add_terms(terms, positions, out, per_atom)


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
