"""The response to one heat field: its steady part, its mean, and whether it can be used."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mdtrans.dynamics.field_strength import LINEAR, MAX_FLUX_FRACTION, RUNAWAY, excess_kurtosis
from mdtrans.estimators.estimate import Estimate, format_time, spread
from mdtrans.estimators.green_kubo import integrate
from mdtrans.estimators.means import BLOCKS, block_sums, mean_samples, transient
from mdtrans.observables.common.phase import Phase
from mdtrans.observables.common.regression import CURRENTS as CURRENT_NAMES
from mdtrans.observables.common.regression import regressed
from mdtrans.observables.common.replicas import SHORTEST_TRANSIENT, Replicas
from mdtrans.units import BOLTZMANN, AnyArray, FloatArray
from mdtrans.warnings import ShortRun

# The entries of a response: L_EQ, L_QQ, the field that holds the current at zero
# over TF, and then L_xQ of each current.
ENERGY, HEAT, HOLDING, CURRENTS = range(4)
_FLUXES = ("energy_flux", "dissipative_flux", "holding_field", "charge_flux", "species_current")
_FEWEST_WINDOWS = 10  # of a crystal's Green-Kubo integral, in a steady response
_PHONONS_GROW = "the response runs away, with a few phonons taking over"
_STILL_GROWS = "the response keeps growing, so the run is very short or a slow phonon runs away"


class Response(NamedTuple):
    """The coefficients at one field, or at zero field, with their covariance."""

    values: FloatArray
    covariance: FloatArray

    def estimate(self, entry: int) -> Estimate:
        """Return one coefficient, in internal units."""
        error = float(np.sqrt(self.covariance[entry, entry]))
        return Estimate(float(self.values[entry]), error).with_freedom(BLOCKS - 1)


@dataclass(frozen=True)
class SteadyState:
    """The steady part of the run at one field."""

    replicas: Replicas
    field: float
    response: Response
    phase: Phase
    why_unusable: str = ""
    why_not_linear: str = ""  # why the response may differ from that at zero field
    too_short: ShortRun | None = None
    column: tuple[
        Estimate, ...
    ] = ()  # of a solid's tensor: the heat flux along x, y and z over VTF


def _response(replicas: Replicas, vector: FloatArray) -> Response:
    """Return L_JQ = ⟨J⟩/VTF for each flux J along the field (Galamba 2007, eq. 29)."""

    def along(*fluxes: AnyArray) -> AnyArray:
        energy, dissipative, holding, charge, species = fluxes
        heat = replicas.heat_flux(dissipative, species)
        first = np.stack([energy, heat, holding * replicas.volume], axis=1)
        return np.concatenate([first, replicas.currents(charge, species)], axis=1) @ vector

    samples = mean_samples(replicas.rows(*_FLUXES, combine=along))
    samples /= replicas.filled_volume * replicas.temperature * (vector @ vector)
    return Response(samples[0], np.cov(samples[1:].T, ddof=0) * (len(samples) - 2))


def _of_fluid(state: SteadyState, vector: FloatArray) -> SteadyState:
    state = replace(state, response=_response(state.replicas, vector))
    sums, counts = block_sums(state.replicas.rows("kurtosis"), 16)
    excess = excess_kurtosis(sums / counts, state.replicas.atoms)
    if excess.mean() > RUNAWAY or excess.max() > 4 * RUNAWAY:
        fault = "the response runs away, with a few atoms taking most of the kinetic energy"
        return replace(state, why_unusable=fault)
    why_not_linear = (
        "the system is visibly out of equilibrium, and the value may differ from that at zero "
        "field by more than its error"
    )
    return replace(state, why_not_linear=why_not_linear * bool(excess.mean() > LINEAR))


def _has_grown(replicas: Replicas, vector: FloatArray) -> bool:
    """Return whether λ has risen between the halves of a run by half its size and by four errors.

    That shows a slow phonon that levels off below the limit of a runaway. Its growth would pass for
    a transient, so only the first tenth is left out. Both tests take λ two errors above the first
    half's.
    """
    replicas = replace(replicas, skipped=min(one.samples for one in replicas.series) // 10)
    rows = replicas.rows("dissipative_flux", combine=lambda flux: flux @ vector)
    per_flux = 1 / (replicas.filled_volume * (vector @ vector))
    halves = np.mean([np.divide(*block_sums([one], 2)) for one in rows], axis=0)
    halves *= per_flux / replicas.temperature
    unit = 2 * BOLTZMANN * per_flux / replicas.duration  # the variance of their mean, over λ
    largest = ((2 * unit) ** 0.5 + (2 * unit + max(0.0, halves[0])) ** 0.5) ** 2
    return bool(halves[1] - halves[0] > max(largest / 2, 8 * (unit * largest) ** 0.5))


def _of_solid(state: SteadyState, vector: FloatArray) -> SteadyState:
    """Allow for phonons that outlive the blocks of an average, and for one that takes over.

    The flux fluctuates as in equilibrium, so its mean over a time t has the variance 2VkT²λ/t.
    That needs no correlation time, and the blocks' own scatter counts only if it is larger.
    """
    replicas, axes = state.replicas, state.replicas.directions
    flux = regressed(replicas, "dissipative_flux")
    rows = replicas.rows(
        "dissipative_flux", *CURRENT_NAMES, combine=lambda *x: (flux(*x) @ axes.T)[:, None]
    )
    integral = integrate(rows, replicas.conditions.sample_interval)
    window, shortest = integral.window * integral.interval, min(map(len, rows))
    more = min(round(window / replicas.conditions.sample_interval), shortest // 2)
    replicas = replace(replicas, skipped=replicas.skipped + more)
    values, covariance = response = _response(replicas, vector)
    volume, t = replicas.filled_volume, replicas.temperature
    unit = 2 * BOLTZMANN / (volume * state.field**2 * replicas.duration)  # the variance over λ
    fluctuations = integral.plateau()[0, 0, 0] / (volume * BOLTZMANN * t**2)
    lacking = unit * max(values[HEAT], fluctuations) - covariance[HEAT, HEAT]
    covariance[:HOLDING, :HOLDING] += max(0.0, lacking)
    state = replace(state, replicas=replicas, response=response)
    means = mean_samples(replicas.rows("dissipative_flux", *CURRENT_NAMES, combine=flux))
    means /= volume * t * state.field
    errors = np.maximum(spread(means), np.sqrt(unit * max(0.0, fluctuations)))
    column = (Estimate(*one).with_freedom(BLOCKS - 1) for one in zip(means[0], errors, strict=True))
    state = replace(state, column=tuple(column))

    # A runaway may come and go, so each eighth of the run is held to the limit too.
    most = (
        MAX_FLUX_FRACTION
        * replicas.debye.ballistic_flux(replicas.atoms, t)
        / (volume * t * state.field)
    )
    driven = replicas.rows("dissipative_flux", combine=lambda flux: flux @ vector)
    parts = np.divide(*block_sums(driven, 8)) / (volume * t * state.field**2)
    noise = np.sqrt(unit * most)
    sudden = parts.max() > most + 4 * noise * len(parts) ** 0.5
    if values[HEAT] > most + 2 * noise or sudden:
        return replace(state, why_unusable=_PHONONS_GROW)
    if _has_grown(replicas, vector):
        return replace(state, why_unusable=_STILL_GROWS)
    why = "nothing shows whether a solid's response is linear, which takes a second field"
    state = replace(state, why_not_linear=why)
    needed = max(_FEWEST_WINDOWS / len(rows), 4) * window
    if replicas.duration / len(rows) >= needed:
        return state
    too_short = ShortRun(
        f"The run is too short: at {state.field:g} 1/Å the phonons' lifetime calls for at least "
        f"{format_time(needed + window)} in each replica. The value may be too low."
    )
    return replace(state, too_short=too_short)


def steady_state(replicas: Replicas, phase: Phase) -> SteadyState:
    """Leave out the transient, average the rest, and check it."""
    vector = np.array(replicas.motion.heat_field)
    field = float(np.linalg.norm(vector))
    nothing = Response(np.full(CURRENTS, np.nan), np.zeros((CURRENTS, CURRENTS)))
    if replicas.failures:
        return SteadyState(replicas, field, nothing, phase, "the run blew up")
    driven = replicas.rows("dissipative_flux", combine=lambda flux: flux @ vector)
    skipped, steady = transient(driven, SHORTEST_TRANSIENT)
    replicas = replace(replicas, skipped=skipped)
    fault = "" if steady else "the response does not settle"
    state = SteadyState(replicas, field, nothing, phase, fault)
    state = replace(state, too_short=replicas.too_few_steady_samples())
    # The heat that free currents carry would pass for a runaway of the phonons.
    carried = replicas.mobile and not replicas.motion.zero_current
    return (_of_solid if phase.solid and not carried else _of_fluid)(state, vector)


def by_field(states: list[SteadyState]) -> list[SteadyState]:
    """Return the states from the weakest field on.

    A phonon that grows in one field grows in every stronger one, even if that run ended too soon
    to show it.
    """
    states = sorted(states, key=lambda state: state.field)
    growing = (s.field for s in states if s.why_unusable in (_PHONONS_GROW, _STILL_GROWS))
    limit, fault = min(growing, default=np.inf), "the same must happen"
    return [
        replace(s, why_unusable=s.why_unusable or fault) if s.field > limit else s for s in states
    ]
