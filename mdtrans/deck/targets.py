"""stage.until: the results that a stage can stop on, and the standard errors that it aims for."""

import math
import re
from typing import Any

from mdtrans.deck.quantities import parse_exactly, split
from mdtrans.deck.schema import Stage
from mdtrans.deck.values import match_choice
from mdtrans.forces.base import Forces
from mdtrans.forces.bond_model import BondModel

_HEAT, _CHARGE, _CROSS, _SEEBECK = "W/(m K)", "S/m", "A/(m K)", "V/K"
# A standard error this large is far above any value, and comes from a slip in the unit.
_MET_AT_ONCE = {_HEAT: 1e4, _CHARGE: 1e6, _SEEBECK: 1.0, "Pa s": 1.0, "J": 1e-16}


def _at_equilibrium(stage: Stage, forces: Forces) -> dict[str, str]:
    system, units = forces.system, dict[str, str]()
    fluid, molecular = not isinstance(forces, BondModel), bool(len(system.molecules))
    if {"green-kubo", "static-seebeck"} & set(stage.measure):
        units |= {"thermal_conductivity": _HEAT, "L_EE": _HEAT}
        diagonal = {f"thermal_conductivity_{axis}{axis}": _HEAT for axis in "xyz"}
        units |= {"shear_viscosity": "Pa s"} if fluid else diagonal
        if molecular:
            units["dielectric_constant"] = "1"
        elif system.species_charge.any():
            units |= {"electrical_conductivity": _CHARGE, "L_EZ": _CROSS}
            units |= {"alpha_h": _SEEBECK, "seebeck": _SEEBECK}
    if "static-seebeck" in stage.measure:
        units |= dict.fromkeys(["seebeck_static"] + ["thermopolarization"] * molecular, _SEEBECK)
    if "diffusion" in stage.measure and fluid:
        units |= {f"diffusion_{species}": "m²/s" for species in system.species}
    return units


def _in_a_field(stage: Stage, forces: Forces) -> dict[str, str]:
    kinds, charged = len(forces.system.species), forces.system.species_charge.any()
    if heat := stage.heat_field:
        units = {"thermal_conductivity": _HEAT, "heat_field_conductivity": _HEAT}
        if heat.zero_current or kinds == 1 or isinstance(forces, BondModel):
            return units | ({"alpha_h": _SEEBECK} if charged and kinds == 2 else {})
        coupled = {"electrical_conductivity": _CHARGE, "alpha_h": _SEEBECK, "L_ZQ": _CROSS}
        return units | {"L_QQ": _HEAT} | (coupled if charged else {})
    if not stage.electric_field:
        return {}
    units = {"conductivity_in_phase": _CHARGE, "work_rate": "W/m³", "dissipation_rate": "W/m³"}
    if stage.electric_field.frequency:
        units |= {"conductivity_out_of_phase": _CHARGE, "peak_conductivity": _CHARGE}
        harmonics = {f"harmonic_{part}{n}": "A/m²" for n in (1, 2, 3) for part in "ab"}
        return units | {"phase_lag": "rad"} | harmonics
    units |= {"electrical_conductivity": _CHARGE, "current_density": "A/m²"}
    return units | {"L_EZ": _CROSS, "L_QZ": _CROSS, "alpha_h": _SEEBECK}


def results_of(stage: Stage, forces: Forces) -> dict[str, str]:
    """Return the unit of each result whose error falls as the stage goes on."""
    units = _at_equilibrium(stage, forces) | _in_a_field(stage, forces)
    units |= {"temperature": "K", "pressure": "Pa", "potential_energy_per_atom": "J"}
    if not (isinstance(forces, BondModel) or len(forces.system.molecules)):
        units["configurational_temperature"] = "K"
    units |= {"density": "kg/m³"} if stage.pressure else {}
    return units | {f"observable_{name}": "" for name in stage.observables or ()}


def _target(given: Any, unit: str) -> str:
    number, written = split(given) or (0.0, "")
    percent, has_unit = written.lower() in ("%", "percent", "per cent"), unit not in ("", "1")
    size = number if percent else parse_exactly(given, unit) if has_unit else None
    shown = f'"{str(given)[:80]}"'
    if size is None or not 0 < size < (100 if percent else math.inf):
        absolute = f', or in a unit such as "0.01 {unit}"' * has_unit
        raise ValueError(
            f"{shown} is not a standard error. Give it above zero and under 100 %, "
            f'as in "3 %"{absolute}.'
        )
    if not percent and written != unit and size > _MET_AT_ONCE.get(unit, math.inf):
        if re.match("M[A-Ze]", written):
            raise ValueError(
                f"{shown} is {size:.3g} {unit}, which any run would meet. M means mega: write m "
                f"if you mean milli, or else give it in {unit}."
            )
        if unit == "J" and "eV" not in written:
            raise ValueError(
                f"{shown} is {size:.3g} J for each atom, which any run would meet. If it is per "
                "mole, say so, as in kJ/mol."
            )
    return f"{size:.13g} {'%' if percent else unit}"


def resolve_targets(stage: Stage, forces: Forces) -> dict[str, str] | None:
    """Check `until`. Return it with the names of results.json, and in per cent or in SI."""
    if not stage.until:
        return None
    units, targets = results_of(stage, forces), {}
    for given, size in stage.until.items():
        try:
            name = given if given in units else match_choice(given, units)
        except ValueError:
            raise ValueError(
                f'until: the stage has no result "{given[:80]}". With its measure and fields it '
                f"has: {', '.join(units)}."
            ) from None
        try:
            targets[name] = _target(size, units[name])
        except ValueError as error:
            raise ValueError(f"until.{name}: {error}") from None
    return targets


def allowed_error(target: str, value: float) -> float:
    """Return the standard error that a resolved target asks of this value."""
    size = float(target.split()[0])
    return size / 100 * abs(value) if target.endswith("%") else size
