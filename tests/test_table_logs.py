"""What `mdtrans analyze` learns from a LAMMPS log, on real ones where LAMMPS has the style."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from table_helpers import LONG, analyse, conductivity, joined, offered, read, run_in_log

from benchmarks.lammps_twin import start_lammps
from mdtrans.errors import InputError

FLUX = """
    compute ke all ke/atom
    compute pe all pe/atom
    compute stress all stress/atom NULL virial
    compute flux all heat/flux ke pe stress
"""
LIQUID = f"""
    lattice fcc 0.84
    region box block 0 2 0 2 0 2
    create_box 1 box
    create_atoms 1 box
    mass * 1
    pair_style lj/cut 2.0
    pair_coeff * * 1 1
    velocity all create 3 1
    fix move all nve
    {FLUX}
    thermo 4
"""
REDUCED = ["--volume", "38.1", "--temperature", "1.5", "--sample-every", "0.02", "--units", "lj"]
MIXTURE, MANY_BODY = "unprojected-current", "wrong-many-body-flux"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A function that runs a script with LAMMPS, and returns the log."""
    lammps = pytest.importorskip("lammps")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(
        "LAMMPS_POTENTIALS", str(Path(lammps.__file__).parent / "share/lammps/potentials")
    )

    def run(script):
        Path("script").write_text(script)
        with start_lammps("log") as engine:
            engine.file("script")
        return tmp_path / "log"

    return run


def codes(path, *options):
    found = analyse(path, "--energy-flux", "c_flux", *options)
    return set(conductivity(found)["warning_codes"]) & {MIXTURE, MANY_BODY}


def test_yaml_logs_and_fixes_give_the_rows_of_the_plain_fix(run):
    log = run(f"""{LIQUID}
        fix plain all ave/time 4 1 4 c_flux[*] file plain format " %.15g"
        fix yaml all ave/time 4 1 4 c_flux[*] file flux.yaml
        fix rows all ave/time 4 1 4 c_flux mode vector file vector.yaml
        fix long all ave/correlate/long 4 40 c_flux[1] c_flux[2] c_flux[3] file long
        fix remark all print 20 "at step $(step)"
        thermo_style yaml
        run 0
        thermo_style custom step temp c_flux[*]
        thermo_modify norm no format float %.15g
        run 40
        thermo_modify line yaml
        run 42
        run 38 pre no post no
    """)
    expected = np.loadtxt("plain")[:, 1:4]
    assert len(expected) == 31
    for path in log, Path("flux.yaml"):
        assert np.allclose(read(path, "c_flux")[0], expected, rtol=1e-9)
    for name, words in ("vector.yaml", "vector mode"), ("long", "correlation function"):
        with pytest.raises(InputError, match=words):
            read(Path(name), "c_flux")


def test_the_per_atom_fluxes_of_an_lj_log_give_the_results_of_the_fix(run):
    log = run(f"""{LIQUID}
        variable Jx equal c_flux[1]
        variable Jy equal c_flux[2]
        variable Jz equal c_flux[3]
        fix mean all ave/time 4 1 4 c_flux[1*3]
        fix table all ave/time 4 1 4 c_flux[*] c_thermo_press[*] file table format " %.8g"
        thermo_style custom step c_flux[*] f_mean[*] v_Jx v_Jy v_Jz pxx pyy pzz pxy pxz pyz
        run 2000
    """)
    options = ["--pressure-tensor", "P", *REDUCED, "--energy-flux"]
    expected = analyse("table", *options, "c_flux")
    for columns in "c_flux", "f_mean", "J":
        found = analyse(log, *options, columns)
        assert found["warning_codes"] == expected["warning_codes"]
        for name, result in expected["results"].items():
            assert found["results"][name]["value"] == pytest.approx(result["value"], rel=1e-4)
    with pytest.raises(InputError, match="Add --units lj"):  # the script has no units command
        analyse(log, "--energy-flux", "c_flux")
    log.write_text(log.read_text().replace("compute flux", "#"))
    assert "normalised-flux" in analyse(log, *options, "c_flux")["warning_codes"]


def contradictions(path, *options):
    found = analyse(path, *REDUCED, *options)
    pairs = zip(found["warning_codes"], found["warnings"], strict=True)
    return " ".join(text for code, text in pairs if code == "contradicts-file")


def test_columns_that_the_log_defines_as_something_else_are_warned_of(run):
    formulas = {"A": "c_flux[{}]/atoms", "B": '"4.184 * c_flux[{}]"', "C": "c_flux[{}]*1.0"}
    formulas |= {"D": "c_flux[{0}]-1e-3*c_v[{0}]", "E": "c_flux[{0}]*2-c_flux[{0}]"}
    variables = {f"{k}{n}": text.format(n) for k, text in formulas.items() for n in (1, 2, 3)}
    variables |= {f"s{c}": f"p{c}*1e-1" for c in ("xy", "xz", "yz")}
    log = run(f"""{LIQUID}
        {joined([f"variable {name} equal {text}" for name, text in variables.items()])}
        compute v all reduce sum vx vy vz
        compute whole all stress/atom NULL
        compute twice all heat/flux ke pe whole
        fix mean all ave/time 4 1 4 c_flux[1*3] ave window 5
        thermo_style custom step pxy pxz pyz c_flux[*] c_twice[*] f_mean[*] &
            {" ".join(f"v_{name}" for name in variables)}
        run 200
    """)
    for option, columns, words in [
        ("--energy-flux", "A", "is c_flux[1]/atoms"),
        ("--energy-flux", "B", "is 4.184*c_flux[1]"),
        ("--energy-flux", "c_flux[4*6]", "convective part"),
        ("--energy-flux", "c_twice", "kinetic term"),
        ("--energy-flux", "f_mean", "running average"),
        ("--energy-flux", "Pxy,Pxz,Pyz", "component of the pressure tensor"),
        ("--charge-flux", "c_flux", "component of the energy flux"),
        ("--pressure-tensor", "s", "is pxy*1e-1"),
    ]:
        assert words in contradictions(log, option, columns)
    for columns in "c_flux", "C", "D", "E":
        assert not contradictions(log, "--energy-flux", columns, "--pressure-tensor", "P")


@pytest.mark.parametrize("fix", ["langevin 1.5 1.5 0.1 1", "viscosity 10 x z 4"])
def test_a_fix_that_damps_or_drives_the_run_is_warned_of_until_it_is_removed(run, fix):
    script = f"{LIQUID}\nthermo_style custom step pxy pxz pyz\nfix extra all {fix}\nrun 40\n"
    assert f"fix {fix.split()[0]}" in contradictions(run(script), "--pressure-tensor", "P")
    assert not contradictions(run(script + "unfix extra\nrun 40"), "--pressure-tensor", "P")


def test_the_default_time_step_counts_unless_a_restart_file_may_have_set_another(run):
    rows = "thermo 4\nthermo_style custom step pxy pxz pyz\nrun 2000\n"
    options = ["--pressure-tensor", "P", *REDUCED, "--sample-every", "0.004"]
    found = analyse(run(f"{LIQUID}{rows}timestep 0.001\nwrite_restart state"), *options)
    value = found["results"]["shear_viscosity"]["value"]
    assert offered(found, "At the file's interval") == pytest.approx(5 * value, rel=0.01)
    log = run(f"units lj\nread_restart state\nfix move all nve\n{rows}")
    assert not contradictions(log, *options)


def test_a_run_without_a_table_is_refused_with_its_cause(run):
    script = f"{LIQUID}\nrun 0\nthermo_style custom step c_flux[*]\n"
    with pytest.raises(InputError, match=r"line \d+: .* thermo_modify line one"):
        read(run(script + "thermo_modify line multi\nrun 8"), "c_flux")
    log = run(script)
    log.write_text(log.read_text() + "ERROR: Pair style does not support this compute\n")
    with pytest.raises(InputError, match=r"line \d+: LAMMPS stopped with an error"):
        read(log, "c_flux")


def crystal(types, *commands):
    return "\n".join([
        "units metal", "lattice diamond 5.43", "region box block 0 2 0 2 0 2",
        f"create_box {types} box", "create_atoms 1 box", "mass * 28", *commands,
        "velocity all create 300 1", "fix move all nve", FLUX,
        "thermo_style custom step c_flux[*]", "thermo 1", "run 2",
    ])  # fmt: skip


HALF = "set type 1 type/ratio 2 0.5 1"
PAIRS = ["pair_style lj/cut 3", "pair_coeff * * 0.01 2"]
SW = ["pair_style sw", "pair_coeff * * Si.sw Si"]


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        (crystal(1, *PAIRS), set()),
        (crystal(2, *PAIRS), set()),
        (crystal(2, HALF, *PAIRS), {MIXTURE}),
        (crystal(1, "pair_style eam", "pair_coeff * * Cu_u3.eam"), set()),
        (crystal(1, *SW, *PAIRS), set()),
        (crystal(1, "pair_style sw/omp", SW[1]), {MANY_BODY}),
        (crystal(2, HALF, SW[0], SW[1] + " Si"), {MANY_BODY}),
        (
            crystal(2, HALF, "pair_style tersoff/zbl", "pair_coeff * * SiC.tersoff.zbl Si C"),
            {MIXTURE, MANY_BODY},
        ),
        (
            crystal(
                1,
                "pair_style hybrid/overlay lj/cut 3 tersoff",
                "pair_coeff * * lj/cut 0.01 2",
                "pair_coeff * * tersoff Si.tersoff Si",
            ),
            {MANY_BODY},
        ),
        (crystal(1, "pair_style meam", "pair_coeff * * library.meam Si NULL Si"), {MANY_BODY}),
    ],
    ids=[
        "pairs",
        "unused type",
        "neutral mixture",
        "eam",
        "replaced",
        "suffix",
        "one element",
        "two elements",
        "hybrid",
        "meam",
    ],
)
def test_a_real_log_shows_its_mixture_and_its_many_body_flux(run, script, expected):
    assert codes(run("package omp 1\n" + script)) == expected


def test_the_types_of_a_data_file_beside_the_log_are_counted(run):
    run(crystal(2, HALF, *PAIRS) + "\nwrite_data data")
    rest = "thermo_style custom step c_flux[*]\nvelocity all create 300 1\nfix 1 all nve\nrun 1"
    assert codes(run(f"units metal\n{PAIRS[0]}\nread_data data\n{FLUX}\n{rest}")) == {MIXTURE}


WATER = """water

3 atoms
2 bonds
1 angles

Coords

1 0 0 0
2 1 0 0
3 -0.3 0.95 0

Types

1 1
2 2
3 2

Bonds

1 1 1 2
2 1 1 3

Angles

1 1 2 1 3
"""


@pytest.mark.parametrize("from_data", [False, True])
@pytest.mark.parametrize("solute", [False, True])
def test_water_needs_the_centroid_stress_and_only_a_solution_needs_currents(run, solute, from_data):
    Path("water").write_text(WATER)
    styles = "units metal\natom_style full\nbond_style harmonic\nangle_style harmonic\n" + PAIRS[0]
    build = f"""{styles}
        lattice sc 4
        region box block 0 3 0 3 0 3
        create_box {2 + solute} box bond/types 1 angle/types 1 extra/bond/per/atom 2 &
            extra/angle/per/atom 1 extra/special/per/atom 2
        molecule water water
        create_atoms 0 box mol water 1
        {"create_atoms 3 single 0.5 0.5 0.5" * solute}
        mass * 10
        pair_coeff * * 0.001 1
        bond_coeff 1 10 1
        angle_coeff 1 2 109
        velocity all create 300 1
    """
    if from_data:
        run(build + "write_data data")
        build = f"{styles}\nread_data data\n"
    script = f"{build}{FLUX}\nfix 1 all nve\nthermo_style custom step c_flux[*]\nrun 1"
    mixture = {MIXTURE} if solute else set()
    assert codes(run(script)) == mixture | {MANY_BODY}
    assert codes(run(script.replace("stress/atom", "centroid/stress/atom"))) == mixture


def written_log(*commands, names="c_flux[1] c_flux[2] c_flux[3]", rows=LONG[:200]):
    header = f"Step {names} Qx Qy Qz Mx My Mz"
    setup = ["LAMMPS (22 Jul 2025)", "units metal", *FLUX.splitlines(), *commands]
    return joined(setup, run_in_log(rows, header))


@pytest.mark.parametrize(
    "style", ["airebo 3.0", "vashishta/gpu", "snap/kk", "deepmd graph.pb", "meam/spline", "pace"]
)
def test_stress_atom_is_wrong_for_other_many_body_styles_unlike_the_centroid(save_table, style):
    log = written_log(f"pair_style {style}")
    assert codes(save_table(log)) == {MANY_BODY}
    assert codes(save_table(log.replace("stress/atom", "centroid/stress/atom"))) == set()


def test_only_the_stress_behind_the_chosen_columns_counts(save_table):
    commands = ["pair_style deepmd graph.pb", "compute centroid all centroid/stress/atom NULL"]
    commands += ["compute right all heat/flux ke pe centroid"]
    for compute, expected in ("right", set()), ("flux", {MANY_BODY}):
        variables = [f"variable J{n} equal c_{compute}[{n}]" for n in (1, 2, 3)]
        path = save_table(written_log(*commands, *variables, names="v_J1 v_J2 v_J3"))
        assert codes(path, "--energy-flux", "J") == expected


@pytest.mark.parametrize(
    "commands",
    [
        ["create_box 3 box"],
        ["set group solute type 3"],
        ["read_data absent.data", "pair_coeff 3 3 0.1 2"],
        ["read_restart melt", "pair_style eam/alloy", "pair_coeff * * NiAlH.eam.alloy Ni Al H"],
    ],
)
def test_three_species_need_two_independent_currents(save_table, commands):
    path = save_table(written_log(*commands))
    assert codes(path, "--charge-flux", "Q") == {MIXTURE}
    assert codes(path, "--charge-flux", "Q", "--other-flux", "Q") == {MIXTURE}
    assert codes(path, "--charge-flux", "Q", "--other-flux", "M") == set()


def test_charged_atoms_from_a_missing_data_file_are_a_mixture(save_table):
    assert codes(save_table(written_log("read_data absent", "kspace_style pppm 1e-5"))) == {MIXTURE}


def test_a_level_mean_squared_displacement_shows_a_solid(save_table):
    commands = "create_box 2 box", "compute msd all msd"
    names = "c_msd[4] c_flux[1] c_flux[2] c_flux[3]"
    for msd, expected in (np.full(200, 0.1), set()), (np.linspace(0, 1, 200), {MIXTURE}):
        rows = np.insert(LONG[:200], 1, msd, axis=1)
        assert codes(save_table(written_log(*commands, names=names, rows=rows))) == expected


WORDS = """
    create_box create_atoms read_data pair_style pair_coeff angle_style kspace_style compute fix
    variable set group labelmap mass clear unfix restoring Created atoms bonds heat/flux stress/atom
    ave/time flux c_flux mol basis type atom sw Si NULL * 1*3 0 2 99999999999999 -1 (1) pair ² /
"""


@given(st.lists(st.lists(st.sampled_from(WORDS.split()), min_size=1, max_size=5), max_size=40))
def test_broken_commands_in_a_log_leave_the_result_alone(save_table, commands):
    plain = analyse(save_table(written_log(rows=LONG[:40])), "--energy-flux", "c_flux")
    path = save_table(written_log(*map(" ".join, commands), rows=LONG[:40]))
    found = analyse(path, "--energy-flux", "c_flux", "--units", "metal")
    assert conductivity(found)["value"] == conductivity(plain)["value"]
