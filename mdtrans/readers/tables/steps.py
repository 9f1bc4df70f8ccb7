"""Cutting the rows of a block into stretches that are evenly spaced in time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mdtrans.readers.tables.blocks import BadTable, Block
from mdtrans.units import AnyArray

MOST_BREAKS = 100_000
_ROUNDING = 0.01  # of the interval, in a column that need not hold whole numbers


@dataclass
class Stretch:
    """Rows `first` to `end` of a block."""

    block: Block
    first: int
    end: int
    clock: str | None = None  # the extra column that counts the rows, if there is one
    interval: float | None = None  # of the clock, if there are two rows to tell it

    def __len__(self) -> int:
        return self.end - self.first

    def column(self, column: int) -> AnyArray:
        """Return these rows of a column."""
        return self.block.columns[column][self.first : self.end]

    def extra(self, role: str | None) -> AnyArray:
        """Return these rows of a known column, or none if the table lacks it."""
        extras = self.block.layout.extras
        return self.column(extras[role]) if role in extras else np.empty(0)

    def tick(self, row: int) -> float:
        """Return the reading of the clock in one of these rows."""
        return float(self.extra(self.clock)[row])

    def pace(self, role: str) -> float | None:
        """Return the mean change of a known column from row to row."""
        values = self.extra(role)
        if len(values) < 2 or not np.isfinite(values[[0, -1]]).all():
            return None
        return (float(values[-1]) - float(values[0])) / (len(values) - 1)

    def alike(self, first: float, second: float) -> bool:
        """Return whether two intervals of this clock are the same."""
        return abs(first - second) <= _tolerance(self.clock) * abs(second)


def _tolerance(clock: str | None) -> float:
    return 1e-6 if clock == "step" else _ROUNDING


def _changes(steps: AnyArray, clock: str) -> AnyArray:
    """Return the rows at which the spacing changes."""
    change = np.diff(steps)
    np.abs(change, out=change)
    change /= _tolerance(clock)
    return np.flatnonzero(change > np.abs(steps[1:])) + 1


def _uneven(block: Block, row: int, name: str) -> BadTable:
    if block.faults:  # the rows that could not be read are what makes the others uneven
        return BadTable(f"line {block.faults[0].line}: {block.faults[0].message}")
    return BadTable(
        f"{block.where(row)}: {name} is not evenly spaced, here and in many more rows. A "
        "correlation function needs one row for each time, at a constant interval."
    )


def _repeats_rows(block: Block, steps: AnyArray) -> bool:
    """Return whether rows with the same step have the same flux, as at the seams of a loop."""
    rows, flux = np.flatnonzero(steps == 0)[:100], block.columns[block.layout.flux_columns[0]]
    return bool(len(rows) and np.isclose(flux[rows], flux[rows + 1], 1e-4, 0).mean() > 0.5)


def _clock(block: Block) -> tuple[str, AnyArray, AnyArray] | None:
    """Return the column that counts the rows, its differences, and where those change."""
    for clock in "step", "time", "counter":
        if (column := block.layout.extras.get(clock)) is None:
            continue
        values, name = np.asarray(block.columns[column], float), block.layout.names[column]
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            if clock != "counter":
                raise BadTable(f"{block.where(row)}: {name} is not a finite number.")
        steps = np.diff(values)
        if len(steps) > 2 and not steps.any():
            continue
        changes = _changes(steps, clock)
        if clock == "counter":
            # Unnamed, it could be a temperature: it must show that it counts.
            rising = np.count_nonzero(steps > 0) >= max(4, 0.9 * len(steps))
            if not rising or len(changes) > 0.2 * len(steps) or np.isnan(steps).any():
                continue
        dense = len(changes) > 20 and len(changes) > 0.02 * (len(steps) - changes[0])
        if dense and steps.min() >= 0 and not _repeats_rows(block, steps):
            # Written with few digits, even steps look uneven, but stay close to a straight line.
            stray = np.linspace(values[0], values[-1], len(values))
            stray -= values
            pace = (values[-1] - values[0]) / len(steps)
            rounding = max(0.6 * pace * (clock != "step"), 1.1e-5 * max(values[-1], -values[0]))
            if max(stray.max(), -stray.min()) <= rounding:
                return clock, np.broadcast_to(pace, len(steps)), changes[:0]
            if steps.min() == 0 and np.allclose(steps[steps > 0], steps.max(), _ROUNDING, 0):
                continue  # too coarse to count rows
            raise _uneven(block, changes[0] + 1, name)
        if len(changes) > MOST_BREAKS:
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
        ahead = np.sort(steps[first : min(first + 5, end - 1)])
        usual = float(ahead[(len(ahead) - 1) // 2]) if len(ahead) else 0.0
        stretch = Stretch(block, first, first + 1, clock)
        if usual > 0 and stretch.alike(steps[first], usual):
            later = changes[np.searchsorted(changes, first, side="right") :]
            stretch.end = min(int(later[0]) + 1, end) if len(later) else end
            stretch.interval = usual if clock == "step" else stretch.pace(clock)
        first = stretch.end
        yield stretch
