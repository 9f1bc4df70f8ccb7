"""Fitting a run into the cores, the memory and the disk, or refusing it before it starts."""

import os
import shutil
from pathlib import Path
from typing import NamedTuple

from mdtrans.errors import InputError
from mdtrans.planning.plan import Plan
from mdtrans.storage.checkpoint import load_status
from mdtrans.storage.folder import segment_files
from mdtrans.workflow.forecast import disk_bytes, format_bytes, memory_bytes, segment_bytes
from mdtrans.workflow.machine import usable_cores, usable_memory
from mdtrans.workflow.stopping_rule import FIRST_GOAL
from mdtrans.workflow.until import up_to_round

_LIBRARIES = 300_000_000  # bytes that the interpreter and its libraries take, once


class Cores(NamedTuple):
    """How a run uses the cores."""

    jobs: int  # simulations at once
    threads: int  # in each
    notes: list[str]  # warnings about requests that had to be reduced


def peak_memory(plans: list[Plan], jobs: int = 1) -> int:
    """Return the bytes that a run takes with this many simulations at once."""
    return _LIBRARIES + jobs * max(map(memory_bytes, plans))


def fit_cores(plans: list[Plan], jobs: int | None, threads: int) -> Cores:
    """Return the most jobs and threads, up to those asked for, that cores and memory hold."""
    (memory, limit), cores, notes = usable_memory(), usable_cores(), []
    if (needed := peak_memory(plans)) > memory:
        raise InputError(
            f"{plans[0].name}: a simulation needs about {format_bytes(needed)} of memory, and "
            f"{limit} {format_bytes(memory)}. Use fewer atoms, or get more memory."
        )
    if threads > 1 and not all(plan.forces.threaded for plan in plans):
        notes.append(f"--threads is 1, not {threads}: the potential runs in one thread.")
        threads = 1
    if threads > cores:
        notes.append(f"--threads is {cores}, not {threads}: no more cores may be used.")
        threads = cores
    most = cores // threads
    held = (memory - _LIBRARIES) // (needed - _LIBRARIES)
    if held < min(jobs or most, most):
        notes.append(f"--jobs is {held}: {limit} {format_bytes(memory)}, which holds no more.")
    elif jobs and jobs > most:
        notes.append(f"--jobs is {most}, not {jobs}: no more cores may be used.")
    return Cores(min(jobs or most, most, held), threads, notes)


def _still_to_write(plan: Plan, folder: Path) -> float:
    """Return the fewest bytes still to be written. A stage with `until` may stop early."""
    total = left = 0.0
    for whole in plan.segments:
        segment = up_to_round(whole, FIRST_GOAL) if whole.plan and whole.plan.table.until else whole
        size = segment_bytes(plan, segment)
        total += plan.deck.replicas * segment_bytes(plan, whole)
        for replica in range(1, plan.deck.replicas + 1):
            status = load_status(segment_files(folder, replica, segment.name).checkpoint)
            left += 0 if status.failure else size * max(0, 1 - status.step / segment.steps)
    return disk_bytes(plan) * left / total


def check_disk(plans: list[Plan], folders: list[Path]) -> None:
    """Refuse a run whose remaining output does not fit on the disk."""
    place = folders[0].absolute()
    free = shutil.disk_usage(next(filter(os.path.exists, (place, *place.parents)))).free
    if sum(map(disk_bytes, plans)) <= free:
        return
    if (needed := sum(map(_still_to_write, plans, folders))) > free:
        raise InputError(
            f"{plans[0].name}: the run needs about {format_bytes(needed)} of disk, and "
            f"{format_bytes(free)} are free. Make room, choose another folder with -o, or lengthen "
            "sample_every and trajectory_every."
        )
