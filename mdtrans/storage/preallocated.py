"""HDF5 files that survive a kill at any moment.

HDF5 rewrites its own index when a dataset grows, and a kill during that leaves an unreadable file.
So every dataset gets its full size and place at the start, and rows are then written straight to
their offsets. The library's structures never change again, and readers need no lock.
A file that must grow, or that was repacked into another layout, is written anew and then replaced.
"""

import errno
import io
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import DTypeLike

from mdtrans.errors import InputError
from mdtrans.storage.additions import carry_over
from mdtrans.storage.atomic import replacing
from mdtrans.storage.hdf5 import RowReader, open_file, place_of
from mdtrans.units import AnyArray

_COPY_BYTES = 2**23
# The file format of HDF5 1.8, which H5MD recommends. Older ones hold no attribute over 64 kB.
_FORMATS = ("v108", "latest")


def reserve(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> h5py.Dataset:
    """Create a dataset with a fixed place in the file. It takes no disk space until written."""
    options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    return group.create_dataset(name, shape, dtype, dcpl=options)


def is_reserved(file: h5py.File, rows: Mapping[str, int]) -> bool:
    """Return whether these datasets have exactly these numbers of rows, stored contiguously."""
    places = {name: place_of(file[name]) for name in rows if name in file}
    return places.keys() == rows.keys() and all(
        place.rows == rows[name] and (place.offset is not None or not place.rows)
        for name, place in places.items()
    )


class _DeferredErrors(io.FileIO):
    """A file that raises write errors only on exit, because HDF5 cannot close a file after one."""

    error: OSError | None = None

    def write(self, data: bytes) -> int:  # type: ignore[override]
        try:
            if super().write(data) < len(data):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except OSError as error:
            self.error = error
        return len(data)

    def __exit__(self, *_: object) -> None:
        """Raise the write error, in place of whatever has followed from it."""
        self.close()
        if self.error:
            raise self.error

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return 0


class RowFile:
    """Writes rows into the reserved datasets of a file."""

    def __init__(self, path: Path, names: Iterable[str]) -> None:
        with open_file(path) as file:
            self.places = {name: place_of(file[name]) for name in names}
        self._descriptor = os.open(path, os.O_RDWR)

    def write(self, name: str, first: int, rows: AnyArray) -> None:
        """Write `rows` from row number `first` on."""
        if len(rows) == 0:
            return
        place = self.places[name]
        data = np.ascontiguousarray(rows, place.dtype).data.cast("B")
        fits = len(data) == len(rows) * place.row_bytes and first + len(rows) <= place.rows
        if place.offset is None or not fits:
            raise ValueError(f"rows of shape {rows.shape} do not fit {name} at row {first}")
        offset = place.offset + first * place.row_bytes
        while data:
            written = os.pwrite(self._descriptor, data, offset)
            data, offset = data[written:], offset + written

    def sync(self) -> None:
        """Wait until what was written is on the disk."""
        os.fsync(self._descriptor)

    def close(self) -> None:
        """Release the file."""
        os.close(self._descriptor)


def _check_holds(source: Path, rows: Mapping[str, int]) -> None:
    """Refuse to go on from a file that lacks some of these rows."""
    try:
        with open_file(source) as file:
            short = [name for name in rows if name not in file or len(file[name]) < rows[name]]
        problem = f'lacks rows of "{short[0]}"' if short else ""
    except PermissionError:
        raise
    except OSError:
        problem = "is damaged" if source.exists() else "is missing"
    if problem:
        raise InputError(
            f"{source}: {problem}, so it cannot be continued. Put it back as it was, or delete "
            "the stage's checkpoint to compute the stage again."
        )


def create(
    path: Path,
    lay_out: Callable[[h5py.File], None],
    source: Path,
    keep: Mapping[str, int],
    renewed: Collection[str],
    also_replaces: Iterable[Path] = (),
) -> None:
    """Replace `path`, in one step, by a file that `lay_out` structures.

    Its datasets start with as many rows of `source` as `keep` says. It takes over what the user has
    added to `path` and to the files that it `also_replaces`. On the items named in `renewed`, the
    attributes that `lay_out` sets take the place of the old ones.
    """
    if keep := {name: rows for name, rows in keep.items() if rows}:
        _check_holds(source, keep)
    with replacing(path) as draft:
        with _DeferredErrors(draft, "w+") as raw, h5py.File(raw, "w", libver=_FORMATS) as file:
            lay_out(file)
            for earlier in path, *also_replaces:
                with ExitStack() as stack:
                    try:
                        old = stack.enter_context(open_file(earlier))
                    except OSError:  # absent, or damaged and now computed again
                        continue
                    carry_over(old, file, renewed)
        with closing(RowFile(draft, keep)) as writer:
            reader = RowReader(source)
            for name, rows in keep.items():
                step = max(1, _COPY_BYTES // writer.places[name].row_bytes)
                for first in range(0, rows, step):
                    writer.write(name, first, reader.read(name, first, min(first + step, rows)))
