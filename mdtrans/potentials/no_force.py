"""The model of a pair that has no short-range force, as the cations of most oxides."""

from typing import Any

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

    def read(self, name: str, value: Any) -> tuple[str, Any]:
        raise ValueError(f'does not apply to the model "{NO_FORCE}". Remove it')
