"""mdtrans check"""

from pathlib import Path

import click

from mdtrans.cli.options import deck_argument, json_option, print_json, set_option, source_of
from mdtrans.errors import InputError
from mdtrans.warnings import CannotRunHere, NoStages
from mdtrans.warnings import as_json as warnings_as_json


@click.command()
@deck_argument
@set_option
@json_option
def check(deck: Path, settings: tuple[str, ...], as_json: bool) -> None:
    """Validate DECK, print it with every default filled in, and estimate time, memory and disk.

    A goal is printed as the stages that a short pilot run chooses for it.
    """
    from mdtrans.deck.wall_time import format_duration
    from mdtrans.pipeline import default_folder
    from mdtrans.planning.outline import outline_of
    from mdtrans.planning.plan import resolve
    from mdtrans.system.cell import volume
    from mdtrans.workflow.forecast import as_expected, core_seconds, disk_bytes, format_bytes
    from mdtrans.workflow.goals import preview
    from mdtrans.workflow.planned_run import check_runnable
    from mdtrans.workflow.resources import check_disk, fit_cores, peak_memory

    source = source_of(deck, settings)
    plans, outline = resolve(source, need_stages=False), outline_of(source)
    check_runnable(plans)
    folders = [default_folder(deck) / name for name in outline.folders]
    plans = preview(plans, folders)
    first, running = plans[0], [as_expected(plan) for plan in plans if plan.stages]
    seconds, size = sum(map(core_seconds, running)), sum(map(disk_bytes, running))
    warnings = list(dict.fromkeys(warning for plan in plans for warning in plan.warnings))
    if not running:
        warnings.append(NoStages("The deck has no stages, so only `mdtrans energy` can use it."))
    memory = peak_memory(running) if running else 0
    try:
        if running:
            fit_cores(running, 1, 1)
            check_disk(running, folders)
    except InputError as error:  # the deck may be meant for another machine
        warnings.append(CannotRunHere(f"It cannot run here. {error}"))
    if as_json:
        forecast = {"core_seconds": seconds, "memory_bytes": memory, "disk_bytes": size}
        forecast["tasks"] = len(outline.tasks)
        decks = [plan.tables for plan in plans]
        print_json({"format_version": 1, "decks": decks, **forecast, **warnings_as_json(warnings)})
        return
    notes = [f"This is the first of the sweep's {len(plans)} points."] * bool(first.swept)
    cell = first.system.nominal_cell
    edges = ", ".join(f"{length:.4f}" for length in (cell**2).sum(axis=1) ** 0.5)
    notes.append(f"Cell: edges {edges} Å, volume {volume(cell):.1f} Å³")
    for stage in first.stages:
        most = " at most, which the estimates assume" * bool(stage.table.until)
        if (expected := first.expected_steps(stage)) < stage.steps:
            most = f" at most, and about {expected:,} are expected"
        notes.append(f"Stage {stage.name!r}: {stage.steps:,} steps{most}")
    if first.goal and (choice := first.goal.choice):
        notes += [
            f"Bias of {n} from the step: at most {b}" for n, b in choice.timestep_bias.items()
        ]
        notes.append(choice.forecast)
    if unplanned := sum(plan.needs_pilot for plan in plans):
        which = "The goal" if len(plans) == 1 else f"At {unplanned} points, the goal"
        notes.append(f"{which} gets its stages after a pilot run that is too long to run now.")
        notes.append("The estimates leave those stages out.")
    if running:
        notes.append(f"Tasks for a job array: {len(outline.tasks)}")
        notes.append(f"Estimated time: roughly {format_duration(seconds)} on one core")
        more = format_bytes(peak_memory(running, 2) - memory)
        notes.append(f"Estimated memory: {format_bytes(memory)}, and {more} for each further job")
        notes.append(f"Estimated disk space: {format_bytes(size)}")
    notes += [f"Warning: {warning}" for warning in warnings]
    click.echo(first.as_toml() + "\n" + "\n".join(f"# {note}" for note in notes))
