"""Joining stretches of rows into series, and choosing the one to analyse."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from mdtrans.readers.tables.blocks import BadLine, Block, Contents
from mdtrans.readers.tables.steps import Stretch, stretches
from mdtrans.readers.text import BadFile
from mdtrans.warnings import MdtransWarning, RowsJoined, RowsLeftOut

_SHORTEST = 0.1  # of the longest series: a shorter one at the end is not the production run


@dataclass
class Series:
    """Stretches that follow each other on one grid of steps."""

    parts: list[Stretch]
    interval: float | None
    why_new: str = ""  # why it does not continue the series before it
    gaps: list[tuple[Stretch, Stretch]] = field(default_factory=list)
    overlaps: list[tuple[str, int]] = field(default_factory=list)  # where, and rows replaced

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    @property
    def block(self) -> Block:
        """The first block, whose layout and conditions hold for the whole series."""
        return self.parts[0].block

    def span(self) -> str:
        """Return the range of lines and steps, for a message."""
        first, last = self.parts[0], self.parts[-1]
        noun, start = first.block.where(first.first).split()
        text = f"{noun}s {start} to {last.block.number(last.end - 1)}"
        if first.clock == "step":
            text += f" (steps {first.time_at(0):.15g} to {last.time_at(-1):.15g})"
        return text

    def why_not_continued_by(self, new: Stretch, log: bool) -> str:
        """Return why a stretch does not continue this series, or nothing if it does."""
        last = self.parts[-1]
        old, now = last.block.conditions, new.block.conditions
        if new.block.layout != last.block.layout:
            return "the columns change"
        if old.resets != now.resets:
            return "a command resets the atoms or the step count"
        if old.dynamics != now.dynamics:
            return "the thermostat or the integrator changes"
        if old != now:
            return "the units, the time step or the normalisation change"
        if not (new.clock and last.clock):
            return "" if not log or _repeats(last, new) else "no step column links the runs"
        start = self.parts[0].time_at(0)
        if new.time_at(0) < start or (new.time_at(0) == start and len(self) > 1):
            return "the step count starts again"
        interval = self.interval or new.interval
        if self.interval and new.interval and not new.same_interval(new.interval, self.interval):
            return "the interval changes"
        before, after = last.increment("time"), new.increment("time")
        if before and after and min(len(last), len(new)) > 8 and abs(after / before - 1) > 0.05:
            return "the time step changes"
        ahead = (new.time_at(0) - last.time_at(-1)) / (interval or np.inf)
        if abs(ahead - round(ahead)) > (1e-3 if new.clock == "step" else 0.25):
            return "the steps shift against the interval"
        return ""

    def extend(self, new: Stretch) -> None:
        """Add a stretch. Where steps overlap, the later run wins."""
        last, self.interval = self.parts[-1], self.interval or new.interval
        if not (new.clock and last.clock):
            last.end -= _repeats(last, new)
            if not len(last):
                self.parts.pop()
        else:
            # Two single rows set the interval, unless they are the same step.
            self.interval = self.interval or new.time_at(0) - last.time_at(-1) or None
            interval, replaced = self.interval or 1.0, 0
            while self.parts:
                last = self.parts[-1]
                excess = min(round((last.time_at(-1) - new.time_at(0)) / interval) + 1, len(last))
                if excess < 0:
                    self.gaps.append((replace(last), replace(new)))
                replaced += max(excess, 0)
                if excess < len(last):
                    last.end -= max(excess, 0)
                    break
                gone = self.parts.pop()
                self.gaps = [gap for gap in self.gaps if gap[1].time_at(0) != gone.time_at(0)]
            if replaced > 1:
                self.overlaps.append((new.block.where(new.first), replaced))
        self.parts.append(new)


def _repeats(last: Stretch, new: Stretch) -> bool:
    """Return whether a run begins with the row that the one before it ended with."""
    columns = new.block.layout.flux_columns[:3]
    old, now = (np.array([s.column(c)[row] for c in columns]) for s, row in ((last, -1), (new, 0)))
    return bool(np.abs(now - old).max() <= 1e-4 * np.abs(old).max())


def choose_series(contents: Contents) -> tuple[Series, list[Series]]:
    """Return the last series that is not much shorter than the longest, and all series."""
    series: list[Series] = []
    log, others = contents.log.recognised, np.array(contents.others)
    for block in contents.blocks:
        for new in stretches(block, thermo=log):
            why_new = series[-1].why_not_continued_by(new, log) if series else ""
            if series and not why_new and new.block is not (last := series[-1].parts[-1]).block:
                between = (others > last.block.number(0)) & (others < block.number(0))
                skips = new.clock and last.clock and new.time_at(0) > last.time_at(-1)
                why_new = "a run with other columns comes between" * bool(skips and between.any())
            if series and not why_new:
                series[-1].extend(new)
            else:
                series.append(Series([new], new.interval, why_new))
    longest = max(map(len, series))
    return [one for one in series if len(one) >= _SHORTEST * longest][-1], series


def _check_gaps(chosen: Series, faults: list[BadLine]) -> None:
    for before, after in chosen.gaps[:1]:
        lines = before.block.number(before.end - 1), after.block.number(after.first)
        for fault in faults:
            if lines[0] < fault.line < lines[1]:
                raise fault.error()
        name = after.block.layout.names[after.block.layout.extras[after.clock]]
        raise BadFile(
            f"{after.block.where(after.first)}: there is a gap: {name} goes from "
            f"{before.time_at(-1):.15g} to {after.time_at(0):.15g}, and elsewhere up by "
            f"{chosen.interval:.6g}. Fill in the rows, or analyse the parts one by one."
        )


def _check_faults(chosen: Series) -> list[MdtransWarning]:
    """Raise for a bad line that costs the series a row. Return warnings for the harmless ones."""
    blocks = dict.fromkeys(part.block for part in chosen.parts)
    _check_gaps(chosen, [fault for block in blocks for fault in block.faults])
    first, last = chosen.parts[0], chosen.parts[-1]
    cut, passed = [], []
    for block in blocks:
        for fault in block.faults:
            before = block is first.block and fault.row < first.first
            if before or (block is last.block and fault.row > last.end):
                continue
            outermost = (block, fault.row) in ((first.block, first.first), (last.block, last.end))
            if fault.short and fault.row == len(block) and fault is block.faults[-1]:
                cut.append(f"Line {fault.line} seems cut off, and is left out.")
            elif outermost or not first.clock:
                raise fault.error()
            else:
                passed.append(f"Line {fault.line} is not a row, and is left out. No step is lost.")
    return [RowsLeftOut(text) for text in cut[-1:] + passed[:1]]


def _describe_choice(
    series: list[Series], chosen: Series, contents: Contents
) -> Iterator[MdtransWarning]:
    """Yield warnings that say which rows are used, wherever there was a choice."""
    place = next(n for n, one in enumerate(series) if one is chosen)
    if len(series) > 1 or contents.others:
        reasons = [
            f"at {one.block.where(one.parts[0].first)} {one.why_new}"
            for one in series[max(place, 1) : place + 2]
        ]
        if contents.others:
            lines = ", ".join(map(str, contents.others[:5])) + ", …" * (len(contents.others) > 5)
            reasons.append(f"runs without these fluxes start at line {lines}")
        yield RowsLeftOut(
            f"The file is not one series: {'; '.join(reasons)}. Only the {len(chosen):,} rows "
            f"in {chosen.span()} are used. To use others, put them in a file of their own."
        )
    if chosen.overlaps:
        more, replaced = len(chosen.overlaps) - 1, sum(n for _, n in chosen.overlaps)
        yield RowsJoined(
            f"The steps go back at {chosen.overlaps[0][0]}{f' and {more} more' * bool(more)}, "
            f"as after a restart. The later rows replace {replaced:,} earlier ones."
        )
    joins = [new for old, new in pairwise(chosen.parts) if new.block is not old.block]
    if joins and contents.log.recognised:
        yield RowsJoined(
            f"{len(joins) + 1} runs that continue each other are joined, in {chosen.span()}. "
            "Remove any that is an equilibration."
        )
    elif joins and not joins[0].clock:
        yield RowsJoined(
            f"The header is repeated above {joins[0].block.where(0)}. The rows are joined, "
            "but without a step column nothing shows whether they continue each other."
        )
    first, last = chosen.parts[0], chosen.parts[-1]
    inside = range(first.block.number(first.first), last.block.number(last.end - 1))
    if not first.clock and (skipped := [line for line in contents.skipped if line in inside]):
        yield RowsLeftOut(
            f"Line {skipped[0]} is not a row, and is left out. Without a step column, nothing "
            "shows whether a row is lost there."
        )


def check_series(chosen: Series, series: list[Series], contents: Contents) -> list[MdtransWarning]:
    """Refuse a damaged series. Otherwise return warnings on how its rows were chosen."""
    for one in series[1:]:
        # Within a table, steps that leave their grid are damage rather than another run.
        start = one.parts[0]
        if start.first and len(series) > 20:
            raise BadFile(
                f"{start.block.where(start.first)}: {one.why_new}, and the rows fall into "
                f"{len(series):,} separate series. Give one row for each time, evenly spaced."
            )
    return [*_check_faults(chosen), *_describe_choice(series, chosen, contents)]
