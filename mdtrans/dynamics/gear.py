"""Gear's five-value predictor-corrector for first-order equations, which is of fifth order."""

from collections.abc import Callable

import numpy as np

from mdtrans.dynamics.configurational import feedback_rate, moves_positions
from mdtrans.dynamics.fields import accelerate
from mdtrans.dynamics.flow import add_scaled, set_scaled
from mdtrans.dynamics.state import FEEDBACK, GEAR_VALUES, HEAT, WORK, Control, State, Thermostat
from mdtrans.dynamics.thermostats import isokinetic_rates, nose_hoover_rates, restore_temperature
from mdtrans.jit import helper
from mdtrans.measure.sample import inner
from mdtrans.units import FloatArray

_CORRECTOR = (251 / 720, 1.0, 11 / 12, 1 / 3, 1 / 24)


@helper
def set_rates(control: Control, state: State, time: float) -> None:
    """Set the right-hand side of the equations of motion."""
    accelerate(control, state, time)
    set_scaled(state.position_rates, 1.0, state.velocities)
    state.bath_rates[WORK] = inner(state.external, state.velocities)
    if control.thermostat == Thermostat.GAUSSIAN:
        isokinetic_rates(control, state)
    elif control.thermostat == Thermostat.NOSE_HOOVER:
        nose_hoover_rates(control, state)
    elif moves_positions(control):
        add_scaled(state.position_rates, state.bath[FEEDBACK], state.direction)
        state.bath_rates[FEEDBACK] = feedback_rate(control, state)
        state.bath_rates[HEAT] = state.bath[FEEDBACK] * inner(state.out.force, state.direction)


@helper
def predict(state: State) -> None:
    """Move the Taylor series one step on."""
    z = state.phase
    for n in range(z.shape[1]):
        z[0, n] += z[1, n] + z[2, n] + z[3, n] + z[4, n]
        z[1, n] += 2 * z[2, n] + 3 * z[3, n] + 4 * z[4, n]
        z[2, n] += 3 * z[3, n] + 6 * z[4, n]
        z[3, n] += 4 * z[4, n]


@helper
def correct(control: Control, state: State, time: float) -> None:
    """Correct the series by the rates at the predicted point."""
    set_rates(control, state, time)
    z = state.phase
    for n in range(z.shape[1]):
        error = control.timestep * state.rates[n] - z[1, n]
        for order in range(GEAR_VALUES):
            z[order, n] += _CORRECTOR[order] * error
    if control.thermostat == Thermostat.GAUSSIAN:
        restore_temperature(control, state)


def starting_series(
    point: FloatArray, timestep: float, rates: Callable[[FloatArray, float], FloatArray]
) -> FloatArray:
    """Return the Taylor series at `point`, by Picard iteration on `rates(point, steps from now)`.

    Starting with zeros for the higher derivatives would cost the method its order.
    """
    nodes, orders = np.array([0.0, -1.0, -2.0, -3.0]) / 2, np.arange(GEAR_VALUES)
    to_series = np.linalg.inv(orders[1:] * nodes[:, None] ** orders[:-1])
    series = np.zeros((GEAR_VALUES, len(point)))
    series[0] = point
    for _ in range(GEAR_VALUES):
        # einsum, not BLAS, whose sums can depend on the number of its threads.
        slopes = [timestep * rates(np.einsum("k,kn", t**orders, series), t) for t in nodes]
        series[1:] = np.einsum("kj,jn", to_series, slopes)
    return series
