"""SPC/E water: point charges on a rigid molecule, and Lennard-Jones between the oxygens."""

from collections.abc import Collection

from mdtrans.potentials.common.pair import ByPair, Parameters
from mdtrans.potentials.lennard_jones import LennardJones
from mdtrans.system.atoms import Pair, System

CHARGES = {"O": -0.8476, "H": 0.4238}
OXYGENS = {"epsilon": 0.006738532826, "sigma": 3.16555789}  # eV (0.650169581 kJ/mol) and Å


class Spce(LennardJones):
    """The molecule's shape is in system/water.py."""

    name = "spce"
    citations = (
        "SPC/E: Berendsen, Grigera and Straatsma, J. Phys. Chem. 91, 6269 (1987)",
        "Rigid molecules: Andersen, J. Comput. Phys. 52, 24 (1983)",
    )
    timestep = 0.002
    rigid_water = True

    def is_default(self, species: Collection[str], parameters: Collection[str]) -> bool:
        return set(species) == set(CHARGES) and not parameters

    def charges(self, species: Collection[str]) -> dict[str, float]:
        return CHARGES

    def built_in(self, system: System, pair: Pair, like_pairs: ByPair) -> Parameters:
        oxygens = all(system.species[kind] == "O" for kind in pair)
        return OXYGENS if oxygens else OXYGENS | {"epsilon": 0.0}

    def default_cutoff(self, system: System, pairs: ByPair) -> float | None:
        return None
