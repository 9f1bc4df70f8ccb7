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
# The beginnings of the names of the variables that Slurm's commands do not get. All others, such
# as a site's SBATCH_ACCOUNT, are defaults for what the command line leaves open.
_WITHHELD = (
    # These would hide our jobs, or change how they are listed.
    *("SQUEUE_", "SCANCEL_", "SINFO_", "SLURM_TIME_FORMAT"),
    # These would pass the allocation of this job on to those that it submits.
    *("SLURM_MEM_", "SLURM_CPU", "SLURM_ARRAY_", "SLURM_RESTART_"),
    # These are read when a run is submitted, and become options if they suit it.
    *("SBATCH_CLUSTERS", "SLURM_CLUSTERS", "SBATCH_MEM_PER_"),
    # These would change how often a job runs, or when it stops.
    *("SBATCH_ARRAY_INX", "SBATCH_NO_REQUEUE", "SBATCH_SIGNAL"),
    # These contradict one process with its own cores on one node.
    *("SBATCH_OVERCOMMIT", "SBATCH_CPUS_PER_GPU", "SBATCH_TRES_PER_TASK"),
    *("SBATCH_DISTRIBUTION", "SLURM_HOSTFILE"),
    # These would part a job from its log, or from the environment that its Python needs.
    *("SBATCH_ERROR", "SBATCH_INPUT", "SBATCH_EXPORT", "SBATCH_GET_USER_ENV"),
)
_WAIT = "SBATCH_WAIT"  # makes sbatch wait for the job's end. Harmless names begin with it too.


class SlurmError(InputError):
    """Slurm is absent, or has refused."""


def call(command: str, *arguments: str, script: str = "", cluster: str = "") -> str:
    """Return what a command prints. Without a `cluster`, it goes to the local one."""
    if not shutil.which(command):
        raise SlurmError(
            f"{command}: is not installed here. Use the cluster's login node, or `mdtrans run`."
        )
    variables = {key: value for key, value in os.environ.items() if not key.startswith(_WITHHELD)}
    variables.pop(_WAIT, None)
    words = [command, *[f"--clusters={cluster}"] * bool(cluster), *arguments]
    done = subprocess.run(words, input=os.fsencode(script), capture_output=True, env=variables)
    if done.returncode:
        message = " ".join(os.fsdecode(done.stderr).split())
        raise SlurmError(message or f"{command}: failed with the status {done.returncode}.")
    return os.fsdecode(done.stdout)


def _answers(clusters: str, command: str, *arguments: str) -> str:
    """Join the output of all `clusters` that answer. For "all", the local one is asked."""
    printed = ""
    for name in clusters.split(","):
        with suppress(SlurmError):
            printed += call(command, *arguments, cluster="" if name.lower() == "all" else name)
    return printed


def local_cluster() -> str:
    """Return the name of the cluster that Slurm's commands go to by default."""
    name = re.search(r"^ClusterName\s*=\s*(\S+)", _answers("", "scontrol", "show", "config"), re.M)
    return name[1] if name else ""


def declares_memory(clusters: str) -> bool:
    """Return False if no node's memory is configured, so that no request for it can be met.

    Such a node has 1 MiB, which is the default of RealMemory in slurm.conf(5).
    """
    listed = _answers(clusters, "sinfo", "--noheader", "--exact", "--format=%m")
    return set(re.findall(r"^ *(\d+)", listed, re.M)) != {"1"}


def largest_index(clusters: str) -> int:
    """Return the largest index that a job array may have on all `clusters`, if it counts from 1."""
    settings = _answers(clusters, "scontrol", "show", "config")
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


def ended_by_slurm(job: str) -> bool:
    """Return whether a job that got SIGTERM was preempted or ran out of time, and not cancelled."""
    listed = call("squeue", "--noheader", "--states=all", "-j", job, "-O", "Reason,PreemptTime")
    return bool(re.search(r"TimeLimit|\d\d:\d\d", listed))
