"""The state of the task that runs a replica on a cluster: `task.json` in the replica's folder.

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
_BEAT, _TIMEOUT = 20.0, 90.0  # seconds between heartbeats, and until a silent task counts as dead


class Heartbeat(NamedTuple):
    """The state that a replica's task last wrote."""

    state: str = ""  # "running", "done", "waiting", "stopped" or "failed"
    cause: str = ""
    host: str = ""
    job: str = ""  # in Slurm
    time: float = 0.0

    @property
    def alive(self) -> bool:
        """Whether the task seems to be running."""
        return self.state == "running" and time.time() - self.time < _TIMEOUT


def slurm_job() -> str:
    """Return the name of the element of a job array that this process is, if it is one."""
    parts = [os.environ.get(f"SLURM_ARRAY_{name}_ID", "") for name in ("JOB", "TASK")]
    return "_".join(parts) if all(parts) else ""


def last_heartbeat(folder: Path) -> Heartbeat:
    """Return the heartbeat in a replica's folder, which is blank if no task has run there."""
    stored = read_json(folder / _FILE, FORMAT_VERSION)
    return Heartbeat(*(stored[name] for name in Heartbeat._fields)) if stored else Heartbeat()


def _unseen_by_locks(heartbeat: Heartbeat, locks: bool) -> bool:
    return heartbeat.alive and not (locks and heartbeat.host == socket.gethostname())


def _in_use(folder: Path, heartbeat: Heartbeat) -> InputError:
    return InputError(
        f"{folder}: a task on {heartbeat.host} is running this replica. Wait for it to end; after "
        f"a kill it counts as running for {_TIMEOUT:.0f} s."
    )


def refuse_running_tasks(folder: Path, locks: bool) -> None:
    """Refuse a run's folder in which tasks are at work."""
    for path in *folder.glob(f"replica-*/{_FILE}"), *folder.glob(f"*/replica-*/{_FILE}"):
        if _unseen_by_locks(heartbeat := last_heartbeat(path.parent), locks):
            raise _in_use(path.parent, heartbeat)


@contextmanager
def heartbeats(folder: Path) -> Iterator[None]:
    """Hold a replica's folder for this process, and write heartbeats until the block ends."""
    ended = threading.Event()

    def write(state: str, cause: str = "") -> None:
        current = Heartbeat(state, cause, socket.gethostname(), slurm_job(), time.time())
        with suppress(OSError):  # the run's own files will soon report a full disk
            write_json(folder / _FILE, {"format_version": FORMAT_VERSION} | current._asdict(), True)

    def beat() -> None:
        while not ended.wait(_BEAT):
            write("running")

    folder.mkdir(exist_ok=True)
    with locked(folder) as locks:
        first = last_heartbeat(folder)
        while _unseen_by_locks(last := last_heartbeat(folder), locks):
            if last.time != first.time:
                raise _in_use(folder, last)
            time.sleep(_BEAT / 20)  # it may have been killed a moment ago
        write("running")
        thread, outcome = threading.Thread(target=beat, daemon=True), ("done", "")
        thread.start()
        try:
            yield
        except BaseException as error:
            stopped = "waiting" if isinstance(error, Waiting) else "stopped"
            outcome = stopped if isinstance(error, RunStopped) else "failed", str(error)
            raise
        finally:
            ended.set()
            thread.join()
            write(*outcome)
