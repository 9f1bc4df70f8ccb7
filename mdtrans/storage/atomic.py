"""Files that are either whole or absent, whenever the process dies."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mdtrans.errors import InputError
from mdtrans.version import VERSION

DRAFT = ".draft"


@contextmanager
def replacing(path: Path, shared: bool = False) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` once it is on the disk.

    A `shared` file may have several writers at once. The last one wins.
    """
    unique = f".{os.urandom(6).hex()}" * shared
    draft = path.with_name(f".{path.name}{unique}{DRAFT}")
    try:
        yield draft
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str, shared: bool = False) -> None:
    """Replace `path` by `text` in UTF-8."""
    with replacing(path, shared) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace", newline="")


def write_once(path: Path, text: str) -> None:
    """Write `path` unless it exists. Of several writers the first wins, and none needs a lock."""
    draft = path.with_name(f".{path.name}.{os.urandom(6).hex()}{DRAFT}")
    write_text(draft, text)
    try:
        os.link(draft, path)
    except OSError:  # it exists, or the file system has no links
        with suppress(FileExistsError), path.open("x", encoding="utf-8") as file:
            file.write(text)
    finally:
        draft.unlink()


def check_version(path: Path, found: object, known: int) -> None:
    """Refuse a file in a format that this release does not know."""
    if found != known:
        raise InputError(
            f"{path}: format version {found} is unknown to mdtrans {VERSION}, which reads "
            f"version {known}. Upgrade mdtrans."
        )
