"""Where a replica stands in a stage, as a NumPy .npz archive that is replaced in one step."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mdtrans.errors import InputError
from mdtrans.storage.atomic import check_version, replacing
from mdtrans.storage.environment import Environment
from mdtrans.units import AnyArray, FloatArray

FORMAT_VERSION = 1


class CheckpointStatus(NamedTuple):
    """How far a checkpoint has come."""

    step: int = 0
    seconds: float = 0.0
    failure: str = ""


@dataclass(frozen=True)
class Checkpoint:
    """The state after `step` steps."""

    step: int
    seconds: float  # of computing, over all those steps
    failure: str  # why the stage cannot go on, or empty
    arrays: dict[str, AnyArray]
    scale: float = 1.0  # the cell's lengths over the deck's
    environments: tuple[Environment, ...] = ()  # that took the steps, as far as is known

    def point(self, atoms: int) -> tuple[FloatArray, FloatArray]:
        """Return the positions and velocities, each (atoms, 3)."""
        positions, velocities = self.arrays["phase"][0, : 6 * atoms].reshape(2, 3, atoms)
        return positions.T, velocities.T


def save_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    """Replace the checkpoint at `path`."""
    entries: dict[str, Any] = {
        name: getattr(checkpoint, name) for name in ("step", "seconds", "failure", "scale")
    }
    entries.update(checkpoint.arrays, environments=json.dumps(checkpoint.environments))
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, **entries)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file, np.load(file) as archive:
            check_version(path, archive["format_version"], FORMAT_VERSION)
            yield archive
    except (zipfile.BadZipFile, ValueError, KeyError, EOFError):
        raise InputError(
            f"{path}: the checkpoint is damaged. Delete it, and this stage of this replica "
            "is computed again."
        ) from None


def _status(archive: Any) -> CheckpointStatus:
    return CheckpointStatus(
        int(archive["step"]), float(archive["seconds"]), str(archive["failure"])
    )


def _environments(archive: Any) -> tuple[Environment, ...]:
    return tuple(json.loads(str(archive.get("environments", "[]"))))


def load_environments(path: Path) -> tuple[Environment, ...]:
    """Return what has computed the checkpoint at `path`, if there is one and it tells."""
    try:
        with _opened(path) as archive:
            return _environments(archive)
    except (FileNotFoundError, NotADirectoryError):
        return ()


def load_status(path: Path) -> CheckpointStatus:
    """Return how far the checkpoint at `path` has come, if there is one. Its atoms are not read."""
    try:
        with _opened(path) as archive:
            return _status(archive)
    except (FileNotFoundError, NotADirectoryError):
        return CheckpointStatus()


def load_checkpoint(path: Path) -> Checkpoint | None:
    """Return the checkpoint at `path`, or None if the stage has none yet."""
    try:
        with _opened(path) as archive:
            scalars = "format_version", "scale", "environments", *CheckpointStatus._fields
            arrays = {name: archive[name] for name in archive if name not in scalars}
            scale = float(archive.get("scale", 1.0))
            return Checkpoint(*_status(archive), arrays, scale, _environments(archive))
    except FileNotFoundError:
        return None
