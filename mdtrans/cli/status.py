"""mdtrans status"""

from collections import Counter
from pathlib import Path

import click

from mdtrans.cli.options import json_option, print_json

_MOST_LINES = 40  # of tasks that are in no trouble


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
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
    from mdtrans.report.table import print_table
    from mdtrans.studies.outcome import Outcome
    from mdtrans.studies.report import print_outcome

    counts = ", ".join(f"{n} {state}" for state, n in Counter(t.state for t in tasks).items())
    click.echo(f"{share:.0%} of the steps are done. Tasks: {counts}.")
    for task in tasks:
        if task.cause or len(tasks) <= _MOST_LINES:
            where = f"{task.point} replica {task.replica}".strip() + f", job {task.job}" * bool(
                task.job
            )
            line = f"{task.task:5} {task.progress:5.0%}  {task.state:11} {where}"
            line += f": {task.cause}" * bool(task.cause)
            click.echo("".join(c if c.isprintable() else " " for c in line))
    click.echo()
    if isinstance(analysis, Outcome):
        print_outcome(analysis)
    else:
        print_table(analysis)
