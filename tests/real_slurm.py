"""Jobs on a real Slurm. `make test-slurm` starts one and runs this; `make test` does not."""

import csv
import json
import os
import re
import subprocess
import time
from pathlib import Path

import pytest
from helpers import deck, save
from test_cluster import command

import mdtrans
from mdtrans.cluster.options import full_name
from mdtrans.cluster.submitted import load_submitted

TITLE = 'it\'s 100% "hot" #1 \\ $(touch x)'
STAGE = {"name": "run", "duration": "1 ns", "heat_field": "0.12 1/A"}
SWEEP = {"system.temperature": ["1500 K", "1600 K"]}
DECK = deck(STAGE | {"until": {"thermal_conductivity": "6 %"}}, replicas=2, sweep=SWEEP)


def slurm(*command):
    return subprocess.check_output(command, text=True).strip()


def wait_for(condition):
    deadline = time.monotonic() + 600
    while not condition():
        assert time.monotonic() < deadline, slurm("squeue")
        time.sleep(0.1)


def shown(job):
    """Return the fields of a job in Slurm."""
    return dict(re.findall(r"(\S+?)=(\S*)", slurm("scontrol", "show", "job", job)))


@pytest.fixture
def waiting(tmp_path, monkeypatch):
    """Submit a small deck that does not start, and return the fields of its array and its pool."""
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "d.toml", deck(replicas=2))

    def submit(*options, **variables):
        with monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(name, value)
            submit.said = command("submit", "d.toml", "--sbatch=--begin=now+1hour", *options)
        jobs = load_submitted(tmp_path / "d.out").queued()
        fields = list(map(shown, jobs))
        slurm("scancel", *jobs)
        return fields

    return submit


def test_no_variable_changes_what_is_asked_for(waiting):
    options = "-p", "main", "-A", "ours", "-t", "1h", "--threads=2"
    variables = {
        **{"PARTITION": "urgent", "ACCOUNT": "theirs", "TIMELIMIT": "5", "JOB_NAME": "other"},
        **{"ARRAY_INX": "0-3", "NO_REQUEUE": "1", "SIGNAL": "no signal", "WAIT": "1"},
        **{"OUTPUT": "out", "ERROR": "err", "INPUT": "absent", "OPEN_MODE": "truncate"},
        **{"MEM_PER_NODE": "10", "MEM_PER_CPU": "10", "MEM_PER_GPU": "10", "DEBUG": "1"},
        **{"OVERCOMMIT": "1", "CPUS_PER_GPU": "1", "DISTRIBUTION": "arbitrary", "CLUSTERS": ""},
    }
    variables = {f"SBATCH_{name}": value for name, value in variables.items()}
    plain, disturbed = waiting(*options), waiting(*options, **variables, SLURM_HOSTFILE="absent")
    for fields in *plain, *disturbed:
        for name in "Dependency", "StdOut", "StdErr":
            fields[name] = re.sub(r"\d+", "N", fields[name])
        for name in [name for name in fields if re.search("JobId|Time$|Eval|Prio|Reason", name)]:
            del fields[name]
    assert disturbed == plain
    array, pool = disturbed
    wanted = {"Partition": "main", "Account": "ours", "TimeLimit": "01:00:00", "Requeue": "1"}
    assert wanted.items() <= array.items() and wanted.items() <= pool.items()
    assert (array["ArrayTaskId"], array["NumCPUs"], array["MinMemoryNode"]) == ("1-2", "2", "1G")


def test_a_sites_variables_apply_where_no_option_is_given(waiting):
    site = {"PARTITION": "urgent", "ACCOUNT": "site", "TIMELIMIT": "5", "MEM_PER_CPU": "2G"}
    jobs = waiting(**{f"SBATCH_{name}": value for name, value in site.items()})
    names = "Partition", "Account", "TimeLimit", "MinMemoryCPU"
    assert [[job[name] for name in names] for job in jobs] == [
        ["urgent", "site", "00:05:00", "2G"]
    ] * 2


@pytest.mark.parametrize(
    "limit",
    [
        "90",
        "1:1",
        "24:0:00",
        "100:100:100",
        "2-",
        "1-100",
        "1-2:3",
        "2-0:0:0",
        "0",
        "0:0:0",
        "0-0",
        "-1",
        "UNLIMITED",
        "infinite",
    ],
)
def test_a_time_limit_means_what_it_does_to_sbatch(limit, waiting):
    job = slurm("sbatch", "--parsable", "--hold", "-purgent", f"--time={limit}", "--wrap=true")
    expected = shown(job)["TimeLimit"]
    slurm("scancel", job)
    assert [job["TimeLimit"] for job in waiting("-purgent", f"--time={limit}")] == [expected] * 2


def test_abbreviations_are_read_as_sbatch_reads_them():
    names = set(re.findall(r"^ +(?:-\w, )?(--[a-z-]+)", slurm("sbatch", "--help"), re.M))
    recognised = {full_name(name[:end]) for name in names for end in range(3, len(name))} & names
    assert {"--array", "--clusters", "--mem-per-cpu", "--job-name"} < recognised
    for name in sorted(name for name in recognised if full_name(name[:-1]) == name):
        for start in (name[:end] for end in range(3, len(name))):
            # Given wrongly, with or without a value, an option is named in full in the error.
            flag = name in ("--help", "--quiet", "--test-only", "--usage", "--version")
            said = subprocess.run(
                ["sbatch", start + "=x" * flag], input="", capture_output=True, text=True
            ).stderr
            read = re.search(r"option '([\w-]+)' (requires|doesn't allow)", said)
            meant = {"--cluster": "--clusters"}.get(read[1], read[1]) if read else start
            assert full_name(start) == meant, said


def test_abbreviated_options_keep_their_meaning(waiting):
    array, _ = waiting("--sbatch=--mem-b=local", "--sbatch=--job=named")
    assert (array["MinMemoryNode"], array["JobName"]) == ("1G", "named")
    assert waiting("--sbatch=--mem-per-c=700")[0]["MinMemoryCPU"] == "700M"


def test_no_memory_is_asked_of_nodes_that_have_none_configured(waiting):
    path = Path(os.environ["SLURM_CONF"])
    settings = path.read_text()
    assert "ClusterName=mdtrans" in settings  # the private one, which may be changed

    def configure(text, memory):
        path.write_text(text)
        slurm("scontrol", "reconfigure")
        wait_for(lambda: slurm("sinfo", "-h", "-o", "%m %t") == f"{memory} idle")

    try:
        configure(settings.replace(" RealMemory=8000", ""), 1)
        assert [job["MinMemoryNode"] for job in waiting()] == ["0", "0"]
        assert "refused" not in waiting.said
    finally:
        configure(settings, 8000)


def test_a_printed_script_runs_although_its_folder_is_not_there(tmp_path):
    path, folder = save(tmp_path / "d.toml", deck()), tmp_path / "new" / "d.out"
    (tmp_path / "job.sh").write_text(command("submit", path, "-o", folder, "--dry-run"))
    assert not folder.parent.exists()
    job = slurm("sbatch", "--parsable", tmp_path / "job.sh")
    wait_for(lambda: not slurm("squeue", "-h"))
    assert "Task 1 of 1 is done" in (folder / f"slurm/{job}_1.log").read_text()


def test_a_sweep_survives_a_cancel_and_a_requeue_and_equals_a_local_run(tmp_path, monkeypatch):
    for daemon in "slurmctld", "slurmd":
        port = re.search(rf"{daemon}Port\s*= (\d+)", slurm("scontrol", "show", "config"), re.I)[1]
        listening = slurm("ss", "-Hltn", f"sport = :{port}").splitlines()
        assert [line.split()[3] for line in listening] == [f"127.0.0.1:{port}"]
    folder = tmp_path / 'my "run\'s" %j #1 $HOME'
    path = save(tmp_path / "a deck.toml", DECK | {"title": f"{TITLE}\nrm y"})

    monkeypatch.chdir(tmp_path)

    def submit(*more):
        return command("submit", path, "-o", folder, "--time=1h", "--sbatch=--comment=a b", *more)

    with pytest.raises(mdtrans.InputError, match="invalid partition"):
        submit("-p", "absent")
    sent = submit("-p", "main", "-A", "physics")
    # No array may have more than three tasks.
    first = re.search(r"tasks 1-3 as job (\d+)\.\n.* task 4 as job", sent)[1]
    path.write_text("edited after the submission")
    requeued, cancelled = f"{first}_1", f"{first}_3"
    listed = slurm("squeue", "-h", "-j", requeued, "-o", "%j|%a|%l|%k")
    assert listed == f"{TITLE} rm y|physics|1:00:00|a b"
    wait_for((folder / "temperature-1500-K/replica-1/task.json").exists)
    slurm("scancel", "--batch", "--signal=USR1", requeued)  # as before the time limit
    wait_for((folder / "temperature-1600-K/replica-1/task.json").exists)
    slurm("scancel", cancelled)
    save(path, DECK | {"title": f"{TITLE}\nrm y"})
    with pytest.raises(mdtrans.InputError, match="has jobs in Slurm's queue"):
        mdtrans.run(path, folder)
    with pytest.raises(mdtrans.InputError, match="another version of the deck"):
        submit("--set", "replicas=3")
    local = mdtrans.run(DECK, tmp_path / "local", jobs=1, quiet=True)
    wait_for(lambda: not slurm("squeue", "-h"))

    assert "Restarts=1" in slurm("scontrol", "show", "job", requeued)
    assert "requeued" in (folder / f"slurm/{requeued}.log").read_text()
    tasks = json.loads(command("status", folder, "--json"))["tasks"]
    assert [task["state"] for task in tasks] == ["done", "done", "stopped", "waiting"]
    assert "CANCELLED" in tasks[2]["cause"]
    again = submit()
    assert re.findall(r"tasks? ([\d,-]+) as", again) == ["3", "4"], again
    wait_for(lambda: not slurm("squeue", "-h"))

    pooled = json.loads((folder / "results.json").read_text())
    assert pooled["complete"] and pooled["points"] == local["points"]
    with (folder / "summary.csv").open() as file:
        for row in csv.DictReader(file):
            assert float(row["thermal_conductivity_error"]) < 0.06 * float(
                row["thermal_conductivity"]
            )
    assert "hot" in (folder / "report.html").read_text()
    assert "Nothing is left" in submit()
    assert {entry.name for entry in tmp_path.iterdir()} == {path.name, folder.name, "local"}


def test_a_study_gets_its_report_from_the_last_pooling_job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        save(tmp_path / f"{name}.toml", deck())
    save(tmp_path / "study.toml", {"title": "Two decks", "decks": {"a": {}, "b": {}}})
    (tmp_path / "published.csv").write_text("deck,result,value,error,unit\nb,density,1.3,0.1,g/cm3")
    assert "b: Submitted task 1" in command("reproduce", ".", "-o", "out", "--submit", "-p", "main")
    wait_for(lambda: not slurm("squeue", "-h"))
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert results["complete"] and results["comparisons"][0]["difference"] == pytest.approx(1)
    assert "Two decks" in (tmp_path / "out/report.html").read_text()
