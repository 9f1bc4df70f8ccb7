"""A deck with nothing left open: what a run carries out."""

import hashlib
import inspect
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import tomli_w

from mdtrans.deck.bond_checks import check_potential_file
from mdtrans.deck.bond_models import resolve_bond_model
from mdtrans.deck.boundaries import Extent, refuse_open, resolve_extent
from mdtrans.deck.interactions import resolve_forces
from mdtrans.deck.matter import resolve_matter
from mdtrans.deck.pressure import roomy_volume
from mdtrans.deck.quantities import tidy
from mdtrans.deck.schema import Deck, validate
from mdtrans.deck.source import Source
from mdtrans.deck.stages import StagePlan, natural_timestep, resolve_stages, unchecked_field
from mdtrans.deck.sweep import expand
from mdtrans.deck.user_code import Function
from mdtrans.errors import InputError
from mdtrans.forces.base import Forces
from mdtrans.forces.bond_model import BondModel
from mdtrans.forces.model import ForceField
from mdtrans.readers.structures.structure import Structure
from mdtrans.system.atoms import System, allowed
from mdtrans.system.cell import unbroken_edges
from mdtrans.system.lattice import Isotopes, Lattice, draw_masses
from mdtrans.units import BOLTZMANN, INERTIA, FloatArray
from mdtrans.warnings import MdtransWarning, UnrelaxedLattice

_FIRST_GUESS = 40.0  # Å³ an atom, just to have a cell in which to look at the potentials


@dataclass(frozen=True)
class Plan:
    """One simulation, with all its replicas."""

    name: str  # of the deck, for messages
    swept: dict[str, Any]  # this point's values of the swept keys, as they were written
    deck: Deck  # with every default filled in
    forces: Forces  # on the first replica's atoms
    structure: Structure | None
    lattice: Lattice | None
    isotopes: Isotopes
    positions: FloatArray | None  # of the structure or on the lattice; a melt's are drawn later
    extent: Extent
    natural_timestep: float
    stages: list[StagePlan]
    warnings: list[MdtransWarning]
    defaults_version: int

    @property
    def system(self) -> System:
        """The atoms."""
        return self.forces.system

    def of_replica(self, replica: int) -> "Plan":
        """Return the plan with a replica's own alloy, vacancies and isotopes."""
        if not (self.lattice or self.isotopes):
            return self
        system, positions = self.system, self.positions
        rng = np.random.default_rng([self.deck.seed, replica, 2**31 + 1])
        if self.lattice:
            kind, positions = self.lattice.draw(rng)
            first = np.unique(system.kind, return_index=True)[1]
            system = replace(system, kind=kind, mass=system.mass[first][kind])
        system = replace(system, mass=draw_masses(system.mass, system.kind, self.isotopes, rng))
        return replace(self, forces=replace(self.forces, system=system), positions=positions)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The resolved deck as plain tables."""
        settings = self.deck.model_dump(mode="json", exclude_none=True)
        if list(structure := settings["system"].get("structure", {})) == ["file"]:
            settings["system"]["structure"] = structure["file"]
        for stage in settings["stage"]:
            if "heat_field" in stage:
                stage["heat_field"].setdefault("strength", "auto")
        if not self.system.species_charge.any():
            del settings["forces"]["electrostatics"]
        if isinstance(self.forces, BondModel):
            del settings["forces"]["tail_correction"]
        return settings

    def as_toml(self) -> str:
        """Return the resolved deck, which runs as it is."""
        tables = dict(self.settings)
        stages = [tomli_w.dumps({"stage": stage}) for stage in tables.pop("stage")]
        return "\n".join([tomli_w.dumps(tables), *(f"[[stage]]{text[7:]}" for text in stages)])

    @cached_property
    def fingerprints(self) -> dict[str, Any]:
        """What stands for the files that the deck names, wherever they are kept."""
        prints: dict[str, Any] = {}
        if structure := self.structure:
            digest = hashlib.sha256(self.system.kind.tobytes())
            moving = () if structure.velocities is None else (structure.velocities,)
            for array in (self.system.nominal_cell, structure.positions, self.system.mass, *moving):
                digest.update(np.ascontiguousarray(array, np.float32).tobytes())
            prints["system.structure"] = digest.hexdigest()
        if self.deck.forces.potential and isinstance(self.forces, BondModel):
            numbers = (x for entry in self.forces.entries.values() for x in entry.values())
            prints["forces.potential"] = [f"{value:.10g}" for value in numbers]
        elif self.deck.forces.potential and isinstance(self.forces, ForceField):
            r = np.linspace(0.1, 1, 91) * self.forces.cutoff
            values = np.array([u(r) for u in self.forces.short_range.values()])
            prints["forces.potential"] = [f"{value:.10g}" for value in values.ravel()]
        for stage in self.stages:
            for name, function in stage.observables.items():
                prints[f"stage.{stage.name}.observables.{name}"] = _digest(function)
        return prints


def _digest(function: Function) -> str:
    try:
        return hashlib.sha256(inspect.getsource(function).encode()).hexdigest()
    except (OSError, TypeError, SyntaxError):  # typed at a prompt, or not a plain function
        return ""


def _temperature(system: System, structure: Structure | None) -> float | None:
    if structure is None or structure.velocities is None or system.size < 2:
        return None
    velocities = allowed(system, structure.positions, structure.velocities)
    twice_kinetic = INERTIA * np.sum(system.mass[:, None] * velocities**2)
    temperature = float(f"{twice_kinetic / (system.degrees_of_freedom * BOLTZMANN):.6g}")
    return tidy(temperature) if temperature >= 1e-3 else None


def _resolve(
    source: Source, swept: dict[str, Any], need_stages: bool, guess: float | None = None
) -> Plan:
    deck = validate(source.raw)
    temperature = deck.system.temperature or (deck.stage[0].temperature if deck.stage else None)
    start = (guess or _FIRST_GUESS) if deck.stage and deck.stage[0].pressure else None
    matter = resolve_matter(deck, temperature, source, start)
    system, structure = matter.system, matter.structure
    strongest = max(map(unchecked_field, deck.stage), default=0.0)
    barostat = any(stage.pressure for stage in deck.stage)
    forces: Forces
    warnings = list[MdtransWarning]()
    unbroken, given = np.array(system.periodic), deck.forces
    filling = structure.positions if structure else np.array([[0, 0, 0], system.cell.sum(axis=0)])
    if not unbroken.all():
        refuse_open(deck, system)
        given = given.model_copy(update={"tail_correction": False})
    system = system.with_vacuum(filling, 0.0)
    if matter.bond_model:
        forces, forces_table = resolve_bond_model(matter.bond_model, given, system, source.folder)
    else:
        forces, forces_table, warnings = resolve_forces(
            given, system, strongest, barostat, source.folder
        )
    forces = forces.with_vacuum(filling)
    if matter.bond_model and structure:
        unbroken &= unbroken_edges(forces.system.cell, filling, forces.cutoff)
    extent = resolve_extent(deck, forces.system, unbroken, warnings)
    if (
        matter.lattice
        and deck.stage
        and not barostat
        and not (deck.system.density or deck.system.lattice_constant)
    ):
        warnings.append(
            UnrelaxedLattice(
                f"The lattice constant is that at 0 K, {matter.table.lattice_constant:g} Å. For "
                'the one at temperature, give the first stage pressure = "1 bar".'
            )
        )
    if matter.guessed and guess is None:
        return _resolve(source, swept, need_stages, roomy_volume(forces))
    if structure and (overlap := forces.overlap(structure.positions)):
        assert matter.table.structure
        raise InputError(
            f"system.structure: {matter.table.structure.file}: {overlap}. Move them apart; an "
            "atom on a face of the cell is listed only once."
        )
    temperature = temperature or _temperature(system, structure)
    stages, natural = [], 0.0
    if need_stages and not deck.stage:
        raise InputError('stage: is missing. Add a [[stage]] with a duration, as in "30 ps".')
    if deck.stage:
        if temperature is None:
            raise InputError('system.temperature: is missing. Add it, as in "1100 K".')
        if system.size < 2:
            raise InputError("system: a run needs at least two atoms.")
        hottest = max([temperature] + [stage.temperature or 0 for stage in deck.stage])
        natural = natural_timestep(forces, forces_table.model, hottest)
        stages = resolve_stages(deck.stage, temperature, forces, natural, source)
    filled = {
        "system": matter.table.model_copy(update={"temperature": temperature}),
        "forces": forces_table,
        "stage": [stage.table for stage in stages],
    }
    resolved, warnings = deck.model_copy(update=filled), matter.warnings + warnings
    atoms = structure, matter.lattice, matter.isotopes, structure.positions if structure else None
    plan = Plan(
        source.name,
        swept,
        resolved,
        forces,
        *atoms,
        extent,
        natural,
        stages,
        warnings,
        source.defaults_version,
    )
    plan = plan.of_replica(1)
    if isinstance(plan.forces, BondModel) and forces_table.potential:
        warnings += check_potential_file(plan.deck, plan.forces, plan.positions)
    return replace(plan, warnings=warnings)


def resolve(source: Source, need_stages: bool = True) -> list[Plan]:
    """Check a deck and return its plan, or one for each point of its sweep."""
    plans = []
    for swept, point in expand(source):
        try:
            plans.append(_resolve(point, swept, need_stages))
        except InputError as error:
            values = ", ".join(f"{key} = {value}" for key, value in swept.items())
            where = f" (At the sweep's point {values}.)" if swept else ""
            raise InputError(f"{source.name}: {error}{where}") from None
    return plans
