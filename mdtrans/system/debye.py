"""Debye's model of a solid, fitted to the forces that its atoms feel."""

import math
from typing import NamedTuple

import numpy as np

from mdtrans.units import BOLTZMANN, HBAR, INERTIA


class Debye(NamedTuple):
    """The spectrum ∝ ω² that has the solid's own mean ω²."""

    frequency: float  # ω_D in 1/ps
    speed: float  # of sound, in Å/ps

    @property
    def temperature(self) -> float:
        """The Debye temperature in K."""
        return HBAR * self.frequency / BOLTZMANN

    def ballistic_flux(self, atoms: int, temperature: float) -> float:
        """Return 3NkT v in eV Å/ps: the flux of all the heat moving at the speed of sound."""
        return 3 * atoms * BOLTZMANN * temperature * self.speed

    def heat_capacity(self, temperature: float) -> float:
        """Return the quantum heat capacity over the classical one."""
        top = self.temperature / temperature
        x = (np.arange(400) + 0.5) / 400 * min(top, 40.0)
        return float(3 * np.sum(x**4 / (2 * np.sinh(x / 2)) ** 2) * (x[1] - x[0]) / top**3)


def debye_model(
    force_squared: float, inverse_mass: float, atoms: int, volume: float, temperature: float
) -> Debye:
    """Return the model from the means of ΣF² and of 1/m.

    The mean ω² of the 3N modes is ⟨F²/m⟩/3kT.
    """
    square = force_squared * inverse_mass / INERTIA / (3 * atoms * BOLTZMANN * temperature)
    return debye_of(square, atoms, volume)


def debye_of(mean_square: float, atoms: int, volume: float) -> Debye:
    """Return the model with this mean ω², which in Debye's spectrum is 3/5 of ω_D²."""
    frequency = math.sqrt(5 / 3 * mean_square)
    return Debye(frequency, frequency / (6 * math.pi**2 * atoms / volume) ** (1 / 3))
