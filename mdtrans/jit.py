"""The `kernel` decorator: numba compilation with a disk cache that cannot go stale or break a run.

numba's own cache misses edits to a callee in another file, raises on a truncated file, fails
where nothing is writable, and shares one index between processes that compile at once. Here the
folder is named for the sources of all kernels, and each compiled signature is one checksummed file.

The cache and `linking` need private parts of numba. They are imported and called only where a
failure of any kind is caught, and the kernel is then compiled in numba's usual way.
"""

import contextlib
import hashlib
import inspect
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNEL_SOURCES = (
    "jit.py",
    "linking.py",
    "references.py",
    "simd.py",
    "units.py",
    "kernels/**/*.py",
    "forces/*.py",
    "dynamics/*.py",
    "measure/*.py",
    "readers/tables/scan.py",
)
# Kernels allocate nothing, so they need no reference counts, which cost microseconds a step.
OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "_nrt": False,
}
with contextlib.suppress(Exception):
    from mdtrans import linking

    OPTIONS["pipeline_class"] = linking.Compiler


@cache
def compiled_for() -> tuple[str, frozenset[str]]:
    """Return the processor that kernels are compiled for, and its features, as LLVM names them."""
    try:
        from numba.core.registry import cpu_target

        _, processor, features = cpu_target.target_context.codegen().magic_tuple()
        return processor, frozenset(name[1:] for name in features.split(",") if name[:1] == "+")
    except Exception:  # kernels then use no instruction that a processor may lack
        return "unknown", frozenset()


@cache
def cache_folder() -> Path | None:
    """Return the first usable folder for compiled code, or None to compile in every run."""
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__} {sys.version}".encode())
    for pattern in _KERNEL_SOURCES:
        for source in sorted(Path(__file__).parent.glob(pattern)):
            digest.update(source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("MDTRANS_CACHE") or Path(user_cache, "mdtrans")
    for root in (Path(chosen), Path(tempfile.gettempdir(), f"mdtrans-{os.getuid()}")):
        folder = root / digest.hexdigest()[:16]
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The files are pickles: never read them from a folder that someone else planted.
            if root.stat().st_uid in (os.getuid(), 0):
                folder.mkdir(exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
    return None


def _sources_of(kinds: Any) -> list[bytes]:
    """Return the files that define the named tuples among numba's types.

    Such a type selects a potential's kernel, so editing one potential recompiles no other.
    """
    classes = (kind.instance_class for kind in kinds if hasattr(kind, "fields"))
    inner = (source for kind in kinds for source in _sources_of(getattr(kind, "types", ())))
    return [*(Path(inspect.getfile(one)).read_bytes() for one in classes), *inner]


class _Cache:
    """One function's compiled signatures. Any failure to read or write means compiling again."""

    def __init__(self, function: Callable[..., Any], folder: Path, replaced: Any) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._constants = [cell.cell_contents for cell in function.__closure__ or ()]
        self._folder, self._replaced = folder, replaced

    def __getattr__(self, name: str) -> Any:
        """Leave whatever else numba asks of a cache to its own, which stores nothing."""
        return getattr(self._replaced, name)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        with contextlib.suppress(Exception):
            return self._load(*arguments, **options)
        return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with contextlib.suppress(Exception):
            self._save(*arguments, **options)

    def _path(self, signature: Any, codegen: Any) -> Path:
        # The kernels' vectors are as wide as `compiled_for` allows, whether or not it knows.
        machine, sources = (codegen.magic_tuple(), compiled_for()[0]), _sources_of(signature)
        key = repr((signature, self._constants, machine, sources))
        return self._folder / f"{self._name}.{hashlib.sha256(key.encode()).hexdigest()[:24]}"

    def _load(self, sig: Any, target_context: Any) -> Any:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        stored = self._path(sig, target_context.codegen()).read_bytes()
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            return None
        rtsys.initialize(target_context)  # `refresh` would also import all of numba's library
        return CompileResult._rebuild(target_context, *pickle.loads(stored[32:]))

    def _save(self, sig: Any, cres: Any) -> None:
        from numba.core.serialize import dumps

        payload = dumps(cres._reduce())
        path = self._path(sig, cres.codegen)
        draft = path.with_name(f"{path.name}.{os.urandom(6).hex()}")
        try:
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def inlined_helper(function: Function) -> Function:
    """Compile a `helper` that LLVM must inline, because a call would cost as much as its work."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **OPTIONS}
    return cast(Function, numba.njit(forceinline=True, **options)(function))


def kernel(function: Function) -> Function:
    """Compile `function` on first use. It releases the GIL, so replicas can run in threads."""
    dispatcher: Any = numba.njit(nogil=True, no_cfunc_wrapper=True, **OPTIONS)(function)
    if folder := cache_folder():
        with contextlib.suppress(Exception):
            dispatcher._cache = _Cache(function, folder, dispatcher._cache)
    with contextlib.suppress(Exception):
        dispatcher.helper, dispatcher.__class__ = helper(function), linking.Kernel
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """Compile `function` as a part of the kernels that call it. Python cannot call it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **OPTIONS}
    return cast(Function, numba.njit(**options)(function))


def inline(function: Function) -> Function:
    """Paste `function` into its callers.

    This is slow to compile. It is for a function that returns a part of an array, which a helper
    cannot do without reference counts.
    """
    return cast(Function, numba.njit(inline="always", **OPTIONS)(function))
