"""Running tasks side by side, each as soon as the task that it starts from is done."""

import json
from collections import defaultdict, deque
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from mdtrans.workflow.field_search import found_fields
from mdtrans.workflow.interrupts import Stop
from mdtrans.workflow.manifest import identity
from mdtrans.workflow.progress import Progress
from mdtrans.workflow.task import Point, Task, run_task
from mdtrans.workflow.until import PrecisionCheck

_Job = Task | PrecisionCheck


def tasks_of(
    points: list[Point], threads: int = 1, only: int | None = None
) -> tuple[list[Task], list[PrecisionCheck]]:
    """Return the tasks of every replica, or of `only` one, and the checks of their precision.

    A task that an earlier point of the sweep also has is marked as a duplicate.
    """
    tasks: list[Task] = []
    checks: list[PrecisionCheck] = []
    first: dict[object, Task] = {}
    for point in points:
        (plan, folder), fields = point, found_fields(*point)
        segments = [segment.at_field(fields) for segment in plan.segments]
        keys = identity(plan.settings, plan.fingerprints)
        start = json.dumps({key: keys[key] for key in keys if not key.startswith("stage.")})
        seconds, before = plan.forces.step_seconds(), len(tasks)
        until = [stage.name for stage in plan.stages if stage.table.until]
        for replica in [only] if only and not until else range(1, plan.deck.replicas + 1):
            chain: list[Task] = []
            for number, segment in enumerate(segments):
                parent = None if segment.parent is None else chain[segment.parent]
                task = Task(plan, folder, replica, segment, number, parent, seconds, threads)
                origin = (parent.duplicate_of or parent) if parent else (start, replica)
                key: tuple[object, ...] = origin, number, repr(segment)
                if stage := segment.plan:
                    key += segment.trajectory_every, *stage.table.measure, *stage.functions.items()
                if segment.stage not in until and first.setdefault(key, task) is not task:
                    task.duplicate_of = first[key]
                task.read_progress()
                chain.append(task)
            tasks += chain
        numbers = (n for n, stage in enumerate(plan.stages, start=1) if stage.table.until)
        checks += [PrecisionCheck(point, n, tasks[before:]) for n in numbers]
    return [task for task in tasks if only in (None, task.replica)], checks


def _work(tasks: list[Task]) -> tuple[float, float]:
    """Return the estimated computing time that is done, and the likely total."""
    done = whole = 0.0
    for task in tasks:
        weight = 0.0 if task.duplicate_of else task.segment.cost * task.step_seconds
        done += weight * task.step
        whole += weight * (task.step if task.blown_up else task.segment.steps * task.growth)
    return done, whole or 1.0


def share_done(tasks: list[Task]) -> float:
    """Return the fraction of the computing that is done."""
    done, whole = _work(tasks)
    return done / whole


def _show(
    progress: Progress, tasks: list[Task], checks: list[PrecisionCheck], busy: list[_Job]
) -> None:
    active = [item.tasks[0] if isinstance(item, PrecisionCheck) else item for item in busy]
    doing = list(dict.fromkeys(task.segment.stage or "relaxing the start" for task in active))
    places = {(task.folder, task.segment.stage) for task in active}
    shown = [one for one in checks if (one.point.folder, one.tasks[0].segment.stage) in places]
    doing += [text for check in shown[:1] if (text := check.estimate())]
    deciding = [check for check in checks if check.deciding]
    left = "left to the target" if all(check.within_reach for check in deciding) else "left at most"
    progress.update(*_work(tasks), ", ".join(doing), left if deciding else "left")


def run_tasks(
    tasks: list[Task],
    checks: list[PrecisionCheck],
    jobs: int,
    stop: Stop,
    progress: Progress,
    checkpoint_seconds: float,
) -> None:
    """Run all that can be run. A blow-up ends only its own task and those that follow from it.

    A task is left unfinished only if its precision check waits for replicas that run elsewhere.
    """
    waiting: dict[Task, list[Task]] = defaultdict(list)
    ready: deque[_Job] = deque()
    here, queued = set(tasks), set[_Job]()  # `queued` holds the jobs that are ready or running
    checks_in: dict[Path, list[PrecisionCheck]] = defaultdict(list)
    for check in checks:
        checks_in[check.point.folder].append(check)

    def queue(task: Task) -> None:
        if task.done or task.failure:
            for follower in waiting.pop(task, []):
                queue(follower)
        elif task.parent and not task.parent.done:
            waiting[task.parent].append(task)
        elif task.duplicate_of and not (task.duplicate_of.done or task.duplicate_of.failure):
            waiting[task.duplicate_of].append(task)
        elif not task.at_goal and task not in queued:
            queued.add(task)
            ready.append(task)

    def queue_checks(folder: Path) -> None:
        for check in checks_in[folder]:
            wanted = (task in here and not task.blown_up for task in check.tasks)
            if check.due and queued.isdisjoint([check, *check.tasks]) and any(wanted):
                queued.add(check)
                ready.appendleft(check)

    def start(item: _Job) -> Future[Any]:
        if isinstance(item, PrecisionCheck):
            return pool.submit(item.decide)
        return pool.submit(run_task, item, stop.due, checkpoint_seconds)

    def finish(item: _Job, decision: str) -> None:
        if isinstance(item, PrecisionCheck):
            progress.log(decision)
        elif item.done or item.failure:
            outcome = item.failure or f"{item.step} steps done."
            progress.log(f"{item.files.series}: {outcome}", show=False)
        freed = [t for t in item.tasks if t in here] if isinstance(item, PrecisionCheck) else [item]
        for task in freed:
            queue(task)
        queue_checks(freed[0].folder)

    for task in tasks:
        queue(task)
    for folder in list(checks_in):
        queue_checks(folder)
    _show(progress, tasks, checks, [])
    running: dict[Future[Any], _Job] = {}
    errors: list[BaseException] = []
    # The compiled loop releases the GIL, so threads share one compilation and use every core.
    with ThreadPoolExecutor(jobs) as pool:
        try:
            while running or (ready and not stop.reason):
                while ready and len(running) < jobs and not stop.reason:
                    item = ready.popleft()
                    running[start(item)] = item
                if not (ended := wait(running, 0.25, FIRST_COMPLETED).done):
                    _show(progress, tasks, checks, list(running.values()))
                for future in ended:
                    queued.remove(item := running.pop(future))
                    if error := future.exception():
                        errors.append(error)
                        stop.reason = stop.reason or "an error"
                    else:
                        finish(item, future.result())
        except BaseException:
            stop.reason = stop.reason or "an error"
            raise
    if errors:
        raise errors[0]
    if not all(task.done or task.blown_up for task in tasks):
        stop.check()
