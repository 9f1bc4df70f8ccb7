"""The configurational temperature k T = ΣF² / Σ∇²U (Petravic 2003, eq. 3) and its thermostats.

Both thermostats add ξ × direction to dr/dt:

- Petravic's eq. 4: the direction is (∂T/∂r)/T₀, and dξ/dt = −(σ²/τ²)(T − T₀)/T₀.
- Braga and Travis: the direction is F, and dξ/dt = (ΣF² − kT₀ Σ∇²U)/Q.
"""

import math
from typing import NamedTuple

import numpy as np

from mdtrans.dynamics.flow import add_scaled, set_scaled
from mdtrans.dynamics.state import STIFFNESS, Control, State, Thermostat
from mdtrans.forces.model import ForceModel
from mdtrans.forces.pair_tables import PairTerm
from mdtrans.jit import helper
from mdtrans.kernels.term import Evaluation, Terms, add_terms, clear, evaluate, new_evaluation
from mdtrans.measure.sample import inner
from mdtrans.simd import aligned_zeros
from mdtrans.units import FloatArray


class Probe(NamedTuple):
    """The term and buffers for Σ∇²U and the gradient of the configurational temperature."""

    laplacian: PairTerm  # its energy is Σ∇²U less `background`
    background: float
    displacement: float  # RMS, in Å, of the step along F that gives H·F
    positions: FloatArray
    out: Evaluation


def new_probe(forces: ForceModel) -> Probe | None:
    """Build the probe of a force model, if it has a Laplacian."""
    if not forces.has_laplacian:
        return None
    atoms = forces.system.size
    # About the square root of the forces' rounding error, which balances it against curvature.
    displacement = 1e-6 if forces.double else 5e-4
    buffers = aligned_zeros((3, atoms), np.float64), new_evaluation(atoms)
    return Probe(*forces.laplacian(), displacement, *buffers)


@helper
def measure_configuration(terms: Terms, probe: Probe, control: Control, state: State) -> None:
    """Set ΣF², Σ∇²U and, for a configurational thermostat, its direction.

    ∂ΣF²/∂r = −2 H·F, and H·F is the change of all forces, electrostatic ones too, over a short
    step along F: one more evaluation instead of a Hessian.
    """
    force, out = state.out.force, probe.out
    clear(out, 4)
    add_terms((probe.laplacian,), state.positions, out, True)
    squared, laplacian = inner(force, force), probe.background
    for i in range(len(out.energy)):
        laplacian += out.energy[i]
    state.configurational[0], state.configurational[1] = squared, laplacian
    if control.thermostat == Thermostat.BRAGA_TRAVIS:
        set_scaled(state.direction, 1.0, force)
    elif control.thermostat == Thermostat.CONFIGURATIONAL:
        scale = 1 / (laplacian * control.thermal_energy)
        set_scaled(state.direction, scale * squared / laplacian, out.force)
        step = probe.displacement * math.sqrt(len(out.energy) / squared)
        set_scaled(probe.positions, 1.0, state.positions)
        add_scaled(probe.positions, step, force)
        evaluate(terms, probe.positions, out, False)
        add_scaled(out.force, -1.0, force)
        add_scaled(state.direction, 2 * scale / step, out.force)


@helper
def moves_positions(control: Control) -> bool:
    """Return whether the thermostat is one of the two configurational ones."""
    kind = control.thermostat
    return kind == Thermostat.CONFIGURATIONAL or kind == Thermostat.BRAGA_TRAVIS


@helper
def feedback_rate(control: Control, state: State) -> float:
    """Return dξ/dt."""
    squared, laplacian = state.configurational[0], state.configurational[1]
    excess = squared - control.thermal_energy * laplacian
    if control.thermostat == Thermostat.CONFIGURATIONAL:
        return float(-control.feedback * excess / (control.thermal_energy * laplacian))
    # With this Q, ξ oscillates at about 1/τ: F·H·F is near kT (Σ∇²U)²/3N.
    stiffness = state.bath[STIFFNESS]
    mass = 2 * control.thermal_energy * (stiffness * control.response_time) ** 2 / control.freedom
    return float(excess / mass)
