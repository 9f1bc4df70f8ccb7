"""Cutting the rows of a block into stretches that are evenly spaced in time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mdtrans.readers.tables.blocks import Block
from mdtrans.readers.text import BadFile
from mdtrans.units import AnyArray

MAX_BREAKS = 100_000
_ROUNDING = 0.01  # of the interval, in a column that need not hold whole numbers
_TOLERANCE = {"step": 1e-6, "time": _ROUNDING, "counter": _ROUNDING}  # of equal intervals


@dataclass
class Stretch:
    """Rows `first` to `end` of a block."""

    block: Block
    first: int
    end: int
    clock: str = ""  # the column that orders the rows, if any: "step", "time" or "counter"
    interval: float | None = None  # between rows, in the unit of that column

    def __len__(self) -> int:
        return self.end - self.first

    def column(self, column: int) -> AnyArray:
        """Return these rows of a column."""
        return self.block.columns[column][self.first : self.end]

    def extra(self, role: str) -> AnyArray:
        """Return these rows of a known column, or none if the table lacks it."""
        extras = self.block.layout.extras
        return self.column(extras[role]) if role in extras else np.empty(0)

    def time_at(self, row: int) -> float:
        """Return the step or the time of one of these rows."""
        return float(self.extra(self.clock)[row])

    def increment(self, role: str) -> float | None:
        """Return the mean change of a known column from row to row."""
        values = self.extra(role)
        if len(values) < 2 or not np.isfinite(values[[0, -1]]).all():
            return None
        return (float(values[-1]) - float(values[0])) / (len(values) - 1)

    def same_interval(self, first: float, second: float) -> bool:
        """Return whether two intervals are equal, within the rounding of the column."""
        return abs(first - second) <= _TOLERANCE[self.clock] * abs(second)


def _changes(steps: AnyArray, clock: str) -> AnyArray:
    """Return the rows at which the spacing changes."""
    change = np.diff(steps)
    np.abs(change, out=change)
    change /= _TOLERANCE[clock]
    return np.flatnonzero(change > np.abs(steps[1:])) + 1


def _uneven(block: Block, row: int, name: str) -> BadFile:
    if block.faults:  # the rows that could not be read are what makes the others uneven
        return block.faults[0].error()
    return BadFile(
        f"{block.where(row)}: {name} is not evenly spaced, here and in many more rows. A "
        "correlation function needs one row for each time, at a constant interval."
    )


def _repeats_rows(block: Block, steps: AnyArray) -> bool:
    """Return whether rows with the same step have the same flux, as between the runs of a loop."""
    rows, flux = np.flatnonzero(steps == 0)[:100], block.columns[block.layout.flux_columns[0]]
    return bool(len(rows) and np.isclose(flux[rows], flux[rows + 1], 1e-4, 0).mean() > 0.5)


def _clock(block: Block) -> tuple[str, AnyArray, AnyArray] | None:
    """Return the column that counts the rows, its differences, and where those change."""
    for clock in "step", "time", "counter":
        if (column := block.layout.extras.get(clock)) is None:
            continue
        values, name = np.asarray(block.columns[column], float), block.layout.names[column]
        if clock != "counter" and len(bad := np.flatnonzero(~np.isfinite(values))):
            raise BadFile(f"{block.where(bad[0])}: {name} is not a finite number.")
        steps = np.diff(values)
        if len(steps) > 2 and not steps.any():
            continue
        changes = _changes(steps, clock)
        if clock == "counter":
            # An unnamed column could be a temperature, so it must rise evenly.
            rising = np.count_nonzero(steps > 0) >= max(4, 0.9 * len(steps))
            if not rising or len(changes) > 0.2 * len(steps) or np.isnan(steps).any():
                continue
        dense = len(changes) > 20 and len(changes) > 0.02 * (len(steps) - changes[0])
        if dense and steps.min() >= 0 and not _repeats_rows(block, steps):
            # Written with few digits, even steps look uneven, but stay close to a straight line.
            deviation = np.linspace(values[0], values[-1], len(values))
            deviation -= values
            mean = (values[-1] - values[0]) / len(steps)
            rounding = max(0.6 * mean * (clock != "step"), 1.1e-5 * max(values[-1], -values[0]))
            if max(deviation.max(), -deviation.min()) <= rounding:
                return clock, np.broadcast_to(mean, len(steps)), changes[:0]
            if steps.min() == 0 and np.allclose(steps[steps > 0], steps.max(), _ROUNDING, 0):
                continue  # too coarse to count rows
            raise _uneven(block, changes[0] + 1, name)
        if len(changes) > MAX_BREAKS:
            raise _uneven(block, changes[0] + 1, name)
        return clock, steps, changes
    return None


def stretches(block: Block, thermo: bool) -> Iterator[Stretch]:
    """Yield the evenly spaced stretches of a block, in order.

    LAMMPS prints `thermo` output also on the first and last step of a run, whatever the interval.
    Such rows are left out.
    """
    if (found := _clock(block)) is None:
        yield Stretch(block, 0, len(block))
        return
    clock, steps, changes = found
    first, end = 0, len(block)
    if thermo and len(steps) > 1:
        first += bool(0 < steps[0] < 0.999 * steps[1])
        end -= bool(0 < steps[-1] < 0.999 * steps[-2])
    while first < end:
        following = np.sort(steps[first : min(first + 5, end - 1)])
        usual = float(following[(len(following) - 1) // 2]) if len(following) else 0.0
        stretch = Stretch(block, first, first + 1, clock)
        if usual > 0 and stretch.same_interval(steps[first], usual):
            later = changes[np.searchsorted(changes, first, side="right") :]
            stretch.end = min(int(later[0]) + 1, end) if len(later) else end
            stretch.interval = usual if clock == "step" else stretch.increment(clock)
        first = stretch.end
        yield stretch
