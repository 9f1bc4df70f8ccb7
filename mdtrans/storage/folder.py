"""The layout of an output folder, its manifest, and its lock."""

import errno
import fcntl
import json
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from mdtrans.errors import InputError
from mdtrans.storage.atomic import check_version, write_text

FORMAT_VERSION = 1
MANIFEST, DECK, RESULTS, REPORT = "run.json", "deck.toml", "results.json", "report.html"
LOG, SUMMARY, LOCK, SLURM = "run.log", "summary.csv", ".lock", "slurm"
STUDY = "study.json"  # in a folder that holds an output folder for each deck of a study


class SegmentFiles(NamedTuple):
    """The files of one replica in one stage, at one field."""

    series: Path
    checkpoint: Path
    trajectory: Path


def slug(text: str) -> str:
    """Return `text` as a part of a file name."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9]+", "-", letters).strip("-")[:60] or "stage"


def replica_folder(folder: Path, replica: int) -> Path:
    """Return the folder of a replica. They count from 1."""
    return folder / f"replica-{replica}"


def segment_files(folder: Path, replica: int, segment: str) -> SegmentFiles:
    """Return the files of a segment."""
    stem = replica_folder(folder, replica) / segment
    return SegmentFiles(*(Path(f"{stem}.{end}") for end in ("h5", "checkpoint.npz", "h5md")))


def write_json(path: Path, content: dict[str, Any], shared: bool = False) -> None:
    """Replace `path` by `content`."""
    text = json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False)
    write_text(path, text + "\n", shared)


def read_json(path: Path, known_version: int) -> dict[str, Any] | None:
    """Return the content of one of the folder's own files, or None if it is absent."""
    try:
        content = json.loads(path.read_bytes())
        version = content["format_version"]
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged, or was not written by mdtrans.") from None
    check_version(path, version, known_version)
    return dict(content)


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """Return the manifest of `folder`, or None if it holds no run."""
    return read_json(folder / MANIFEST, FORMAT_VERSION)


@contextmanager
def locked(folder: Path, shared: bool = False) -> Iterator[bool]:
    """Keep other runs out of `folder`. The system frees the lock however the process ends.

    A `shared` lock admits other shared locks. Yield False on a file system that has no locks.
    """
    with open(os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666), "rb") as file:
        try:
            fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
            held = True
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise InputError(
                    f"{folder}: another run is using this folder. Wait for it to end, or choose "
                    "another folder with -o."
                ) from None
            held = False
        yield held
