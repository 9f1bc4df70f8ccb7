"""mdtrans run"""

from pathlib import Path

import click

from mdtrans.cli.options import (
    deck_argument,
    in_seconds,
    json_option,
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
@click.option(
    "--jobs",
    type=click.IntRange(1, 4096),
    metavar="N",
    help="Replicas or sweep points at once. [default: as many as the cores hold]",
)
@threads_option
@click.option(
    "--max-time",
    callback=in_seconds,
    metavar="TIME",
    help="Checkpoint and stop after this long, as in 12h.",
)
@click.option(
    "--checkpoint-every",
    callback=in_seconds,
    metavar="TIME",
    help="The most that a kill can lose. [default: 15s]",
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
    as_json: bool,
) -> None:
    """Simulate DECK, print its results and write them to a folder.

    The same command again resumes. With a longer last stage or more replicas, it extends the run.
    """
    from mdtrans.workflow.stopping import Stop

    stop = Stop(max_time)
    from mdtrans.pipeline import CHECKPOINT_SECONDS, carry_out, default_folder, raise_if_failed

    folder, source = output or default_folder(deck), source_of(deck, settings)
    analysis = carry_out(
        source, folder, jobs, threads, stop, False, checkpoint_every or CHECKPOINT_SECONDS
    )
    if as_json:
        print_json(analysis.as_json())
    else:
        from mdtrans.report.table import print_table

        print_table(analysis)
        click.echo(f"Report: {folder / 'report.html'}")
    raise_if_failed(analysis)
