"""Another program's table of fluxes, as one evenly spaced series."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mdtrans.errors import InputError
from mdtrans.readers.tables.array import read_array
from mdtrans.readers.tables.blocks import MOST_GIGABYTES, BadTable, Contents
from mdtrans.readers.tables.columns import Layout, Missing, Request
from mdtrans.readers.tables.log import Log
from mdtrans.readers.tables.series import Joined, choose_series
from mdtrans.readers.tables.text import read_lines
from mdtrans.readers.text import unreadable
from mdtrans.units import AnyArray, FloatArray

_LARGEST = 1e50  # products of four such numbers, in any units, still fit into a double
_PIECE = 2**13  # rows that stay in the processor's cache while each column is taken from them
_PACKED = {b"\x1f\x8b": "gzip", b"PK\x03\x04": "zip, like .npz and .xlsx", b"\xfd7zXZ": "xz"}


class Columns:
    """Some columns of a series. A slice is an array of (rows, *shape), times the `factors`."""

    def __init__(self, series: Joined, columns: AnyArray, factors: FloatArray | float = 1) -> None:
        self._parts, self._columns, self._factors = series.parts, columns, factors
        self._starts = np.cumsum([0, *map(len, series.parts)])

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, rows: slice, /) -> FloatArray:
        first, end, step = rows.indices(len(self))
        out = np.empty((max(end - first, 0), self._columns.size))
        for part, start, stop in self._pieces(first, end):
            offset = self._starts[part]
            for n, column in enumerate(self._columns.flat):
                values = self._parts[part].column(column)
                out[start - first : stop - first, n] = values[start - offset : stop - offset]
        shaped = out.reshape(len(out), *self._columns.shape)
        shaped *= self._factors
        return shaped[::step]

    def _pieces(self, first: int, end: int) -> Iterator[tuple[int, int, int]]:
        while first < end:
            part = int(np.searchsorted(self._starts, first, side="right")) - 1
            stop = min(end, first + _PIECE, int(self._starts[part + 1]))
            yield part, first, stop
            first = stop


@dataclass(frozen=True)
class Table:
    """The series that was chosen from a file, and what the file says about it."""

    series: Joined
    log: Log
    constant: set[int]  # the required columns that never change
    warnings: list[str]

    @property
    def layout(self) -> Layout:
        """The names and the roles of the columns."""
        return self.series.parts[0].block.layout

    def rows(
        self, columns: int | Sequence[Sequence[int]], factors: FloatArray | float = 1
    ) -> Columns:
        """Return one column, or vectors of columns, for an estimator to slice."""
        return Columns(self.series, np.array(columns), factors)


def _contents(path: Path, request: Request) -> Contents:
    if path.stat().st_size > MOST_GIGABYTES * 10**9:
        raise BadTable(f"the file is larger than the limit of {MOST_GIGABYTES} GB.")
    head = b""
    if path.is_file():  # a pipe can be read only once
        with path.open("rb") as file:
            head = file.read(8)
    for mark, kind in _PACKED.items():
        if head.startswith(mark):
            raise BadTable(f"the file is packed ({kind}). Unpack it, or save it as text or .npy.")
    is_array = head.startswith(np.lib.format.MAGIC_PREFIX) or path.suffix.lower() == ".npy"
    return (read_array if is_array else read_lines)(path, request)


def _constant_columns(series: Joined) -> set[int]:
    """Return the required columns that never change, and refuse a value that is not finite."""
    layout = series.parts[0].block.layout
    columns = np.array(layout.required)
    varies, origin = np.zeros(len(columns), bool), Columns(series, columns)[:1]
    for part in series.parts:
        rows = Columns(Joined([part], None), columns)
        for start in range(0, len(part), _PIECE):
            values = rows[start : start + _PIECE]
            if not (values.min() > -_LARGEST and values.max() < _LARGEST):
                row, n = np.argwhere(~(np.abs(values) < _LARGEST))[0]
                raise BadTable(
                    f"{part.block.where(part.first + start + row)}: {layout.names[columns[n]]} "
                    f"is {values[row, n]:g}, as after a blow-up. Mend it, or cut the table."
                )
            if not varies.all():
                varies |= (values != origin).any(axis=0)
    return set(columns[~varies].tolist())


def read_table(path: Path, request: Request) -> Table:
    """Read the requested columns of a text table, a LAMMPS log or a .npy file."""
    try:
        with np.errstate(all="ignore"):  # whatever is not finite is reported with its place
            contents = _contents(path, request)
            series, warnings = choose_series(contents)
            return Table(series, contents.log, _constant_columns(series), warnings)
    except OSError as error:
        raise unreadable(path, error) from None
    except (BadTable, Missing) as error:
        raise InputError(f"{path}: {error}") from None
