"""One task of a job array: a replica of one point, beside others that run elsewhere."""

import time
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from mdtrans.cluster.heartbeat import last_heartbeat, present
from mdtrans.deck.source import Source
from mdtrans.deck.sweep import expand
from mdtrans.errors import InputError, RunFailed, Waiting
from mdtrans.planning.outline import outline_of
from mdtrans.planning.plan import resolve
from mdtrans.storage.folder import LOG, replica_folder
from mdtrans.workflow.interrupts import Stop
from mdtrans.workflow.manifest import as_begun
from mdtrans.workflow.planned_run import PlannedRun, check_runnable
from mdtrans.workflow.progress import Progress
from mdtrans.workflow.resources import fit_cores
from mdtrans.workflow.runner import RunOptions, begin, claimed
from mdtrans.workflow.scheduler import run_tasks
from mdtrans.workflow.task import Task
from mdtrans.workflow.until import PrecisionCheck

_PATIENCE = 3.0  # seconds for a replica that is not running, and may be about to


def _catch_up(task: Task | None) -> None:
    if task and not (task.arrived or task.failure):
        _catch_up(task.parent)
        task.read_progress()


def _wait_at(check: PrecisionCheck, stop: Stop) -> None:
    """Return once all replicas have reached the gate. Raise Waiting if one of them is not coming.

    Holding a core for a replica that is still in the queue could keep it there for ever.
    """
    since = time.monotonic()
    for task in check.tasks:
        while True:
            alive = last_heartbeat(replica_folder(task.folder, task.replica)).alive
            _catch_up(task)
            if task.arrived or task.blown_up:
                break
            stop.due()
            stop.check()
            waited = time.monotonic() - since
            if not alive and waited > _PATIENCE:
                raise Waiting(
                    f'Stage "{task.segment.stage}" is judged on all replicas together, and waits '
                    f"for replica {task.replica}, which is not running."
                )
            time.sleep(min(0.1 + waited / 20, 5.0))


def run_replica(source: Source, folder: Path, number: int, options: RunOptions, stop: Stop) -> None:
    """Run the task `number` of a deck. It writes no results, and shares no stage with others."""
    outline = outline_of(source)
    if number not in outline.tasks:
        raise InputError(f"--task: {source.name} has the tasks 1 to {len(outline.tasks)}.")
    index, replica = outline.tasks[number]
    values, own = expand(as_begun(source, folder))[index]
    plans = [replace(resolve(own)[0], swept=values)]
    check_runnable(plans)
    cores = fit_cores(plans, options.jobs, options.threads)
    with claimed(folder, shared=True), threadpool_limits(1), stop.on_signals():
        run = PlannedRun(folder, outline, plans, index)
        run.record(points := run.points())
        place = replica_folder(points[0].folder, replica)
        with present(place), Progress(place / LOG, options.quiet) as progress:
            tasks, checks = begin(points, place, cores, stop, progress, replica)
            while True:
                run_tasks(tasks, checks, cores.jobs, stop, progress, options.checkpoint_seconds)
                if all(task.done or task.blown_up for task in tasks):
                    break
                _wait_at(next(check for check in checks if check.deciding), stop)
            for task in tasks:
                if task.failure and not task.segment.optional:
                    raise RunFailed(task.failure)
            progress.say(f"Task {number} of {len(outline.tasks)} is done")
