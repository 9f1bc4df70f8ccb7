"""Trajectories in H5MD 1.1.

Until its stage ends, the file has room for frames that do not exist yet, so it carries the
suffix `.part`.
"""

from pathlib import Path

import h5py
import numpy as np

from mdtrans.errors import InputError
from mdtrans.storage import preallocated
from mdtrans.storage.preallocated import RowFile, open_file
from mdtrans.system.atoms import System
from mdtrans.units import FloatArray
from mdtrans.version import VERSION

_GROUP = "particles/trajectory"  # the one name that MDAnalysis opens without a topology
_STEP, _TIME = (f"{_GROUP}/box/edges/{name}" for name in ("step", "time"))
_EDGES, _POSITION, _VELOCITY = (
    f"{_GROUP}/{name}/value" for name in ("box/edges", "position", "velocity")
)


def _lay_out(file: h5py.File, system: System, frames: int) -> None:
    file.create_group("h5md").attrs["version"] = [1, 1]
    file.create_group("h5md/author").attrs["name"] = np.bytes_("unknown")
    file.create_group("h5md/creator").attrs.update(name="mdtrans", version=VERSION)
    file.create_group("h5md/modules/units").attrs["version"] = [1, 0]
    box = file.create_group(f"{_GROUP}/box")
    box.attrs.update(dimension=3, boundary=np.array([b"periodic"] * 3))
    preallocated.reserve(file, _STEP, (frames,), "i8")
    preallocated.reserve(file, _TIME, (frames,), "f8").attrs["unit"] = "ps"
    preallocated.reserve(file, _EDGES, (frames, 3, 3), "f8").attrs["unit"] = "Angstrom"
    for name, unit in (_POSITION, "Angstrom"), (_VELOCITY, "Angstrom ps-1"):
        dataset = preallocated.reserve(file, name, (frames, system.size, 3), "f4")
        dataset.attrs["unit"] = unit
        dataset.parent["step"], dataset.parent["time"] = file[_STEP], file[_TIME]
    group = file[_GROUP]
    group["species"], group["mass"], group["charge"] = system.kind, system.mass, system.charge
    group["species"].attrs["names"] = system.species


class TrajectoryWriter:
    """Appends frames of unwrapped positions and velocities."""

    def __init__(self, path: Path, system: System, frames: int, keep: int, source: Path) -> None:
        """Make room for `frames` frames, and go on after the first `keep` of `source`."""
        self._path, self._system, self._count = path, system, keep
        self._part = path.with_name(f"{path.name}.part")
        source = self._part if source == path and self._part.exists() else source
        if keep and not source.exists():
            raise InputError(
                f"{path}: the trajectory is missing, so it cannot be continued. Put it back, or "
                "delete the stage's checkpoint to compute the stage again."
            )
        if source != self._part or self._capacity() != frames:
            self._resize(source, frames)
        self._file = RowFile(self._part)

    def _capacity(self) -> int:
        with open_file(self._part) as file:
            return len(file[_STEP])

    def _resize(self, source: Path, frames: int) -> None:
        def fill(rows: RowFile) -> None:
            timed = (_STEP, _TIME, _EDGES, _POSITION, _VELOCITY)
            if self._count:
                rows.copy_from(source, lambda name: self._count * (name in timed))

        preallocated.create(self._part, lambda file: _lay_out(file, self._system, frames), fill)

    def append(
        self,
        step: int,
        time: float,
        cell: FloatArray,
        positions: FloatArray,
        velocities: FloatArray,
    ) -> None:
        """Add a frame."""
        frame = {_STEP: step, _TIME: time, _EDGES: cell}
        for name, value in (frame | {_POSITION: positions, _VELOCITY: velocities}).items():
            self._file.write(name, self._count, np.asarray(value)[None])
        self._count += 1

    def commit(self) -> None:
        """Put the frames on the disk."""
        self._file.sync()

    def finish(self) -> None:
        """Give the file its name, without any room that was left unused."""
        if self._capacity() != self._count:
            self._resize(self._part, self._count)
        self._part.replace(self._path)

    def close(self) -> None:
        """Release the file."""
        self._file.close()
