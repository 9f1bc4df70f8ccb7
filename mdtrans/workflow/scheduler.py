"""Running tasks side by side, each once those that it starts from are done."""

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
from mdtrans.workflow.until import PrecisionCheck, checks_of


def tasks_of(
    points: list[Point], threads: int = 1, only: int | None = None
) -> tuple[list[Task], list[PrecisionCheck]]:
    """Return the segments of every replica, or of `only` one, and the gates that hold them.

    Segments that another point shares become its twins.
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
        judged = [stage.name for stage in plan.stages if stage.table.until]
        for replica in [only] if only and not judged else range(1, plan.deck.replicas + 1):
            own: list[Task] = []
            for number, segment in enumerate(segments):
                parent = None if segment.parent is None else own[segment.parent]
                task = Task(plan, folder, replica, segment, number, parent, seconds, threads)
                origin = (parent.duplicate_of or parent) if parent else (start, replica)
                stage = segment.plan
                measured = (
                    (segment.trajectory_every, *stage.table.measure, *stage.functions.items())
                    if stage
                    else ()
                )
                key = origin, number, repr(segment), measured
                if segment.stage not in judged and first.setdefault(key, task) is not task:
                    task.duplicate_of = first[key]
                task.read_progress()
                own.append(task)
            tasks += own
        checks += checks_of(point, tasks[before:])
    return [task for task in tasks if only in (None, task.replica)], checks


def _work(tasks: list[Task]) -> tuple[float, float]:
    """Return the computing that is behind us, and the likely whole."""
    done = whole = 0.0
    for task in tasks:
        weight = 0.0 if task.duplicate_of else task.segment.cost * task.step_seconds
        done += weight * task.step
        whole += weight * (task.step if task.blown_up else task.segment.steps * task.stretch)
    return done, whole or 1.0


def share_done(tasks: list[Task]) -> float:
    """Return the share of the computing that is behind us."""
    done, whole = _work(tasks)
    return done / whole


def _show(
    progress: Progress,
    tasks: list[Task],
    checks: list[PrecisionCheck],
    busy: list[Task | PrecisionCheck],
) -> None:
    active = [item.tasks[0] if isinstance(item, PrecisionCheck) else item for item in busy]
    doing = list(dict.fromkeys(task.segment.stage or "relaxing the start" for task in active))
    places = {(task.folder, task.segment.stage) for task in active}
    shown = [
        check for check in checks if (check.point.folder, check.tasks[0].segment.stage) in places
    ]
    doing += [text for check in shown[:1] if (text := check.estimate())]
    deciding = [check for check in checks if check.deciding]
    left = "left to the target" if all(check.foreseeable for check in deciding) else "left at most"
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

    Tasks are left unfinished only at a gate that waits for tasks which are not among them.
    """
    waiting: dict[Task, list[Task]] = defaultdict(list)
    ready: deque[Task | PrecisionCheck] = deque()
    mine, called = set(tasks), set[Task | PrecisionCheck]()  # `called` are ready or running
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
        elif not task.arrived and task not in called:
            called.add(task)
            ready.append(task)

    def queue_checks(folder: Path) -> None:
        for check in checks_in[folder]:
            wanted = (task in mine and not task.blown_up for task in check.tasks)
            if check.due and called.isdisjoint([check, *check.tasks]) and any(wanted):
                called.add(check)
                ready.appendleft(check)

    def start(item: Task | PrecisionCheck) -> Future[Any]:
        if isinstance(item, PrecisionCheck):
            return pool.submit(item.decide)
        return pool.submit(run_task, item, stop.due, checkpoint_seconds)

    def finish(item: Task | PrecisionCheck, said: str) -> None:
        if isinstance(item, PrecisionCheck):
            progress.say(said)
        elif item.done or item.failure:
            outcome = item.failure or f"{item.step} steps done."
            progress.say(f"{item.files.series}: {outcome}", show=False)
        freed = (
            [task for task in item.tasks if task in mine]
            if isinstance(item, PrecisionCheck)
            else [item]
        )
        for task in freed:
            queue(task)
        queue_checks(freed[0].folder)

    for task in tasks:
        queue(task)
    for folder in list(checks_in):
        queue_checks(folder)
    _show(progress, tasks, checks, [])
    running: dict[Future[Any], Task | PrecisionCheck] = {}
    errors: list[BaseException] = []
    # The compiled loop releases the GIL, so threads share one compilation and use every core.
    with ThreadPoolExecutor(jobs) as pool:
        try:
            while running or (ready and not stop.reason):
                while ready and len(running) < jobs and not stop.reason:
                    running[start(ready[0])] = ready[0]
                    ready.popleft()
                if not (ended := wait(running, 0.25, FIRST_COMPLETED).done):
                    _show(progress, tasks, checks, list(running.values()))
                for future in ended:
                    called.remove(item := running.pop(future))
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
