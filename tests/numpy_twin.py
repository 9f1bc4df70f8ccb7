"""Slow, readable versions of the force kernels."""

import itertools

import numpy as np

from mdtrans.units import COULOMB


def _lattice(reach):
    return np.array(list(itertools.product(*(range(-n, n + 1) for n in reach))))


def pair_sum(forces, positions):
    """Return forces, energies and virials (atoms, 3, 3) of all images within the cutoff."""
    system, alpha = forces.system, forces.splitting.alpha if forces.splitting else 0.0
    inverse = np.linalg.inv(system.cell)
    shifts = _lattice(np.ceil(forces.cutoff * np.linalg.norm(inverse, axis=0) + 0.5).astype(int))
    fractional = (positions[:, None] - positions) @ inverse
    d = ((fractional - np.round(fractional))[:, :, None] + shifts) @ system.cell
    r = np.linalg.norm(d, axis=3)
    u, pull = np.zeros_like(r), np.zeros_like(r)
    for a, b in itertools.product(range(len(system.species)), repeat=2):
        inside = (
            np.outer(system.kind == a, system.kind == b)[..., None] & (r > 0) & (r < forces.cutoff)
        )
        curve, x = forces.dimer_energy((min(a, b), max(a, b)), alpha), r[inside]
        u[inside], pull[inside] = curve(x), -curve(x + 1e-20j).imag / 1e-20 / x
    virial = np.einsum("ijn,ijna,ijnb->iab", pull, d, d) / 2
    return np.einsum("ijn,ijna->ia", pull, d), u.sum(axis=(1, 2)) / 2, virial


def reciprocal_sum(forces, positions):
    """Return the same for Ewald's reciprocal and self terms (Galamba 2007, eqs. 24 to 26)."""
    cell, q, (alpha, k_cutoff, _) = forces.system.cell, forces.system.charge, forces.splitting
    reach = (k_cutoff * np.linalg.norm(cell, axis=1) / (2 * np.pi) + 1).astype(int)
    k = 2 * np.pi * _lattice(reach) @ np.linalg.inv(cell).T
    k = k[(np.linalg.norm(k, axis=1) > 0) & (np.linalg.norm(k, axis=1) <= k_cutoff * (1 + 1e-9))]
    k2, own = np.sum(k**2, axis=1), q[:, None] * np.exp(1j * positions @ k.T)
    weight = COULOMB * 2 * np.pi / abs(np.linalg.det(cell)) * np.exp(-k2 / (4 * alpha**2)) / k2
    field = own * own.sum(axis=0).conj() * weight
    strain = np.eye(3) - np.einsum("k,ka,kb->kab", 2 / k2 + 1 / (2 * alpha**2), k, k)
    energy = field.real.sum(axis=1) - COULOMB * alpha / np.sqrt(np.pi) * q**2
    return 2 * field.imag @ k, energy, np.einsum("ik,kab->iab", field.real, strain)
