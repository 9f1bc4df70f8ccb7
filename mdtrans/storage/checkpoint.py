"""Where a replica stands in a stage, as a NumPy .npz archive that is replaced in one step."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mdtrans.errors import InputError
from mdtrans.storage.atomic import check_version, replacing
from mdtrans.units import AnyArray, FloatArray

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Checkpoint:
    """The state after `step` steps."""

    step: int
    seconds: float  # of computing, over all those steps
    failure: str  # why the stage cannot go on, or empty
    arrays: dict[str, AnyArray]
    scale: float = 1.0  # the cell's lengths over the deck's

    def point(self, atoms: int) -> tuple[FloatArray, FloatArray]:
        """Return the positions and velocities, each (atoms, 3)."""
        positions, velocities = self.arrays["phase"][0, : 6 * atoms].reshape(2, 3, atoms)
        return positions.T, velocities.T


def save_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    """Replace the checkpoint at `path`."""
    entries: dict[str, Any] = {
        name: getattr(checkpoint, name) for name in ("step", "seconds", "failure", "scale")
    }
    entries.update(checkpoint.arrays)
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, **entries)


def load_checkpoint(path: Path) -> Checkpoint | None:
    """Return the checkpoint at `path`, or None if the stage has none yet."""
    try:
        with path.open("rb") as file, np.load(file) as archive:
            arrays = dict(archive)
        check_version(path, arrays.pop("format_version"), FORMAT_VERSION)
        step, seconds, failure = (arrays.pop(name) for name in ("step", "seconds", "failure"))
    except FileNotFoundError:
        return None
    except (zipfile.BadZipFile, ValueError, KeyError, EOFError):
        raise InputError(
            f"{path}: the checkpoint is damaged. Delete it, and this stage of this replica "
            "is computed again."
        ) from None
    scale = float(arrays.pop("scale", 1.0))
    return Checkpoint(int(step), float(seconds), str(failure), arrays, scale)
