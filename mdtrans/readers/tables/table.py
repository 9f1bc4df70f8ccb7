"""Another program's table of fluxes, as one evenly spaced series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mdtrans.readers.tables.blocks import MAX_GIGABYTES, Block, Contents
from mdtrans.readers.tables.columns import Flux, Layout, Request, columns_of
from mdtrans.readers.tables.correlation import NOT_A_FLUX, looks_like_correlation
from mdtrans.readers.tables.log import Log
from mdtrans.readers.tables.npy import read_array
from mdtrans.readers.tables.series import Series, check_series, choose_series
from mdtrans.readers.tables.text import read_lines
from mdtrans.readers.text import BadFile, errors_naming
from mdtrans.units import FloatArray
from mdtrans.warnings import MdtransWarning

_LARGEST = 1e50  # products of four such numbers, in any units, still fit into a double
_PIECE = 2**13  # rows that stay in the processor's cache while each column is taken from them
_PACKED = {b"\x1f\x8b": "gzip", b"PK\x03\x04": "zip, like .npz and .xlsx", b"\xfd7zXZ": "xz"}


class Columns:
    """Some columns of a series, of which a slice is an array (rows, columns).

    With `weights` (columns, …), a slice is the array (rows, …) of their weighted sums.
    """

    def __init__(
        self, series: Series, columns: Sequence[int], weights: FloatArray | None = None
    ) -> None:
        self._parts, self._columns, self._weights = series.parts, columns, weights
        self._starts = np.cumsum([0, *map(len, series.parts)])

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, rows: slice, /) -> FloatArray:
        first, end, step = rows.indices(len(self))
        weights = self._weights
        shape = (len(self._columns),) if weights is None else weights.shape[1:]
        out = np.empty((max(end - first, 0), *shape))
        start = first
        while start < end:
            part = int(np.searchsorted(self._starts, start, side="right")) - 1
            stop = min(end, start + _PIECE, int(self._starts[part + 1]))
            inside = slice(start - self._starts[part], stop - self._starts[part])
            columns = [self._parts[part].column(column)[inside] for column in self._columns]
            values = np.array(columns, float).T
            if weights is not None:
                values = np.tensordot(values, weights, 1)
            out[start - first : stop - first], start = values, stop
        return out[::step]


@dataclass(frozen=True)
class Table:
    """The series that was chosen from a file, and what the file says about it."""

    path: Path
    series: Series
    block: Block  # the first of the series, whose conditions hold for all of it
    log: Log
    constant: set[int]  # the required columns that never change
    correlation: bool  # whether the values look like a correlation function
    warnings: list[MdtransWarning]

    @property
    def layout(self) -> Layout:
        """The names and the roles of the columns."""
        return self.block.layout

    def column(self, column: int, factor: float = 1.0) -> Columns:
        """Return one column, times a factor, for an estimator to slice."""
        return Columns(self.series, [column], np.array([factor]))

    def rows(self, vectors: Sequence[Flux], factors: Mapping[int, float] | None = None) -> Columns:
        """Return rows of (vectors, 3), each vector the sum of its terms. `factors` is by column."""
        columns = list(dict.fromkeys(columns_of(*vectors)))
        weights = np.zeros((len(columns), len(vectors), 3))
        for n, vector in enumerate(vectors):
            for term in vector:
                for axis, column in enumerate(term):
                    weights[columns.index(column), n, axis] += (factors or {}).get(column, 1.0)
        return Columns(self.series, columns, weights)


def _contents(path: Path, request: Request) -> Contents:
    if path.stat().st_size > MAX_GIGABYTES * 10**9:
        raise BadFile(f"the file is larger than the limit of {MAX_GIGABYTES} GB.")
    head = b""
    if path.is_file():  # a pipe can be read only once
        with path.open("rb") as file:
            head = file.read(8)
    for mark, kind in _PACKED.items():
        if head.startswith(mark):
            raise BadFile(f"the file is packed ({kind}). Unpack it, or save it as text or .npy.")
    is_array = head.startswith(np.lib.format.MAGIC_PREFIX) or path.suffix.lower() == ".npy"
    return (read_array if is_array else read_lines)(path, request)


def _constant_columns(series: Series) -> set[int]:
    """Return the required columns that never change, and refuse a value that is not finite."""
    layout = series.block.layout
    columns = layout.required
    varies, origin = np.full(len(columns), len(series) == 1), Columns(series, columns)[:1]
    for part in series.parts:
        rows = Columns(Series([part], None), columns)
        for start in range(0, len(part), _PIECE):
            values = rows[start : start + _PIECE]
            if not (values.min() > -_LARGEST and values.max() < _LARGEST):
                row, n = np.argwhere(~(np.abs(values) < _LARGEST))[0]
                raise BadFile(
                    f"{part.block.where(part.first + start + row)}: {layout.names[columns[n]]} "
                    f"is {values[row, n]:g}, as after a blow-up. Mend it, or cut the table."
                )
            if not varies.all():
                varies |= (values != origin).any(axis=0)
    return {column for column, moves in zip(columns, varies, strict=True) if not moves}


def read_table(path: Path, request: Request) -> Table:
    """Read the requested columns of a text table, a LAMMPS log or a .npy file."""
    with errors_naming(path), np.errstate(all="ignore"):  # non-finite values are reported by row
        contents = _contents(path, request)
        chosen, series = choose_series(contents)
        correlation = looks_like_correlation(chosen)
        try:
            warnings = check_series(chosen, series, contents)
        except BadFile as damage:
            if not correlation:
                raise
            # The lines between one correlation function and the next look like damage.
            raise BadFile(
                f"{chosen.span()} look like a correlation function. {NOT_A_FLUX} If they are a "
                f"flux after all, see {damage}"
            ) from None
        constant = _constant_columns(chosen)
    return Table(path, chosen, chosen.block, contents.log, constant, correlation, warnings)
