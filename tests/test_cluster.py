"""Job arrays without a scheduler. tests/real_slurm.py has one."""

import errno
import fcntl
import json
import os
import shlex
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from helpers import DATA, deck, save
from hypothesis import given
from hypothesis import strategies as st

import mdtrans
from mdtrans.cli import commands
from mdtrans.cluster import array_task as replica
from mdtrans.cluster import heartbeat as heartbeat
from mdtrans.cluster import job, script
from mdtrans.cluster import submitted as submitted
from mdtrans.cluster.script import arrays, directive, ranges
from mdtrans.cluster.status import task_statuses
from mdtrans.deck.source import read_source
from mdtrans.errors import Waiting
from mdtrans.planning.outline import outline_of
from mdtrans.storage.folder import write_json
from mdtrans.workflow import runner
from mdtrans.workflow.field_search import found_fields
from mdtrans.workflow.interrupts import Stop
from mdtrans.workflow.planned_run import plan_run

SHORT = {"name": "x", "duration": "1 ps"}
UNTIL = {"name": "x", "duration": "1 ns", "sample_every": "1 fs", "until": {"temperature": "5 %"}}


def command(*arguments):
    done = CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def run_task(given, folder, number):
    replica.run_replica(
        read_source(given), folder, number, runner.RunOptions(quiet=True), Stop(None)
    )


def states(folder):
    return [task.state for task in task_statuses(folder)]


@pytest.fixture(autouse=True)
def short_cuts(monkeypatch):
    """Save the time of the plots and of a thorough melt, and leave any real Slurm alone."""
    monkeypatch.setattr("mdtrans.planning.segments._MELT_STEPS", 500)
    monkeypatch.setattr("mdtrans.observables.thermodynamics._traces", lambda _: [])
    monkeypatch.setattr("mdtrans.cluster.commands.shutil", SimpleNamespace(which=lambda _: None))
    for page in "run_page", "sweep_page":
        monkeypatch.setattr(f"mdtrans.report.files.{page}", lambda *_: "")


@pytest.fixture
def no_locks(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)


@given(st.sets(st.integers(1, 60), min_size=1), st.integers(1, 30))
def test_arrays_hold_each_task_once_and_within_the_limit(numbers, largest):
    seen = []
    for offset, indices in arrays(sorted(numbers), largest).items():
        for span in ranges(indices).split(","):
            first, last = int(span.split("-")[0]), int(span.split("-")[-1])
            assert 1 <= first <= last <= largest
            seen += range(offset + first, offset + last + 1)
    assert seen == sorted(numbers)


@given(st.lists(st.integers(1, 4), min_size=1, max_size=5))
def test_tasks_count_each_points_replicas_from_one(counts):
    outline = outline_of(read_source(deck(sweep={"replicas": counts})))
    assert list(outline.tasks) == list(range(1, sum(counts) + 1))
    assert list(outline.tasks.values()) == [
        (p, r + 1) for p, n in enumerate(counts) for r in range(n)
    ]
    assert len(set(outline.folders)) == len(counts)


@given(st.text("a \"'\\#%$`=é", min_size=1))
def test_an_options_value_stays_one_word(value):
    # sbatch reads its directives by the shell's rules for quotes, but expands nothing.
    assert shlex.split(directive(f"--comment={value}")[8:], comments=True) == [f"--comment={value}"]


def test_a_printed_script_runs_its_task_whatever_the_names_hold(tmp_path):
    text = "a 'b' \"c\" $(touch x) `touch y` %j \\\nEND\n#SBATCH --bad"
    path, folder = (
        save(tmp_path / f"{text}.toml", deck(SHORT, title=text, replicas=2)),
        tmp_path / text,
    )
    options = "-p", "a b", "-t", "1-12", "--jobs", 5, "--sbatch=-C fast", "--sbatch=--exclusive"
    printed = command("submit", path, "-o", folder, "--print", *options)
    head = printed.split("\n\n")[0].splitlines()
    wanted = '--partition="a b"', "--time=2160", "--array=1-2%5", "-C fast", "--exclusive"
    assert {f"#SBATCH {option}" for option in wanted} < set(head) and "#SBATCH --bad" not in head
    path.unlink()
    variables = {"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "2", "HOME": os.devnull}
    variables["MDTRANS_CACHE"] = str(mdtrans.jit.cache_folder().parent)
    (tmp_path / "job.sh").write_text(printed)
    subprocess.run(["sh", "job.sh"], cwd=tmp_path, env=os.environ | variables, check=True)
    assert (
        states(folder) == ["not started", "done"] and mdtrans.load(folder).results["title"] == text
    )
    assert "Task 2 of 2 is done" in (folder / "slurm/7_2.log").read_text()
    assert set(os.listdir(tmp_path)) == {text, "job.sh"}
    save(path, deck(SHORT, replicas=2))
    assert "#SBATCH --array=1\n" in command("submit", path, "-o", folder, "--print")


@pytest.mark.parametrize("option", ["--sbatch=--array=1", "--sbatch=qos", "-pa\nb", "--time=soon"])
def test_options_that_would_break_the_script_are_refused(option):
    assert CliRunner().invoke(commands, ["submit", "d.toml", option]).exit_code == 2


def test_tasks_that_start_at_once_without_locks_give_the_local_results(
    tmp_path, monkeypatch, no_locks
):
    heat = {"name": "heat", "duration": "0.4 ps", "sample_every": "10 fs", "heat_field": "auto"}
    given, folder = deck(heat, sweep={"replicas": [2, 1]}), tmp_path / "tasks"
    found = iter([0.1, 0.11])  # as on processors that round differently
    monkeypatch.setattr(runner, "find_field", lambda *_: next(found))
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda number: run_task(given, folder, number), [1, 2]))
    assert states(folder) == ["done", "done", "not started"]
    pooled = mdtrans.load(folder / "replicas-2").results["results"]
    found = iter([json.loads((folder / "replicas-2/heat-field-1.json").read_text())["strength"]])
    local = mdtrans.run(deck(heat, replicas=2), tmp_path / "local", quiet=True)
    assert local["results"] == pooled and pooled["pressure"]["value"]
    with pytest.raises(mdtrans.InputError, match="has the tasks 1 to 3"):
        run_task(given, folder, 4)


def test_replicas_that_never_run_together_stop_where_a_local_run_does(tmp_path, monkeypatch):
    monkeypatch.setattr(replica, "_PATIENCE", 0.0)
    given = deck(UNTIL, SHORT | {"name": "y"}, replicas=2)
    with pytest.raises(Waiting, match="waits for replica 2"):
        run_task(given, tmp_path / "tasks", 1)
    assert states(tmp_path / "tasks") == ["waiting", "not started"]
    for number in [2, 1] * 4:
        with suppress(Waiting):
            run_task(given, tmp_path / "tasks", number)
    pooled, local = mdtrans.load(tmp_path / "tasks").results, mdtrans.run(given, tmp_path / "local")
    assert pooled["complete"] and pooled | {"performance": 0} == local | {"performance": 0}


def test_without_locks_a_living_task_keeps_others_out_and_a_dead_one_does_not(
    tmp_path, monkeypatch, no_locks
):
    given, place = deck(SHORT), tmp_path / "replica-1"
    monkeypatch.setattr(heartbeat, "_BEAT", 0.05)
    run_task(given, tmp_path, 1)
    with heartbeat.heartbeats(place):
        for start in lambda: run_task(given, tmp_path, 1), lambda: mdtrans.run(given, tmp_path):
            with pytest.raises(mdtrans.InputError, match="is running this replica"):
                start()
    killed = heartbeat.Heartbeat("running", "", "node7", "", time.time() - 89.8)
    write_json(place / "task.json", {"format_version": 1} | killed._asdict())
    run_task(given, tmp_path, 1)
    assert heartbeat.last_heartbeat(place).state == "done"


def test_status_names_each_failure_and_gives_the_results_so_far(tmp_path, monkeypatch):
    given = deck(SHORT, sweep={"stage.x.timestep": ["1 fs", "50 fs", "2 fs", "0.5 fs"]})
    run_task(given, tmp_path, 1)
    with pytest.raises(mdtrans.RunFailed):
        run_task(given, tmp_path, 2)
    (tmp_path / "slurm").mkdir()
    (tmp_path / "slurm/9_3.log").write_text("starting\nslurmstepd: Detected 1 oom-kill event\n")
    jobs = {"timestep-2-fs/replica-1": "9_3", "timestep-0.5-fs/replica-1": "9_4"}
    submitted.SubmittedJobs(tasks=jobs, pool="10", names={"9": "d", "10": "pool d"}).save(tmp_path)
    known = [("9_3", "OUT_OF_MEMORY", "d"), ("9_4", "PENDING", "d"), ("10", "PENDING", "another")]
    monkeypatch.setattr(submitted, "known_jobs", lambda _: known)
    assert submitted.load_submitted(tmp_path).queued() == ["9"]
    shown = command("status", tmp_path)
    for words in "1 done, 1 blown up, 1 failed, 1 queued", "blew up", "OUT_OF_MEMORY", "oom-kill":
        assert words in shown
    points = json.loads(command("status", tmp_path, "--json"))["points"]
    assert (
        points[0]["results"]["temperature"]["value"] > 1000 and points[3]["status"] == "unfinished"
    )


@pytest.mark.parametrize(
    ("signal", "taken", "restarts", "requeued"),
    [
        ("SIGUSR1", False, "", True),
        ("SIGTERM", True, "2", True),
        ("SIGTERM", False, "", False),
        ("SIGUSR1", False, "1", False),
    ],
)
def test_a_job_requeues_itself_unless_it_is_cancelled_or_gets_nowhere(
    tmp_path, monkeypatch, signal, taken, restarts, requeued
):
    calls, stop = [], Stop(None)
    for name, value in {
        "ARRAY_JOB_ID": "7",
        "ARRAY_TASK_ID": "1",
        "RESTART_COUNT": restarts,
    }.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    monkeypatch.setattr(job, "call", lambda *words: calls.append(words))
    monkeypatch.setattr(job, "ended_by_slurm", lambda _: taken)
    stop.reason = signal
    request = script.Request("d", ".", deck(SHORT), str(tmp_path), "", 1, None, 1.0, None, [])
    with pytest.raises(mdtrans.MdtransError):
        job.run_element(request, 1, stop)
    assert calls == [("scontrol", "requeue", "7_1")] * requeued


def test_the_stored_files_of_a_cluster_run_are_read(tmp_path, monkeypatch):
    folder = shutil.copytree(DATA / "cluster-1", tmp_path / "run")
    monkeypatch.setattr(submitted, "known_jobs", lambda _: [("1_1", "CANCELLED", "fix")])
    [task] = task_statuses(folder)
    assert (task.state, task.job) == ("stopped", "1_1") and "CANCELLED" in task.cause
    request = script.read_request((folder / "request.json").read_text())
    [point] = plan_run(request.source, folder).points()
    assert found_fields(*point) == {"heat": 0.2}
