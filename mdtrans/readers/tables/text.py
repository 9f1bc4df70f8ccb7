"""Reading a text table into blocks. A kernel takes the rows, and this module all other lines."""

from array import array
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np

from mdtrans.readers.tables import gpumd, scan
from mdtrans.readers.tables.blocks import MOST_COLUMNS, BadTable, Block, Contents, Fault, check_rows
from mdtrans.readers.tables.columns import Layout, Request, known_columns, locate
from mdtrans.readers.tables.correlation import refuse_correlation_header
from mdtrans.readers.tables.lammps_yaml import as_plain_rows
from mdtrans.readers.tables.lines import (
    Split,
    header_names,
    is_comment,
    is_value,
    looks_whole,
    splits,
)
from mdtrans.readers.tables.log import Log, why_no_table
from mdtrans.readers.tables.names import Missing, shown
from mdtrans.readers.tables.xvg import Legends
from mdtrans.readers.text import text_chunks

MOST_TEXT_LINES, MOST_LINES_IN_A_ROW, MOST_FAULTS = 1_000_000, 20_000, 1000
_BATCH = 2**14  # rows
_LONGEST_TEXT = 40 * MOST_COLUMNS
_WHAT_IS_READ = (
    "A table has one line for each time, as from fix ave/time in scalar mode, fix print or "
    "thermo_style custom."
)


class _Growing:
    """A block that is being read. Without a layout, it lacks a wanted column and is passed over."""

    def __init__(self, names: list[str], count: int, layout: Layout | None, row: Split) -> None:
        self.names, self.count, self.layout, self.separator = names, count, layout, row.separator
        # One number in each line is enough to tell where the rows end.
        numbers = [n for n, field in enumerate(row.fields[:count]) if is_value(field)]
        self.used = layout.used if layout else numbers[:1]
        self.required = len(layout.required) if layout else 1
        self.slots = np.full(count, -1)
        self.slots[self.used] = np.arange(len(self.used))
        # Unlike NumPy's arrays, these grow without a second copy in memory.
        self.stores = [array("d") for _ in range(len(self.used) + 1)]
        self.faults: list[Fault] = []

    def __len__(self) -> int:
        return len(self.stores[0])


class _Reader:
    """Goes through the lines of one file."""

    def __init__(self, request: Request, folder: Path) -> None:
        self.request, self.log, self.legends = request, Log(folder), Legends()
        self.contents = Contents([], log=self.log)
        self.conditions, self.system = self.log.conditions, self.log.system
        self.block: _Growing | None = None
        self.texts: deque[tuple[int, str]] = deque(maxlen=30)  # the lines since the last row
        self.line, self.last_row, self.rows, self.text_lines, self.faults = 1, 0, 0, 0, 0
        self.marks = np.zeros(1, np.int64)
        self.batch = np.empty((0, _BATCH))
        self.layouts: dict[tuple[tuple[str, ...], int], Layout | Missing] = {}
        self.missing: Missing | None = None
        self.no_table = ""  # the first line that shows why a run of a log has no rows

    def read(self, chunk: bytes) -> None:
        """Read whole lines."""
        at = 0
        while at < len(chunk):
            if self.block is not None and not self.texts:
                at = self._scan(self.block, chunk, at)[0]
                if at == len(chunk):
                    return
            end = chunk.index(b"\n", at) + 1
            self._careful(chunk[at:end])
            at = end

    def read_unended(self, last: bytes, before: bytes) -> None:
        """Read a last line that has no line end, unless it may have been cut."""
        block, row = self.block, splits(last.decode()[:_LONGEST_TEXT])[0]
        if block is not None and block.layout and _damaged_row(row):
            above = [
                splits(line)[0] for line in before[-8000:].decode(errors="replace").split("\n")
            ]
            earlier = [way.fields[block.count - 1] for way in above[1:] if way.holds(block.count)]
            if not row.holds(block.count) or (
                block.slots[-1] >= 0 and not looks_whole(row.fields[block.count - 1], earlier)
            ):
                self._fault(block, "the line is cut off.", short=True)
                return
        self.read(last + b"\n")

    def close(self) -> None:
        """End the current block."""
        block, self.block = self.block, None
        if block is None or block.layout is None:
            return
        *columns, lines = map(np.frombuffer, block.stores)
        if len(block):
            named = dict(zip(block.used, columns, strict=True))
            # A log counts the atoms for certain only at the end of a run.
            self.system.atoms = self.log.system.atoms or self.system.atoms
            whole = Block(block.layout, named, lines, self.conditions, block.faults, self.system)
            self.contents.blocks.append(whole)
        elif faults := [fault for fault in block.faults if not fault.short]:
            raise BadTable(f"line {faults[0].line}: {faults[0].message}")

    def _scan(self, block: _Growing, chunk: bytes, at: int) -> tuple[int, int, int]:
        """Take rows while they last. Return where they end, why, and the field at fault."""
        text, out = np.frombuffer(chunk, np.uint8), self.batch[: len(block.stores)]
        settings = ord(block.separator), block.slots, block.required, self.marks, out
        reason = field = scan.END
        while reason == scan.END and at < len(chunk):
            rows, at, self.line, reason, field = scan.scan(text, at, self.line, *settings)
            if rows:
                self.last_row = self.line
            if rows and block.layout:
                self.rows += rows
                for store, values in zip(block.stores, out[:, :rows], strict=True):
                    store.frombytes(values.data.cast("B"))
        return at, reason, field

    def _careful(self, raw: bytes) -> None:
        """Read a line that the kernel did not take, or that follows one."""
        line, text = self.line, raw.decode()[:_LONGEST_TEXT].rstrip("\n")
        if self.log.recognised and not self.no_table and (why := why_no_table(text)):
            self.no_table = f"line {line}: {why}"
        if self.log.read(text):
            self.close()
            self.texts.clear()
        elif not self.log.recognised and is_comment(text):
            self._comment(line, text)
        elif text.strip() and not text.startswith(("WARNING", "ERROR")):
            # Between the runs of a log there are many lines, and few start like a row.
            wordy = self.log.recognised and text.lstrip()[0].isalpha()
            ways = [] if wordy or is_comment(text) else splits(text)
            if not (ways and self._row(raw, ways)):
                self.texts.append((line, text))
        self.line, self.text_lines = line + 1, self.text_lines + 1
        if line - self.last_row > MOST_LINES_IN_A_ROW:
            raise _too_much_text(line)

    def _comment(self, line: int, text: str) -> None:
        """Read a comment, in which a program may describe the rows below."""
        refuse_correlation_header(line, text)
        if text.split()[1:] == ["TimeStep", "Number-of-rows"]:
            raise BadTable(f"line {line}: this is fix ave/time in vector mode. {_WHAT_IS_READ}")
        if self.legends.read(text):
            if self.legends.from_gromacs:
                self.log.conditions = replace(self.log.conditions, units="gromacs")
            if header := self.legends.header():
                self.texts.clear()
                self.texts.append((line, header))
        else:
            self.log.conditions = gpumd.conditions_after(text, self.log.conditions)
            self.texts.append((line, gpumd.as_header(text)))

    def _row(self, raw: bytes, ways: list[Split]) -> bool:
        """Take a line as a row, sound or not, and return whether it is one."""
        best, block = ways[0], self.block
        sound = best.values >= 3 and best.words <= (0 if self.log.recognised else 2 * best.values)
        first = block is None and not self.log.recognised
        # Titles, units and rules may come between a header and its rows, but not in a log.
        reach = 1 if not sound else 3 if self.log.recognised else len(self.texts)
        if (sound or (first and best.values)) and (header := self._header(ways, reach)):
            block = self._open(*header)
        elif sound and first:
            if best.words >= best.values or _numbers_the_columns(best):
                return False
            is_thermo = self.request.units == "gpumd" and self.request.tensor is not None
            block = self._open(gpumd.thermo_names(best.fields) if is_thermo else [], best)
        elif block is None or not _damaged_row(best):
            return False
        fitting = next((way for way in ways if way.holds(block.count)), None)
        if fitting is None and self.log.recognised:
            return False  # what a fix prints during a run
        self.contents.skipped += [line for line, text in self.texts if not is_comment(text)][:1]
        self.texts.clear()
        row = fitting or best
        if fitting:
            block.separator = fitting.separator
        end, reason, field = self._scan(block, raw, 0)
        if end == len(raw):
            return True
        if not fitting or (reason == scan.OTHER_LINE and field):
            message = f"there are {row.filled} fields, where the table has {block.count} columns."
            self._fault(block, f"{message} Mend or remove the line.", row.filled < block.count)
        elif block.layout:
            cell = f'{block.layout.names[field]} is "{shown(row.fields[field])}"'
            if reason == scan.MIXED_MARKS:
                raise BadTable(
                    f'line {self.line}: {cell}, but earlier numbers have "{chr(self.marks[0])}" '
                    "as their decimal mark. Write all alike, and without thousands marks."
                )
            self._fault(block, f"{cell}, which is not a finite number. Mend it, or cut the table.")
        return True

    def _fault(self, block: _Growing, message: str, short: bool = False) -> None:
        if block.layout:
            block.faults.append(Fault(self.line, len(block), message, short))
            self.faults += 1
            if self.faults > MOST_FAULTS:
                raise BadTable(f"line {block.faults[0].line}: {block.faults[0].message}")

    def _layout(self, names: list[str], count: int) -> Layout | Missing:
        if count > MOST_COLUMNS:
            raise BadTable(
                f"line {self.line}: there are more than the limit of {MOST_COLUMNS} columns. "
                + _WHAT_IS_READ
            )
        key = tuple(names), count
        if key not in self.layouts:
            try:
                self.layouts[key] = locate(self.request, names, count)
            except Missing as error:
                self.layouts[key] = error
        return self.layouts[key]

    def _header(self, ways: list[Split], reach: int) -> tuple[list[str], Split] | None:
        """Return the names that the lines above a row give to its columns, and its fields."""
        best, found = (-1, -1), None
        for _, text in list(self.texts)[-reach:]:
            for way in ways:
                if way.values < min(3, max(way.words, 1)) or not (names := header_names(text, way)):
                    continue
                fits = isinstance(self._layout(names, len(names)), Layout)
                # Only under the very names that were asked for is so poor a line a damaged row.
                if way.values < 3 and not (
                    fits and isinstance(self._layout([], len(names)), Missing)
                ):
                    continue
                telling = bool(known_columns(names).keys() & {"step", "time"})
                if self.block is not None:
                    # A remark between the rows may have as many words as there are columns.
                    telling |= bool(set(names) & set(self.block.names))
                    if not telling and (not fits or len(names) == self.block.count):
                        continue
                if (fits, telling) >= best:
                    best, found = (fits, telling), (names, way)
                break
        return found

    def _open(self, names: list[str], row: Split) -> _Growing:
        self.close()
        self.texts.clear()
        count = len(names) or row.filled
        layout = self._layout(names, count)
        if isinstance(layout, Missing):
            self.missing = layout if names or self.missing is None else self.missing
        usable = layout if isinstance(layout, Layout) and not self.log.minimising else None
        if usable is None:
            self.contents.others.append(self.line)
        self.block, self.conditions = _Growing(names, count, usable, row), self.log.conditions
        self.system = self.log.system.snapshot()
        if len(self.batch) < len(self.block.stores):
            self.batch = np.empty((len(self.block.stores), _BATCH))
        return self.block


def _too_much_text(line: int) -> BadTable:
    return BadTable(
        f"line {line}: too many lines are not rows of numbers. The limits are "
        f"{MOST_LINES_IN_A_ROW:,} in a row and {MOST_TEXT_LINES:,} in all. {_WHAT_IS_READ}"
    )


def _damaged_row(way: Split) -> bool:
    """Return whether a line among rows is more like one of them than like a remark."""
    first = next(filter(None, way.fields), "")
    return way.values > 0 and (is_value(first) or way.values >= way.words)


def _numbers_the_columns(way: Split) -> bool:
    """Return whether a line is "0,1,2", the header that pandas gives to unnamed columns."""
    fields = list(filter(None, way.fields))
    return any(fields == [str(n + first) for n in range(len(fields))] for first in (0, 1))


def read_lines(path: Path, request: Request) -> Contents:
    """Read a table with any usual separator, or the thermo output in a LAMMPS log."""
    reader, before, size, done = _Reader(request, path.parent), b"", path.stat().st_size, 0
    for chunk in as_plain_rows(text_chunks(path)):
        if chunk.endswith(b"\n"):
            reader.read(chunk)
        else:
            reader.read_unended(chunk, before)
        before, done = chunk, done + len(chunk)
        # The lines so far foretell the rest, with room for UTF-16 and for longer lines.
        growth = max(1.0, size / done / 2.5)
        check_rows(reader.rows * growth)
        if reader.text_lines > max(MOST_TEXT_LINES / growth, 2 * MOST_LINES_IN_A_ROW):
            raise _too_much_text(reader.line)
    reader.close()
    if reader.contents.blocks:
        return reader.contents
    lack = reader.missing or (
        f"there are no rows of three or more numbers, as a flux has. {_WHAT_IS_READ}"
    )
    raise BadTable(f"{reader.no_table} As it is, {lack}" if reader.no_table else str(lack))
