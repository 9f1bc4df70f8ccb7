"""mdtrans submit"""

from pathlib import Path
from typing import Any

import click

from mdtrans.cli import options as shared
from mdtrans.cli.slurm_options import Batch, slurm_options


@click.command()
@shared.deck_argument
@shared.output_option(help="[default: DECK's name with .out]")
@shared.set_option
@slurm_options
@click.option("--jobs", type=click.IntRange(1), metavar="N", help="The most tasks at once.")
@shared.threads_option
@shared.checkpoint_option(help="The most that a kill can lose. [default: 2min]")
@click.option("--print", "--dry-run", "only_print", is_flag=True, help="Only print the script.")
def submit(
    deck: Path,
    output: Path | None,
    settings: tuple[str, ...],
    jobs: int | None,
    threads: int,
    checkpoint_every: float | None,
    only_print: bool,
    **for_slurm: Any,
) -> None:
    """Send the replicas and sweep points of DECK to Slurm as a job array, and pool them afterwards.

    The same command again submits only what is neither finished nor in the queue.
    """
    batch = Batch.of(**for_slurm)
    from mdtrans.cluster import submit as slurm
    from mdtrans.pipeline import default_folder
    from mdtrans.planning.outline import outline_of

    source, folder = shared.source_of(deck, settings), output or default_folder(deck)
    title = outline_of(source).title or deck.stem
    request = batch.request(source, folder, title, threads, jobs, checkpoint_every)
    if not only_print:
        click.echo("\n".join(slurm.submit(request)))
        return
    scripts = slurm.scripts(request)
    click.echo("\n".join(scripts), nl=False)
    if len(scripts) != 1:
        several = f"These are {len(scripts)} scripts, since no array may be larger."
        click.echo(several if scripts else "Every task has ended.", err=True)
