"""What a heat-field stage and a constant electric field give together: the whole Onsager matrix."""

import math

from mdtrans.estimators.estimate import Estimate
from mdtrans.observables.common.replicas import Replicas
from mdtrans.observables.common.results import ALPHA_H, THERMAL, Quantity, Result, StageAnalysis
from mdtrans.observables.heat_field import convected_alpha
from mdtrans.warnings import OnsagerMismatch

_MISMATCH = Quantity("onsager_mismatch", "Difference of the cross coefficients", "A/(m K)")


def _pair(result: Result) -> tuple[float, float]:
    return result.value or 0.0, result.error or 0.0


def combine(
    heat: StageAnalysis, electric: StageAnalysis, replicas: Replicas, into: StageAnalysis
) -> None:
    """Compare the two cross coefficients and, for two species, get λ and α^h from both stages.

    `into` is the later of the two stages, and gains the other's results that it lacks.
    """
    needed = (
        (heat, "L_ZQ"),
        (heat, "L_QQ"),
        (electric, "L_QZ"),
        (electric, "electrical_conductivity"),
    )
    results = [analysed.results.get(name) for analysed, name in needed]
    known = [result for result in results if result and result.value is not None and result.error]
    if len(known) < len(needed):
        return
    (zd, zd_error), (dd, dd_error), (dz, dz_error), (sigma, sigma_error) = map(_pair, known)
    doubts = tuple(dict.fromkeys(warning for result in known for warning in result.warnings))
    # The driven conductivity is far more precise than the one from fluctuations.
    into.results = heat.results | electric.results | into.results
    into.results["electrical_conductivity"] = known[3]

    mismatch = Estimate(zd - dz, math.hypot(zd_error, dz_error), doubts)
    apart = abs(mismatch.value) / mismatch.error
    verdict = f"the two {'agree' if apart <= 3 else 'disagree'}, at {apart:.1f} standard errors"
    into.add(_MISMATCH, mismatch, f"L_ZQ - L_QZ: {verdict}")
    if len(replicas.conditions.species) == 2:
        weight = dz_error**2 / mismatch.error**2
        cross, error = weight * zd + (1 - weight) * dz, zd_error * dz_error / mismatch.error
        t, method = replicas.temperature, f'stages "{heat.stage}" and "{electric.stage}" together'
        correction = t * cross**2 / sigma
        errors = dd_error, 2 * t * cross * error / sigma, correction * sigma_error / sigma
        conductivity = Estimate(dd - correction, math.hypot(*errors), doubts)
        into.add(THERMAL, conductivity, f"at zero current; {method}")
        error = math.hypot(error, cross * sigma_error / sigma) / sigma
        into.add(
            ALPHA_H, Estimate(cross / sigma + convected_alpha(replicas), error, doubts), method
        )
    if apart > 3:
        into.warn(
            [_MISMATCH, THERMAL, ALPHA_H],
            OnsagerMismatch(
                f"The cross coefficients from the heat field and the electric field differ by "
                f"{apart:.1f} standard errors. One of the fields is probably too strong."
            ),
        )
