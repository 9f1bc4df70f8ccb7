"""Reading a table from NumPy's .npy format."""

import warnings
from pathlib import Path
from tokenize import TokenError

import numpy as np

from mdtrans.readers.tables.blocks import MAX_COLUMNS, Block, Contents, check_rows
from mdtrans.readers.tables.columns import Request, locate
from mdtrans.readers.text import BadFile
from mdtrans.units import AnyArray


def _mapped(path: Path) -> AnyArray:
    """Map the file into memory. Python objects cannot be mapped, so nothing is ever unpickled."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about headers from Python 2
            return np.asarray(np.lib.format.open_memmap(path, mode="r"))
    except (ValueError, EOFError, OverflowError, SyntaxError, TokenError, TypeError):
        raise BadFile(
            "it is not a whole .npy file of numbers: it is cut off, holds Python objects, or has "
            "another format. Save an array of floats with numpy.save."
        ) from None


def _columns(array: AnyArray, name: str) -> dict[str, AnyArray]:
    """Return views of the columns, named as LAMMPS would: J[1], J[2], …"""
    if np.prod(array.shape[1:]) > MAX_COLUMNS:
        raise BadFile(
            f"its shape {array.shape} has more than the limit of {MAX_COLUMNS} columns. Rows "
            "must be times: save the transpose."
        )
    return {
        name + "".join(f"[{n + 1}]" for n in index): array[:, *index]
        for index in np.ndindex(array.shape[1:])
    }


def read_array(path: Path, request: Request) -> Contents:
    """Read an array of (rows, columns), or a structured one with a record for each row."""
    array = _mapped(path)
    fields = array.dtype.names
    if not array.size or (array.ndim != 1 if fields else array.ndim < 2):
        raise BadFile(f"its shape is {array.shape}. Save an array of (rows, columns).")
    check_rows(len(array))
    named: dict[str, AnyArray] = {}
    for name in fields or [""]:
        named |= _columns(array[name] if fields else array, name)
    layout, columns = locate(request, list(named) * bool(fields), len(named)), [*named.values()]
    for column in layout.required:
        if (dtype := columns[column].dtype).kind not in "fiu":
            raise BadFile(f"{layout.names[column]} holds {dtype.name}, not real numbers.")
    for role, column in list(layout.extras.items()):
        if columns[column].dtype.kind not in "fiu":
            del layout.extras[role]
    return Contents([Block(layout, {column: columns[column] for column in layout.used})])
