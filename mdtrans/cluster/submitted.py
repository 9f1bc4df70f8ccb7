"""The jobs that were submitted for a folder: `slurm/jobs.json`."""

import shlex
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from mdtrans.cluster.commands import SlurmError, in_queue, known_jobs, local_cluster
from mdtrans.errors import InputError
from mdtrans.storage.folder import SLURM, read_json, write_json

FORMAT_VERSION = 1
_FILE = Path(SLURM, "jobs.json")


@dataclass
class SubmittedJobs:
    """The latest job of each task, and the latest one that pools."""

    deck: str = ""  # a digest of what they run
    cluster: str = ""  # of all the jobs, if one was asked for; otherwise they are on the local one
    tasks: dict[str, str] = field(default_factory=dict)  # by the replica's folder within the run's
    pool: str = ""
    # Each job's name, by its number. Numbers are reused, also between clusters that share a disk.
    names: dict[str, str] = field(default_factory=dict)

    def states(self) -> dict[str, str]:
        """Return the states of the jobs that Slurm still knows."""
        jobs = {*self.tasks.values(), self.pool} - {""}
        known = known_jobs(self.cluster) if jobs else []
        ours = (one for one in known if self.names.get(one[0].split("_")[0]) == one[2].strip())
        return {job: state for job, state, _ in ours if job in jobs}

    def queued(self) -> list[str]:
        """Return the arrays and jobs that are running or will run."""
        jobs = (job for job, state in self.states().items() if in_queue(state))
        return sorted({job.split("_")[0] for job in jobs}, key=int)

    def cancel_command(self, jobs: list[str]) -> str:
        """Return the command with which a user ends these jobs."""
        return shlex.join(["scancel", *["-M", self.cluster] * bool(self.cluster), *jobs])

    def choose_clusters(self, asked: str, queued: list[str]) -> str:
        """Return where the next job may go, if the user has `asked` for these clusters or none.

        A job can depend only on jobs of its own cluster, so it must join those that are `queued`.
        """
        if not asked:
            return self.cluster if queued else ""
        if not self.names:
            return asked
        current = self.cluster or local_cluster()
        if {"all", current.lower()} & set(asked.lower().split(",")):
            return self.cluster
        if queued:
            raise InputError(
                f"This run has jobs in the queue of the cluster {current}, so it cannot go on "
                f"with --clusters={asked}. Use --clusters={current}, wait for the jobs, or end "
                f"them with `{self.cancel_command(queued)}`."
            )
        return asked

    def add(self, job: str, name: str, cluster: str) -> None:
        """Note a new job. If the run has moved to another cluster, its old numbers mean nothing."""
        if cluster != self.cluster:
            self.cluster, self.tasks, self.pool, self.names = cluster, {}, "", {}
        self.names[job] = name

    def save(self, folder: Path) -> None:
        """Write the folder's list of jobs."""
        write_json(folder / _FILE, {"format_version": FORMAT_VERSION} | asdict(self), shared=True)


def load_submitted(folder: Path) -> SubmittedJobs:
    """Return the folder's list of jobs, which is empty if nothing was submitted."""
    stored = read_json(folder / _FILE, FORMAT_VERSION) or {}
    return SubmittedJobs(**{key: value for key, value in stored.items() if key != "format_version"})


def refuse_queued(folder: Path, what: str) -> None:
    """Refuse a folder that has jobs in the queue. Away from its cluster, it has none."""
    submitted, jobs = load_submitted(folder), list[str]()
    with suppress(SlurmError):
        jobs = submitted.queued()
    if jobs:
        raise InputError(
            f"{folder}: has {what} in Slurm's queue. Wait for them, or end them with "
            f"`{submitted.cancel_command(jobs)}`."
        )
