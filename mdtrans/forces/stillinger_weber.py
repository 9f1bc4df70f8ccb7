"""Stillinger and Weber's potential (Phys. Rev. B 31, 5262), with the parameters of LAMMPS's files.

Uᵢ = ½ Σⱼ Aε [B (σ/r)ᵖ − (σ/r)^q] e^(σ/(r − aσ)) + Σⱼ<ₖ λε (cos θ − cos θ₀)² w(rᵢⱼ) w(rᵢₖ),

with w = e^(γσ/(r − aσ)). Both terms end at r = aσ.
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

# The columns of a file, after its three elements. `tol` only trades accuracy for LAMMPS's speed.
COLUMNS = ("epsilon", "sigma", "a", "lambda", "gamma", "costheta0", "A", "B", "p", "q", "tol")
ENERGIES = ("epsilon",)
_W, _W_SLOPE = OWN, OWN + 1
_NOTHING = -28.0  # an exponent under which a term is dropped, before its products underflow


def cutoff(p: Entry) -> float:
    """Return the length at which a bond ends."""
    return p["a"] * p["sigma"]


def dimer(p: Entry, r: FloatArray) -> FloatArray:
    """Return the energy of two atoms alone."""
    x, fade = p["sigma"] / r, np.exp(p["sigma"] / np.minimum(r - cutoff(p), -1e-3))
    return np.asarray(p["A"] * p["epsilon"] * (p["B"] * x ** p["p"] - x ** p["q"]) * fade)


def fault(p: Entry, _of_bond: Entry, is_bond: bool) -> str | None:
    """Say what is wrong with an entry i j k, given whether j is k."""
    if negative := [name for name in COLUMNS if p[name] < 0 and name != "costheta0"]:
        return f"{negative[0]} must not be negative"
    return "sigma and a must be above zero" if is_bond and not cutoff(p) else None


def pair_rows(p: Entry) -> list[list[float]]:
    """Return a bond's parameters as the kernel takes them."""
    half = p["A"] * p["epsilon"] / 2
    return [
        [cutoff(p), p["sigma"], p["gamma"], math.log(p["sigma"])],
        [half * p["B"], p["p"], half, p["q"]],
    ]


def triple_rows(p: Entry) -> list[list[float]]:
    """Return an angle's parameters as the kernel takes them."""
    return [[p["lambda"] * p["epsilon"], p["costheta0"], 0, 0]]


@helper
def site_energy(b: Bonds, count: int) -> Any:
    """Return Uᵢ and add its gradients."""
    rows = b.rows
    energy = zero = zeros(rows, LANES)
    for j in range(count):
        end, sigma, gamma, log_sigma = of_pair(b, 0, j)
        strength_p, p, strength_q, q = of_pair(b, 1, j)
        r = get(rows, j, LENGTH)
        inside = r < end - 1e-4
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
