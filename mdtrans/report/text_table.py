"""A table of text, for the terminal and the page alike."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TextTable:
    """A titled table."""

    title: str
    heads: list[str]
    rows: list[list[str]]
    note: str = ""

    def numeric(self, column: int) -> bool:
        """Return whether a column holds numbers, which are set flush right."""
        cells = [row[column] for row in self.rows if row[column] not in ("", "-")]
        return 2 * sum(set(cell) <= set("0123456789.±+-()e% !") for cell in cells) > len(cells)
