"""The functions that a deck names as "file.py:function": pair potentials and observables."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

from mdtrans.errors import InputError, suggest
from mdtrans.readers.text import read_text

Function = Callable[..., Any]


@lru_cache(maxsize=32)
def _names(path: Path, text: str) -> dict[str, Any]:
    names: dict[str, Any] = {"__name__": path.stem, "__file__": str(path)}
    exec(compile(text, str(path), "exec"), names)
    return names


def load_function(given: str | Function, folder: Path, key: str) -> tuple[Function, str]:
    """Return the function and the way a resolved deck refers to it."""
    if callable(given):
        return given, f"<given in Python>.py:{getattr(given, '__name__', 'function')}"
    file, _, name = given.rpartition(":")
    path = folder / Path(file).expanduser()
    try:
        names = _names(path, read_text(path, megabytes=1))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: {path} raised {type(error).__name__}: {error}.") from None
    if not callable(names.get(name)):
        functions = [n for n, value in names.items() if callable(value)]
        raise InputError(f'{key}: {path} has no function "{name}". {suggest(name, functions)}')
    return names[name], f"{path}:{name}"
