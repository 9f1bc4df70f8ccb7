"""The way from a deck to its report, which the command and the Python interface share."""

import os
from pathlib import Path

from threadpoolctl import threadpool_limits

from mdtrans.analysis.run import RunAnalysis
from mdtrans.analysis.sweep import SweepAnalysis, analyse_folder
from mdtrans.deck.plan import resolve
from mdtrans.deck.source import Source
from mdtrans.errors import RunFailed
from mdtrans.workflow.outline import outline_of
from mdtrans.workflow.presence import refuse_running_tasks
from mdtrans.workflow.room import fit_cores
from mdtrans.workflow.runner import Pace, check_runnable, claimed, points_in, record, simulate
from mdtrans.workflow.slurm.ledger import refuse_queued
from mdtrans.workflow.stopping import Stop


def _report(folder: Path) -> RunAnalysis | SweepAnalysis:
    from mdtrans.report.files import write_results  # matplotlib is slow to import

    analysis = analyse_folder(folder)
    write_results(folder, analysis)
    return analysis


def carry_out(source: Source, folder: Path, pace: Pace, stop: Stop) -> RunAnalysis | SweepAnalysis:
    """Simulate what `folder` lacks, analyse it, and write the results and the report."""
    plans, outline = resolve(source), outline_of(source)
    check_runnable(plans)
    cores = fit_cores(plans, pace.jobs, pace.threads)
    refuse_queued(folder, "jobs")
    # The matrices here are tiny, and idle BLAS threads would take the replicas' cores.
    with claimed(folder) as locks, threadpool_limits(1):
        refuse_running_tasks(folder, locks)
        if not locks:
            plans[0].warnings.append(
                f"{folder} has no file locks: start only one run in it at a time."
            )
        points = points_in(folder, outline, plans)
        record(folder, outline, points)
        simulate(points, folder, cores, pace, stop)
        return _report(folder)


def pool(folder: Path) -> RunAnalysis | SweepAnalysis:
    """Analyse what the tasks of a job array have left, and write the results and the report."""
    with claimed(folder):
        return _report(folder)


def raise_if_failed(analysis: RunAnalysis | SweepAnalysis) -> None:
    """Raise RunFailed with the cause of the first blow-up, if there was one."""
    if isinstance(analysis, SweepAnalysis):
        causes = [f"{p.name}: {cause}" for p in analysis.points for cause in p.analysis.failures]
    else:
        causes = analysis.failures
    if analysis.failed:
        raise RunFailed((causes or analysis.warnings)[0])


def default_folder(deck: str | os.PathLike[str]) -> Path:
    """Return the output folder of a deck file."""
    return Path(f"{Path(deck).stem}.out")
