"""The time series of one replica in one stage, as an HDF5 file. See docs/reference/output.md."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from mdtrans.errors import InputError
from mdtrans.storage import preallocated
from mdtrans.storage.atomic import check_version
from mdtrans.storage.hdf5 import RowReader, datasets_in, open_file, refuse_if_open_for_writing
from mdtrans.storage.preallocated import RowFile
from mdtrans.units import AnyArray, FloatArray
from mdtrans.version import VERSION

FORMAT_VERSION = 1
_COUNTER = "samples_written"
_READ_BYTES = 2**24


class Dataset(NamedTuple):
    """A dataset with a row for every `every`-th sample."""

    shape: tuple[int, ...]
    unit: str
    description: str
    every: int = 1
    dtype: str = "f8"


@dataclass(frozen=True)
class Conditions:
    """All that an analysis needs to know besides the series, in eV, Å, ps, u, e and K."""

    stage: str
    measure: list[str]
    sample_interval: float
    samples: int  # in the whole stage
    cell: list[list[float]]
    species: list[str]
    counts: list[int]
    charges: list[float]
    masses: list[float]  # each species' mean
    motion: dict[str, Any]  # integrator, thermostat and fields
    observables: list[str]
    molecules: int = 0  # the number of rigid molecules; if there are any, every atom is in one
    crystal: bool = False  # whether the system is meant to be a crystal
    liquid: bool = True  # whether it is meant to be a liquid, unless `crystal`
    metal: bool = False  # whether its electrons would conduct heat too
    # Rows that span the periodic directions without vacuum, and the volume without vacuum.
    directions: list[list[float]] = field(default_factory=lambda: np.eye(3).tolist())
    material_volume: float | None = None
    cells: int = 0  # the number of cubic cells, if mdtrans built the crystal


class SeriesWriter:
    """Appends samples to a series file, after creating or enlarging it if need be."""

    def __init__(
        self,
        path: Path,
        quantities: Mapping[str, Dataset],
        conditions: Conditions,
        provenance: Mapping[str, Any],
        constants: Mapping[str, AnyArray],
        keep: int,
        source: Path,
    ) -> None:
        """Open `path` to go on after the first `keep` samples of `source`, which may be `path`."""
        self._quantities, self._count = quantities, keep
        sizes = {name: conditions.samples // one.every for name, one in quantities.items()}

        def lay_out(file: h5py.File) -> None:
            file.attrs.update(provenance, format_version=FORMAT_VERSION, mdtrans_version=VERSION)
            file.attrs["conditions"] = json.dumps(asdict(conditions))
            file[_COUNTER] = np.int64(keep)
            for name, values in constants.items():
                file[name] = values
            for name, (shape, unit, description, every, dtype) in quantities.items():
                dataset = preallocated.reserve(file, name, (sizes[name], *shape), dtype)
                dataset.attrs.update(unit=unit, description=description, every=every)
                dataset.attrs["interval_ps"] = every * conditions.sample_interval

        refuse_if_open_for_writing(path)
        if keep and Series(source).samples < keep:
            raise InputError(f"{source}: holds fewer samples than its checkpoint has taken.")
        reusable = False
        if keep and source == path:
            with open_file(path) as file:
                reusable = preallocated.is_reserved(file, sizes | {_COUNTER: 1})
        if not reusable:
            kept = {name: keep // one.every for name, one in quantities.items()}
            preallocated.create(path, lay_out, source, kept, renewed=["/"])
        self._file = RowFile(path, [*quantities, _COUNTER])

    def append(self, samples: int, values: Mapping[str, AnyArray]) -> None:
        """Add `samples` samples. Each array has the rows that fall among them."""
        for name, rows in values.items():
            self._file.write(name, self._count // self._quantities[name].every, rows)
        self._count += samples

    def commit(self) -> None:
        """Put the samples on the disk, and only then update the count that readers see."""
        self._file.sync()
        self._file.write(_COUNTER, 0, np.array([self._count]))
        self._file.sync()

    def close(self) -> None:
        """Release the file."""
        self._file.close()


@dataclass(frozen=True)
class Rows:
    """Rows that are read only when sliced, so that a long series needs no memory."""

    length: int
    read: Callable[[int, int], FloatArray]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, rows: slice) -> FloatArray:
        return self.read(*rows.indices(self.length)[:2])

    def between(self, first: int, end: int) -> "Rows":
        """Return the rows from number `first` up to `end`."""
        length = max(0, min(self.length, end) - first)
        return Rows(length, lambda a, b: self.read(a + first, b + first))


class Series:
    """Reads what a series file holds so far."""

    def __init__(self, path: Path) -> None:
        self.path, self._reader = path, RowReader(path)
        try:
            with open_file(path) as file:
                check_version(path, file.attrs.get("format_version"), FORMAT_VERSION)
                self.conditions = Conditions(**json.loads(file.attrs["conditions"]))
                self.replica = int(file.attrs["replica"])
                self.samples = int(file[_COUNTER][()])
                self.tracer_species: AnyArray = file["tracer_species"][()]
                self.wave_numbers: AnyArray = file["k"][()] if "k" in file else np.zeros(0)
                timed = {
                    name: dataset
                    for name, dataset in datasets_in(file).items()
                    if {"every", "interval_ps"} <= dataset.attrs.keys()
                }
                self.every = {name: int(item.attrs["every"]) for name, item in timed.items()}
                self._row_size = {name: np.prod(item.shape[1:]) for name, item in timed.items()}
        except PermissionError:
            raise InputError(f"{path}: you have no permission to read the series.") from None
        except (OSError, KeyError):
            raise InputError(
                f"{path}: the series is missing or damaged. Put it back, or delete the stage's "
                "checkpoint to compute the stage again."
            ) from None

    def rows(self, *names: str, combine: Callable[..., AnyArray] = lambda x: x) -> Rows:
        """Return `combine` of datasets that have the same interval."""
        step = max(1, int(_READ_BYTES / (8 * sum(self._row_size[name] for name in names))))

        def read(first: int, end: int) -> FloatArray:
            pieces = [
                combine(*(self._reader.read(name, a, min(a + step, end)) for name in names))
                for a in range(first, max(end, first + 1), step)
            ]
            return np.concatenate(pieces, dtype=float)

        return Rows(self.samples // self.every[names[0]], read)
