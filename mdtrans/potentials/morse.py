"""Morse's potential, u = D [e^(−2α(r − r₀)) − 2 e^(−α(r − r₀))], plus the Coulomb energy."""

from collections.abc import Collection

import numpy as np

from mdtrans.deck import quantities as q
from mdtrans.potentials.common.pair import PairPotential
from mdtrans.units import FloatArray


class Morse(PairPotential):
    """No parameters are built in."""

    name = "morse"
    parameters = {"D": q.ENERGY, "alpha": q.INVERSE_LENGTH, "r0": q.LENGTH}
    positive = ("alpha",)

    @staticmethod
    def energy(r: FloatArray, D: float, alpha: float, r0: float) -> FloatArray:
        x = np.exp(-alpha * (r - r0))
        return D * x * (x - 2)

    def is_default(self, species: Collection[str], parameters: Collection[str]) -> bool:
        return "r0" in parameters
