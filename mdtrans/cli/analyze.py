"""mdtrans analyze"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mdtrans.cli.options import json_option, print_json
from mdtrans.errors import InputError

if TYPE_CHECKING:
    from mdtrans.analysis.run import RunAnalysis

_NEEDED = {
    "volume": '--volume "65013 Å^3"',
    "temperature": '--temperature "1400 K"',
    "sample_every": '--sample-every "5 fs"',
}
_FLUXES = ("energy_flux", "charge_flux", "pressure_tensor")


def _study(folder: Path, write: bool, as_json: bool) -> bool:
    """Analyse and print a study, if that is what the folder holds."""
    if not (folder / "study.json").exists():  # known before anything heavy is imported
        return False
    from mdtrans.cli.reproduce import show
    from mdtrans.studies.run import analyse_study

    show(analyse_study(folder, write), as_json)
    return True


def _table(path: Path, report: Path | None, options: dict[str, Any]) -> "RunAnalysis":
    missing = [example for name, example in _NEEDED.items() if options[name] is None]
    if all(options[name] is None for name in _FLUXES):
        missing.append("--energy-flux c_flux (or --charge-flux, or --pressure-tensor)")
    if missing:
        raise InputError(
            f"{path}: is not an output folder of mdtrans run, and a table needs more options. "
            f"Add, with your own values: {' '.join(missing)}"
        )
    if report and (os.path.isdir(report) or not os.path.isdir(report.parent)):
        raise InputError(
            f"--report: {report} cannot be written. Name a file in a folder that exists."
        )
    if report and os.path.exists(report) and report.samefile(path):
        raise InputError(f"--report: {report} is the table itself. Name another file.")
    from mdtrans.analysis.tables.flux_table import analyse_table
    from mdtrans.analysis.tables.options import TableOptions

    analysis = analyse_table(path, TableOptions(**options))
    if report:
        from mdtrans.report.page import run_page
        from mdtrans.storage.atomic import write_text

        try:
            write_text(report, run_page(analysis, analysis.inputs))
        except OSError as error:
            raise InputError(f"--report: {report} cannot be written: {error.strerror}.") from None
    return analysis


@click.command()
@click.argument("path", metavar="DIR|TABLE", type=click.Path(path_type=Path))
@json_option
@click.option("--write", is_flag=True, help="For DIR: write results.json and report.html anew.")
@click.option("--volume", metavar="V", help='Of the cell, as in "65013 Å^3", or a column.')
@click.option("--temperature", metavar="T", help='As in "1400 K", or a column.')
@click.option("--sample-every", metavar="DT", help='The time between rows, as in "5 fs".')
@click.option("--energy-flux", metavar="COL", help="The energy flux, summed over the cell.")
@click.option("--charge-flux", metavar="COL", help="The charge flux Σ q v.")
@click.option(
    "--pressure-tensor", metavar="COL", help="Its xy, xz and yz, or all six or nine components."
)
@click.option(
    "--other-flux",
    "other_fluxes",
    metavar="COL",
    multiple=True,
    help="A current to hold at zero, such as that of a species. May be repeated.",
)
@click.option(
    "--units",
    type=click.Choice(["metal", "real", "si", "lj", "gromacs", "gpumd"], case_sensitive=False),
    help="The units of the columns (default: LAMMPS's metal), and of bare numbers.",
)
@click.option(
    "--report", metavar="FILE", type=click.Path(path_type=Path), help="Write the HTML report."
)
def analyze(path: Path, as_json: bool, write: bool, report: Path | None, **options: Any) -> None:
    """Estimate results from the series in DIR, or from another program's fluxes in TABLE.

    DIR is an output folder of `mdtrans run` or `mdtrans reproduce`, which may still be going.

    TABLE is a LAMMPS log or fix output, a GROMACS .xvg file, GPUMD's output, a CSV or other text
    table, or a .npy file. It needs --volume, --temperature, --sample-every, and at least one of
    --energy-flux, --charge-flux and --pressure-tensor. COL names columns: c_flux means
    c_flux[1..3], J means Jx Jy Jz, P means Pxy Pxz Pyz and any diagonal, 2,3,4 are column numbers,
    and a+b is a sum.
    """
    given = [
        parameter.opts[0]
        for parameter in analyze.params
        if (options | {"report": report}).get(parameter.name or "") not in (None, ())
    ]
    if os.path.isdir(path):
        if given:
            raise InputError(
                f"{path}: is a folder, but only a table takes {', '.join(given)}. Leave that "
                "out, or name the table's file."
                + " --write renews a folder's report."
                * bool(report)
            )
        if _study(path, write, as_json):
            return
        from mdtrans.analysis.sweep import analyse_folder
        from mdtrans.pipeline import pool

        analysis = (pool if write else analyse_folder)(path)
    elif not os.path.exists(path):
        raise InputError(f"{path}: there is no such table or output folder.")
    elif write:
        raise InputError(f"{path}: --write is for an output folder. Use --report FILE or --json.")
    else:
        analysis = _table(path, report, options)
    if as_json:
        print_json(analysis.as_json())
    else:
        from mdtrans.report.table import print_table

        print_table(analysis)
