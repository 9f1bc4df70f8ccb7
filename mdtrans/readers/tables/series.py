"""Joining stretches of rows into series, and choosing the one to analyse."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from mdtrans.readers.tables.blocks import BadTable, Contents, Fault
from mdtrans.readers.tables.steps import Stretch, stretches
from mdtrans.warnings import MdtransWarning, RowsJoined, RowsLeftOut

_SUBSTANTIAL = 0.1  # of the longest series: a shorter one at the end is not the production run


@dataclass
class Joined:
    """Stretches that follow each other on one grid of steps."""

    parts: list[Stretch]
    interval: float | None
    apart: str = ""  # why it does not continue the series before it
    gaps: list[tuple[Stretch, Stretch]] = field(default_factory=list)
    overlaps: list[tuple[str, int]] = field(default_factory=list)  # where, and rows replaced

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def span(self) -> str:
        """Return the place of the rows in words."""
        first, last = self.parts[0], self.parts[-1]
        word, start = first.block.where(first.first).split()
        text = f"{word}s {start} to {last.block.number(last.end - 1)}"
        steps = first.clock == "step"
        return text + (f" (steps {first.tick(0):.15g} to {last.tick(-1):.15g})" if steps else "")

    def obstacle(self, new: Stretch, log: bool) -> str:
        """Return why a stretch does not continue this series, or nothing if it does."""
        last = self.parts[-1]
        old, now = last.block.conditions, new.block.conditions
        if new.block.layout != last.block.layout:
            return "the columns change"
        if old.era != now.era:
            return "a command resets the atoms or the step count"
        if old.dynamics != now.dynamics:
            return "the thermostat or the integrator changes"
        if old != now:
            return "the units, the time step or the normalisation change"
        if not (new.clock and last.clock):
            return "" if not log or _repeats(last, new) else "no step column links the runs"
        start = self.parts[0].tick(0)
        if new.tick(0) < start or (new.tick(0) == start and len(self) > 1):
            return "the step count starts again"
        interval = self.interval or new.interval
        if self.interval and new.interval and not new.alike(new.interval, self.interval):
            return "the interval changes"
        before, after = last.pace("time"), new.pace("time")
        if before and after and min(len(last), len(new)) > 8 and abs(after / before - 1) > 0.05:
            return "the time step changes"
        ahead = (new.tick(0) - last.tick(-1)) / (interval or np.inf)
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
            self.interval = self.interval or new.tick(0) - last.tick(-1) or None
            interval, replaced = self.interval or 1.0, 0
            while self.parts:
                last = self.parts[-1]
                excess = min(round((last.tick(-1) - new.tick(0)) / interval) + 1, len(last))
                if excess < 0:
                    self.gaps.append((replace(last), replace(new)))
                replaced += max(excess, 0)
                if excess < len(last):
                    last.end -= max(excess, 0)
                    break
                gone = self.parts.pop()
                self.gaps = [gap for gap in self.gaps if gap[1].tick(0) != gone.tick(0)]
            if replaced > 1:
                self.overlaps.append((new.block.where(new.first), replaced))
        self.parts.append(new)


def _repeats(last: Stretch, new: Stretch) -> bool:
    """Return whether a run begins with the row that the one before it ended with."""
    columns = new.block.layout.flux_columns[:3]
    old, now = (np.array([s.column(c)[row] for c in columns]) for s, row in ((last, -1), (new, 0)))
    return bool(np.abs(now - old).max() <= 1e-4 * np.abs(old).max())


def _all_series(contents: Contents) -> list[Joined]:
    series: list[Joined] = []
    log, others = contents.log.recognised, np.array(contents.others)
    for block in contents.blocks:
        for new in stretches(block, thermo=log):
            apart = series[-1].obstacle(new, log) if series else ""
            if series and not apart and new.block is not (last := series[-1].parts[-1]).block:
                between = (others > last.block.number(0)) & (others < block.number(0))
                skips = new.clock and last.clock and new.tick(0) > last.tick(-1)
                apart = "a run with other columns comes between" * bool(skips and between.any())
            if series and not apart:
                series[-1].extend(new)
            else:
                series.append(Joined([new], new.interval, apart))
    return series


def _raise(fault: Fault) -> None:
    raise BadTable(f"line {fault.line}: {fault.message}")


def _check_gaps(chosen: Joined, faults: list[Fault]) -> None:
    for before, after in chosen.gaps[:1]:
        lines = before.block.number(before.end - 1), after.block.number(after.first)
        for fault in faults:
            if lines[0] < fault.line < lines[1]:
                _raise(fault)
        name = after.block.layout.names[after.block.layout.extras[after.clock or ""]]
        raise BadTable(
            f"{after.block.where(after.first)}: there is a gap: {name} goes from "
            f"{before.tick(-1):.15g} to {after.tick(0):.15g}, and elsewhere up by "
            f"{chosen.interval:.6g}. Fill in the rows, or analyse the parts one by one."
        )


def _check_faults(chosen: Joined) -> list[MdtransWarning]:
    """Raise for a bad line that costs the series a row. Return warnings for the harmless ones."""
    blocks = dict.fromkeys(part.block for part in chosen.parts)
    _check_gaps(chosen, [fault for block in blocks for fault in block.faults])
    first, last = chosen.parts[0], chosen.parts[-1]
    cut, passed = [], []
    for block in blocks:
        for fault in block.faults:
            if (block is first.block and fault.row < first.first) or (
                block is last.block and fault.row > last.end
            ):
                continue
            outermost = (block, fault.row) in ((first.block, first.first), (last.block, last.end))
            if fault.short and fault.row == len(block) and fault is block.faults[-1]:
                cut.append(f"Line {fault.line} seems cut off, and is left out.")
            elif outermost or not first.clock:
                _raise(fault)
            else:
                passed.append(f"Line {fault.line} is not a row, and is left out. No step is lost.")
    return [RowsLeftOut(text) for text in cut[-1:] + passed[:1]]


def _account(series: list[Joined], chosen: Joined, contents: Contents) -> list[MdtransWarning]:
    """Return warnings that say what was used, wherever there was a choice."""
    warnings: list[MdtransWarning] = []
    place = next(n for n, one in enumerate(series) if one is chosen)
    if len(series) > 1 or contents.others:
        reasons = [
            f"at {one.parts[0].block.where(one.parts[0].first)} {one.apart}"
            for one in series[max(place, 1) : place + 2]
        ]
        if contents.others:
            lines = ", ".join(map(str, contents.others[:5])) + ", …" * (len(contents.others) > 5)
            reasons.append(f"runs without these fluxes start at line {lines}")
        warnings.append(
            RowsLeftOut(
                f"The file is not one series: {'; '.join(reasons)}. Only the {len(chosen):,} rows "
                f"in {chosen.span()} are used. To use others, put them in a file of their own."
            )
        )
    if chosen.overlaps:
        more = len(chosen.overlaps) - 1
        warnings.append(
            RowsJoined(
                f"The steps go back at {chosen.overlaps[0][0]}{f' and {more} more' * bool(more)}, "
                "as after a restart. The later rows replace "
                f"{sum(n for _, n in chosen.overlaps):,} earlier ones."
            )
        )
    seams = [new for old, new in pairwise(chosen.parts) if new.block is not old.block]
    if seams and not seams[0].clock and not contents.log.recognised:
        warnings.append(
            RowsJoined(
                f"The header is repeated above {seams[0].block.where(0)}. The rows are joined, "
                "but without a step column nothing shows whether they continue each other."
            )
        )
    elif seams and contents.log.recognised:
        warnings.append(
            RowsJoined(
                f"{len(seams) + 1} runs that continue each other are joined, in {chosen.span()}. "
                "Remove any that is an equilibration."
            )
        )
    first, last = chosen.parts[0], chosen.parts[-1]
    inside = range(first.block.number(first.first), last.block.number(last.end - 1))
    if not first.clock and (skipped := [line for line in contents.skipped if line in inside]):
        warnings.append(
            RowsLeftOut(
                f"Line {skipped[0]} is not a row, and is left out. Without a step column, nothing "
                "shows whether a row is lost there."
            )
        )
    return warnings


def choose_series(contents: Contents) -> tuple[Joined, list[Joined]]:
    """Return the last series of any length to speak of, and all series."""
    series = _all_series(contents)
    longest = max(map(len, series))
    return [one for one in series if len(one) >= _SUBSTANTIAL * longest][-1], series


def check_series(chosen: Joined, series: list[Joined], contents: Contents) -> list[MdtransWarning]:
    """Refuse a damaged series. Return warnings on how a sound one was found."""
    for one in series[1:]:
        # Within a table, steps that leave their grid are damage rather than another run.
        start = one.parts[0]
        if start.first and len(series) > 20:
            raise BadTable(
                f"{start.block.where(start.first)}: {one.apart}, and the rows fall into "
                f"{len(series):,} separate series. Give one row for each time, evenly spaced."
            )
    return _check_faults(chosen) + _account(series, chosen, contents)
