"""The model of a pair that has no short-range force, as the cations of most oxides."""

import numpy as np

from mdtrans.potentials.common.pair import NO_FORCE, PairPotential
from mdtrans.units import FloatArray


class NoForce(PairPotential):
    """Only the Coulomb energy remains."""

    name = NO_FORCE
    parameters = {}

    @staticmethod
    def energy(r: FloatArray) -> FloatArray:
        return np.zeros_like(r)
