"""The jobs that were submitted for a folder: `slurm/jobs.json`."""

from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from mdtrans.errors import InputError
from mdtrans.storage.folder import SLURM, read_json, write_json
from mdtrans.workflow.slurm.commands import SlurmError, in_queue, known_jobs

FORMAT_VERSION = 1
_FILE = Path(SLURM, "jobs.json")


@dataclass
class Ledger:
    """The latest job of each task, and the latest one that pools."""

    deck: str = ""  # a digest of what they run
    cluster: str = ""  # if it is not the local one
    tasks: dict[str, str] = field(default_factory=dict)  # by the replica's folder within the run's
    pool: str = ""
    # By job. Numbers come round again, and clusters share disks, so a number alone proves nothing.
    names: dict[str, str] = field(default_factory=dict)

    def states(self) -> dict[str, str]:
        """Return the states of those of the jobs that Slurm still knows."""
        jobs = {*self.tasks.values(), self.pool} - {""}
        known = known_jobs(self.cluster) if jobs else []
        ours = (one for one in known if self.names.get(one[0].split("_")[0]) == one[2].strip())
        return {job: state for job, state, _ in ours if job in jobs}

    def queued(self) -> list[str]:
        """Return the arrays and jobs that are running or will run."""
        jobs = (job for job, state in self.states().items() if in_queue(state))
        return sorted({job.split("_")[0] for job in jobs}, key=int)

    def save(self, folder: Path) -> None:
        """Replace the folder's ledger."""
        write_json(folder / _FILE, {"format_version": FORMAT_VERSION} | asdict(self), shared=True)


def load_ledger(folder: Path) -> Ledger:
    """Return the folder's ledger, which is blank if nothing was submitted."""
    stored = read_json(folder / _FILE, FORMAT_VERSION) or {}
    return Ledger(**{key: value for key, value in stored.items() if key != "format_version"})


def refuse_queued(folder: Path, what: str) -> None:
    """Refuse a folder that has jobs in the queue. Away from its cluster, it has none."""
    jobs: list[str] = []
    with suppress(SlurmError):
        jobs = load_ledger(folder).queued()
    if jobs:
        raise InputError(
            f"{folder}: has {what} in Slurm's queue. Wait for them, or end them with "
            f"`scancel {' '.join(jobs)}`."
        )
