"""The whole Onsager matrix, from a stage in the heat field and one in a constant electric field."""

from mdtrans.estimators.estimate import linear_combination
from mdtrans.observables.common.replicas import Replicas
from mdtrans.observables.common.results import ALPHA_H, THERMAL, Quantity, StageAnalysis
from mdtrans.observables.heat_field import convected_alpha
from mdtrans.warnings import OnsagerMismatch

_MISMATCH = Quantity("onsager_mismatch", "Difference of the cross coefficients", "A/(m K)")


def combine(
    heat: StageAnalysis, electric: StageAnalysis, replicas: Replicas, into: StageAnalysis
) -> None:
    """Compare the two cross coefficients and, for two species, get λ and α^h from both stages.

    `into` is the later of the two stages, and gains the other's results that it lacks.
    """
    needed = [heat.results.get(name) for name in ("L_ZQ", "L_QQ")]
    needed += [electric.results.get(name) for name in ("L_QZ", "electrical_conductivity")]
    known = [result for result in needed if result and result.value is not None and result.error]
    if len(known) < len(needed):
        return
    zq, qq, qz, sigma = [result.estimate for result in known]
    warnings = tuple(dict.fromkeys(warning for result in known for warning in result.warnings))
    # The driven conductivity is far more precise than the one from fluctuations.
    into.results = heat.results | electric.results | into.results
    into.results["electrical_conductivity"] = known[3]

    mismatch = linear_combination((1, -1), (zq, qz))._replace(warnings=warnings)
    deviation = abs(mismatch.value) / mismatch.error
    verdict = "agree" if deviation <= 3 else "disagree"
    method = f"L_ZQ - L_QZ: the two {verdict}, at {deviation:.1f} standard errors"
    into.add(_MISMATCH, mismatch, method)
    if len(replicas.conditions.species) == 2:
        weight = qz.error**2 / mismatch.error**2
        cross = linear_combination((weight, 1 - weight), (zq, qz))
        t, method = replicas.temperature, f'stages "{heat.stage}" and "{electric.stage}" together'
        # The weights are the derivatives of λ = L_QQ − T L_QZ²/σ, and then of L_QZ/σ.
        ratio = cross.value / sigma.value
        conductivity = linear_combination((1, -2 * t * ratio, t * ratio**2), (qq, cross, sigma))
        into.add(THERMAL, conductivity, f"at zero current; {method}")
        alpha = linear_combination((1 / sigma.value, -ratio / sigma.value), (cross, sigma))
        alpha = alpha._replace(value=ratio + convected_alpha(replicas), warnings=warnings)
        into.add(ALPHA_H, alpha, method)
    if deviation > 3:
        warning = OnsagerMismatch(
            f"The cross coefficients from the heat field and the electric field differ by "
            f"{deviation:.1f} standard errors. One of the fields is probably too strong."
        )
        into.warn([_MISMATCH, THERMAL, ALPHA_H], warning)
