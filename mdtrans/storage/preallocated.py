"""HDF5 files that survive a kill at any moment.

HDF5 rewrites its own index when a dataset grows, and a kill during that leaves an unreadable file.
So every dataset gets its full size and place at the start, and rows are then written straight to
their offsets. The library's structures never change again, and readers need no lock.
"""

import errno
import io
import math
import os
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import DTypeLike

from mdtrans.storage.atomic import replacing
from mdtrans.units import AnyArray

_COPY_BYTES = 2**23


def open_file(path: Path) -> h5py.File:
    """Open a file for reading, also while a run writes to it."""
    return h5py.File(path, "r", locking=False)


def reserve(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> h5py.Dataset:
    """Create a dataset with a fixed place in the file. It takes no disk space until written."""
    options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    return group.create_dataset(name, shape, dtype, dcpl=options)


class _Patient(io.FileIO):
    """A file that keeps a write error to itself: HDF5 cannot close a file after seeing one."""

    error: OSError | None = None

    def write(self, data: bytes) -> int:  # type: ignore[override]
        try:
            if super().write(data) < len(data):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except OSError as error:
            self.error = error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return 0


class RowFile:
    """Writes rows into the reserved datasets of a file."""

    def __init__(self, path: Path) -> None:
        self._places: dict[str, tuple[int, int, int, np.dtype]] = {}
        with open_file(path) as file:
            file.visititems(self._note)
        self._descriptor = os.open(path, os.O_RDWR)

    def _note(self, name: str, item: h5py.Dataset | h5py.Group) -> None:
        if isinstance(item, h5py.Dataset) and item.size:
            rows = item.shape[0] if item.shape else 1
            self._places[name] = item.id.get_offset(), rows, item.nbytes // rows, item.dtype

    def write(self, name: str, first: int, rows: AnyArray) -> None:
        """Write `rows` from row number `first` on."""
        if len(rows) == 0:
            return
        offset, capacity, row_bytes, dtype = self._places[name]
        data = np.ascontiguousarray(rows, dtype).data.cast("B")
        if len(data) != len(rows) * row_bytes or first + len(rows) > capacity:
            raise ValueError(f"rows of shape {rows.shape} do not fit {name} at row {first}")
        offset += first * row_bytes
        while data:
            written = os.pwrite(self._descriptor, data, offset)
            data, offset = data[written:], offset + written

    def copy_from(self, source: Path, rows: Callable[[str], int]) -> None:
        """Copy the first `rows(name)` rows of each dataset from another file."""
        with open_file(source) as file:
            for name, (_, _, row_bytes, _) in self._places.items():
                step = max(1, _COPY_BYTES // row_bytes)
                for first in range(0, rows(name), step):
                    self.write(name, first, file[name][first : min(first + step, rows(name))])

    def sync(self) -> None:
        """Wait until what was written is on the disk."""
        os.fsync(self._descriptor)

    def close(self) -> None:
        """Release the file."""
        os.close(self._descriptor)


class RowReader:
    """Reads rows straight from their offsets. An analysis reads thousands of short stretches."""

    def __init__(self, path: Path) -> None:
        self._path, self._identity = path, (0, 0)
        self._places: dict[str, tuple[int | None, tuple[int, ...], np.dtype]] = {}

    def read(self, name: str, first: int, end: int) -> AnyArray:
        """Return a dataset's rows from number `first` up to `end`."""
        with self._path.open("rb") as raw:
            status = os.fstat(raw.fileno())
            # A run that is extended replaces the file by a larger one.
            if (identity := (status.st_ino, status.st_size)) != self._identity:
                with h5py.File(raw, "r") as file:
                    self._places = {
                        n: (d.id.get_offset(), d.shape, d.dtype)
                        for n, d in file.items()
                        if isinstance(d, h5py.Dataset)
                    }
                self._identity = identity
            offset, shape, dtype = self._places[name]
            if offset is None:  # empty, or compressed since it was written
                with h5py.File(raw, "r") as file:
                    return np.asarray(file[name][first:end])
            rows = np.empty((max(0, min(end, shape[0]) - first), *shape[1:]), dtype)
            raw.seek(offset + first * dtype.itemsize * math.prod(shape[1:]))
            if raw.readinto(rows.data) < rows.nbytes:
                raise OSError(errno.EIO, "the file is cut short", str(self._path))
            return rows


def create(
    path: Path, lay_out: Callable[[h5py.File], None], fill: Callable[[RowFile], None]
) -> None:
    """Replace `path`, in one step, by a file that `lay_out` structures and `fill` starts."""
    with replacing(path) as draft:
        with _Patient(draft, "w+") as raw, h5py.File(raw, "w") as file:
            lay_out(file)
        if raw.error:
            raise raw.error
        rows = RowFile(draft)
        try:
            fill(rows)
        finally:
            rows.close()
