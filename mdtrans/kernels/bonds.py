"""The bonds that a many-body potential works on, for one SIMD vector of atoms at a time.

The energy is a sum of site energies Uᵢ, each a function of the vectors dᵢⱼ from atom i to its
neighbours. A potential returns Uᵢ and sets the gradient ∂Uᵢ/∂dᵢⱼ of each bond.
"""

from typing import Any, NamedTuple

from mdtrans.jit import helper
from mdtrans.simd import LANES, add_to, gather, load, store, zeros
from mdtrans.units import AnyArray

# A bond's fields: direction, length, inverse length, gradient, and spare ones for the potential.
X, Y, Z, LENGTH, INVERSE, GRADIENT, SPARE = 0, 1, 2, 3, 4, 5, 8
FIELDS = 16


class Bonds(NamedTuple):
    """The bonds of LANES atoms. Atoms with fewer bonds are padded with bonds beyond the cutoff."""

    rows: AnyArray  # (bonds, FIELDS, LANES)
    species: AnyArray  # (bonds, LANES) the neighbours' species
    keys: AnyArray  # (2, LANES) the central atoms' species, and a buffer for a table index
    kinds: int  # the number of species
    pairs: AnyArray  # (parts, kinds², 4) parameters of atom and neighbour
    triples: AnyArray  # (parts, kinds³, 4) of atom and two neighbours


@helper
def get(rows: AnyArray, bond: int, field: int) -> Any:
    """Return one field of a bond."""
    return load(rows, (bond, field, 0), LANES)


@helper
def _parameters(b: Bonds, table: AnyArray, part: int, index: Any) -> tuple[Any, Any, Any, Any]:
    if b.kinds == 1:
        zero, row = zeros(table, LANES), table[part, 0]
        return zero + row[0], zero + row[1], zero + row[2], zero + row[3]
    store(b.keys, (1, 0), 4 * index)
    return gather(table, part, b.keys, 1)


@helper
def _pair_index(b: Bonds, j: int) -> Any:
    return load(b.keys, (0, 0), LANES) * b.kinds + load(b.species, (j, 0), LANES)


@helper
def of_pair(b: Bonds, part: int, j: int) -> tuple[Any, Any, Any, Any]:
    """Return four parameters of bond j."""
    return _parameters(b, b.pairs, part, _pair_index(b, j))


@helper
def of_triple(b: Bonds, part: int, j: int, k: int) -> tuple[Any, Any, Any, Any]:
    """Return four parameters of bond j in the presence of bond k."""
    index = _pair_index(b, j) * b.kinds + load(b.species, (k, 0), LANES)
    return _parameters(b, b.triples, part, index)


@helper
def cosine(rows: AnyArray, j: int, k: int) -> Any:
    """Return the cosine of the angle between two bonds."""
    xx, yy = get(rows, j, X) * get(rows, k, X), get(rows, j, Y) * get(rows, k, Y)
    return xx + yy + get(rows, j, Z) * get(rows, k, Z)


@helper
def stretch(rows: AnyArray, j: int, slope: Any) -> None:
    """Add the gradient of a term with the derivative `slope` by the length of bond j."""
    for axis in range(3):
        add_to(rows, (j, GRADIENT + axis, 0), slope * get(rows, j, axis))


@helper
def bend(rows: AnyArray, j: int, k: int, cos: Any, by_cos: Any, by_j: Any, by_k: Any) -> None:
    """Add the gradients of a term with these derivatives by the cosine and by the two lengths."""
    across_j, across_k = by_cos * get(rows, j, INVERSE), by_cos * get(rows, k, INVERSE)
    along_j, along_k = by_j - cos * across_j, by_k - cos * across_k
    for axis in range(3):
        first, second = get(rows, j, axis), get(rows, k, axis)
        add_to(rows, (j, GRADIENT + axis, 0), along_j * first + across_j * second)
        add_to(rows, (k, GRADIENT + axis, 0), along_k * second + across_k * first)
