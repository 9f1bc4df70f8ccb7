"""The processor, libraries and threads of this process, on which the last bits of a run depend."""

import platform
from functools import cache
from pathlib import Path

import llvmlite
import numba
import numpy as np
import scipy
from threadpoolctl import threadpool_info

from mdtrans.jit import compiled_for
from mdtrans.storage.environment import Environment
from mdtrans.version import VERSION


def _blas() -> Environment:
    """Describe the BLAS that NumPy uses to fit the tables, and not that of another package."""
    by_folder = [(Path(one["filepath"]).parent, one) for one in threadpool_info()]
    loaded = [(folder, one) for folder, one in by_folder if one["user_api"] == "blas"]
    # A wheel brings its own in PACKAGE.libs or PACKAGE/.dylibs. Other builds use the system's.
    numpy = Path(np.__file__).resolve().parent
    bundled = [one for at, one in loaded if at in (numpy.with_suffix(".libs"), numpy / ".dylibs")]
    shared = [one for at, one in loaded if not at.name.endswith((".libs", ".dylibs"))]
    if not (found := bundled or shared):  # such as Apple's Accelerate
        return {}
    blas = min(found, key=lambda one: one["filepath"])
    return {
        "BLAS": f"{blas['internal_api']} {blas['version']}",
        "BLAS kernel": blas.get("architecture") or "unknown",
    }


@cache
def _installation() -> Environment:
    processor, features = compiled_for()
    extensions = np.show_config("dicts").get("SIMD Extensions", {})
    return {
        "processor": processor,
        "instruction set": sorted(features),
        "NumPy's instruction set": extensions.get("baseline", []) + extensions.get("found", []),
        **_blas(),
        "mdtrans": VERSION,
        **{library.__name__: library.__version__ for library in (numba, llvmlite, np, scipy)},
        "Python": platform.python_version(),
        "C library": " ".join(platform.libc_ver()).strip() or "unknown",
    }


def environment(threads: int) -> Environment:
    """Return the environment of a simulation with this many threads."""
    return _installation() | {"threads": str(threads)}
