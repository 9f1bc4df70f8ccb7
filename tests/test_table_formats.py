"""The layouts of LAMMPS's YAML, GROMACS's .xvg and GPUMD's thermo.out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from table_helpers import LONG, ROWS, analyse, joined, lines, offered, read, same

from mdtrans.errors import InputError
from mdtrans.readers import text
from mdtrans.readers.tables.columns import Request
from mdtrans.readers.tables.table import Columns, read_table


def yaml(rows, form="  - [{}, ]"):
    head = ["---", "keywords: ['Step', 'J[1]', 'J[2]', 'J[3]', ]", "data:"]
    return [*head, *map(form.format, lines(rows[:, :4], ", ")), "..."]


@pytest.mark.parametrize("chunk", [202, text.CHUNK])
@pytest.mark.parametrize("form", ["  - [{}, ]", "- [{}]", "  - [{}, ]  "])
def test_yaml_documents_are_joined_past_warnings(save_table, monkeypatch, form, chunk):
    monkeypatch.setattr(text, "CHUNK", chunk)
    first = yaml(ROWS[:31], form)
    first.insert(9, "WARNING: Bond atoms 1 2 missing (src/bond.cpp:9)")
    rows, warnings = read(save_table(joined(first, yaml(ROWS[30:], form))))
    assert same(rows, ROWS[:, 1:4]) and not warnings


@given(st.integers(4, 58))
def test_yaml_that_is_cut_in_its_last_row_loses_only_that_row(save_table, cut):
    assert same(read(save_table(joined(yaml(ROWS)[:-1])[: -1 - cut]))[0], ROWS[:-1, 1:4])


def test_a_bad_yaml_row_is_refused_with_its_line(save_table):
    body = yaml(ROWS)
    body[9] = "  - [30, 1.0, nan, 2.0, ]"
    with pytest.raises(InputError, match=r'line 10: J\[2\] is "nan"'):
        read(save_table(joined(body)))


STRESS = LONG[:2000, 1:4]
LEGENDS = ["Kinetic En.", "Temperature", "Volume", "Pres-XY", "Pres-XZ", "Pres-YZ"]


def xvg(first=0, end=2000, legend='@ s{} legend "{}"', title="GROMACS Energies"):
    head = ["# gmx energy -f md.edr -o energy.xvg now", f'@    title "{title}"']
    head += ['@    xaxis  label "Time (ps)"', "@TYPE xy", "@ view 0.15, 0.15, 0.75, 0.85"]
    head += ["@ legend on", *(legend.format(*pair) for pair in enumerate(LEGENDS))]
    rows = [f"{n * 0.005:12.6f} 9 1400 65 {x} {y} {z}" for n, (x, y, z) in enumerate(STRESS)]
    return [*head, *rows[first:end], "&"]


def shear(path, columns, units=None):
    table = read_table(path, Request((), {}, columns, units))
    return Columns(table.series, table.layout.tensor[0])[:]


@pytest.mark.parametrize(
    "content",
    [
        joined(xvg()),
        joined(xvg(legend='@ legend string {} "{}"')),
        joined(xvg()).replace("Pres-", "Pres "),
        joined(xvg(end=901), xvg(first=900)),
    ],
    ids=["plain", "old legends", "spaces", "two parts"],
)
def test_the_legends_of_an_xvg_file_name_its_columns(save_table, content):
    for columns in "P", "Pres-XY,Pres-XZ,Pres-YZ", "5,6,7":
        assert same(shear(save_table(content), columns), STRESS)


def test_an_xvg_file_gives_the_state_in_gromacs_units_and_checks_the_interval(save_table):
    path, options = save_table(joined(xvg())), ["--pressure-tensor", "P"]
    plain = analyse(path, *options)  # bar and ps are the same in metal units
    value = plain["results"]["shear_viscosity"]["value"]
    options += ["--volume", "Volume", "--temperature", "Temperature"]
    named = analyse(path, *options, "--units", "gromacs")
    assert named["results"]["shear_viscosity"]["value"] == pytest.approx(value)
    assert plain["warnings"] == named["warnings"] == []
    wrong = analyse(path, *options, "--units", "gromacs", "--sample-every", "1 fs")
    assert offered(wrong, "At the file's interval") == pytest.approx(value, rel=0.01)
    with pytest.raises(InputError, match="Add --units gromacs"):
        analyse(path, *options)


def test_an_xvg_file_of_a_correlation_function_is_refused(save_table):
    with pytest.raises(InputError, match=r"line 2: .* is a correlation function"):
        shear(save_table(joined(xvg(title="Energy Autocorrelation"))), "P")


def test_the_virial_of_gromacs_is_not_taken_for_the_pressure(save_table):
    with pytest.raises(InputError, match="Vir-XY is GROMACS's virial"):
        shear(save_table(joined(xvg()).replace("Pres-", "Vir-")), "5,6,7")


def test_a_remark_on_correlations_does_not_refuse_a_flux(save_table):
    path = save_table(joined("# for the autocorrelation function", "Step Jx Jy Jz", lines()))
    assert same(read(path)[0], ROWS[:, 1:4])


def thermo_out(cell):
    state = np.tile([1400, 312.7, -6000], (2000, 1))
    rows = np.column_stack([state, LONG[2000:4000, 1:4] / 1e4, STRESS[:, ::-1] / 1e4])
    return ["".join(f"{x:20.10e}" for x in [*row, *cell]) for row in rows]


@pytest.mark.parametrize("cell", [[40, 40, 40], [40, 0, 0, -3, 40, 0, 0, 0, 40]])
def test_gpumds_thermo_without_a_header_has_its_columns_named(save_table, cell):
    path = save_table(joined(thermo_out(cell)))
    assert same(shear(path, "P", "gpumd")[:, 3:] * 1e4, STRESS)
    found = analyse(path, "--pressure-tensor", "P", "--units", "gpumd", "--temperature", "T")
    assert found["results"]["temperature"]["value"] == pytest.approx(1400)


@pytest.mark.parametrize("cell", [[26, 50, 100], [0, 25, 25, 25, 0, 25, 104, 104, 0]])
def test_the_cell_of_gpumds_thermo_checks_the_volume(save_table, cell):
    path, options = save_table(joined(thermo_out(cell))), ["--pressure-tensor", "P"]
    right = analyse(path, *options, "--units", "gpumd", "--volume", "130000")
    assert "contradicts-file" not in right["warning_codes"]
    value = right["results"]["shear_viscosity"]["value"]
    wrong = analyse(path, *options, "--units", "gpumd")
    assert offered(wrong, "At that mean") == pytest.approx(value, rel=0.01)


def test_the_box_of_an_xvg_file_checks_the_volume(save_table):
    content = joined(xvg()).replace(" 9 1400 65 ", " 2.6 5 5 ")
    for legend, axis in zip(LEGENDS, "XYZ", strict=False):
        content = content.replace(legend, f"Box-{axis}")
    path, options = save_table(content), ["--pressure-tensor", "Pressure", "--units", "gromacs"]
    assert analyse(path, *options)["warnings"] == []
    assert analyse(path, *options, "--volume", "65000")["warning_codes"] == ["contradicts-file"]


def test_the_time_is_not_taken_for_a_component(save_table):
    with pytest.raises(InputError, match=r"Time \(ps\) rises evenly"):
        analyse(save_table(joined(xvg())), "--pressure-tensor", "1,5,6")


def test_many_unreadable_rows_are_refused_for_their_numbers_and_not_their_steps(save_table):
    content = joined("Step Jx Jy Jz", lines(LONG[:500, :4])).replace(" -", " minus")
    with pytest.raises(InputError, match=r'line \d+: J. is "minus'):
        read(save_table(content))


def test_the_header_of_gpumds_thermo_gives_units_and_interval(save_table):
    head = ["# dump_thermo 10", "# format_version 1", "# num_atoms 1728"]
    head += ["# dt_output 1.0000000000e+01 fs"]
    head += ["# columns T KE PE sxx syy szz syz sxz sxy ax ay az bx by bz cx cy cz"]
    path = save_table(joined(head, thermo_out(40 * np.eye(3).ravel())))
    assert same(shear(path, "P")[:, 3:] * 1e4, STRESS)
    with pytest.raises(InputError, match="Add --units gpumd"):
        analyse(path, "--pressure-tensor", "P")
    found = analyse(path, "--pressure-tensor", "sxy,sxz,syz", "--units", "gpumd")
    value = found["results"]["shear_viscosity"]["value"]
    assert offered(found, "At the file's interval") == pytest.approx(2 * value, rel=0.01)
