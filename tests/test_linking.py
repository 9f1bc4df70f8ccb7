"""A kernel is optimised once with its helpers, and in numba's usual way if that fails."""

import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from mdtrans import jit, linking
from mdtrans.references import by_reference


@pytest.fixture(autouse=True)
def no_cache(monkeypatch):
    monkeypatch.setattr(jit, "cache_folder", lambda: None)


def fresh_functions():
    """Return a helper, a kernel that calls it, and a kernel that calls that kernel."""

    @jit.helper
    def total(values):
        result = 0.0
        for i in range(len(values)):
            result += values[i]
        return result

    @jit.kernel
    def mean(values):
        return total(values) / len(values)

    @jit.kernel
    def twice_mean(values):
        return 2 * mean(values)

    return total, mean, twice_mean


def has_machine_code(function):
    [result] = function.overloads.values()
    return result.library._compiled


def test_only_the_kernel_that_python_calls_gets_machine_code():
    total, mean, twice_mean = fresh_functions()
    assert twice_mean(np.arange(4.0)) == 3
    assert has_machine_code(twice_mean) and not has_machine_code(total) and not mean.overloads
    assert mean(np.arange(4.0)) == 1.5


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (linking._HelperLibrary, "add_ir_module"),
        (linking._KernelLibrary, "finalize"),
        (linking, "_has_long_loop"),
    ],
)
def test_a_failure_of_linking_means_compiling_as_usual(monkeypatch, owner, name):
    calls = []

    def broken(*_):
        calls.append(name)
        raise AttributeError("numba has changed")

    monkeypatch.setattr(owner, name, broken)
    assert fresh_functions()[2](np.arange(4.0)) == 3 and calls


def test_kernels_run_if_linking_cannot_be_imported():
    script = (
        "import sys; sys.modules['mdtrans.linking'] = None\n"
        "from mdtrans import jit\n"
        "jit.cache_folder = lambda: None\n"
        "half = jit.helper(lambda x: x / 2)\n"
        "print(jit.kernel(lambda x: half(x) + 1)(4), 'pipeline_class' in jit.OPTIONS)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "3.0 False\n"


def test_a_mistake_in_a_helper_is_reported():
    wrong = jit.helper(lambda x: x.no_such_field)
    with pytest.raises(numba.TypingError, match="no_such_field"):
        jit.kernel(lambda x: wrong(x))(1.0)


@pytest.mark.parametrize(("forceinline", "functions"), [(False, 1), (True, 0)])
def test_a_helper_with_a_loop_is_inlined_only_on_demand(forceinline, functions):
    @numba.njit(
        forceinline=forceinline, no_cpython_wrapper=True, no_cfunc_wrapper=True, **jit.OPTIONS
    )
    def count_up(values):
        for i in range(len(values)):
            values[i] = i

    kernel = jit.kernel(lambda values: count_up(values))
    kernel(np.zeros(3))
    [result], [part] = kernel.overloads.values(), count_up.overloads.values()
    names = [function.name for function in result.library.get_defined_functions()]
    assert isinstance(result.library, linking._KernelLibrary)
    assert names.count(part.fndesc.mangled_name) == functions


def test_a_helper_can_print(capsys):
    show = jit.helper(lambda x: print("x is", x))
    jit.kernel(lambda x: show(x))(2)
    assert capsys.readouterr().out == "x is 2\n"


@by_reference
class Spring(NamedTuple):
    active: bool
    stiffness: np.ndarray


@by_reference
class Chain(NamedTuple):
    length: float
    spring: Spring
    force: np.ndarray


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_nested_tuples_passed_by_reference_keep_their_fields(dtype):
    @jit.helper
    def pull(chain):
        for i in range(len(chain.force)):
            chain.force[i] = chain.spring.active * chain.spring.stiffness[i] * chain.length

    chain = Chain(0.5, Spring(True, np.array([2, 6], dtype)), np.zeros(2))
    jit.kernel(lambda chain: pull(chain))(chain)
    assert chain.force.tolist() == [1, 3]
