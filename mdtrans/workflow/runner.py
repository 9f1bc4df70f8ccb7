"""From plans to a finished output folder."""

import errno
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from mdtrans.deck.plan import Plan
from mdtrans.errors import InputError, MdtransError, RunStopped
from mdtrans.storage.folder import LOG, locked
from mdtrans.version import VERSION
from mdtrans.workflow import manifest
from mdtrans.workflow.observables import shapes_of
from mdtrans.workflow.pilot import find_field
from mdtrans.workflow.progress import Progress
from mdtrans.workflow.room import Cores, check_disk
from mdtrans.workflow.scheduler import run_tasks, share_done, tasks_of
from mdtrans.workflow.segments import needs_search, segments_of
from mdtrans.workflow.stopping import Stop
from mdtrans.workflow.task import Point

MAX_TASKS = 100_000
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def claimed(folder: Path) -> Iterator[list[str]]:
    """Create and lock the output folder, and explain failures to write to it. Yield warnings."""
    try:
        manifest.refuse_foreign(folder)
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder) as held:
            yield (
                [] if held else [f"{folder} has no file locks: start only one run in it at a time."]
            )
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


def simulate(
    plans: list[Plan],
    folder: Path,
    cores: Cores,
    stop: Stop,
    quiet: bool,
    checkpoint_seconds: float,
) -> None:
    """Take every step that the claimed `folder` lacks, or raise RunStopped."""
    swept = [plan.swept for plan in plans]
    folders = manifest.point_folders(folder, plans[0].name, swept)
    fields = [manifest.check_continues(own, plan) for plan, own in zip(plans, folders, strict=True)]
    points = list(map(Point, plans, folders, fields))
    check_disk(plans, folders)
    if plans[0].swept:
        manifest.record_sweep(folder, plans[0].deck.title, swept)
    searches = []
    for plan, own, found in points:
        missing = [
            stage for stage in plan.stages if needs_search(stage) and stage.name not in found
        ]
        searches += [(plan, stage, found) for stage in missing]
        manifest.record_run(own, plan, [] if missing else segments_of(plan, found), found)

    with Progress(folder / LOG, quiet) as progress, stop.on_signals():
        using = f"--jobs {cores.jobs} --threads {cores.threads}"
        progress.say(f"mdtrans {VERSION} runs {plans[0].name} in {folder}, with {using}")
        for note in cores.notes:
            progress.say(note)
        for warning in dict.fromkeys(warning for plan in plans for warning in plan.warnings):
            progress.say(f"Warning: {warning}")
        if searches:
            progress.say("Looking for the strongest heat field that is still linear")
            with ThreadPoolExecutor(cores.jobs) as pool:
                strengths = pool.map(lambda s: find_field(s[0], s[1], stop.check), searches)
                for (_, stage, found), strength in zip(searches, strengths, strict=True):
                    found[stage.name] = strength
                    progress.say(f'Stage "{stage.name}" uses fields up to {strength:g} 1/Å')
            for plan, own, found in points:
                manifest.record_run(own, plan, segments_of(plan, found), found)
        tasks, gates = tasks_of(points, cores.threads)
        if share := share_done(tasks):
            progress.say(f"Going on from {share:.1%}")
        try:
            run_tasks(tasks, gates, cores.jobs, stop, progress, checkpoint_seconds)
        except (MdtransError, OSError) as error:
            progress.say(f"At {share_done(tasks):.1%}: {error}", show=False)
            raise
        progress.say("Analysing")
