"""What mdtrans asks of Slurm's commands, which are stand-ins here. real_slurm.py has real ones."""

import json
import os
import shutil
import subprocess
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from helpers import DATA, deck, save
from hypothesis import given
from hypothesis import strategies as st
from test_cluster import command

import mdtrans
from mdtrans.cli import commands as cli
from mdtrans.cli.slurm_options import Batch
from mdtrans.cluster import commands, submit
from mdtrans.cluster.script import command_line, directive, read_request
from mdtrans.cluster.status import task_statuses
from mdtrans.cluster.submitted import load_submitted
from mdtrans.planning.outline import outline_of


class Clusters:
    """The clusters "home", which is local, "a" and "b". Each numbers its own jobs from 1."""

    def __init__(self):
        self.jobs = {"home": [], "a": [], "b": []}
        self.array_sizes = {"home": 1001, "a": 4, "b": 3}
        self.refuses = lambda options: False

    def run(self, words, input, env, **_):
        options = dict(word.partition("=")[::2] for word in words[1:])
        asked = options.get("--clusters") or env.get("SLURM_CLUSTERS") or env.get("SBATCH_CLUSTERS")
        names = list(self.jobs) if asked == "all" else (asked or "home").split(",")
        printed = ""
        if words[0] == "sbatch" and input:
            if self.refuses(options):
                return subprocess.CompletedProcess(words, 1, b"", b"sbatch: error: not allowed")
            name = min(reversed(names), key=lambda name: len(self.jobs[name]))  # the least busy
            number = str(len(self.jobs[name]) + 1)
            job = SimpleNamespace(number=number, options=options, state="PENDING")
            job.script, job.environment = input, env
            self.jobs[name].append(job)
            printed = number + f";{name}" * bool(asked)
        elif words[0] != "sbatch":
            [name] = names
            printed = getattr(self, words[0])(name, words)
        return subprocess.CompletedProcess(words, 0, f"{printed}\n".encode(), b"")

    def scontrol(self, name, _):
        return f"ClusterName = {name}\nMaxArraySize = {self.array_sizes[name]}"

    def sinfo(self, name, _):
        return f"CLUSTER: {name}\n8000"

    def squeue(self, name, _):
        lines = [f"CLUSTER: {name}"]
        for job in self.jobs[name]:
            span = job.options.get("--array", "").split("-")
            ends = [f"_{i}" for i in range(int(span[0]), int(span[-1]) + 1)] if span[0] else [""]
            lines += [f"{job.number}{end}|{job.state}|{job.options['--job-name']}" for end in ends]
        return "\n".join(lines)

    def scancel(self, name, words):
        self.jobs[name][int(words[-1]) - 1].state = "CANCELLED"
        return ""

    def counts(self):
        return {name: len(jobs) for name, jobs in self.jobs.items() if jobs}


@pytest.fixture(autouse=True)
def slurm(tmp_path, monkeypatch):
    clusters = Clusters()
    monkeypatch.setattr(commands, "subprocess", clusters)
    monkeypatch.setattr(commands, "shutil", SimpleNamespace(which=str))
    for name in [name for name in os.environ if name.startswith(("SBATCH_", "SLURM_"))]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "d.toml", deck(replicas=3))
    return clusters


def printed(name, *options):
    """Return the directives of the printed script that begin with `name`."""
    script = command("submit", "d.toml", "--dry-run", *options)
    return [word for word in command_line(script) if word.startswith(name)]


@pytest.mark.parametrize(
    "way",
    [
        *("-Ma,b", "--clusters=a,b", "--clusters=all", "--sbatch=-Ma,b", "--sbatch=-M a,b"),
        *("--sbatch=--cluster=a,b", "--sbatch=--clusters a,b", "SBATCH_CLUSTERS", "SLURM_CLUSTERS"),
    ],
)
def test_all_jobs_of_a_run_follow_the_first_to_its_cluster(way, slurm, tmp_path, monkeypatch):
    slurm.array_sizes["home"] = 3
    if way.endswith("CLUSTERS"):
        monkeypatch.setenv(way, "a,b")
    said = command("submit", "d.toml", *[way] * way.startswith("-"))
    assert slurm.counts() == {"b": 3} and said.endswith("scancel -M b 1 2 3\n")
    assert slurm.jobs["b"][-1].options["--dependency"] == "afterany:1:2"
    assert [task.state for task in task_statuses(tmp_path / "d.out")] == ["queued"] * 3
    with pytest.raises(mdtrans.InputError, match="`scancel -M b 1 2 3`"):
        mdtrans.run("d.toml", "d.out")


def test_an_option_names_the_cluster_before_the_environment(slurm, monkeypatch):
    monkeypatch.setenv("SLURM_CLUSTERS", "b")
    command("submit", "d.toml", "-M", "a", "--sbatch=--cluster-constraint=big")
    assert slurm.counts() == {"a": 2} and "--cluster-constraint" in slurm.jobs["a"][1].options


@pytest.mark.parametrize(
    ("first", "again", "cluster"),
    [(["-Ma,b"], ["-Ma,b"], "b"), (["-Mb"], [], "b"), ([], ["-Mhome,a"], "home")],
)
def test_new_jobs_join_those_in_the_queue(first, again, cluster, slurm):
    slurm.array_sizes["home"] = 3
    command("submit", "d.toml", *first)
    slurm.jobs[cluster][1].state = "FAILED"
    with pytest.raises(mdtrans.InputError, match=f"queue of the cluster {cluster}"):
        command("submit", "d.toml", "-Ma")
    command("submit", "d.toml", *again)
    assert slurm.counts() == {cluster: 5} and slurm.jobs[cluster][2].state == "CANCELLED"
    assert slurm.jobs[cluster][4].options["--dependency"] == "afterany:1:4"


def test_the_pooling_job_sends_the_next_round_to_its_own_cluster(slurm):
    command("submit", "d.toml", "-Ma,b")
    *arrays, pool = slurm.jobs["b"]
    arrays[0].state, arrays[1].state, pool.state = "COMPLETED", "COMPLETED", "RUNNING"
    request = read_request(pool.script.decode().split("END")[1][1:]).on("a,b")
    submit.send(request, outline_of(request.source), [1], load_submitted(request.folder))
    assert slurm.counts() == {"b": 5}


def test_a_run_with_no_jobs_left_may_move_and_forgets_their_numbers(slurm, tmp_path):
    command("submit", "d.toml", "-Mb")
    for job in slurm.jobs["b"]:
        job.state = "CANCELLED"
    assert command("submit", "d.toml", "-Ma").endswith("scancel -M a 1 2\n")
    assert load_submitted(tmp_path / "d.out").names == {"1": "d", "2": "pool d"}


def test_a_stored_run_is_looked_for_on_its_own_cluster(slurm, tmp_path, monkeypatch):
    folder = shutil.copytree(DATA / "cluster-1", tmp_path / "run")
    options = {"--array": "1", "--job-name": "fix"}
    slurm.jobs["home"].append(SimpleNamespace(number="1", options=options, state="PENDING"))
    monkeypatch.setenv("SLURM_CLUSTERS", "a")
    assert json.loads(command("status", folder, "--json"))["tasks"][0]["state"] == "queued"


def test_a_job_inherits_the_environment_that_its_python_runs_in(slurm, monkeypatch):
    for name in "SBATCH_EXPORT", "SBATCH_GET_USER_ENV", "SBATCH_WAIT4SWITCH", "MDTRANS_TEST":
        monkeypatch.setenv(name, "1")
    command("submit", "d.toml")
    lost = os.environ.keys() - slurm.jobs["home"][0].environment.keys()
    assert lost == {"SBATCH_EXPORT", "SBATCH_GET_USER_ENV"}


@given(st.lists(st.integers(0, 400), min_size=4, max_size=4), st.sampled_from(["", "02"]))
def test_each_of_slurms_time_forms_gives_its_seconds(numbers, width):
    forms = "{m}", "{m}:{s}", "{h}:{m}:{s}", "{d}-{h}", "{d}-{h}:{m}", "{d}-{h}:{m}:{s}"
    parts, seconds = dict(zip("dhms", numbers, strict=True)), {"d": 86400, "h": 3600, "m": 60}
    for form in forms:
        text = form.format(**{unit: format(n, width) for unit, n in parts.items()})
        expected = sum(n * seconds.get(unit, 1) for unit, n in parts.items() if unit in form)
        assert Batch.of(None, None, None, text, ()).time == expected


@pytest.mark.parametrize("way", ["-t3", "--sbatch=-t 3", "--sbatch=--time=0:3:0", "--time=3min"])
def test_the_notice_follows_the_time_limit_wherever_that_is_given(way, monkeypatch):
    monkeypatch.setenv("SBATCH_TIMELIMIT", "5")
    assert printed(("--time", "-t", "--signal"), way) == ["--time=3", "--signal=B:USR1@18"]
    assert printed(("--time", "--signal")) == ["--time=5", "--signal=B:USR1@30"]


@pytest.mark.parametrize(
    "arguments",
    [
        *(
            ["submit", "d.toml", f"--time={t}"]
            for t in ("1:2:3:4", "1.5", "", "99999999", "9" * 5000)
        ),
        *(
            ["submit", "d.toml", f"--sbatch={o}"]
            for o in ("--arr=1", "--sig=2", "--test", "-V", "-t")
        ),
        ["reproduce", "oyafuso", "--time=0"],
    ],
)
def test_impossible_times_and_abbreviated_breaking_options_are_refused(arguments, tmp_path):
    assert CliRunner().invoke(cli, arguments).exit_code == 2
    assert os.listdir(tmp_path) == ["d.toml"]


@pytest.mark.parametrize(
    ("option", "variable", "expected"),
    [
        ("--qos=long", "", ["--mem=1024M"]),
        ("--mem-bind=local", "", ["--mem=1024M", "--mem-bind=local"]),
        ("--mem-b=local", "", ["--mem=1024M", "--mem-b=local"]),
        ("--mem 100", "NODE=8G", ["--mem=100"]),
        ("--mem-per-c=2G", "", ["--mem-per-c=2G"]),
        ("--mem-per-gpu=2G", "", ["--mem-per-gpu=2G"]),
        ("--qos=long", "NODE=512", ["--mem=1024M"]),
        ("--qos=long", "NODE=0", ["--mem=0"]),
        ("--qos=long", "CPU=4gb", ["--mem-per-cpu=4GB"]),
    ],
)
def test_memory_is_asked_for_unless_the_user_has_done_so(option, variable, expected, monkeypatch):
    if variable:
        monkeypatch.setenv(*f"SBATCH_MEM_PER_{variable}".split("="))
    assert printed("--mem", f"--sbatch={option}") == expected


def test_only_a_small_task_goes_without_memory_where_requests_are_forbidden(slurm, monkeypatch):
    slurm.refuses = lambda options: "--mem" in options
    assert "Slurm refused --mem=1024M" in command("submit", "d.toml")
    monkeypatch.setattr("mdtrans.cluster.memory.peak_memory", lambda _: 2000 * 2**20)
    assert printed("--mem") == ["--mem=3000M"]
    with pytest.raises(mdtrans.InputError, match="not allowed"):
        command("submit", "d.toml", "-o", "large")
    assert slurm.counts() == {"home": 2}


def test_an_array_is_not_sent_twice_when_a_later_job_is_refused(slurm):
    slurm.refuses = lambda options: "--dependency" in options
    with pytest.raises(mdtrans.InputError, match="not allowed"):
        command("submit", "d.toml")
    assert slurm.counts() == {"home": 1}


@given(st.text("a \"'\\#%$`=é", min_size=1))
def test_the_command_line_repeats_the_directives(value):
    lines = "#!/bin/sh", directive(f"--comment={value}"), directive(f"-C={value}"), "", "#SBATCH -H"
    assert command_line("\n".join(lines)) == [f"--comment={value}", "-C", value]


def test_a_dry_run_writes_nothing(slurm, tmp_path):
    def files():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}

    save(tmp_path / "sweep.toml", deck(sweep={"replicas": [1, 2]}))
    command("submit", "d.toml")
    (tmp_path / "empty").mkdir()
    before = files()
    for arguments in "d.toml", "d.toml -o empty", "d.toml -o new/er", "sweep.toml":
        assert "--array=1-3" in command("submit", *arguments.split(), "--dry-run")
    with pytest.raises(mdtrans.InputError, match="is not the folder of a run"):
        command("submit", "sweep.toml", "-o", ".", "--dry-run")
    assert files() == before and slurm.counts() == {"home": 2}
