"""Where each replica of an output folder stands, by its files and by Slurm's queue."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from mdtrans.analysis.run import manifest_of
from mdtrans.cluster.commands import SlurmError, in_queue
from mdtrans.cluster.heartbeat import Heartbeat, last_heartbeat
from mdtrans.cluster.submitted import load_submitted
from mdtrans.storage.checkpoint import load_status
from mdtrans.storage.folder import SLURM, read_manifest, replica_folder, segment_files
from mdtrans.storage.rounds import likely_steps, segments_as_run


class TaskStatus(NamedTuple):
    """A replica of a point. docs/how-to/cluster.md lists the states."""

    task: int
    point: str
    replica: int
    progress: float  # the share of its steps
    state: str
    cause: str
    job: str


def _progress(folder: Path, replica: int, segments: list[dict[str, Any]]) -> tuple[float, str]:
    """Return the fraction of a replica's steps that are done, and why it blew up, if it has."""
    done, whole, failure = 0, 0, ""
    for segment in segments:
        step, _, cause = load_status(segment_files(folder, replica, segment["name"]).checkpoint)
        whole += (end := likely_steps(segment, step))
        done += end if cause and segment["optional"] else min(step, end)
        failure = failure or cause * (not segment["optional"])
    return done / max(1, whole), failure


def _last_line(log: Path) -> str:
    """Return the end of a job's log, where Slurm also says why it has killed the job."""
    with suppress(OSError), log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - 2000))
        return (file.read().decode(errors="replace").strip().splitlines() or [""])[-1]
    return ""


def _by_job(job: str, state: str | None, beat: Heartbeat, log: Path) -> tuple[str, str]:
    """Return the state of an unfinished task and its cause. `beat` is from that job, or blank."""
    if in_queue(state):
        return "queued" if state == "PENDING" else "running", ""
    if beat.alive and not state:
        return "running", ""
    if beat.state == "done":  # but the run has been extended since
        return "", ""
    if beat.state in ("waiting", "failed") or (beat.state == "stopped" and not job):
        return beat.state, beat.cause
    if not job:
        return ("failed", f"It was killed on {beat.host}.") if beat.state == "running" else ("", "")
    stopped = state == "CANCELLED" or (beat.state == "stopped" and state in (None, "PREEMPTED"))
    ending = f"Slurm reports {state}." if state else "The job has left the queue."
    return "stopped" if stopped else "failed", f"{ending} {_last_line(log)}".strip()


def task_statuses(folder: Path) -> list[TaskStatus]:
    """Return the status of every task, in the order of their numbers."""
    submitted, statuses = load_submitted(folder), list[TaskStatus]()
    try:
        states = submitted.states()
    except SlurmError:  # the folder is away from its cluster
        states, submitted.tasks = {}, {}
    for point in manifest_of(folder).get("points", [{"folder": ""}]):
        home = folder / point["folder"]
        manifest = read_manifest(home)
        segments = segments_as_run(home, manifest) if manifest else []
        replicas = manifest["settings"]["replicas"] if manifest else point.get("replicas", 1)
        for replica in range(1, replicas + 1):
            beat = last_heartbeat(place := replica_folder(home, replica))
            job = submitted.tasks.get(str(place.relative_to(folder)), "")
            share, cause = _progress(home, replica, segments)
            if cause or share >= 1:
                state = "blown up" if cause else "done"
            else:
                beat = beat if beat.alive or job in ("", beat.job) else Heartbeat()
                state, cause = _by_job(job, states.get(job), beat, folder / SLURM / f"{job}.log")
            state = state or ("unfinished" if share else "not started")
            row = point["folder"], replica, share, state, cause, job or beat.job
            statuses.append(TaskStatus(len(statuses) + 1, *row))
    return statuses
