"""Structure files of other programs: what they say is used, or is named as unused."""

import numpy as np
import pytest
from ase.build import bulk
from helpers import plan_of

from mdtrans.errors import InputError

FORMATS = {
    "s.xyz": {"format": "extxyz"},
    "data.salt": {
        "format": "lammps-data",
        "masses": True,
        "atom_style": "charge",
        "velocities": True,
    },
    "s.cif": {"format": "cif"},
    "POSCAR": {"format": "vasp"},
}


@pytest.fixture
def atoms():
    crystal = bulk("KBr", "rocksalt", a=6.6).repeat((2, 2, 3))
    crystal.rattle(0.1, seed=1)
    return crystal


def read(path):
    return plan_of({"system": {"structure": path}})


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_format_gives_the_same_distances_however_it_was_saved(
    tmp_path, atoms, name, encoding
):
    atoms.write(tmp_path / name, **FORMATS[name])
    text = (tmp_path / name).read_text().replace("\n", "\r\n")
    (tmp_path / name).write_bytes(text.encode(encoding))
    plan = read(tmp_path / name)
    got = type(atoms)(
        plan.structure.symbols, plan.structure.positions, cell=plan.system.cell, pbc=True
    )
    assert got.get_chemical_symbols() == atoms.get_chemical_symbols()
    np.testing.assert_allclose(*(a.get_all_distances(mic=True) for a in (got, atoms)), atol=1e-4)
    assert plan.system.charge.tolist() == [1, -1] * 12


@pytest.mark.parametrize("name", ["s.xyz", "data.salt"])
def test_velocities_come_in_angstrom_per_picosecond(tmp_path, atoms, name):
    atoms.set_velocities(np.eye(24, 3) * 0.01018051)  # 1 Å/ps in ase's units
    atoms.write(tmp_path / name, **FORMATS[name])
    speeds = np.linalg.norm(read(tmp_path / name).structure.velocities, axis=1)
    np.testing.assert_allclose(speeds, [1] * 3 + [0] * 21, atol=1e-5)


def test_atoms_that_overlap_across_the_boundary_are_named(tmp_path, atoms):
    atoms.positions[5] = atoms.positions[2] + atoms.cell[1] + 0.1
    atoms.write(tmp_path / "s.xyz")
    with pytest.raises(InputError, match=r"s.xyz: atoms (3|6) .* and (3|6) .* 0.17 Å apart"):
        read(tmp_path / "s.xyz")


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[: len(text) // 2], r"line 1\d: the file ends after 1\d of its 24 atoms"),
        (lambda text: text.replace("Lattice", "Comment"), "no periodic cell"),
        (lambda text: text.replace("Br ", "K ", 1), "neutral"),
        (lambda text: text.replace("Br ", "Au "), "none built in for K, Au"),
        (lambda text: "", "cannot be read"),
    ],
)
def test_a_broken_structure_is_refused_with_the_cause(tmp_path, atoms, damage, words):
    atoms.write(tmp_path / "s.xyz")
    (tmp_path / "s.xyz").write_text(damage((tmp_path / "s.xyz").read_text()))
    with pytest.raises(InputError, match=words):
        read(tmp_path / "s.xyz")
