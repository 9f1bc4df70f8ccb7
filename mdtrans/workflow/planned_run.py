"""Planning all points of a deck, checking them against the output folder, and recording them."""

from pathlib import Path
from typing import NamedTuple

from mdtrans.deck.source import Source
from mdtrans.errors import InputError, prefix_errors
from mdtrans.planning.outline import Outline, outline_of
from mdtrans.planning.plan import Plan, resolve
from mdtrans.workflow import manifest
from mdtrans.workflow.forecast import samplers_by_segment
from mdtrans.workflow.goals import with_stored_pilot
from mdtrans.workflow.resources import check_disk
from mdtrans.workflow.task import Point

MAX_TASKS = 100_000


def check_runnable(plans: list[Plan]) -> None:
    """Refuse what would fail only once the folder is in use."""
    if (count := sum(plan.deck.replicas * len(plan.stages) for plan in plans)) > MAX_TASKS:
        raise InputError(
            f"{plans[0].name}: points times replicas times stages is {count}, past the limit of "
            f"{MAX_TASKS}. Split the sweep."
        )
    for plan in plans:
        with prefix_errors(f"{plan.name}: "):
            samplers_by_segment(plan)  # tries the user's observables


class PlannedRun(NamedTuple):
    """A deck that can run, and the folder that it is to run in."""

    folder: Path
    outline: Outline
    plans: list[Plan]  # of the outline's points from `first` on
    first: int = 0

    def points(self, jobs: int | None = None) -> list[Point]:
        """Return each plan with its folder, if it can run there. Nothing is written.

        A goal has its stages if the folder holds its pilot run. They are planned for `jobs` cores,
        or else for one core for each replica.
        """
        folders = manifest.point_folders(self.folder, self.outline)[self.first :][: len(self.plans)]
        plans = []
        for folder, plan in zip(folders, self.plans, strict=True):
            manifest.check_continues(folder, plan)
            plans.append(with_stored_pilot(plan, folder, jobs))
        check_disk(plans, folders)
        return list(map(Point, plans, folders))

    def record(self, points: list[Point]) -> None:
        """Write the manifests of the sweep and of its points."""
        if self.outline.values[0]:
            manifest.record_sweep(self.folder, self.outline, self.plans[0].defaults_version)
        for point in points:
            manifest.record_run(*point)


def plan_run(source: Source, folder: Path) -> PlannedRun:
    """Check a deck, and plan all its points."""
    plans, outline = resolve(manifest.with_stored_defaults(source, folder)), outline_of(source)
    check_runnable(plans)
    return PlannedRun(folder, outline, plans)
