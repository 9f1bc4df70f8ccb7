"""Other people's files, which stay out of the repository."""

import os
from pathlib import Path

import pytest


def outside(relative_path: str) -> Path:
    """Return a file under $MDTRANS_TEST_DATA, or else ../shared/data, or skip the test."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    path = Path(os.environ.get("MDTRANS_TEST_DATA") or beside, relative_path)
    if not path.exists():
        pytest.skip(f"{path} is absent. Set MDTRANS_TEST_DATA to a folder with {relative_path}.")
    return path
