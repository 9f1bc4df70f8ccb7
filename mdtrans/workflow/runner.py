"""From plans to a finished output folder."""

import errno
import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from mdtrans.deck.plan import Plan, resolve
from mdtrans.deck.source import Source
from mdtrans.errors import InputError, MdtransError, RunStopped
from mdtrans.storage.folder import LOG, locked
from mdtrans.version import VERSION
from mdtrans.workflow import manifest
from mdtrans.workflow.environment import environment
from mdtrans.workflow.observables import shapes_of
from mdtrans.workflow.outline import Outline, outline_of
from mdtrans.workflow.pilot import find_field
from mdtrans.workflow.progress import Progress
from mdtrans.workflow.room import Cores, check_disk
from mdtrans.workflow.scheduler import run_tasks, share_done, tasks_of
from mdtrans.workflow.stopping import Stop
from mdtrans.workflow.task import Point, Task, changes_on_resuming
from mdtrans.workflow.until import Gate

MAX_TASKS = 100_000
CHECKPOINT_SECONDS = 15.0
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Pace(NamedTuple):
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
        if error.errno in _NO_ROOM:
            raise RunStopped(
                f"{folder}: the disk is full ({error.strerror}). Make room, and the same command "
                "goes on from the last checkpoint."
            ) from None
        refused = error.errno in (
            errno.EACCES,
            errno.EROFS,
            errno.ENOTDIR,
            errno.ENOENT,
            errno.ENAMETOOLONG,
        )
        kind = InputError if refused else MdtransError
        raise kind(
            f"{error.filename or folder}: cannot be written: {error.strerror or error}."
        ) from None


@contextmanager
def claimed(folder: Path, shared: bool = False) -> Iterator[bool]:
    """Create and lock the output folder, and yield whether its file system has locks.

    The tasks of a job array have it `shared`.
    """
    with writing_to(folder):
        manifest.refuse_foreign(folder)
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder, shared) as held:
            yield held


def check_runnable(plans: list[Plan]) -> None:
    """Refuse what would fail only once the folder is in use."""
    if (count := sum(plan.deck.replicas * len(plan.stages) for plan in plans)) > MAX_TASKS:
        raise InputError(
            f"{plans[0].name}: points times replicas times stages is {count}, past the limit of "
            f"{MAX_TASKS}. Split the sweep."
        )
    for plan in plans:
        for stage in plan.stages:
            for name, shape in shapes_of(plan, stage.observables).items():
                if shape and f"observable_{name}" in (stage.table.until or ()):
                    raise InputError(
                        f'{plan.name}: stage.{stage.name}.until: the observable "{name}" is an '
                        "array, and only a number has a standard error."
                    )


class Order(NamedTuple):
    """A deck that can run, and the folder that it is to run in."""

    folder: Path
    outline: Outline
    plans: list[Plan]  # of the outline's points from `first` on
    first: int = 0

    def points(self) -> list[Point]:
        """Place the plans in the folder, or refuse. Nothing is written."""
        folders = manifest.point_folders(self.folder, self.outline)[self.first :][: len(self.plans)]
        fields = list(map(manifest.check_continues, folders, self.plans))
        check_disk(self.plans, folders)
        return list(map(Point, self.plans, folders, fields))

    def record(self, points: list[Point]) -> None:
        """Write down what the folder is for."""
        if self.outline.values[0]:
            manifest.record_sweep(self.folder, self.outline, self.plans[0].defaults_version)
        for point in points:
            manifest.record_run(point)


def order_of(source: Source, folder: Path) -> Order:
    """Check a deck, and plan all its points."""
    plans, outline = resolve(manifest.as_begun(source, folder)), outline_of(source)
    check_runnable(plans)
    return Order(folder, outline, plans)


def begin(
    points: list[Point],
    place: Path,
    cores: Cores,
    stop: Stop,
    progress: Progress,
    only: int | None = None,
) -> tuple[list[Task], list[Gate]]:
    """Open the log, find the "auto" heat fields, and return the tasks of all replicas or `only`."""
    using = f"--jobs {cores.jobs} --threads {cores.threads}"
    decks = list(dict.fromkeys(point.plan.name for point in points))
    what = decks[0] if len(decks) == 1 else f"{len(decks)} decks"
    progress.say(f"mdtrans {VERSION} runs {what} in {place}, with {using}")
    progress.say(f"Environment: {json.dumps(environment(cores.threads))}", show=False)
    warnings = dict.fromkeys(warning for point in points for warning in point.plan.warnings)
    for warning in *cores.notes, *warnings:
        progress.say(f"Warning: {warning}")
    if searches := [(point, stage) for point in points for stage in manifest.unsearched(point)]:
        progress.say("Looking for the strongest heat field that is still linear")
        with ThreadPoolExecutor(cores.jobs) as pool:
            strengths = pool.map(lambda s: find_field(s[0].plan, s[1], stop.check), searches)
            for (point, stage), strength in zip(searches, strengths, strict=True):
                manifest.publish_field(point, stage.name, strength)
                manifest.record_run(point)
                field = point.fields[stage.name]
                progress.say(f'Stage "{stage.name}" uses fields up to {field:g} 1/Å')
    tasks, gates = tasks_of(points, cores.threads, only)
    if share := share_done(tasks):
        progress.say(f"Going on from {share:.1%}")
    for change in changes_on_resuming(tasks):
        progress.say(f"Warning: {change}")
    return tasks, gates


def simulate(points: list[Point], folder: Path, cores: Cores, pace: Pace, stop: Stop) -> None:
    """Take every step that the claimed `folder` lacks, or raise RunStopped."""
    with Progress(folder / LOG, pace.quiet) as progress, stop.on_signals():
        tasks, gates = begin(points, folder, cores, stop, progress)
        try:
            run_tasks(tasks, gates, cores.jobs, stop, progress, pace.checkpoint_seconds)
        except (MdtransError, OSError) as error:
            progress.say(f"At {share_done(tasks):.1%}: {error}", show=False)
            raise
        progress.say("Analysing")
