"""mdtrans energy"""

from pathlib import Path

import click

from mdtrans.cli.options import deck_argument, json_option, print_json, set_option, source_of
from mdtrans.errors import InputError
from mdtrans.warnings import as_json as warnings_as_json

_FLUX_HELP = "Also get a crystal's energy flux by differentiating its atoms' energies numerically."


@click.command()
@deck_argument
@set_option
@json_option
@click.option("--numerical-flux", is_flag=True, help=_FLUX_HELP)
def energy(deck: Path, settings: tuple[str, ...], as_json: bool, numerical_flux: bool) -> None:
    """Evaluate DECK's structure as given: energy, forces, virial and fluxes."""
    from mdtrans.measure.numerical_flux import numerical_flux as differentiated
    from mdtrans.measure.single_point import single_point
    from mdtrans.planning.plan import resolve

    plan, *others = resolve(source_of(deck, settings), need_stages=False)
    if others:
        raise InputError(f"{deck}: sweep: this command evaluates one structure. Remove the sweep.")
    if (positions := plan.positions) is None:
        raise InputError(f"{deck}: system.structure: is missing. Name the file to evaluate.")
    for warning in plan.warnings:
        click.echo(f"Warning: {warning}", err=True)
    velocities = plan.structure.velocities if plan.structure else None
    velocities = 0 * positions if velocities is None else velocities
    if numerical_flux and not plan.forces.has_site_energies:
        raise InputError("--numerical-flux: is for many-body potentials, such as Tersoff's.")
    point = single_point(plan.forces, positions, velocities)
    if numerical_flux:
        point["energy_flux_numerical"] = differentiated(plan.forces, positions, velocities).tolist()
    if as_json:
        print_json(point | warnings_as_json(plan.warnings))
        return
    rows = [("potential_energy", [point["potential_energy"]], "eV")]
    rows += [(f"  {name}", [value], "eV") for name, value in point["terms"].items()]
    largest = max(sum(x * x for x in force) for force in point["forces"]) ** 0.5
    rows.append(("largest force", [largest], "eV/Å"))
    rows += [(f"virial {axis}", point["virial"][n], "eV") for n, axis in enumerate("xyz")]
    rows += [(name, point[name], "eV Å/ps") for name in point if name.startswith("energy_flux")]
    rows.append(("charge_flux", point["charge_flux"], "e Å/ps"))
    for name, numbers, unit in rows:
        click.echo(f"{name:22}{''.join(f'{number:16.6f}' for number in numbers)}  {unit}")
