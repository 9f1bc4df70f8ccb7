"""The short runs that choose the strength of a heat field set to "auto"."""

import json
import math
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np

from mdtrans.dynamics.field_strength import excess_kurtosis, strongest_linear, strongest_stable
from mdtrans.dynamics.simulation import Simulation
from mdtrans.measure.sample import DISSIPATIVE_FLUX, FORCE_SQUARED, KURTOSIS
from mdtrans.planning.plan import Plan
from mdtrans.planning.segments import FLUID_FIELD, relaxation, with_heat_field
from mdtrans.planning.stages import StagePlan
from mdtrans.planning.start import initial_state
from mdtrans.storage.atomic import write_once
from mdtrans.storage.folder import FORMAT_VERSION, read_json
from mdtrans.system.cell import volume
from mdtrans.system.debye import Debye, debye_model
from mdtrans.units import FloatArray

_SETTLE = 1000  # default steps
_GROWTH = 12  # A trial lasts _GROWTH / (F v), where F v is the fastest growth rate of a phonon.
_PARTS = 8  # A crystal's trial is tested for a runaway this many times.


class _Trials:
    """Runs at different fields, all from one relaxed start."""

    def __init__(self, plan: Plan, stage: StagePlan, check_stop: Callable[[], None]) -> None:
        self._plan, self._stage, self._check_stop = plan, stage, check_stop
        first = relaxation(plan.default_timestep, stage.motion.temperature, bool(plan.lattice))
        self._start = Simulation(plan.forces, first.motion, first.sample_every, 1)
        self._start.start(*initial_state(plan, replica=1))
        self.relaxing = self._rows(self._start, first.steps)

    def _rows(self, simulation: Simulation, steps: int) -> FloatArray | None:
        """Take this many steps. Return their samples, or None after a blow-up."""
        rows, end = [], simulation.step + steps
        most = 5 + int(0.1 / self._plan.forces.step_seconds())
        while simulation.step < end:
            self._check_stop()
            samples = simulation.run(min(end - simulation.step, most))
            if samples.failure:
                return None
            rows.append(samples.rows.copy())
        return np.concatenate(rows)

    def _at(self, strength: float, sample_every: int) -> Simulation:
        trial = Simulation(self._plan.forces, with_heat_field(self._stage, strength), sample_every)
        trial.start(self._start.positions, self._start.velocities)
        return trial

    def excess_at(self, strength: float) -> float:
        """Return a fluid's excess kurtosis, or infinity after a blow-up."""
        trial, atoms = self._at(strength, 5), self._plan.system.size
        fewer = min(1.0, self._plan.default_timestep / self._stage.motion.timestep)
        steps = round(np.clip(12_000 * 216 / atoms, 2000, 50_000) * fewer)
        settled = self._rows(trial, math.ceil(_SETTLE * fewer)) is not None
        if not settled or (rows := self._rows(trial, max(100, steps))) is None:
            return math.inf
        return float(excess_kurtosis(rows[:, KURTOSIS], atoms).mean())

    @cached_property
    def _debye(self) -> Debye:
        assert self.relaxing is not None
        system, temperature = self._plan.system, self._stage.motion.temperature
        force_squared = float(self.relaxing[len(self.relaxing) // 2 :, FORCE_SQUARED].mean())
        state = system.size, self._plan.extent.volume or volume(system.nominal_cell), temperature
        return debye_model(force_squared, float(np.mean(1 / system.mass)), *state)

    def runs_away(self, strength: float) -> bool:
        """Return whether a large share of a crystal's heat comes to drift along the field."""
        assert self._stage.table.heat_field
        system, motion, speed = self._plan.system, self._stage.motion, self._debye.speed
        # The share fluctuates in a small cell. The analysis, with more time, has a lower limit.
        most = max(0.05, 1.1 / math.sqrt(system.size))
        most *= self._debye.ballistic_flux(system.size, motion.temperature)
        steps = min(_GROWTH / (strength * speed * motion.timestep), self._stage.steps / 4)
        trial, direction = self._at(strength, 10), self._stage.table.heat_field.direction
        for _ in range(_PARTS):
            rows = self._rows(trial, max(100, round(steps / _PARTS)))
            if rows is None or rows[:, DISSIPATIVE_FLUX:][:, :3].mean(axis=0) @ direction > most:
                return True
        return False


def find_field(plan: Plan, stage: StagePlan, check_stop: Callable[[], None]) -> float:
    """Return the strongest field, in 1/Å, at which the stage's response is still nearly linear."""
    guess = FLUID_FIELD / (volume(plan.system.nominal_cell) / plan.system.size) ** (1 / 3)
    trials = _Trials(plan, stage, check_stop)
    if trials.relaxing is None:
        # It blew up without a field. The run itself will report that, and other points go on.
        return float(f"{guess:.2g}")
    if plan.system.solid:
        return strongest_stable(trials.runs_away)
    return strongest_linear(trials.excess_at, guess)


def _field_file(folder: Path, plan: Plan, stage: StagePlan) -> Path:
    return folder / f"heat-field-{plan.stages.index(stage) + 1}.json"


def save_field(folder: Path, plan: Plan, stage: StagePlan, strength: float) -> None:
    """Store a stage's field, unless a task on another processor has already stored its own."""
    content = {"format_version": FORMAT_VERSION, "strength": strength}
    write_once(_field_file(folder, plan, stage), json.dumps(content) + "\n")


def found_fields(plan: Plan, folder: Path) -> dict[str, float]:
    """Return the strongest field of each "auto" stage for which the folder has one."""
    stored = {s.name: read_json(_field_file(folder, plan, s), FORMAT_VERSION) for s in plan.stages}
    return {name: content["strength"] for name, content in stored.items() if content}


def stages_to_search(plan: Plan, folder: Path) -> list[StagePlan]:
    """Return the "auto" stages whose field is not known yet."""
    auto = {one.stage for one in plan.segments if one.field_fraction}
    missing = auto - set(found_fields(plan, folder))
    return [stage for stage in plan.stages if stage.name in missing]
