"""Thermostats that act on velocities: Gaussian, Nosé-Hoover and Bussi."""

import math

from mdtrans.dynamics.flow import add_flow, add_scaled, flow_energy, mass_dot, rescale, take_flow
from mdtrans.dynamics.state import CHAIN, HEAT, Control, State, Thermostat
from mdtrans.jit import helper


@helper
def isokinetic_kick(control: Control, state: State, h: float) -> None:
    """Solve dc/dt = a − αc exactly for a time h at constant force, c being the thermal velocity.

    α = Σ m c·a / Σ m c² (Galamba 2007, eq. 28) gives c(h) = (c + a s)/ṡ, with s̈ = (Σma²/Σmc²) s
    + Σmc·a/Σmc². Scaling to the target instead of by 1/ṡ is the same, but rounding cannot add up.
    """
    c, a = state.velocities, state.accelerations
    flowing = flow_energy(control, c) if control.brakes_flow else 0.0
    take_flow(control, c, state.flow)
    take_flow(control, a, state.flow_rate)
    twice_kinetic = mass_dot(control, c, c)
    alpha = mass_dot(control, c, a) / twice_kinetic
    rate = math.sqrt(mass_dot(control, a, a) / twice_kinetic) + 1e-100
    s = 2 * alpha * (math.sinh(rate * h / 2) / rate) ** 2 + math.sinh(rate * h) / rate
    growth = 2 * alpha * s + (rate * s) ** 2  # ṡ² − 1
    add_scaled(c, s, a)
    target = control.freedom * control.thermal_energy
    rescale(c, math.sqrt(target / (twice_kinetic * (1 + growth))))
    state.bath[HEAT] += 0.5 * target * math.log1p(growth)
    if control.brakes_flow:  # the flows obey the same equation, with the same α
        add_flow(control, c, 1 / math.sqrt(1 + growth), state.flow)
        add_flow(control, c, s / math.sqrt(1 + growth), state.flow_rate)
        state.bath[HEAT] += 0.5 * (flowing + flow_energy(control, c)) * math.log1p(growth)
    else:
        add_flow(control, c, 1.0, state.flow)
        add_flow(control, c, h, state.flow_rate)


@helper
def isokinetic_rates(control: Control, state: State) -> None:
    """Add the Gaussian friction −αc to the rates."""
    c, a = state.velocities, state.accelerations
    take_flow(control, c, state.flow)
    power = mass_dot(control, c, a)
    alpha = power / mass_dot(control, c, c)
    add_scaled(a, -alpha, c)
    add_flow(control, c, 1.0, state.flow)
    if control.brakes_flow:
        add_flow(control, a, -alpha, state.flow)
        power += 2 * alpha * flow_energy(control, c)
    state.bath_rates[HEAT] = power


@helper
def restore_temperature(control: Control, state: State) -> None:
    """Rescale velocities to undo the drift of temperature under Gear's method or RATTLE."""
    c = state.velocities
    take_flow(control, c, state.flow)
    twice_kinetic, target = mass_dot(control, c, c), control.freedom * control.thermal_energy
    rescale(c, math.sqrt(target / twice_kinetic))
    state.bath[HEAT] += 0.5 * (twice_kinetic - target)
    add_flow(control, c, 1.0, state.flow)


@helper
def _link_freedom(control: Control, link: int) -> float:
    """Return how many degrees of freedom a link of the chain acts on. Its mass is that × kTτ²."""
    return control.freedom if link == 0 else 1.0


@helper
def _link_force(control: Control, state: State, link: int, twice_kinetic: float) -> float:
    tau2 = control.response_time**2
    if link == 0:
        return (twice_kinetic / (control.freedom * control.thermal_energy) - 1) / tau2
    return _link_freedom(control, link - 1) * state.bath[link - 1] ** 2 - 1 / tau2


@helper
def _chain_power(control: Control, state: State) -> float:
    power = 0.0
    for link in range(CHAIN):
        power += _link_freedom(control, link) * control.thermal_energy * state.bath[link]
    return power


@helper
def _kick_link(control: Control, state: State, link: int, twice_kinetic: float, h: float) -> None:
    damping = math.exp(-0.5 * h * state.bath[link + 1]) if link + 1 < CHAIN else 1.0
    push = h * _link_force(control, state, link, twice_kinetic)
    state.bath[link] = (state.bath[link] * damping + push) * damping


@helper
def nose_hoover_step(control: Control, state: State, h: float) -> None:
    """Advance the Nosé-Hoover chain and its friction by a time h, in a symmetric splitting."""
    twice_kinetic = mass_dot(control, state.velocities, state.velocities)
    for link in range(CHAIN - 1, -1, -1):
        _kick_link(control, state, link, twice_kinetic, h / 2)
    scale = math.exp(-h * state.bath[0])
    rescale(state.velocities, scale)
    state.bath[HEAT] += h * _chain_power(control, state)
    for link in range(CHAIN):
        _kick_link(control, state, link, twice_kinetic * scale**2, h / 2)


@helper
def nose_hoover_rates(control: Control, state: State) -> None:
    """Add the Nosé-Hoover chain's equations to the rates."""
    twice_kinetic = mass_dot(control, state.velocities, state.velocities)
    add_scaled(state.accelerations, -state.bath[0], state.velocities)
    for link in range(CHAIN):
        friction = state.bath[link + 1] * state.bath[link] if link + 1 < CHAIN else 0.0
        state.bath_rates[link] = _link_force(control, state, link, twice_kinetic) - friction
    state.bath_rates[HEAT] = _chain_power(control, state)


@helper
def heat_removed(control: Control, state: State) -> float:
    """Return the energy that the thermostat has taken, with what its chain holds."""
    heat = state.bath[HEAT]
    if control.thermostat == Thermostat.NOSE_HOOVER:
        for link in range(CHAIN):
            mass = _link_freedom(control, link) * control.thermal_energy * control.response_time**2
            heat += 0.5 * mass * state.bath[link] ** 2
    return float(heat)


@helper
def bussi_step(control: Control, state: State, normal: float, chi_squared: float) -> None:
    """Rescale velocities by one step of Bussi, Donadio and Parrinello's stochastic process.

    `chi_squared` has one degree of freedom less than the system; `normal` stands for that one.
    """
    twice_kinetic = mass_dot(control, state.velocities, state.velocities)
    memory = math.exp(-control.timestep / control.response_time)
    noise = (1 - memory) * control.thermal_energy
    new = (math.sqrt(memory * twice_kinetic) + math.sqrt(noise) * normal) ** 2 + noise * chi_squared
    rescale(state.velocities, math.sqrt(new / twice_kinetic))
    state.bath[HEAT] += 0.5 * (twice_kinetic - new)
