"""The dielectric constant of a molecular liquid, ε = 1 + ⟨M²⟩/3ε₀VkT."""

import numpy as np

from mdtrans.deck.schema import Stage
from mdtrans.estimators.slow_mean import slow_mean
from mdtrans.forces.model import ForceModel
from mdtrans.observables.common.green_kubo import MEASURE
from mdtrans.observables.common.observable import Observable, StageData
from mdtrans.observables.common.results import Quantity, StageAnalysis
from mdtrans.units import BOLTZMANN, COULOMB

PERMITTIVITY = Quantity("dielectric_constant", "Dielectric constant ε", "1", main=True)


class Permittivity(Observable):
    """The formula holds for conducting boundaries. The mean dipole ⟨M⟩ is zero by symmetry."""

    measure = MEASURE

    def targets(self, stage: Stage, forces: ForceModel) -> list[Quantity]:
        return [PERMITTIVITY] * bool(len(forces.system.molecules))

    def analyse(self, data: StageData, analysis: StageAnalysis) -> None:
        replicas = data.replicas
        if replicas.conditions.molecules and data.phase.require_fluid(analysis, PERMITTIVITY):
            with analysis.attempt(PERMITTIVITY):
                rows = replicas.rows("dipole", combine=np.square)
                # A square is skewed: a short run misses its peaks, and with them most of its error.
                square = slow_mean(rows, replicas.conditions.sample_interval, enough=150)
                factor = 4 * np.pi * COULOMB / (replicas.volume * BOLTZMANN * replicas.temperature)
                estimate = square.times(factor)._replace(value=1 + square.value * factor)
                analysis.add(PERMITTIVITY, estimate, "fluctuation of the cell's dipole")
