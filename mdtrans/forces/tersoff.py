"""Tersoff's bond-order potential (Phys. Rev. B 39, 5566), with the parameters of LAMMPS's files.

Uᵢ = ½ Σⱼ f(rᵢⱼ) [A e^(−λ₁r) − bᵢⱼ B e^(−λ₂r)],  bᵢⱼ = (1 + (βζᵢⱼ)ⁿ)^(−1/2n),
ζᵢⱼ = Σₖ f(rᵢₖ) g(θ) exp[(λ₃(rᵢⱼ − rᵢₖ))ᵐ],  g = γ (1 + c²/d² − c²/(d² + (h − cos θ)²)),

and f falls from 1 to 0 as half a cosine between R − D and R + D, or at once if D is 0. The entry
i j j has the parameters of the bond. Those in ζ, with the R and D of f(rᵢₖ), are the entry i j k's.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mdtrans.forces.bonds import LENGTH, OWN, Bonds, bend, cosine, get, of_pair, of_triple, stretch
from mdtrans.forces.vector_math import cos, exp, log
from mdtrans.jit import helper
from mdtrans.simd import LANES, bits_of, store, where, zeros
from mdtrans.units import FloatArray

Entry = Mapping[str, float]

# The columns of a file, after its three elements.
_OF_ANGLES = ("m", "gamma", "lambda3", "c", "d", "h")
COLUMNS = (*_OF_ANGLES, "n", "beta", "lambda2", "B", "R", "D", "lambda1", "A")
ENERGIES = ("A", "B")
_ABRUPT = 0.01  # Å: an atom crosses a taper with a smaller D in about one step
_F, _F_SLOPE, _COS, _BY_COS, _BY_J, _BY_K = range(OWN, OWN + 6)


def cutoff(p: Entry, is_bond: bool = True) -> float:
    """Return the distance from i to k beyond which the entry i j k has no effect."""
    return p["R"] + p["D"] if is_bond or p["gamma"] else 0.0


def dimer(p: Entry, r: FloatArray) -> FloatArray:
    """Return the energy of two atoms alone, whose bond order is 1."""
    x = np.clip((r - p["R"]) / p["D"], -1, 1) if p["D"] else np.where(r < p["R"], -1, 1)
    f = 0.5 - 0.5 * np.sin(np.pi / 2 * x)
    return np.asarray(f * (p["A"] * np.exp(-p["lambda1"] * r) - p["B"] * np.exp(-p["lambda2"] * r)))


def pair_term(p: Entry, r: FloatArray) -> FloatArray:
    """Return the repulsion, which LAMMPS takes from just one of the entries i j j and j i i."""
    return dimer({**p, "B": 0.0}, r)


def ends_abruptly(p: Entry, is_bond: bool) -> bool:
    """Tell whether the energy jumps where the entry ends."""
    acts = p["gamma"] or (is_bond and (p["A"] or p["B"]))
    return bool(acts and p["R"] and p["D"] < _ABRUPT)


def has_own_cutoff(p: Entry, of_bond: Entry) -> bool:
    """Tell whether f(rᵢₖ) of the entry i j k differs from that of the entry i k k."""
    return bool(p["gamma"]) and max(abs(p[name] - of_bond[name]) for name in "RD") > 1e-9


def fault(p: Entry, is_bond: bool) -> str | None:
    """Say what is wrong with an entry i j k, given whether j is k."""
    signed = ("lambda3", "h")
    if negative := [name for name in COLUMNS if p[name] < 0 and name not in signed]:
        return f"{negative[0]} must not be negative"
    if p["m"] not in (1, 3):
        return "m must be 1 or 3"
    if p["D"] > p["R"]:
        return "D must be at most R. The cutoff runs from R − D to R + D"
    if is_bond and cutoff(p) and p["B"] and not p["n"]:
        return "n must be above zero"
    return "d must be above zero" if cutoff(p, False) and p["c"] and not p["d"] else None


def _taper_row(p: Entry) -> list[float]:
    """Return R, the phase of the cosine per Å, and the square of the phase at which it ends."""
    return [p["R"], math.pi / 2 / p["D"], (math.pi / 2) ** 2, 0] if p["D"] else [p["R"], 1, 0, 0]


def pair_rows(p: Entry) -> list[list[float]]:
    """Return a bond's parameters as the kernel takes them."""
    n = p["n"] or 1.0  # it is zero only where there is no attraction for it to act on
    return [
        _taper_row(p),
        [p["A"] / 2, -p["lambda1"], p["B"] / 2, -p["lambda2"]],
        [math.log(max(p["beta"], 1e-200)), n, -0.5 / n, 0],
    ]


def triple_rows(p: Entry, _swapped: Entry) -> list[list[float]]:
    """Return the parameters of the entry i j k as the kernel takes them.

    For silicon c²/d² is 4×10⁷, and g near 10⁴: as printed, g would lose every digit of a float.
    The kernel has it as γ + (γc²/d²) u²/(d² + u²), with u = h − cos θ.
    """
    d2 = p["d"] ** 2 or 1.0
    rows = [[p["gamma"], p["gamma"] * p["c"] ** 2 / d2, d2, p["h"]]]
    return [*rows, [p["lambda3"], p["m"], 0, 0], _taper_row(p)]


@helper
def _set_cutoffs(b: Bonds, j: int, count: int, own_cutoffs: bool) -> None:
    """Set f and its slope for every bond k, as they are in the energy of bond j."""
    zero = zeros(b.rows, LANES)
    for k in range(count):
        middle, steepness, end, _ = of_triple(b, 2, j, k) if own_cutoffs else of_pair(b, 0, k)
        x = (get(b.rows, k, LENGTH) - middle) * steepness
        f, slope = where(x < 0.0, zero + 1.0, zero), zero
        falling = x * x < end
        if bits_of(falling):
            half = cos(0.5 * x + math.pi / 4)
            f = where(falling, half * half, f)
            slope = where(falling, -0.5 * steepness * cos(x), zero)
        store(b.rows, (k, _F, 0), f)
        store(b.rows, (k, _F_SLOPE, 0), slope)


@helper
def _zeta(b: Bonds, j: int, count: int, skewed: bool) -> Any:
    """Return ζ of bond j, and leave each term's derivatives in the row of its bond k."""
    rows = b.rows
    zeta = zeros(rows, LANES)
    for k in range(count):
        if k != j:
            gamma, height, d2, h = of_triple(b, 0, j, k)
            cos_theta, f = cosine(rows, j, k), get(rows, k, _F)
            u = cos_theta - h
            inverse = 1.0 / (d2 + u * u)
            ratio = height * u * inverse
            g, g_slope, by_j = gamma + ratio * u, 2.0 * ratio * d2 * inverse, zeros(rows, LANES)
            if skewed:
                lambda3, m, _, _ = of_triple(b, 1, j, k)
                x = lambda3 * (get(rows, j, LENGTH) - get(rows, k, LENGTH))
                square = where(m < 2.0, by_j + 1.0, x * x)
                weight = exp(where(x * square < 40.0, x * square, 40.0))
                g, g_slope = g * weight, g_slope * weight
                by_j = f * g * lambda3 * m * square
            zeta += f * g
            store(rows, (k, _COS, 0), cos_theta)
            store(rows, (k, _BY_COS, 0), f * g_slope)
            store(rows, (k, _BY_J, 0), by_j)
            store(rows, (k, _BY_K, 0), get(rows, k, _F_SLOPE) * g - by_j)
    return zeta


@helper
def site_energy(b: Bonds, count: int, skewed: bool, own_cutoffs: bool) -> Any:
    """Return Uᵢ and add its gradients.

    `skewed` tells whether any λ₃ is not zero, and `own_cutoffs` whether f(rᵢₖ) depends on atom j.
    """
    rows = b.rows
    energy = zero = zeros(rows, LANES)
    for j in range(count):
        if own_cutoffs or j == 0:
            _set_cutoffs(b, j, count, own_cutoffs)
        zeta = _zeta(b, j, count, skewed)
        present = zero + 1e-25 < zeta
        zeta = where(present, zeta, 1.0)
        log_beta, n, exponent, _ = of_pair(b, 2, j)
        # With y = ln (βζ)ⁿ, ln(1 + eʸ) = max(y, 0) + ln(1 + e^−|y|) cannot overflow.
        y = where(present, n * (log_beta + log(zeta)), -60.0)
        small = exp(where(y < 0.0, y, zero - y))
        order = exp(exponent * (where(y < 0.0, zero, y) + log(1.0 + small)))
        order_slope = -0.5 * order * where(y < 0.0, small, 1.0) / ((1.0 + small) * zeta)

        half_a, rate_a, half_b, rate_b = of_pair(b, 1, j)
        r, f = get(rows, j, LENGTH), get(rows, j, _F)
        repulsion, attraction = half_a * exp(rate_a * r), half_b * exp(rate_b * r)
        bond = repulsion - order * attraction
        energy += f * bond
        slope = f * (rate_a * repulsion - order * rate_b * attraction)
        stretch(rows, j, slope + get(rows, j, _F_SLOPE) * bond)
        by_zeta = where(present, zero - f * attraction * order_slope, zero)
        for k in range(count):
            if k != j:
                by_cos, by_j = by_zeta * get(rows, k, _BY_COS), by_zeta * get(rows, k, _BY_J)
                bend(rows, j, k, get(rows, k, _COS), by_cos, by_j, by_zeta * get(rows, k, _BY_K))
    return energy
