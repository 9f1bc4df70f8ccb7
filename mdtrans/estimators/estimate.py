"""A value with its standard error and interval, the series it comes from, and the jackknife."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mdtrans.units import FloatArray
from mdtrans.warnings import MdtransWarning, ShortRun

PIECE = 2**20  # numbers read at a time
NORMAL_95 = 1.96  # standard errors to each end of a normal distribution's 95 % interval


class _Fields(NamedTuple):
    value: float
    error: float
    warnings: tuple[MdtransWarning, ...] = ()


class Estimate(_Fields):
    """A value, one standard error, and any warnings about them, with a 95 % `interval`.

    The error is the scatter of the value between independent runs. The interval also allows for
    a bias that the run cannot exclude, and for the uncertainty of the error itself.
    """

    # How much further than 1.96 errors the interval reaches, below and above.
    _beyond: tuple[float, float] = (0.0, 0.0)

    @property
    def interval(self) -> tuple[float, float]:
        """The two ends of the 95 % interval, which may be lopsided."""
        below, above = (max(NORMAL_95 * self.error + more, 0.0) for more in self._beyond)
        return float(self.value - below), float(self.value + above)

    def widened(self, below: float, above: float) -> "Estimate":
        """Return the estimate with an interval that reaches further by these amounts."""
        estimate = Estimate(*self)
        estimate._beyond = self._beyond[0] + below, self._beyond[1] + above
        return estimate

    def with_interval(self, low: float, high: float) -> "Estimate":
        """Return the estimate with these ends of its interval."""
        usual = NORMAL_95 * self.error
        return Estimate(*self).widened(self.value - low - usual, high - self.value - usual)

    def with_freedom(self, freedom: float) -> "Estimate":
        """Return the estimate with Student's interval, for an error of few degrees of freedom."""
        more = float(special.stdtrit(freedom, 0.975) - NORMAL_95) * self.error
        return self.widened(more, more)

    def times(self, factor: float) -> "Estimate":
        """Return the estimate in other units."""
        scaled = Estimate(self.value * factor, self.error * abs(factor), self.warnings)
        below, above = self._beyond[::-1] if factor < 0 else self._beyond
        return scaled.widened(below * abs(factor), above * abs(factor))

    def with_warnings(self, *warnings: MdtransWarning) -> "Estimate":
        """Return the estimate with more warnings."""
        return self._replace(warnings=self.warnings + warnings)

    def _replace(self, **fields: Any) -> "Estimate":  # type: ignore[override]
        """Return the estimate with other fields. The interval follows the value and the error."""
        return Estimate(**self._asdict() | fields).widened(*self._beyond)


def linear_combination(weights: Iterable[float], estimates: Iterable[Estimate]) -> Estimate:
    """Return Σ wᵢ xᵢ of independent estimates, with all their warnings.

    The errors add in quadrature. What the intervals hold beyond 1.96 errors adds linearly, since
    the estimates may share a bias.
    """
    terms = [one.times(weight) for weight, one in zip(weights, estimates, strict=True)]
    value, error = sum(one.value for one in terms), math.hypot(*(one.error for one in terms))
    warnings = dict.fromkeys(warning for one in terms for warning in one.warnings)
    below, above = (sum(max(one._beyond[side], 0.0) for one in terms) for side in (0, 1))
    return Estimate(value, error, tuple(warnings)).widened(below, above)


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


def block_edges(total: int, count: int) -> list[int]:
    """Return the first row of each of `count` equal blocks, followed by the `total` of rows."""
    return [total * block // count for block in range(count + 1)]


def blocks(lengths: Sequence[int], count: int) -> Iterator[tuple[int, int, int, int]]:
    """Cut replicas, laid end to end, into `count` equal blocks.

    Yield the block, the replica, and the first and end row of each stretch.
    """
    edges, offset = block_edges(sum(lengths), count), 0
    for replica, length in enumerate(lengths):
        for block in range(count):
            first = max(edges[block] - offset, 0)
            end = min(edges[block + 1] - offset, length)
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
    estimate = Estimate(float(samples[0]), float(spread(samples)), warnings)
    return estimate.with_freedom(len(samples) - 2)
