import os
import pty
import subprocess
import sys

import pytest
from helpers import COMMAND, DATA, cli, deck, save

from mdtrans.observables.common.results import Result
from mdtrans.report.numbers import cells


def test_help_imports_nothing_heavy():
    code = "import sys, mdtrans.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "click" in loaded and not loaded & {"numpy", "numba", "pydantic", "rich"}


def test_new_lists_writes_and_never_overwrites(tmp_path):
    assert "heat-field" in cli("new").stdout
    assert cli("new", "NaCl", cwd=tmp_path).returncode == 0
    checked = cli("check", "nacl.toml", cwd=tmp_path).stdout
    for text in (
        'density = "1.54204 g/cm^3"',
        "[stage.heat_field]",
        "The goal will take",
        "Estimated time",
        "Estimated disk",
    ):
        assert text in checked
    (tmp_path / "nacl.toml").write_text("mine")
    assert cli("new", "nacl", cwd=tmp_path).returncode == 2
    assert (tmp_path / "nacl.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "absent.toml"], "absent.toml: cannot be read"),
        (["run", "d.toml", "--set", "system.atoms=7"], "d.toml: system.atoms"),
        (["run", "d.toml", "--set", "atoms"], "KEY=VALUE"),
        (["run", "d.toml", "--max-time", "12"], "12h"),
        (["run", "d.toml", "-o", "d.toml/out"], "cannot be written"),
        (["energy", "d.toml"], "system.structure: is missing"),
        (["analyze", "."], "not an output folder"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing_behind(tmp_path, arguments, words):
    save(tmp_path / "d.toml", deck())
    done = cli(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr and "Traceback" not in done.stderr
    assert os.listdir(tmp_path) == ["d.toml"]


def test_a_terminal_gets_a_bar_with_the_time_left(tmp_path):
    path = save(tmp_path / "d.toml", deck({"duration": "100 ns"}))
    reader, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(
        [*COMMAND, "run", path], cwd=tmp_path, stderr=terminal, env=environment
    ) as run:
        os.close(terminal)
        shown = b""
        while b" left" not in shown:
            shown += os.read(reader, 4096)
        run.terminate()
        while run.poll() is None and b"Stopped" not in shown:
            shown += os.read(reader, 4096)
    os.close(reader)
    assert run.returncode == 75 and "━".encode() in shown


@pytest.mark.long
def test_a_damaged_compile_cache_is_replaced(tmp_path):
    environment = os.environ | {"MDTRANS_CACHE": str(tmp_path)}
    table = ["analyze", DATA / "inputs/table-gpumd/compute.out", "--energy-flux", "1,2,3"]
    table += ["--volume", "12 nm^3", "--temperature", "90 K", "--sample-every", "80 fs"]
    first = cli(*table, env=environment)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    for path in files:
        path.write_bytes(path.read_bytes()[:100])
    assert cli(*table, env=environment).stdout == first.stdout != ""
    assert files and all(path.stat().st_size > 100 for path in files)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.60612, 0.0123, "0.606 ± 0.012"),
        (6.97e-9, 5.2e-11, "(6.970 ± 0.052)e-9"),
        (1100, 0, "1100"),
    ],
)
def test_a_value_is_shown_to_the_digits_of_its_error(value, error, text):
    assert cells(Result(value, error, "K", ""))[0] == text
