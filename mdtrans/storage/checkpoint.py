"""The state of a replica in a stage, as a NumPy .npz archive that is replaced atomically."""

import json
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mdtrans.errors import InputError
from mdtrans.storage.atomic import check_version, replacing
from mdtrans.storage.environment import Environment
from mdtrans.units import AnyArray, FloatArray

FORMAT_VERSION = 1
_SCALARS = "step", "seconds", "failure"
T = TypeVar("T")


class CheckpointStatus(NamedTuple):
    """The progress that a checkpoint records, without the atoms."""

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
    # The cell is the deck's times this matrix. The file has it as `scale`, a number if it can be.
    deformation: FloatArray = field(default_factory=lambda: np.eye(3))
    environments: tuple[Environment, ...] = ()  # in which the steps were computed, if recorded

    def point(self, atoms: int) -> tuple[FloatArray, FloatArray]:
        """Return the positions and velocities, each (atoms, 3)."""
        positions, velocities = self.arrays["phase"][0, : 6 * atoms].reshape(2, 3, atoms)
        return positions.T, velocities.T


def save_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    """Replace the checkpoint at `path`."""
    entries: dict[str, Any] = {name: getattr(checkpoint, name) for name in _SCALARS}
    matrix = checkpoint.deformation
    entries["scale"] = matrix[0, 0] if np.array_equal(matrix, matrix[0, 0] * np.eye(3)) else matrix
    entries.update(checkpoint.arrays, environments=json.dumps(checkpoint.environments))
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, **entries)


def _load(path: Path, read: Callable[[Any], T]) -> T | None:
    try:
        with path.open("rb") as file, np.load(file) as archive:
            check_version(path, archive["format_version"], FORMAT_VERSION)
            return read(archive)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (zipfile.BadZipFile, ValueError, KeyError, EOFError):
        raise InputError(
            f"{path}: the checkpoint is damaged. Delete it, and this stage of this replica "
            "is computed again."
        ) from None


def _status(archive: Any) -> CheckpointStatus:
    step, seconds = int(archive["step"]), float(archive["seconds"])
    return CheckpointStatus(step, seconds, str(archive["failure"]))


def _environments(archive: Any) -> tuple[Environment, ...]:
    return tuple(json.loads(str(archive.get("environments", "[]"))))


def _checkpoint(archive: Any) -> Checkpoint:
    others = "format_version", "environments", "scale", *_SCALARS
    arrays = {name: archive[name] for name in archive if name not in others}
    deformation = np.dot(np.eye(3), archive.get("scale", 1.0))
    return Checkpoint(*_status(archive), arrays, deformation, _environments(archive))


def load_environments(path: Path) -> tuple[Environment, ...]:
    """Return the environments that the checkpoint at `path` records, if it exists."""
    return _load(path, _environments) or ()


def load_status(path: Path) -> CheckpointStatus:
    """Return the progress of the checkpoint at `path`, or step 0 if there is none."""
    return _load(path, _status) or CheckpointStatus()


def load_checkpoint(path: Path) -> Checkpoint | None:
    """Return the checkpoint at `path`, or None if the stage has none yet."""
    return _load(path, _checkpoint)
