"""The way from a deck to its report: plan, record, simulate and analyse, each once."""

import os
from contextlib import ExitStack
from pathlib import Path

from threadpoolctl import threadpool_limits

from mdtrans.analysis.run import manifest_of
from mdtrans.analysis.sweep import Analysis, SweepAnalysis, analyse_folder
from mdtrans.cluster.heartbeat import refuse_running_tasks
from mdtrans.cluster.submitted import refuse_queued
from mdtrans.deck.source import Source
from mdtrans.errors import RunFailed
from mdtrans.warnings import NoFileLocks
from mdtrans.workflow.interrupts import Stop
from mdtrans.workflow.planned_run import PlannedRun, plan_run
from mdtrans.workflow.resources import check_disk, fit_cores
from mdtrans.workflow.runner import RunOptions, lock_folder, simulate


def _report(folder: Path) -> Analysis:
    from mdtrans.report.files import write_results  # matplotlib is slow to import

    analysis = analyse_folder(folder)
    write_results(folder, analysis)
    return analysis


def run_all(runs: list[PlannedRun], place: Path, options: RunOptions, stop: Stop) -> list[Analysis]:
    """Simulate what the folders lack, analyse them, and write their results and reports.

    All their tasks share the cores, and one log in `place`.
    """
    cores = fit_cores([plan for run in runs for plan in run.plans], options.jobs, options.threads)
    # The matrices here are tiny, and idle BLAS threads would take the replicas' cores.
    with ExitStack() as stack, threadpool_limits(1):
        for folder, _, plans, _ in runs:
            refuse_queued(folder, "jobs")
            locks = stack.enter_context(lock_folder(folder))
            refuse_running_tasks(folder, locks)
            if not locks:
                text = f"{folder} has no file locks: start only one run in it at a time."
                plans[0].warnings.append(NoFileLocks(text))
        placed = [run.points(cores.jobs) for run in runs]
        points = [point for group in placed for point in group]
        check_disk([point.plan for point in points], [point.folder for point in points])
        for run, group in zip(runs, placed, strict=True):
            run.record(group)
        simulate(points, place, cores, options, stop)
        return [_report(run.folder) for run in runs]


def run_deck(source: Source, folder: Path, options: RunOptions, stop: Stop) -> Analysis:
    """Take one deck to its report."""
    return run_all([plan_run(source, folder)], folder, options, stop)[0]


def pool(folder: Path) -> Analysis:
    """Analyse what the folder holds, such as what a job array has left, and write the results."""
    manifest_of(folder)  # refuses a folder without a run, before a lock file is made in it
    with lock_folder(folder):
        return _report(folder)


def raise_if_failed(analysis: Analysis) -> None:
    """Raise RunFailed with the cause of the first blow-up, if there was one."""
    if isinstance(analysis, SweepAnalysis):
        points = analysis.points
        causes = [one.prefixed(f"{p.name}: ") for p in points for one in p.analysis.failures]
    else:
        causes = analysis.failures
    if analysis.failed:
        raise RunFailed(str((causes or analysis.warnings)[0]))


def default_folder(deck: str | os.PathLike[str]) -> Path:
    """Return the output folder of a deck file."""
    return Path(f"{Path(deck).stem}.out")
