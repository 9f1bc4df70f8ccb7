"""`mdtrans analyze TABLE` on files as LAMMPS, GROMACS and GPUMD lay them out."""

import json
import shlex

import pytest
from helpers import DATA
from table_helpers import invoke

from mdtrans.errors import InputError

AR = "--volume 12.167nm^3 --temperature 90K"
LICL = "--volume 5.13295nm^3 --temperature Temp --sample-every 10fs"
SI = "--volume 4.3467nm^3 --temperature 1162K --sample-every 20fs"
LJ = "--volume 303.246 --temperature 0.722 --sample-every 0.04 --units lj"
LAMBDA, SIGMA, ETA = "thermal_conductivity", "electrical_conductivity", "shear_viscosity"


def analyse(file, options):
    return json.loads(invoke(DATA / "inputs" / file, *shlex.split(options), "--json").stdout)


@pytest.mark.parametrize(
    ("file", "options", "expected"),
    [
        (
            "log-salt/log.lammps",
            f"{LICL} --energy-flux c_flux --charge-flux c_charge",
            {LAMBDA: (0.875, 0.040), SIGMA: (840, 59)},
        ),
        ("log-salt/log.lammps", f"{LICL} --charge-flux c_charge", {SIGMA: (840, 59)}),
        (
            "log-yaml/log.lammps",
            f"{AR} --sample-every 80fs --energy-flux c_flux",
            {LAMBDA: (0.118, 0.0096)},
        ),
        (
            "table-gpumd/compute.out",
            f"{AR} --sample-every 80fs --energy-flux 1,2,3+4,5,6 --units gpumd",
            {LAMBDA: (0.118, 0.0096)},
        ),
        (
            "table-xvg/energy.xvg",
            f"{AR} --sample-every 80fs --pressure-tensor Pres-XY,Pres-XZ,Pres-YZ --units gromacs",
            {ETA: (0.222e-3, 0.027e-3)},
        ),
        (
            "table-lj-units/flux.dat",
            f"{LJ} --energy-flux c_flux --pressure-tensor v_pxy,v_pxz,v_pyz",
            {LAMBDA: (7.06, 0.41), ETA: (3.26, 0.41)},
        ),
    ],
)
def test_a_sample_gives_its_value_and_error_without_doubts(file, options, expected):
    found = analyse(file, options)
    assert set(found["warning_codes"]) <= {"rows-left-out"}  # a log's equilibration
    for name, (value, error) in expected.items():
        assert found["results"][name]["value"] == pytest.approx(value, abs=0.1 * error)
        assert found["results"][name]["error"] == pytest.approx(error, rel=0.05)


def test_a_reduced_table_that_is_read_in_metal_units_gets_the_option():
    found = analyse("table-lj-units/flux.dat", f"{LJ} --units metal --energy-flux c_flux")
    assert "give --units lj" in found["warnings"][0]


def test_a_salt_without_its_current_is_warned_of():
    result = analyse("log-salt/log.lammps", f"{LICL} --energy-flux c_flux")["results"][LAMBDA]
    assert result["warning_codes"] == ["unprojected-current"]
    assert "2 atom types and kspace_style" in result["warnings"][0]


def test_stress_atom_with_stillinger_weber_is_warned_of():
    result = analyse("log-many-body/log.lammps", f"{SI} --energy-flux c_flux")["results"][LAMBDA]
    assert set(result["warning_codes"]) == {"too-short", "wrong-many-body-flux"}


@pytest.mark.parametrize("file", ["correlate.dat", "blocks.dat"])
@pytest.mark.parametrize("columns", ["4,5,6", "c_flux"])
def test_the_output_of_fix_ave_correlate_is_refused(file, columns):
    with pytest.raises(InputError, match=r"line 1: .* is a correlation function"):
        analyse(f"table-correlation/{file}", f"{AR} --sample-every 20fs --energy-flux {columns}")


def test_the_blocks_of_fix_ave_correlate_are_known_without_their_header(save_table):
    rows = (DATA / "inputs/table-correlation/blocks.dat").read_text().splitlines(keepends=True)[3:]
    with pytest.raises(InputError, match="look like a correlation function"):
        analyse(save_table("".join(rows)), f"{AR} --sample-every 20fs --energy-flux 4,5,6")


@pytest.mark.parametrize("columns", ["2,4,6", "3,5,6", "7,9,11"])
def test_gpumds_hac_is_known_as_a_correlation_function_under_any_name(save_table, columns):
    path = save_table((DATA / "inputs/table-correlation/hac.out").read_text())
    codes = analyse(path, f"{SI} --energy-flux {columns}")["results"][LAMBDA]["warning_codes"]
    assert "correlation-function" in codes and "doubtful-units" not in codes
