"""A run keeps within its cores, memory and disk, or does not start."""

import json
import os
import shutil
from types import SimpleNamespace

import pytest
import threadpoolctl
from click.testing import CliRunner
from helpers import deck, plan_of, save

import mdtrans
from mdtrans.cli import commands
from mdtrans.deck.source import read_source
from mdtrans.workflow import machine, scheduler
from mdtrans.workflow import resources as room
from mdtrans.workflow.planned_run import plan_run
from mdtrans.workflow.resources import fit_cores


@pytest.fixture
def node(tmp_path, monkeypatch):
    """A machine of 16 cores, with a function that writes the limits of its control groups."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(machine, "GROUPS", tmp_path / "groups")
    monkeypatch.setattr(machine, "OWN_GROUPS", tmp_path / "own")
    (tmp_path / "own").write_text("4:memory:/job/step\n2:cpu,cpuacct:/job\n0::/job/step\n")

    def limit(files):
        for name, text in files.items():
            (tmp_path / "groups" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "groups" / name).write_text(text)

    return limit


QUOTA, PERIOD = (f"cpu,cpuacct/job/cpu.cfs_{name}_us" for name in ("quota", "period"))


@pytest.mark.parametrize(
    ("files", "variables", "cores"),
    [
        ({"job/step/cpu.max": "max 100000", QUOTA: "-1", PERIOD: "100000"}, {}, 16),
        ({"job/step/cpu.max": "max 100000", "job/cpu.max": "350000 100000"}, {}, 3),
        ({"cpu.max": "50000 100000"}, {}, 1),
        ({QUOTA: "400000", PERIOD: "100000"}, {"SLURM_CPUS_PER_TASK": "8"}, 4),
        ({}, {"SLURM_CPUS_PER_TASK": "6", "SLURM_CPUS_ON_NODE": "12"}, 6),
        ({}, {"SLURM_CPUS_ON_NODE": "64"}, 16),
        ({}, {"SLURM_CPUS_PER_TASK": "", "NSLOTS": "2"}, 2),
    ],
)
def test_the_cores_are_the_fewest_that_anything_grants(node, files, variables, cores):
    node(files)
    os.environ.update(variables)
    assert machine.usable_cores() == cores


@pytest.mark.parametrize(
    ("asked", "given"),
    [((None, 1), (16, 1)), ((None, 5), (3, 5)), ((8, 4), (4, 4)), ((2, 99), (1, 16))],
)
def test_jobs_times_threads_fit_the_cores(node, melt, asked, given):
    cores = room.fit_cores([melt[0]], *asked)
    assert cores[:2] == given and bool(cores.notes) == bool(asked[0])


def test_fewer_jobs_run_where_memory_is_short(node, melt):
    node({"memory/job/memory.limit_in_bytes": str(room.peak_memory([melt[0]], 3))})
    cores = room.fit_cores([melt[0]], None, 1)
    assert cores.jobs == 3 and "cgroup" in cores.notes[0]


@pytest.mark.parametrize(
    ("files", "variables", "words"),
    [
        ({"job/memory.max": "200000000", "job/step/memory.max": "max"}, {}, "cgroup allows 200.0"),
        ({}, {"SLURM_MEM_PER_CPU": "50", "SLURM_CPUS_ON_NODE": "2"}, "Slurm has granted 104.9 MB"),
    ],
)
def test_a_run_too_large_for_the_memory_is_refused(node, tmp_path, files, variables, words):
    node(files)
    os.environ.update(variables)
    with pytest.raises(mdtrans.InputError, match=f"needs about .* of memory, and .*{words}"):
        mdtrans.run(deck(), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_only_what_is_still_to_be_written_must_fit_the_disk(tmp_path, monkeypatch):
    given = deck({"duration": "0.2 ps"})
    mdtrans.run(given, tmp_path / "done", quiet=True)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100_000))
    assert mdtrans.run(given, tmp_path / "done", quiet=True)["complete"]
    with pytest.raises(mdtrans.InputError, match=r"of disk, and 0\.1 MB are free"):
        mdtrans.run(given, tmp_path / "new")
    assert not (tmp_path / "new/run.json").exists()


def test_check_forecasts_memory_and_says_what_cannot_fit(tmp_path):
    given = deck({"duration": "10 us", "trajectory_every": "1 fs"}, replicas=1000)
    path = save(tmp_path / "d.toml", given)
    checked = json.loads(CliRunner().invoke(commands, ["check", str(path), "--json"]).stdout)
    assert checked["memory_bytes"] == room.peak_memory([plan_of(given)])
    assert "cannot run here" in checked["warnings"][0] and "of disk" in checked["warnings"][0]


def test_threads_reach_each_task_and_the_log_and_libraries_get_none(node, tmp_path, monkeypatch):
    seen, run_task = set(), scheduler.run_task

    def spy(task, *rest):
        blas = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
        seen.add((task.threads, max(library["num_threads"] for library in blas)))
        run_task(task, *rest)

    monkeypatch.setattr(scheduler, "run_task", spy)
    with threadpoolctl.threadpool_limits(2):
        mdtrans.run(deck({"duration": "0.1 ps"}), tmp_path / "out", threads=2, quiet=True)
    assert seen == {(2, 1)} and "--jobs 8 --threads 2" in (tmp_path / "out/run.log").read_text()


def test_the_forecasts_try_an_observable_only_once(tmp_path):
    calls = []
    stage = {"duration": "1 ps", "observables": {"one": lambda _: calls.append(1) or 1.0}}
    run = plan_run(read_source(deck(stage)), tmp_path)
    fit_cores(run.plans, 1, 1)
    run.points()
    assert len(calls) == 1
