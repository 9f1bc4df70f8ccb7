"""Running a study into its output folder, which holds an ordinary one for each deck."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mdtrans.analysis.run import analyse_run
from mdtrans.analysis.sweep import Analysis, analyse_folder
from mdtrans.cluster.status import TaskStatus, task_statuses
from mdtrans.deck.source import Source
from mdtrans.errors import InputError
from mdtrans.pipeline import pool, run_all
from mdtrans.storage import folder as layout
from mdtrans.storage.atomic import DRAFT
from mdtrans.studies.definition import FORMAT_VERSION, SHIPPED, Study, read_study
from mdtrans.studies.outcome import Outcome, outcome_of
from mdtrans.studies.published import Published
from mdtrans.studies.report import write_report
from mdtrans.workflow.interrupts import Stop
from mdtrans.workflow.planned_run import PlannedRun, plan_run
from mdtrans.workflow.runner import RunOptions, writing_to

_ELSEWHERE = "Nothing was changed. Choose another folder with -o."


def stored_study(folder: Path) -> Study | None:
    """Return the study that `folder` was made for, if any."""
    if (stored := layout.read_json(folder / layout.STUDY, FORMAT_VERSION)) is None:
        return None
    try:
        del stored["format_version"]
        stored["published"] = [Published(**row) for row in stored["published"]]
        return Study(**stored)
    except (TypeError, KeyError):
        raise InputError(f"{folder / layout.STUDY}: is damaged.") from None


def _refuse_foreign(folder: Path, study: Study) -> None:
    if old := stored_study(folder):
        if old.quick != study.quick:
            form = "quick" if old.quick else "full"
            raise InputError(f"{folder}: holds the {form} form of a study. {_ELSEWHERE}")
        if set(old.decks).isdisjoint(study.decks):
            raise InputError(f'{folder}: holds another study, "{old.title}". {_ELSEWHERE}')
    elif folder.is_file():
        raise InputError(f"{folder}: is a file, not a folder. {_ELSEWHERE}")
    elif folder.exists() and (held := [p for p in folder.iterdir() if p.suffix != DRAFT]):
        text = f"holds {held[0].name}, and is not the folder of a study."
        raise InputError(f"{folder}: {text} {_ELSEWHERE}")


def _as_begun(path: Path, folder: Path) -> Path:
    """Return the study, or the earlier form of a shipped one that the folder was begun with.

    Such a form is kept in a folder beside the study, and is known by its list of decks.
    """
    old = stored_study(folder) if path.parent in SHIPPED.values() else None
    earlier = sorted(path.parent.glob(f"earlier-*/{path.name}")) if old else []
    return next(
        (p for p in earlier if old and read_study(p, old.quick)[0].decks == old.decks), path
    )


def prepare(
    path: Path, quick: bool, values: Mapping[str, Any], folder: Path
) -> tuple[Study, list[tuple[Source, PlannedRun]]]:
    """Check every deck of a study against the folder, and only then record the study in it."""
    study, sources = read_study(_as_begun(path, folder), quick)
    decks = {name: source.with_values(values) for name, source in sources.items()}
    with writing_to(folder):
        _refuse_foreign(folder, study)
        runs = [plan_run(source, folder / name) for name, source in decks.items()]
        for run in runs:
            run.points()
        folder.mkdir(parents=True, exist_ok=True)
        layout.write_json(folder / layout.STUDY, study.as_json(), shared=True)
    return study, list(zip(decks.values(), runs, strict=True))


def _reported(study: Study, folder: Path, analyses: dict[str, Analysis]) -> Outcome:
    outcome = outcome_of(study, folder, analyses)
    with writing_to(folder):
        write_report(outcome)
    return outcome


def reproduce(
    study: Study, runs: list[PlannedRun], folder: Path, options: RunOptions, stop: Stop
) -> Outcome:
    """Simulate what the decks lack, and write every report."""
    analyses = run_all(runs, folder, options, stop)
    return _reported(study, folder, dict(zip(study.decks, analyses, strict=True)))


def analyse_study(folder: Path, write: bool = False) -> Outcome:
    """Analyse what the folder holds so far and, if asked, renew every report."""
    if not (study := stored_study(folder)):
        raise InputError(f"{folder}: is not an output folder of mdtrans reproduce.")
    analyses: dict[str, Analysis] = {}
    for name in study.decks:
        if (folder / name / layout.MANIFEST).exists():
            analyses[name] = (pool if write else analyse_folder)(folder / name)
        else:
            analyses[name] = analyse_run(folder / name)
    return (_reported if write else outcome_of)(study, folder, analyses)


def study_statuses(study: Study, folder: Path) -> list[TaskStatus]:
    """Return the tasks of every deck. One that has not been started stands as a single task."""
    statuses = []
    for name in study.decks:
        tasks = [TaskStatus(1, "", 1, 0.0, "not started", "", "")]
        if (folder / name / layout.MANIFEST).exists():
            tasks = task_statuses(folder / name)
        statuses += [task._replace(point=Path(name, task.point).as_posix()) for task in tasks]
    return statuses


def report_if_last(deck_folder: Path) -> Outcome | None:
    """After a deck's pooling job: write its study's report, once every deck has been pooled."""
    study, folder = stored_study(deck_folder.parent), deck_folder.parent
    if not study or deck_folder.name not in study.decks:
        return None
    if not all((folder / name / layout.RESULTS).exists() for name in study.decks):
        return None
    return _reported(study, folder, {name: analyse_folder(folder / name) for name in study.decks})
