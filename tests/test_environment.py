"""A run records what its bits depend on, goes on when that changes, and says so."""

import json
import os
import platform
import shutil
import subprocess
import sys

import numba
import pytest
from helpers import DATA, deck

import mdtrans
from mdtrans.storage.checkpoint import load_environments
from mdtrans.storage.environment import changes_among
from mdtrans.workflow.environment import environment

CODE = "changed-environment"


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr("mdtrans.workflow.resources.usable_cores", lambda: 2)


def run(folder, duration, threads=1, **top):
    return mdtrans.run(deck({"name": "x", "duration": duration}, **top), folder, threads=threads)


def test_a_run_goes_on_with_other_threads_and_says_so_from_then_on(tmp_path, capsys):
    run(tmp_path, "0.1 ps")
    assert CODE not in run(tmp_path, "0.2 ps")["warning_codes"]
    assert CODE not in run(tmp_path, "0.2 ps", threads=2)["warning_codes"]  # which takes no step
    assert "bits" not in capsys.readouterr().err
    results = run(tmp_path, "0.3 ps", threads=2)
    warning = results["warnings"][results["warning_codes"].index(CODE)]
    assert results["complete"] and "differ in: threads (1 and 2). " in warning
    assert f"Warning: {warning}" in capsys.readouterr().err
    run(tmp_path, "0.4 ps")
    assert warning in mdtrans.load(tmp_path).results["warnings"]
    recorded = load_environments(tmp_path / "replica-1/1-x.checkpoint.npz")
    assert [one["threads"] for one in recorded] == ["1", "2"]
    assert recorded[0]["numba"] == numba.__version__


def test_a_replica_that_is_added_in_another_environment_has_its_own_record(tmp_path, capsys):
    run(tmp_path, "0.1 ps")
    assert CODE in run(tmp_path, "0.1 ps", threads=2, replicas=2)["warning_codes"]
    assert "threads (1 and 2)" in capsys.readouterr().err
    for replica in 1, 2:
        path = tmp_path / f"replica-{replica}/1-x.checkpoint.npz"
        assert load_environments(path) == (environment(threads=replica),)


def test_a_run_without_a_record_goes_on_without_an_alarm(tmp_path, capsys):
    folder = shutil.copytree(DATA / "format-1/seed-5", tmp_path / "run")
    results = mdtrans.run(folder / "deck.toml", folder, overrides={"stage.run.duration": "0.4 ps"})
    assert CODE not in results["warning_codes"] and "bits" not in capsys.readouterr().err
    assert load_environments(folder / "replica-1/2-run.checkpoint.npz") == (environment(1),)


def environment_of_process(imports, **variables):
    script = f"import json, {imports}; from mdtrans.workflow.environment import environment"
    command = [sys.executable, "-c", f"{script}; print(json.dumps(environment(1)))"]
    return json.loads(subprocess.check_output(command, env=os.environ | variables))


def test_importing_a_package_with_another_blas_is_no_change():
    assert environment_of_process("scipy.linalg") == environment(1)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="It names x86 processors.")
def test_another_processor_and_blas_kernel_are_seen():
    if "openblas" not in environment(1).get("BLAS", ""):
        pytest.skip("NumPy does not use OpenBLAS")
    other = environment_of_process("os", NUMBA_CPU_NAME="nehalem", OPENBLAS_CORETYPE="Nehalem")
    [warning] = changes_among([environment(1), other])
    assert "and nehalem); instruction set (" in warning and "and Nehalem)" in warning


def test_only_entries_that_differ_are_named():
    first = {"numpy": "2.0", "instruction set": ["avx2", "fma"]}
    assert changes_among([first, first | {"recorded later": "1"}]) == []
    [warning] = changes_among([first, first | {"instruction set": ["avx2", "avx512f", "fma"]}])
    assert "differ in: instruction set (avx512f). " in warning
