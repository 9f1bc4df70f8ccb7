"""`mdtrans analyze TABLE`: other programs' fluxes."""

import gzip
import json
import re

import numpy as np
import pytest
from helpers import DATA, cli, deck, plan_of, sigmas
from hypothesis import given
from hypothesis import strategies as st
from outside_data import outside
from table_helpers import (
    ALL,
    HEADER,
    KCAL,
    LONG,
    ROWS,
    STATE,
    analyse,
    conductivity,
    invoke,
    joined,
    lines,
    offered,
    read,
    run_in_log,
    same,
    table_of,
)

from benchmarks import table as known
from benchmarks.lammps_twin import twin
from mdtrans.errors import InputError
from mdtrans.readers import text
from mdtrans.readers.tables import blocks


@pytest.fixture(scope="module")
def reference(save_table):
    return analyse(save_table(table_of(LONG)))


def test_coupled_fluxes_give_their_exact_conductivity_without_warnings(reference):
    assert sigmas(conductivity(reference), known.exact()) < 3
    assert reference["results"]["L_EE"]["value"] > 1.5 * known.exact()
    assert reference["warnings"] == [] and "conductivity_spectrum" in reference["curves"]


def test_json_has_the_shape_of_a_run(reference):
    run = json.loads(invoke(DATA / "format-1/seed-5", "--json").stdout)
    assert reference.keys() == run.keys()
    assert reference["performance"].keys() == run["performance"].keys()
    assert conductivity(reference).keys() == run["results"]["temperature"].keys()


def test_molten_salt_of_sportran_gives_its_published_conductivity():
    state = ["--volume", "65013.301261 Å^3", "--temperature", "1399.3 K", "--energy-flux", "c_flux"]
    held = analyse(outside("flux/NaCl.dat"), *state, "--other-flux", "c_vcm[1]")
    assert sigmas(conductivity(held), 0.498, 0.028) < 1
    assert sigmas(conductivity(analyse(outside("flux/NaCl.dat"), *state)), 0.64) < 1


@pytest.mark.parametrize(
    ("units", "energy", "charge", "volume", "interval"),
    [
        ("metal", 1, 1, "65000", "0.005"),
        ("real", KCAL / 1000, 1e-3, "65000", "5"),
        ("SI", 1.602176634e-17, 1.602176634e-17, "6.5e-26", "5e-15"),
    ],
)
def test_units_and_their_bare_numbers_give_the_same_results(
    save_table, reference, units, energy, charge, volume, interval
):
    path = save_table(table_of(LONG * [1, *np.repeat([energy, charge, 1e-20], 3)]))
    bare = ["--volume", volume, "--temperature", "1400", "--sample-every", interval]
    found = analyse(path, *ALL, *bare, "--units", units)
    assert found["warnings"] == []
    for name, result in reference["results"].items():
        assert found["results"][name]["value"] == pytest.approx(result["value"], rel=1e-6)
        assert found["results"][name]["error"] == pytest.approx(result["error"], rel=1e-6)


def test_temperature_and_volume_may_name_columns(save_table, reference):
    wobble = np.resize([1, -1], len(LONG))
    rows = np.column_stack([LONG, 1400 + 30 * wobble, 65000 + 9 * wobble])
    path = save_table(table_of(rows, [*known.NAMES, "Temp", "Volume"]))
    found = analyse(path, *ALL, "--temperature", "temp", "--volume", "column 12")
    assert conductivity(found)["value"] == pytest.approx(conductivity(reference)["value"])
    wrong = analyse(path, *ALL, "--temperature", "1127 K")
    assert offered(wrong, "At that mean") == pytest.approx(conductivity(found)["value"], rel=0.01)


BODY = joined(HEADER, lines())
CSV = joined(HEADER.replace(" ", ","), lines(separator=","))
SPELLINGS = {
    "titles": joined("NaCl at 1400 K", "1728 ions", "", HEADER, "- ps eV eV", "-" * 9, lines()),
    "fix ave/time": joined("# Time-averaged data for fix 1", "# Time" + HEADER, lines()),
    "remarks": joined(HEADER, lines()[:9], "# all is well here", "", "WARNING: 1 2", lines()[9:]),
    "csv": CSV,
    "padded csv": CSV.replace(",", " , ").replace("\n", ",\n"),
    "tabs": BODY.replace(" ", "\t"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "decimal commas and blanks": BODY.replace(".", ","),
    "quotes": re.sub(r"[^,\n]+", lambda field: f'"{field[0].replace(".", ",")}"', CSV),
    "labels": joined("note," + CSV.split()[0], [f'"a, ""b"", c",{x}' for x in CSV.split()[1:]]),
    "fortran": BODY.replace("e+", "D+").replace("e-", "-0"),
    "units in the header": joined("Step Jx (eV Å/ps) Jy (eV Å/ps) Jz (eV Å/ps)", lines()),
    "no last line end": BODY.rstrip(),
    "zeros after a crash": BODY + "\0" * 500,
    "minus signs": BODY.replace("-", "−"),
    "byte-order mark": BODY.encode("utf-8-sig"),
    "utf-16": BODY.replace("\n", "\r\n").encode("utf-16"),
    "windows": ("# in Å\n" + BODY).replace("\n", "\r\n").encode("cp1252"),
    "old mac": BODY.replace("\n", "\r"),
}


@pytest.mark.parametrize("chunk", [202, text.CHUNK])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_of_a_table_gives_the_same_rows(save_table, monkeypatch, spelling, chunk):
    monkeypatch.setattr(text, "CHUNK", chunk)
    rows, warnings = read(save_table(SPELLINGS[spelling]))
    assert same(rows, ROWS[:, 1:4]) and not warnings


@given(
    st.lists(
        st.floats(-1e49, 1e49).filter(lambda x: not 0 < abs(x) < 1e-280), min_size=3, max_size=3
    ),
    st.sampled_from(["{!r}", "{:g}", "{:.18e}", "{:+.3E}", "{:.25f}", "{:30.20g}"]),
)
def test_numbers_are_read_as_python_reads_them(save_table, values, number):
    fields = [number.format(value) for value in values]
    rows = read(save_table(joined("Jx Jy Jz", " ".join(fields))))[0]
    assert rows[0] == pytest.approx([float(field) for field in fields], rel=5e-16, abs=0)


@pytest.mark.parametrize(
    ("header", "vector", "first"),
    [
        ("c_flux[1] c_flux[2] c_flux[3] c_flux[4] c_flux[5] c_flux[6]", "c_flux", 1),
        ("c_flux[1] c_flux[2] c_flux[3] c_flux[4] c_flux[5] c_flux[6]", "c_flux[*]", 1),
        ("c_v[1][1] c_v[1][2] c_v[1][3] c_v[2][1] c_v[2][2] c_v[2][3]", "c_v[2]", 4),
        ("a b c v_Jx v_Jy v_Jz", "j", 4),
        ("a b J_X J_Y J_Z c", "J", 3),
        ("jx jy jz Jx Jy Jz", "J", 4),
        ("J[0] J[1] J[2] J[3] a b", "J", 1),
        ("a b c d e f", "B, c,d", 2),
        ("a b c d e f", "3,4,5", 2),
    ],
)
def test_a_name_finds_its_three_columns(save_table, header, vector, first):
    rows = read(save_table(joined("Step " + header, lines(ROWS[:, :7]))), vector)[0]
    assert same(rows, ROWS[:, first : first + 3])


def test_arrays_are_read_plain_or_structured(save_table):
    records = np.zeros(len(ROWS), [("step", ">i4"), ("label", "U2"), ("J", "f8", 3)])
    records["step"], records["J"] = ROWS[:, 0], ROWS[:, 1:4]
    assert same(read(save_table(records))[0], ROWS[:, 1:4])
    assert same(read(save_table(np.asfortranarray(ROWS)), "5,6,7")[0], ROWS[:, 4:7])


@given(st.integers(1, 60), st.sampled_from(["{:.10e}", "{:.10f}", "{:.11g}"]))
def test_a_file_cut_anywhere_in_its_last_line_loses_only_that_row(save_table, cut, number):
    body = lines(number=number)
    rows = read(save_table(joined(HEADER, body)[: -1 - min(cut, len(body[-1]))]))[0]
    assert np.allclose(rows, ROWS[:-1, 1:4], rtol=1e-7)


@given(st.lists(st.tuples(st.integers(6, 15), st.integers(0, 4), st.booleans()), max_size=4))
def test_the_later_run_wins_where_restarts_overlap(save_table, restarts):
    parts, first = [], 0
    for length, again, killed in restarts:
        stale = LONG[first + length : first + length + again, :4] * [1, 2, 2, 2]
        parts += ["# " + HEADER, *lines(LONG[first : first + length, :4]), *lines(stale)]
        parts += ["995 1.5"] * killed
        first += length
    rows = read(save_table(joined(parts, "# " + HEADER, lines(LONG[first:80, :4]))))[0]
    assert same(rows, LONG[:80, 1:4])


def test_a_blow_up_that_a_restart_replaces_does_no_harm(save_table):
    rows, warnings = read(save_table(joined(HEADER, lines()[:30], "150 nan nan nan", lines()[20:])))
    assert same(rows, ROWS[:, 1:4]) and "replace 10 earlier" in warnings


EARLY, LATE = LONG[100:141, :4] - [500, 0, 0, 0], LONG[40:100, :4]


@pytest.mark.parametrize(
    ("before", "reason"),
    [
        (run_in_log(EARLY, "Step Temp E_pair Press"), "without these fluxes"),
        (run_in_log(LONG[:41, :5], HEADER + " Temp"), "the columns change"),
        (run_in_log(EARLY[::2]), "the interval changes"),
        (run_in_log(LONG[50:200, :4]), "the step count starts again"),
        ([*run_in_log(EARLY), "reset_timestep 200"], "resets"),
        (["fix 1 all nvt temp 9 9 1", *run_in_log(EARLY), "unfix 1"], "thermostat"),
        (["timestep 0.002", *run_in_log(EARLY), "timestep 0.001"], "time step"),
    ],
)
def test_runs_that_are_not_one_series_are_not_joined(save_table, before, reason):
    log = joined("LAMMPS (22 Jul 2025)", before, run_in_log(LATE), run_in_log(EARLY[:1]))
    rows, warnings = read(save_table(log))
    assert same(rows, LATE[:, 1:]) and reason in warnings and "steps 200 to 495" in warnings


def test_times_with_few_digits_are_not_taken_for_gaps_or_restarts(save_table):
    for name, start, interval, number in (
        ("time", 0, 0.0025, "{:.3f}"),
        ("time", 0, 0.0025, "{:.1f}"),
        ("time", 9999.5, 0.0025, "{:g}"),
        ("step", 999_000, 5, "{:g}"),
    ):
        times = [number.format(start + interval * n) for n in range(2000)]
        body = [f"{t} {x} {y} {z}" for t, (x, y, z) in zip(times, LONG[:, 1:4], strict=False)]
        assert same(read(save_table(joined(f"{name} Jx Jy Jz", body)))[0], LONG[:2000, 1:4])


@pytest.mark.parametrize("name", ["Step", "Time"])
def test_the_row_that_each_run_of_a_loop_repeats_counts_once(save_table, name):
    runs = [line for first in range(0, 600, 10) for line in lines(LONG[first : first + 11, :4])]
    assert same(read(save_table(joined(f"{name} Jx Jy Jz", runs)))[0], LONG[:601, 1:4])


@pytest.fixture(scope="module")
def lammps_files(tmp_path_factory):
    """An equilibration, two runs that end off the grid, and a restart from the middle."""
    pytest.importorskip("lammps")
    folder = tmp_path_factory.mktemp("lammps")
    system = {"material": "Ar", "atoms": 32, "temperature": "100 K", "density": "1.4 g/cm^3"}
    plan = plan_of(deck(system=system, forces={"cutoff": "5 angstrom"}))
    cube = np.indices((4, 4, 4)).reshape(3, -1).T
    positions = cube[cube.sum(axis=1) % 2 == 0] / 4 @ plan.system.cell
    sampling = f"""
        fix move all nve
        fix average all ave/time 5 1 5 c_flux[*] append {folder}/average format " %.14g"
        fix printed all print 5 "$(step) $(c_flux[1]) $(c_flux[2]) $(c_flux[3])" &
            append {folder}/print
        thermo_style custom step time temp c_flux[*]
        thermo_modify format float %.14g
        thermo 5
    """
    script = f"""
        timestep 0.004
        velocity all create 200 1
        minimize 0 0 2 2
        reset_timestep 0
        fix warm all nvt temp 100 100 0.2
        run 100
        unfix warm
        {sampling}
        run 302
        write_restart {folder}/restart
        run 98
        clear
        read_restart {folder}/restart
        compute ke all ke/atom
        compute pe all pe/atom
        compute stress all stress/atom NULL virial
        compute flux all heat/flux ke pe stress
        {sampling}
        run 298
    """
    (folder / "script").write_text("\n".join(map(str.strip, script.splitlines())))
    with twin(plan, positions, np.zeros_like(positions), f"log {folder}/log") as engine:
        engine.file(str(folder / "script"))
    return folder


def test_log_and_fixes_of_a_restarted_lammps_run_give_the_same_series(lammps_files):
    by_step = {row[0]: row[1:4] for row in np.loadtxt(lammps_files / "average")}
    expected = np.array([by_step[step] for step in range(100, 701, 5)])
    for name, vector in ("average", "c_flux"), ("log", "c_flux"), ("print", "2,3,4"):
        rows, warnings = read(lammps_files / name, vector)
        assert same(rows, expected) and "as after a restart" in warnings


def test_the_time_column_of_a_lammps_log_checks_the_interval(lammps_files):
    options = ["--energy-flux", "c_flux", "--temperature", "Temp", "--volume", "1516 A^3"]
    right = analyse(lammps_files / "log", *options, "--sample-every", "20 fs")
    wrong = analyse(lammps_files / "log", *options, "--sample-every", "4 fs")
    assert "--sample-every" not in " ".join(right["warnings"])
    value = offered(wrong, "At the file's interval")
    assert value == pytest.approx(conductivity(right)["value"], rel=0.01)


def damaged(line, replacement):
    body = lines()
    body[line - 2 : line - 1] = replacement
    return joined(HEADER, body)


def with_nan(rows):
    return np.where(rows == rows[7, 2], np.nan, rows)


@pytest.mark.parametrize(
    ("content", "vector", "words"),
    [
        (damaged(12, ["50 1 -nan 3"]), "J", 'line 12: Jy is "-nan"'),
        (damaged(2, ["0 inf 2 3"]), "J", 'line 2: Jx is "inf"'),
        (damaged(61, ["295 1 2 1.2.3"]), "J", 'line 61: Jz is "1.2.3"'),
        (damaged(12, ["50 1 2 1e999"]), "J", "line 12: Jz is inf"),
        (damaged(12, ["50 1 2"]), "J", "line 12: there are 3 fields"),
        (damaged(12, ["50 1 2 1,234"]), "J", "line 12: .* decimal mark"),
        (damaged(12, []), "J", "line 12: there is a gap: Step goes from 45 to 55"),
        (damaged(3, []), "J", "line 3: there is a gap"),
        (damaged(12, [HEADER]), "J", "line 13: there is a gap"),
        (joined(lines()[:20], lines()[21:]), "2,3,4", "line 21: there is a gap: column 1"),
        ("Jx,Jy,Jz\n1,2,4\n5,,6\n7,8,9\n", "J", 'line 3: Jy is ""'),
        ("Jx,Jy,Jz\n1,2,4\nNA,NA,NA\n7,8,9\n", "J", 'line 3: Jx is "NA"'),
        ("Jx\tJy\tJz\n\t2\t4\n5\t5\t6\n", "J", 'line 2: Jx is ""'),
        ("Jx\tJy\tJz\nsome 1\t2\t4\n5\t5\t6\n", "J", 'line 2: Jx is "some 1"'),
        ("# TimeStep Number-of-rows\n# Row c_flux\n0 3\n1 0.5\n2 0.1\n", "J", "scalar mode"),
        ("Jx;Jy;Jz\n#DIV/0!;2;4\n5;5;6\n", "J", 'line 2: Jx is "#DIV/0!"'),
        (joined(*([HEADER, lines()[n]] for n in (0, 1, 2, 4))), "J", "line 8: there is a gap"),
        (BODY, "K", "The columns are: Step, Jx, Jy, Jz"),
        (BODY, "2,3,5", "numbered from 1 to 4"),
        (joined(lines()), "J", "no header names the 4 columns"),
        (joined("Jx Jx Jy Jz", lines()), "J", "both fit"),
        ("", "J", "no rows"),
        (HEADER, "J", "no rows"),
        (b"\0\1\2" + bytes(range(256)), "J", "not a text file"),
        (gzip.compress(BODY.encode()), "J", "Unpack it"),
        ("1 " * 600_000, "J", "longer than the limit"),
        ("1 " * 1001 + "\n", "J", "limit of 1000 columns"),
        (with_nan(ROWS), "2,3,4", "row 8: column 3 is nan"),
        (np.delete(ROWS, 9, axis=0), "2,3,4", "row 10: there is a gap"),
        (LONG.T, "2,3,4", "transpose"),
        (ROWS.astype(complex), "2,3,4", "not real numbers"),
        (ROWS.astype(object), "2,3,4", "not a whole .npy file of numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_a_bad_table_is_refused_with_the_place(save_table, content, vector, words):
    with pytest.raises(InputError, match=rf"flux\.(dat|npy): .*{words}"):
        read(save_table(content), vector)


def test_a_table_past_the_limits_is_refused_before_it_is_read(save_table, monkeypatch):
    with (path := save_table("")).open("wb") as file:
        file.truncate(9 * 10**9)
    with pytest.raises(InputError, match="limit of 8 GB"):
        read(path)
    monkeypatch.setattr(blocks, "MAX_ROWS", 1000)
    monkeypatch.setattr(text, "CHUNK", 2000)
    with pytest.raises(InputError, match="limit of 1,000 rows"):
        read(save_table(table_of(LONG[:100]) + table_of(LONG).replace(".", "\0")))


@given(st.lists(st.tuples(st.integers(0, len(BODY)), st.text(' \t\n,;"#-.e05x', max_size=4))))
def test_any_damage_gives_finite_rows_or_a_message(save_table, edits):
    content = BODY
    for at, insert in edits:
        content = content[:at] + insert + content[at + 2 :]
    try:
        assert np.isfinite(read(save_table(content))[0]).all()
    except InputError as error:
        assert "flux.dat: " in str(error)


@pytest.mark.parametrize("rows", [1, 2, 31])
def test_too_few_rows_give_null_with_the_reason(save_table, rows):
    results = analyse(save_table(table_of(LONG[:rows])))["results"]
    for name in "thermal_conductivity", "electrical_conductivity":
        assert results[name]["value"] is None and "too few" in results[name]["warnings"][0]


def test_constant_columns_are_named(save_table):
    path = save_table(table_of(LONG * [1, 1, 1, 0, 0, 0, 0, 1, 1, 1]))
    found = analyse(path)
    assert found["results"]["electrical_conductivity"]["value"] is None
    assert "Qx, Qy, Qz is constant" in " ".join(found["warnings"])
    assert "Jz: constant" in " ".join(conductivity(found)["warnings"])
    with pytest.raises(InputError, match="Qx, Qy, Qz is constant"):
        analyse(path, "--energy-flux", "Q")


def test_an_energy_flux_that_is_all_current_has_no_conductivity(save_table):
    rows = np.column_stack([LONG[:, 0], 2 * LONG[:, 4:7], LONG[:, 4:]])
    result = conductivity(analyse(save_table(table_of(rows))))
    assert result["value"] is None and "combination" in result["warnings"][0]


@pytest.mark.parametrize(
    ("factor", "units", "words"),
    [
        (KCAL / 1000, "metal", "With --units real"),
        (1, "real", "With --units metal"),
        (1.602176634e-17, "metal", "With --units si"),
        (1, "si", "With --units metal"),
        (1 / 65000, "metal", "divided by the volume,"),
        (KCAL / 1000 / 65000, "metal", "divided by the volume and is in real units"),
    ],
)
def test_wrong_units_are_noticed_and_the_right_value_is_offered(
    save_table, reference, factor, units, words
):
    found = analyse(
        save_table(table_of(LONG * [1, *[factor] * 3, *[1] * 6])), *ALL, "--units", units
    )
    assert offered(found, words) == pytest.approx(conductivity(reference)["value"], rel=0.01)
    assert conductivity(found)["warnings"]


def test_a_charge_flux_per_volume_is_noticed(save_table, reference):
    found = analyse(save_table(table_of(LONG / [1, 1, 1, 1, 65e3, 65e3, 65e3, 1, 1, 1])))
    right = reference["results"]["electrical_conductivity"]["value"]
    assert offered(found, "divided by the volume,") == pytest.approx(right, rel=0.01)


@pytest.mark.parametrize(
    ("commands", "name", "words", "factor"),
    [
        (["units real"], "c_J", "With --units real", (1000 / KCAL) ** 2),
        (["units metal", "timestep 0.002"], "c_J", "At the file's interval", 2),
        (["thermo_modify flush yes norm yes"], "c_J", "Times 64 atoms", 64**2),
        (["variable J1 equal c_flux[1]/vol"], "v_J", "Times the volume", 65000**2),
    ],
)
def test_a_log_that_contradicts_the_options_says_so(save_table, commands, name, words, factor):
    run = run_in_log(LONG[:500, :4], f"Step {name}1 {name}2 {name}3")
    path = save_table(joined("LAMMPS (22 Jul 2025)", commands, run))
    found = analyse(path, "--energy-flux", "J", "--units", "metal")
    assert offered(found, words) == pytest.approx(factor * conductivity(found)["value"], rel=0.01)


def test_a_time_column_in_femtoseconds_hints_at_real_units(save_table):
    found = analyse(save_table(table_of(LONG, ["Time", *known.NAMES[1:]])))
    assert "give --units real" in conductivity(found)["warnings"][0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--energy-flux", "J"], '--volume "65013 Å^3" --temperature'),
        ([*STATE, *ALL, "--sample-every", "5"], 'Write "5 fs" or "5 ps"'),
        ([*STATE, *ALL, "--volume", "65 nm"], "is not a volume"),
        ([*STATE, *ALL, "--volume", "65000", "--units", "si"], "outside the range"),
        ([*STATE, *ALL, "--temperature", "-3 K"], "outside the range"),
        ([*STATE, *ALL, "--other-flux", "J", "--units", "real"], "given twice"),
        ([*STATE, *ALL, "--write"], "--report FILE"),
        ([*STATE, *ALL, "--report", "absent/report.html"], "cannot be written"),
        ([*STATE, *ALL], "Add --units real"),
    ],
)
def test_bad_options_say_what_to_write(save_table, options, words):
    with pytest.raises(InputError, match=re.escape(words)):
        invoke(save_table("# units real\n" + table_of(ROWS)), *options)


def test_a_folder_refuses_the_options_of_a_table():
    done = cli("analyze", DATA / "format-1/seed-5", "--volume", "1 nm^3", "--json")
    assert (done.returncode, done.stdout) == (2, "") and "table takes --volume" in done.stderr


def test_text_from_the_file_stays_text(save_table, tmp_path):
    name = "<b>[red]\x1b[2J"
    rows = LONG[:500, :4] * [1, 1, 1, 0]
    path = save_table(joined(f"Step x y {name}", lines(rows)), "<i>.dat")
    shown = invoke(path, *STATE, "--energy-flux", "2,3,4", "--report", tmp_path / "r.html").stdout
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "<b>[red] [2J" in shown and "&lt;b&gt;" in page and "<img" in page
    assert "\x1b" not in shown + page and "<b>" not in page and "<i>" not in page
    with pytest.raises(InputError, match=re.escape("<b>[red] [2J")):
        read(path)
    with pytest.raises(InputError, match="the table itself"):
        invoke(path, *STATE, "--energy-flux", "2,3,4", "--report", path)
