"""Running tasks side by side, each once those that it starts from are done."""

import json
from collections import defaultdict, deque
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from mdtrans.workflow.forecast import step_seconds
from mdtrans.workflow.manifest import identity
from mdtrans.workflow.progress import Progress
from mdtrans.workflow.segments import segments_of
from mdtrans.workflow.stopping import Stop
from mdtrans.workflow.task import Point, Task, run_task
from mdtrans.workflow.until import Gate, gates_of


def tasks_of(
    points: list[Point], threads: int = 1, only: int | None = None
) -> tuple[list[Task], list[Gate]]:
    """Return the segments of every replica, or of `only` one, and the gates that hold them.

    Segments that another point shares become its twins.
    """
    tasks: list[Task] = []
    gates: list[Gate] = []
    first: dict[object, Task] = {}
    for point in points:
        plan, folder, segments = point.plan, point.folder, segments_of(point.plan, point.fields)
        keys = identity(plan.settings, plan.fingerprints)
        start = json.dumps({key: keys[key] for key in keys if not key.startswith("stage.")})
        seconds, before = step_seconds(plan), len(tasks)
        judged = [stage.name for stage in plan.stages if stage.table.until]
        for replica in [only] if only and not judged else range(1, plan.deck.replicas + 1):
            own: list[Task] = []
            for number, segment in enumerate(segments):
                parent = None if segment.parent is None else own[segment.parent]
                task = Task(plan, folder, replica, segment, number, parent, seconds, threads)
                origin = (parent.twin or parent) if parent else (start, replica)
                key = origin, number, repr(segment), tuple(segment.observables.items())
                if segment.stage not in judged and first.setdefault(key, task) is not task:
                    task.twin = first[key]
                task.read_progress()
                own.append(task)
            tasks += own
        gates += gates_of(point, tasks[before:])
    return [task for task in tasks if only in (None, task.replica)], gates


def _work(tasks: list[Task]) -> tuple[float, float]:
    """Return the computing that is behind us, and the likely whole."""
    done = whole = 0.0
    for task in tasks:
        weight = 0.0 if task.twin else task.segment.cost * task.step_seconds
        done += weight * task.step
        whole += weight * (task.step if task.blown_up else task.segment.steps * task.stretch)
    return done, whole or 1.0


def share_done(tasks: list[Task]) -> float:
    """Return the share of the computing that is behind us."""
    done, whole = _work(tasks)
    return done / whole


def _show(
    progress: Progress, tasks: list[Task], gates: list[Gate], busy: list[Task | Gate]
) -> None:
    active = [item.tasks[0] if isinstance(item, Gate) else item for item in busy]
    doing = list(dict.fromkeys(task.segment.stage or "relaxing the start" for task in active))
    places = {(task.folder, task.segment.stage) for task in active}
    shown = [gate for gate in gates if (gate.point.folder, gate.tasks[0].segment.stage) in places]
    doing += [text for gate in shown[:1] if (text := gate.estimate())]
    deciding = [gate for gate in gates if gate.deciding]
    left = "left to the target" if all(gate.foreseeable for gate in deciding) else "left at most"
    progress.update(*_work(tasks), ", ".join(doing), left if deciding else "left")


def run_tasks(
    tasks: list[Task],
    gates: list[Gate],
    jobs: int,
    stop: Stop,
    progress: Progress,
    checkpoint_seconds: float,
) -> None:
    """Run all that can be run. A blow-up ends only its own task and those that follow from it.

    Tasks are left unfinished only at a gate that waits for tasks which are not among them.
    """
    waiting: dict[Task, list[Task]] = defaultdict(list)
    ready: deque[Task | Gate] = deque()
    mine, called = set(tasks), set[Task | Gate]()  # `called` are ready or running
    gates_in: dict[Path, list[Gate]] = defaultdict(list)
    for gate in gates:
        gates_in[gate.point.folder].append(gate)

    def queue(task: Task) -> None:
        if task.done or task.failure:
            for follower in waiting.pop(task, []):
                queue(follower)
        elif task.parent and not task.parent.done:
            waiting[task.parent].append(task)
        elif task.twin and not (task.twin.done or task.twin.failure):
            waiting[task.twin].append(task)
        elif not task.arrived and task not in called:
            called.add(task)
            ready.append(task)

    def call_gates(folder: Path) -> None:
        for gate in gates_in[folder]:
            wanted = (task in mine and not task.blown_up for task in gate.tasks)
            if gate.due and called.isdisjoint([gate, *gate.tasks]) and any(wanted):
                called.add(gate)
                ready.appendleft(gate)

    def start(item: Task | Gate) -> Future[Any]:
        if isinstance(item, Gate):
            return pool.submit(item.judge)
        return pool.submit(run_task, item, stop.due, checkpoint_seconds)

    def finish(item: Task | Gate, said: str) -> None:
        if isinstance(item, Gate):
            progress.say(said)
        elif item.done or item.failure:
            outcome = item.failure or f"{item.step} steps done."
            progress.say(f"{item.files.series}: {outcome}", show=False)
        freed = [task for task in item.tasks if task in mine] if isinstance(item, Gate) else [item]
        for task in freed:
            queue(task)
        call_gates(freed[0].folder)

    for task in tasks:
        queue(task)
    for folder in list(gates_in):
        call_gates(folder)
    _show(progress, tasks, gates, [])
    running: dict[Future[Any], Task | Gate] = {}
    errors: list[BaseException] = []
    # The compiled loop releases the GIL, so threads share one compilation and use every core.
    with ThreadPoolExecutor(jobs) as pool:
        try:
            while running or (ready and not stop.reason):
                while ready and len(running) < jobs and not stop.reason:
                    running[start(ready[0])] = ready[0]
                    ready.popleft()
                if not (ended := wait(running, 0.25, FIRST_COMPLETED).done):
                    _show(progress, tasks, gates, list(running.values()))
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
