"""Fitting a run into the cores, the memory and the disk, or refusing it before it starts."""

import os
import shutil
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from mdtrans.deck.plan import Plan
from mdtrans.errors import InputError
from mdtrans.storage.checkpoint import load_standing
from mdtrans.storage.folder import segment_files
from mdtrans.workflow.forecast import disk_bytes, memory_bytes, spell_bytes
from mdtrans.workflow.machine import usable_cores, usable_memory
from mdtrans.workflow.segments import Segment, segments_of
from mdtrans.workflow.stopping_rule import FIRST_GOAL
from mdtrans.workflow.task import Point
from mdtrans.workflow.until import shortened

_LIBRARIES = 300_000_000  # bytes that the interpreter and its libraries take, once


class Cores(NamedTuple):
    """How a run uses the cores."""

    jobs: int  # simulations at once
    threads: int  # in each
    notes: list[str]  # on what was asked for and does not fit


def peak_memory(plans: list[Plan], jobs: int = 1) -> int:
    """Return the bytes that a run takes with this many simulations at once."""
    return _LIBRARIES + jobs * max(map(memory_bytes, plans))


def fit_cores(plans: list[Plan], jobs: int | None, threads: int) -> Cores:
    """Return the most jobs and threads, up to those asked for, that cores and memory hold."""
    (memory, limit), cores, notes = usable_memory(), usable_cores(), []
    if (needed := peak_memory(plans)) > memory:
        raise InputError(
            f"{plans[0].name}: a simulation needs about {spell_bytes(needed)} of memory, and "
            f"{limit} {spell_bytes(memory)}. Use fewer atoms, or get more memory."
        )
    if threads > cores:
        notes.append(f"--threads is {cores}, not {threads}: no more cores may be used.")
        threads = cores
    most = cores // threads
    held = (memory - _LIBRARIES) // (needed - _LIBRARIES)
    if held < min(jobs or most, most):
        notes.append(f"--jobs is {held}: {limit} {spell_bytes(memory)}, which holds no more.")
    elif jobs and jobs > most:
        notes.append(f"--jobs is {most}, not {jobs}: no more cores may be used.")
    return Cores(min(jobs or most, most, held), threads, notes)


def _still_to_write(plan: Plan, folder: Path) -> float:
    """Return the bytes that are sure to come. A stage with `until` may stop at its first goal."""
    point, total, left = Point(plan, folder, defaultdict(lambda: 1.0)), 0.0, 0.0
    shortest: dict[str, Segment] = {}
    for number, stage in enumerate(plan.stages, start=1):
        shortest |= shortened(point, number, FIRST_GOAL) if stage.table.until else {}
    for whole in segments_of(plan, point.fields):
        segment = shortest.get(whole.name, whole)
        size = segment.bytes(plan.system.kind)
        total += plan.deck.replicas * whole.bytes(plan.system.kind)
        for replica in range(1, plan.deck.replicas + 1):
            standing = load_standing(segment_files(folder, replica, segment.name).checkpoint)
            left += 0 if standing.failure else size * max(0, 1 - standing.step / segment.steps)
    return disk_bytes(plan) * left / total


def check_disk(plans: list[Plan], folders: list[Path]) -> None:
    """Refuse a run whose remaining output does not fit on the disk."""
    place = folders[0].absolute()
    free = shutil.disk_usage(next(filter(os.path.exists, (place, *place.parents)))).free
    if sum(map(disk_bytes, plans)) <= free:
        return
    if (needed := sum(map(_still_to_write, plans, folders))) > free:
        raise InputError(
            f"{plans[0].name}: the run needs about {spell_bytes(needed)} of disk, and "
            f"{spell_bytes(free)} are free. Make room, choose another folder with -o, or lengthen "
            "sample_every and trajectory_every."
        )
