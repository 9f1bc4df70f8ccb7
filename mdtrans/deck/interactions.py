"""From [forces] to a force field."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mdtrans.deck import quantities as q
from mdtrans.deck.electrostatics import resolve_electrostatics
from mdtrans.deck.schema import ForcesTable
from mdtrans.deck.user_code import Function, load_function
from mdtrans.deck.values import match_choice
from mdtrans.errors import InputError
from mdtrans.forces import ewald
from mdtrans.forces.lennard_jones import lennard_jones
from mdtrans.forces.model import ForceField
from mdtrans.forces.pair import TABLE_TOLERANCE, Pair, species_pairs
from mdtrans.forces.table import Curve
from mdtrans.forces.tosi_fumi import tosi_fumi
from mdtrans.system import argon, salts, water
from mdtrans.system.atoms import System
from mdtrans.system.cell import half_box, widths
from mdtrans.units import FloatArray
from mdtrans.warnings import InaccurateForces, MdtransWarning, RepulsiveCore

MAX_IMAGES = 2000
# V/Å. Above this, a molten salt's ions can outrun their friction and collide with tens of eV.
RUNAWAY_FIELD = 0.5
_CORE_WALL = 1000.0  # eV
_ROOM = 0.9  # of the half box: a barostat can take off a quarter of the volume before images count

Parameters = dict[str, Any]

_MODELS: dict[str, tuple[Function, dict[str, q.Kind]]] = {
    "tosi-fumi": (
        tosi_fumi,
        {
            "A": q.ENERGY,
            "rho": q.LENGTH,
            "sigma": q.LENGTH,
            "C": q.DISPERSION_6,
            "D": q.DISPERSION_8,
        },
    ),
    "lennard-jones": (lennard_jones, {"epsilon": q.ENERGY, "sigma": q.LENGTH}),
    "spce": (lennard_jones, {"epsilon": q.ENERGY, "sigma": q.LENGTH}),
}


def _label(system: System, pair: Pair) -> str:
    return "-".join(system.species[index] for index in pair)


def _model(table: ForcesTable, system: System) -> str:
    if table.elements:
        raise InputError("forces.elements: is for a .tersoff or .sw file. Remove it.")
    if table.potential and table.model not in (None, "custom"):
        raise InputError(f'forces.potential: goes with model = "custom", not "{table.model}".')
    if table.model == "custom" and not table.potential:
        raise InputError('forces.potential: is missing. Name a function, as in "morse.py:energy".')
    if table.model or table.potential:
        return table.model or "custom"
    if len(system.molecules):
        return "spce"
    keys = {key.lower() for entry in (table.pairs or {}).values() for key in entry}
    if "epsilon" in keys or system.species == ("Ar",):
        return "lennard-jones"
    if "rho" in keys or set(system.species) <= {*salts.CATIONS, *salts.ANIONS}:
        return "tosi-fumi"
    raise InputError(
        f"forces.model: there is none built in for {', '.join(system.species)}. Give a model "
        "and its parameters in [forces.pairs]."
    )


def _given(table: ForcesTable, system: System, model: str) -> dict[Pair, Parameters]:
    """Return the deck's own parameters, in eV and Å."""
    given: dict[Pair, Parameters] = {}
    for label, entry in (table.pairs or {}).items():
        key, names = (
            f"forces.pairs.{label}",
            re.split(r"[-–_ ]+" if "-" not in label else "-", label),
        )
        try:
            if len(names) != 2:
                raise ValueError(f'name two species, as in "{_label(system, (0, -1))}"')
            known = [n if n in system.species else match_choice(n, system.species) for n in names]
            a, b = sorted(map(system.species.index, known))
            if (a, b) in given:
                raise ValueError("this pair is given twice")
            given[a, b] = dict(entry) if model == "custom" else {}
            for name, value in entry.items() if model != "custom" else ():
                key, kinds = f"forces.pairs.{label}.{name}", _MODELS[model][1]
                name = match_choice(name, kinds)
                given[a, b][name] = number = q.parse(value, kinds[name])
                if name not in "CD" and (number < 0 or (number == 0 and name == "rho")):
                    raise ValueError("must be above zero")
        except ValueError as error:
            raise InputError(f"{key}: {str(error).rstrip('.')}.".replace("?.", "?")) from None
    return given


def _built_in(system: System, model: str, pair: Pair, done: dict[Pair, Parameters]) -> Parameters:
    a, b = pair
    first, second = system.species[a], system.species[b]
    if model == "spce":
        return water.PARAMETERS | ({} if first == second == "O" else {"epsilon": 0.0})
    if model == "lennard-jones" and a != b:  # Lorentz-Berthelot
        like = done[a, a], done[b, b]
        return {
            "epsilon": q.tidy(math.sqrt(like[0]["epsilon"] * like[1]["epsilon"])),
            "sigma": q.tidy((like[0]["sigma"] + like[1]["sigma"]) / 2),
        }
    if model == "lennard-jones":
        return dict(argon.PARAMETERS) if first == "Ar" else {}
    counts = dict(zip(system.species, system.counts.tolist(), strict=True))
    salt = all(set(counts) & set(ions) for ions in (salts.CATIONS, salts.ANIONS))
    try:
        if salt and {first, second} <= {*salts.CATIONS, *salts.ANIONS}:
            return salts.pair_parameters(first, second, counts)
    except KeyError:
        pass
    return {"C": 0.0, "D": 0.0}


def _parameters(table: ForcesTable, system: System, model: str) -> dict[Pair, Parameters]:
    given, pairs = _given(table, system, model), species_pairs(len(system.species))
    done: dict[Pair, Parameters] = {}
    for pair in sorted(pairs, key=lambda pair: pair[0] != pair[1]):
        if model == "custom":
            done[pair] = given.get(pair, {})
            continue
        done[pair] = _built_in(system, model, pair, done) | given.get(pair, {})
        if missing := [name for name in _MODELS[model][1] if name not in done[pair]]:
            lacking = [f"Cs{x}" for x in ("Cl", "Br", "I") if {"Cs", x} <= set(system.species)]
            why = f" {lacking[0]} has no Tosi-Fumi parameters." if lacking else ""
            raise InputError(
                f"forces.pairs.{_label(system, pair)}: needs {', '.join(missing)}.{why} "
                "Add the pair under [forces.pairs]."
            )
    return {pair: done[pair] for pair in pairs}


def _users_curve(function: Function, parameters: Parameters, label: str) -> Curve:
    """Return u(r) for arrays, also if the user's function takes one number at a time."""
    bound = partial(function, **parameters)
    trial = np.linspace(2.0, 5.0, 7)
    candidates: list[Callable[[FloatArray], Any]] = [bound, np.vectorize(bound, otypes=[float])]
    for candidate in candidates:

        def curve(r: FloatArray, call: Callable[[FloatArray], Any] = candidate) -> FloatArray:
            with np.errstate(all="ignore"):
                return np.broadcast_to(np.asarray(call(r.copy()), dtype=float), r.shape)

        try:
            curve(trial)
            return curve
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
    raise InputError(
        f"forces.potential: raised {failure} for the pair {label}. It gets r in Å, and the keys "
        f"of forces.pairs.{label} as arguments."
    )


def _cutoff(
    table: ForcesTable, system: System, model: str, pairs: list[Parameters], barostat: bool
) -> float:
    half = half_box(system.cell) * (1 - 1e-12)  # stays inside when it is rounded
    if barostat and isinstance(table.cutoff, str):
        raise InputError(
            'forces.cutoff: "half-box" is not defined when a pressure changes the box. Remove the '
            f'key, or give a length such as "{_ROOM * half:.1f} angstrom".'
        )
    if table.cutoff is not None:
        cutoff = half if isinstance(table.cutoff, str) else table.cutoff
    elif model == "lennard-jones" and not system.species_charge.any():
        cutoff = 2.5 * max(pair["sigma"] for pair in pairs)
    else:
        cutoff = min(half * (_ROOM if barostat else 1), 12.0) if half >= 6 else 9.0
    if not 1 <= cutoff <= 100:
        raise InputError(f"forces.cutoff: {cutoff:g} Å is outside the range of 1 to 100 Å.")
    if len(system.molecules) and cutoff < 3:
        raise InputError(f"forces.cutoff: {cutoff:g} Å does not reach the next molecule.")
    images = np.prod(2 * np.ceil(cutoff / widths(system.cell) - 0.5 - 1e-9) + 1)
    if images > MAX_IMAGES:
        raise InputError(
            f"forces.cutoff: {cutoff:g} Å reaches {images:.0f} images of the cell, past the limit "
            f"of {MAX_IMAGES}. Shorten it, or use a larger cell."
        )
    return q.tidy(cutoff)


def _warnings(forces: ForceField, table: ForcesTable) -> list[MdtransWarning]:
    system, warnings = forces.system, list[MdtransWarning]()
    far = forces.cutoff * np.array([1.0, 100.0, 1000.0])
    for pair, u in forces.short_range.items():
        with np.errstate(all="ignore"):
            at_cutoff, distant, remote = np.abs(u(far)) * far**3
        if not np.isfinite(at_cutoff):
            raise InputError(f"forces: the potential of {_label(system, pair)} is not finite.")
        if forces.tail_correction and not remote <= 0.2 * distant + 1e-12:
            raise InputError(
                f"forces.tail_correction: the potential of {_label(system, pair)} does not fall "
                "off as 1/r⁴ or faster, so its tail has no finite sum. Set tail_correction = "
                "false, and give charges in [system.species] instead of a 1/r term."
            )
    if not math.isfinite(error := forces.table_error()):
        raise InputError("forces: the potential is not finite at every distance up to the cutoff.")
    if error > 10 * TABLE_TOLERANCE:
        warnings.append(
            InaccurateForces(
                f"The pair forces are tabulated with errors up to {error:.1g} of their size: "
                "the potential has a kink or a step inside the cutoff."
            )
        )
    if table.repulsive_core:
        warnings.append(
            RepulsiveCore(
                "The potential has a repulsive core in place of Tosi-Fumi's collapse at short "
                "range. In a field strong enough to need it, the response depends on that choice."
            )
        )
    if forces.splitting and table.electrostatics.accuracy is None:
        error = ewald.estimated_error(system, forces.cutoff, forces.splitting)
        if error > 1e-3:
            warnings.append(
                InaccurateForces(
                    f"The Ewald settings leave a relative force error of about {error:.1g}."
                )
            )
    return warnings


def resolve_forces(
    table: ForcesTable, system: System, strongest_field: float, barostat: bool, folder: Path
) -> tuple[ForceField, ForcesTable, list[MdtransWarning]]:
    """Return the force field, its table with every default filled in, and warnings.

    `strongest_field` is the largest electric field whose flow no thermostat brakes, in V/Å.
    """
    model = _model(table, system)
    parameters = _parameters(table, system, model)
    filled = table.model_copy(update={"model": model})
    curves: dict[Pair, Curve]
    if table.potential:
        function, filled.potential = load_function(table.potential, folder, "forces.potential")
        curves = {p: _users_curve(function, v, _label(system, p)) for p, v in parameters.items()}
        filled.pairs = {_label(system, pair): values for pair, values in parameters.items()}
    else:
        function, kinds = _MODELS[model]
        curves = {pair: partial(function, **values) for pair, values in parameters.items()}
        filled.pairs = {
            _label(system, pair): {name: q.spell(values[name], kinds[name]) for name in kinds}
            for pair, values in parameters.items()
        }
    filled.cutoff = cutoff = _cutoff(table, system, model, list(parameters.values()), barostat)
    splitting = None
    if system.species_charge.any():
        splitting, filled.electrostatics = resolve_electrostatics(
            table.electrostatics, system, cutoff
        )
    double = table.precision == "double"
    forces = ForceField(system, cutoff, double, curves, splitting, table.tail_correction)
    if table.repulsive_core and model != "tosi-fumi":
        raise InputError('forces.repulsive_core: is for model = "tosi-fumi" only. Remove it.')
    if table.repulsive_core is None and model == "tosi-fumi":
        filled.repulsive_core = strongest_field > RUNAWAY_FIELD
    if filled.repulsive_core:
        cored = {p: partial(tosi_fumi, **v, core=forces.floors[p]) for p, v in parameters.items()}
        forces = replace(forces, short_range=cored, wall=_CORE_WALL)
    try:
        with np.errstate(all="ignore"):
            return forces, filled, _warnings(forces, filled)
    except (ArithmeticError, ValueError) as error:
        raise InputError(
            f"forces.potential: raised {type(error).__name__}: {error}. It must return a number "
            "for every r above zero; NumPy's functions do."
        ) from None
