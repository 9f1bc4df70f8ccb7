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

    @property
    def variable_bits(self) -> int:
        """How many of the argument's last bits are the polynomial's variable."""
        return int(np.finfo(self.dtype).nmant) - self.octave_bits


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
    return np.pad(tables, ((0, 0), (0, 1), (0, 0)))  # a row of zeros for pairs beyond the cutoff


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


def _loaded_coefficients(
    builder: Any, start: Any, located: Any, layout: Layout, integers: Any
) -> list[Any]:
    row = ir.VectorType(start.type.pointee, layout.coefficients).as_pointer()
    offsets, rows = builder.bitcast(located, integers.element.as_pointer()), []
    for lane in range(integers.count):
        offset = builder.load(builder.gep(offsets, [INT32(lane)]))
        address = builder.gep(builder.bitcast(start, cgutils.voidptr_t), [offset])
        rows.append(builder.bitcast(address, row))
    return load_columns(builder, rows)


def _layout_of(tables: Any) -> Layout:
    return REGISTERS if tables.ndim == 4 else SINGLE if tables.dtype.bitwidth == 32 else DOUBLE


@intrinsic
def locate(_typing: Any, tables: Any, x: Any, mask: Any) -> Any:
    """Return what `lookup` needs besides `x`, as integers in the bits of a vector like `x`.

    They are the offsets in bytes of the lanes' pieces, or outside `mask` that of the row of zeros.
    Tables in registers have no such row and need no offsets, so for them it is the mask itself.
    """
    layout, size = _layout_of(tables), tables.dtype.bitwidth

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        integers = ir.VectorType(ir.IntType(size), x.lanes)
        if layout.in_registers:
            return builder.bitcast(builder.sext(args[2], integers), args[1].type)
        row = layout.coefficients * size // 8
        shift = layout.variable_bits - (row.bit_length() - 1)
        offsets = builder.lshr(builder.bitcast(args[1], integers), integers([shift] * x.lanes))
        offsets = builder.and_(offsets, integers([(layout.pieces - 1) * row] * x.lanes))
        offsets = builder.select(args[2], offsets, integers([layout.pieces * row] * x.lanes))
        return builder.bitcast(offsets, args[1].type)

    return x(tables, x, mask), emit


@intrinsic
def lookup(_typing: Any, tables: Any, which: Any, x: Any, buffer: Any, at: Any) -> Any:
    """Return curve number `which` of the packed `tables` at the vector `x`, or 0 where masked.

    The result of `locate` must be in `buffer` from index `at` on. Reading the lanes' offsets from
    memory is quicker than taking them out of a vector.
    """
    layout, size = _layout_of(tables), tables.dtype.bitwidth
    one = int(np.ones(1, layout.dtype).view(f"i{size // 8}")[0])

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        floats = args[2].type
        integers = ir.VectorType(ir.IntType(size), x.lanes)
        bits = builder.bitcast(args[2], integers)
        rest = builder.and_(bits, integers([(1 << layout.variable_bits) - 1] * x.lanes))
        t = builder.fsub(
            builder.bitcast(builder.or_(rest, integers([one] * x.lanes)), floats),
            floats([1 + 2.0 ** -(layout.octave_bits + 1)] * x.lanes),
        )
        data = context.make_array(tables)(context, builder, args[0]).data
        stride = (layout.pieces + (not layout.in_registers)) * layout.coefficients
        start = builder.gep(data, [builder.mul(args[1], args[1].type(stride))])
        located = builder.gep(context.make_array(buffer)(context, builder, args[3]).data, [args[4]])
        if layout.in_registers:
            index = builder.lshr(bits, integers([layout.variable_bits] * x.lanes))
            coefficients = _shuffled_coefficients(builder, start, index)
        else:
            coefficients = _loaded_coefficients(builder, start, located, layout, integers)
        value = coefficients.pop()
        for coefficient in reversed(coefficients):
            product = builder.fmul(value, t, flags=("contract",))
            value = builder.fadd(product, coefficient, flags=("contract",))
        if layout.in_registers:
            mask = builder.load(builder.bitcast(located, integers.as_pointer()), align=4)
            value = builder.bitcast(builder.and_(builder.bitcast(value, integers), mask), floats)
        return value

    return x(tables, which, x, buffer, at), emit
