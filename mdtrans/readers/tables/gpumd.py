"""GPUMD's thermo.out, whose columns are named in comments only by newer versions.

The columns of compute.out depend on the command that wrote it, so users give their numbers.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from mdtrans.readers.tables.columns import CELL
from mdtrans.readers.tables.log import Conditions

_STATE = ["T (K)", "K", "U", "Pxx", "Pyy", "Pzz", "Pyz", "Pxz", "Pxy"]
_CELLS = {12: ["Lx", "Ly", "Lz"], 18: CELL}
_INTERVAL = re.compile(r"# dt_output (\d+\.?\d*(?:e[+-]?\d\d)?) fs")


def conditions_after(comment: str, conditions: Conditions) -> Conditions:
    """Return the conditions with the units or the interval that a comment of thermo.out gives."""
    if comment.startswith("# dump_thermo "):
        return replace(conditions, units="gpumd")
    if interval := _INTERVAL.match(comment):
        return replace(conditions, interval=float(interval[1]) / 1000)
    return conditions


def as_header(comment: str) -> str:
    """Return the comment that names the columns as a plain header, and any other as it is."""
    return re.sub(r"^# columns T (?=KE PE )", "# T(K) ", comment)


def thermo_names(fields: Sequence[str]) -> list[str]:
    """Return the names of the columns if a row without a header can be of thermo.out."""
    if len(fields) not in _CELLS:
        return []
    names = _STATE + _CELLS[len(fields)]
    positive = {"T (K)", "K", "Lx", "Ly", "Lz"}
    negative = [name for name, text in zip(names, fields, strict=True) if text.startswith("-")]
    return [] if positive.intersection(negative) else names
