"""Stillinger and Weber's potential (Phys. Rev. B 31, 5262), with the parameters of LAMMPS's files.

Uᵢ = ½ Σⱼ Aε [B (σ/r)ᵖ − (σ/r)^q] e^(σ/(r − aσ)) + Σⱼ<ₖ λε (cos θ − cos θ₀)² w(rᵢⱼ) w(rᵢₖ),

with w = e^(γσ/(r − aσ)). Both terms end at r = aσ, or sooner if `tol` is given. The entry i j j has
the parameters of the bond, and the entry i j k has λ, ε and cos θ₀ of the angle.
"""

import math
from typing import Any

import numpy as np

from mdtrans.forces.bonds import (
    INVERSE,
    LENGTH,
    OWN,
    Bonds,
    bend,
    cosine,
    get,
    of_pair,
    of_triple,
    stretch,
)
from mdtrans.forces.tersoff import Entry
from mdtrans.forces.vector_math import exp, log
from mdtrans.jit import helper
from mdtrans.simd import LANES, store, where, zeros
from mdtrans.units import FloatArray

# The columns of a file, after its three elements.
COLUMNS = ("epsilon", "sigma", "a", "lambda", "gamma", "costheta0", "A", "B", "p", "q", "tol")
ENERGIES = ("epsilon",)
_W, _W_SLOPE = OWN, OWN + 1
_NOTHING = -28.0  # an exponent under which a term is dropped, before its products underflow
_LARGEST_TOL = 0.01  # LAMMPS takes a larger one as this
_ABRUPT = 1e-4  # an exponential that is cut off above this leaves a jump of about 1 meV


def cutoff(p: Entry, is_bond: bool = True) -> float:
    """Return the distance at which a bond ends, or 0 for an entry that only describes an angle.

    With `tol`, that is where the slower of the two exponentials has fallen to it.
    """
    early = min(p["gamma"], 1) / math.log(min(p["tol"], _LARGEST_TOL)) if p["tol"] else 0.0
    return max(p["a"] + early, 0.0) * p["sigma"] if is_bond else 0.0


def dimer(p: Entry, r: FloatArray) -> FloatArray:
    """Return the energy of two atoms alone."""
    x, gap = p["sigma"] / r, np.minimum(r - p["a"] * p["sigma"], -1e-3)
    fade = np.exp(p["sigma"] / gap) * (r < cutoff(p))
    return np.asarray(p["A"] * p["epsilon"] * (p["B"] * x ** p["p"] - x ** p["q"]) * fade)


pair_term = dimer  # which LAMMPS takes from just one of the entries i j j and j i i


def ends_abruptly(p: Entry, is_bond: bool) -> bool:
    """Tell whether the energy jumps where the entry ends."""
    unfaded = p["tol"] > _ABRUPT or (p["lambda"] and not p["gamma"])
    return bool(cutoff(p, is_bond) and p["epsilon"] and unfaded)


def fault(p: Entry, _is_bond: bool) -> str | None:
    """Say what is wrong with an entry."""
    negative = [name for name in COLUMNS if p[name] < 0 and name != "costheta0"]
    return f"{negative[0]} must not be negative" if negative else None


def pair_rows(p: Entry) -> list[list[float]]:
    """Return a bond's parameters as the kernel takes them."""
    half, end = p["A"] * p["epsilon"] / 2, p["a"] * p["sigma"]
    return [
        [end, p["sigma"], p["gamma"], math.log(p["sigma"] or 1.0)],
        [half * p["B"], p["p"], half, p["q"]],
        [min(cutoff(p), end - 1e-4), 0, 0, 0],
    ]


def triple_rows(p: Entry, swapped: Entry) -> list[list[float]]:
    """Return λε and cos θ₀ of an angle, as means over its entries i j k and i k j.

    LAMMPS takes one or the other by the order of its neighbour list, which is no function of the
    positions. Each cos θ₀ is weighted by its λε.
    """
    first, second = (entry["lambda"] * entry["epsilon"] for entry in (p, swapped))
    shift = (swapped["costheta0"] - p["costheta0"]) * second / (first + second or 1.0)
    return [[(first + second) / 2, p["costheta0"] + shift, 0, 0]]


@helper
def site_energy(b: Bonds, count: int) -> Any:
    """Return Uᵢ and add its gradients."""
    rows = b.rows
    energy = zero = zeros(rows, LANES)
    for j in range(count):
        end, sigma, gamma, log_sigma = of_pair(b, 0, j)
        strength_p, p, strength_q, q = of_pair(b, 1, j)
        r = get(rows, j, LENGTH)
        inside = r < of_pair(b, 2, j)[0]
        inverse = 1.0 / where(inside, r - end, -1.0)
        x, log_ratio = sigma * inverse, log_sigma - log(r)
        fade = where(inside & (zero + _NOTHING < x), exp(x), zero)
        repulsion, attraction = strength_p * exp(p * log_ratio), strength_q * exp(q * log_ratio)
        bond = (repulsion - attraction) * fade
        energy += bond
        slope = (q * attraction - p * repulsion) * fade * get(rows, j, INVERSE)
        stretch(rows, j, slope - bond * x * inverse)
        w = where(inside & (zero + _NOTHING < gamma * x), exp(gamma * x), zero)
        store(rows, (j, _W, 0), w)
        store(rows, (j, _W_SLOPE, 0), zero - w * gamma * x * inverse)
        for k in range(j):
            strength, ideal, _, _ = of_triple(b, 0, j, k)
            cos_theta, other = cosine(rows, j, k), get(rows, k, _W)
            pull = strength * (cos_theta - ideal)
            strain = pull * (cos_theta - ideal)
            energy += strain * w * other
            by_j, by_k = get(rows, j, _W_SLOPE) * other, w * get(rows, k, _W_SLOPE)
            bend(rows, j, k, cos_theta, 2.0 * pull * w * other, strain * by_j, strain * by_k)
    return energy
