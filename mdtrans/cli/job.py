"""mdtrans job: what the scripts of mdtrans submit run."""

import sys

import click

from mdtrans.cli.options import print_results
from mdtrans.errors import InputError


@click.command(hidden=True)
@click.option("--task", type=int, help="Run this task. Without it, pool the results.")
def job(task: int | None) -> None:
    """Carry out the request on standard input."""
    from mdtrans.workflow.interrupts import Stop

    stop = Stop(None)
    with stop.on_signals():  # from the start: a job that is preempted at once must requeue too
        from mdtrans.cluster.job import next_round, run_element
        from mdtrans.cluster.script import read_request

        request = read_request(sys.stdin.read())
        if task is not None:
            if line := run_element(request, task, stop):
                click.echo(line)
            return
    stop.check()
    try:
        if submitted := next_round(request):
            click.echo("\n".join(submitted))
            return
    except InputError as error:
        click.echo(f"{error} The waiting tasks go on with `mdtrans submit`.", err=True)
    from mdtrans.pipeline import pool, raise_if_failed
    from mdtrans.studies.run import report_if_last

    print_results(analysis := pool(request.folder))
    if outcome := report_if_last(request.folder):
        print_results(outcome)
    raise_if_failed(analysis)
