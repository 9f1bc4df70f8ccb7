"""Running tasks side by side, each once those that it starts from are done."""

import json
from collections import defaultdict, deque
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path

from mdtrans.deck.plan import Plan
from mdtrans.workflow.forecast import step_seconds
from mdtrans.workflow.manifest import identity
from mdtrans.workflow.progress import Progress
from mdtrans.workflow.segments import Segment
from mdtrans.workflow.stopping import Stop
from mdtrans.workflow.task import Task, run_task


def tasks_of(points: list[tuple[Plan, Path, list[Segment]]], threads: int) -> list[Task]:
    """Return every replica's segments. Those that another point shares become its twins."""
    tasks: list[Task] = []
    first: dict[object, Task] = {}
    for plan, folder, segments in points:
        keys = identity(plan.settings, plan.fingerprints)
        start = json.dumps({key: keys[key] for key in keys if not key.startswith("stage.")})
        seconds = step_seconds(plan)
        for replica in range(1, plan.deck.replicas + 1):
            own: list[Task] = []
            for number, segment in enumerate(segments):
                parent = None if segment.parent is None else own[segment.parent]
                task = Task(plan, folder, replica, segment, number, parent, seconds, threads)
                origin = (parent.twin or parent) if parent else (start, replica)
                key = origin, number, repr(segment), tuple(segment.observables.items())
                if first.setdefault(key, task) is not task:
                    task.twin = first[key]
                task.read_progress()
                own.append(task)
            tasks += own
    return tasks


def _weight(task: Task) -> float:
    return 0.0 if task.twin else task.segment.cost * task.step_seconds


def share_done(tasks: list[Task]) -> float:
    """Return the share of the computing that is behind us."""
    total = sum(_weight(task) * task.segment.steps for task in tasks)
    done = sum(_weight(t) * (t.segment.steps if t.failure else t.step) for t in tasks)
    return done / total


def run_tasks(
    tasks: list[Task], jobs: int, stop: Stop, progress: Progress, checkpoint_seconds: float
) -> None:
    """Run what is unfinished. A blow-up ends only its own task and those that follow from it."""
    waiting: dict[Task, list[Task]] = defaultdict(list)
    ready: deque[Task] = deque()

    def queue(task: Task) -> None:
        if task.parent and not task.parent.done:
            waiting[task.parent].append(task)
        elif task.twin and not (task.twin.done or task.twin.failure):
            waiting[task.twin].append(task)
        else:
            ready.append(task)

    for task in tasks:
        if not task.done and not task.failure:
            queue(task)
    running: dict[Future[None], Task] = {}
    errors: list[BaseException] = []
    # The compiled loop releases the GIL, so threads share one compilation and use every core.
    with ThreadPoolExecutor(jobs) as pool:
        try:
            while running or (ready and not stop.reason):
                while ready and len(running) < jobs and not stop.reason:
                    task = ready.popleft()
                    running[pool.submit(run_task, task, stop.due, checkpoint_seconds)] = task
                stages = dict.fromkeys(
                    task.segment.stage or "relaxing the start" for task in running.values()
                )
                if not (ended := wait(running, 0.25, FIRST_COMPLETED).done):
                    progress.update(share_done(tasks), ", ".join(stages))
                for future in ended:
                    task = running.pop(future)
                    if error := future.exception():
                        errors.append(error)
                        stop.reason = stop.reason or "an error"
                    elif task.done or task.failure:
                        outcome = task.failure or f"{task.step} steps done."
                        progress.say(f"{task.files.series}: {outcome}", show=False)
                        for follower in waiting.pop(task, []):
                            queue(follower)
        except BaseException:
            stop.reason = stop.reason or "an error"
            raise
    if errors:
        raise errors[0]
    if not all(task.done or _ended(task) for task in tasks):
        stop.check()


def _ended(task: Task | None) -> bool:
    """Return whether the task, or one that it follows from, has blown up."""
    return task is not None and (bool(task.failure) or _ended(task.parent))
