"""Stockham's fast Fourier transform, for eight lines at a time.

An element is a vector of eight real parts followed by eight imaginary parts, so each lane is a
transform of its own and no butterfly needs a shuffle.
"""

import math
from typing import Any, NamedTuple, cast

import numpy as np
from numba.extending import intrinsic

from mdtrans.jit import helper, inlined_helper
from mdtrans.simd import element, load, opaque, shuffle, store, zeros
from mdtrans.units import AnyArray, IntArray

LINES = 8
COMPLEX = 2 * LINES  # the numbers in an element

# numba compiles a function again for a literal argument, but not for a NumPy integer.
ADJACENT = cast(int, np.int64(COMPLEX))  # the step between neighbouring elements
_ZERO = cast(int, np.int64(0))

_SIN_60 = math.sin(math.pi / 3)
_COS_72, _SIN_72 = math.cos(0.4 * math.pi), math.sin(0.4 * math.pi)
_COS_144, _SIN_144 = math.cos(0.8 * math.pi), math.sin(0.8 * math.pi)


class Transform(NamedTuple):
    """The constants of the transforms of one length."""

    stages: IntArray  # (stages, 2) the radix, and the length over it
    roots: AnyArray  # (length × 2,) Re and Im of e^(−2πin/length)


def new_transform(length: int, real: type) -> Transform:
    """Factor a length. Radices above 5 are slow, but allowed."""
    radices, rest = [], length
    for radix in 4, *range(2, length + 1):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    # With two stages or more, the target may be the source. The last needs no twiddle factors.
    radices = sorted(radices + [1] * (len(radices) < 2))
    roots: AnyArray = np.exp(-2j * np.pi * np.arange(length) / length).view(float).astype(real)
    return Transform(np.array([(radix, length // radix) for radix in radices], np.int64), roots)


def _mixed_with_negative(name: str, summary: str, picks: list[int]) -> Any:
    def typer(_typing: Any, z: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            return shuffle(builder, args[0], builder.fneg(args[0]), picks)

        return z(z), emit

    typer.__name__, typer.__doc__ = name, summary
    return intrinsic(typer)


_REAL, _MINUS_IMAGINARY = range(LINES), range(COMPLEX + LINES, 2 * COMPLEX)
times_i = _mixed_with_negative("times_i", "Return iz.", [*_MINUS_IMAGINARY, *_REAL])
conjugate = _mixed_with_negative("conjugate", "Return z*.", [*_REAL, *_MINUS_IMAGINARY])


@helper
def get(elements: AnyArray, at: int) -> Any:
    """Return the element that starts at an index."""
    return load(elements, (at,), COMPLEX)


@inlined_helper
def _turned(z: Any, roots: AnyArray, n: int) -> Any:
    return z * element(roots, (2 * n,)) + times_i(z) * element(roots, (2 * n + 1,))


@inlined_helper
def _put(out: Any, n: int, z: Any) -> None:
    """Write output n of a butterfly, times its twiddle factor."""
    target, at, step, roots, turn = out
    store(target, (at + n * step,), _turned(z, roots, n * turn) if n and turn else z)


@inlined_helper
def _put_two(out: Any, n: int, radix: int, even: Any, odd: Any) -> None:
    _put(out, n, even - times_i(odd))
    _put(out, radix - n, even + times_i(odd))


@helper
def _any_radix(radix: int, count: int, x: AnyArray, at: int, step: int, out: Any) -> None:
    for k in range(radix):
        total, n = zeros(x, COMPLEX), _ZERO
        while n < radix:
            total += _turned(get(x, at + n * step), out[3], n * k % radix * count)
            n = opaque(n + 1)
        _put(out, k, total)


@inlined_helper
def _butterfly(radix: int, count: int, x: AnyArray, at: int, step: int, out: Any) -> None:
    """Transform the `radix` elements of `x` that lie `step` apart."""
    a = get(x, at)
    if radix == 4:
        b, c, d = get(x, at + step), get(x, at + 2 * step), get(x, at + 3 * step)
        _put(out, 0, (a + c) + (b + d))
        _put(out, 2, (a + c) - (b + d))
        _put_two(out, 1, 4, a - c, b - d)
    elif radix == 5:
        b, e = get(x, at + step), get(x, at + 4 * step)
        c, d = get(x, at + 2 * step), get(x, at + 3 * step)
        b, e, c, d = b + e, b - e, c + d, c - d
        _put(out, 0, a + b + c)
        _put_two(out, 1, 5, a + _COS_72 * b + _COS_144 * c, _SIN_72 * e + _SIN_144 * d)
        _put_two(out, 2, 5, a + _COS_144 * b + _COS_72 * c, _SIN_144 * e - _SIN_72 * d)
    elif radix == 2:
        b = get(x, at + step)
        _put(out, 0, a + b)
        _put(out, 1, a - b)
    elif radix == 3:
        b, c = get(x, at + step), get(x, at + 2 * step)
        _put(out, 0, a + (b + c))
        _put_two(out, 1, 3, a - 0.5 * (b + c), _SIN_60 * (b - c))
    else:
        _any_radix(radix, count, x, at, step, out)


@helper
def fft(
    transform: Transform,
    source: AnyArray,
    step: int,
    target: AnyArray,
    target_step: int,
    work: AnyArray,
) -> None:
    """Set targetₖ = Σₙ sourceₙ e^(−2πikn/length), for elements that lie the two steps apart.

    `work` is (2, length × COMPLEX).
    """
    stages, done = transform.stages, 1  # the product of the radices so far
    for stage in range(len(stages)):
        radix, count, last = stages[stage, 0], stages[stage, 1], stage == len(stages) - 1
        result, result_step = (target, target_step) if last else (work[stage & 1], COMPLEX)
        n = turn = _ZERO
        while n < count:
            at = (n + (radix - 1) * turn) * result_step
            out = result, at, done * result_step, transform.roots, turn
            _butterfly(radix, count, source, n * step, count * step, out)
            n = opaque(n + 1)
            turn = n if n == turn + done else turn
        source, step, done = result, result_step, done * radix
