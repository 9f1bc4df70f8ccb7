"""Giving a goal its stages, from the pilot run that its folder holds or from a new one."""

import hashlib
import json
import math
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from threadpoolctl import threadpool_limits

from mdtrans.errors import RunFailed, prefix_errors
from mdtrans.planning.goal_stages import check_time_limit, plan_goal
from mdtrans.planning.plan import Plan
from mdtrans.storage.folder import read_manifest
from mdtrans.storage.pilot import Pilot, load_pilot, save_pilot
from mdtrans.workflow.interrupts import Stop
from mdtrans.workflow.machine import usable_cores
from mdtrans.workflow.manifest import identity, stored_choice
from mdtrans.workflow.pilot import pilot_seconds, run_pilot
from mdtrans.workflow.progress import Progress
from mdtrans.workflow.resources import Cores, fit_cores
from mdtrans.workflow.scheduler import run_tasks
from mdtrans.workflow.task import Point, Task

_PREVIEW_SECONDS = 20.0  # of pilot runs that `mdtrans check` takes on


def _pilot_name(plan: Plan) -> str:
    """Return a name that is the same for all decks that have the same pilot run."""
    keys = identity(plan.as_written | {"goal": {}}, plan.fingerprints)
    return f"pilot-{hashlib.sha256(json.dumps(keys, sort_keys=True).encode()).hexdigest()[:8]}"


def _where(plan: Plan) -> str:
    values = ", ".join(f"{key} = {value}" for key, value in plan.swept.items())
    return f"{plan.name}: " + f"at {values}: " * bool(values)


def _cores(plan: Plan, folder: Path, jobs: int | None) -> int:
    """Return the cores that a goal is planned for. A run that only resumes keeps its number."""
    assert plan.goal
    if (choice := stored_choice(folder)) and (old := read_manifest(folder)):
        was = old["goal"]["targets"], old["goal"]["time_limit"], old["settings"]["replicas"]
        if was == (plan.goal.targets, plan.goal.time_limit, plan.deck.replicas):
            return int(choice["cores"])
    return jobs or plan.deck.replicas


def with_stored_pilot(plan: Plan, folder: Path, jobs: int | None) -> Plan:
    """Return the plan with the stages for its goal, if it has one whose pilot run has ended.

    `jobs` is None in a job array, where each replica has a core.
    """
    if not plan.needs_pilot:
        return plan
    choice, stored = stored_choice(folder), folder / f"{_pilot_name(plan)}.json"
    with prefix_errors(_where(plan)):
        if pilot := Pilot.from_json(choice["pilot"]) if choice else load_pilot(stored):
            return plan_goal(plan, pilot, _cores(plan, folder, jobs), choice)
        check_time_limit(plan, pilot_seconds(plan))
    return plan


def run_pilots(
    points: list[Point],
    cores: Cores,
    stop: Stop,
    progress: Progress,
    checkpoint_seconds: float,
    replica: int | None = None,
) -> list[Point]:
    """Run the pilot runs that the points lack, and return the points with all their stages.

    A task of a job array, which runs one `replica`, has its own copy of a pilot run.
    """
    lacking = sum(point.plan.needs_pilot for point in points)
    at_once = max(1, min(lacking, cores.jobs // 2))  # a pilot run has two stages side by side

    def run(tasks: list[Task]) -> None:
        run_tasks(tasks, [], cores.jobs // at_once, stop, progress, checkpoint_seconds)

    def planned(point: Point) -> Point:
        plan, folder = point
        if plan.needs_pilot:
            name = _pilot_name(plan)
            place = folder / (f"{name}-replica-{replica}" if replica else name)
            if not (stored := folder / f"{name}.json").exists():
                try:
                    save_pilot(stored, run_pilot(plan, place, run, cores.threads))
                except RunFailed as error:
                    raise RunFailed(f"{_where(plan)}the pilot run failed. {error}") from None
        return Point(with_stored_pilot(plan, folder, None if replica else cores.jobs), folder)

    progress.log("A short pilot run chooses the stages for the goal")
    with ThreadPoolExecutor(at_once) as pool:
        return list(pool.map(planned, points))


def preview(plans: list[Plan], folders: list[Path]) -> list[Plan]:
    """Return the plans with the stages for as many goals as quick pilot runs can give.

    Nothing is written to the `folders`, but a pilot run that they hold for the deck is used.
    """
    previewed, seconds = [], 0.0
    for plan, folder in zip(plans, folders, strict=True):
        with TemporaryDirectory() as name, threadpool_limits(1):
            place = Path(name)
            if plan.needs_pilot and (stored := folder / f"{_pilot_name(plan)}.json").exists():
                shutil.copy(stored, place)
            plan = with_stored_pilot(plan, place, usable_cores())
            if plan.needs_pilot and (seconds := seconds + pilot_seconds(plan)) < _PREVIEW_SECONDS:
                cores, stop = fit_cores([plan], None, 1), Stop(None)
                with Progress(place, quiet=not sys.stderr.isatty()) as progress, stop.on_signals():
                    plan = run_pilots([Point(plan, place)], cores, stop, progress, math.inf)[0].plan
        previewed.append(plan)
    return previewed
