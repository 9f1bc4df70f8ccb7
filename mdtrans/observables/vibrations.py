"""The vibrational density of states: the spectrum of the atoms' mass-weighted velocities."""

import numpy as np

from mdtrans.deck.schema import Stage
from mdtrans.estimators.displacements import evenly_by_species, with_every_species
from mdtrans.estimators.estimate import TooShort, with_errors
from mdtrans.estimators.means import mean_samples
from mdtrans.observables.common import spectra
from mdtrans.observables.common.observable import Observable, Sampler, Sampling, StageData
from mdtrans.observables.common.results import Line, Plot, StageAnalysis
from mdtrans.observables.common.spectra import FREQUENCIES, WINDOW
from mdtrans.storage.series import Dataset
from mdtrans.units import INERTIA, PICOSECOND, AnyArray
from mdtrans.warnings import ShortRun

_NAME = "vibrations"
_MOST_ATOMS = 512


class Vibrations(Observable):
    """The integral of the total is 1, and that of a species is its share of the kinetic energy."""

    measure = (_NAME,)
    needs_equilibrium = has_results = False

    def sampler(self, stage: Stage, sampling: Sampling) -> Sampler:
        from scipy import fft

        system = sampling.system
        atoms = with_every_species(system.kind, evenly_by_species(system.kind, _MOST_ATOMS))
        members = system.kind[atoms] == np.arange(len(system.species))[:, None]
        weights = (
            members * INERTIA * system.mass[atoms] * (system.counts / members.sum(axis=1))[:, None]
        )
        taper = np.sin(np.pi * (np.arange(WINDOW, dtype=np.float32) + 0.5) / WINDOW)[:, None, None]

        def spectrum(window: AnyArray) -> AnyArray:
            power = np.sum(np.abs(fft.rfft(window * taper, axis=0)) ** 2, axis=2)
            return np.einsum("sa,fa->sf", weights, power) * 2 / WINDOW**2

        about = "kinetic energy of each species by frequency; the two ends count half"
        dataset = Dataset((len(system.species), FREQUENCIES), "eV", about, dtype="f4")
        shape = len(atoms), 3
        return spectra.windowed_sampler(
            _NAME, dataset, sampling, shape, lambda at: at.velocities[:, atoms], spectrum
        )

    def analyse(self, data: StageData, analysis: StageAnalysis) -> None:
        replicas = data.replicas
        try:
            samples = mean_samples(replicas.rows(_NAME))
        except TooShort:
            text = f"The run is too short for the density of states: it takes {8 * WINDOW} samples."
            analysis.warn([], ShortRun(text))
            return
        frequency, total = spectra.frequencies(replicas), samples.sum(axis=1)
        norm = np.trapezoid(total, frequency)[:, None]
        by_species = zip(replicas.conditions.species, samples.swapaxes(0, 1), strict=True)
        densities = {"total": total / norm} | {name: one / norm for name, one in by_species}
        in_si = {name: density * PICOSECOND for name, density in densities.items()}
        analysis.curves[_NAME] = {"frequency_Hz": frequency / PICOSECOND} | with_errors(in_si)
        shown = list(densities.items())[: 1 if len(densities) == 2 else None]
        lines = [Line.of(frequency, density, name) for name, density in shown]
        analysis.plots.append(Plot("Vibrational density of states", "ν (THz)", "1/THz", lines))
        if warning := spectra.aliasing(replicas, total[0]):
            analysis.warn([], warning)
