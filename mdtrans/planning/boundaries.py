"""Films, wires and clusters: the directions in which they extend, and their volume."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mdtrans.deck.schema import Deck
from mdtrans.dynamics.settings import Vector
from mdtrans.errors import InputError
from mdtrans.forces.model import ForceModel
from mdtrans.readers.structures.structure import Structure
from mdtrans.system.atoms import System
from mdtrans.system.cell import gaps, volume, widths
from mdtrans.units import AnyArray, FloatArray
from mdtrans.warnings import MdtransWarning, VacuumInVolume

_SURFACES = 8.0  # Å, the most that a thickness may add to the span of the atoms' centres


class Extent(NamedTuple):
    """The directions and the volume that the material fills."""

    directions: FloatArray  # orthonormal rows that span the directions in which heat can flow
    edges: FloatArray  # the rows of the cell along which no vacuum cuts the material
    volume: float | None  # Å³ without the vacuum, if the deck gives it

    @property
    def axes(self) -> tuple[Vector, ...]:
        """The Cartesian axes that span `directions`, or else those directions themselves."""
        within = np.eye(3)[np.linalg.norm(self.directions, axis=0) > 1 - 1e-9]
        rows = within if len(within) == len(self.directions) else self.directions.round(12)
        return tuple((x, y, z) for x, y, z in rows.tolist())


def refuse_open(deck: Deck, system: System) -> None:
    """Refuse what is not defined unless all three directions are periodic."""
    names = ", ".join(a for a, periodic in zip("xyz", system.periodic, strict=True) if not periodic)
    source = "system.periodic" if deck.system.periodic else "system.structure"
    where = f"{source}: the system is open along {names}"
    if system.species_charge.any():
        raise InputError(
            f"{where}, but it has charges, whose Ewald sum needs a cell that is periodic in all "
            "three directions. If the bulk is meant, give system.periodic = [true, true, true]."
        )
    if deck.forces.tail_correction and "tail_correction" in deck.forces.model_fields_set:
        raise InputError(f"{where}, and forces.tail_correction is for a uniform fluid. Remove it.")


def _volume(deck: Deck, system: System, unbroken: AnyArray) -> float | None:
    given, thickness = deck.system.volume, deck.system.thickness
    if thickness:
        if given:
            raise InputError("system.thickness: system.volume says the same. Remove one of them.")
        if unbroken.sum() != 2:
            raise InputError(
                f"system.thickness: is for a film, and this system goes on in {unbroken.sum()} "
                "directions. Remove the key, or open one direction in system.periodic."
            )
        given = thickness * float(np.linalg.norm(np.cross(*system.cell[unbroken])))
    if given and all(system.periodic) and given > 1.001 * volume(system.cell):
        key = "thickness" if thickness else "volume"
        whole = volume(system.cell)
        raise InputError(f"system.{key}: is more than the whole cell's {whole:.6g} Å³.")
    return given


def check_vacuum(
    deck: Deck, forces: ForceModel, structure: Structure | None, broken: AnyArray
) -> Iterator[MdtransWarning]:
    """Warn if the atoms are in pieces along the `broken` edges, or do not have the thickness."""
    cell, spans = forces.system.cell, widths(forces.system.nominal_cell)
    if structure:
        empty = gaps(cell, structure.positions)
        spans = widths(cell) - empty.max(axis=0)
        if (pieces := (empty >= forces.cutoff).sum(axis=0)[broken].max()) > 1:
            yield VacuumInVolume(
                f"Vacuum parts the atoms into {pieces} layers that do not interact, and the "
                "conductivity counts them all. For a single film or wire, give system.cells a 1 "
                "across the vacuum, and keep the atoms from straddling an open face of the cell."
            )
    span = spans[broken][0]
    if (given := deck.system.thickness) and not 0.7 * span <= given <= span + _SURFACES:
        yield VacuumInVolume(
            f"system.thickness is {given:g} Å, but the atoms span {span:.3g} Å. The conductivity "
            "is inversely proportional to the thickness, so check it."
        )


def _points_into_vacuum(direction: Vector | str, directions: FloatArray) -> bool:
    if isinstance(direction, str):
        return not len(directions)
    return bool(np.linalg.norm(directions @ direction) < 0.999)


def has_gaps(forces: ForceModel, positions: FloatArray, dense: bool) -> AnyArray:
    """Return whether vacuum parts the atoms from their images, along each edge.

    Unless the system is known to be `dense`, a gap must be far wider than a gas has by chance.
    """
    cell, atoms = forces.system.cell, len(positions)
    by_chance = 0.0 if dense else 5 * widths(cell) * np.log(atoms + 1) / atoms
    return np.asarray(gaps(cell, positions).max(axis=0) >= np.maximum(forces.cutoff, by_chance))


def resolve_extent(
    deck: Deck, system: System, unbroken: AnyArray, warnings: list[MdtransWarning]
) -> Extent:
    """Return the extent, and check the stages. `unbroken` marks the edges that no vacuum cuts."""
    given, edges = _volume(deck, system, unbroken), system.cell[unbroken]
    directions = np.eye(3) if len(edges) == 3 else np.linalg.qr(edges.T)[0].T
    for number, stage in enumerate(deck.stage, start=1):
        key = f"stage.{stage.name or f'stage-{number}'}"
        if stage.pressure and not len(directions):
            raise InputError(f"{key}.pressure: a cluster in vacuum has no cell to change.")
        if stage.heat_field and _points_into_vacuum(stage.heat_field.direction, directions):
            along = " or ".join(str((row.round(6) + 0.0).tolist()) for row in directions)
            raise InputError(
                f"{key}.heat_field: points into the vacuum. Give it a direction in which the "
                f"structure goes on: {along or 'there is none'}."
            )
        if "green-kubo" in stage.measure and not len(directions):
            raise InputError(f"{key}.measure: a cluster in vacuum has no conductivity.")
    if 0 < len(directions) < 3 and not given and deck.stage:
        text = (
            "The structure is a wire or a film, and its conductivity is taken over the whole "
            f"cell of {volume(system.nominal_cell):.6g} Å³, any vacuum included. Give a "
            "film's system.thickness, or a wire's system.volume."
        )
        warnings.append(VacuumInVolume(text))
    return Extent(directions, edges, given)
