"""What the step loop works on: the constants of a stage, and everything that changes."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mdtrans.kernels.constraints import Constraints
from mdtrans.kernels.term import Evaluation, new_evaluation
from mdtrans.measure.sample import Atoms
from mdtrans.references import by_reference
from mdtrans.simd import aligned_zeros
from mdtrans.units import FloatArray


class Thermostat(IntEnum):
    """How heat is removed. `Control.groups` decides whether flows count as heat."""

    NONE = 0
    GAUSSIAN = 1
    NOSE_HOOVER = 2
    BUSSI = 3
    CONFIGURATIONAL = 4
    BRAGA_TRAVIS = 5


# The variables in `State.bath`. The first CHAIN are the Nosé-Hoover frictions.
CHAIN = 3
FEEDBACK, HEAT, WORK, STIFFNESS = range(CHAIN, CHAIN + 4)
_BATH = 8
GEAR_VALUES = 5


@by_reference
class Control(NamedTuple):
    """The constants of the equations of motion."""

    atoms: Atoms
    constraints: Constraints
    rigid: bool  # whether there are constraints
    timestep: float
    gear: bool
    thermostat: Thermostat
    thermal_energy: float  # k_B T of the target
    response_time: float  # of the thermostat, ps
    feedback: float  # Petravic's σ²/τ², Å²/ps²
    groups: FloatArray  # (groups, atoms) membership; each group's flow does not count as heat
    group_weights: FloatArray  # (groups, atoms) an atom's share of its group's mass
    freedom: float  # degrees of freedom left to thermal motion
    brakes_flow: bool  # the Gaussian friction acts on the flows too
    zero_current: bool  # hold every group's flow at zero
    heat_field: FloatArray  # (3,) 1/Å
    electric_field: FloatArray  # (3,) amplitude, V/Å
    angular_frequency: float  # 1/ps
    heat_driven: bool
    driven: bool


@by_reference
class State(NamedTuple):
    """The phase point with views of its parts, its rate of change, and buffers."""

    phase: FloatArray  # (GEAR_VALUES, variables) the point y, then hⁿ y⁽ⁿ⁾/n! for Gear
    positions: FloatArray  # (3, atoms) unwrapped
    velocities: FloatArray
    bath: FloatArray  # the thermostat's variables, the heat and the work
    rates: FloatArray  # (variables,) dy/dt
    position_rates: FloatArray
    accelerations: FloatArray
    bath_rates: FloatArray
    out: Evaluation  # at `positions`
    direction: FloatArray  # (3, atoms) along which a configurational thermostat moves the atoms
    configurational: FloatArray  # ΣF² and Σ∇²U
    external: FloatArray  # (3, atoms) the fields' force
    flow: FloatArray  # (atoms, 3) each group's velocity, in the first rows
    flow_rate: FloatArray  # each group's acceleration
    saved: FloatArray  # (variables,) a copy of the point, kept during a trial kick


def new_state(atoms: int) -> State:
    """Allocate the state of `atoms` atoms."""

    def zeros(*shape: int) -> FloatArray:
        return aligned_zeros(shape, np.float64)

    def parts(point: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        first, second = point[:-_BATH].reshape(2, 3, atoms)
        return first, second, point[-_BATH:]

    variables = 6 * atoms + _BATH
    phase, rates = zeros(GEAR_VALUES, variables), zeros(variables)
    return State(
        phase,
        *parts(phase[0]),
        rates,
        *parts(rates),
        out=new_evaluation(atoms),
        direction=zeros(3, atoms),
        configurational=zeros(2),
        external=zeros(3, atoms),
        flow=zeros(atoms, 3),
        flow_rate=zeros(atoms, 3),
        saved=zeros(variables),
    )
