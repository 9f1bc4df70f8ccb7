"""The options that go to sbatch, and the request that they make of a deck."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

from mdtrans.cli.options import in_seconds
from mdtrans.cluster.options import full_name, value_of, without

if TYPE_CHECKING:
    from mdtrans.cluster.script import Request
    from mdtrans.deck.source import Source

CHECKPOINT_SECONDS = 120.0
_FORBIDDEN = (
    *("--array", "--signal", "--wrap", "--wait"),
    *("--test-only", "--quiet", "--help", "--usage", "--version"),  # these print no job's number
)
_NUMBER = "([0-9]{1,12})"
# The forms of a time in sbatch(1), each with the seconds that its numbers count.
_TIME_FORMS = (
    (f"{_NUMBER}(?::{_NUMBER})?", (60, 1)),
    (f"{_NUMBER}:{_NUMBER}:{_NUMBER}", (3600, 60, 1)),
    (f"{_NUMBER}-(?:{_NUMBER}(?::{_NUMBER}(?::{_NUMBER})?)?)?", (86400, 3600, 60, 1)),
)
_MOST_DAYS = 24855  # sbatch counts seconds in 31 bits, and silently wraps round


def _seconds(text: str) -> float:
    if text.upper() in ("UNLIMITED", "INFINITE", "-1"):
        return 0.0
    for pattern, units in _TIME_FORMS:
        if match := re.fullmatch(pattern, text):
            return float(sum(int(n or 0) * u for n, u in zip(match.groups(), units, strict=True)))
    return in_seconds(None, None, text) or 0.0


def _time_limit(text: str | None, origin: str) -> float | None:
    """Return the seconds of a time in one of Slurm's forms or ours. Zero means no limit."""
    if text is None:
        return None
    try:
        if (seconds := _seconds(text.strip())) > _MOST_DAYS * 86400:
            raise click.BadParameter(f'"{text}" is more than Slurm can count. Write UNLIMITED.')
    except click.BadParameter as error:
        raise click.BadParameter(error.message, param_hint=origin) from None
    return seconds


def _option(text: str) -> str:
    """Return one option of sbatch as NAME or NAME=VALUE."""
    match = re.fullmatch(r"(--[A-Za-z][\w-]*)(?:[= ] *(.*))?|(-[A-Za-z])[= ]? *(.+)?", text.strip())
    if not match or not text.isprintable():
        raise click.UsageError(f"{text!r} is not one option of sbatch, such as --qos=long.")
    name, value = match[1] or match[3], match[2] or match[4]
    if full_name(name) in _FORBIDDEN:
        raise click.UsageError(f"--sbatch: {name} would break the jobs of mdtrans. Leave it out.")
    return f"{name}={value}" if value else name


def slurm_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options that `Batch.of` takes."""
    limit = "Each job's limit, as in 12h or 1-00:00:00. A task that reaches it requeues itself."
    more = "One more option for sbatch, as in --sbatch=--qos=long. May be repeated."
    for option in (
        click.option("--sbatch", multiple=True, metavar="OPTION", help=more),
        click.option("-t", "--time", metavar="TIME", help=limit),
        click.option("-M", "--clusters", metavar="NAMES", help="Run on one of these clusters."),
        click.option("-A", "--account", metavar="NAME", help="The account to charge."),
        click.option("-p", "--partition", metavar="NAME", help="Slurm's partition."),
    ):
        command = option(command)
    return command


class Batch(NamedTuple):
    """The time limit and the other options that the user passes to sbatch."""

    time: float | None  # seconds
    options: list[str]

    @classmethod
    def of(
        cls,
        partition: str | None,
        account: str | None,
        clusters: str | None,
        time: str | None,
        sbatch: tuple[str, ...],
    ) -> "Batch":
        """Check the command's options."""
        named = {"--partition": partition, "--account": account, "--clusters": clusters}
        given = [*(f"{name}={value}" for name, value in named.items() if value), *sbatch]
        options = list(map(_option, given))
        limit = _time_limit(time, "--time")
        if (passed_on := value_of(options, "--time")) is not None:
            limit = _time_limit(passed_on, "--sbatch=--time")
        return cls(limit, without(options, "--time"))

    def request(
        self,
        source: "Source",
        folder: Path,
        title: str,
        threads: int,
        jobs: int | None,
        every: float | None = None,
    ) -> "Request":
        """Return the request to run a deck with a checkpoint `every` so many seconds.

        The jobs must know their time limit and their cluster, even if the environment gives them.
        """
        from mdtrans.cluster.script import Request

        limit, options = self.time, without(self.options, "--job-name")
        if limit is None:
            limit = _time_limit(os.getenv("SBATCH_TIMELIMIT") or None, "SBATCH_TIMELIMIT")
        clusters = os.getenv("SLURM_CLUSTERS") or os.getenv("SBATCH_CLUSTERS")  # as sbatch does
        if clusters and value_of(options, "--clusters") is None:
            options.append(_option(f"--clusters={clusters}"))
        title = value_of(self.options, "--job-name") or title
        every = every or CHECKPOINT_SECONDS
        what = source.name, str(source.folder), source.raw, str(folder.absolute())
        return Request(*what, title, threads, jobs, every, limit, options)
