"""A stage with `until`: its replicas run to a goal, where their pooled errors are checked."""

from mdtrans.analysis.run import analyse_head
from mdtrans.deck.targets import OVERSHOOT
from mdtrans.estimators.means import TRANSIENT_PARTS
from mdtrans.observables.common.replicas import FEWEST_STEADY
from mdtrans.planning.segments import Segment
from mdtrans.storage.rounds import RoundResult, load_rounds, save_rounds
from mdtrans.workflow import stopping_rule as rule
from mdtrans.workflow.task import Point, Task


def up_to_round(segment: Segment, number: int) -> Segment:
    """Return a segment with the steps that it has at the end of a round."""
    assert segment.plan
    steps = rule.samples_at(number) * segment.sample_every
    return segment.for_stage_of(min(segment.plan.steps, steps))


def _fewest_samples(tasks: list[Task], replicas: int) -> float:
    """Return the samples that a replica needs for a reliable response to each constant field."""
    driven = (task.segment for task in tasks if task.segment.motion.driven)
    shares = [segment.time_fraction for segment in driven if not segment.motion.frequency]
    steady = 1 - 1 / TRANSIENT_PARTS
    return FEWEST_STEADY / (steady * min(shares) * replicas) if shares else 0.0


class PrecisionCheck:
    """Decides whether a stage stops, each time that all its tasks have reached the goal.

    The goal is a round of the stopping rule. The decision depends only on the stored series, so
    any process may take it, or several at once.
    """

    def __init__(self, point: Point, number: int, tasks: list[Task]) -> None:
        self.point, self._number, self._stage = point, number, point.plan.stages[number - 1]
        self._targets = self._stage.table.until or {}
        self._where = f"{point.folder.name}: " * bool(point.plan.swept)
        self.tasks = [task for task in tasks if task.segment.stage == self._stage.name]
        self._rounds = rounds = load_rounds(point.folder, point.plan.settings, number)
        self._first = rule.first_check(_fewest_samples(self.tasks, point.plan.deck.replicas))
        if not rounds.stopped:
            rounds.goal = max(rounds.goal, self._first)
        # Steps that were already taken, for example for a tighter target, are always kept.
        while self._short_of_duration and not rounds.stopped and self._past_goal():
            rounds.goal += 1
        self._set_goal()

    def _steps(self, goal: int) -> dict[str, int]:
        segments = (one for one in self.point.plan.segments if one.stage == self._stage.name)
        return {segment.name: up_to_round(segment, goal).steps for segment in segments}

    def _past_goal(self) -> bool:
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
        return self.deciding and all(task.at_goal or task.blown_up for task in self.tasks)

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
        targets = self._targets.items()
        return max(rule.miss(readings[number][name], aim, number) for name, aim in targets)

    def decide(self) -> str:
        """Stop the stage or set its next goal. Return a line for the log."""
        place = self.point.folder, self.point.plan.settings, self._number
        rounds, now = self._rounds, self._rounds.goal
        rounds.readings = load_rounds(*place).readings | rounds.readings
        self._miss(now)  # for the log, even if an earlier round already asks for more
        goal = rule.earliest_stop(now, self._miss, self._first)
        rounds.goal, rounds.stopped = goal, self._steps(now) if goal == now else {}
        save_rounds(*place, rounds)
        self._set_goal()
        stage, verb = self._stage, "stops" if rounds.stopped else "goes on"
        interval = stage.sample_every * stage.motion.timestep
        time, needed = rule.samples_at(now) * interval, (self._likely_samples() or 0) * interval
        line = f'{self._where}Stage "{stage.name}" {verb} at {time:.6g} ps: {self._line(now)}'
        if rounds.stopped or needed / OVERSHOOT <= stage.table.duration:
            return line
        times = f"{needed / stage.table.duration:.2g} times"
        return f"{line}. The targets need about {times} the duration that it has."

    def _likely_samples(self) -> float | None:
        """Return the length that the targets call for, once the results are reliable."""
        last = max(self._rounds.readings, default=0)
        reliable = last and all(
            one.converged and one.value for one in self._rounds.readings[last].values()
        )
        return rule.likely_samples(last, self._miss(last)) if reliable else None

    def _set_goal(self) -> None:
        """Give the tasks their goal, and a guess of their final length."""
        samples = rule.samples_at(self._rounds.goal)
        most = self._stage.steps / self._stage.sample_every
        expected = self.point.plan.expected_steps(self._stage) / self._stage.sample_every
        likely = min(most, self._likely_samples() or expected)
        self.within_reach = likely < most  # whether the targets seem within the duration
        for task in self.tasks:
            task.segment = up_to_round(task.segment, self._rounds.goal)
            task.provisional = self.deciding
            task.growth = max(1.0, likely / samples) if self.deciding else 1.0

    def _line(self, number: int) -> str:
        parts = []
        for name, (value, error, unit, converged) in self._rounds.readings[number].items():
            notes = [f"target {self._targets[name]}"] + ["not reliable yet"] * (not converged)
            notes += ["no value"] * (converged and value is None)
            if value and error is not None:
                notes.insert(0, f"{100 * error / abs(value):.3g} %")
                name = f"{name} {value:.4g} ± {error:.2g} {unit * (unit != '1')}".strip()
            parts.append(f"{name} ({', '.join(notes)})")
        return "; ".join(parts)

    def estimate(self) -> str:
        """Return the results of the latest round beside their targets, if there has been one."""
        readings = self._rounds.readings
        return self._where + self._line(max(readings)) if readings else ""
