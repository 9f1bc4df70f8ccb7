"""Elementary functions of vectors, as polynomials that are just good enough for each precision."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

_LOG_2 = math.log(2)
_LOG_2_HIGH = 0.693359375  # few enough bits that its whole multiples are exact
_LOG_2_LOW = -2.1219444005469058e-4


class _Emitter:
    """Writes arithmetic on vectors of one type."""

    def __init__(self, builder: Any, floats: Any, bits: int) -> None:
        self.builder, self.floats, self.double = builder, floats, bits == 64
        self.integers = ir.VectorType(ir.IntType(bits), floats.count)
        self.mantissa, self.bias = (52, 1023) if self.double else (23, 127)
        self._suffix = f"v{floats.count}f{bits}"

    def number(self, value: float) -> Any:
        return self.floats([value] * self.floats.count)

    def integer(self, value: int) -> Any:
        return self.integers([value] * self.floats.count)

    def call(self, name: str, *arguments: Any) -> Any:
        kind = ir.FunctionType(self.floats, [self.floats] * len(arguments))
        name = f"llvm.{name}.{self._suffix}"
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, arguments)

    def polynomial(self, x: Any, coefficients: Sequence[float]) -> Any:
        value = self.number(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            value = self.call("fmuladd", value, x, self.number(coefficient))
        return value


def _function(emit: Callable[[_Emitter, Any], Any]) -> Any:
    def typer(_typing: Any, x: Any) -> Any:
        def lower(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            return emit(_Emitter(builder, args[0].type, x.dtype.bitwidth), args[0])

        return x(x), lower

    typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
    return intrinsic(typer)


@_function
def absolute(e: _Emitter, x: Any) -> Any:
    """Return the absolute value."""
    return e.call("fabs", x)


@_function
def floor(e: _Emitter, x: Any) -> Any:
    """Round down to a whole number."""
    return e.call("floor", x)


@_function
def sqrt(e: _Emitter, x: Any) -> Any:
    """Return the square root."""
    return e.call("sqrt", x)


@_function
def exp(e: _Emitter, x: Any) -> Any:
    """Return eˣ = 2ⁿ e^(x − n ln 2), for x taken between −60 and 60.

    The bounds keep single precision clear of overflow, and of slow subnormal numbers.
    """
    b = e.builder
    x = b.select(b.fcmp_ordered("<", x, e.number(60.0)), x, e.number(60.0))
    x = b.select(b.fcmp_ordered(">", x, e.number(-60.0)), x, e.number(-60.0))
    n = e.call("rint", b.fmul(x, e.number(1 / _LOG_2)))
    for part in _LOG_2_HIGH, _LOG_2_LOW:
        x = e.call("fmuladd", n, e.number(-part), x)
    power = b.shl(b.add(b.fptosi(n, e.integers), e.integer(e.bias)), e.integer(e.mantissa))
    series = [1 / math.factorial(k) for k in range(14 if e.double else 8)]
    return b.fmul(e.polynomial(x, series), b.bitcast(power, e.floats))


@_function
def log(e: _Emitter, x: Any) -> Any:
    """Return ln x = n ln 2 + 2 artanh[(m − 1)/(m + 1)], for x = 2ⁿ m above zero and m near 1."""
    b, shift = e.builder, e.integer(e.mantissa)
    bits, root = b.bitcast(x, e.integers), b.bitcast(e.number(0.5**0.5), e.integers)
    n = b.ashr(b.sub(bits, root), shift)
    m = b.bitcast(b.sub(bits, b.shl(n, shift)), e.floats)
    s = b.fdiv(b.fsub(m, e.number(1.0)), b.fadd(m, e.number(1.0)))
    series = [2 / (2 * k + 1) for k in range(11 if e.double else 5)]
    rest = b.fmul(s, e.polynomial(b.fmul(s, s), series))
    return e.call("fmuladd", b.sitofp(n, e.floats), e.number(_LOG_2), rest)


@_function
def cos(e: _Emitter, x: Any) -> Any:
    """Return the cosine, for x between −π/2 and π/2."""
    series = [(-1) ** k / math.factorial(2 * k) for k in range(11 if e.double else 7)]
    return e.polynomial(e.builder.fmul(x, x), series)
