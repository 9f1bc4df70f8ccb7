"""Results of a stage under the heat field, at one strength or several.

The field F couples to the heat flux J_Q of `Replicas.heat_flux`, so the mean of any flux J along it
is ⟨J⟩ = V T F L_JQ. With J_E that is Galamba 2007, eq. 29. With J_Q and the currents it gives λ at
zero currents, L_QQ − T L_Qx L_xx⁻¹ L_xQ. The currents' own matrix L_xx enters only that correction,
and comes from their fluctuations across the field.
"""

import numpy as np

from mdtrans.analysis.findings import Findings, Line, Plot
from mdtrans.analysis.heat_response import (
    CURRENTS,
    ENERGY,
    HEAT,
    HOLDING,
    Leg,
    Response,
    steady_leg,
)
from mdtrans.analysis.replicas import Replicas
from mdtrans.estimators.coupling import independent
from mdtrans.estimators.estimate import Estimate, TooShort
from mdtrans.estimators.extrapolation import Extrapolation, extrapolate
from mdtrans.estimators.green_kubo import integrate
from mdtrans.estimators.integral import Integral
from mdtrans.estimators.onsager import SI
from mdtrans.estimators.window import Judge, diagonal
from mdtrans.units import ANGSTROM, BOLTZMANN, AnyArray, FloatArray
from mdtrans.warnings import FieldLeftOut, HeldCurrents, MdtransWarning, SingleField

_UNIT, _TO_SI = SI["thermal_conductivity"]
_MORE_FIELDS = 'Give a list of fields, or "auto".'


def _fit(legs: list[Leg]) -> Extrapolation:
    """Weigh the legs by the variance that theory gives them, scaled to the measured one.

    Each leg's own estimate of its variance is noisy enough to bias the fit's error.
    """
    fields = np.array([leg.field for leg in legs])
    values, errors = np.array([leg.response.estimate(HEAT)[:2] for leg in legs]).T
    expected = 1 / (fields * np.sqrt([leg.replicas.duration for leg in legs]))
    return extrapolate(fields, values, expected * np.sqrt(np.mean((errors / expected) ** 2)))


def _current_matrix(legs: list[Leg]) -> tuple[Integral, list[int]]:
    """Return the integral of the currents across the field, and the independent ones."""
    first, used = legs[0].replicas, []
    across = np.linalg.svd(np.array([first.motion.heat_field]))[2][1:].T

    def judge_for(covariance: FloatArray) -> Judge:
        used.extend(independent(covariance, range(len(covariance))))
        return lambda matrices: diagonal(matrices)[..., used]

    def transverse(*fluxes: AnyArray) -> AnyArray:
        return np.asarray(first.currents(*fluxes) @ across)

    rows = [
        r
        for leg in legs
        for r in leg.replicas.rows("charge_flux", "species_current", combine=transverse)
    ]
    return integrate(rows, first.conditions.sample_interval, judge_for), used


def _from_free_currents(legs: list[Leg], limit: Response, findings: Findings, at: str) -> None:
    replicas = legs[0].replicas
    t, charged = replicas.temperature, replicas.charged
    integral, used = _current_matrix(legs)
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
    value, error = (
        limit.values[HEAT] - correction.value,
        np.sqrt(variance + correction.error**2),
    )
    doubts = correction.warnings if abs(correction.value) > error else ()
    method = f"heat field {at}, currents projected out"
    findings.add(
        "thermal_conductivity", Estimate(value, error, doubts).times(_TO_SI), _UNIT, method
    )
    direct = limit.estimate(HEAT).times(_TO_SI)
    findings.add("L_QQ", direct, _UNIT, f"heat flux in the heat field {at}")
    if not charged:
        return

    def conductivity(integrals: FloatArray) -> FloatArray:
        return np.asarray(integrals[..., 0, 0] * factor)

    sigma = integral.estimate(conductivity)
    findings.add(
        "electrical_conductivity", sigma.times(_TO_SI), "S/m", "Green-Kubo across the field"
    )
    # L_EZ = L_QZ + h̄ Σₛ L_sZ / T, and the last species' current follows from the others'.
    masses = np.array(replicas.conditions.masses)
    flow = np.append(0.0, 1 - masses[:-1] / masses[-1]) * replicas.enthalpy * factor / t
    coupling = limit.estimate(CURRENTS)
    alpha = integral.estimate(lambda m: (coupling.value + m[..., 0] @ flow) / conductivity(m))
    alpha = alpha._replace(error=float(np.hypot(alpha.error, coupling.error / sigma.value)))
    findings.add("alpha_h", alpha, "V/K", f"heat field {at}, with the Green-Kubo conductivity")
    findings.add(
        "L_ZQ", coupling.times(_TO_SI), SI["L_EZ"][0], f"charge flux in the heat field {at}"
    )


def convected_alpha(replicas: Replicas) -> float:
    """Return α^h less L_QZ/σ in V/K for a melt of two species, where Σv is a multiple of J_Z."""
    (m1, m2), (q1, q2) = replicas.conditions.masses, replicas.conditions.charges
    return replicas.enthalpy * (m2 - m1) / (q1 * m2 - q2 * m1) / replicas.temperature


def _from_held_currents(replicas: Replicas, limit: Response, findings: Findings, at: str) -> None:
    estimate = limit.estimate(HEAT).times(_TO_SI)
    findings.add("thermal_conductivity", estimate, _UNIT, f"heat field {at}, currents held at zero")
    if replicas.charged and len(replicas.conditions.species) == 2:
        value, error, _ = limit.estimate(HOLDING)
        alpha = Estimate(convected_alpha(replicas) - value, error)
        findings.add("alpha_h", alpha, "V/K", f"field that holds the current at zero, {at}")
    elif replicas.charged:
        why = HeldCurrents(
            "In a mixture, α^h needs free currents. Run a stage without zero_current."
        )
        findings.refuse({"alpha_h": "V/K"}, why)


def _plot(legs: list[Leg], good: list[Leg], limit: Response, findings: Findings) -> None:
    def points(chosen: list[Leg]) -> list[FloatArray]:
        rows = [(leg.field, *leg.response.estimate(ENERGY).times(_TO_SI)[:2]) for leg in chosen]
        return list(np.array(rows).reshape(-1, 3).T)

    field, value, error = points(legs)
    used = np.array([any(leg is other for other in good) for leg in legs])
    findings.curves["heat_field"] = {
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
        slope = np.sum(weights * squares * (value[used] - zero.value)) / np.sum(
            weights * squares**2
        )
        lines.append(Line(x, zero.value + slope * x**2, None, "a + bF²", "line", 2))
        lines.append(
            Line(np.zeros(1), np.array([zero.value]), np.array([zero.error]), "", "points", 2)
        )
    findings.plots.append(Plot("Response to the heat field", "F (1/Å)", _UNIT, lines))


def heat_field(all_replicas: list[Replicas], findings: Findings) -> list[Replicas]:
    """Add the results of the legs, and return the steady parts of those that were used."""
    wanted = {"heat_field_conductivity": _UNIT, "thermal_conductivity": _UNIT}
    legs = []
    for replicas in all_replicas:
        with findings.attempt(wanted):
            legs.append(steady_leg(replicas))
    legs.sort(key=lambda leg: leg.field)
    notes: list[MdtransWarning] = [
        FieldLeftOut(f"At {leg.field:g} 1/Å {leg.fault}; that field is left out.")
        for leg in legs
        if leg.fault
    ]
    good = [leg for leg in legs if not leg.fault]
    if not good:
        if notes:
            findings.refuse(
                wanted, FieldLeftOut(f'{" ".join(notes)} Use a weaker field, or "auto".')
            )
        return []
    fit = _fit(good)
    notes += [
        FieldLeftOut(f"{leg.field:g} 1/Å is beyond the linear range and is left out.")
        for leg in good[fit.used :]
    ]
    good, weights = good[: fit.used], fit.weights[: fit.used]
    limit = Response(
        np.einsum("k,ki", weights, [leg.response.values for leg in good]),
        np.einsum("k,kij", weights**2, [leg.response.covariance for leg in good]),
    )
    fields = sorted({leg.field for leg in good})
    listed = ", ".join(f"{field:g}" for field in fields)
    at = f"at {listed} 1/Å" + ", extrapolated to zero" * (len(fields) > 1)
    estimate = limit.estimate(ENERGY).times(_TO_SI)
    findings.add("heat_field_conductivity", estimate, _UNIT, f"energy flux over V T F {at}")
    replicas = good[0].replicas
    if good[0].crystal or len(replicas.conditions.species) == 1:  # there is no current
        estimate = limit.estimate(HEAT).times(_TO_SI)
        findings.add("thermal_conductivity", estimate, _UNIT, f"heat field {at}")
    elif replicas.motion.zero_current:
        _from_held_currents(replicas, limit, findings, at)
    else:
        try:
            _from_free_currents(good, limit, findings, at)
        except TooShort as error:
            findings.refuse({"thermal_conductivity": _UNIT}, error.reason)
    findings.at_field = fields[0] * (len(legs) == 1)
    if len(fields) == 1 and good[0].alone:
        notes.append(SingleField(f"At {listed} 1/Å {good[0].alone}. {_MORE_FIELDS}"))
    notes += [leg.too_short for leg in good if leg.too_short][:1]
    for note in notes:
        findings.doubt([*wanted, "alpha_h", "L_QQ", "L_ZQ"], note)
    _plot(legs, good, limit, findings)
    return [leg.replicas for leg in good]
