"""Random systems, as LAMMPS and ase write them, read back to the same energy and fluxes."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms, units
from ase.geometry import cellpar_to_cell
from ase.spacegroup import crystal
from helpers import plan_of
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.lammps_twin import lammps_point, start_lammps
from mdtrans import InputError
from mdtrans.measure.single_point import single_point
from mdtrans.readers.structures.read import read_structure
from mdtrans.readers.structures.structure import Options

FORCES = {
    "precision": "double",
    "tail_correction": False,
    "cutoff": "7 Å",
    "electrostatics": {"accuracy": 1e-9},
}
SPEED = 1000 * units.fs  # ase's unit of velocity, in Å/ps
seeds = st.integers(0, 2**32)


def melt(seed, grouped=False):
    """Return 12 ions of three kinds, some outside their skewed cell."""
    rng = np.random.default_rng(seed)
    cell = cellpar_to_cell([*(3.4 * np.array([2, 2, 3])), *rng.uniform(80, 100, 3)])
    sites = np.indices((2, 2, 3)).reshape(3, -1).T + rng.uniform(0.4, 0.6, (12, 3))
    sites = sites / [2, 2, 3] + rng.integers(-1, 2, (12, 3))
    symbols = ["Li"] * 2 + ["K"] * 4 + ["Cl"] * 6
    atoms = Atoms(symbols if grouped else rng.permutation(symbols), sites @ cell, cell=cell, pbc=1)
    atoms.set_velocities(rng.normal(0, 5, (12, 3)) / SPEED)
    return atoms


def signs(atoms):
    return np.where(atoms.symbols == "Cl", -1.0, 1.0)


def assert_read_back(path, atoms, moving=True, within=1e-5, system=(), **options):
    """Compare with LAMMPS, which is handed the atoms themselves and never sees the file."""
    table = {"structure": {"file": path, **options}, **dict(system)}
    plan = plan_of({"system": table, "forces": FORCES})
    assert plan.structure.symbols == atoms.get_chemical_symbols() and plan.warnings == []
    np.testing.assert_allclose(plan.system.cell, atoms.cell[:], atol=10 * within)
    np.testing.assert_allclose(plan.system.mass, atoms.get_masses(), rtol=1e-6)
    assert (plan.structure.velocities is not None) == moving
    velocities = atoms.get_velocities() * SPEED
    ours = single_point(
        plan.forces, plan.positions, plan.structure.velocities if moving else velocities
    )
    theirs = lammps_point(plan, atoms.positions, velocities)
    theirs["charge_flux"] = signs(atoms) @ velocities
    for key in "potential_energy", "energy_flux", "charge_flux":
        np.testing.assert_allclose(ours[key], theirs[key], atol=1e3 * within, err_msg=key)
    return plan


def write_with_lammps(path, atoms, style, unit_style, labels, order):
    pytest.importorskip("lammps")
    lammps = start_lammps()
    (x, _, _), (xy, y, _), (xz, yz, z) = atoms.cell
    names = ["Cl", "Li", "K"]
    lammps.commands_list([f"units {unit_style}", f"atom_style {style}", "atom_modify map array"])
    lammps.commands_list([f"region r prism 0 {x} 0 {y} 0 {z} {xy} {xz} {yz}", "create_box 3 r"])
    for number, name in enumerate(names, start=1):
        lammps.command(f"mass {number} {atoms.get_masses()[atoms.symbols == name][0]}")
        lammps.commands_list([f"labelmap atom {number} {name}"] * labels)
    types = [names.index(name) + 1 for name in atoms.symbols[order]]
    velocities = atoms.get_velocities() * SPEED / (1000 if unit_style == "real" else 1)
    rows = (array[order].ravel().tolist() for array in (atoms.positions, velocities))
    lammps.create_atoms(12, (order + 1).tolist(), types, *rows)
    for number, image in enumerate(np.floor(atoms.get_scaled_positions(wrap=False)), start=1):
        lammps.command("set atom {} image {:.0f} {:.0f} {:.0f}".format(number, *image))
    if style in ("charge", "full"):
        lammps.commands_list(["set type 1 charge -1", "set type 2*3 charge 1"])
    lammps.command(f"write_data {path} types {'labels' if labels else 'numeric'}")
    lammps.close()


@pytest.mark.parametrize("style", ["atomic", "charge", "molecular", "bond", "angle", "full"])
@settings(max_examples=5)
@given(seeds, st.sampled_from(["metal", "real"]), st.booleans(), st.booleans())
def test_what_lammps_writes_is_read_back(style, seed, unit_style, labels, comment):
    atoms, order = melt(seed), np.random.default_rng(seed).permutation(12)
    with tempfile.TemporaryDirectory() as folder:
        write_with_lammps(path := Path(folder, "data"), atoms, style, unit_style, labels, order)
        path.write_text(
            path.read_text().replace(
                f"Atoms # {style}", "Atoms" if not comment else f"Atoms # {style}"
            )
        )
        plan = assert_read_back(path, atoms)
        np.testing.assert_allclose(plan.positions, atoms.positions, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"format": "extxyz"},
        {"format": "vasp", "direct": True},
        {"format": "vasp", "direct": False},
        {"format": "cif"},
        {"format": "proteindatabank"},
        *(
            {"format": "lammps-data", "atom_style": style, "masses": True, "velocities": True}
            for style in ("atomic", "charge", "full")
        ),
    ],
    ids=lambda options: "-".join(map(str, options.values())),
)
@settings(max_examples=4)
@given(seeds)
def test_what_ase_writes_is_read_back(options, seed):
    pytest.importorskip("lammps")
    atoms, form = melt(seed, grouped=options["format"] == "vasp"), options["format"]
    atoms.set_initial_charges(signs(atoms))
    if form == "extxyz":
        atoms.set_masses(atoms.get_masses() * 1.1)
    with tempfile.TemporaryDirectory() as folder:
        atoms.write(path := Path(folder, "structure"), **options)
        moving, rounded = form not in ("cif", "proteindatabank"), form == "proteindatabank"
        assert_read_back(path, atoms, moving, 1e-3 if rounded else 1e-5)


@pytest.mark.parametrize(
    ("header", "speed", "options"),
    [
        ('LATTICE = "{cell}" PROPERTIES = SPECIES:S:1:POS:R:3:VEL:R:3 PBC = "T T T"', 1e-3, {}),
        ('Lattice="{cell}" Origin="1 2 3" Properties=species:S:1:pos:R:3:velo:R:3', 1, {}),
        ("Lattice='{cell}' Properties=species:S:1:pos:R:3:velo:R:3", 1e-3, {"units": "real"}),
        ("pbc=[T, T, T] Lattice={rows} Properties=species:S:1:pos:R:3:velocities:R:3", 1, {}),
    ],
)
def test_extended_xyz_of_gpumd_and_ovito_is_read_back(tmp_path, header, speed, options):
    pytest.importorskip("lammps")
    atoms = melt(1)
    header = header.format(cell=" ".join(map(str, atoms.cell[:].flat)), rows=atoms.cell[:].tolist())
    numbers = np.hstack([atoms.positions, atoms.get_velocities() * SPEED * speed])
    rows = [
        "\t".join([a.upper(), *map(str, row)])
        for a, row in zip(atoms.symbols, numbers, strict=True)
    ]
    (tmp_path / "s").write_text("\n".join(["12", header, *rows]))
    assert_read_back(tmp_path / "s", atoms, **options)


def read(tmp_path, text, **options):
    (tmp_path / "s").write_text(text)
    return read_structure(tmp_path / "s", Options(**options))


def cif(group, sites, cell=(5.431,) * 3 + (90,) * 3, more=""):
    tags = [f"length_{a}" for a in "abc"] + [f"angle_{a}" for a in ("alpha", "beta", "gamma")]
    lines = [f"_cell_{tag} {value}(2)" for tag, value in zip(tags, cell, strict=True)]
    loop = ["loop_", "_atom_site_label", *(f"_atom_site_fract_{axis}" for axis in "xyz"), sites]
    return "\n".join(["data_x", *lines, f"_symmetry_space_group_name_H-M {group}", more, *loop])


def distances(atoms):
    return np.sort(atoms.get_all_distances(mic=True), axis=None)


@pytest.mark.parametrize(
    ("group", "number", "setting", "cell"),
    [
        ("'F d -3 m :1'", 227, 1, (9, 9, 9, 90, 90, 90)),
        ("F d -3 m Z", 227, 2, (9, 9, 9, 90, 90, 90)),
        ("'I 41/a m d :2'", 141, 2, (7, 7, 9, 90, 90, 90)),
        ("'R -3 m'", 166, 1, (7, 7, 19, 90, 90, 120)),
        ("'R -3 m'", 166, 2, (9, 9, 9, 50, 50, 50)),
        ("P6_3/mmc", 194, 1, (7, 7, 9, 90, 90, 120)),
        ("'P 21/c'", 14, 1, (7, 8, 9, 90, 100, 90)),
    ],
)
def test_a_cif_fills_its_cell_as_ase_does_in_that_setting(tmp_path, group, number, setting, cell):
    site = (0.21, 0.21, 0.09)
    ours = read(tmp_path, cif(group, "Si1 0.21 0.21 0.09", cell))
    theirs = crystal("Si", [site], spacegroup=number, setting=setting, cellpar=cell)
    got = Atoms(ours.symbols, ours.positions, cell=ours.cell, pbc=True)
    np.testing.assert_allclose(distances(got), distances(theirs), atol=1e-6)
    assert ours.warnings == ()


@pytest.mark.parametrize(
    ("site", "more", "atoms", "codes"),
    [
        ("0.125", "", 8, ["guessed-in-file"]),
        ("0", "", 8, ["guessed-in-file"]),
        ("0", "_chemical_formula_sum Si\n_cell_formula_units_Z 16", 16, []),
        ("0", "_space_group_IT_coordinate_system_code 2", 16, []),
    ],
)
def test_an_unstated_origin_is_told_from_the_formula_or_warned_of(
    tmp_path, site, more, atoms, codes
):
    got = read(tmp_path, cif("'F d -3 m'", f"Si1 {site} {site} {site}", more=more))
    assert len(got.kind) == atoms and [warning.code for warning in got.warnings] == codes


def data(rows, masses="1 22.99\n2 35.45", style="", atoms=2, more=""):
    box = "\n".join(f"0 9 {axis}lo {axis}hi" for axis in "xyz")
    masses = f"Masses\n\n{masses}\n\n" * bool(masses)
    return f"title\n\n{atoms} atoms\n2 atom types\n{box}\n\n{masses}Atoms {style}\n\n{rows}\n{more}"


def pdb(*names):
    row = "ATOM      1 {:4} MOL A   1    {:8.3f}   0.000   0.000\n"
    return "".join(row.format(name, 3 * n) for n, name in enumerate(names))


PAIR, CUBE = "1 1 0 0 0\n2 2 3 0 0", (6, 6, 6, 90, 90, 90)


@pytest.mark.parametrize(
    ("text", "options", "species"),
    [
        (data(PAIR, ""), {"types": ["NA", "cl"]}, ("Na", "Cl")),
        (data(PAIR, "1 15.999 # OW\n2 1.008 # HW"), {}, ("O", "H")),
        (data(PAIR, "1 12.011 # CA\n2 40.08 # CA"), {}, ("C", "Ca")),
        (data(PAIR, "1 22.99 # cation\n2 35.45 # anion"), {}, ("Na", "Cl")),
        (data(PAIR, "1 41 # potassium\n2 37 # Cl-"), {}, ("K", "Cl")),
        (data(PAIR, "1 1 # A\n2 1 # B"), {"defined_species": ["A", "B"]}, ("A", "B")),
        (data("1 1 2 0 0 0\n2 2 1 3 0 0"), {"atom_style": "molecular"}, ("Cl", "Na")),
        (data("1 1 0 0 0 1\n2 2 3 0 0 -1"), {"atom_style": "id type x y z q"}, ("Na", "Cl")),
        ("2\n\n2 0 0 0\n1 3 0 0", {"types": ["Na", "Cl"]}, ("Cl", "Na")),
        ("2\n\n1 0 0 0\n0 3 0 0", {"types": ["Na", "Cl"]}, ("Cl", "Na")),
        ("2\n\nType_2 0 0 0\nType_1 3 0 0", {"types": ["Na", "Cl"]}, ("Cl", "Na")),
        ("2\nrock salt, lattice = 5.64 A\nNa 0 0 0\nCl 3 0 0", {}, ("Na", "Cl")),
        (data(PAIR, "1 15.9994 # Os\n2 1.008 # Ho"), {}, ("O", "H")),
        (data(PAIR, "1 12.011 # Ca\n2 30 # Si"), {}, ("C", "Si")),
        (pdb(" SI", " KR"), {}, ("Si", "Kr")),
        (pdb(" AR", " LI"), {}, ("Ar", "Li")),
        (pdb("HG11", " CA"), {}, ("H", "C")),
        (cif("'P 1'", "MgM1 0 0 0\nSiT .5 0 0", CUBE), {}, ("Mg", "Si")),
        (cif("'P 1'", "K 0 0 0\nF .5 0 0", CUBE).replace("data_x", "data_K F"), {}, ("K", "F")),
        ("2\n\nNa;0,0;0,0;0,0\nCl;3,0;0,0;0,0", {}, ("Na", "Cl")),
        ("2\nProperties=Z:I:1:pos:R:3\n11 0 0 0\n17 3D0 0 0", {}, ("Na", "Cl")),
        ("Na Cl\n-729\n1 0 0\n0 1 0\n0 0 1\n1 1\nd\n0 0 0\n.33333333 0 0", {}, ("Na", "Cl")),
        ("8\n1 2 3\n9 0 0\n0 9 0\n0 0 9\nNa_pv/3f Cl\n1 1\nC\n0 0 0\n3 0 0", {}, ("Na", "Cl")),
    ],
)
def test_species_are_told_from_the_deck_then_from_names_then_from_masses(
    tmp_path, text, options, species
):
    got = read(tmp_path, text, **options)
    assert got.species == species and got.warnings == ()
    np.testing.assert_allclose(got.positions, [[0, 0, 0], [3, 0, 0]], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        (
            data(PAIR, more="\nPairIJ Coeffs\n\n1 1 1 1\n\nBonds\n\n1 1 1 2"),
            "ignored-in-file",
            "PairIJ Coeffs, Bonds",
        ),
        (data(PAIR, "1 6.015\n2 35.45"), "guessed-in-file", "taken for Li"),
        (
            "1\nProperties=species:S:1:pos:R:3:group:I:1\nNa 0 0 0 1",
            "ignored-in-file",
            "columns group",
        ),
        (cif("P1", "_atom_site_attached_hydrogens\nO 0 0 0 2"), "ignored-in-file", "hydrogens"),
        ("1\n\nNa 0 0 0 1", "ignored-in-file", "after the fourth"),
        ("1\n\nNa 0 0 0\n1\n\nK 0 0 0", "ignored-in-file", "1 of the 2 frames"),
        ("NaCl bulk\n1\n9 0 0\n0 9 0\n0 0 9\n1 1\nC\n0 0 0\n3 0 0", "guessed-in-file", "Na, Cl"),
    ],
)
def test_what_is_unused_or_guessed_is_named(tmp_path, text, code, words):
    (warning,) = read(tmp_path, text).warnings
    assert warning.code == code and words in warning


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (data("1 1 2 0 0 0\n2 2 1 3 0 0"), "line 16: .* charge and molecular alike.* atom_style"),
        (data(PAIR, ""), "which element type 1 is.* types = "),
        (data(PAIR, "1 22.99"), "Masses lacks type 2"),
        (data(PAIR, style="# full"), "line 16: has 5 columns, and needs 7"),
        (data(PAIR, style="# hybrid"), "is not known.* columns"),
        (data(PAIR.replace("3", "x")), 'line 17: "x" is not a number'),
        (data(PAIR.replace("3", "nan")), 'line 17: "nan" is not a number'),
        (data(PAIR.replace("2 2", "1 2")), "line 17: repeats the id"),
        (data(PAIR.replace("2 2", "2 3")), "line 17: column 2 names none of the 2 atom types"),
        (data(PAIR, atoms=3), "line 17: Atoms ends after 2 rows"),
        (data(PAIR, atoms=1), "line 17: is a row too many"),
        (data(PAIR, more="\nVelocities\n\n1 0 0 0\n7 0 0 0"), "line 22: no atom has this id"),
        (data(PAIR).replace("title", "units = lj"), "line 1: .* reduced units"),
        (data(PAIR, atoms=10**9), "line 3: declares 1000000000 atoms, past the limit"),
        (data(PAIR, atoms=10**6), "line 3: declares 1000000 atoms, which .* cannot hold"),
        ("1000000000\n\nNa 0 0 0", "line 1: declares 1000000000 atoms, past the limit"),
        ("t\n1\n9 0 0\n0 9 0\n0 0 9\nNa\n1000000000\nD\n0 0 0", "line 7: .* past the limit"),
        ("t\n1\n9 0 0\n0 9 0\n0 0 9\nNa\n1\nD\n0 0 0\n.5 0 0", "line 10: follows the 1 atoms"),
        ("1\n\nNa 0 0 0\nCl 3 0 0", "line 4: follows the 1 atoms"),
        ('1\nLattice="9 9 9"\nNa 0 0 0', "line 2: Lattice needs nine numbers"),
        ("1\nProperties=pos:R:3\n0 0 0", "line 2: Properties must list"),
        ("ITEM: TIMESTEP\n0\n", "is a LAMMPS dump"),
        ("some\nwords\n", "is none of LAMMPS data"),
        (cif("'P 1'", "Si1 0 0 0\nGe1 0 0"), r"line \d+: this is not valid CIF"),
        (cif("'P 1'", "Si1 0 0 x"), "_atom_site_fract_z is missing or not a number"),
        (cif("'P -1'", "Si1 0 0 0\nGe1 0 0 0"), "partly occupied or shared"),
        (cif("'Q 7'", "Si1 0 0 0"), 'the space group "Q 7" is not known'),
        (cif("'P 6'", "Si1 0 0 0"), "lack the symmetry"),
        (cif("'F d -3 m'", "Si1 .3 .3 .3"), "does not say whether it means"),
    ],
)
def test_a_refusal_gives_the_line_and_the_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


@settings(max_examples=300)
@given(
    st.sampled_from(
        [
            p
            for p in sorted(Path(__file__).parent.glob("data/inputs/*/*"))
            if p.suffix in (".data", ".xyz", ".cif", ".vasp", ".pdb")
        ]
    ),
    seeds,
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(path, seed):
    rng, words = np.random.default_rng(seed), path.read_text().replace("\n", " \n ").split(" ")
    junk = ["", "\n", "0", "-1", "1e400", "x", "9" * 30, '"', "=", "#", "1.5", "²"]
    for place in rng.integers(0, min(len(words), 90), rng.integers(1, 4)):
        words[place] = rng.choice(junk)
    text = " ".join(words).replace(" \n ", "\n")
    with tempfile.TemporaryDirectory() as folder:
        try:
            got = read(Path(folder), text[: rng.choice([len(text), rng.integers(len(text))])])
            assert np.isfinite(got.positions).all() and len(got.kind) == len(got.positions) > 0
        except InputError as error:
            assert str(error).startswith(folder) and "Error" not in str(error)


def test_an_unknown_symbol_falls_back_to_the_number_of_the_space_group(tmp_path):
    got = read(tmp_path, cif("'F 4/m -3 2/m'", "Ar1 0 0 0", more="_symmetry_Int_Tables_number 225"))
    assert len(got.kind) == 4 and [warning.code for warning in got.warnings] == ["guessed-in-file"]


@pytest.mark.parametrize(("pbc", "periodic"), [("T T F", (1, 1, 0)), ("F F F", (1, 1, 1))])
def test_a_file_without_a_cell_may_still_open_a_direction(tmp_path, pbc, periodic):
    assert read(tmp_path, f'1\npbc="{pbc}"\nAr 0 0 0').periodic == periodic
