"""Isotropic stochastic cell rescaling (Bernetti and Bussi, J. Chem. Phys. 153, 114107).

With ε = ln V, dε = (β/τ)(P − P₀) dt + √(2kTβ/Vτ) dW. The centres of the molecules move with the
cell and their velocities scale the other way. Together with a canonical thermostat, this samples
the isothermal-isobaric ensemble whatever the compressibility β is: β/τ sets only the pace.
"""

import math

import numpy as np

from mdtrans.dynamics.settings import Motion
from mdtrans.system.atoms import System, centres
from mdtrans.units import BOLTZMANN, FloatArray

USUAL_STEPS = 20  # between changes of the cell
_LARGEST_CHANGE = 3.0  # of the volume, as a factor either way
_LARGEST_STRAIN = 0.02  # that the pressure causes in one go, at a start far from equilibrium


def steps_between(sample_every: int) -> int:
    """Return how often the cell changes. It takes the pressure of a sample."""
    return sample_every * max(1, USUAL_STEPS // sample_every)


def out_of_range(scale: float) -> str | None:
    """Say so if the cell's lengths, over those at the start, have run away."""
    if scale**3 > _LARGEST_CHANGE:
        return (
            f"the volume grew to over {_LARGEST_CHANGE:g} times the start's, as when a liquid boils"
        )
    if scale**-3 > _LARGEST_CHANGE:
        return f"the volume shrank to under 1/{_LARGEST_CHANGE:g} of the start's"
    return None


def growth(motion: Motion, pressure: float, volume: float, time: float, normal: float) -> float:
    """Return the factor by which lengths change over `time`, given a normal random number."""
    assert motion.pressure is not None
    ease = motion.compliance * time
    noise = math.sqrt(2 * BOLTZMANN * motion.temperature * ease / volume) * normal
    strain = np.clip(ease * (pressure - motion.pressure), -_LARGEST_STRAIN, _LARGEST_STRAIN)
    return math.exp((strain + noise) / 3)


def spread_out(system: System, vectors: FloatArray, factor: float) -> FloatArray:
    """Scale positions or velocities (atoms, 3), but not those within a molecule."""
    return np.asarray(vectors + (factor - 1) * centres(system, vectors))
