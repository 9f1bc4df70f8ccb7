"""Who runs a replica on a cluster, and how that ended: `task.json` in the replica's folder.

Shared file systems may have no locks, or locks that hold on one node only. So a running task also
renews the time in this file.
"""

import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from mdtrans.errors import InputError, RunStopped, Waiting
from mdtrans.storage.folder import locked, read_json, write_json

FORMAT_VERSION = 1
_FILE = "task.json"
_BEAT, _SILENCE = 20.0, 90.0  # seconds between signs of life, and without any after a kill


class Heartbeat(NamedTuple):
    """The last word of a replica's task."""

    state: str = ""  # "running", "done", "waiting", "stopped" or "failed"
    cause: str = ""
    host: str = ""
    job: str = ""  # in Slurm
    time: float = 0.0

    @property
    def alive(self) -> bool:
        """Whether the task seems to be running."""
        return self.state == "running" and time.time() - self.time < _SILENCE


def slurm_job() -> str:
    """Return the name of the element of a job array that this process is, if it is one."""
    parts = [os.environ.get(f"SLURM_ARRAY_{name}_ID", "") for name in ("JOB", "TASK")]
    return "_".join(parts) if all(parts) else ""


def last_heartbeat(folder: Path) -> Heartbeat:
    """Return the presence in a replica's folder, which is blank if no task has run there."""
    stored = read_json(folder / _FILE, FORMAT_VERSION)
    return Heartbeat(*(stored[name] for name in Heartbeat._fields)) if stored else Heartbeat()


def _unseen_by_locks(heartbeat: Heartbeat, locks: bool) -> bool:
    return heartbeat.alive and not (locks and heartbeat.host == socket.gethostname())


def _in_use(folder: Path, heartbeat: Heartbeat) -> InputError:
    return InputError(
        f"{folder}: a task on {heartbeat.host} is running this replica. Wait for it to end; after "
        f"a kill it counts as running for {_SILENCE:.0f} s."
    )


def refuse_running_tasks(folder: Path, locks: bool) -> None:
    """Refuse a run's folder in which tasks are at work."""
    for path in *folder.glob(f"replica-*/{_FILE}"), *folder.glob(f"*/replica-*/{_FILE}"):
        if _unseen_by_locks(heartbeat := last_heartbeat(path.parent), locks):
            raise _in_use(path.parent, heartbeat)


@contextmanager
def present(folder: Path) -> Iterator[None]:
    """Hold a replica's folder for this process, and leave word of how the block ends."""
    ended = threading.Event()

    def tell(state: str, cause: str = "") -> None:
        own = Heartbeat(state, cause, socket.gethostname(), slurm_job(), time.time())
        with suppress(OSError):  # the run's own files will meet a full disk soon enough
            write_json(folder / _FILE, {"format_version": FORMAT_VERSION} | own._asdict(), True)

    def beat() -> None:
        while not ended.wait(_BEAT):
            tell("running")

    folder.mkdir(exist_ok=True)
    with locked(folder) as locks:
        first = last_heartbeat(folder)
        while _unseen_by_locks(last := last_heartbeat(folder), locks):
            if last.time != first.time:
                raise _in_use(folder, last)
            time.sleep(_BEAT / 20)  # it may have been killed a moment ago
        tell("running")
        heart, outcome = threading.Thread(target=beat, daemon=True), ("done", "")
        heart.start()
        try:
            yield
        except BaseException as error:
            stopped = "waiting" if isinstance(error, Waiting) else "stopped"
            outcome = stopped if isinstance(error, RunStopped) else "failed", str(error)
            raise
        finally:
            ended.set()
            heart.join()
            tell(*outcome)
