"""The list of observables."""

from collections.abc import Mapping
from typing import Any

from mdtrans.observables.common.observable import Observable
from mdtrans.registration import load

# Each line names a file in this folder and its class. They are analysed in this order, and warnings
# about the state of the system apply to the results of those above Thermodynamics.
OBSERVABLES = [
    "heat_field.HeatField",
    "electric_field.ElectricField",
    "conductivity.Conductivity",
    "viscosity.Viscosity",
    "permittivity.Permittivity",
    "seebeck.Seebeck",
    "diffusion.Diffusion",
    "electrolyte.Electrolyte",
    "radial_distribution.RadialDistribution",
    "thermodynamics.Thermodynamics",
    "spectral_conductivity.SpectralConductivity",
    "vibrations.Vibrations",
    "custom.Custom",
]


def observables() -> list[Observable]:
    """Return every observable."""
    return load(__package__, OBSERVABLES)


def observables_of(stage: Mapping[str, Any]) -> list[Observable]:
    """Return the observables that a stage with these keys measures."""
    return [
        one
        for one in observables()
        if set(one.measure) & set(stage.get("measure", ()))
        or stage.get(one.stage_key)
        or not (one.measure or one.stage_key)
    ]
