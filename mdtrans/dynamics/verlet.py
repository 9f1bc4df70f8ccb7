"""Velocity Verlet, in two halves around the force evaluation."""

from mdtrans.dynamics.configurational import feedback_rate, moves_positions
from mdtrans.dynamics.fields import accelerate
from mdtrans.dynamics.flow import add_scaled, set_scaled
from mdtrans.dynamics.rattle import constrain_velocities
from mdtrans.dynamics.state import FEEDBACK, HEAT, WORK, Control, State, Thermostat
from mdtrans.dynamics.thermostats import isokinetic_kick, nose_hoover_step, restore_temperature
from mdtrans.jit import helper
from mdtrans.measure.sample import inner


@helper
def _kick(control: Control, state: State) -> None:
    h = control.timestep / 2
    if control.driven:
        state.bath[WORK] += h / 2 * inner(state.external, state.velocities)
    if control.thermostat == Thermostat.GAUSSIAN and not control.rigid:
        isokinetic_kick(control, state, h)
    else:
        add_scaled(state.velocities, h, state.accelerations)
    if control.driven:
        state.bath[WORK] += h / 2 * inner(state.external, state.velocities)


@helper
def _count_feedback_heat(control: Control, state: State) -> None:
    state.bath[HEAT] += control.timestep / 2 * inner(state.out.force, state.position_rates)


@helper
def kick_and_drift(control: Control, state: State, time: float) -> None:
    """Take the velocities from `time` to the middle of the step, and the positions to its end."""
    if control.thermostat == Thermostat.NOSE_HOOVER:
        nose_hoover_step(control, state, control.timestep / 2)
    accelerate(control, state, time)
    _kick(control, state)
    add_scaled(state.positions, control.timestep, state.velocities)
    if moves_positions(control):
        # ξ leapfrogs the positions. Taking the direction at the start of the step is only
        # of first order, but evaluating it again would double the cost.
        state.bath[FEEDBACK] += control.timestep * feedback_rate(control, state)
        set_scaled(state.position_rates, state.bath[FEEDBACK], state.direction)
        add_scaled(state.positions, control.timestep, state.position_rates)
        _count_feedback_heat(control, state)


@helper
def final_kick(control: Control, state: State, time: float, rigid: bool | None) -> None:
    """Take the velocities to `time`, the end of the step."""
    accelerate(control, state, time)
    if control.heat_driven:
        # The heat field depends on velocity. A trial kick finds it at the end of the step.
        point, saved = state.phase[0], state.saved
        for n in range(len(point)):
            saved[n] = point[n]
        _kick(control, state)
        accelerate(control, state, time)
        for n in range(len(point)):
            point[n] = saved[n]
    _kick(control, state)
    if rigid is not None:
        constrain_velocities(control, state)
        if control.thermostat == Thermostat.GAUSSIAN:
            restore_temperature(control, state)
    if control.thermostat == Thermostat.NOSE_HOOVER:
        nose_hoover_step(control, state, control.timestep / 2)
    elif moves_positions(control):
        _count_feedback_heat(control, state)
