"""Real, orthonormal spherical harmonics of a vector of directions.

Y of degree l and order ±m is P_lm(z) times the real or the imaginary part of (x + iy)ᵐ, where P_lm
is a polynomial. It is entry l² + l ± m of a list that starts at l = 0.
"""

import math
from typing import Any

import numpy as np

from mdtrans.jit import inlined_helper
from mdtrans.kernels.nep.products import entry, set_entry
from mdtrans.simd import LANES, element, opaque, zeros
from mdtrans.units import AnyArray, FloatArray


def recurrence(degree: int) -> FloatArray:
    """Return (m, l, 3): a and b of P_(l+1)m = a z P_lm − b P_(l−1)m, and the constant P_mm."""
    table = np.zeros((degree + 1, degree + 1, 3))
    for m in range(degree + 1):
        product = math.prod((2 * k + 1) / (2 * k) for k in range(1, m + 1))
        table[m, :, 2] = math.sqrt((2 if m else 1) * product / (4 * math.pi))
        degrees = np.arange(m + 1, degree + 2)
        a = np.sqrt((4 * degrees**2 - 1) / (degrees**2 - m**2))
        table[m, m:, 0], table[m, m + 1 :, 1] = a, a[1:] / a[:-1]
    return table


def _on_a_grid(degree: int, z: FloatArray, phi: FloatArray) -> FloatArray:
    """Return the harmonics (entries, z, φ)."""
    table, values = recurrence(degree), np.zeros(((degree + 1) ** 2, len(z), len(phi)))
    for m in range(degree + 1):
        before, p = 0 * z, table[m, m, 2] * (1 - z**2) ** (m / 2)
        for n in range(m, degree + 1):
            values[n * n + n - m] = np.outer(p, np.sin(m * phi))
            values[n * n + n + m] = np.outer(p, np.cos(m * phi))
            before, p = p, table[m, n, 0] * z * p - table[m, n, 1] * before
    return values


def third_order_invariant(degrees: tuple[int, ...]) -> dict[tuple[int, ...], float]:
    """Return Σ (l₁ l₂ l₃; m₁ m₂ m₃) A₁A₂A₃ as factors of products of three real moments.

    For an even l₁ + l₂ + l₃, Wigner's symbol is proportional to the integral of three harmonics.
    """
    total, half = sum(degrees), sum(degrees) // 2
    z, weights = np.polynomial.legendre.leggauss(total)
    values = _on_a_grid(max(degrees), z, np.arange(2 * total) * math.pi / total)
    parts = (values[n * n : (n + 1) ** 2] for n in degrees)
    integrals = np.einsum("azp,bzp,czp,z->abc", *parts, weights) * math.pi / total
    factorial = math.factorial
    at_zero = (  # (l₁ l₂ l₃; 0 0 0)
        (-1) ** half
        * math.sqrt(math.prod(factorial(total - 2 * n) for n in degrees) / factorial(total + 1))
        * factorial(half)
        / math.prod(factorial(half - n) for n in degrees)
    )
    scale = at_zero * math.sqrt(math.prod(2 * n + 1 for n in degrees) / (4 * math.pi))
    factors: dict[tuple[int, ...], float] = {}
    for orders in np.argwhere(np.abs(integrals) > 1e-12).tolist():
        key = tuple(sorted(n * n + order for n, order in zip(degrees, orders, strict=True)))
        factors[key] = factors.get(key, 0.0) + integrals[tuple(orders)] / scale
    return factors


@inlined_helper
def set_harmonics(table: AnyArray, x: Any, y: Any, z: Any, out: AnyArray, first: int) -> None:
    """Write the harmonics of the unit vectors (x, y, z) from entry `first` on."""
    zero = zeros(out, LANES)
    real, imaginary = zero + 1.0, zero
    for m in range(len(table)):
        before, p, n = zero, zero + element(table, (m, m, 2)), m
        while n < len(table):
            set_entry(out, first + n * n + n - m, p * imaginary)
            set_entry(out, first + n * n + n + m, p * real)
            before, p = p, element(table, (m, n, 0)) * z * p - element(table, (m, n, 1)) * before
            n = opaque(n + 1)
        real, imaginary = real * x - imaginary * y, real * y + imaginary * x


@inlined_helper
def harmonics_gradient(
    table: AnyArray, x: Any, y: Any, z: Any, weights: AnyArray, first: int
) -> tuple[Any, Any, Any]:
    """Return the gradient of Σ weights Y, if x, y and z are taken to be independent."""
    gx = gy = gz = imaginary = real_slope = imaginary_slope = zero = zeros(weights, LANES)
    real = zero + 1.0
    for m in range(len(table)):
        p, n = zero + element(table, (m, m, 2)), m
        before = slope = slope_before = plus = minus = plus_slope = minus_slope = zero
        while n < len(table):
            up, down = entry(weights, first + n * n + n + m), entry(weights, first + n * n + n - m)
            plus, minus = plus + up * p, minus + down * p
            plus_slope, minus_slope = plus_slope + up * slope, minus_slope + down * slope
            a, b = element(table, (m, n, 0)), element(table, (m, n, 1))
            slope_before, slope = slope, (a * p - b * slope_before) + a * z * slope
            before, p, n = p, a * z * p - b * before, opaque(n + 1)
        gx = gx + plus * real_slope + minus * imaginary_slope
        gy = gy + minus * real_slope - plus * imaginary_slope
        gz = gz + plus_slope * real + minus_slope * imaginary
        real_slope, imaginary_slope = (m + 1) * real, (m + 1) * imaginary
        real, imaginary = real * x - imaginary * y, real * y + imaginary * x
    return gx, gy, gz
