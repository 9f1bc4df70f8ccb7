"""What the readers of tables deliver: the rows under each header, before any are joined."""

from dataclasses import dataclass, field
from typing import NamedTuple

from mdtrans.readers.tables.columns import Layout
from mdtrans.readers.tables.log import Conditions, Log
from mdtrans.readers.tables.log_system import LoggedSystem
from mdtrans.units import AnyArray

MOST_ROWS, MOST_COLUMNS, MOST_GIGABYTES = 50_000_000, 1000, 8


class BadTable(ValueError):
    """The table cannot be used. The message lacks only the name of the file."""


class Fault(NamedTuple):
    """A line that should have been a row. It does no harm in a part that goes unused."""

    line: int
    row: int  # of its block, had it been read
    message: str
    short: bool  # as when a program is killed while it writes


@dataclass(eq=False)
class Block:
    """The rows under one header."""

    layout: Layout
    columns: dict[int, AnyArray]  # those that the layout uses
    lines: AnyArray | None = None  # the line number of each row, if the file is text
    conditions: Conditions = field(default_factory=Conditions)
    faults: list[Fault] = field(default_factory=list)
    system: LoggedSystem = field(default_factory=LoggedSystem)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def number(self, row: int) -> int:
        """Return the line of a row in a text file, or else its place counted from 1."""
        return row + 1 if self.lines is None else int(self.lines[row])

    def where(self, row: int) -> str:
        """Return the place of a row in words."""
        return f"{'row' if self.lines is None else 'line'} {self.number(row)}"


@dataclass
class Contents:
    """All blocks that have the wanted columns, and what else the file tells."""

    blocks: list[Block]
    others: list[int] = field(default_factory=list)  # first lines of the blocks that lack them
    skipped: list[int] = field(default_factory=list)  # lines of text between the rows of a block
    log: Log = field(default_factory=Log)


def check_rows(count: float) -> None:
    """Refuse a table with too many rows."""
    if count > MOST_ROWS:
        raise BadTable(
            f"it has more than the limit of {MOST_ROWS:,} rows. Average neighbouring rows, or "
            "analyse it in parts."
        )
