"""LAMMPS's YAML output, from `thermo_modify line yaml`, `thermo_style yaml` or `fix ave/time`.

It has a line "keywords: ['Step', 'Temp', ]", and then a line "  - [0, 94.4, ]" for each row.
Without the brackets those are comma-separated values. A YAML parser would be far slower, and would
stop at the first warning that LAMMPS prints between the rows.
"""

import re
from collections.abc import Iterable, Iterator

_KEYWORDS = re.compile(rb"keywords: *\[(.*)\]")
_ROW = re.compile(rb"^[ \t]*- +\[([^\]\n]*)\]?", re.MULTILINE)
_ROW_START, _ROW_END = b"  - [", b", ]\n"


def as_plain_rows(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the chunks of a file, with any YAML rows as comma-separated ones on the same lines."""
    seen = False
    for chunk in chunks:
        if b"keywords:" in chunk:
            seen, chunk = True, _KEYWORDS.sub(lambda names: names[1].replace(b"'", b'"'), chunk)
        if seen and chunk.count(_ROW_START) == chunk.count(_ROW_END) > 0:
            # Rows exactly as LAMMPS writes them need no regular expression, which is slower.
            chunk = chunk.replace(_ROW_START, b"").replace(_ROW_END, b"\n")
        elif seen:
            chunk = _ROW.sub(rb"\1", chunk)
        yield chunk
