"""The energy flux from the atoms' energies by numerical differentiation, as a check."""

from dataclasses import replace

import numpy as np

from mdtrans.forces.model import ForceModel
from mdtrans.system.cell import with_images
from mdtrans.units import INERTIA, FloatArray

_STEP = 1e-5  # Å, the most that any atom moves. The curvature jumps at the ends of a taper.


def numerical_flux(forces: ForceModel, positions: FloatArray, velocities: FloatArray) -> FloatArray:
    """Return J = Σ eᵢvᵢ + Σᵢ Σⱼ (rᵢ − rⱼ) ∂Uᵢ/∂rⱼ · vⱼ in eV Å/ps (Oyafuso's "numerical" option).

    The cell's atoms i are set among their neighbouring images in empty space. There the sum over
    j with rᵢ is Uᵢ's rate under the velocities vⱼ, and that with rⱼ its rate under rⱼvⱼ.
    """
    system = forces.system
    r, source = with_images(system.cell, positions, 1.01 * forces.cutoff)
    box = np.diag(np.ptp(r, axis=0) + 2 * forces.cutoff)
    cluster = replace(system, cell=box, kind=system.kind[source], mass=system.mass[source])
    isolated = replace(forces, system=cluster, double=True)
    terms, v = isolated.terms(), velocities[source]

    def energies(moved: FloatArray) -> FloatArray:
        return isolated.evaluate(r + moved, terms).energy[: system.size]

    def rates(field: FloatArray) -> FloatArray:
        h = _STEP / max(np.abs(field).max(), 1e-30)
        return (energies(h * field) - energies(-h * field)) / (2 * h)

    kinetic = 0.5 * INERTIA * system.mass * np.sum(velocities**2, axis=1)
    carried = [rates(r[:, axis, None] * v).sum() for axis in range(3)]
    return (kinetic + energies(0 * r)) @ velocities + rates(v) @ r[: system.size] - carried
