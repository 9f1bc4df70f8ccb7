"""Reading a text table into blocks. A kernel takes the rows, and this module all other lines."""

from array import array
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np

from mdtrans.readers.tables import gpumd, lines, scan
from mdtrans.readers.tables.blocks import MAX_COLUMNS, BadLine, Block, Contents, check_rows
from mdtrans.readers.tables.columns import Layout, Request, known_columns, locate
from mdtrans.readers.tables.correlation import refuse_correlation_header
from mdtrans.readers.tables.lammps_yaml import as_plain_rows
from mdtrans.readers.tables.lines import Split, is_comment, is_value
from mdtrans.readers.tables.log import Log, why_no_table
from mdtrans.readers.tables.names import Missing, shown
from mdtrans.readers.tables.xvg import Legends
from mdtrans.readers.text import BadFile, text_chunks

MAX_TEXT_LINES, MAX_LINES_IN_A_ROW, MAX_FAULTS = 1_000_000, 20_000, 1000
_BATCH = 2**14  # rows
_LONGEST_TEXT = 40 * MAX_COLUMNS
_WHAT_IS_READ = (
    "A table has one line for each time, as from fix ave/time in scalar mode, fix print or "
    "thermo_style custom."
)
_TOO_MUCH_TEXT = (
    f"too many lines are not rows of numbers. The limits are {MAX_LINES_IN_A_ROW:,} in a row and "
    f"{MAX_TEXT_LINES:,} in all. {_WHAT_IS_READ}"
)


class _OpenBlock:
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
        self.faults: list[BadLine] = []

    def __len__(self) -> int:
        return len(self.stores[0])


class _Reader:
    """Reads the lines of one file into blocks."""

    def __init__(self, request: Request, folder: Path) -> None:
        self.request, self.log, self.legends = request, Log(folder), Legends()
        self.contents = Contents([], log=self.log)
        self.conditions, self.system = self.log.conditions, self.log.system
        self.block: _OpenBlock | None = None
        self.texts: deque[tuple[int, str]] = deque(maxlen=30)  # the lines since the last row
        self.line, self.last_row, self.rows, self.text_lines, self.faults = 1, 0, 0, 0, 0
        self.marks = np.zeros(1, np.int64)
        self.batch = np.empty((0, _BATCH))
        self.layouts: dict[tuple[tuple[str, ...], int], Layout | Missing] = {}
        self.missing: Missing | None = None
        self.no_table = ""  # the first line that shows why a run of a log has no rows

    def read(self, chunk: bytes) -> None:
        at = 0
        while at < len(chunk):
            if self.block is not None and not self.texts:
                at = self._scan(self.block, chunk, at)[0]
                if at == len(chunk):
                    return
            end = chunk.index(b"\n", at) + 1
            self._read_line(chunk[at:end])
            at = end

    def read_unended(self, last: bytes, before: bytes) -> None:
        """Read a last line that has no line end, unless it may have been cut."""
        block, row = self.block, lines.splits(last.decode()[:_LONGEST_TEXT])[0]
        if block is not None and block.layout and _damaged_row(row):
            tail = before[-8000:].decode(errors="replace").split("\n")[1:]
            above = [lines.splits(line)[0] for line in tail]
            earlier = [way.fields[block.count - 1] for way in above if way.holds(block.count)]
            if not row.holds(block.count) or (
                block.slots[-1] >= 0 and not lines.looks_whole(row.fields[block.count - 1], earlier)
            ):
                self._fault(block, "the line is cut off.", short=True)
                return
        self.read(last + b"\n")

    def close(self) -> None:
        block, self.block = self.block, None
        if block is None or block.layout is None:
            return
        *columns, numbers = map(np.frombuffer, block.stores)
        if len(block):
            named = dict(zip(block.used, columns, strict=True))
            # A log counts the atoms for certain only at the end of a run.
            self.system.atoms = self.log.system.atoms or self.system.atoms
            closed = Block(block.layout, named, numbers, self.conditions, block.faults, self.system)
            self.contents.blocks.append(closed)
        elif faults := [fault for fault in block.faults if not fault.short]:
            raise faults[0].error()

    def _scan(self, block: _OpenBlock, chunk: bytes, at: int) -> tuple[int, int, int]:
        """Read rows up to the next other line. Return its offset, the reason and the bad field."""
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

    def _read_line(self, raw: bytes) -> None:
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
            is_text = self.log.recognised and text.lstrip()[0].isalpha()
            ways = [] if is_text or is_comment(text) else lines.splits(text)
            if not (ways and self._row(raw, ways)):
                self.texts.append((line, text))
        self.line, self.text_lines = line + 1, self.text_lines + 1
        if line - self.last_row > MAX_LINES_IN_A_ROW:
            raise BadFile(f"line {line}: {_TOO_MUCH_TEXT}")

    def _comment(self, line: int, text: str) -> None:
        """Read a comment, in which a program may describe the rows below."""
        refuse_correlation_header(line, text)
        if text.split()[1:] == ["TimeStep", "Number-of-rows"]:
            raise BadFile(f"line {line}: this is fix ave/time in vector mode. {_WHAT_IS_READ}")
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
        """Read a line as a row, even a damaged one, and return whether it is one."""
        best, block = ways[0], self.block
        valid = best.values >= 3 and best.words <= (0 if self.log.recognised else 2 * best.values)
        first = block is None and not self.log.recognised
        # Titles, units and rules may come between a header and its rows, but not in a log.
        lookback = 1 if not valid else 3 if self.log.recognised else len(self.texts)
        if (valid or (first and best.values)) and (header := self._header(ways, lookback)):
            block = self._open(*header)
        elif valid and first:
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
                raise BadFile(
                    f'line {self.line}: {cell}, but earlier numbers have "{chr(self.marks[0])}" '
                    "as their decimal mark. Write all alike, and without thousands marks."
                )
            self._fault(block, f"{cell}, which is not a finite number. Mend it, or cut the table.")
        return True

    def _fault(self, block: _OpenBlock, message: str, short: bool = False) -> None:
        if block.layout:
            block.faults.append(BadLine(self.line, len(block), message, short))
            self.faults += 1
            if self.faults > MAX_FAULTS:
                raise block.faults[0].error()

    def _layout(self, names: list[str], count: int) -> Layout | Missing:
        if count > MAX_COLUMNS:
            problem = f"there are more than the limit of {MAX_COLUMNS} columns."
            raise BadFile(f"line {self.line}: {problem} {_WHAT_IS_READ}")
        key = tuple(names), count
        if key not in self.layouts:
            try:
                self.layouts[key] = locate(self.request, names, count)
            except Missing as error:
                self.layouts[key] = error
        return self.layouts[key]

    def _header(self, ways: list[Split], lookback: int) -> tuple[list[str], Split] | None:
        """Return the names that the lines above a row give to its columns, and its fields."""
        best, found = (-1, -1), None
        for _, text in list(self.texts)[-lookback:]:
            for way in ways:
                enough = way.values >= min(3, max(way.words, 1))
                if not (enough and (names := lines.header_names(text, way))):
                    continue
                fits = isinstance(self._layout(names, len(names)), Layout)
                # A line with so few numbers is a row only under the names that were asked for.
                if way.values < 3 and not (
                    fits and isinstance(self._layout([], len(names)), Missing)
                ):
                    continue
                header_like = bool(known_columns(names).keys() & {"step", "time"})
                if self.block is not None:
                    # A remark between the rows may have as many words as there are columns.
                    header_like |= bool(set(names) & set(self.block.names))
                    if not header_like and (not fits or len(names) == self.block.count):
                        continue
                if (fits, header_like) >= best:
                    best, found = (fits, header_like), (names, way)
                break
        return found

    def _open(self, names: list[str], row: Split) -> _OpenBlock:
        self.close()
        self.texts.clear()
        count = len(names) or row.filled
        layout = self._layout(names, count)
        if isinstance(layout, Missing):
            self.missing = layout if names or self.missing is None else self.missing
        usable = layout if isinstance(layout, Layout) and not self.log.minimising else None
        if usable is None:
            self.contents.others.append(self.line)
        self.block, self.conditions = _OpenBlock(names, count, usable, row), self.log.conditions
        self.system = self.log.system.snapshot()
        if len(self.batch) < len(self.block.stores):
            self.batch = np.empty((len(self.block.stores), _BATCH))
        return self.block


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
        # Extrapolate to the whole file, with a margin for UTF-16 and for longer lines.
        growth = max(1.0, size / done / 2.5)
        check_rows(reader.rows * growth)
        if reader.text_lines > max(MAX_TEXT_LINES / growth, 2 * MAX_LINES_IN_A_ROW):
            raise BadFile(f"line {reader.line}: {_TOO_MUCH_TEXT}")
    reader.close()
    if reader.contents.blocks:
        return reader.contents
    no_rows = f"there are no rows of three or more numbers, as a flux has. {_WHAT_IS_READ}"
    problem = reader.missing or no_rows
    raise BadFile(f"{reader.no_table} As it is, {problem}" if reader.no_table else str(problem))
