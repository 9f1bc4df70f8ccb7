"""mdtrans run"""

from pathlib import Path

import click

from mdtrans.cli import options as shared

_TASK_HELP = "Run only the K-th replica of all points, from 1, as one job of an array."


@click.command()
@shared.deck_argument
@shared.output_option(help="[default: DECK's name with .out]")
@shared.set_option
@shared.jobs_option
@shared.threads_option
@shared.max_time_option
@shared.checkpoint_option(help="The most that a kill can lose. [default: 15s]")
@click.option("--task", type=int, metavar="K", help=_TASK_HELP)
@shared.json_option
def run(
    deck: Path,
    output: Path | None,
    settings: tuple[str, ...],
    jobs: int | None,
    threads: int,
    max_time: float | None,
    checkpoint_every: float | None,
    task: int | None,
    as_json: bool,
) -> None:
    """Simulate DECK, print its results and write them to a folder.

    The same command again resumes. With a longer last stage or more replicas, it extends the run.
    """
    from mdtrans.workflow.interrupts import Stop

    stop = Stop(max_time)
    if task is not None and as_json:
        raise click.UsageError("--json: one task has no results. Use `mdtrans status DIR --json`.")
    from mdtrans.cluster.array_task import run_replica
    from mdtrans.pipeline import default_folder, raise_if_failed, run_deck
    from mdtrans.workflow.runner import CHECKPOINT_SECONDS, RunOptions

    folder, source = output or default_folder(deck), shared.source_of(deck, settings)
    options = RunOptions(jobs, threads, checkpoint_every or CHECKPOINT_SECONDS)
    if task is not None:
        run_replica(source, folder, task, options, stop)
        return
    analysis = run_deck(source, folder, options, stop)
    shared.print_results(analysis, as_json)
    if not as_json:
        click.echo(f"Report: {folder / 'report.html'}")
    raise_if_failed(analysis)
