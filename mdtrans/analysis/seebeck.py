"""The two Seebeck coefficients: of transport, by Green-Kubo, and of equal-time fluctuations."""

import math

import numpy as np

from mdtrans.analysis.enthalpies import (
    Enthalpies,
    add_enthalpies,
    partial_enthalpies,
    shell_samples,
)
from mdtrans.analysis.findings import Findings, Line, Plot, result_of
from mdtrans.analysis.motion_of_atoms import Freezing
from mdtrans.analysis.replicas import Replicas
from mdtrans.estimators.bayesian import Posterior, posterior
from mdtrans.estimators.estimate import Estimate, NoEstimate, spread
from mdtrans.estimators.means import BLOCKS
from mdtrans.estimators.onsager import Onsager
from mdtrans.units import ANGSTROM, BOLTZMANN, COULOMB, FloatArray
from mdtrans.warnings import (
    DifferentQuantities,
    MdtransWarning,
    MeanEnthalpies,
    NotFinite,
    Screening,
    ShortRun,
    SmallCell,
)

SHELLS = "Static Seebeck coefficient S(k)"  # the title of that plot
_UNIT = "V/K"
_DIFFERENT = DifferentQuantities(
    "seebeck and seebeck_static are different quantities, and need not agree: an equal-time "
    "average cannot depend on the masses, and the transport coefficient does."
)
_MIXTURE = MeanEnthalpies(
    "The mean enthalpy does not suit a mixture: the Seebeck coefficients then count the energy "
    "that its composition carries as heat, and may be far off. Measure "
    '"static-seebeck" too and give the stage enthalpies = "fluctuations", or give each species\' '
    "partial enthalpy."
)
_BLOCK = 1.0  # ps. The shells' products forget in a few tenths of that.


def _green_kubo(replicas: Replicas, onsager: Onsager, enthalpies: Enthalpies) -> Estimate:
    """Return (L_EZ − Σₛ hₛ L_sZ)/(T L_ZZ): the heat that a unit of charge carries, over T."""
    masses = np.array(replicas.conditions.masses)
    # The last species' current follows from the others', since the total momentum is zero.
    h = enthalpies.samples
    carried = h[:, :-1] - h[:, -1:] * masses[:-1] / masses[-1]

    def coefficient(integrals: FloatArray, carried: FloatArray = carried[0]) -> FloatArray:
        heat = integrals[..., 0, 1] - carried @ integrals[..., 2:, 1].T
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(heat / integrals[..., 1, 1] / replicas.temperature)

    estimate = onsager.integral.estimate(coefficient)
    from_enthalpies = spread(coefficient(onsager.integral.matrix(), carried))
    return estimate._replace(error=math.hypot(estimate.error, from_enthalpies))


def _limit(k: FloatArray, shells: FloatArray, whole: FloatArray) -> tuple[Posterior, Estimate]:
    """Extrapolate jackknife samples (1 + blocks, k).

    The fit takes the shells as independent. `whole` also has the noise that they share, that of
    the enthalpies, and what the limit scatters more on it than the fit expects is added.
    """
    errors = spread(shells)
    if not (errors > 0).all():
        raise NoEstimate(NotFinite("The densities do not fluctuate."))
    fit = posterior(k, shells[0], errors)
    shared = max(0.0, spread(whole @ fit.weights) ** 2 - np.sum((fit.weights * errors) ** 2))
    return fit, fit.limit._replace(error=math.sqrt(fit.limit.error**2 + shared))


def _plot(
    title: str, unit: str, k: FloatArray, shells: FloatArray, fit: Posterior, factor: float
) -> Plot:
    x = np.linspace(0, k.max(), 60)
    value, error = fit.at(x)
    points = Line(k, factor * shells[0], factor * spread(shells), "shells", "points")
    return Plot(title, "k (1/Å)", unit, [points, Line(x, factor * value, factor * error, "fit")])


def _screening(
    replicas: Replicas, k: FloatArray, shells: FloatArray, findings: Findings
) -> list[MdtransWarning]:
    """Add ⟨|ρ|²⟩/ε₀VkTk² at k → 0, and doubt it unless it is 1, or 1 − 1/ε in an insulator."""
    fit, limit = _limit(k, shells, shells)
    expected, rule = 1.0, "1 in a conductor"
    if replicas.conditions.molecules:
        permittivity = findings.results["dielectric_constant"].value or math.inf
        expected = 1 - 1 / permittivity
        rule = f"1 - 1/ε = {expected:.3f}"
    method = f"<|rho|^2>/(eps0 V kT k^2) at k = 0, which must be {rule}"
    findings.diagnostics["screening"] = result_of(limit, "1", method)
    findings.plots.append(_plot("Screening of the charge", "⟨|ρ|²⟩/ε₀VkTk²", k, shells, fit, 1.0))
    if abs(limit.value - expected) < 4 * limit.error + 0.01:
        return []
    return [
        Screening(
            f"The screening check gives {limit.value:.3f} ± {limit.error:.3f} and must be {rule}. "
            "The cell is too small for the limit k → 0, or the run is not in equilibrium."
        )
    ]


def _static(replicas: Replicas, enthalpies: Enthalpies, findings: Findings) -> None:
    """Add the limit of S(k) = Re⟨Q(k) ρ*(k)⟩/(ε₀ V k_B T² k²), with Q = Σ (eᵢ − hₛ) e^(−ik·r)."""
    t, k = replicas.temperature, np.mean([one.wave_numbers for one in replicas.series], axis=0)
    products = shell_samples(replicas, "density_products")
    products *= 4 * np.pi * COULOMB / (replicas.volume * BOLTZMANN * t)
    if len(k) < 3:
        raise NoEstimate(SmallCell("The cell has too few small wave vectors for the limit k → 0."))
    shells, whole = (
        (products[..., 1] - np.sum(products[..., 2:] * h[:, None], axis=2)) / t
        for h in (enthalpies.samples[:1], enthalpies.samples)
    )
    fit, limit = _limit(k, shells, whole)
    findings.plots.append(_plot(SHELLS, "mV/K", k, shells, fit, 1e3))
    doubts = _screening(replicas, k, products[..., 0], findings)
    if replicas.duration < BLOCKS * _BLOCK:
        doubts.append(
            ShortRun(
                f"The run is too short for a reliable error of S(k): it takes {BLOCKS * _BLOCK:g} "
                "ps."
            )
        )
    limit = limit._replace(warnings=(*limit.warnings, *doubts))
    method = (
        f"equal-time S(k) at k = 0, Bayesian, M = {fit.degree}; {enthalpies.describe(replicas)}"
    )
    if replicas.conditions.molecules:
        field = "field over temperature gradient, E = α ∇T; it is -seebeck_static"
        findings.add("thermopolarization", limit.times(-1), _UNIT, field)
    else:
        limit = limit._replace(warnings=(*limit.warnings, _DIFFERENT))
    findings.add("seebeck_static", limit, _UNIT, method)
    findings.curves["static_seebeck"] = {
        "k_per_m": k / ANGSTROM,
        "seebeck": shells[0],
        "seebeck_error": spread(shells),
        "screening": products[0, :, 0],
        "screening_error": spread(products[..., 0]),
    }


def coefficients(
    replicas: Replicas, onsager: Onsager | None, findings: Findings, frozen: Freezing
) -> None:
    """Add the coefficients of a charged system, and the enthalpies that they are for."""
    molecular, static = replicas.conditions.molecules, {}
    if "static-seebeck" in replicas.conditions.measure:
        static = {"seebeck_static": _UNIT} | ({"thermopolarization": _UNIT} if molecular else {})
    if onsager is None:
        findings.refuse({"seebeck": _UNIT}, findings.results["alpha_h"].warnings[0])
    if frozen.spoils:
        findings.refuse(static, frozen.warning)
    elif onsager or static:
        with findings.attempt(static | ({"seebeck": _UNIT} if onsager else {})):
            enthalpies = partial_enthalpies(replicas)
            if onsager:
                method = f"Green-Kubo, alpha_h - h_Z/T; {enthalpies.describe(replicas)}"
                findings.add("seebeck", _green_kubo(replicas, onsager, enthalpies), _UNIT, method)
            if static:
                with findings.attempt(static):
                    _static(replicas, enthalpies, findings)
            add_enthalpies(replicas, enthalpies, findings)
            if replicas.enthalpies == "mean" and len(replicas.conditions.species) > 2:
                findings.doubt(["seebeck", "seebeck_static"], _MIXTURE)
