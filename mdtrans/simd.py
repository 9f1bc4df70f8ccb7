"""Explicit vectors for kernels: a numba type backed by an LLVM vector.

Vectors support + - * / & < with each other and with scalars, which are broadcast. LLVM splits a
vector that is wider than the processor's registers, so the same code runs everywhere. Integers
are compared without their sign.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

from mdtrans.jit import compiled_for
from mdtrans.units import AnyArray

HAS_AVX512 = "avx512f" in compiled_for()[1]
LANES = 16 if HAS_AVX512 else 8
# AVX-512 has enough registers for vectors that fill two, which share each broadcast scalar.
WIDE = 32 if HAS_AVX512 else 8

INT32 = ir.IntType(32)
# For each byte, the places of its set bits come first.
SET_BITS = np.argsort(~np.arange(256)[:, None] >> np.arange(8) & 1, kind="stable").astype(np.int32)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> AnyArray:
    """Return zeros that start on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned(values: AnyArray, dtype: DTypeLike) -> AnyArray:
    """Return a copy of `values` that starts on a cache line."""
    copy = aligned_zeros(values.shape, dtype)
    copy[...] = values
    return copy


class Vector(types.Type):
    """The numba type of `lanes` numbers, or of a mask if `dtype` is boolean."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    """Emit the vector of lanes `picks` out of `first` followed by `second`."""
    picks = list(picks)
    return builder.shuffle_vector(first, second, ir.VectorType(INT32, len(picks))(picks))


def _splat(context: Any, builder: Any, value: Any, source: Any, vector: Vector) -> Any:
    if isinstance(source, Vector):
        return value
    scalar = context.cast(builder, value, source, vector.dtype)
    one = builder.insert_element(context.get_value_type(vector)(ir.Undefined), scalar, INT32(0))
    return shuffle(builder, one, one, [0] * vector.lanes)


def _define(symbol: Any, emit: Callable[[Any, Any, Any, bool], Any], mask: bool = False) -> None:
    @type_callable(symbol)
    def _type(_context: Any) -> Any:
        def typer(left: Any, right: Any) -> Vector | None:
            vectors = {side for side in (left, right) if isinstance(side, Vector)}
            if len(vectors) != 1:
                return None
            vector = vectors.pop()
            return Vector(types.boolean, vector.lanes) if mask else vector

        return typer

    @lower_builtin(symbol, Vector, Vector)
    @lower_builtin(symbol, Vector, types.Number)
    @lower_builtin(symbol, types.Number, Vector)
    def _lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = next(side for side in signature.args if isinstance(side, Vector))
        left, right = (
            _splat(context, builder, value, source, vector)
            for value, source in zip(args, signature.args, strict=True)
        )
        return emit(builder, left, right, isinstance(vector.dtype, types.Float))


def _arithmetic(name: str) -> Callable[[Any, Any, Any, bool], Any]:
    def emit(builder: Any, left: Any, right: Any, is_float: bool) -> Any:
        if is_float:
            return getattr(builder, "f" + name)(left, right, flags=("contract", "nsz"))
        return getattr(builder, name)(left, right)  # wraps around on overflow

    return emit


def _less(builder: Any, left: Any, right: Any, is_float: bool) -> Any:
    return (builder.fcmp_ordered if is_float else builder.icmp_unsigned)("<", left, right)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), _arithmetic(_name))
    _define(getattr(operator, "i" + _name), _arithmetic(_name))
_define(operator.truediv, _arithmetic("div"))
_define(operator.lt, _less, mask=True)
_define(operator.and_, lambda builder, a, b, _: builder.and_(a, b))


def _address(context: Any, builder: Any, signature: Any, args: Any, pointee: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    indices = [
        context.cast(builder, value, source, types.intp)
        for value, source in zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True)
    ]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(pointer, context.get_value_type(pointee).as_pointer())


@intrinsic(prefer_literal=True)
def load(_typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Return `lanes` (a constant) consecutive elements, from the tuple `index` on."""
    vector = Vector(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, vector)
        return builder.load(address, align=min(4, array.dtype.bitwidth // 8))

    return vector(array, index, lanes), emit


@intrinsic
def element(_typing: Any, array: Any, index: Any) -> Any:
    """Return array[index] for a tuple `index`, without numba's test for negative indices."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, array.dtype))

    return array.dtype(array, index), emit


@intrinsic
def set_element(_typing: Any, array: Any, index: Any, _value: Any) -> Any:
    """Write array[index] in the same way."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, array.dtype))

    return types.void(array, index, array.dtype), emit


@intrinsic
def store(_typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write `vector` from the tuple `index` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, vector), align=4)

    return types.void(array, index, vector), emit


@intrinsic
def add_to(_typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Add `vector` to the elements from the tuple `index` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args, vector)
        total = builder.fadd(builder.load(address, align=4), args[2], flags=("contract", "nsz"))
        builder.store(total, address, align=4)

    return types.void(array, index, vector), emit


@intrinsic(prefer_literal=True)
def zeros(_typing: Any, like: Any, lanes: Any) -> Any:
    """Return `lanes` (a constant) zeros of the element type of the array `like`."""
    vector = Vector(like.dtype, lanes.literal_value)
    return vector(like, lanes), lambda context, *_: context.get_value_type(vector)(None)


@intrinsic
def where(_typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Return `chosen` in the lanes of `mask` and `other` in the rest."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.select(args[0], args[1], _splat(context, builder, args[2], other, chosen))

    return chosen(mask, chosen, other), emit


@intrinsic
def to_float(_typing: Any, ints: Any) -> Any:
    """Convert signed integers to floats of the same size."""
    vector = Vector(types.float32 if ints.dtype.bitwidth == 32 else types.float64, ints.lanes)

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.sitofp(args[0], context.get_value_type(vector))

    return vector(ints), emit


@intrinsic
def to_index(_typing: Any, floats: Any) -> Any:
    """Round floats that are not negative down to 32-bit integers."""
    vector = Vector(types.int32, floats.lanes)

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.fptosi(args[0], context.get_value_type(vector))

    return vector(floats), emit


@intrinsic
def as_float(_typing: Any, ints: Any) -> Any:
    """Return the floats that have the same bits as some integers."""
    vector = Vector(types.float32 if ints.dtype.bitwidth == 32 else types.float64, ints.lanes)

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(vector))

    return vector(ints), emit


@intrinsic
def sum4(_typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Return the 4-vector of the sums of four vectors, for half the work of summing each."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        def fold(vector: Any, lanes: int) -> Any:
            while (size := vector.type.count) > lanes:
                low = shuffle(builder, vector, vector, range(size // 2))
                high = shuffle(builder, vector, vector, range(size // 2, size))
                vector = builder.fadd(low, high)
            return vector

        width = min(LANES, args[0].type.count)

        def merge(first: Any, second: Any, low: list[int], step: int) -> Any:
            picks = [group + lane for group in range(0, width, 4) for lane in low]
            return builder.fadd(
                shuffle(builder, first, second, picks),
                shuffle(builder, first, second, [pick + step for pick in picks]),
            )

        a, b, c, d = (fold(vector, width) for vector in args)
        ab = merge(a, b, [0, width, 1, width + 1], 2)
        cd = merge(c, d, [0, width, 1, width + 1], 2)
        return fold(merge(ab, cd, [0, 1, width, width + 1], 2), 4)

    return Vector(a.dtype, 4)(a, b, c, d), emit


@intrinsic
def bits_of(_typing: Any, mask: Any) -> Any:
    """Return a mask as an integer, with bit n set for lane n. It is true if any lane is."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64(mask), emit


def _compressed(builder: Any, vector: Any, bits: Any) -> Any:
    """Emit AVX-512's instruction for `compress`, on a vector of 32-bit numbers."""
    kind, lanes = vector.type, vector.type.count
    bits = builder.trunc(bits, ir.IntType(lanes))
    mask = builder.bitcast(bits, ir.VectorType(ir.IntType(1), lanes))
    name = f"llvm.experimental.vector.compress.v{lanes}{kind.element.intrinsic_name}"
    function = ir.FunctionType(kind, [kind, mask.type, kind])
    function = cgutils.get_or_insert_function(builder.module, function, name)
    return builder.call(function, [vector, mask, vector])


@intrinsic
def compress(_typing: Any, vector: Any, _bits: Any) -> Any:
    """Return the lanes whose bits are set, in their order, followed by arbitrary numbers."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind, lanes = args[0].type, vector.lanes
        if lanes == 8:  # Without AVX-512 there is no such instruction, but LLVM finds a shuffle.
            table = cgutils.create_constant_array(ir.IntType(8), bytearray(SET_BITS.astype("u1")))
            table = context.insert_unique_const(builder.module, "set_bits", table)
            rows = builder.bitcast(table, ir.VectorType(ir.IntType(8), 8).as_pointer())
            picks = builder.load(builder.gep(rows, [args[1]]), align=1)
            picks = builder.zext(picks, ir.VectorType(INT32, 8))
        elif vector.dtype.bitwidth == 32:
            return _compressed(builder, args[0], args[1])
        else:  # LLVM's own code for a vector that fills two registers crashes.
            picks = _compressed(builder, ir.VectorType(INT32, lanes)(list(range(lanes))), args[1])
        result = kind(ir.Undefined)
        for lane in map(INT32, range(lanes)):
            number = builder.extract_element(args[0], builder.extract_element(picks, lane))
            result = builder.insert_element(result, number, lane)
        return result

    return vector(vector, types.int64), emit


@intrinsic
def count_bits(_typing: Any, mask: Any) -> Any:
    """Return how many bits of an integer are set."""
    return mask(mask), lambda _context, builder, _signature, args: builder.ctpop(args[0])


@intrinsic
def opaque(_typing: Any, _n: Any) -> Any:
    """Return an integer unchanged, but hidden from LLVM. A loop that counts so is not unrolled.

    Unrolling makes a loop that needs all registers spill, and adds branches to a short one.
    """

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.asm(ir.FunctionType(args[0].type, [args[0].type]), "", "=r,0", args, False)

    return types.intp(types.intp), emit


def _transposed(builder: Any, a: Any, b: Any, c: Any, d: Any) -> list[Any]:
    """Emit the 4×4 transpose of four vectors within each group of four lanes."""
    lanes = a.type.count

    def interleave(first: Any, second: Any, picks: list[int]) -> Any:
        return shuffle(builder, first, second, [g + p for g in range(0, lanes, 4) for p in picks])

    result = []
    for n in (0, 2):
        picks = [n, lanes + n, n + 1, lanes + n + 1]
        ab, cd = interleave(a, b, picks), interleave(c, d, picks)
        result += [interleave(ab, cd, [m, m + 1, lanes + m, lanes + m + 1]) for m in (0, 2)]
    return result


def load_columns(builder: Any, rows: list[Any]) -> list[Any]:
    """Emit the columns of a row for each lane. This is faster than most processors' gather."""
    loaded = [builder.load(row, align=4) for row in rows]

    def join(parts: list[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        low, high = join(parts[: len(parts) // 2]), join(parts[len(parts) // 2 :])
        return shuffle(builder, low, high, range(2 * low.type.count))

    columns = []
    for first in range(0, loaded[0].type.count, 4):
        quads = [shuffle(builder, row, row, range(first, first + 4)) for row in loaded]
        columns += _transposed(builder, *(join(quads[n::4]) for n in range(4)))
    return columns


@intrinsic
def transpose(_typing: Any, source: Any, _at: Any, target: Any, _to: Any, _step: Any) -> Any:
    """Copy the transpose of an 8×8 matrix between flat arrays. In both, rows lie `step` apart."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        row = context.get_value_type(Vector(source.dtype, 8)).as_pointer()

        def rows(array_type: Any, array: Any, at: Any) -> list[Any]:
            first = builder.gep(context.make_array(array_type)(context, builder, array).data, [at])
            offsets = [builder.mul(args[4], at.type(n)) for n in range(8)]
            return [builder.bitcast(builder.gep(first, [n]), row) for n in offsets]

        columns = load_columns(builder, rows(source, *args[:2]))
        for column, address in zip(columns, rows(target, *args[2:4]), strict=True):
            builder.store(column, address, align=4)

    return types.void(source, types.intp, target, types.intp, types.intp), emit


def _rows_of_four(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """Emit the addresses of the rows of four that start at table[part].flat[indices[line]]."""

    def pointer(place: int, *rest: int) -> Any:
        array_type = signature.args[place]
        array = context.make_array(array_type)(context, builder, args[place])
        first = context.cast(builder, args[place + 1], signature.args[place + 1], types.intp)
        indices = [first, *(first.type(n) for n in rest)]
        return cgutils.get_item_pointer(context, builder, array_type, array, indices)

    row = context.get_value_type(Vector(signature.args[0].dtype, 4))
    table = pointer(0, 0, 0)
    starts = (builder.gep(table, [builder.load(pointer(2, lane))]) for lane in range(LANES))
    return [builder.bitcast(start, row.as_pointer()) for start in starts]


@intrinsic
def gather(_typing: Any, table: Any, part: Any, indices: Any, line: Any) -> Any:
    """Return the four columns of table[part, indices[line] / 4], for LANES indices.

    The indices count numbers instead of rows, which saves a shift for each lane.
    """
    result = types.UniTuple(Vector(table.dtype, LANES), 4)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        columns = load_columns(builder, _rows_of_four(context, builder, signature, args))
        return context.make_tuple(builder, result, columns)

    return result(table, part, indices, line), emit


def _add_to_rows(builder: Any, addresses: list[Any], columns: Any) -> None:
    turned = _transposed(builder, *cgutils.unpack_tuple(builder, columns))
    for lane, address in enumerate(addresses):
        vector, first = turned[lane % 4], lane // 4 * 4
        row = shuffle(builder, vector, vector, range(first, first + 4))
        builder.store(builder.fadd(builder.load(address, align=4), row), address, align=4)


@intrinsic
def scatter_add(_typing: Any, table: Any, part: Any, indices: Any, line: Any, columns: Any) -> Any:
    """Add four columns to the rows that `gather` reads, lane after lane, so rows may repeat."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _add_to_rows(builder, _rows_of_four(context, builder, signature, args), args[4])

    return types.void(table, part, indices, line, columns), emit


@intrinsic
def add_columns(_typing: Any, table: Any, index: Any, columns: Any) -> Any:
    """Add four columns to LANES rows of a matrix, from the tuple `index` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        first = _address(context, builder, signature, args, Vector(table.dtype, 4))
        strides = context.make_array(table)(context, builder, args[0]).strides
        stride = builder.extract_value(strides, 0)
        offsets = [builder.mul(stride, stride.type(lane)) for lane in range(LANES)]
        _add_to_rows(builder, [cgutils.pointer_add(builder, first, n) for n in offsets], args[2])

    return types.void(table, index, columns), emit
