"""Writing what a segment samples to its series, trajectory and checkpoint."""

import math
from contextlib import ExitStack
from dataclasses import asdict

import numpy as np

from mdtrans.deck.plan import Plan
from mdtrans.dynamics.simulation import FRAME_EVERY, Samples, Simulation
from mdtrans.forces.bond_model import BondModel
from mdtrans.measure.densities import Densities
from mdtrans.measure.sample import columns
from mdtrans.storage.checkpoint import Checkpoint, save_checkpoint
from mdtrans.storage.environment import Environment
from mdtrans.storage.folder import SegmentFiles
from mdtrans.storage.series import Conditions, Quantity, SeriesWriter
from mdtrans.storage.trajectory import TrajectoryWriter
from mdtrans.system.atoms import System
from mdtrans.workflow.observables import observe, shapes_of
from mdtrans.workflow.segments import Segment

_PRODUCTS = {
    "density_products": (
        "e Angstrom^2 times e, eV, 1",
        "by shell, Re of charge density times that of charge, energy and particles, over k^2",
    ),
    "half_box_products": (
        "products of eV, 1",
        "of the excesses of energy and particles in half the cell",
    ),
}


def _conditions(plan: Plan, system: System, segment: Segment) -> Conditions:
    return Conditions(
        stage=segment.stage or "melt",
        measure=list(segment.measure),
        sample_interval=segment.sample_every * segment.motion.timestep,
        samples=segment.steps // segment.sample_every,
        cell=system.nominal_cell.tolist(),
        species=list(system.species),
        counts=system.counts.tolist(),
        charges=system.species_charge.tolist(),
        masses=(np.bincount(system.kind, system.mass) / system.counts).tolist(),
        motion=asdict(segment.motion),
        observables=list(segment.observables),
        molecules=len(system.molecules),
        crystal=isinstance(plan.forces, BondModel),
        directions=plan.extent.directions.tolist(),
        material_volume=plan.extent.volume,
        cells=math.prod(plan.deck.system.cells or [0])
        if plan.lattice and all(system.periodic)
        else 0,
    )


class Recorder(ExitStack):
    """The open files of a running segment."""

    def __init__(
        self,
        plan: Plan,
        segment: Segment,
        replica: int,
        simulation: Simulation,
        files: SegmentFiles,
        source: SegmentFiles,
    ) -> None:
        """Open `files`, holding what `source` has recorded up to the simulation's step."""
        super().__init__()
        self._plan, self._segment, self._simulation, self._files = plan, segment, simulation, files
        step, at_pressure = simulation.step, segment.motion.pressure is not None
        system = plan.system if at_pressure else simulation.system
        self._columns = columns(len(system.species))
        if not any(segment.motion.heat_field):
            del self._columns["kurtosis"], self._columns["holding_field"]
        if not simulation.control.driven:
            del self._columns["work"], self._columns["dissipative_flux"]
        if not at_pressure:
            del self._columns["volume"]
        for name in ("force_squared", "laplacian") if len(system.molecules) else ("dipole",):
            del self._columns[name]
        if isinstance(plan.forces, BondModel):
            del self._columns["laplacian"]
        self._shapes = shapes_of(plan, segment.observables)
        sparse = dict.fromkeys(("force_squared", "laplacian"), segment.probe_every)
        self._quantities = {
            name: Quantity(*column[1:], every=sparse.get(name, 1))
            for name, column in self._columns.items()
        }
        tracers = simulation.recording.tracers
        frames = Quantity(
            (len(tracers), 3), "Angstrom", "of the tracers, unwrapped", FRAME_EVERY, "f4"
        )
        own = {f"observable_{n}": Quantity(s, "", "the user's") for n, s in self._shapes.items()}
        constants = {"tracers": tracers, "tracer_species": system.kind[tracers]}
        self._densities = Densities(system) if segment.density_every else None
        if self._densities:
            constants["k"] = self._densities.wave_numbers
            for (name, meaning), shape in zip(
                _PRODUCTS.items(), self._densities.shapes, strict=True
            ):
                own[name] = Quantity(shape, *meaning, segment.density_every)
        files.series.parent.mkdir(exist_ok=True)
        self._series = SeriesWriter(
            files.series,
            self._quantities | {"position": frames} | own,
            _conditions(plan, system, segment),
            provenance={"deck": plan.as_toml(), "seed": plan.deck.seed, "replica": replica},
            constants=constants,
            keep=step // segment.sample_every,
            source=source.series,
        )
        self.callback(self._series.close)
        self._trajectory = None
        if every := segment.trajectory_every:
            counts = segment.steps // every, step // every
            self._trajectory = TrajectoryWriter(
                files.trajectory, system, *counts, source.trajectory
            )
            self.callback(self._trajectory.close)

    def steps_to_next_visit(self) -> int:
        """Return how far the compiled loop may go before Python has to look at the atoms."""
        segment, step = self._segment, self._simulation.step
        periods = [segment.trajectory_every, segment.sample_every * bool(segment.observables)]
        return min([segment.steps - step] + [every - step % every for every in periods if every])

    def add(self, samples: Samples) -> None:
        """Store what the latest steps have sampled."""
        segment, simulation, rows = self._segment, self._simulation, samples.rows
        step, point = simulation.step, (simulation.positions, simulation.velocities)
        time, before = step * segment.motion.timestep, step // segment.sample_every - len(rows)
        values = {"position": samples.frames}
        for name, (start, shape, _, _) in self._columns.items():
            every = self._quantities[name].every
            width = int(np.prod(shape)) if shape else 1
            values[name] = rows[(-before - 1) % every :: every, start : start + width]
        if self._densities and len(samples.energy_frames):
            values.update(
                zip(_PRODUCTS, self._densities.products(samples.energy_frames), strict=True)
            )
        cell, out = simulation.system.nominal_cell, simulation.state.out
        if segment.observables and len(rows):
            seen = observe(self._plan, segment.observables, cell, time, point, out, self._shapes)
            values |= {f"observable_{name}": value[None] for name, value in seen.items()}
        self._series.append(len(rows), values)
        if self._trajectory and not samples.failure and step % segment.trajectory_every == 0:
            self._trajectory.append(step, time, cell, *point)

    def save(
        self, seconds: float, environments: tuple[Environment, ...], failure: str = ""
    ) -> None:
        """Write a checkpoint, after everything that it counts on is on the disk."""
        simulation = self._simulation
        self._series.commit()
        if self._trajectory:
            self._trajectory.commit()
            if failure or simulation.step == self._segment.steps:
                self._trajectory.finish()
        state = Checkpoint(
            simulation.step, seconds, failure, simulation.snapshot(), simulation.scale, environments
        )
        save_checkpoint(self._files.checkpoint, state)
