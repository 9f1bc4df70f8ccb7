"""Green-Kubo results of a solid: the conductivity tensor, λ(ω) and the Debye temperature."""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from mdtrans.analysis.findings import Findings, Line, Plot, Result
from mdtrans.analysis.integrals import spectrum_of
from mdtrans.analysis.replicas import Replicas
from mdtrans.estimators.estimate import TooShort
from mdtrans.estimators.green_kubo import integrate
from mdtrans.estimators.onsager import SI, Onsager
from mdtrans.storage.series import Rows
from mdtrans.units import BOLTZMANN, PICOSECOND, FloatArray
from mdtrans.warnings import Classical, MdtransWarning

_UNIT, _TO_SI = SI["thermal_conductivity"]
_COLD = 0.5  # of the Debye temperature: the true heat capacity is then 83 % of the classical one

# From axes (n, 3) to each replica's rows of the heat flux along them, shaped as asked.
Flux = Callable[[FloatArray, tuple[int, int]], list[Rows]]


def _entry(a: int, b: int, matrices: FloatArray) -> FloatArray:
    return matrices[..., a, b]


def add_tensor(replicas: Replicas, flux: Flux, onsager: Onsager, findings: Findings) -> None:
    """Add λ_αβ = ∫ ⟨J_α(0) J_β(t)⟩ dt / VkT², symmetrised, and λ(ω) of its mean diagonal."""
    factor = _TO_SI / (onsager.volume * BOLTZMANN * onsager.temperature**2)
    curve = findings.curves["thermal_conductivity_spectrum"] = spectrum_of(onsager, 0, factor)
    frequency = curve["frequency_Hz"] * PICOSECOND
    parts = {"real": "Re λ", "imaginary": "Im λ"}
    lines = [Line(frequency, curve[k], curve[f"{k}_error"], label) for k, label in parts.items()]
    findings.plots.append(Plot("λ(ω)", "frequency (THz)", _UNIT, lines, log_x=True))

    # What points into the vacuum is a time derivative, and is left out.
    projector = replicas.directions.T @ replicas.directions
    axes = np.flatnonzero(np.diag(projector) > 1e-6)
    rows, interval = flux(projector[axes], (len(axes), 1)), replicas.conditions.sample_interval
    integral = integrate(rows, interval)
    pairs = combinations_with_replacement(range(len(axes)), 2)
    for a, b in sorted(pairs, key=lambda pair: pair[0] != pair[1]):
        estimate = integral.estimate(partial(_entry, a, b)).times(factor)
        doubts = tuple(
            one.prefixed("Single components of the tensor: ") for one in estimate.warnings
        )
        name = f"thermal_conductivity_{'xyz'[axes[a]]}{'xyz'[axes[b]]}"
        method = f"Green-Kubo; {integral.describe('spectral' if a == b else 'direct')}"
        findings.add(name, estimate._replace(warnings=doubts), _UNIT, method)


def quantum_doubts(replicas: Replicas, findings: Findings) -> list[MdtransWarning]:
    """Add the Debye temperature to the diagnostics, and return a warning far below it."""
    try:
        model = replicas.debye
    except TooShort:
        return []
    method = "from the mean square force, so that the mean frequency squared is the solid's"
    findings.diagnostics["debye_temperature"] = Result(round(model.temperature), 0.0, "K", method)
    if replicas.temperature >= _COLD * model.temperature:
        return []
    return [
        Classical(
            f"{replicas.temperature:.0f} K is far below the Debye temperature of about "
            f"{model.temperature:.0f} K. The dynamics is classical, so every phonon is excited, "
            f"where the real solid has {model.heat_capacity(replicas.temperature):.0%} of that "
            "heat capacity. The result is the classical model's, and its error leaves the "
            "difference out."
        )
    ]
