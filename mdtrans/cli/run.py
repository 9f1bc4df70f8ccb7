"""mdtrans run"""

from pathlib import Path

import click

from mdtrans.cli.options import (
    deck_argument,
    in_seconds,
    jobs_option,
    json_option,
    max_time_option,
    output_option,
    print_json,
    set_option,
    source_of,
    threads_option,
)


@click.command()
@deck_argument
@output_option
@set_option
@jobs_option
@threads_option
@max_time_option
@click.option(
    "--checkpoint-every",
    callback=in_seconds,
    metavar="TIME",
    help="The most that a kill can lose. [default: 15s]",
)
@click.option(
    "--task",
    type=int,
    metavar="K",
    help="Run only the K-th replica of all points, from 1, as one job of an array.",
)
@json_option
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

    folder, source = output or default_folder(deck), source_of(deck, settings)
    options = RunOptions(jobs, threads, checkpoint_every or CHECKPOINT_SECONDS)
    if task is not None:
        run_replica(source, folder, task, options, stop)
        return
    analysis = run_deck(source, folder, options, stop)
    if as_json:
        print_json(analysis.as_json())
    else:
        from mdtrans.report.table import print_table

        print_table(analysis)
        click.echo(f"Report: {folder / 'report.html'}")
    raise_if_failed(analysis)
