"""Files for pair_style table give the values that LAMMPS uses, or are refused with the line."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.lammps_twin import start_lammps
from mdtrans import InputError
from mdtrans.readers.pair_table import read_pair_tables
from mdtrans.readers.potentials import pair_style

TEXT = """# Two tables

Ar-Ar
N 4 RSQ 1.0 7.0 FPRIME -2.0 0.0

1 1.000 8.0e+00 4.5
2 4.123 -1.5 0.25
3 5.745 -0.5 -0.125
4 7.000 0.0 0.0

1-2
N 4

1 1.5 3.0 2.0
2 2.0 2.0 1.5
3 4.0 1.0 0.5
4 4.5 0.0 0.0
"""
VALUES = {
    "Ar-Ar": [np.sqrt([1, 17, 33, 49]), [8, -1.5, -0.5, 0], [4.5, 0.25, -0.125, 0]],
    "1-2": [[1.5, 2, 4, 4.5], [3, 2, 1, 0], [2, 1.5, 0.5, 0]],
}


@pytest.fixture(scope="module")
def read(save_table):
    return lambda content: read_pair_tables(save_table(content, "potential.txt"))


def assert_clean(tables):
    assert list(tables) == list(VALUES)
    for keyword, table in tables.items():
        columns = table.distances, table.energies, table.forces
        np.testing.assert_allclose(columns, VALUES[keyword], rtol=1e-14)


def test_each_section_is_read_under_its_keyword(read):
    assert_clean(tables := read(TEXT))
    assert [table.line for table in tables.values()] == [3, 11]


SAVED = {
    "BOM": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "tabs": TEXT.replace(" ", "\t"),
    "commas": TEXT.replace(" ", ","),
    "decimal commas": TEXT.replace(".", ",").replace(" ", ";"),
    "lower case": TEXT.replace("N 4", "n 4").replace("RSQ", "rsq").replace("FPRIME", "Fprime"),
    "N last": TEXT.replace("N 4 RSQ 1.0 7.0", "RSQ 1.0 7.0 N 4"),
    "D exponents": TEXT.replace("e+00", "D+00").replace("-0.125", "-1.25d-1"),
    "no final newline": TEXT.rstrip(),
    "no blank lines": TEXT.replace("\n\n", "\n"),
    "comments": TEXT.replace("\n", " # from MEAM and SNAP\n"),
    "long comments": "# A long story\n" * 100_000 + TEXT,
    "titles": "My tables\n" + TEXT.replace("1-2", "The second one\n1-2 for Ar and Kr"),
    "a fifth column": re.sub(r"(?m)^(\d .*)", r"\1 9.0", TEXT),
}


@pytest.mark.parametrize("way", SAVED)
def test_the_way_that_a_file_is_saved_changes_nothing(save_table, way):
    path = save_table(SAVED[way], "potential.txt")
    assert_clean(read_pair_tables(path))
    assert pair_style(path, []).name == "table"


@given(count=st.integers(4, 300), power=st.sampled_from([1, 2]), decimals=st.integers(2, 9))
def test_r_and_rsq_replace_rounded_distances(read, count, power, decimals):
    exact = np.linspace(0.7**power, 2.3**power, count) ** (1 / power)
    rows = "".join(f"{n} {r:.{decimals}f} 0.0 0.0\n" for n, r in enumerate(exact, start=1))
    table = read(f"A\nN {count} {['R', 'RSQ'][power - 1]} 0.7 2.3\n\n{rows}")["A"]
    np.testing.assert_allclose(table.distances, exact, rtol=1e-14)
    assert (table.distances[0], table.distances[-1]) == (0.7, 2.3)


@pytest.mark.parametrize(("units", "depth"), [("metal", 0.2), ("real", 0.2 / 23.060548)])
def test_what_pair_write_writes_is_the_potential_in_ev(tmp_path, units, depth):
    pytest.importorskip("lammps")
    with start_lammps() as engine:
        engine.commands_string(f"""
            units {units}
            region box block 0 30 0 30 0 30
            create_box 1 box
            mass 1 1
            pair_style lj/cut 9
            pair_coeff 1 1 0.2 3.4
            pair_write 1 1 50 r 2.5 8 "{tmp_path}/lj" EVEN
            pair_write 1 1 70 rsq 2.5 8 "{tmp_path}/lj" SQUARES
        """)
    tables = read_pair_tables(tmp_path / "lj")
    assert {name: len(table.forces) for name, table in tables.items()} == {
        "EVEN": 50,
        "SQUARES": 70,
    }
    for table in tables.values():
        x = (3.4 / table.distances) ** 6
        np.testing.assert_allclose(table.energies, 4 * depth * (x * x - x), rtol=1e-7)
        np.testing.assert_allclose(
            table.forces * table.distances, 24 * depth * (2 * x * x - x), rtol=1e-7
        )


def test_a_shipped_table_is_read_and_a_force_field_for_nitrogen_is_no_table():
    shipped = Path(pytest.importorskip("lammps").__file__).parent / "share/lammps/potentials"
    table = read_pair_tables(shipped / "W_He_JW2013.table")["WHe"]
    assert (len(table.distances), table.distances[1], table.distances[-1]) == (325, 0.02, 3.25)
    assert table.energies[1] == pytest.approx(88781.7058)
    assert pair_style(shipped / "ffield.reax.rdx", []).name == "reaxff"


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("RSQ", "BITMAP", 4, "BITMAP tables are not read"),
        ("RSQ", "R", 7, "the distance is 4.123, but R on line 4 makes it 3"),
        ("RSQ 1.0 7.0", "RSQ 7.0 1.0", 4, "the distances of RSQ must increase"),
        ("RSQ", "R 1.0 7.0 RSQ", 4, "both R and RSQ"),
        ("RSQ", "SPLINE", 4, '"SPLINE" is none of'),
        ("-2.0 0.0", "-2.0", 4, "FPRIME needs two numbers"),
        ("N 4 RSQ", "RSQ", 4, "N, the number of rows, is missing"),
        ("N 4 RSQ", "N 5 RSQ", 9, '"Ar-Ar" ends after 4 rows, but has N = 5 on line 4'),
        ("N 4 RSQ", "N 3 RSQ", 4, "at least 4 points"),
        ("N 4 RSQ", "N 99999999999 RSQ", 4, "past the limit of 1,000,000"),
        ("4 4.5 0.0 0.0\n", "", 16, '"1-2" ends after 3 rows'),
        ("4 4.5 0.0 0.0", "4 4.5 0.0 0.0\n5 5.0 0.0 0.0", 18, "more rows than N = 4"),
        ("-1.5", "nan", 7, '"nan" is not a number'),
        ("-1.5", "1e999", 7, '"1e999" is not a number'),
        ("-1.5", "-1,5", 7, "has 5 columns, and needs 4"),
        ("-1.5 0.25", "-1.5", 7, "has 3 columns, and needs 4"),
        ("3 4.0", "3 2.0", 16, "the distances do not increase"),
        ("1 1.5", "1 -1.5", 14, "cannot be negative"),
        ("1-2", "Ar-Ar", 11, '"Ar-Ar" is already on line 3'),
        ("1-2", "", 12, "has no keyword"),
        ("Ar-Ar", "", 4, "has no keyword"),
        ("N 4\n", "\n", 14, "belong to no table"),
        ("N 4\n", "N 4 EQ 1.5\n", 12, "a bond or angle table"),
        ("N 4\n", "N 4 FP 0 0\n", 12, "a bond or angle table"),
        ("N 4\n", "N 4 DEGREES\n", 12, "a dihedral table"),
        ("# Two", "# UNITS: lj", 1, 'the units "lj" are not'),
    ],
)
def test_a_fault_is_refused_with_its_line_and_the_cause(save_table, old, new, line, cause):
    path = save_table(TEXT.replace(old, new), "potential.txt")
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: line {line}: .*{cause}"):
        read_pair_tables(path)


def test_a_table_from_0_to_180_is_refused_as_one_of_angles(read):
    with pytest.raises(InputError, match=r"line 11: .* an angle table"):
        read(TEXT.replace("1 1.5", "1 0").replace("4 4.5", "4 180"))


def test_a_file_without_a_table_is_refused(read):
    with pytest.raises(InputError, match="holds no table"):
        read("# Nothing\n")
