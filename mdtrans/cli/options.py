"""Arguments and output that several commands share."""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mdtrans.deck.wall_time import parse_duration

if TYPE_CHECKING:
    from mdtrans.analysis.sweep import Analysis
    from mdtrans.deck.source import Source
    from mdtrans.studies.outcome import Outcome


def in_seconds(_context: Any, _parameter: Any, text: str | None) -> float | None:
    """Return the seconds of an option's time."""
    try:
        return None if text is None else parse_duration(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


PATH = click.Path(path_type=Path)
_count_option = partial(click.option, type=click.IntRange(1, 4096), metavar="N")
_time_option = partial(click.option, callback=in_seconds, metavar="TIME")
# Each command completes these two options with a help text that gives its default.
output_option = partial(click.option, "-o", "--output", type=PATH, metavar="DIR")
checkpoint_option = partial(_time_option, "--checkpoint-every")

deck_argument = click.argument("deck", type=PATH)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON and nothing else.")
jobs_option = _count_option(
    "--jobs", help="Replicas or sweep points at once. [default: as many as the cores hold]"
)
threads_option = _count_option("--threads", default=1, help="Threads per simulation. [default: 1]")
max_time_option = _time_option("--max-time", help="Checkpoint and stop after this long, as in 12h.")
_SET_HELP = 'Change a key of the deck, as in "stage.production.duration=1 ns".'
set_option = click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help=_SET_HELP)


def source_of(deck: Path, settings: tuple[str, ...]) -> "Source":
    """Read the deck and apply `--set`."""
    from mdtrans.deck.source import parse_setting, read_source

    return read_source(deck).with_values(dict(map(parse_setting, settings)))


def print_json(content: dict[str, Any]) -> None:
    """Write JSON to standard output."""
    click.echo(json.dumps(content, indent=1, allow_nan=False))


def print_results(results: "Analysis | Outcome", as_json: bool = False) -> None:
    """Print the results of a run, a sweep or a study, as tables or as JSON."""
    from mdtrans.analysis.sweep import Analysis

    if as_json:
        print_json(results.as_json())
    elif isinstance(results, Analysis):
        from mdtrans.report.table import print_table

        print_table(results)
    else:
        from mdtrans.studies.report import print_outcome

        print_outcome(results)
