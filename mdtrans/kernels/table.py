"""Pair functions as piecewise polynomials in r², evaluated a vector at a time.

The bits of the float r² pick the piece: its exponent and leading mantissa bits are the index, and
the remaining bits are the polynomial's variable. So pieces grow with r, as a potential's features
do, and the loop needs no square root, division or exponential, whatever the potential is.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from mdtrans.simd import INT32, load_columns
from mdtrans.units import AnyArray, FloatArray

Curve = Callable[[FloatArray], FloatArray]


class Layout(NamedTuple):
    """The shape of a table. Indices wrap around, so a table may start in any octave."""

    dtype: type
    octave_bits: int  # 2 to this power pieces for each doubling of r²
    pieces: int
    coefficients: int

    @property
    def in_registers(self) -> bool:
        """Whether a coefficient of all pieces fits two AVX-512 registers: a lookup is a shuffle."""
        return self.pieces == 32


REGISTERS = Layout(np.float32, 2, 32, 7)
SINGLE = Layout(np.float32, 6, 1024, 4)
DOUBLE = Layout(np.float64, 5, 512, 8)


def _edge(layout: Layout, piece: AnyArray) -> FloatArray:
    """Return the argument at which a piece starts; piece 0 starts at 1."""
    octave, step = np.divmod(piece, 2**layout.octave_bits)
    return np.asarray(np.ldexp(1 + step / 2**layout.octave_bits, octave))


def _piece(layout: Layout, x: FloatArray | float) -> AnyArray:
    mantissa, exponent = np.frexp(x)
    steps = 2**layout.octave_bits
    return np.asarray((exponent - 1) * steps + np.floor((2 * mantissa - 1) * steps), dtype=int)


def _row(layout: Layout, piece: AnyArray) -> AnyArray:
    bias = np.finfo(layout.dtype).maxexp - 1
    return (piece + (bias << layout.octave_bits)) % layout.pieces


def _variable(layout: Layout, piece: AnyArray, x: FloatArray) -> FloatArray:
    """Return the polynomial's variable: the mantissa's distance from the middle of the piece."""
    middle = (_edge(layout, piece) + _edge(layout, piece + 1)) / 2
    return np.ldexp(x - middle, -(piece >> layout.octave_bits))


def lowest(layout: Layout, high: float) -> float:
    """Return the smallest argument that a table which ends at `high` can hold."""
    return float(_edge(layout, _piece(layout, high) - layout.pieces + 1))


def fit(layout: Layout, curve: Curve, low: float, high: float) -> FloatArray:
    """Interpolate `curve` on [low, high] at Chebyshev points. Return (pieces, coefficients)."""
    piece = np.arange(int(_piece(layout, low)), int(_piece(layout, high)) + 1)[:, None]
    left, right = _edge(layout, piece), _edge(layout, piece + 1)
    nodes = (1 - np.cos(np.pi * (np.arange(layout.coefficients) + 0.5) / layout.coefficients)) / 2
    x = left + (right - left) * nodes
    powers = np.arange(layout.coefficients)
    to_coefficients = np.linalg.inv((2 * nodes[:, None] - 1) ** powers)
    half_width = 2.0 ** -(layout.octave_bits + 1)
    table = np.zeros((layout.pieces, layout.coefficients))
    values = curve(x.ravel()).reshape(x.shape)
    table[_row(layout, piece[:, 0])] = values @ to_coefficients.T / half_width**powers
    return table


def interpolate(layout: Layout, table: FloatArray, x: FloatArray) -> FloatArray:
    """Evaluate the result of `fit` in NumPy, to measure its error."""
    piece = _piece(layout, x)
    powers = _variable(layout, piece, x)[:, None] ** np.arange(layout.coefficients)
    return np.sum(table[_row(layout, piece)] * powers, axis=1)


def pack(layout: Layout, tables: FloatArray) -> FloatArray:
    """Arrange stacked results of `fit` for `lookup`, which tells layouts apart by their rank."""
    if layout.in_registers:
        return tables.transpose(0, 2, 1).reshape(len(tables), layout.coefficients, 2, 16)
    return tables


def _shuffled_coefficients(builder: Any, start: Any, index: Any) -> list[Any]:
    floats = ir.VectorType(ir.FloatType(), 16)
    permute = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(floats, [floats, index.type, floats]),
        "llvm.x86.avx512.vpermi2var.ps.512",
    )
    registers = builder.bitcast(start, floats.as_pointer())
    halves = [
        builder.load(builder.gep(registers, [INT32(n)]), align=4)
        for n in range(2 * REGISTERS.coefficients)
    ]
    return [
        builder.call(permute, [low, index, high])
        for low, high in zip(halves[::2], halves[1::2], strict=True)
    ]


@intrinsic
def lookup(_typing: Any, tables: Any, which: Any, x: Any) -> Any:
    """Return curve number `which` of the packed `tables` at the vector `x`."""
    size = tables.dtype.bitwidth
    layout = REGISTERS if tables.ndim == 4 else SINGLE if size == 32 else DOUBLE
    shift = int(np.finfo(layout.dtype).nmant) - layout.octave_bits
    one = int(np.ones(1, layout.dtype).view(f"i{size // 8}")[0])

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        floats = args[2].type
        integers = ir.VectorType(ir.IntType(size), x.lanes)
        bits = builder.bitcast(args[2], integers)
        index = builder.lshr(bits, integers([shift] * x.lanes))
        rest = builder.and_(bits, integers([(1 << shift) - 1] * x.lanes))
        t = builder.fsub(
            builder.bitcast(builder.or_(rest, integers([one] * x.lanes)), floats),
            floats([1 + 2.0 ** -(layout.octave_bits + 1)] * x.lanes),
        )
        data = context.make_array(tables)(context, builder, args[0]).data
        stride = args[1].type(layout.pieces * layout.coefficients)
        start = builder.gep(data, [builder.mul(args[1], stride)])
        if layout.in_registers:
            coefficients = _shuffled_coefficients(builder, start, index)
        else:
            index = builder.and_(index, integers([layout.pieces - 1] * x.lanes))
            lanes = [builder.extract_element(index, INT32(lane)) for lane in range(x.lanes)]
            row = ir.VectorType(floats.element, layout.coefficients)
            coefficients = load_columns(builder, builder.bitcast(start, row.as_pointer()), lanes)
        value = coefficients.pop()
        for coefficient in reversed(coefficients):
            product = builder.fmul(value, t, flags=("contract",))
            value = builder.fadd(product, coefficient, flags=("contract",))
        return value

    return x(tables, which, x), emit
