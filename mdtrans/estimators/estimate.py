"""A value with its standard error, the series it comes from, and the jackknife."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from mdtrans.units import FloatArray
from mdtrans.warnings import MdtransWarning, ShortRun

PIECE = 2**20  # numbers read at a time


class Estimate(NamedTuple):
    """A value, one standard error, and any warnings about them."""

    value: float
    error: float
    warnings: tuple[MdtransWarning, ...] = ()

    def times(self, factor: float) -> "Estimate":
        """Return the estimate in other units."""
        return Estimate(self.value * factor, self.error * abs(factor), self.warnings)

    def with_warnings(self, *warnings: MdtransWarning) -> "Estimate":
        """Return the estimate with more warnings."""
        return self._replace(warnings=self.warnings + warnings)


class Rows(Protocol):
    """A time series that gives an array when sliced: an array itself, or rows in a file."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> FloatArray: ...


@dataclass(frozen=True)
class LazyRows:
    """A time series whose rows are computed only when it is sliced."""

    length: int
    read: Callable[[slice], FloatArray]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, rows: slice) -> FloatArray:
        return self.read(rows)


class NoEstimate(ValueError):
    """The series allow no estimate. The `reason` takes the place of the value."""

    @property
    def reason(self) -> MdtransWarning:
        """The warning that the error was raised with."""
        return cast(MdtransWarning, self.args[0])


class TooShort(NoEstimate):
    """There are too few samples for any estimate."""

    def __init__(self, text: str) -> None:
        super().__init__(ShortRun(text))


def format_time(ps: float, reduced: bool = False) -> str:
    """Return a time such as "1.5 ns", or "1500 τ" if it is in reduced units and not in ps."""
    if reduced:
        return f"{float(f'{ps:.3g}'):g} τ"
    size, unit = (1, "ps") if ps < 999 else (1e3, "ns") if ps < 999e3 else (1e6, "µs")
    return f"{ps / size:.3g} {unit}"


def finite_rows(values: ArrayLike, name: str) -> FloatArray:
    """Return a user's series as (samples, components)."""
    array = np.asarray(values, dtype=float)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must have the shape (samples,) or (samples, components)")
    array = array[:, None] if array.ndim == 1 else array
    for row in np.flatnonzero(~np.isfinite(array).all(axis=1))[:1]:
        raise ValueError(f"{name} is not finite in row {row}")
    return array


def blocks(lengths: Sequence[int], count: int) -> Iterator[tuple[int, int, int, int]]:
    """Cut replicas, laid end to end, into `count` equal blocks.

    Yield the block, the replica, and the first and end row of each stretch.
    """
    total, offset = sum(lengths), 0
    for replica, length in enumerate(lengths):
        for block in range(count):
            first = max(total * block // count - offset, 0)
            end = min(total * (block + 1) // count - offset, length)
            if first < end:
                yield block, replica, first, end
        offset += length


def leave_one_out(sums: FloatArray, counts: FloatArray) -> FloatArray:
    """Return the mean of all blocks, followed by the mean without each one (axis 0)."""
    counts = counts.reshape(counts.shape + (1,) * (sums.ndim - counts.ndim))
    total, number = sums.sum(axis=0, keepdims=True), counts.sum(axis=0, keepdims=True)
    return np.concatenate([total / number, (total - sums) / (number - counts)])


def spread(samples: FloatArray) -> FloatArray:
    """Return the standard error of any function of `leave_one_out`, given its values."""
    return np.asarray(samples[1:].std(axis=0) * np.sqrt(len(samples) - 2))


def with_errors(samples: dict[str, FloatArray]) -> dict[str, FloatArray]:
    """Turn named jackknife samples into the columns `name` and `name_error` of a curve."""
    columns = {}
    for name, values in samples.items():
        columns[name], columns[f"{name}_error"] = values[0], spread(values)
    return columns


def jackknife(samples: FloatArray, warnings: tuple[MdtransWarning, ...] = ()) -> Estimate:
    """Return the estimate from a scalar function's values on `leave_one_out`."""
    return Estimate(float(samples[0]), float(spread(samples)), warnings)
