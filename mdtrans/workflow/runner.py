"""Taking the steps that a recorded run still lacks."""

import errno
import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from mdtrans.errors import InputError, MdtransError, RunStopped
from mdtrans.storage.folder import locked
from mdtrans.version import VERSION
from mdtrans.workflow import manifest
from mdtrans.workflow.environment import environment
from mdtrans.workflow.field_search import find_field, found_fields, save_field, stages_to_search
from mdtrans.workflow.goals import run_pilots
from mdtrans.workflow.interrupts import Stop
from mdtrans.workflow.progress import Progress
from mdtrans.workflow.resources import Cores, check_disk
from mdtrans.workflow.scheduler import run_tasks, share_done, tasks_of
from mdtrans.workflow.task import Point, Task, changes_on_resuming
from mdtrans.workflow.until import PrecisionCheck

CHECKPOINT_SECONDS = 15.0
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_BAD_PATH = (errno.EACCES, errno.EROFS, errno.ENOTDIR, errno.ENOENT, errno.ENAMETOOLONG)


class RunOptions(NamedTuple):
    """How a run is carried out, as the user asks for it."""

    jobs: int | None = None
    threads: int = 1
    checkpoint_seconds: float = CHECKPOINT_SECONDS
    quiet: bool = False


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Explain failures to write to an output folder."""
    try:
        yield
    except OSError as error:
        if error.errno in _DISK_FULL:
            raise RunStopped(
                f"{folder}: the disk is full ({error.strerror}). Make room, and the same command "
                "goes on from the last checkpoint."
            ) from None
        kind = InputError if error.errno in _BAD_PATH else MdtransError
        path, cause = error.filename or folder, error.strerror or error
        raise kind(f"{path}: cannot be written: {cause}.") from None


@contextmanager
def lock_folder(folder: Path, shared: bool = False) -> Iterator[bool]:
    """Create and lock the output folder, and yield whether its file system has locks.

    The tasks of a job array take a `shared` lock.
    """
    with writing_to(folder):
        manifest.check_folder(folder)
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder, shared) as held:
            yield held


def plan_goals(
    points: list[Point],
    place: Path,
    cores: Cores,
    options: RunOptions,
    stop: Stop,
    only: int | None = None,
) -> list[Point]:
    """Return the points once their goals have stages, which are recorded. The log is in `place`."""
    if not any(point.plan.needs_pilot for point in points):
        return points
    with Progress(place, options.quiet) as progress:
        points = run_pilots(points, cores, stop, progress, options.checkpoint_seconds, only)
    check_disk([point.plan for point in points], [point.folder for point in points])
    for point in points:
        manifest.record_run(*point)
    return points


def prepare_tasks(
    points: list[Point], cores: Cores, stop: Stop, progress: Progress, only: int | None = None
) -> tuple[list[Task], list[PrecisionCheck]]:
    """Open the log, find the "auto" heat fields, and return the tasks of all replicas or `only`."""
    using = f"--jobs {cores.jobs} --threads {cores.threads}"
    decks = list(dict.fromkeys(point.plan.name for point in points))
    what = decks[0] if len(decks) == 1 else f"{len(decks)} decks"
    progress.log(f"mdtrans {VERSION} runs {what} in {progress.folder}, with {using}")
    progress.log(f"Environment: {json.dumps(environment(cores.threads))}", show=False)
    warnings = dict.fromkeys(warning for point in points for warning in point.plan.warnings)
    for warning in *cores.notes, *warnings:
        progress.log(f"Warning: {warning}")
    for plan, folder in points:
        if plan.goal and plan.goal.choice:
            progress.log(f"{folder.name}: " * bool(plan.swept) + plan.goal.choice.forecast)
    if searches := [(point, stage) for point in points for stage in stages_to_search(*point)]:
        progress.log("Looking for the strongest heat field that is still linear")
        with ThreadPoolExecutor(cores.jobs) as pool:
            strengths = pool.map(lambda s: find_field(s[0].plan, s[1], stop.check), searches)
            for (point, stage), strength in zip(searches, strengths, strict=True):
                save_field(point.folder, point.plan, stage, strength)
                field = found_fields(*point)[stage.name]
                progress.log(f'Stage "{stage.name}" uses fields up to {field:g} 1/Å')
    tasks, checks = tasks_of(points, cores.threads, only)
    if share := share_done(tasks):
        progress.log(f"Going on from {share:.1%}")
    for change in changes_on_resuming(tasks):
        progress.log(f"Warning: {change}")
    return tasks, checks


def simulate(
    points: list[Point], folder: Path, cores: Cores, options: RunOptions, stop: Stop
) -> None:
    """Take every step that the locked `folder` lacks, or raise RunStopped."""
    with stop.on_signals():
        points = plan_goals(points, folder, cores, options, stop)
    with Progress(folder, options.quiet) as progress, stop.on_signals():
        tasks, checks = prepare_tasks(points, cores, stop, progress)
        try:
            run_tasks(tasks, checks, cores.jobs, stop, progress, options.checkpoint_seconds)
        except (MdtransError, OSError) as error:
            progress.log(f"At {share_done(tasks):.1%}: {error}", show=False)
            raise
        progress.log("Analysing")
