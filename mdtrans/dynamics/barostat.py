"""Isotropic stochastic cell rescaling (Bernetti and Bussi, J. Chem. Phys. 153, 114107).

With ε = ln V, dε = (β/τ)(P − P₀) dt + √(2kTβ/Vτ) dW. The centres of the molecules move with the
cell and their velocities scale the other way. Together with a canonical thermostat, this samples
the isothermal-isobaric ensemble whatever the compressibility β is: β/τ sets only the rate.
"""

import math

import numpy as np

from mdtrans.dynamics.settings import Motion
from mdtrans.system.atoms import System, centres
from mdtrans.units import BOLTZMANN, FloatArray

DEFAULT_INTERVAL = 20  # between changes of the cell
_LARGEST_CHANGE = 3.0  # of the volume, as a factor either way
_LARGEST_STRAIN = 0.02  # of one step, for a start far from equilibrium


def steps_between(sample_every: int) -> int:
    """Return the steps between changes of the cell. Each change needs a sample's pressure."""
    return sample_every * max(1, DEFAULT_INTERVAL // sample_every)


def out_of_range(scale: float) -> str | None:
    """Return an error message if the cell, scaled by `scale` since the start, has run away."""
    limit = _LARGEST_CHANGE
    if scale**3 > limit:
        return f"the volume grew to over {limit:g} times the start's, as when a liquid boils"
    if scale**-3 > limit:
        return f"the volume shrank to under 1/{limit:g} of the start's"
    return None


def scale_factor(
    motion: Motion, pressure: float, volume: float, time: float, normal: float
) -> float:
    """Return the factor by which lengths change over `time`, given a normal random number."""
    assert motion.pressure is not None
    mobility = motion.compliance * time
    noise = math.sqrt(2 * BOLTZMANN * motion.temperature * mobility / volume) * normal
    strain = np.clip(mobility * (pressure - motion.pressure), -_LARGEST_STRAIN, _LARGEST_STRAIN)
    return math.exp((strain + noise) / 3)


def scale_centres(system: System, vectors: FloatArray, factor: float) -> FloatArray:
    """Scale the molecules' centre-of-mass positions or velocities, given as (atoms, 3)."""
    return vectors + (factor - 1) * centres(system, vectors)
