"""The forces of the driving fields, and the accelerations that all forces give together."""

import math

from mdtrans.dynamics.flow import take_flow
from mdtrans.dynamics.state import Control, State
from mdtrans.jit import helper
from mdtrans.units import FloatArray


@helper
def _mean(values: FloatArray) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total / len(values)


@helper
def _heat_field(control: Control, state: State) -> None:
    """Evans and Gillan's force (eᵢ + Wᵢᵀ·) F_Q less its mean (Galamba 2007, eq. 27).

    The paper prints pair forces only; the reciprocal-space energy and virial drive too.
    """
    w, potential, force = state.out.virial, state.out.energy, state.external
    inertia, v = control.atoms.inertia, state.velocities
    fx, fy, fz = control.heat_field[0], control.heat_field[1], control.heat_field[2]
    for b in range(3):
        # LLVM would not vectorise one loop that reads all these arrays.
        for i in range(force.shape[1]):
            force[b, i] = fx * w[0, b, i] + fy * w[1, b, i] + fz * w[2, b, i]
        along = control.heat_field[b]
        if along != 0.0:
            for i in range(force.shape[1]):
                kinetic = 0.5 * inertia[i] * (v[0, i] ** 2 + v[1, i] ** 2 + v[2, i] ** 2)
                force[b, i] += along * (kinetic + potential[i])
        mean = _mean(force[b])
        for i in range(force.shape[1]):
            force[b, i] -= mean


@helper
def _electric_field(control: Control, state: State, time: float) -> None:
    """The force q E₀ cos ωt (Petravic 2003, eq. 2)."""
    for axis in range(3):
        field = control.electric_field[axis] * math.cos(control.angular_frequency * time)
        for i in range(state.external.shape[1]):
            state.external[axis, i] = field * control.atoms.charge[i]


@helper
def accelerate(control: Control, state: State, time: float) -> None:
    """Set the accelerations, without any thermostat's part."""
    if control.heat_driven:
        _heat_field(control, state)
    elif control.driven:
        _electric_field(control, state, time)
    force, external, accelerations = state.out.force, state.external, state.accelerations
    mobility = control.atoms.inverse_inertia
    for axis in range(3):
        # Single-precision forces do not quite sum to zero, and the momentum would wander.
        mean = _mean(force[axis])
        for i in range(len(mobility)):
            accelerations[axis, i] = (force[axis, i] - mean + external[axis, i]) * mobility[i]
    if control.zero_current:
        take_flow(control, state.accelerations, state.flow_rate)


@helper
def holding_field(control: Control, state: State, axis: int) -> float:
    """Return the electric field, in V/Å, that is closest to the zero-current constraint's force.

    In a melt of two species they are equal.
    """
    atoms, mean = control.atoms, _mean(state.out.force[axis])
    rate = weight = 0.0
    for i in range(len(atoms.charge)):
        mobility = atoms.charge[i] * atoms.inverse_inertia[i]
        rate += mobility * (state.out.force[axis, i] - mean + state.external[axis, i])
        weight += mobility * atoms.charge[i]
    return -rate / weight if weight > 0 else 0.0
