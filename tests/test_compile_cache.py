"""The cache of compiled code saves time, and no failure of numba's private parts breaks a run."""

import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from numba.core import codegen, compiler, cpu, dispatcher, serialize
from numba.core.runtime import rtsys
from packaging.requirements import Requirement

from mdtrans import jit


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)


def triple(x):
    return 3 * x


def compilations():
    """Run a fresh kernel, and return how often it had to be compiled."""
    kernel = jit.kernel(triple)
    assert kernel(14) == 42
    return sum(kernel.stats.cache_misses.values())


def break_for_the_cache(monkeypatch, owner, name):
    """Make a function fail when the cache calls it. numba's compiler may still use it."""
    working = getattr(owner, name)

    def broken(*arguments, **options):
        if sys._getframe(1).f_globals is vars(jit):
            raise TypeError("this function has changed")
        return working(*arguments, **options)

    monkeypatch.setattr(owner, name, broken)


def test_a_kernel_is_compiled_once_and_again_if_its_file_is_cut_short(tmp_path):
    assert [compilations(), compilations()] == [1, 0]
    [stored] = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:-1])
    assert [compilations(), compilations()] == [1, 0]


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (compiler.CompileResult, "_rebuild"),
        (type(rtsys), "initialize"),
        (cpu.CPUContext, "codegen"),
        (codegen.CPUCodegen, "magic_tuple"),
        (jit.pickle, "loads"),
    ],
)
def test_a_kernel_that_cannot_be_loaded_is_compiled(monkeypatch, owner, name):
    compilations()
    break_for_the_cache(monkeypatch, owner, name)
    assert compilations() == 1


@pytest.mark.parametrize(
    ("owner", "name"),
    [(compiler.CompileResult, "_reduce"), (serialize, "dumps"), (Path, "replace")],
)
def test_a_kernel_that_cannot_be_saved_runs_and_leaves_no_file(tmp_path, monkeypatch, owner, name):
    break_for_the_cache(monkeypatch, owner, name)
    assert compilations() == 1 and not list(tmp_path.iterdir())


@pytest.mark.parametrize("module", ["numba.core.compiler", "numba.core.serialize"])
def test_a_private_module_that_has_gone_means_compiling(monkeypatch, module):
    def without(name, importer=None, *others):
        if name == module and importer is vars(jit):
            raise ImportError(name)
        return working(name, importer, *others)

    working = __import__
    monkeypatch.setattr("builtins.__import__", without)
    assert [compilations(), compilations()] == [1, 1]


def test_a_dispatcher_that_takes_no_other_cache_compiles(monkeypatch):
    def only_its_own(self, name, value):
        if isinstance(value, jit._Cache):
            raise AttributeError(name)
        object.__setattr__(self, name, value)

    monkeypatch.setattr(dispatcher.Dispatcher, "__setattr__", only_its_own)
    assert [compilations(), compilations()] == [1, 1]


def test_a_processor_that_numba_does_not_name_is_taken_to_have_no_features(monkeypatch):
    assert jit.compiled_for()[0] != "unknown"
    break_for_the_cache(monkeypatch, codegen.CPUCodegen, "magic_tuple")
    assert jit.compiled_for.__wrapped__() == ("unknown", frozenset())


@pytest.mark.parametrize("name", ["numba", "llvmlite"])
def test_only_the_tested_release_of_the_compiler_is_allowed(name):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    [allowed] = (r.specifier for r in map(Requirement, project["dependencies"]) if r.name == name)
    major, minor = map(int, version(name).split(".")[:2])
    assert version(name) in allowed
    assert f"{major}.{minor - 1}" not in allowed and f"{major}.{minor + 1}" not in allowed
