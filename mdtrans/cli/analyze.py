"""mdtrans analyze"""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mdtrans.cli.options import PATH, json_option, print_results
from mdtrans.errors import InputError

if TYPE_CHECKING:
    from mdtrans.analysis.run import RunAnalysis

_NEEDED = {
    "volume": '--volume "65013 Å^3"',
    "temperature": '--temperature "1400 K"',
    "sample_every": '--sample-every "5 fs"',
}
_FLUXES = ("energy_flux", "charge_flux", "pressure_tensor")
_column_option = partial(click.option, metavar="COL")
_OTHER_HELP = "A current to hold at zero, such as that of a species. May be repeated."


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
@click.argument("path", metavar="DIR|TABLE", type=PATH)
@json_option
@click.option("--write", is_flag=True, help="For DIR: write results.json and report.html anew.")
@click.option("--volume", metavar="V", help='The volume, as in "65013 Å^3", or a column.')
@click.option("--temperature", metavar="T", help='As in "1400 K", or a column.')
@click.option("--sample-every", metavar="DT", help='The time between rows, as in "5 fs".')
@_column_option("--energy-flux", help="The energy flux, summed over the cell.")
@_column_option("--charge-flux", help="The charge flux Σ q v.")
@_column_option("--pressure-tensor", help="Its xy, xz and yz, or all six or nine components.")
@_column_option("--other-flux", "other_fluxes", multiple=True, help=_OTHER_HELP)
@click.option(
    "--units",
    type=click.Choice(["metal", "real", "si", "lj", "gromacs", "gpumd"], case_sensitive=False),
    help="The units of the columns (default: LAMMPS's metal), and of bare numbers.",
)
@click.option("--report", metavar="FILE", type=PATH, help="Write the HTML report.")
def analyze(path: Path, as_json: bool, write: bool, report: Path | None, **options: Any) -> None:
    """Estimate results from the series in DIR, or from another program's fluxes in TABLE.

    DIR is an output folder of `mdtrans run` or `mdtrans reproduce`, which may still be going.

    TABLE is a LAMMPS log or fix output, a GROMACS .xvg file, GPUMD's output, a CSV or other text
    table, or a .npy file. It needs --volume, --temperature, --sample-every, and at least one of
    --energy-flux, --charge-flux and --pressure-tensor. COL names columns: c_flux means
    c_flux[1..3], J means Jx Jy Jz, P means Pxy Pxz Pyz and any diagonal, 2,3,4 are column numbers,
    and a+b is a sum.
    """
    values = options | {"report": report}
    given = [p.opts[0] for p in analyze.params if values.get(p.name or "") not in (None, ())]
    if not os.path.exists(path):
        raise InputError(f"{path}: there is no such table or output folder.")
    if not path.is_dir():
        if write:
            raise InputError(
                f"{path}: --write is for an output folder. Use --report FILE or --json."
            )
        print_results(_table(path, report, options), as_json)
    elif given:
        advice = " --write renews a folder's report." * bool(report)
        raise InputError(
            f"{path}: is a folder, but only a table takes {', '.join(given)}. Leave that out, or "
            f"name the table's file.{advice}"
        )
    elif (path / "study.json").exists():  # known before anything heavy is imported
        from mdtrans.studies.run import analyse_study

        print_results(analyse_study(path, write), as_json)
    else:
        from mdtrans.analysis.sweep import analyse_folder
        from mdtrans.pipeline import pool

        print_results((pool if write else analyse_folder)(path), as_json)
