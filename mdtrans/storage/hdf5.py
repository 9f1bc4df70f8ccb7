"""Reading HDF5 files that a run is writing, that the user has open, or that were repacked."""

import errno
import fcntl
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from mdtrans.errors import InputError
from mdtrans.units import AnyArray

_BLOCK_BYTES = 2**20


def _flush_if_writing(path: Path) -> bool:
    """Flush the file if this process has it open for writing, and return whether it has.

    Opening a file again gives the mode that it is open in, but only with the same kind of locking.
    """
    for locking in False, "best-effort", True:
        with suppress(OSError), h5py.File(path, "r", locking=locking) as file:
            file.flush()
            return bool(file.mode == "r+")
    return False


def _locked_by_writer(path: Path) -> bool:
    """Return whether any process holds the lock that HDF5 takes by default for writing."""
    try:
        with path.open("rb") as raw:
            fcntl.flock(raw, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:  # also if the file is absent, or its file system has no locks
        return isinstance(error, BlockingIOError)
    return False


def refuse_if_open_for_writing(*paths: Path) -> None:
    """Refuse to change a file under another writer, whose own changes would then be lost."""
    for path in paths:
        if _flush_if_writing(path) or _locked_by_writer(path):
            raise InputError(
                f"{path}: is open for writing, here or in another program. Close it, and the same "
                "command goes on."
            )


@contextmanager
def open_file(path: Path) -> Iterator[h5py.File]:
    """Open a file for reading, whoever else has it open.

    Given a Python file in place of a name, HDF5 takes no lock and ignores other handles.
    """
    _flush_if_writing(path)
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        yield file


def datasets_in(group: h5py.Group) -> dict[str, h5py.Dataset]:
    """Return the datasets of a group. Links that a user has added may lead nowhere."""
    names = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
    return {name: item for name in names if isinstance(item := group[name], h5py.Dataset)}


class Place(NamedTuple):
    """Where a dataset is in its file."""

    offset: int | None  # None unless the rows lie one after the other, uncompressed
    rows: int
    row_shape: tuple[int, ...]
    dtype: np.dtype
    chunk_rows: int

    @property
    def row_bytes(self) -> int:
        """The size of a row."""
        return self.dtype.itemsize * math.prod(self.row_shape)


def place_of(dataset: h5py.Dataset) -> Place:
    """Return the place of a dataset. A scalar is one row."""
    rows, *row_shape = dataset.shape or (1,)
    offset = dataset.id.get_offset() if dataset.id.get_storage_size() else None
    return Place(offset, rows, tuple(row_shape), dataset.dtype, (dataset.chunks or (1,))[0])


class RowReader:
    """Reads rows straight from their offsets. An analysis reads thousands of short stretches."""

    def __init__(self, path: Path) -> None:
        self._path, self._identity = path, (0, 0)
        self._places: dict[str, Place] = {}

    def read(self, name: str, first: int, end: int) -> AnyArray:
        """Return a dataset's rows from number `first` up to `end`."""
        with self._path.open("rb") as raw:
            status = os.fstat(raw.fileno())
            # A run that is extended replaces the file by a larger one.
            if (identity := (status.st_ino, status.st_size)) != self._identity:
                self._places, self._identity = {}, identity
            if name not in self._places:
                with h5py.File(raw, "r") as file:
                    self._places[name] = place_of(file[name])
            place = self._places[name]
            rows = np.empty((max(0, min(end, place.rows) - first), *place.row_shape), place.dtype)
            if not rows.size:
                return rows
            if place.offset is None:
                return self._unpack(name, place, first, first + len(rows))
            raw.seek(place.offset + first * place.row_bytes)
            if raw.readinto(rows.data) < rows.nbytes:
                raise OSError(errno.EIO, "the file is cut short", str(self._path))
            return rows

    def _unpack(self, name: str, place: Place, first: int, end: int) -> AnyArray:
        size = place.chunk_rows * max(1, _BLOCK_BYTES // (place.chunk_rows * place.row_bytes))
        pieces = [
            _block(self, self._path, name, start, size)[max(0, first - start) : end - start].copy()
            for start in range(first - first % size, end, size)
        ]
        return np.concatenate(pieces)


@lru_cache(maxsize=8)
def _block(_reader: RowReader, path: Path, name: str, first: int, rows: int) -> AnyArray:
    """Return whole chunks. One of h5repack's has up to 32 MB, too much to unpack for each read."""
    with open_file(path) as file:
        try:
            return np.asarray(file[name][first : first + rows])
        except OSError:
            raise InputError(
                f'{path}: the dataset "{name}" cannot be unpacked. If it was compressed with a '
                "filter that h5py lacks, undo that with h5repack -f NONE."
            ) from None
