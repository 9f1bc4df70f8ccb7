"""Results of a stage under the heat field, at one strength or several.

The field F couples to the heat flux J_Q of `Replicas.heat_flux`, so the mean of any flux J along it
is ⟨J⟩ = V T F L_JQ. With J_E that is Galamba 2007, eq. 29. With J_Q and the currents it gives λ at
zero currents, L_QQ − T L_Qx L_xx⁻¹ L_xQ. The currents' own matrix L_xx enters only that correction,
and comes from their fluctuations across the field.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mdtrans.deck.schema import Stage
from mdtrans.dynamics.field_strength import LINEAR, MAX_FLUX_FRACTION, RUNAWAY, excess_kurtosis
from mdtrans.estimators.coupling import independent
from mdtrans.estimators.estimate import Estimate, format_time, linear_combination
from mdtrans.estimators.extrapolation import Extrapolation, extrapolate, smoothed_errors
from mdtrans.estimators.green_kubo import integrate
from mdtrans.estimators.integral import Integral
from mdtrans.estimators.means import BLOCKS, block_sums, mean_samples, transient
from mdtrans.estimators.onsager import SI
from mdtrans.estimators.window import Selection, diagonal
from mdtrans.forces.model import ForceModel
from mdtrans.observables.common.observable import Observable, StageData
from mdtrans.observables.common.phase import Phase
from mdtrans.observables.common.replicas import SHORTEST_TRANSIENT, Replicas
from mdtrans.observables.common.results import (
    ALPHA_H,
    ELECTRICAL,
    THERMAL,
    Line,
    Plot,
    Quantity,
    StageAnalysis,
)
from mdtrans.units import ANGSTROM, BOLTZMANN, AnyArray, FloatArray
from mdtrans.warnings import FieldLeftOut, HeldCurrents, MdtransWarning, ShortRun, SingleField

RESPONSE = Quantity("heat_field_conductivity", "Energy flux per heat field", "W/(m K)", main=True)
L_QQ = Quantity("L_QQ", "Heat-heat Onsager coefficient", "W/(m K)")
L_ZQ = Quantity("L_ZQ", "Charge-heat Onsager coefficient", "A/(m K)")

_TO_SI = SI[THERMAL][1]
_MORE_FIELDS = 'Give a list of fields, or "auto".'
# The entries of a response: L_EQ, L_QQ, the field that holds the current at zero
# over TF, and then L_xQ of each current.
ENERGY, HEAT, HOLDING, CURRENTS = range(4)
_FLUXES = ("energy_flux", "dissipative_flux", "holding_field", "charge_flux", "species_current")
_FEWEST_WINDOWS = 10  # of a crystal's Green-Kubo integral, in a steady response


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


def _of_crystal(state: SteadyState, vector: FloatArray) -> SteadyState:
    """Allow for phonons that outlive the blocks of an average, and for one that takes over.

    The flux fluctuates as in equilibrium, so its mean over a time t has the variance 2VkT²λ/t.
    That needs no correlation time, and the blocks' own scatter counts only if it is larger.
    """
    replicas, axes = state.replicas, state.replicas.directions
    rows = replicas.rows("dissipative_flux", combine=lambda flux: (flux @ axes.T)[:, None])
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

    # A runaway may come and go, so each eighth of the run is held to the limit too.
    most = (
        MAX_FLUX_FRACTION
        * replicas.debye.ballistic_flux(replicas.atoms, t)
        / (volume * t * state.field)
    )
    driven = replicas.rows("dissipative_flux", combine=lambda flux: flux @ vector)
    parts = np.divide(*block_sums(driven, 8)) / (volume * t * state.field**2)
    noise = np.sqrt(unit * most)
    if values[HEAT] > most + 2 * noise or parts.max() > most + 4 * noise * len(parts) ** 0.5:
        fault = "the response runs away, with a few phonons taking over"
        return replace(state, why_unusable=fault)
    why = "nothing shows whether a crystal's response is linear, which takes a second field"
    state = replace(state, why_not_linear=why)
    needed = max(_FEWEST_WINDOWS / len(rows), 4) * window
    if replicas.duration / len(rows) >= needed:
        return state
    too_short = ShortRun(
        f"The run is too short: at {state.field:g} 1/Å the phonons' lifetime calls for at least "
        f"{format_time(needed + window)} in each replica. The value may be too low."
    )
    return replace(state, too_short=too_short)


def _steady_state(replicas: Replicas, phase: Phase) -> SteadyState:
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
    return (_of_crystal if phase.expected else _of_fluid)(state, vector)


def _fit(states: list[SteadyState]) -> Extrapolation:
    fields = np.array([state.field for state in states])
    values, errors = np.array([state.response.estimate(HEAT)[:2] for state in states]).T
    durations = [state.replicas.duration for state in states]
    return extrapolate(fields, values, smoothed_errors(fields, durations, errors))


def _current_matrix(states: list[SteadyState]) -> tuple[Integral, list[int]]:
    """Return the integral of the currents across the field, and the independent ones."""
    first, used = states[0].replicas, []
    across = np.linalg.svd(np.array([first.motion.heat_field]))[2][1:].T

    def selection_for(covariance: FloatArray) -> Selection:
        used.extend(independent(covariance, range(len(covariance))))
        return lambda matrices: diagonal(matrices)[..., used]

    def transverse(*fluxes: AnyArray) -> AnyArray:
        return np.asarray(first.currents(*fluxes) @ across)

    names = "charge_flux", "species_current"
    rows = [r for state in states for r in state.replicas.rows(*names, combine=transverse)]
    return integrate(rows, first.conditions.sample_interval, selection_for), used


def _from_free_currents(
    states: list[SteadyState], limit: Response, analysis: StageAnalysis, at: str
) -> None:
    """Add λ = L_QQ − T L_Qx L_xx⁻¹ L_xQ, the exact form of Galamba 2007, eq. 30."""
    replicas = states[0].replicas
    t, charged = replicas.temperature, replicas.charged
    integral, used = _current_matrix(states)
    factor, entries = 1 / (replicas.volume * BOLTZMANN * t), [CURRENTS + n for n in used]
    cross, cross_covariance = limit.values[entries], limit.covariance[np.ix_(entries, entries)]

    def inverse(integrals: FloatArray) -> FloatArray:
        return np.linalg.inv(integrals[..., used, :][..., used] * factor)

    # The square of a noisy number is too large by its variance.
    square = np.outer(cross, cross) - cross_covariance
    correction = integral.estimate(lambda m: t * np.sum(inverse(m) * square, axis=(-2, -1)))
    resistance = inverse(integral.matrix())
    gradient = np.zeros(len(limit.values))
    gradient[HEAT], gradient[entries] = 1.0, -2 * t * resistance @ cross
    noise = t * resistance @ cross_covariance
    variance = gradient @ limit.covariance @ gradient + 2 * np.trace(noise @ noise)
    direct = Estimate(float(limit.values[HEAT]), float(np.sqrt(variance))).with_freedom(BLOCKS - 1)
    thermal = linear_combination([1, -1], [direct, correction])
    if abs(correction.value) <= thermal.error:  # too small for its warnings to matter
        thermal = thermal._replace(warnings=())
    analysis.add(THERMAL, thermal.times(_TO_SI), f"heat field {at}, currents projected out")
    analysis.add(L_QQ, limit.estimate(HEAT).times(_TO_SI), f"heat flux in the heat field {at}")
    if not charged:
        return

    def conductivity(integrals: FloatArray) -> FloatArray:
        return np.asarray(integrals[..., 0, 0] * factor)

    sigma = integral.estimate(conductivity)
    analysis.add(ELECTRICAL, sigma.times(_TO_SI), "Green-Kubo across the field")
    # L_EZ = L_QZ + h̄ Σₛ L_sZ / T, and the last species' current follows from the others'.
    masses = np.array(replicas.conditions.masses)
    flow = np.append(0.0, 1 - masses[:-1] / masses[-1]) * replicas.enthalpy * factor / t
    coupling = limit.estimate(CURRENTS)
    alpha = integral.estimate(lambda m: (coupling.value + m[..., 0] @ flow) / conductivity(m))
    alpha = alpha._replace(error=float(np.hypot(alpha.error, coupling.error / sigma.value)))
    analysis.add(ALPHA_H, alpha, f"heat field {at}, with the Green-Kubo conductivity")
    analysis.add(L_ZQ, coupling.times(_TO_SI), f"charge flux in the heat field {at}")


def convected_alpha(replicas: Replicas) -> float:
    """Return α^h less L_QZ/σ in V/K for a melt of two species, where Σv is a multiple of J_Z."""
    (m1, m2), (q1, q2) = replicas.conditions.masses, replicas.conditions.charges
    return replicas.enthalpy * (m2 - m1) / (q1 * m2 - q2 * m1) / replicas.temperature


def _from_held_currents(
    replicas: Replicas, limit: Response, analysis: StageAnalysis, at: str
) -> None:
    estimate = limit.estimate(HEAT).times(_TO_SI)
    analysis.add(THERMAL, estimate, f"heat field {at}, currents held at zero")
    if replicas.charged and len(replicas.conditions.species) == 2:
        holding = limit.estimate(HOLDING)
        alpha = holding._replace(value=convected_alpha(replicas) - holding.value)
        analysis.add(ALPHA_H, alpha, f"field that holds the current at zero, {at}")
    elif replicas.charged:
        text = "In a mixture, α^h needs free currents. Run a stage without zero_current."
        analysis.refuse([ALPHA_H], HeldCurrents(text))


def _plot(
    states: list[SteadyState], good: list[SteadyState], limit: Response, analysis: StageAnalysis
) -> None:
    field = np.array([state.field for state in states])
    value, error = np.array([s.response.estimate(ENERGY).times(_TO_SI)[:2] for s in states]).T
    used = np.array([any(state is other for other in good) for state in states])
    analysis.curves["heat_field"] = {
        "field_per_m": field / ANGSTROM,
        "heat_field_conductivity": value,
        "error": error,
        "used": used.astype(float),
    }
    lines = [Line(field[used], value[used], error[used], "used", "points", 0)]
    if (left := ~used & np.isfinite(value)).any():
        lines.append(Line(field[left], value[left], error[left], "left out", "hollow", 1))
    if np.ptp(field[used]) > 0:
        zero, x = limit.estimate(ENERGY).times(_TO_SI), np.linspace(0, field[used].max(), 50)
        squares, weights = field[used] ** 2, 1 / error[used] ** 2
        slope = np.sum(weights * squares * (value[used] - zero.value))
        slope /= np.sum(weights * squares**2)
        lines.append(Line(x, zero.value + slope * x**2, None, "a + bF²", "line", 2))
        lines.append(Line.point(0.0, zero[:2], "", 2))
    analysis.plots.append(Plot("Response to the heat field", "F (1/Å)", THERMAL.unit, lines))


def _add_results(data: StageData, analysis: StageAnalysis) -> None:
    """Add the results, and narrow `data` to the steady part at the weakest field that is used."""
    wanted = [RESPONSE, THERMAL]
    states = []
    for replicas, phase in data.fields:
        with analysis.attempt(*wanted):
            states.append(_steady_state(replicas, phase))
    states.sort(key=lambda state: state.field)
    notes: list[MdtransWarning] = [
        FieldLeftOut(f"At {state.field:g} 1/Å {state.why_unusable}; that field is left out.")
        for state in states
        if state.why_unusable
    ]
    good = [state for state in states if not state.why_unusable]
    if not good:
        if notes:
            text = f'{" ".join(notes)} Use a weaker field, or "auto".'
            analysis.refuse(wanted, FieldLeftOut(text))
        return
    fit = _fit(good)
    notes += [
        FieldLeftOut(f"{state.field:g} 1/Å is beyond the linear range and is left out.")
        for state in good[fit.used :]
    ]
    good, weights = good[: fit.used], fit.weights[: fit.used]
    limit = Response(
        np.einsum("k,ki", weights, [state.response.values for state in good]),
        np.einsum("k,kij", weights**2, [state.response.covariance for state in good]),
    )
    fields = sorted({state.field for state in good})
    listed = ", ".join(f"{field:g}" for field in fields)
    at = f"at {listed} 1/Å" + ", extrapolated to zero" * (len(fields) > 1)
    estimate = limit.estimate(ENERGY).times(_TO_SI)
    analysis.add(RESPONSE, estimate, f"energy flux over V T F {at}")
    replicas = good[0].replicas
    if good[0].phase.expected or len(replicas.conditions.species) == 1:  # there is no current
        analysis.add(THERMAL, limit.estimate(HEAT).times(_TO_SI), f"heat field {at}")
    elif replicas.motion.zero_current:
        _from_held_currents(replicas, limit, analysis, at)
    else:
        with analysis.attempt(THERMAL):
            _from_free_currents(good, limit, analysis, at)
    analysis.at_field = fields[0] * (len(states) == 1)
    if len(fields) == 1 and good[0].why_not_linear:
        notes.append(SingleField(f"At {listed} 1/Å {good[0].why_not_linear}. {_MORE_FIELDS}"))
    notes += [state.too_short for state in good if state.too_short][:1]
    notes += [s.phase.warning for s in good[1:] if s.phase.warning and not s.phase.expected][:1]
    for note in notes:
        analysis.warn([*wanted, ALPHA_H, L_QQ, L_ZQ], note)
    _plot(states, good, limit, analysis)
    data.replicas, data.phase = replicas, good[0].phase


class HeatField(Observable):
    """The results at several strengths are extrapolated to zero field."""

    stage_key = "heat_field"

    def targets(self, stage: Stage, forces: ForceModel) -> list[Quantity]:
        assert stage.heat_field
        system = forces.system
        kinds, charged = len(system.species), bool(system.species_charge.any())
        if stage.heat_field.zero_current or kinds == 1 or system.solid:
            return [THERMAL, RESPONSE] + [ALPHA_H] * (charged and kinds == 2)
        return [THERMAL, RESPONSE, L_QQ] + [ELECTRICAL, ALPHA_H, L_ZQ] * charged

    def citations(self, stage: dict[str, Any]) -> list[str]:
        return [
            "Heat field: Evans, Phys. Lett. A 91, 457 (1982); Gillan and Dixon, J. Phys. C 16, 869 "
            "(1983)"
        ]

    def analyse(self, data: StageData, analysis: StageAnalysis) -> None:
        _add_results(data, analysis)
        if not data.phase.expected:
            # Without a flow of ions the currents' matrix is zero, and nothing can be divided by it.
            lost = [ALPHA_H, L_ZQ, ELECTRICAL] + [THERMAL] * (L_QQ in analysis.results)
            lost += [THERMAL, RESPONSE, L_QQ] * data.phase.free_surface
            data.phase.require_fluid(analysis, *(one for one in lost if one in analysis.results))
