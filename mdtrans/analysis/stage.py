"""The analysis of one stage."""

from dataclasses import replace

from mdtrans.analysis import equilibrium, motion_of_atoms, seebeck, solid, thermodynamics
from mdtrans.analysis.electric_field import electric_field
from mdtrans.analysis.findings import Findings
from mdtrans.analysis.heat_field import heat_field
from mdtrans.analysis.replicas import Replicas
from mdtrans.estimators.estimate import TooShort

_ORDER = (
    "thermal_conductivity",
    "heat_field_conductivity",
    "electrical_conductivity",
    "conductivity_in_phase",
    "conductivity_out_of_phase",
    "seebeck",
    "seebeck_static",
    "thermopolarization",
    "alpha_h",
    "shear_viscosity",
    "dielectric_constant",
)


def analyse_stage(legs: list[Replicas]) -> tuple[Findings, Replicas]:
    """Return the findings of a stage, at one field or several, and the series behind them."""
    replicas = legs[0]
    conditions, motion = replicas.conditions, replicas.motion
    driven = motion.driven
    findings = Findings(
        conditions.stage, bool(conditions.measure or conditions.observables or driven)
    )
    findings.traces = thermodynamics.traces(replicas)
    steady = []
    if any(motion.heat_field):
        steady = heat_field(legs, findings)
    elif driven:
        steady = electric_field(replicas, findings)
    elif motion.pressure is not None:
        steady = [replace(replicas, skipped=min(one.samples for one in replicas.series) // 2)]
    replicas = steady[0] if steady else replicas

    frozen = motion_of_atoms.freezing(replicas)
    if {"green-kubo", "static-seebeck"} & set(conditions.measure):
        onsager = equilibrium.conductivities(replicas, findings, frozen)
        equilibrium.viscosity(replicas, findings, frozen)
        if conditions.molecules:
            equilibrium.dielectric_constant(replicas, findings, frozen)
        if replicas.charged:
            seebeck.coefficients(replicas, onsager, findings, frozen)
    if "diffusion" in conditions.measure:
        motion_of_atoms.diffusion(replicas, findings, frozen)
    if driven and frozen.spoils and not frozen.expected:
        # Without a flow of ions the currents' matrix is zero, and nothing can be divided by it.
        lost = ["alpha_h", "L_ZQ", "electrical_conductivity"]
        lost += ["thermal_conductivity"] * (not motion.zero_current and "L_QQ" in findings.results)
        findings.refuse(
            {n: r.unit for n, r in findings.results.items() if n in lost}, frozen.warning
        )
    transport = list(findings.results)
    if "structure" in conditions.measure:
        try:
            motion_of_atoms.structure(replicas, findings)
        except TooShort as error:
            findings.warnings.append(error.reason)
    thermodynamics.averages(replicas, findings)

    doubts = thermodynamics.checks(replicas, findings)
    if frozen.warning and not frozen.expected:
        doubts.append(frozen.warning)
    if frozen.solid and not conditions.molecules:
        doubts += solid.quantum_doubts(replicas, findings)
    for doubt in doubts if findings.measured else ():
        findings.doubt(transport, doubt)
    for leg in legs:
        for failure in leg.failures:
            findings.doubt([] if driven else list(findings.results), failure)
    first = {name: findings.results[name] for name in _ORDER if name in findings.results}
    findings.results = first | findings.results
    return findings, replicas
