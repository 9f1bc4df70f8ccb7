"""The way from a deck to its report, which the command and the Python interface share."""

import os
from pathlib import Path

from threadpoolctl import threadpool_limits

from mdtrans.analysis.run import RunAnalysis
from mdtrans.analysis.sweep import SweepAnalysis, analyse_folder
from mdtrans.deck.plan import resolve
from mdtrans.deck.source import Source
from mdtrans.errors import RunFailed
from mdtrans.workflow.room import fit_cores
from mdtrans.workflow.runner import check_runnable, claimed, simulate
from mdtrans.workflow.stopping import Stop

CHECKPOINT_SECONDS = 15.0


def carry_out(
    source: Source,
    folder: Path,
    jobs: int | None,
    threads: int,
    stop: Stop,
    quiet: bool,
    checkpoint_seconds: float,
) -> RunAnalysis | SweepAnalysis:
    """Simulate what `folder` lacks, analyse it, and write the results and the report."""
    plans = resolve(source)
    check_runnable(plans)
    cores = fit_cores(plans, jobs, threads)
    # The matrices here are tiny, and idle BLAS threads would take the replicas' cores.
    with claimed(folder) as doubts, threadpool_limits(1):
        plans[0].warnings.extend(doubts)
        simulate(plans, folder, cores, stop, quiet, checkpoint_seconds)
        from mdtrans.report.files import write_results  # matplotlib is slow to import

        analysis = analyse_folder(folder)
        write_results(folder, analysis)
    return analysis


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
