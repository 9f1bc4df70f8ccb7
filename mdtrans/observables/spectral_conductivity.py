"""The thermal conductivity by frequency, under a heat field (Fan et al., Phys. Rev. B 99, 064308).

κ(ν) = (2/VTF) ∫ e^(2πiνt) K(t) dt for ν ≥ 0, with K(t) = Σᵢ ⟨Wᵢ(0)·vᵢ(t)⟩ along the field. It is
the cross spectrum of the atoms' virials and velocities. The windows are not tapered, so by
Parseval's theorem the integral of κ(ν) is exactly the mean of the flux's virial part.
"""

from typing import Any

import numpy as np

from mdtrans import units
from mdtrans.deck.schema import Stage
from mdtrans.estimators.estimate import Estimate, TooShort, jackknife, linear_combination, spread
from mdtrans.estimators.means import mean_samples
from mdtrans.estimators.onsager import SI
from mdtrans.forces.model import ForceModel
from mdtrans.measure.snapshot import Snapshots
from mdtrans.observables.common import spectra
from mdtrans.observables.common.observable import Observable, Sampler, Sampling, StageData
from mdtrans.observables.common.replicas import Replicas
from mdtrans.observables.common.results import THERMAL, Line, Plot, Quantity, StageAnalysis
from mdtrans.observables.common.spectra import FREQUENCIES, WINDOW
from mdtrans.storage.series import Dataset
from mdtrans.system.atoms import System
from mdtrans.units import BOLTZMANN, PICOSECOND, AnyArray, FloatArray
from mdtrans.warnings import Classical, Molten

QUANTUM = Quantity(
    f"{THERMAL}_quantum", "λ with the quantum heat capacity", THERMAL.unit, main=True
)
VIRIAL = Quantity(f"{THERMAL}_virial", "Virial part of λ, ∫κ(ν) dν", THERMAL.unit)
MAX_ATOMS = 40_000  # A window takes 12 kB an atom, in memory and in each checkpoint.
_MEASURE, _NAME = "spectral-conductivity", "spectral_flux"
_CHUNK = 256  # atoms that are transformed at a time
_DIFFUSES = Molten(
    "Atoms diffuse and carry heat with them, which κ(ν) leaves out, so it has no quantum weighting."
)


def quantum_weight(frequency: FloatArray, temperature: float) -> FloatArray:
    """Return x²eˣ/(eˣ − 1)² with x = hν/kT, a mode's heat capacity over k_B. ν is in THz."""
    half = np.clip(np.pi * units.HBAR * frequency / (BOLTZMANN * temperature), 1e-9, 300)
    return (half / np.sinh(half)) ** 2


def _spectrum(window: AnyArray) -> AnyArray:
    """Return twice the cross spectrum of a window (samples, virial and velocity, 3, atoms)."""
    from scipy import fft

    total, power = np.zeros((2, FREQUENCIES))
    for first in range(0, window.shape[3], _CHUNK):
        waves = fft.rfft(window[..., first : first + _CHUNK], axis=0).view(np.float32)
        total += np.einsum("fai,fai->f", waves[:, 0], waves[:, 1])
        power += np.einsum("fai,fai->f", waves[:, 1], waves[:, 1])
    return np.array([total, power]) * 2 / WINDOW**2


def _samples(replicas: Replicas) -> FloatArray:
    """Return jackknife samples of κ(ν) at one field, in W/(m K THz)."""
    field, step = np.linalg.norm(replicas.motion.heat_field), spectra.frequencies(replicas)[1]
    factor = SI[THERMAL][1] / (replicas.filled_volume * replicas.temperature * field * step)
    try:
        return mean_samples(replicas.rows(_NAME, combine=lambda rows: rows[:, 0])) * factor
    except TooShort:
        text = f"The run is too short for κ(ν): it takes {8 * WINDOW} steady samples at each field."
        raise TooShort(text) from None


def _add_results(data: StageData, analysis: StageAnalysis) -> None:
    weights = np.array([weight for weight, _ in data.zero_field])
    samples = [_samples(replicas) for _, replicas in data.zero_field]
    frequency, thermal = spectra.frequencies(data.replicas), analysis.results[THERMAL]
    quantum = quantum_weight(frequency, data.replicas.temperature)

    def integral(weight: FloatArray | float) -> Estimate:
        parts = (jackknife(np.asarray(np.trapezoid(one * weight, frequency))) for one in samples)
        return linear_combination(weights, parts)

    # Blocks may be shorter than the phonons' lifetimes, which the error of λ allows for.
    whole = integral(1.0)
    more = max(1.0, (thermal.error or 0.0) / whole.error) if data.phase.solid else 1.0
    kept = [warning for warning in thermal.warnings if not isinstance(warning, Classical)]
    results = [(VIRIAL, whole, "integral of κ(ν)")]
    if data.phase.solid and not data.replicas.mobile:
        results.append((QUANTUM, integral(quantum), "κ(ν) times x²eˣ/(eˣ − 1)², x = hν/kT"))
    else:
        analysis.refuse([QUANTUM], _DIFFUSES)
    for quantity, estimate, method in results:
        estimate = estimate._replace(error=more * estimate.error).with_warnings(*kept)
        analysis.add(quantity, estimate, f"{method}; {thermal.method}")
    kappa = weights @ np.array([one[0] for one in samples])
    error = np.sqrt(weights**2 @ np.array([spread(one) ** 2 for one in samples]))
    _add_curves(frequency, kappa, error, quantum if len(results) > 1 else None, analysis)
    power = data.replicas.average(_NAME)[1]
    if warning := spectra.aliasing(data.replicas, power):
        analysis.warn([QUANTUM], warning)


def _add_curves(
    frequency: FloatArray,
    kappa: FloatArray,
    error: FloatArray,
    quantum: FloatArray | None,
    analysis: StageAnalysis,
) -> None:
    from scipy.integrate import cumulative_trapezoid

    lines = [Line(frequency, kappa, error, "classical")]
    if quantum is not None:
        lines.append(Line(frequency, kappa * quantum, error * quantum, "quantum heat capacity"))
    sums = [
        Line(frequency, cumulative_trapezoid(one.y, frequency, initial=0), None, one.label)
        for one in lines
    ]
    curve = {"frequency_Hz": frequency / PICOSECOND}
    for name, line in zip(("spectral_conductivity", "quantum"), lines, strict=False):
        curve |= {name: line.y * PICOSECOND, f"{name}_error": np.asarray(line.error) * PICOSECOND}
    analysis.curves["spectral_conductivity"] = curve
    analysis.plots.append(Plot("Spectral conductivity κ(ν)", "ν (THz)", "W/(m K THz)", lines))
    analysis.plots.append(Plot("λ of the frequencies up to ν", "ν (THz)", THERMAL.unit, sums))


class SpectralConductivity(Observable):
    """κ(ν) is extrapolated to zero field, and averaged over directions, just as λ is."""

    measure = (_MEASURE,)
    needs_equilibrium = False

    def resolve(self, stage: Any, system: System, defaults_version: int) -> dict[str, Any]:
        if _MEASURE in stage.measure and not stage.heat_field:
            raise ValueError(f'measure: "{_MEASURE}" needs a heat field. Add heat_field = "auto".')
        if _MEASURE in stage.measure and system.size > MAX_ATOMS:
            raise ValueError(f'measure: "{_MEASURE}" is limited to {MAX_ATOMS} atoms.')
        return {}

    def targets(self, stage: Stage, forces: ForceModel) -> list[Quantity]:
        return [QUANTUM] if stage.heat_field else []

    def citations(self, stage: dict[str, Any]) -> list[str]:
        return ["Spectral conductivity: Fan et al., Phys. Rev. B 99, 064308 (2019)"]

    def sampler(self, stage: Stage, sampling: Sampling) -> Sampler:
        along = np.array(sampling.motion.heat_field) / np.linalg.norm(sampling.motion.heat_field)

        def values(at: Snapshots) -> AnyArray:
            virials = np.moveaxis(at.virials, 1, 3)  # The atoms come last in memory.
            virial = sum(along[a] * virials[:, a] for a in np.flatnonzero(along))
            virial -= np.mean(virial, axis=2, keepdims=True)  # as in the flux that the field drives
            return np.stack([virial, at.velocities.swapaxes(1, 2)], axis=1, dtype=np.float32)

        about = "sums over atoms of (W - its mean) v along the field, and of v², by frequency"
        dataset = Dataset((2, FREQUENCIES), "eV Angstrom/ps; Angstrom^2/ps^2", about, dtype="f4")
        shape = 2, 3, sampling.system.size
        return spectra.windowed_sampler(_NAME, dataset, sampling, shape, values, _spectrum)

    def analyse(self, data: StageData, analysis: StageAnalysis) -> None:
        thermal = analysis.results.get(THERMAL)
        if thermal and thermal.value is None:
            analysis.refuse([QUANTUM, VIRIAL], thermal.warnings[0])
        elif thermal and data.zero_field:
            with analysis.attempt(QUANTUM, VIRIAL):
                _add_results(data, analysis)
