"""The rows under each header of a table, before they are joined into series."""

from dataclasses import dataclass, field
from typing import NamedTuple

from mdtrans.readers.tables.columns import Layout
from mdtrans.readers.tables.log import Conditions, Log
from mdtrans.readers.tables.log_system import LoggedSystem
from mdtrans.readers.text import BadFile
from mdtrans.units import AnyArray

MAX_ROWS, MAX_COLUMNS, MAX_GIGABYTES = 50_000_000, 1000, 8


class BadLine(NamedTuple):
    """A line that should have been a row. It is an error only in the series that is used."""

    line: int
    row: int  # the index that it would have had in its block
    message: str
    short: bool  # as when a program is killed while it writes

    def error(self) -> BadFile:
        """Return the error that reports this line."""
        return BadFile(f"line {self.line}: {self.message}")


@dataclass(eq=False)
class Block:
    """The rows under one header."""

    layout: Layout
    columns: dict[int, AnyArray]  # those that the layout uses
    lines: AnyArray | None = None  # the line number of each row, if the file is text
    conditions: Conditions = field(default_factory=Conditions)
    faults: list[BadLine] = field(default_factory=list)
    system: LoggedSystem = field(default_factory=LoggedSystem)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def number(self, row: int) -> int:
        """Return the line of a row in a text file, or else its place counted from 1."""
        return row + 1 if self.lines is None else int(self.lines[row])

    def where(self, row: int) -> str:
        """Return "line 12" or "row 12", for a message."""
        return f"{'row' if self.lines is None else 'line'} {self.number(row)}"


@dataclass
class Contents:
    """All blocks that have the wanted columns, and what lies between them."""

    blocks: list[Block]
    others: list[int] = field(
        default_factory=list
    )  # first lines of the blocks without those columns
    skipped: list[int] = field(default_factory=list)  # lines of text between the rows of a block
    log: Log = field(default_factory=Log)


def check_rows(count: float) -> None:
    """Refuse a table with too many rows."""
    if count > MAX_ROWS:
        raise BadFile(
            f"it has more than the limit of {MAX_ROWS:,} rows. Average neighbouring rows, or "
            "analyse it in parts."
        )
