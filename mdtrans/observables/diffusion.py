"""Self-diffusion, D = ∫⟨v(0) v(t)⟩ dt, where v is an atom's mean velocity between two frames.

The running integral is half the slope of the mean squared displacement.
"""

import numpy as np

from mdtrans import units
from mdtrans.deck.schema import Stage
from mdtrans.estimators.estimate import PIECE
from mdtrans.estimators.green_kubo import integrate
from mdtrans.forces.model import ForceModel
from mdtrans.observables.common.observable import Observable, StageData
from mdtrans.observables.common.results import Line, Plot, Quantity, StageAnalysis
from mdtrans.storage.series import Rows
from mdtrans.units import AnyArray

_MOST_TRACERS = 256  # of each species


def _coefficient(species: str) -> Quantity:
    return Quantity(f"diffusion_{species}", f"Self-diffusion of {species}", "m²/s", main=True)


def _velocities(frames: Rows, is_wanted: AnyArray, interval: float, axes: AnyArray) -> Rows:
    atoms = np.flatnonzero(is_wanted)[:_MOST_TRACERS]
    step = max(1, PIECE // max(1, frames[0:1].size))  # a frame holds every atom

    def read(first: int, end: int) -> AnyArray:
        starts = range(first, end + 1, step)
        path = np.concatenate([frames[a : min(a + step, end + 1)][:, atoms] for a in starts])
        return np.diff((path @ axes.T).reshape(len(path), 1, -1), axis=0) / interval

    return Rows(max(0, len(frames) - 1), read)


class Diffusion(Observable):
    """Each species' coefficient along the material, without a correction for the cell's size."""

    measure = ("diffusion",)
    needs_all_positions = True

    def targets(self, stage: Stage, forces: ForceModel) -> list[Quantity]:
        return list(map(_coefficient, forces.system.species))

    def analyse(self, data: StageData, analysis: StageAnalysis) -> None:
        replicas, phase = data.replicas, data.phase
        interval, lines = replicas.interval("position"), []
        factor = units.ANGSTROM**2 / units.PICOSECOND
        for kind, species in enumerate(replicas.conditions.species):
            quantity = _coefficient(species)
            if kind not in replicas.mobile and not phase.require_fluid(analysis, quantity):
                continue
            with analysis.attempt(quantity):
                velocities = [
                    _velocities(rows, one.tracer_species == kind, interval, replicas.directions)
                    for one, rows in zip(replicas.series, replicas.rows("position"), strict=True)
                ]
                integral = integrate(
                    velocities, interval, most_lags=256, check_aliasing=False, centre=False
                )
                method = f"displacements, not corrected for the cell's size; {integral.describe()}"
                estimate = integral.estimate(lambda matrices: matrices[..., 0, 0])
                analysis.add(quantity, estimate.times(factor), method)
                running = integral.running[:, 1:, 0, 0] * factor * 1e9
                time = integral.interval * np.arange(1, running.shape[1] + 1)
                lines.append(Line.of(time, running, species))
        if lines:
            title = "Self-diffusion: running integral"
            analysis.plots.append(Plot(title, "t (ps)", "10⁻⁹ m²/s", lines))
