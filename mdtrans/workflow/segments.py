"""A plan as segments: stretches of trajectory that each have their own files and checkpoint.

A stage is one segment, or one for each strength of its heat field. Those all start where the
stage before ended, so they can run side by side and one that runs away harms no other.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mdtrans.deck.plan import Plan
from mdtrans.deck.stages import StagePlan
from mdtrans.deck.user_code import Function
from mdtrans.dynamics.settings import CONFIGURATIONAL, Motion
from mdtrans.dynamics.simulation import FRAME_EVERY
from mdtrans.storage.folder import slug
from mdtrans.system import water
from mdtrans.system.atoms import allowed, thermal_velocities
from mdtrans.system.melt import random_positions
from mdtrans.units import FloatArray, IntArray

_MELT_STEPS, _WARM_STEPS = 5000, 1000  # before the first stage: of a melt, and of a lattice
# "auto": fractions of the strongest linear field, and of the duration. The weakest field is the
# noisiest and weighs most in the limit, and the halves fill two cores.
_AUTO = ((0.5, 0.5), (0.75, 0.25), (1.0, 0.25))
_TRACERS = 64
_DENSITY_STEPS = 25  # about the time in which a charge wave forgets its phase


@dataclass(frozen=True)
class Segment:
    """One set of equations of motion for a number of steps."""

    name: str  # of its files
    stage: str | None  # None for the melting that precedes the deck's stages
    parent: int | None  # the segment whose end it starts from
    motion: Motion
    steps: int
    sample_every: int
    trajectory_every: int = 0
    measure: tuple[str, ...] = ()
    observables: Mapping[str, Function] = field(default_factory=dict, repr=False)
    optional: bool = False  # one of several fields, whose failure does not fail the run

    @property
    def probe_every(self) -> int:
        """Samples between configurational temperatures. Seven drifts through a field's cycle."""
        if self.motion.thermostat in CONFIGURATIONAL:
            return 1
        return 7 if self.motion.frequency else 25

    @property
    def density_every(self) -> int:
        """Samples between the densities of the static Seebeck coefficient, or 0 for none."""
        return -(-_DENSITY_STEPS // self.sample_every) * ("static-seebeck" in self.measure)

    def tracers(self, kind: IntArray) -> IntArray:
        """Return the atoms whose positions are kept: all, or enough to see the melt freeze."""
        if {"diffusion", "structure"} & set(self.measure) or len(kind) <= _TRACERS:
            return np.arange(len(kind))
        return np.sort(np.argsort(kind, kind="stable")[np.arange(_TRACERS) * len(kind) // _TRACERS])

    @property
    def cost(self) -> float:
        """The time of a step, roughly, over that of a plain one."""
        thermostat = {"configurational": 2.2, "braga-travis": 1.5}.get(self.motion.thermostat, 1.0)
        return 1.8 if any(self.motion.heat_field) else thermostat

    def bytes(self, kind: IntArray) -> int:
        """Return about how much disk the segment takes."""
        row = 8 * (17 + 3 * (kind.max() + 1) + 9 * any(self.motion.heat_field))
        row += 12 * len(self.tracers(kind)) / FRAME_EVERY
        row += 8 * 25 * (kind.max() + 3) / self.density_every if self.density_every else 0
        frames = self.steps // self.trajectory_every if self.trajectory_every else 0
        return int(row * (self.steps // self.sample_every) + (24 * frames + 370) * len(kind))


def melting(plan: Plan, temperature: float) -> Motion:
    """Return the equations that relax a start. They take any heat away at once."""
    return Motion(plan.natural_timestep, temperature, thermostat="gaussian")


def settling_steps(plan: Plan) -> int:
    """Return how many steps of `melting` a start takes."""
    return _WARM_STEPS if plan.lattice else _MELT_STEPS


def initial_state(plan: Plan, replica: int) -> tuple[FloatArray, FloatArray]:
    """Return the first positions and velocities for `plan.of_replica(replica)`.

    Only the first replica takes a file's velocities, and only if the file is not repeated.
    """
    system, structure = plan.system, plan.structure
    rng = np.random.default_rng([plan.deck.seed, replica, 2**31])
    edge, molecules = system.nominal_cell[0, 0], system.molecules
    if plan.positions is not None:
        positions = plan.positions.copy()
        positions[molecules] = water.shaped(positions[molecules])
    elif len(molecules):
        positions = np.empty((system.size, 3))
        positions[molecules] = water.around(random_positions(len(molecules), edge, rng), edge, rng)
    else:
        positions = random_positions(system.size, edge, rng)
    copies = np.prod(plan.deck.system.cells or 1)
    if structure and structure.velocities is not None and replica == copies == 1:
        velocities = allowed(system, positions, structure.velocities)
        if np.abs(velocities).max() > 1e-9:
            return positions, velocities
    temperature = plan.deck.system.temperature or 0.0
    return positions, thermal_velocities(system, positions, temperature, rng)


def with_heat_field(stage: StagePlan, strength: float) -> Motion:
    """Return the stage's equations at one strength of its heat field."""
    assert stage.table.heat_field
    x, y, z = (strength * part for part in stage.table.heat_field.direction)
    return replace(stage.motion, heat_field=(x, y, z))


def needs_search(stage: StagePlan) -> bool:
    """Return whether the stage's heat field is "auto"."""
    return bool(stage.table.heat_field and stage.table.heat_field.strength is None)


def _legs(stage: StagePlan, found: Mapping[str, float]) -> list[tuple[Motion, int]]:
    if stage.table.heat_field is None:
        return [(stage.motion, stage.steps)]
    if strengths := stage.table.heat_field.strength:
        return [(with_heat_field(stage, strength), stage.steps) for strength in strengths]
    return [
        (
            with_heat_field(stage, round(part * found[stage.name], 12)),
            max(1, round(share * stage.steps)),
        )
        for part, share in _AUTO
    ]


def segments_of(plan: Plan, found: Mapping[str, float]) -> list[Segment]:
    """Return the segments, parents first. `found` has the strongest field of each "auto" stage."""
    segments: list[Segment] = []
    if plan.structure is None:
        motion = melting(plan, plan.deck.system.temperature or 0.0)
        name = "0-warm" if plan.lattice else "0-melt"
        segments.append(Segment(name, None, None, motion, settling_steps(plan), 50))
    parent = 0 if segments else None
    for number, stage in enumerate(plan.stages, start=1):
        legs, first = _legs(stage, found), len(segments)
        for leg, (motion, steps) in enumerate(legs, start=1):
            name = f"{number}-{slug(stage.name)}" + f"-field-{leg}" * (len(legs) > 1)
            counts = steps, stage.sample_every, stage.trajectory_every
            extras = tuple(stage.table.measure), stage.observables, leg > 1
            segments.append(Segment(name, stage.name, parent, motion, *counts, *extras))
        parent = first
    return segments
