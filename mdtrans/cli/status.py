"""mdtrans status"""

from collections import Counter
from pathlib import Path

import click

from mdtrans.cli.options import PATH, json_option, print_json, print_results

_MOST_LINES = 40  # With more tasks than this, only those with a problem are listed.


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@json_option
def status(folder: Path, as_json: bool) -> None:
    """Show how far the run in DIR is, what has failed and why, and the results so far."""
    from mdtrans.analysis.sweep import analyse_folder
    from mdtrans.cluster.status import task_statuses
    from mdtrans.studies.run import analyse_study, stored_study, study_statuses

    study = stored_study(folder)
    tasks = study_statuses(study, folder) if study else task_statuses(folder)
    analysis = analyse_study(folder) if study else analyse_folder(folder)
    share = sum(task.progress for task in tasks) / len(tasks)
    if as_json:
        print_json(analysis.as_json() | {"progress": share, "tasks": [t._asdict() for t in tasks]})
        return
    counts = ", ".join(f"{n} {state}" for state, n in Counter(t.state for t in tasks).items())
    click.echo(f"{share:.0%} of the steps are done. Tasks: {counts}.")
    for task in tasks:
        if task.cause or len(tasks) <= _MOST_LINES:
            where = f"{task.point} replica {task.replica}".strip()
            where += f", job {task.job}" * bool(task.job)
            line = f"{task.task:5} {task.progress:5.0%}  {task.state:11} {where}"
            line += f": {task.cause}" * bool(task.cause)
            click.echo("".join(c if c.isprintable() else " " for c in line))
    click.echo()
    print_results(analysis)
