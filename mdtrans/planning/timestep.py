"""The time step of a goal, and the bias that it leaves in a result.

Velocity Verlet spreads an oscillator of frequency ω over ε = (ω Δt)²/4 more potential energy than
its kinetic temperature calls for, so the liquid or solid acts as if it were that much warmer. The
bias of a result is ε times its sensitivity. docs/theory/goals.md has the measurements.
"""

import math
from statistics import fmean

from mdtrans.deck.targets import allowed_error
from mdtrans.observables.common.results import ELECTRICAL, THERMAL
from mdtrans.observables.conductivity import L_EE
from mdtrans.observables.heat_field import L_QQ, RESPONSE
from mdtrans.observables.viscosity import VISCOSITY
from mdtrans.storage.pilot import Pilot, RoughResult

_MOST_EXCESS, _MOST_EXCESS_OF_SPECIES = 0.015, 0.021  # the limits of ε
_MOST_DEFAULT_STEPS = 10
_BIAS_SHARE = 1 / 3  # of the target, which adds 5 % to the total error
_HEAT_SENSITIVITY = 0.3  # of a fluid's λ
_USUAL_EXPONENT = 3.0  # d ln D / d ln T, where the pilot run has not measured it
_SAMPLE_STEPS = 2.3  # of the longest steps between samples, in which the fluxes do not alias


def two_digits(number: float) -> float:
    """Round a positive number down to two digits."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return float(f"{math.floor(number / unit + 1e-9) * unit:.2g}")


def excess(frequency: float, timestep: float) -> float:
    """Return ε."""
    return (frequency * timestep) ** 2 / 4


def longest_step(frequency: float, highest_frequency: float, default_step: float) -> float:
    """Return the longest step that is tried, about half of that at which a melt blows up.

    The atoms of a gas hardly vibrate, but the default step resolves their collisions.
    """
    limits = (_MOST_EXCESS, frequency), (_MOST_EXCESS_OF_SPECIES, highest_frequency)
    steps = (2 * math.sqrt(most) / omega for most, omega in limits)
    return two_digits(min(_MOST_DEFAULT_STEPS * default_step, *steps))


def steps_per_sample(pilot: Pilot, timestep: float) -> int:
    """Return the most steps between samples that keep aliasing out of a Green-Kubo integral."""
    return int(_SAMPLE_STEPS * pilot.timestep / timestep)


def _diffusion_exponent(pilot: Pilot) -> float:
    """Return the species' mean d ln D / d ln T, and at least 1."""
    rough = (one for name, one in pilot.results.items() if name.startswith("diffusion_"))
    exponents = [one.slope / one.value for one in rough if one.slope and one.value]
    return max(1.0, fmean(exponents or [_USUAL_EXPONENT]))


def _sensitivity(name: str, pilot: Pilot) -> tuple[float, bool]:
    """Return a result's bias over ε, and whether it is relative to the result or in SI."""
    rough = pilot.results.get(name, RoughResult())
    if name in (ELECTRICAL, VISCOSITY) or name.startswith("diffusion_"):
        return _diffusion_exponent(pilot), True
    if name in (THERMAL, RESPONSE, L_QQ, L_EE) and not pilot.solid:
        return _HEAT_SENSITIVITY, True
    return (abs(rough.slope), False) if rough.slope else (1.0, True)


def bias(name: str, unit: str, pilot: Pilot, timestep: float) -> str:
    """Return the largest bias that is expected of a result, written like a target."""
    sensitivity, relative = _sensitivity(name, pilot)
    size = sensitivity * excess(pilot.frequency, timestep)
    return f"{100 * size:.2g} %" if relative else f"{size:.2g} {unit}"


def step_for(name: str, target: str, pilot: Pilot) -> float:
    """Return the longest step whose bias in a result is well under its target."""
    sensitivity, relative = _sensitivity(name, pilot)
    rough = pilot.results.get(name, RoughResult())
    size = max(abs(rough.value or 0.0), rough.error or 0.0)
    if not size and relative != target.endswith("%"):
        return two_digits(pilot.timestep / 2)  # nothing tells how the target compares with the bias
    size = size or 1.0
    most = _BIAS_SHARE * allowed_error(target, size) / (sensitivity * (size if relative else 1.0))
    return two_digits(float(min(pilot.timestep, 2 * math.sqrt(max(most, 1e-8)) / pilot.frequency)))
