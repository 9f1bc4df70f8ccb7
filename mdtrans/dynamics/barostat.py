"""Stochastic cell rescaling (Bernetti and Bussi, J. Chem. Phys. 153, 114107), by any strains.

The cell is the deck's times a 3×3 deformation. The amplitude ε of each allowed strain G obeys
dε = μ (P − P₀ 1):G dt + √(2kTμ/V) dW, where μ = β/3τ. The centres of the molecules move with
the cell and their velocities the other way. Together with a canonical thermostat, this samples the
isothermal-isobaric ensemble whatever the compressibility β is: β/τ sets only the rate.
"""

import itertools
import math

import numpy as np

from mdtrans.dynamics.settings import Motion
from mdtrans.system.atoms import System, centres
from mdtrans.units import BOLTZMANN, FloatArray

CELL_CHANGES = ("isotropic", "axes", "shape")
DEFAULT_INTERVAL = 20  # between changes of the cell
_LARGEST_CHANGE = 3.0  # of the volume, as a factor either way
_LARGEST_DISTORTION = 1.6  # the stretch along one direction over that along another
_LARGEST_STRAIN = 0.02  # of the volume in one step, for a start far from equilibrium


def steps_between(sample_every: int) -> int:
    """Return the steps between changes of the cell. Each change needs a sample's pressure."""
    return sample_every * max(1, DEFAULT_INTERVAL // sample_every)


def allowed_strains(change: str, edges: FloatArray) -> FloatArray:
    """Return the strains (n, 3, 3) of one of CELL_CHANGES that deform only these edges' span."""
    if change == "axes":
        return np.asarray(np.linalg.pinv(edges).T[:, :, None] * edges[:, None, :])
    axes = np.eye(3) if len(edges) == 3 else np.linalg.qr(edges.T)[0].T
    if change == "isotropic":
        strains = [axes.T @ axes]
    else:
        pairs = itertools.combinations_with_replacement(axes, 2)
        strains = [np.outer(a, b) + np.outer(b, a) for a, b in pairs]
    return np.array([strain / np.linalg.norm(strain) for strain in strains])


def out_of_range(deformation: FloatArray, strains: FloatArray) -> str | None:
    """Return an error message if the cell has run away since the start."""
    limit, growth = _LARGEST_CHANGE, np.linalg.det(deformation)
    if growth > limit:
        return f"the volume grew to over {limit:g} times the start's, as when a liquid boils"
    if growth < 1 / limit:
        return f"the volume shrank to under 1/{limit:g} of the start's"
    if len(strains) > 1 and np.linalg.cond(deformation) > _LARGEST_DISTORTION:
        return (
            "the cell has lost its shape, as when a solid melts or changes its structure. A "
            'liquid needs cell = "isotropic"'
        )
    return None


def deformation_step(
    motion: Motion, pressure: FloatArray, volume: float, time: float, rng: np.random.Generator
) -> FloatArray:
    """Return the matrix that multiplies the cell over `time`, given the pressure tensor."""
    assert motion.pressure is not None
    strains, mobility = motion.strain_matrices, motion.compliance * time / 3
    forces = np.einsum("nab,ab->n", strains, pressure - motion.pressure * np.eye(3))
    largest = _LARGEST_STRAIN / math.sqrt(3)
    noise = math.sqrt(2 * BOLTZMANN * motion.temperature * mobility / volume)
    amplitudes = np.clip(mobility * forces, -largest, largest)
    strain = np.tensordot(amplitudes + noise * rng.standard_normal(len(strains)), strains, 1)
    exponential = np.eye(3)
    for order in range(6, 0, -1):
        exponential = np.eye(3) + strain @ exponential / order
    return exponential


def deform_centres(system: System, vectors: FloatArray, deformation: FloatArray) -> FloatArray:
    """Deform the molecules' centre-of-mass positions or velocities, given as (atoms, 3)."""
    return np.asarray(vectors + centres(system, vectors) @ (deformation - np.eye(3)))
