"""NEP files give the model that they describe, or are refused with the faulty line."""

import json
import tracemalloc
from dataclasses import asdict
from pathlib import Path

import ase.io
import nep_twin
import numpy as np
import pytest
from outside_data import outside

from mdtrans import InputError
from mdtrans.readers import text as text_module
from mdtrans.readers.nep import MANY_BODY_TERMS, read_nep
from mdtrans.readers.potentials import pair_style

DATA = Path(__file__).parent / "data"
# With two types, these sizes give 2 + 1 × 3 = 5 descriptors, and 14 numbers in a network.
SIZES = "cutoff 5 4 60 30\nn_max 1 0\nbasis_size 2 1\nl_max 2 2 0\nANN 2 0\n"
COUNT = 2 * 14 + 1 + 24 + 8 + 5


def counting(first="nep4 2 Te Pb", count=COUNT):
    """Return a file whose parameters are 1, 2, 3 and so on."""
    return f"{first}\n{SIZES}" + "".join(f"{n:15.7e}\n" for n in range(1, count + 1))


PLAIN, FLEXIBLE = counting(), counting("nep4_zbl 2 Te Pb\nzbl 0 0", COUNT + 30)


def with_zbl(values, elements="Te Pb"):
    return counting(f"nep4_zbl 2 {elements}\nzbl {values}")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.txt"


def read(path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_nep(path)


def test_parameters_are_read_in_the_order_of_the_format(path):
    file = read(path, PLAIN)
    assert (file.version, file.elements, file.degree) == (4, ["Te", "Pb"], 2)
    assert (file.many_body, file.zbl, file.numbers.tolist()) == (("222",), None, [52, 82])
    assert (file.radial_cutoffs.tolist(), file.angular_cutoffs.tolist()) == ([5, 5], [4, 4])
    assert file.weights[1].tolist() == [[15, 16, 17, 18, 19], [20, 21, 22, 23, 24]]
    assert file.biases.tolist() == [[11, 12], [25, 26]]
    assert file.outputs.tolist() == [[13, 14], [27, 28]]
    assert file.offsets.tolist() == [29, 29]
    np.testing.assert_array_equal(file.radial, np.arange(30, 54).reshape(2, 3, 2, 2))
    np.testing.assert_array_equal(file.angular, np.arange(54, 62).reshape(1, 2, 2, 2))
    assert file.scaler.tolist() == [62, 63, 64, 65, 66]


def test_nep3_has_one_network_for_all_types(path):
    file = read(path, counting("nep3 2 Te Pb", COUNT - 14))
    assert file.weights.shape == (2, 2, 5)
    assert (file.outputs.tolist(), file.offsets.tolist()) == ([[13, 14]] * 2, [15, 15])


def test_nep5_adds_a_bias_of_each_type_to_the_common_one(path):
    assert read(path, counting("nep5 2 Te Pb", COUNT + 2)).offsets.tolist() == [15 + 31, 30 + 31]


def test_each_type_may_have_its_own_cutoffs(path):
    file = read(path, PLAIN.replace("cutoff 5 4", "cutoff 5 4 6 3"))
    assert (file.radial_cutoffs.tolist(), file.angular_cutoffs.tolist()) == ([5, 6], [4, 3])


@pytest.mark.parametrize("place", range(6))
def test_each_switch_turns_on_its_own_term(path, place):
    file = read(path, PLAIN.replace("l_max 2 2 0", "l_max 2" + " 0" * place + " 1"))
    assert file.many_body == (MANY_BODY_TERMS[place],)


def test_every_form_of_zbl_gives_ten_numbers_for_each_pair(path):
    universal = [0.18175, 3.1998, 0.50986, 0.94229, 0.28022, 0.4029, 0.02817, 0.20162]
    assert read(path, with_zbl("1 2")).zbl.tolist() == [[[1, 2, *universal]] * 2] * 2
    scaled = read(path, with_zbl("1 1.5 0.7", "H Be")).zbl
    mixed = 0.7 * (0.426667 + 1.25333)
    np.testing.assert_allclose(scaled[..., 1], [[1.4 * 0.426667, mixed], [mixed, 1.5]], rtol=1e-14)
    assert not scaled[..., 0].any() and (scaled[..., 2:] == universal).all()
    flexible = read(path, FLEXIBLE).zbl
    np.testing.assert_array_equal(flexible, np.add.outer([[67, 77], [77, 87]], np.arange(10)))


def test_a_type_need_not_be_an_element_without_zbl(path):
    assert read(path, counting("nep4 2 bead O")).numbers.tolist() == [0, 8]


@pytest.mark.parametrize("version", [3, 5])
def test_selected_types_give_the_same_energies(path, version):
    rng = np.random.default_rng(1)
    nep_twin.write_random_model(path, rng, ["Li", "O", "Si"], version, "flexible", True)
    file, types = read_nep(path), np.array([2, 0, 2])
    kind, positions, cell = nep_twin.random_solid(rng, 3)
    part = file.select(types.tolist())
    assert part.elements == ["Si", "Li", "Si"]
    arrays = [value for value in vars(part).values() if isinstance(value, np.ndarray)]
    assert all(array.flags.c_contiguous and array.flags.writeable for array in arrays)
    whole = nep_twin.energies(file, types[kind], positions, cell)
    np.testing.assert_allclose(nep_twin.energies(part, kind, positions, cell), whole, atol=1e-12)


SAVED = {
    "byte order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(" ", "\t"),
    "upper case": PLAIN.upper(),
    "lower case": PLAIN.lower(),
    "blank lines": "\n" + PLAIN.replace("\n", "\n \n"),
    "comments": "# PbTe, 5 Å\n" + PLAIN.replace("\n", " # a note\n"),
    "D exponents": PLAIN.replace("e+", "D+"),
    "decimal commas": PLAIN.replace(".", ","),
    "no final newline": PLAIN.rstrip(),
}


@pytest.mark.parametrize("chunk", [64, text_module.CHUNK])
@pytest.mark.parametrize("way", SAVED)
def test_a_file_gives_the_same_model_however_it_was_saved(path, monkeypatch, way, chunk):
    clean = asdict(read(path, PLAIN))
    monkeypatch.setattr(text_module, "CHUNK", chunk)
    np.testing.assert_equal(asdict(read(path, SAVED[way])), clean)
    assert pair_style(path, []).name == "nep"


FAULTS = [
    (counting("nep4_dipole 2 Te Pb"), 1, "a dipole model"),
    (counting("nep3_polarizability 2 Te Pb"), 1, "a polarizability model"),
    (counting("nep4_zbl_temperature 2 Te Pb"), 1, "depends on temperature"),
    (counting("nep4_charge1 2 Te Pb"), 1, "qNEP"),
    (counting("nep4_vdw 2 Te Pb"), 1, "van der Waals"),
    (counting("nep4_spin 2 Te Pb"), 1, "with spins"),
    ("nep_ilp 2 B N\n", 1, "interlayer"),
    (counting("nep 2 Te Pb"), 1, "old format"),
    (counting("nep_zbl 2 Te Pb"), 1, "old format"),
    (counting("nep6 2 Te Pb"), 1, "nep3, nep4 or nep5"),
    ("type 2 Te Pb\n" + SIZES, 1, "nep.in"),
    (PLAIN.replace("ANN 2 0", "ANN 2 2"), 6, "two hidden layers"),
    ("nep4", 1, "needs the number of types"),
    ("nep4 2 Te Pb\n", 1, 'cut short in its header, before "cutoff"'),
    (counting(count=0), 6, "66 numbers, and there are 0"),
    (counting(count=COUNT - 1), 71, "cut short: the header calls for 66 numbers, and there are 65"),
    (PLAIN[:-2], 72, "within its last number"),
    (PLAIN[:-8], 72, "within its last number"),
    (counting(count=COUNT + 2), 73, "66 numbers, and there are 68"),
    (counting(count=COUNT + 29), 73, "so this is a polarizability model"),
    (PLAIN.replace("basis_size 2 1\n", ""), 4, 'must begin with "basis_size", not "l_max"'),
    (counting("nep4 2 Te Pb\nzbl 1 2"), 2, 'must begin with "cutoff", not "zbl"'),
    (counting("nep4_zbl 2 Te Pb"), 2, 'must begin with "zbl"'),
    (PLAIN.replace(" 60 30", ""), 2, "needs 4 or 6 numbers, not 2"),
    (PLAIN.replace("2.0000000e+01", "nan"), 26, 'must be a number, not "nan"'),
    (PLAIN.replace("2.0000000e+01", "1e999"), 26, 'must be a number, not "1e999"'),
    (PLAIN.replace("2.0000000e+01", "dog"), 26, 'must be a number, not "dog"'),
    (counting("nep4 2 Te TE"), 1, '"Te" is named twice'),
    (counting("nep4 3 Te Pb"), 1, "declares 3 types, but names 2"),
    (PLAIN.replace("cutoff 5 4", "cutoff 5 0"), 2, "must be positive"),
    (PLAIN.replace("cutoff 5 4", "cutoff 12.5 4"), 2, "limit of 12 Å"),
    (with_zbl("2 1"), 2, "ZBL radii are 2 and 1 Å"),
    (with_zbl("1 2 0"), 2, "must be positive"),
    (with_zbl("1 2", "Te bead"), 1, '"bead" is not a chemical symbol'),
    (with_zbl("1 2 0.7", "Te Am"), 2, "up to plutonium"),
    (FLEXIBLE.replace("7.8000000e+01", "1"), 84, "ZBL radii of Te-Pb are 77 and 1 Å"),
    (counting("nep4 95 Te Pb"), 1, "limit of 94"),
    (PLAIN.replace("n_max 1 0", "n_max 1 33"), 3, "limit of 32"),
    (PLAIN.replace("n_max 1 0", "n_max 1.5 0"), 3, "whole number"),
    (PLAIN.replace("basis_size 2", "basis_size 1e18"), 4, "limit of 32"),
    (PLAIN.replace("l_max 2", "l_max 9"), 5, "limit of 8"),
    (PLAIN.replace("ANN 2", "ANN 257"), 6, "limit of 256"),
]


@pytest.mark.parametrize("chunk", [64, text_module.CHUNK])
@pytest.mark.parametrize(("text", "line", "cause"), FAULTS, ids=[fault[2] for fault in FAULTS])
def test_a_faulty_file_is_recognised_and_refused_with_its_line_and_cause(
    path, monkeypatch, text, line, cause, chunk
):
    monkeypatch.setattr(text_module, "CHUNK", chunk)
    with pytest.raises(InputError) as error:
        read(path, text)
    assert str(error.value).startswith(f"{path}: line {line}: ")
    assert cause in str(error.value)
    assert pair_style(path, []).name == "nep"


def test_a_missing_empty_or_oversized_file_is_refused(path):
    with pytest.raises(InputError, match="cannot be read"):
        read_nep(path)
    with pytest.raises(InputError, match="is empty"):
        read(path, "")
    with path.open("wb") as file:
        file.truncate(10**8 + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_nep(path)


def test_the_largest_header_claims_no_memory(path):
    names = " ".join(f"T{n}" for n in range(94))
    sizes = "cutoff 5 4 9 9\nn_max 32 32\nbasis_size 32 32\nl_max 8 1 1 1 1 1 1\nANN 256 0\n"
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="cut short"):
            read(path, f"nep4 94 {names}\n{sizes}1.0\n")
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("count", [COUNT, 70_000])
@pytest.mark.parametrize("name", ["nep.txt", "PbTe.eam.alloy", "PbTe.tersoff", "PbTe.table", "a"])
def test_a_model_of_any_name_and_size_has_the_style_nep(tmp_path, name, count):
    (tmp_path / name).write_text(counting(count=count))
    assert pair_style(tmp_path / name, []).name == "nep"


def test_a_title_that_mentions_nep_does_not_make_a_file_a_model(path):
    path.write_text("NEP4 was the reference\nSi Si Si" + " 1.0" * 17)
    assert pair_style(path, []).name == "tersoff/mod"


@pytest.mark.parametrize(
    ("name", "shape", "terms"),
    [
        ("PbTe-nep3", (2, 30, 30), ("222",)),
        ("Si-3body", (1, 50, 55), ()),
        ("Si-5body", (1, 50, 77), ("222", "1111")),
        ("LLZO", (4, 30, 30), ("222",)),
    ],
)
def test_published_models_are_read(name, shape, terms):
    file = read_nep(outside(f"nep/{name}.txt"))
    assert (file.weights.shape, file.many_body) == (shape, terms)


@pytest.mark.parametrize(("folder", "model"), [("nep-pbte", "PbTe"), ("nep-li3ps4", "Li3PS4-A")])
def test_twin_matches_calorine(folder, model):
    file = read_nep(outside(f"nep/{model}.txt"))
    atoms = ase.io.read(DATA / folder / "structure.xyz")
    expected = json.loads((DATA / folder / "expected.json").read_text())
    kind = [file.elements.index(symbol) for symbol in atoms.get_chemical_symbols()]
    energies, forces, virials = nep_twin.evaluate(file, kind, atoms.positions, atoms.cell.array)
    np.testing.assert_allclose(energies, expected["per_atom_energy"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(forces, expected["forces"], rtol=0, atol=1e-8)
    np.testing.assert_allclose(virials.sum(axis=0), expected["virial"], rtol=0, atol=1e-7)
    # ASE's units of velocity are those in which ½ m v² is in eV.
    velocities = atoms.get_velocities()
    total = energies + 0.5 * atoms.get_masses() * (velocities**2).sum(axis=1)
    flux = total @ velocities + np.einsum("iab,ib->a", virials, velocities)
    np.testing.assert_allclose(flux * 1e3 * ase.units.fs, expected["energy_flux"], rtol=1e-6)


VARIATIONS = [
    {"version": 3, "zbl": "fixed", "degree": 1, "switches": ()},
    {"version": 4, "zbl": "factor", "degree": 8, "cutoffs_by_type": True},
    {"version": 5, "zbl": "flexible", "switches": (True,) * 6},
]


@pytest.mark.parametrize("options", VARIATIONS)
def test_twin_gives_the_gradient_of_an_invariant_energy_in_a_thin_cell(path, options):
    rng = np.random.default_rng(2)
    file = read_nep(nep_twin.write_random_model(path, rng, ["O", "Si"], **options))
    kind, positions, cell = nep_twin.random_solid(rng, 2, (1, 2, 2))
    energies, forces, virials = nep_twin.evaluate(file, kind, positions, cell)
    assert 0.1 < forces.std() < 10

    move, strain = rng.normal(size=positions.shape), rng.normal(size=(3, 3))
    ahead, behind = (
        nep_twin.energies(file, kind, positions + h * (move + positions @ strain), deformed).sum()
        for h in (1e-6, -1e-6)
        for deformed in [cell + h * cell @ strain]
    )
    work = (forces * move).sum() + (virials.sum(axis=0) * strain).sum()
    assert (behind - ahead) / 2e-6 == pytest.approx(work, abs=1e-6)

    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    doubled = np.vstack([positions, positions + 5 * cell[0]]) @ turn
    again = nep_twin.energies(file, np.tile(kind, 2), doubled, [[2], [1], [1]] * cell @ turn)
    np.testing.assert_allclose(again, np.tile(energies, 2), rtol=0, atol=1e-11)


def test_twin_gives_a_lone_atom_no_force(path):
    file = read_nep(nep_twin.write_random_model(path, np.random.default_rng(3), ["Si"], 4, "fixed"))
    energies, forces, virials = nep_twin.evaluate(file, [0], np.zeros((1, 3)), 20 * np.eye(3))
    assert energies == pytest.approx(np.tanh(-file.biases[0]) @ file.outputs[0] - file.offsets)
    assert not forces.any() and not virials.any()
