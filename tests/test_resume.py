"""Nothing is lost, and nothing is mixed."""

import json
import random
import resource
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
from helpers import COMMAND, cli, deck, save

import mdtrans
from mdtrans.storage.checkpoint import load_checkpoint
from mdtrans.storage.folder import locked

FIELD = {"amplitude": "2 V/nm", "frequency": "3 THz"}
STAGES = [
    {"name": "warm", "duration": "10 ps", "thermostat": "bussi"},
    {"name": "free", "duration": "25 ps", "measure": ["green-kubo", "diffusion"]},
    {"name": "heat", "duration": "10 ps", "heat_field": ["0.05 1/A", "0.1 1/A"]},
    {"name": "ac", "duration": "6 ps", "integrator": "gear", "electric_field": FIELD}
    | {"thermostat": "configurational", "trajectory_every": "0.5 ps"},
]
DECK = deck(*STAGES, replicas=2)


def outcome(folder):
    """Return every number that a run has produced."""
    results = json.loads((folder / "results.json").read_text())
    with h5py.File(folder / "replica-2/4-ac.h5md") as file:
        frames = file["particles/trajectory/position/value"][()].tobytes()
    return {key: value for key, value in results.items() if key != "performance"}, frames


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    done = cli("run", save(folder / "d.toml", DECK), "-o", folder / "out", "--jobs", 1)
    assert done.returncode == 0, done.stderr
    return outcome(folder / "out")


@pytest.fixture
def command(tmp_path):
    return ["run", str(save(tmp_path / "d.toml", DECK)), "-o", str(tmp_path / "out")]


def started(command, folder):
    """Start a run, and return once it has written a checkpoint, however slow the machine is."""

    def stamps():
        return {path: path.stat().st_mtime_ns for path in folder.glob("*/*.npz")}

    before, quiet = stamps(), {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([*COMMAND, *command, "--checkpoint-every", "0.01s"], **quiet)
    while process.poll() is None and stamps() == before:
        time.sleep(0.01)
    return process


@pytest.mark.long
def test_a_run_killed_at_random_moments_gives_the_same_bits(tmp_path, command, unbroken):
    rng, folder, seen = random.Random(0), tmp_path / "out", set()
    for _ in range(8):
        process = started(command, folder)
        time.sleep(rng.uniform(0.0, 0.7))
        process.kill()
        if process.wait() == 0:
            break
        assert process.returncode == -signal.SIGKILL
        seen.add(mdtrans.load(folder).results["performance"]["steps"])
    assert len(seen) > 1
    assert cli(*command).returncode == 0
    assert outcome(folder) == unbroken
    assert not list(folder.rglob("*.draft")) + list(folder.rglob("*.part"))


@pytest.mark.long
def test_signals_a_time_limit_and_a_full_disk_stop_a_run_resumably(tmp_path, command, unbroken):
    folder = tmp_path / "out"
    for size in 300, 10_000, 30_000, 400_000:
        limit = (size, size)
        full = cli(
            *command,
            preexec_fn=lambda limit=limit: resource.setrlimit(resource.RLIMIT_FSIZE, limit),
        )
        assert (full.returncode, "Traceback" in full.stderr) == (75, False), full.stderr
        assert "disk is full" in full.stderr
    for number in signal.SIGTERM, signal.SIGINT:
        process = started(command, folder)
        process.send_signal(number)
        assert process.wait() == 75
    stopped = cli(*command, "--max-time", "0.1s", "--jobs", 1)
    assert stopped.returncode == 75 and "time limit" in stopped.stderr
    partial = json.loads(cli("analyze", folder, "--json").stdout)
    assert not partial["complete"] and "not finished" in " ".join(partial["warnings"])
    assert cli(*command).returncode == 0
    assert outcome(folder) == unbroken


@pytest.mark.long
def test_an_extended_run_is_the_run_that_was_long_from_the_start(tmp_path, command, unbroken):
    assert (
        cli(*command, "--set", "replicas=1", "--set", "stage.ac.duration=2.003 ps").returncode == 0
    )
    assert cli(*command).returncode == 0
    assert outcome(tmp_path / "out") == unbroken


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"system.temperature": "1600 K"}, "system.temperature was 1500 K and is 1600 K"),
        ({"seed": 2}, "seed was 1"),
        ({"replicas": 1}, "replicas was 2"),
        ({"stage.a.duration": "2 ps"}, "stage.a.duration"),
        ({"stage.b.duration": "0.5 ps"}, "stage.b.duration"),
        ({"sweep": {"seed": [1, 2]}}, "holds a single run"),
    ],
)
def test_a_changed_deck_leaves_the_old_folder_alone(tmp_path, change, words):
    given = deck({"name": "a", "duration": "1 ps"}, {"name": "b", "duration": "1 ps"}, replicas=2)
    mdtrans.run(given, tmp_path, quiet=True)
    before = contents(tmp_path)
    with pytest.raises(mdtrans.InputError, match=words):
        mdtrans.run(given, tmp_path, overrides=change, quiet=True)
    assert contents(tmp_path) == before


def test_an_edited_potential_is_a_changed_deck_and_a_respelt_one_is_not(tmp_path):
    def run(strength, temperature):
        forces = {"potential": lambda r: strength * np.exp(-r / 0.3)}
        given = deck(forces=forces, system={"temperature": temperature})
        return mdtrans.run(given, tmp_path, quiet=True)["results"]

    assert run(2000, "1500 K") == run(2000.0, "1226.85 °C")
    with pytest.raises(mdtrans.InputError, match=r"forces\.potential has changed"):
        run(2001, "1500 K")


def test_a_folder_in_use_or_with_other_files_is_refused(tmp_path):
    with locked(tmp_path), pytest.raises(mdtrans.InputError, match="another run is using"):
        mdtrans.run(deck(), tmp_path)
    (tmp_path / "results.json").write_text("mine")
    with pytest.raises(mdtrans.InputError, match="not the folder of a run"):
        mdtrans.run(deck(), tmp_path)
    assert (tmp_path / "results.json").read_text() == "mine"


def test_a_blow_up_stops_with_the_cause_and_keeps_what_was_sampled(tmp_path):
    stage = {"name": "x", "duration": "500 ps", "timestep": "22 fs", "trajectory_every": "22 fs"}
    path = save(tmp_path / "d.toml", deck(stage | {"measure": "green-kubo"}))
    for _ in range(2):
        done = cli("run", path, "-o", tmp_path / "out")
        assert done.returncode == 1 and "Traceback" not in done.stderr
        assert "Å apart" in done.stderr and "timestep" in done.stderr
    steps = load_checkpoint(tmp_path / "out/replica-1/1-x.checkpoint.npz").step
    assert len(mdtrans.load(tmp_path / "out").series()["temperature"]) == steps > 0
    with h5py.File(tmp_path / "out/replica-1/1-x.h5md") as file:
        assert len(file["particles/trajectory/position/time"]) == steps


def test_a_damaged_checkpoint_is_named_and_can_be_computed_again(tmp_path):
    results = mdtrans.run(deck(), tmp_path, quiet=True)["results"]
    path = tmp_path / "replica-1/1-stage-1.checkpoint.npz"
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(mdtrans.InputError, match=r"1-stage-1.checkpoint.npz: .* Delete it"):
        mdtrans.run(deck(), tmp_path, quiet=True)
    path.unlink()
    assert mdtrans.run(deck(), tmp_path, quiet=True)["results"] == results
