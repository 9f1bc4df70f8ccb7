"""Sending what a folder lacks to Slurm."""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mdtrans.cluster import script
from mdtrans.cluster.commands import SlurmError, call, in_queue, largest_index
from mdtrans.cluster.memory import LEAST_MEMORY, memory_options, needed_memory
from mdtrans.cluster.script import Request
from mdtrans.cluster.submitted import SubmittedJobs, load_submitted, refuse_queued
from mdtrans.errors import InputError
from mdtrans.planning.outline import Outline
from mdtrans.storage.folder import MANIFEST, RESULTS, SLURM, replica_folder
from mdtrans.workflow.field_search import stages_to_search
from mdtrans.workflow.manifest import check_folder
from mdtrans.workflow.planned_run import plan_run
from mdtrans.workflow.runner import lock_folder, writing_to
from mdtrans.workflow.scheduler import tasks_of
from mdtrans.workflow.task import Point


def _key(outline: Outline, number: int) -> str:
    index, replica = outline.tasks[number]
    return str(replica_folder(Path(outline.folders[index]), replica))


def _unfinished(outline: Outline, points: list[Point]) -> list[int]:
    left: set[tuple[int, int]] = set()
    for index, point in enumerate(points):
        if point.plan.needs_pilot or stages_to_search(*point):
            left |= {(index, replica + 1) for replica in range(point.plan.deck.replicas)}
        else:
            left |= {(index, t.replica) for t in tasks_of([point])[0] if not (t.done or t.blown_up)}
    return [number for number, task in outline.tasks.items() if task in left]


def _with_memory(request: Request, needed: int) -> Request:
    return replace(request, options=memory_options(request.options, needed) + request.options)


def _pooled(points: list[Point], folder: Path) -> bool:
    """Return whether the results are newer than all that they come from."""
    files = [f for p in points for f in (p.folder / MANIFEST, *p.folder.glob("replica-*/*.npz"))]
    results = folder / RESULTS
    return results.exists() and all(f.stat().st_mtime <= results.stat().st_mtime for f in files)


def send(
    request: Request, outline: Outline, numbers: list[int], submitted: SubmittedJobs
) -> list[str]:
    """Submit these tasks, and a job that pools once all tasks have ended. Return what was done."""

    def sbatch(text: str, after: list[str], pool: bool = False) -> str:
        waits = [f"--dependency=afterany:{':'.join(after)}"] * bool(after)
        answer = call("sbatch", "--parsable", *script.command_line(text), *waits, script=text)
        job, _, cluster = answer.split()[-1].partition(";")
        submitted.add(job, script.job_name(request, pool), cluster)
        return job

    log, jobs = list[str](), submitted.queued()
    request = request.on(submitted.choose_clusters(request.clusters, jobs))
    old_pools = [jobs.pop(jobs.index(submitted.pool))] if submitted.pool in jobs else []
    for offset, indices in script.arrays(numbers, largest_index(request.clusters)).items():
        # A limit on the tasks at once holds for one array, so the arrays then take turns.
        after = jobs[-1:] if request.at_once and log else []
        jobs.append(job := sbatch(script.array_script(request, offset, indices), after))
        request = request.on(submitted.cluster)  # Slurm has chosen, and the other jobs follow
        submitted.tasks |= {_key(outline, offset + index): f"{job}_{index}" for index in indices}
        submitted.save(request.folder)
        tasks = "task" + "s" * (len(indices) > 1)
        listed = script.ranges([offset + index for index in indices])
        log.append(f"Submitted {tasks} {listed} as job {job}.")
    submitted.pool = sbatch(script.pool_script(request), jobs, pool=True)
    submitted.save(request.folder)
    for job in old_pools:
        with suppress(SlurmError):
            call("scancel", "--state=PENDING", job, cluster=submitted.cluster)
    cancel = submitted.cancel_command([*jobs, submitted.pool])
    return [*log, f"Job {submitted.pool} pools the results. To end it all: {cancel}"]


def _send_with_memory(
    request: Request, needed: int, outline: Outline, numbers: list[int], submitted: SubmittedJobs
) -> list[str]:
    """Send the tasks with a request for `needed` MiB.

    Some clusters forbid such requests, so a small task that is refused is offered without one.
    """
    asking, before = _with_memory(request, needed), dict(submitted.names)
    try:
        return send(asking, outline, numbers, submitted)
    except SlurmError:
        if asking == request or needed > LEAST_MEMORY or submitted.names != before:
            raise
    note = f"Slurm refused {asking.options[0]}, so the jobs get the cluster's default memory."
    return [note, *send(request, outline, numbers, submitted)]


def scripts(request: Request) -> list[str]:
    """Return the scripts of the unfinished tasks. Nothing is written."""
    run = plan_run(request.source, request.folder)
    request = _with_memory(request, needed_memory(run.plans))
    with writing_to(run.folder):
        check_folder(run.folder)
        numbers = _unfinished(run.outline, run.points())
    indices = script.arrays(numbers, largest_index(request.clusters))
    return [script.array_script(request, *array) for array in indices.items()]


def submit(request: Request) -> list[str]:
    """Submit the tasks that are neither finished nor in the queue. Return what was done."""
    folder, outline, plans, _ = run = plan_run(request.source, request.folder)
    content = json.dumps([(plan.as_written, plan.fingerprints) for plan in plans])
    digest = hashlib.sha256(content.encode()).hexdigest()
    call("sbatch", "--version")
    with lock_folder(folder, shared=True):
        submitted = load_submitted(folder)
        if submitted.deck != digest:
            refuse_queued(folder, "jobs of another version of the deck")
        # Read the queue before the files, so that a task that ends in between counts as finished.
        states, submitted.deck = submitted.states(), digest
        if states.get(submitted.pool) == "RUNNING":
            raise InputError(f"{folder}: job {submitted.pool} is pooling the results. Wait for it.")
        points = run.points()
        unfinished = _unfinished(outline, points)
        busy = {key for key, job in submitted.tasks.items() if in_queue(states.get(job))}
        numbers = [number for number in unfinished if _key(outline, number) not in busy]
        total, done = len(outline.tasks), len(outline.tasks) - len(unfinished)
        log = [f"Of {total} tasks, {done} have ended and {len(busy)} are in the queue."]
        if not unfinished:
            run.record(points)
        will_pool = in_queue(states.get(submitted.pool))
        if not numbers and (will_pool or (not busy and _pooled(points, folder))):
            return [*log, "Nothing is left to submit."]
        (folder / SLURM).mkdir(exist_ok=True)
        sent = _send_with_memory(request, needed_memory(plans), outline, numbers, submitted)
        run.record(points)  # only now, so that a deck that Slurm refuses can change
    return log * bool(done or busy) + sent
