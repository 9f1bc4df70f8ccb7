"""The Lennard-Jones potential, u = 4ε [(σ/r)¹² − (σ/r)⁶], with Lorentz-Berthelot mixing."""

import math
from collections.abc import Collection

from mdtrans.deck import quantities as q
from mdtrans.potentials.common.pair import ByPair, PairPotential, Parameters
from mdtrans.system.atoms import Pair, System
from mdtrans.units import BOLTZMANN, FloatArray

ARGON = {"epsilon": float(f"{119.8 * BOLTZMANN:.12g}"), "sigma": 3.405}  # the customary values


class LennardJones(PairPotential):
    """Argon is built in."""

    name = "lennard-jones"
    parameters = {"epsilon": q.ENERGY, "sigma": q.LENGTH}
    times_ionic_bonds = False  # A stored run must keep the step that it began with.

    @staticmethod
    def energy(r: FloatArray, epsilon: float, sigma: float) -> FloatArray:
        x = (sigma / r) ** 6
        return 4 * epsilon * x * (x - 1)

    def is_default(self, species: Collection[str], parameters: Collection[str]) -> bool:
        return "epsilon" in parameters or set(species) == {"Ar"}

    def built_in(self, system: System, pair: Pair, like_pairs: ByPair) -> Parameters:
        a, b = pair
        if a == b:
            return ARGON if system.species[a] == "Ar" else {}
        if not {(a, a), (b, b)} <= like_pairs.keys():
            return {}
        first, second = like_pairs[a, a], like_pairs[b, b]
        return {
            "epsilon": q.round_off(math.sqrt(first["epsilon"] * second["epsilon"])),
            "sigma": q.round_off((first["sigma"] + second["sigma"]) / 2),
        }

    def default_cutoff(self, system: System, pairs: ByPair) -> float | None:
        charged = system.species_charge.any()
        return None if charged else 2.5 * max(pair["sigma"] for pair in pairs.values())
