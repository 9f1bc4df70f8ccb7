"""Pair functions as piecewise polynomials in r², evaluated a vector at a time.

The bits of the float r² pick the piece: its exponent and leading mantissa bits are the index, and
the remaining bits are the polynomial's variable. So pieces grow with r, as a potential's features
do, and the loop needs no square root, division or exponential, whatever the potential is.

A row holds the coefficients of a piece and the function's integral at its middle, so one lookup
gives both the force and the energy.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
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
    def columns(self) -> int:
        """The numbers in a row: the coefficients, and then the integral."""
        return self.coefficients + 1

    @property
    def variable_bits(self) -> int:
        """How many of the argument's last bits are the polynomial's variable."""
        return int(np.finfo(self.dtype).nmant) - self.octave_bits


REGISTERS = Layout(np.float32, 2, 32, 7)
SINGLE = Layout(np.float32, 8, 4096, 3)
DOUBLE = Layout(np.float64, 6, 1024, 7)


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


def next_edge(x: float) -> float:
    """Return the first argument above `x` at which a piece starts in every layout."""
    return float(_edge(REGISTERS, _piece(REGISTERS, x) + 1))


def fit(layout: Layout, curve: Curve, integral: Curve, low: float, high: float) -> FloatArray:
    """Interpolate `curve` on [low, high] at Chebyshev points. Return (pieces, columns)."""
    piece = np.arange(int(_piece(layout, low)), int(_piece(layout, high)) + 1)[:, None]
    left, right = _edge(layout, piece), _edge(layout, piece + 1)
    nodes = (1 - np.cos(np.pi * (np.arange(layout.coefficients) + 0.5) / layout.coefficients)) / 2
    x = left + (right - left) * nodes
    powers = np.arange(layout.coefficients)
    to_coefficients = np.linalg.inv((2 * nodes[:, None] - 1) ** powers)
    half_width = 2.0 ** -(layout.octave_bits + 1)
    table, rows = np.zeros((layout.pieces, layout.columns)), _row(layout, piece[:, 0])
    values = curve(x.ravel()).reshape(x.shape)
    table[rows, :-1] = values @ to_coefficients.T / half_width**powers
    table[rows, -1] = integral((left + right).ravel() / 2)
    return table


def interpolate(layout: Layout, table: FloatArray, x: FloatArray) -> FloatArray:
    """Evaluate the curve of `fit` in NumPy, to measure its error."""
    piece = _piece(layout, x)
    powers = _variable(layout, piece, x)[:, None] ** np.arange(layout.coefficients)
    return np.sum(table[_row(layout, piece), :-1] * powers, axis=1)


def pack(layout: Layout, tables: FloatArray) -> FloatArray:
    """Arrange stacked results of `fit` for `lookup`, which tells layouts apart by their rank."""
    if layout.in_registers:
        return tables.transpose(0, 2, 1).reshape(len(tables), layout.columns, 2, 16)
    return np.pad(tables, ((0, 0), (0, 1), (0, 0)))  # a row of zeros for pairs beyond the cutoff


def _shuffled_columns(builder: Any, start: Any, index: Any) -> list[Any]:
    floats = ir.VectorType(ir.FloatType(), 16)
    permute = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(floats, [floats, index.type, floats]),
        "llvm.x86.avx512.vpermi2var.ps.512",
    )
    registers = builder.bitcast(start, floats.as_pointer())
    halves = [
        builder.load(builder.gep(registers, [INT32(n)]), align=4)
        for n in range(2 * REGISTERS.columns)
    ]
    return [
        builder.call(permute, [low, index, high])
        for low, high in zip(halves[::2], halves[1::2], strict=True)
    ]


def _loaded_columns(
    builder: Any, start: Any, located: Any, layout: Layout, integers: Any
) -> list[Any]:
    row = ir.VectorType(start.type.pointee, layout.columns).as_pointer()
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
        row = layout.columns * size // 8
        shift = layout.variable_bits - (row.bit_length() - 1)
        offsets = builder.lshr(builder.bitcast(args[1], integers), integers([shift] * x.lanes))
        offsets = builder.and_(offsets, integers([(layout.pieces - 1) * row] * x.lanes))
        offsets = builder.select(args[2], offsets, integers([layout.pieces * row] * x.lanes))
        return builder.bitcast(offsets, args[1].type)

    return x(tables, x, mask), emit


def _evaluate(builder: Any, layout: Layout, columns: list[Any], bits: Any) -> list[Any]:
    """Emit the polynomials and their integrals, for an argument with these bits."""
    floats, info = columns[0].type, np.finfo(layout.dtype)

    def number(value: float) -> Any:
        return floats([value] * floats.count)

    def masked(keep: int, put: int) -> Any:
        kept = builder.and_(bits, bits.type([keep] * floats.count))
        return builder.bitcast(builder.or_(kept, bits.type([put] * floats.count)), floats)

    def multiply_add(a: Any, b: Any, c: Any) -> Any:
        return builder.fadd(builder.fmul(a, b, flags=("contract",)), c, flags=("contract",))

    mantissa = masked((1 << layout.variable_bits) - 1, info.maxexp - 1 << info.nmant)
    t = builder.fsub(mantissa, number(1 + 2.0 ** -(layout.octave_bits + 1)))
    value = mean = columns[-2]  # `mean` is that between the middle of the piece and t
    for power in reversed(range(layout.coefficients - 1)):
        value = multiply_add(value, t, columns[power])
        mean = multiply_add(
            mean, builder.fmul(t, number((power + 1) / (power + 2))), columns[power]
        )
    from_middle = builder.fmul(t, masked(2 * info.maxexp - 1 << info.nmant, 0))
    return [value, multiply_add(mean, from_middle, columns[-1])]


@intrinsic
def lookup(_typing: Any, tables: Any, which: Any, x: Any, buffer: Any, at: Any) -> Any:
    """Return curve number `which` of the packed `tables` at the vector `x`, and its integral.

    The result of `locate` must be in `buffer` from index `at` on, because reading the lanes'
    offsets from memory is quicker than taking them out of a vector. Masked lanes get zeros.
    """
    layout, result = _layout_of(tables), types.UniTuple(x, 2)

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        integers = ir.VectorType(ir.IntType(tables.dtype.bitwidth), x.lanes)
        bits = builder.bitcast(args[2], integers)
        data = context.make_array(tables)(context, builder, args[0]).data
        stride = (layout.pieces + (not layout.in_registers)) * layout.columns
        start = builder.gep(data, [builder.mul(args[1], args[1].type(stride))])
        located = builder.gep(context.make_array(buffer)(context, builder, args[3]).data, [args[4]])
        if layout.in_registers:
            index = builder.lshr(bits, integers([layout.variable_bits] * x.lanes))
            mask = builder.load(builder.bitcast(located, integers.as_pointer()), align=4)
            values = [
                builder.bitcast(builder.and_(builder.bitcast(value, integers), mask), value.type)
                for value in _evaluate(
                    builder, layout, _shuffled_columns(builder, start, index), bits
                )
            ]
        else:
            columns = _loaded_columns(builder, start, located, layout, integers)
            values = _evaluate(builder, layout, columns, bits)
        return context.make_tuple(builder, result, values)

    return result(tables, which, x, buffer, at), emit
