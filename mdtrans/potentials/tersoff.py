"""Tersoff's bond-order potential (Phys. Rev. B 39, 5566), with the parameters of LAMMPS's files.

Uᵢ = ½ Σⱼ f(rᵢⱼ) [A e^(−λ₁r) − bᵢⱼ B e^(−λ₂r)],  bᵢⱼ = (1 + (βζᵢⱼ)ⁿ)^(−1/2n),
ζᵢⱼ = Σₖ f(rᵢₖ) g(θ) exp[(λ₃(rᵢⱼ − rᵢₖ))ᵐ],  g = γ (1 + c²/d² − c²/(d² + (h − cos θ)²)),

and f falls from 1 to 0 as half a cosine between R − D and R + D, or at once if D is 0. The entry
i j j has the parameters of the bond. The entry i j k has those of ζ, and R and D of f(rᵢₖ).
"""

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mdtrans.forces.many_body_model import Entries, Entry
from mdtrans.jit import helper
from mdtrans.kernels import bonds
from mdtrans.kernels.bonds import LENGTH, Bonds, bend, cosine, get, of_pair, of_triple, stretch
from mdtrans.kernels.site_loop import site_energy_for
from mdtrans.kernels.vector_math import cos, exp, log
from mdtrans.potentials.common.many_body import ManyBodyPotential
from mdtrans.readers.potential_styles import Rows, Style, gao_weber
from mdtrans.simd import LANES, bits_of, store, where, zeros
from mdtrans.units import FloatArray

# Tersoff's table, with his symbols. The cutoff falls from R to S, and χ scales a mixed pair's B.
_SYMBOLS = ("A", "B", "lambda", "mu", "beta", "n", "c", "d", "h", "R", "S")
_ELEMENTS = {
    "C": (1393.6, 346.74, 3.4879, 2.2119, 1.5724e-7, 0.72751, 38049, 4.3484, -0.57058, 1.8, 2.1),
    "Si": (1830.8, 471.18, 2.4799, 1.7322, 1.1e-6, 0.78734, 100390, 16.217, -0.59825, 2.7, 3.0),
    "Ge": (1769.0, 419.23, 2.4451, 1.7047, 9.0166e-7, 0.75627, 106430, 15.652, -0.43884, 2.8, 3.1),
}
_CHI = {("C", "Si"): 0.9776, ("Ge", "Si"): 1.00061}
_OF_ANGLES = ("m", "gamma", "lambda3", "c", "d", "h")
_ABRUPT = 0.01  # Å: an atom crosses a taper with a smaller D in about one step
_F, _F_SLOPE, _COS, _BY_COS, _BY_J, _BY_K = range(bonds.SPARE, bonds.SPARE + 6)


def _taper_row(p: Entry) -> list[float]:
    """Return R, the phase of the cosine per Å, and the square of the phase at which it ends."""
    return [p["R"], math.pi / 2 / p["D"], (math.pi / 2) ** 2, 0] if p["D"] else [p["R"], 1, 0, 0]


def _mixed(first: str, second: str) -> dict[str, float]:
    """Return a bond's parameters by Tersoff's mixing rule."""
    a, b = (dict(zip(_SYMBOLS, _ELEMENTS[name], strict=True)) for name in (first, second))
    chi = 1.0 if first == second else _CHI[min(first, second), max(first, second)]
    inner, outer = (math.sqrt(a[name] * b[name]) for name in "RS")
    return {
        "A": math.sqrt(a["A"] * b["A"]),
        "B": chi * math.sqrt(a["B"] * b["B"]),
        "lambda1": (a["lambda"] + b["lambda"]) / 2,
        "lambda2": (a["mu"] + b["mu"]) / 2,
        "R": (outer + inner) / 2,
        "D": (outer - inner) / 2,
    }


class TersoffOptions(NamedTuple):
    """Which of the costlier cases the site energy has to allow for."""

    has_lambda3: bool  # whether any λ₃ is not zero
    ijk_cutoffs: bool  # whether any entry i j k has other R and D than the entry i k k


class Tersoff(ManyBodyPotential):
    """Carbon, silicon and germanium are built in, and so are Si-C and Si-Ge."""

    name = "tersoff"
    citations = ("Tersoff potential: Tersoff, Phys. Rev. B 39, 5566 (1989)",)
    columns = (*_OF_ANGLES, "n", "beta", "lambda2", "B", "R", "D", "lambda1", "A")
    energies = ("A", "B")
    file_styles = ("tersoff",)

    def is_default(self, species: Collection[str], parameters: Collection[str]) -> bool:
        return set(species) <= set(_ELEMENTS) and not parameters

    def built_in(self, atom: str, bonded: str, third: str) -> Entry:
        angular = dict(zip(_SYMBOLS[4:9], _ELEMENTS[atom][4:9], strict=True))
        ends = {name: _mixed(atom, third)[name] for name in "RD"}
        return _mixed(atom, bonded) | angular | ends | {"m": 3, "gamma": 1, "lambda3": 0}

    def style_of(self, path: Path, text: str, rows: Rows) -> Style | None:
        if len(rows[0][1]) != len(self.columns):
            return None
        if any(r[0] not in (1, 3) for _, r in rows) and all(abs(r[-1]) <= 1 for _, r in rows):
            return Style("vashishta", "columns that end with a cosine")
        if re.search(r"(?im)^[ \t]*([a-z]\w*[ \t]+){2}(\d[ \t]+){2}\S+([ \t]+\S+){3}$", text):
            return Style("extep", "the table of corrections after its entries")
        return gao_weber("gw", path, text, rows) or Style(self.name, "its 14 numbers an entry")

    def options(self, entries: Entries) -> TersoffOptions:
        ijk_cutoffs = any(
            p["gamma"] and max(abs(p[name] - entries[i, k, k][name]) for name in "RD") > 1e-9
            for (i, _, k), p in entries.items()
        )
        return TersoffOptions(any(p["lambda3"] for p in entries.values()), ijk_cutoffs)

    def cutoff(self, p: Entry, is_bond: bool = True) -> float:
        return p["R"] + p["D"] if is_bond or p["gamma"] else 0.0

    def dimer(self, p: Entry, r: FloatArray) -> FloatArray:
        """Return the energy of an isolated pair, whose bond order is 1."""
        x = np.clip((r - p["R"]) / p["D"], -1, 1) if p["D"] else np.where(r < p["R"], -1, 1)
        f = 0.5 - 0.5 * np.sin(np.pi / 2 * x)
        return f * (p["A"] * np.exp(-p["lambda1"] * r) - p["B"] * np.exp(-p["lambda2"] * r))

    def pair_term(self, p: Entry, r: FloatArray) -> FloatArray:
        """Return the repulsion, which LAMMPS takes from just one of the entries i j j and j i i."""
        return self.dimer({**p, "B": 0.0}, r)

    def ends_abruptly(self, p: Entry, is_bond: bool) -> bool:
        acts = p["gamma"] or (is_bond and (p["A"] or p["B"]))
        return bool(acts and p["R"] and p["D"] < _ABRUPT)

    def entry_error(self, p: Entry, is_bond: bool) -> str | None:
        signed = ("lambda3", "h")
        if negative := [name for name in self.columns if p[name] < 0 and name not in signed]:
            return f"{negative[0]} must not be negative"
        if p["m"] not in (1, 3):
            return "m must be 1 or 3"
        if p["D"] > p["R"]:
            return "D must be at most R. The cutoff runs from R − D to R + D"
        if is_bond and self.cutoff(p) and p["B"] and not p["n"]:
            return "n must be above zero"
        return "d must be above zero" if self.cutoff(p, False) and p["c"] and not p["d"] else None

    def pair_rows(self, p: Entry) -> list[list[float]]:
        n = p["n"] or 1.0  # it is zero only where there is no attraction for it to act on
        return [
            _taper_row(p),
            [p["A"] / 2, -p["lambda1"], p["B"] / 2, -p["lambda2"]],
            [math.log(max(p["beta"], 1e-200)), n, -0.5 / n, 0],
        ]

    def triple_rows(self, p: Entry, swapped: Entry) -> list[list[float]]:
        """Return the parameters of the entry i j k as the kernel takes them.

        For silicon c²/d² is 4×10⁷, and g near 10⁴: as printed, g would lose every digit of a float.
        The kernel has it as γ + (γc²/d²) u²/(d² + u²), with u = h − cos θ.
        """
        d2 = p["d"] ** 2 or 1.0
        rows = [[p["gamma"], p["gamma"] * p["c"] ** 2 / d2, d2, p["h"]]]
        return [*rows, [p["lambda3"], p["m"], 0, 0], _taper_row(p)]


@helper
def _set_cutoffs(b: Bonds, j: int, count: int, ijk_cutoffs: bool) -> None:
    """Set f and its slope for every bond k, as they are in the energy of bond j."""
    zero = zeros(b.rows, LANES)
    for k in range(count):
        middle, steepness, end, _ = of_triple(b, 2, j, k) if ijk_cutoffs else of_pair(b, 0, k)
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
def _zeta(b: Bonds, j: int, count: int, has_lambda3: bool) -> Any:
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
            if has_lambda3:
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


@site_energy_for(TersoffOptions)
def site_energy(options: TersoffOptions, b: Bonds, count: int) -> Any:
    """Return Uᵢ and add its gradients."""
    rows, (has_lambda3, ijk_cutoffs) = b.rows, options
    energy = zero = zeros(rows, LANES)
    for j in range(count):
        if ijk_cutoffs or j == 0:
            _set_cutoffs(b, j, count, ijk_cutoffs)
        zeta = _zeta(b, j, count, has_lambda3)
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
