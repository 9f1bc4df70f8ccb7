"""Products of small matrices whose entries are vectors, with one atom in each lane.

Sizes are known only at run time, so a larger matrix does not take longer to compile. Each product
works on whole tiles that fit into the registers, and its arrays must be padded to those.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from mdtrans.jit import helper, inlined_helper
from mdtrans.simd import LANES, element, load, opaque, store, zeros
from mdtrans.units import AnyArray

TILE_ROWS, TILE_COLUMNS = 4, 3  # of `multiply`. With their operands they fill AVX2's 16 registers.
LAYER_ROWS = 8  # of `apply_layer`

Triple = tuple[int, int, int]


def padded(count: int, tile: int) -> int:
    """Round up to whole tiles."""
    return -(-count // tile) * tile


@intrinsic
def triple(_typing: Any, _a: Any, _b: Any, _c: Any) -> Any:
    """Return three integers in one type, so that constants among them compile no second product."""
    result = types.UniTuple(types.intp, 3)

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return context.make_tuple(builder, result, args)

    return result(types.intp, types.intp, types.intp), emit


@inlined_helper
def entry(array: AnyArray, n: int) -> Any:
    """Return vector n of an array (entries, LANES), or number n of a flat one."""
    if array.ndim == 1:
        return element(array, (n,))
    return load(array, (0, n * LANES), LANES)


@inlined_helper
def set_entry(array: AnyArray, n: int, vector: Any) -> None:
    """Write vector n of an array (entries, LANES)."""
    store(array, (0, n * LANES), vector)


@inlined_helper
def _plus(sums: Any, factor: Any, row: Any) -> tuple[Any, Any, Any]:
    return sums[0] + factor * row[0], sums[1] + factor * row[1], sums[2] + factor * row[2]


@helper
def multiply(
    sizes: Triple, a: AnyArray, in_a: Triple, b: AnyArray, in_b: Triple, c: AnyArray, in_c: Triple
) -> None:
    """Set cᵢⱼ = Σₖ aᵢₖ bₖⱼ for `sizes` of i, j and k. If `a` is flat, all lanes share it.

    Each `in_` holds a matrix's first entry, and the strides of its rows and of its columns.
    """
    (a0, ai, ak), (b0, bk, bj), (c0, ci, cj), zero = in_a, in_b, in_c, zeros(c, LANES)
    for i in range(0, sizes[0], TILE_ROWS):
        for j in range(0, sizes[1], TILE_COLUMNS):
            s0 = s1 = s2 = s3 = (zero, zero, zero)
            p, q, left = a0 + i * ai, b0 + j * bj, sizes[2]
            while left:
                row = entry(b, q), entry(b, q + bj), entry(b, q + 2 * bj)
                s0, s1 = _plus(s0, entry(a, p), row), _plus(s1, entry(a, p + ai), row)
                s2, s3 = _plus(s2, entry(a, p + 2 * ai), row), _plus(s3, entry(a, p + 3 * ai), row)
                p, q, left = p + ak, q + bk, opaque(left - 1)
            at = c0 + i * ci + j * cj
            for sums in (s0, s1, s2, s3):
                set_entry(c, at, sums[0])
                set_entry(c, at + cj, sums[1])
                set_entry(c, at + 2 * cj, sums[2])
                at += ci


@inlined_helper
def _plus_four(sums: Any, weights: AnyArray, k: int, i: int, x: Any) -> tuple[Any, Any, Any, Any]:
    return (
        sums[0] + element(weights, (k, i)) * x,
        sums[1] + element(weights, (k, i + 1)) * x,
        sums[2] + element(weights, (k, i + 2)) * x,
        sums[3] + element(weights, (k, i + 3)) * x,
    )


@helper
def apply_layer(weights: AnyArray, inputs: AnyArray, outputs: AnyArray) -> None:
    """Set outputsᵢ = Σₖ weights[k, i] inputsₖ, with weights that all lanes share."""
    zero = zeros(outputs, LANES)
    for i in range(0, weights.shape[1], LAYER_ROWS):
        low = high = (zero, zero, zero, zero)
        k = 0
        while k < len(weights):
            x = entry(inputs, k)
            low, high = _plus_four(low, weights, k, i, x), _plus_four(high, weights, k, i + 4, x)
            k = opaque(k + 1)
        for n in range(4):
            set_entry(outputs, i + n, low[n])
            set_entry(outputs, i + 4 + n, high[n])
