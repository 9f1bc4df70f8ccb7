"""EAM files give the tables that LAMMPS reads from them, or are refused with the faulty line."""

import re
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.lammps_twin import start_lammps
from mdtrans import InputError
from mdtrans.readers.eam import read_eam
from mdtrans.readers.potentials import pair_style

FORMS = "eam", "eam/alloy", "eam/fs"
RHO, R = 0.5 * np.arange(10), 0.25 * np.arange(20)
GRID = "10 0.5 20 0.25 4.75"

# The tables are straight lines, which LAMMPS interpolates exactly.
EMBEDDING = np.array([-1.5 * RHO, -2.25 * RHO])
DENSITY = np.multiply.outer([[0.125, 0.25], [0.5, 0.75]], 5 - R)
R_PHI = np.multiply.outer([[1.0, 2.5], [2.5, 3.5]], 5 - R)
CHARGE = 0.25 * (5 - R)


def eam_text(form, width=5, continuous=False, more=()):
    """Return a file of Ni, or of Ni and Al, with `more` tables at its end."""

    def lines(*tables):
        parts = [np.concatenate(tables)] if continuous else tables
        rows = (part[n : n + width] for part in parts for n in range(0, len(part), width))
        return [" ".join(f"{value:.9e}" for value in row) for row in rows]

    if form == "eam":
        text = ["A title", "28 58.71 3.52 fcc", GRID, *lines(EMBEDDING[0], CHARGE, DENSITY[0, 0])]
    else:
        text = ["A title", "", "More about it", "2 Ni Al", GRID]
        for n, element in enumerate(["28 58.71 3.52 fcc", "13 26.98 4.05 fcc"]):
            text += [element, *lines(EMBEDDING[n], *DENSITY[n, : 1 + (form == "eam/fs")])]
        text += lines(R_PHI[0, 0], R_PHI[1, 0], R_PHI[1, 1], *more)
    return "\n".join(text) + "\n"


def with_line(text, number, new):
    lines = text.split("\n")
    lines[number - 1 : number] = [] if new is None else [new]
    return "\n".join(lines)


ALLOY = eam_text("eam/alloy")


@pytest.fixture(scope="module")
def read(save_table):
    return lambda content, name="potential.txt": read_eam(save_table(content, name))


@pytest.fixture(scope="module")
def shipped():
    return Path(pytest.importorskip("lammps").__file__).parent / "share/lammps/potentials"


def assert_same(ours, clean):
    np.testing.assert_equal(asdict(ours), asdict(clean))


def test_a_funcfl_file_has_the_square_of_its_charge_as_its_pair_energy(read):
    file = read(eam_text("eam"))
    assert (file.form, file.elements, file.masses, file.warnings) == ("eam", ["Ni"], [58.71], ())
    assert (file.density_step, file.distance_step, file.cutoff) == (0.5, 0.25, 4.75)
    np.testing.assert_equal([*file.embedding, *file.density], [EMBEDDING[0], DENSITY[0, :1]])
    np.testing.assert_allclose(file.r_phi, [[14.3888 * CHARGE**2]], rtol=1e-14)


@pytest.mark.parametrize("number", ["0", "200", "-1", "28.5"])
def test_a_funcfl_file_without_a_valid_atomic_number_names_no_element(read, number):
    assert read(with_line(eam_text("eam"), 2, f"{number} 58.71 3.52 fcc")).elements == [""]


@pytest.mark.parametrize(("form", "sites"), [("eam/alloy", [0, 0]), ("eam/fs", [0, 1])])
def test_the_count_of_numbers_gives_the_form_whatever_the_name(read, form, sites):
    for name in "NiAl.eam", "NiAl.eam.fs", "NiAl.eam.alloy":
        file = read(eam_text(form), name)
        assert (file.form, file.elements, file.masses) == (form, ["Ni", "Al"], [58.71, 26.98])
        tables = file.embedding, file.density, file.r_phi
        np.testing.assert_equal(tables, (EMBEDDING, DENSITY[:, sites], R_PHI))


@pytest.mark.parametrize("units", ["metal", "real"])
@pytest.mark.parametrize("form", FORMS)
def test_each_atom_of_a_dimer_has_the_energy_that_lammps_gives_it(save_table, form, units):
    pytest.importorskip("lammps")
    path = save_table(f"UNITS: {units} {eam_text(form, width=3)}", "dimer.txt")
    file = read_eam(path)
    last = len(file.elements) - 1
    with start_lammps() as engine:
        engine.commands_string(f"""
            units metal
            region box block 0 20 0 20 0 20
            create_box {last + 1} box
            create_atoms 1 single 5 5 5
            create_atoms {last + 1} single 7 5 5
            pair_style {form}
            pair_coeff * * "{path}" {"Ni Al" * last}
            compute each all pe/atom
            compute sum all reduce sum c_each
            thermo_style custom c_sum
            run 0
        """)
        theirs = engine.numpy.extract_compute("each", 1, 1)[:2].copy()
    ours = [
        np.interp(file.density[other, site, 8], RHO, file.embedding[site])
        + file.r_phi[other, site, 8] / (2 * R[8])
        for site, other in [(0, last), (last, 0)]
    ]
    assert ours == pytest.approx(theirs, rel=1e-6)


def test_every_shipped_file_is_read_without_a_warning(shipped):
    paths = [path for path in shipped.iterdir() if path.suffix in (".eam", ".alloy", ".fs")]
    assert len(paths) >= 25
    for path in paths:
        file, form = read_eam(path), path.name.split(".", 1)[1].replace(".", "/")
        assert file.form == (form.replace("fs", "alloy") if len(file.elements) == 1 else form)
        assert file.warnings == () and all(name in path.name for name in file.elements)


@pytest.mark.parametrize(
    ("name", "style"),
    [("AlCu.adp", "adp"), ("Ni.adp", "adp"), ("FeCr.cdeam", "eam/cd"), ("PdHHe.eam.he", "eam/he")],
)
def test_shipped_files_of_similar_styles_are_refused_without_names_or_comments(
    read, shipped, name, style
):
    with pytest.raises(InputError, match=f"is for pair_style {style},"):
        read("\n\n\n" + re.sub("#.*", "", (shipped / name).read_text().split("\n", 3)[3]))


@given(form=st.sampled_from(FORMS), width=st.integers(1, 120), continuous=st.booleans())
def test_a_line_may_hold_any_number_of_values(read, form, width, continuous):
    assert_same(read(eam_text(form, width, continuous)), read(eam_text(form)))


SAVED = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "commas": lambda text: text.replace(" ", ","),
    "decimal commas": lambda text: text.replace(".", ","),
    "D exponents": lambda text: re.sub(r"e(?=[+-])", "D", text),
    "no final newline": str.rstrip,
    "blank lines": lambda text: text.replace("\n", "\n\n"),
    "comments": lambda text: text.replace("\n", " # 1 2 3\n"),
    "more titles": lambda text: "From a paper\n1 March 2020\n" + text,
    "no lattice": lambda text: re.sub(r" \S+ fcc", "", text),
}


@pytest.mark.parametrize("way", SAVED)
def test_the_way_that_a_file_is_saved_changes_nothing(read, save_table, way):
    for form in FORMS:
        saved = SAVED[way](eam_text(form))
        assert_same(read(saved), read(eam_text(form)))
        style = pair_style(save_table(saved, "potential.txt"), [])
        assert style.name == ("eam" if form == "eam" else "eam/alloy, eam/fs or adp")


@pytest.mark.parametrize(
    "comments",
    [
        "Fitted to MEAM, SNAP and ADP data\nN 500\nunits: Angstrom and eV",
        "units: Angstrom and eV\n\n",
        f"Converted from this funcfl file:\n28 58.71 3.52 fcc\n{GRID}",
        "Si Si Si 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17\nA\nB",
    ],
)
def test_comments_of_any_kind_leave_a_file_what_it_is(read, save_table, comments):
    text = comments + "\n" + ALLOY.split("\n", 3)[3]
    assert_same(read(text), read(ALLOY))
    assert pair_style(save_table(text, "potential.txt"), []).name == "eam/alloy, eam/fs or adp"


def test_a_file_of_several_megabytes_is_recognised_and_read(save_table):
    values = "1.000000000000000000000000000000D-01\n" * 30_000
    text = f"MEAM\n\n\n1 Cu\n30000 0.1 30000 0.0002 6\n29 63.55\n{3 * values}"
    path = save_table(text, "potential.txt")
    assert pair_style(path, []).name == "eam/alloy, eam/fs or adp"
    np.testing.assert_equal(read_eam(path).r_phi, np.full((1, 1, 30_000), 0.1))


@pytest.mark.parametrize(
    ("text", "unused"),
    [
        (ALLOY + "0.0 0.0 0.0\n", "the last table, from line 32 on"),
        (ALLOY + "See Phys. Rev. B 33, 7983\n", "the last table, from line 32 on"),
        (ALLOY.replace("-6.750000000e+00", "-6.75 -7.5", 1), "the end of a table on line 8"),
        (ALLOY.replace(GRID, GRID + " Nrho drho Nr dr cutoff"), "after the cutoff on line 5"),
    ],
    ids=["numbers", "text", "after a table", "header"],
)
def test_what_lammps_skips_is_skipped_with_a_warning(read, text, unused):
    file = read(text)
    np.testing.assert_equal((file.embedding, file.r_phi), (EMBEDDING, R_PHI))
    (warning,) = file.warnings
    assert warning.code == "ignored-in-file" and unused in warning


@pytest.mark.parametrize(
    ("form", "lines", "where"),
    [
        ("eam", 2, "in its header"),
        ("eam", 3, "in the embedding energy, after 0 of its 10"),
        ("eam", 7, "in the effective charge, after 10 of its 20"),
        ("eam/alloy", 5, "before the tables of Ni"),
        ("eam/alloy", 16, "in the density of Al, after 5 of its 20"),
        ("eam/alloy", 26, "in the pair energy of Al-Ni, after 15 of its 20"),
        ("eam/fs", 14, "in the density of Ni at Al, after 10 of its 20"),
        ("eam/fs", 31, "in the pair energy of Al-Ni, after 0 of its 20"),
    ],
)
def test_a_file_that_is_cut_short_is_refused_with_the_table(read, form, lines, where):
    with pytest.raises(InputError, match=f"line {lines}: the file is cut short {where}"):
        read("\n".join(eam_text(form).split("\n")[:lines]))


@pytest.mark.parametrize("form", FORMS)
def test_no_line_of_the_tables_can_be_lost_unnoticed(read, form):
    text = eam_text(form)
    for line in range(2 if form == "eam" else 4, text.count("\n") + 1):
        with pytest.raises(InputError):
            read(with_line(text, line, None))


@pytest.mark.parametrize(
    ("line", "new", "cause"),
    [
        (4, "2 Ni Ni", '"Ni" is named twice'),
        (4, "3 Ni Al", "declares 3 elements, but names 2"),
        (4, "0 Ni Al", "must be positive"),
        (4, "1000000 Ni Al", "past the limit of 50"),
        (5, "10 0.5 20 0.25", "needs five numbers"),
        (5, "-10 0.5 20 0.25 4.75", "Nrho is -10"),
        (5, "10 0.5 4 0.25 0.75", "Nr is 4, .* at least 5 points"),
        (5, "10 0.5 20.5 0.25 4.75", "Nr is 20.5, .* whole number"),
        (5, "10 0 20 0.25 4.75", "drho is 0"),
        (5, "10 0.5 20 -0.25 4.75", "dr is -0.25"),
        (5, "10 0.5 20 0.25 inf", "the cutoff must be a number"),
        (5, "10 0.5 20 0.25 6", "cutoff of 6 Å is beyond the tables, which end at 4.75 Å"),
        (5, "10 0.5 99999999999 0.25 4.75", "past the limit of 1,000,000"),
        (5, GRID + " 4.5", "pair_style eam/he"),
        (6, "28 -1 3.52 fcc", "the mass of Ni is -1"),
        (7, "0.0 nan 1.0 1.0 1.0", 'embedding energy of Ni must be a number, not "nan"'),
        (17, "0.0 1e999 1.0 1.0 1.0", 'density of Al must be a number, not "1e999"'),
        (25, "0.0 1,5 1.0 1.0 1.0", '"1,5". Write it with a decimal point'),
        (12, "13 26.98 4.05 fcc", "an element starts within the density of Ni"),
        (32, "0.0 " * 30, "30 numbers follow the last table, so the count of numbers fits none"),
        (32, "2 1.0 -0.5 0.25", "pair_style eam/cd"),
        (32, "0.0 " * 120, "pair_style adp"),
        (1, "UNITS: lj", 'the units "lj" are not'),
    ],
)
def test_a_faulty_line_is_refused_with_its_number_and_the_cause(save_table, line, new, cause):
    path = save_table(with_line(ALLOY, line, new), "potential.txt")
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: line {line}: .*{cause}"):
        read_eam(path)


def test_sizes_that_would_fill_the_memory_are_refused_from_the_header(read):
    with pytest.raises(InputError, match=r"line 5: .* past the limit of 20,000,000"):
        read("\n\n\n5 A B C D E\n10 0.5 1000000 0.25 4.75\n")


def test_an_adp_file_is_refused_however_it_is_wrapped_or_cut(read):
    with pytest.raises(InputError, match="pair_style adp"):
        read(eam_text("eam/alloy", width=7, continuous=True, more=6 * [R]))
    with pytest.raises(InputError, match="pair_style adp"):
        read(eam_text("eam/alloy", more=[R[:5]]), "NiAl.adp")


@pytest.mark.parametrize("text", ["", "Si Si Si 1 2 3\n"])
def test_a_file_of_another_kind_is_refused(read, text):
    with pytest.raises(InputError, match="has no header of an EAM file"):
        read(text)
