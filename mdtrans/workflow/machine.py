"""The cores and memory that this process may use, under all the limits that apply to it."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# The cores that Slurm, Grid Engine, PBS and Torque have granted. The first that is set counts.
_GRANTED = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS", "PBS_NUM_PPN")
OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _count(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _group_limits(controller: str, *names: str) -> Iterator[list[int]]:
    """Yield the numbers in these files, for each control group that holds this process."""
    with suppress(OSError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):  # version 2, or 1
                leaf = Path(path.lstrip("/"))
                for group in leaf, *leaf.parents:
                    files = [GROUPS / controllers / group / name for name in names]
                    with suppress(OSError, ValueError):  # absent, or "max"
                        yield [int(word) for file in files for word in file.read_text().split()]


def usable_cores() -> int:
    """Return the cores that CPU affinity, a cgroup's quota and a scheduler all allow."""
    affinity = hasattr(os, "sched_getaffinity")
    counts = [len(os.sched_getaffinity(0)) if affinity else os.cpu_count() or 1]
    counts += list(filter(None, map(_count, _GRANTED)))[:1]
    for names in ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"):
        counts += [quota // period for quota, period in _group_limits("cpu", *names) if quota > 0]
    return max(1, min(counts))


def usable_memory() -> tuple[int, str]:
    """Return the bytes of memory, and what sets that limit."""
    limits = [(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "this machine has")]
    for name in "memory.max", "memory.limit_in_bytes":
        limits += [(size, "the cgroup allows") for (size,) in _group_limits("memory", name)]
    cores = _count("SLURM_CPUS_ON_NODE") or 1
    if granted := _count("SLURM_MEM_PER_NODE") or _count("SLURM_MEM_PER_CPU") * cores:
        limits.insert(0, (granted * 2**20, "Slurm has granted"))
    return min(limits, key=lambda limit: limit[0])
