"""What a submitted job does when it cannot finish: requeue itself, or submit the next round."""

import os

from mdtrans.cluster.array_task import run_replica
from mdtrans.cluster.commands import call, ended_by_slurm
from mdtrans.cluster.heartbeat import slurm_job
from mdtrans.cluster.script import Request
from mdtrans.cluster.status import TaskStatus, task_statuses
from mdtrans.cluster.submit import send
from mdtrans.cluster.submitted import load_submitted
from mdtrans.errors import MdtransError, RunStopped, Waiting
from mdtrans.planning.outline import outline_of
from mdtrans.workflow.interrupts import Stop
from mdtrans.workflow.runner import RunOptions


def run_element(request: Request, number: int, stop: Stop) -> str:
    """Run a task, and requeue it if Slurm takes its time or its node. Return a line for the log."""
    job, options = slurm_job(), RunOptions(None, request.threads, request.checkpoint_seconds)
    try:
        run_replica(request.source, request.folder, number, options, stop)
    except Waiting as waiting:
        return f"{waiting} The pooling job submits it again."
    except RunStopped:
        warned = stop.reason == "SIGUSR1"
        if not job or not (warned or (stop.reason == "SIGTERM" and ended_by_slurm(job))):
            raise
        if warned and os.environ.get("SLURM_RESTART_COUNT") and not stop.worked:
            raise MdtransError(
                "The time limit ran out before the task could take a step. Lengthen --time."
            ) from None
        call("scontrol", "requeue", job)
        raise RunStopped("Checkpointed and requeued, to go on from here.") from None
    return ""


def next_round(request: Request) -> list[str]:
    """Submit again the replicas that wait only for each other. Return what was done."""
    by_point: dict[str, list[TaskStatus]] = {}
    for task in task_statuses(request.folder):
        if task.state not in ("done", "blown up"):
            by_point.setdefault(task.point, []).append(task)
    waiting = [tasks for tasks in by_point.values() if all(t.state == "waiting" for t in tasks)]
    numbers = [task.task for tasks in waiting for task in tasks]
    submitted = load_submitted(request.folder)
    return send(request, outline_of(request.source), numbers, submitted) if numbers else []
