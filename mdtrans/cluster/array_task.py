"""One task of a job array: a replica of one point, beside others that run elsewhere."""

import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from mdtrans.cluster.heartbeat import heartbeats, last_heartbeat
from mdtrans.deck.source import Source
from mdtrans.deck.sweep import expand
from mdtrans.errors import InputError, RunFailed, Waiting
from mdtrans.planning.outline import outline_of
from mdtrans.planning.plan import resolve
from mdtrans.storage.folder import replica_folder
from mdtrans.workflow.interrupts import Stop
from mdtrans.workflow.manifest import with_stored_defaults
from mdtrans.workflow.planned_run import PlannedRun, check_runnable
from mdtrans.workflow.progress import Progress
from mdtrans.workflow.resources import fit_cores
from mdtrans.workflow.runner import RunOptions, lock_folder, plan_goals, prepare_tasks
from mdtrans.workflow.scheduler import run_tasks
from mdtrans.workflow.task import Task
from mdtrans.workflow.until import PrecisionCheck

_PATIENCE = 3.0  # seconds to wait for a replica that is not running, but may be about to start


def _refresh(task: Task | None) -> None:
    if task and not (task.at_goal or task.failure):
        _refresh(task.parent)
        task.read_progress()


def _wait_at(check: PrecisionCheck, stop: Stop) -> None:
    """Return once all replicas have reached the goal. Raise Waiting if one of them is not running.

    Waiting for a queued replica could hold the very core that it needs.
    """
    since = time.monotonic()
    for task in check.tasks:
        while True:
            alive = last_heartbeat(replica_folder(task.folder, task.replica)).alive
            _refresh(task)
            if task.at_goal or task.blown_up:
                break
            stop.due()
            stop.check()
            waited = time.monotonic() - since
            if not alive and waited > _PATIENCE:
                raise Waiting(
                    f'Stage "{task.segment.stage}" checks the error of all replicas together, and '
                    f"waits for replica {task.replica}, which is not running."
                )
            time.sleep(min(0.1 + waited / 20, 5.0))


def run_replica(source: Source, folder: Path, number: int, options: RunOptions, stop: Stop) -> None:
    """Run the task `number` of a deck. It writes no results, and shares no stage with others."""
    outline = outline_of(source)
    if number not in outline.tasks:
        raise InputError(f"--task: {source.name} has the tasks 1 to {len(outline.tasks)}.")
    index, replica = outline.tasks[number]
    values, point = expand(with_stored_defaults(source, folder))[index]
    plans = [replace(resolve(point)[0], swept=values)]
    check_runnable(plans)
    cores = fit_cores(plans, options.jobs, options.threads)
    with lock_folder(folder, shared=True), threadpool_limits(1), stop.on_signals():
        run = PlannedRun(folder, outline, plans, index)
        run.record(points := run.points())
        place = replica_folder(points[0].folder, replica)
        with heartbeats(place), ExitStack() as stack:
            points = plan_goals(points, place, cores, options, stop, replica)
            progress = stack.enter_context(Progress(place, options.quiet))
            tasks, checks = prepare_tasks(points, cores, stop, progress, replica)
            while True:
                run_tasks(tasks, checks, cores.jobs, stop, progress, options.checkpoint_seconds)
                if all(task.done or task.blown_up for task in tasks):
                    break
                _wait_at(next(check for check in checks if check.deciding), stop)
            for task in tasks:
                if task.failure and not task.segment.optional:
                    raise RunFailed(task.failure)
            progress.log(f"Task {number} of {len(outline.tasks)} is done")
