"""A stage with `until`: its replicas run from goal to goal, and are judged together at each."""

from mdtrans.analysis.run import analyse_head
from mdtrans.planning.segments import Segment
from mdtrans.storage.rounds import RoundResult, load_rounds, save_rounds
from mdtrans.workflow import stopping_rule as rule
from mdtrans.workflow.task import Point, Task


def up_to_round(segment: Segment, number: int) -> Segment:
    """Return a segment with the steps that it has at the end of a round."""
    assert segment.plan
    return segment.for_stage_of(
        min(segment.plan.steps, rule.samples_at(number) * segment.sample_every)
    )


class PrecisionCheck:
    """Holds the tasks of a stage at each goal until all have arrived and have been judged.

    What it decides depends on the series alone. So any process may judge, or several at once.
    """

    def __init__(self, point: Point, number: int, tasks: list[Task]) -> None:
        self.point, self._number, self._stage = point, number, point.plan.stages[number - 1]
        self._targets = self._stage.table.until or {}
        self._where = f"{point.folder.name}: " * bool(point.plan.swept)
        self.tasks = [task for task in tasks if task.segment.stage == self._stage.name]
        self._rounds = rounds = load_rounds(point.folder, point.plan.settings, number)
        rounds.goal = max(rounds.goal, rule.FIRST_GOAL)
        # Steps that were taken, as for a tighter target, are never given up.
        while self._short_of_duration and not rounds.stopped and self._passed():
            rounds.goal += 1
        self._aim()

    def _steps(self, goal: int) -> dict[str, int]:
        own = (one for one in self.point.plan.segments if one.stage == self._stage.name)
        return {segment.name: up_to_round(segment, goal).steps for segment in own}

    def _passed(self) -> bool:
        steps = self._steps(self._rounds.goal)
        return any(task.step > steps[task.segment.name] for task in self.tasks)

    @property
    def _short_of_duration(self) -> bool:
        return rule.samples_at(self._rounds.goal) * self._stage.sample_every < self._stage.steps

    @property
    def deciding(self) -> bool:
        """Whether the stage's length is still open."""
        return self._short_of_duration and not self._rounds.stopped

    @property
    def due(self) -> bool:
        """Whether every task has reached the goal, or never will."""
        return self.deciding and all(task.arrived or task.blown_up for task in self.tasks)

    def _miss(self, number: int) -> float:
        readings = self._rounds.readings
        if number not in readings:
            point, steps = self.point, self._steps(number)
            results = analyse_head(point.folder, point.plan.settings, self._stage.name, steps)
            seen = dict.fromkeys(self._targets, RoundResult(None, None, "", False))
            for name in seen.keys() & results.keys():
                one = results[name]
                seen[name] = rule.round_result(one.value, one.error, one.unit, one.warnings)
            # A new dictionary, since the progress line reads the old one meanwhile.
            self._rounds.readings = readings = readings | {number: seen}
        return max(rule.miss(readings[number][name], aim) for name, aim in self._targets.items())

    def decide(self) -> str:
        """Stop the stage or set its next goal. Return a line for the log."""
        place = self.point.folder, self.point.plan.settings, self._number
        rounds, now = self._rounds, self._rounds.goal
        rounds.readings = load_rounds(*place).readings | rounds.readings
        goal = rule.earliest_stop(now, self._miss)
        rounds.goal, rounds.stopped = goal, self._steps(now) if goal == now else {}
        save_rounds(*place, rounds)
        self._aim()
        time = rule.samples_at(now) * self._stage.sample_every * self._stage.motion.timestep
        verb = "stops" if rounds.stopped else "goes on"
        return f'{self._where}Stage "{self._stage.name}" {verb} at {time:.6g} ps: {self._told(now)}'

    def _aim(self) -> None:
        """Give the tasks their goal, and a guess of their final length."""
        samples = rule.samples_at(self._rounds.goal)
        likely = most = self._stage.steps / self._stage.sample_every
        last, driven = max(self._rounds.readings, default=0), self.tasks[0].segment.motion.driven
        if last and all(one.converged for one in self._rounds.readings[last].values()):
            likely = min(most, rule.likely_samples(last, self._miss(last), driven))
        self.foreseeable = likely < most  # whether the targets seem within the duration
        for task in self.tasks:
            task.segment, task.provisional = (
                up_to_round(task.segment, self._rounds.goal),
                self.deciding,
            )
            task.stretch = max(1.0, likely / samples) if self.deciding else 1.0

    def _told(self, number: int) -> str:
        parts = []
        for name, (value, error, unit, converged) in self._rounds.readings[number].items():
            notes = [f"target {self._targets[name]}"] + ["not reliable yet"] * (not converged)
            if value and error is not None:
                notes.insert(0, f"{100 * error / abs(value):.3g} %")
                name = f"{name} {value:.4g} ± {error:.2g} {unit * (unit != '1')}".strip()
            parts.append(f"{name} ({', '.join(notes)})")
        return "; ".join(parts)

    def estimate(self) -> str:
        """Return the results of the latest round beside their targets, if there has been one."""
        readings = self._rounds.readings
        return self._where + self._told(max(readings)) if readings else ""


def checks_of(point: Point, tasks: list[Task]) -> list[PrecisionCheck]:
    """Return a gate for each stage with `until`, given all of the point's tasks."""
    numbered = enumerate(point.plan.stages, start=1)
    return [PrecisionCheck(point, number, tasks) for number, stage in numbered if stage.table.until]
