"""Buckingham's potential, u = A exp(−r/ρ) − C/r⁶, plus the Coulomb energy of any charges."""

from collections.abc import Collection

import numpy as np

from mdtrans.deck import quantities as q
from mdtrans.potentials.common.pair import ByPair, PairPotential, Parameters, levelled
from mdtrans.system.atoms import Pair, System
from mdtrans.system.salts import ANIONS, CATIONS
from mdtrans.units import FloatArray


class Buckingham(PairPotential):
    """No parameters are built in, except that C defaults to zero."""

    name = "buckingham"
    parameters = {"A": q.ENERGY, "rho": q.LENGTH, "C": q.DISPERSION_6}
    signed, positive = ("C",), ("rho",)
    # An oxide's bonds are near the barrier. This core changes silica's Si-O bond by 0.1 meV.
    core = 0.9

    @staticmethod
    def energy(r: FloatArray, A: float, rho: float, C: float, core: float = 0.0) -> FloatArray:
        """Return u(r), in which the dispersion levels off inside the radius `core`."""
        return A * np.exp(-r / rho) - C / levelled(r, core) ** 6

    def is_default(self, species: Collection[str], parameters: Collection[str]) -> bool:
        """In an alkali halide, the same keys replace the built-in parameters of Tosi and Fumi."""
        salt = set(species) <= {*CATIONS, *ANIONS}
        return "rho" in parameters and "sigma" not in parameters and not salt

    def built_in(self, system: System, pair: Pair, like_pairs: ByPair) -> Parameters:
        return {"C": 0.0}
