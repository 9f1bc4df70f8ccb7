"""Calling Slurm's own commands."""

import os
import re
import shutil
import subprocess
from contextlib import suppress

from mdtrans.errors import InputError

_ENDED = (
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
)
# These would hide our jobs, or pass the allocation of this job on to those that it submits.
_WITHHELD = (
    "SQUEUE_",
    "SBATCH_JOB_NAME",
    "SCANCEL_",
    "SLURM_MEM_",
    "SLURM_CPU",
    "SLURM_ARRAY_",
    "SLURM_RESTART_",
)


class SlurmError(InputError):
    """Slurm is absent, or has refused."""


def call(command: str, *arguments: str, script: str = "", cluster: str = "") -> str:
    """Return what a command prints."""
    if not shutil.which(command):
        raise SlurmError(
            f"{command}: is not installed here. Use the cluster's login node, or `mdtrans run`."
        )
    variables = {key: value for key, value in os.environ.items() if not key.startswith(_WITHHELD)}
    variables |= {"SLURM_CLUSTERS": cluster} if cluster else {}
    done = subprocess.run(
        [command, *arguments], input=os.fsencode(script), capture_output=True, env=variables
    )
    if done.returncode:
        said = " ".join(os.fsdecode(done.stderr).split())
        raise SlurmError(said or f"{command}: failed with the status {done.returncode}.")
    return os.fsdecode(done.stdout)


def largest_index() -> int:
    """Return the largest index that a job array may have if it counts from 1."""
    settings = ""
    with suppress(SlurmError):
        settings = call("scontrol", "show", "config")
    sizes = [int(size) - 1 for size in re.findall(r"^MaxArraySize\s*=\s*(\d+)", settings, re.M)]
    counts = map(int, re.findall(r"max_array_tasks=(\d+)", settings))
    if (largest := min([*(sizes or [1000]), *counts])) < 1:
        raise SlurmError(
            "The cluster allows no job arrays. Submit `mdtrans run --task K` yourself."
        )
    return largest


def known_jobs(cluster: str) -> list[tuple[str, str, str]]:
    """Return the number, as in "12_3", the state and the name of each of the user's jobs."""
    options = "--noheader", "--all", "--array", "--states=all", f"--user={os.getuid()}"
    listed = call("squeue", *options, "--format=%i|%T|%j", cluster=cluster)
    return re.findall(r"^ *([\d_]+)\|(\w+)\|(.*)", listed, re.M)


def in_queue(state: str | None) -> bool:
    """Return whether a job in this state is running or will run."""
    return state is not None and state not in _ENDED


def taken_away(job: str) -> bool:
    """Return whether a job that got SIGTERM was preempted or ran out of time, and not cancelled."""
    listed = call("squeue", "--noheader", "--states=all", "-j", job, "-O", "Reason,PreemptTime")
    return bool(re.search(r"TimeLimit|\d\d:\d\d", listed))
