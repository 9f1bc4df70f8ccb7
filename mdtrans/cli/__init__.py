"""The `mdtrans` command. Each subcommand imports the engine only when it runs."""

import gc
import io
import os
import signal
import sys

import click

from mdtrans.cli import analyze, check, energy, job, new, reproduce, run, status, submit
from mdtrans.errors import MdtransError, RunStopped
from mdtrans.version import VERSION

_COMMANDS = [new.new, check.check, run.run, submit.submit, status.status, analyze.analyze]
_COMMANDS += [energy.energy, reproduce.reproduce, job.job]


@click.group(commands=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="mdtrans")
def commands() -> None:
    """Molecular dynamics with transport coefficients and their error bars.

    Start with `mdtrans new nacl`, then `mdtrans run nacl.toml`.

    Exit status: 0 done, 1 failed run, 2 bad input, 75 stopped early and resumable.
    """


def _exit_now(*_: object) -> None:
    """End at once. No file is ever half written, and compiling cannot be interrupted cleanly."""
    os.write(2, b"\nStopped. The same command goes on from here.\n")
    os._exit(RunStopped.exit_status)


def main() -> None:
    """Run the command line."""
    for library in "OPENBLAS", "MKL":  # so that they do not even start a thread for each core
        os.environ[f"{library}_NUM_THREADS"] = "1"
    gc.set_threshold(100_000)  # imports and compiling make many objects and little garbage
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, _exit_now)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        commands(prog_name="mdtrans")
    except MdtransError as error:
        click.echo(str(error), err=True)
        sys.exit(error.exit_status)
    finally:
        gc.freeze()  # Collecting garbage at the exit would take a tenth of a short run.
