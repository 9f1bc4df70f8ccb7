"""mdtrans submit"""

import re
from pathlib import Path
from typing import Any

import click

from mdtrans.cli import options as shared

_OURS = ("-a", "--array", "--wrap", "--signal", "-W", "--wait", "--test-only", "-Q", "--quiet")


def _time_limit(context: Any, parameter: Any, text: str | None) -> float | None:
    """Also read Slurm's own short forms: minutes, minutes:seconds and days-hours[:minutes]."""
    for pattern, units in (
        (r"(\d+)(?::(\d+))?", (60, 1)),
        (r"(\d+)-(\d+)(?::(\d+))?", (86400, 3600, 60)),
    ):
        if match := re.fullmatch(pattern, (text or "").strip()):
            return float(sum(int(n or 0) * u for n, u in zip(match.groups(), units, strict=True)))
    return shared.in_seconds(context, parameter, text)


def _option(text: str) -> str:
    """Return one option of sbatch as NAME or NAME=VALUE."""
    match = re.fullmatch(r"(--[A-Za-z][\w-]*)(?:[= ] *(.*))?|(-[A-Za-z])[= ]? *(.+)?", text.strip())
    if not match or not text.isprintable():
        raise click.UsageError(f"{text!r} is not one option of sbatch, such as --qos=long.")
    name, value = match[1] or match[3], match[2] or match[4]
    if name in _OURS:
        raise click.UsageError(f"--sbatch: {name} would break the jobs of mdtrans. Leave it out.")
    return f"{name}={value}" if value else name


@click.command()
@shared.deck_argument
@shared.output_option
@shared.set_option
@click.option("-p", "--partition", metavar="NAME", help="Slurm's partition.")
@click.option("-A", "--account", metavar="NAME", help="The account to charge.")
@click.option(
    "-t",
    "--time",
    callback=_time_limit,
    metavar="TIME",
    help="Each job's limit, as in 12h or 1-00:00:00. A task that meets it requeues itself.",
)
@click.option(
    "--sbatch",
    multiple=True,
    metavar="OPTION",
    help="One more option for sbatch, as in --sbatch=--qos=long. May be repeated.",
)
@click.option("--jobs", type=click.IntRange(1), metavar="N", help="The most tasks at once.")
@shared.threads_option
@click.option(
    "--checkpoint-every",
    callback=shared.in_seconds,
    default="2min",
    metavar="TIME",
    help="The most that a kill can lose. [default: 2min]",
)
@click.option("--print", "--dry-run", "only_print", is_flag=True, help="Print the script instead.")
def submit(
    deck: Path,
    output: Path | None,
    settings: tuple[str, ...],
    partition: str | None,
    account: str | None,
    time: float | None,
    sbatch: tuple[str, ...],
    jobs: int | None,
    threads: int,
    checkpoint_every: float,
    only_print: bool,
) -> None:
    """Send the replicas and sweep points of DECK to Slurm as a job array, and pool them afterwards.

    The same command again submits only what is neither finished nor in the queue.
    """
    named = {"--partition": partition, "--account": account}
    given = [*(f"{name}={value}" for name, value in named.items() if value), *sbatch]
    options = list(map(_option, given))
    from mdtrans.pipeline import default_folder
    from mdtrans.workflow.outline import outline_of
    from mdtrans.workflow.slurm import submit as slurm
    from mdtrans.workflow.slurm.script import Request

    source, folder = shared.source_of(deck, settings), output or default_folder(deck)
    what = source.name, str(source.folder), source.raw, str(folder.absolute())
    title = outline_of(source).title or deck.stem
    for option in [option for option in options if option.startswith(("-J=", "--job-name="))]:
        title = options.pop(options.index(option)).partition("=")[2]
    request = Request(*what, title, threads, jobs, checkpoint_every, time, options)
    if not only_print:
        click.echo("\n".join(slurm.submit(request)))
        return
    scripts = slurm.scripts(request)
    click.echo("\n".join(scripts), nl=False)
    if len(scripts) != 1:
        several = f"These are {len(scripts)} scripts, since no array may be larger."
        click.echo(several if scripts else "Every task has ended.", err=True)
