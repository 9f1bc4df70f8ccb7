"""Trajectories in H5MD 1.1. A file has the suffix `.part` while it has frames still to fill."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from mdtrans.storage import preallocated
from mdtrans.storage.additions import has_additions
from mdtrans.storage.hdf5 import open_file, refuse_if_open_for_writing
from mdtrans.storage.preallocated import RowFile
from mdtrans.system.atoms import System
from mdtrans.units import FloatArray
from mdtrans.version import VERSION

_GROUP = "particles/trajectory"  # the one name that MDAnalysis opens without a topology
_STEP, _TIME = (f"{_GROUP}/box/edges/{name}" for name in ("step", "time"))
_EDGES = f"{_GROUP}/box/edges/value"
_POSITION, _VELOCITY = f"{_GROUP}/position/value", f"{_GROUP}/velocity/value"
_TIMED = (_STEP, _TIME, _EDGES, _POSITION, _VELOCITY)
# H5MD has all elements share one step and one time, through hard links.
_LINKS = {
    f"{_GROUP}/{element}/{name}": shared
    for element in ("position", "velocity")
    for name, shared in (("step", _STEP), ("time", _TIME))
}
_CREATOR, _UNITS = "/h5md/creator", "/h5md/modules/units"


def _lay_out(file: h5py.File, system: System, frames: int) -> None:
    # H5MD requires strings of fixed length, hence bytes. MDAnalysis needs each `unit` as a str.
    file.create_group("h5md").attrs["version"] = [1, 1]
    file.create_group("h5md/author").attrs["name"] = np.bytes_("unknown")
    file.create_group(_CREATOR).attrs.update(name=np.bytes_("mdtrans"), version=np.bytes_(VERSION))
    file.create_group(_UNITS).attrs.update(version=[1, 0], system=np.bytes_("SI"))
    box = file.create_group(f"{_GROUP}/box")
    boundary = [b"periodic" if periodic else b"none" for periodic in system.periodic]
    box.attrs.update(dimension=3, boundary=np.array(boundary))
    preallocated.reserve(file, _STEP, (frames,), "i8")
    preallocated.reserve(file, _TIME, (frames,), "f8").attrs["unit"] = "ps"
    preallocated.reserve(file, _EDGES, (frames, 3, 3), "f8").attrs["unit"] = "Angstrom"
    for name, unit in (_POSITION, "Angstrom"), (_VELOCITY, "Angstrom ps-1"):
        preallocated.reserve(file, name, (frames, system.size, 3), "f4").attrs["unit"] = unit
    for name, shared in _LINKS.items():
        file[name] = file[shared]
    group = file[_GROUP]
    group["species"], group["mass"], group["charge"] = system.kind, system.mass, system.charge
    group["species"].attrs["names"] = system.species
    group["charge"].attrs["type"] = np.bytes_("effective")


class TrajectoryWriter:
    """Appends frames of unwrapped positions and velocities."""

    def __init__(self, path: Path, system: System, frames: int, keep: int, source: Path) -> None:
        """Reserve `frames` frames, and go on after the first `keep` of `source`."""
        self._path, self._system, self._count = path, system, keep
        self._part = path.with_name(f"{path.name}.part")
        refuse_if_open_for_writing(path, self._part)
        source = self._part if source == path and self._part.exists() else source
        if source != self._part or not self._is_reserved(frames):
            self._resize(source, frames)
        self._file = RowFile(self._part, _TIMED)

    def _is_reserved(self, frames: int) -> bool:
        """Return whether the unfinished file is as `_lay_out` would make it for these frames."""
        with suppress(OSError, KeyError), open_file(self._part) as file:
            linked = all(file[name] == file[shared] for name, shared in _LINKS.items())
            current = linked and "system" in file[_UNITS].attrs
            return current and preallocated.is_reserved(file, dict.fromkeys(_TIMED, frames))
        return False

    def _finished_has_additions(self) -> bool:
        """Return whether the user has added to the file that an extension is about to replace."""
        with suppress(OSError), open_file(self._path) as finished, open_file(self._part) as part:
            return has_additions(finished, part)
        return False

    def _resize(self, source: Path, frames: int, *also_replaces: Path) -> None:
        lay_out = partial(_lay_out, system=self._system, frames=frames)
        keep = dict.fromkeys(_TIMED, self._count)
        preallocated.create(self._part, lay_out, source, keep, [_CREATOR], also_replaces)

    def append(
        self,
        step: int,
        time: float,
        cell: FloatArray,
        positions: FloatArray,
        velocities: FloatArray,
    ) -> None:
        """Add a frame."""
        for name, value in zip(_TIMED, (step, time, cell, positions, velocities), strict=True):
            self._file.write(name, self._count, np.asarray(value)[None])
        self._count += 1

    def commit(self) -> None:
        """Put the frames on the disk."""
        self._file.sync()

    def finish(self) -> None:
        """Drop the frames that were never written, and the suffix `.part`."""
        refuse_if_open_for_writing(self._path, self._part)
        if not self._is_reserved(self._count) or self._finished_has_additions():
            self._resize(self._part, self._count, self._path)
        self._part.replace(self._path)

    def close(self) -> None:
        """Release the file."""
        self._file.close()
