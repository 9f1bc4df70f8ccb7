"""Forces, fluxes and defaults of the embedded-atom method."""

from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from helpers import plan_of, trajectory
from hypothesis import given
from hypothesis import strategies as st
from potential_helpers import (
    METAL_CUTOFF,
    assert_division_and_restore_keep_the_bits,
    assert_resolves_to_itself,
    assert_terms_follow_the_cell,
    deck_of,
    density,
    embedding,
    energy_wander,
    errors_against_lammps,
    evaluated_by_threads,
    flux_and_rate_of_energy_moment,
    heated,
    point_of,
    repulsion,
    shaken,
    shipped,
    write_metals,
)

from mdtrans.dynamics.settings import Motion
from mdtrans.dynamics.simulation import Simulation
from mdtrans.errors import InputError
from mdtrans.system.atoms import System
from mdtrans.system.cell import lattice_points, widths

STAGE = {"duration": "1 ps"}
# The limits of the errors in a force, and in the energy and the virial per atom, in eV and Å.
LIMITS = {"double": [5e-6, 1e-10, 5e-7], "mixed": [2e-3, 2e-6, 2e-4]}


def fcc(edge, repeat):
    return bulk("Cu", a=edge, cubic=True).repeat(repeat)


@pytest.fixture(scope="module")
def metals(tmp_path_factory):
    return write_metals(tmp_path_factory.mktemp("eam") / "metals.eam.fs")


@pytest.fixture(scope="module")
def alloy(tmp_path_factory, metals):
    """108 atoms of the three made-up metals, in a sheared cell."""
    atoms, folder = shaken(fcc(3.7, 3), "Cu Ni Co"), tmp_path_factory.mktemp("alloy")
    return plan_of(deck_of(folder, atoms, {"potential": metals}, STAGE, temperature="1000 K"))


def melt_of(path, *names, **forces):
    system = {"species": {name: {"count": 32} for name in names}, "temperature": "1000 K"}
    forces = {"potential": path, **forces}
    return plan_of({"system": system | {"density": "1 g/cc"}, "forces": forces, "stage": STAGE})


def numpy_twin(cell, kind, positions):
    """Return the made-up metals' forces, site energies and virials, from their formulas."""
    fractional = (positions - positions[:, None]) @ np.linalg.inv(cell)
    shifts = lattice_points(METAL_CUTOFF / widths(cell) + 0.5)
    d = ((fractional - np.round(fractional))[:, :, None] + shifts) @ cell
    r, i, j = np.linalg.norm(d, axis=3), kind[:, None, None], kind[None, :, None]
    r[r == 0] = METAL_CUTOFF

    def slope(function, x):
        return (function(x + 1e-5) - function(x - 1e-5)) / 2e-5

    rho = density(j, i, r).sum(axis=(1, 2))
    strength, half = slope(lambda x: embedding(kind, x), rho), repulsion(i, j, r) / 2
    pair = slope(lambda x: repulsion(i, j, x), r) / 2
    own = pair + strength[:, None, None] * slope(lambda x: density(j, i, x), r)
    theirs = pair + strength[None, :, None] * slope(lambda x: density(i, j, x), r)
    force = np.einsum("ijn,ijna->ai", (own + theirs) / r, d)
    virial = -np.einsum("ijn,ijna,ijnb->abi", theirs / r, d, d)
    return force, embedding(kind, rho) + half.sum(axis=(1, 2)), virial


@pytest.fixture(scope="module")
def models(metals):
    return [melt_of(metals, *["Cu", "Ni", "Co"][:count]).forces for count in (1, 2, 3)]


@given(
    seed=st.integers(0, 10**6),
    repeat=st.tuples(*[st.integers(1, 3)] * 3),
    kinds=st.integers(1, 3),
    double=st.booleans(),
)
def test_the_loop_matches_its_numpy_twin(models, seed, repeat, kinds, double):
    rng, model = np.random.default_rng(seed), models[kinds - 1]
    strain = np.eye(3) + rng.uniform(-0.08, 0.08, (3, 3))
    atoms = shaken(fcc(3.8, repeat), shake=0.2, strain=strain, seed=seed)[rng.integers(2) :]
    kind = np.arange(len(atoms)) % kinds
    system = System(atoms.cell[:], model.system.species, np.zeros(kinds), kind, atoms.get_masses())
    positions = atoms.positions + rng.integers(-50, 50, (len(atoms), 3)) @ system.cell
    out = replace(model, system=system, double=double).evaluate(positions)
    for got, expected in zip(out, numpy_twin(system.cell, kind, positions), strict=True):
        np.testing.assert_allclose(got, expected, rtol=0, atol=1e-5 if double else 2e-3)


@pytest.mark.parametrize("precision", LIMITS)
@pytest.mark.parametrize(
    ("name", "symbols", "edge"),
    [
        ("Cu_u3.eam", "Cu", 3.65),
        ("Cu_mishin1.eam.alloy", "Cu", 3.65),
        ("W_zhou.eam.alloy", "W", 4.0),
        ("NiAlH_jea.eam.alloy", "H Al Ni", 3.6),
        ("CuNi.eam.alloy", "Cu", 3.65),
        ("Fe_mm.eam.fs", "Fe", 3.65),
        ("AlFe_mm.eam.fs", "Fe Al", 3.8),
        ("CuZr_mm.eam.fs", "Zr Cu Cu", 4.0),
    ],
)
def test_shipped_files_match_lammps_in_thick_and_thin_cells(
    tmp_path, name, symbols, edge, precision
):
    forces = {"potential": shipped(name), "precision": precision}
    for repeat in (4, 4, 8), (1, 2, 3):
        plan = plan_of(deck_of(tmp_path, shaken(fcc(edge, repeat), symbols), forces))
        np.testing.assert_array_less(errors_against_lammps(plan), LIMITS[precision])


@pytest.mark.parametrize("densest", [60.0, 3.0], ids=["inside the table", "beyond its end"])
def test_unequal_densities_match_lammps(tmp_path, densest):
    forces = {"potential": write_metals(tmp_path / "p.eam.fs", densest=densest)}
    atoms = shaken(fcc(3.6, 3), "Co Ni Cu")
    plan = plan_of(deck_of(tmp_path, atoms, forces | {"precision": "double"}))
    assert 12 * density(0, 2, 2.6) > 3.0
    np.testing.assert_array_less(errors_against_lammps(plan), LIMITS["double"])


def test_a_funcfl_file_gives_lammps_forces_beyond_its_last_density(tmp_path):
    forces = {"potential": shipped("Cu_u3.eam"), "precision": "double"}
    plan = plan_of(deck_of(tmp_path, shaken(fcc(2.2, 4), shake=0.05), forces))
    force, energy, virial = errors_against_lammps(plan)
    # LAMMPS holds F constant over the table's last interval, although it takes a slope there.
    assert energy == pytest.approx(abs(plan.forces.embedding.coefficients[0, -1, 1]), rel=1e-4)
    assert max(force, virial) < 1e-5


def test_a_film_with_an_open_direction_matches_lammps(tmp_path, metals):
    atoms = shaken(fcc(3.6, (3, 1, 2)), "Cu Ni", strain=[[1, 0, 0], [0.1, 1, 0], [0, 0, 1]])
    forces = {"potential": metals, "precision": "double"}
    bulk_energy = plan_of(deck_of(tmp_path, atoms, forces)).forces.evaluate(atoms.positions).energy
    atoms.pbc, atoms.positions[:, 2] = [True, True, False], atoms.positions[:, 2] + 0.5
    plan = plan_of(deck_of(tmp_path, atoms, forces))
    errors = errors_against_lammps(plan, "change_box all boundary p p f")
    np.testing.assert_array_less(errors, LIMITS["double"])
    assert plan.forces.evaluate(plan.positions).energy.mean() > bulk_energy.mean() + 0.05


def test_energy_flux_of_a_cluster_is_the_rate_of_its_energy_moment(tmp_path, metals):
    atoms = shaken(fcc(3.6, 2), "Cu Ni Co")
    atoms.pbc = False
    plan = plan_of(deck_of(tmp_path, atoms, {"potential": metals, "precision": "double"}))
    flux, rate = flux_and_rate_of_energy_moment(plan)
    assert np.linalg.norm(flux) > 5
    np.testing.assert_allclose(flux, rate, atol=1e-4)


def test_an_alloy_conserves_energy_at_its_default_step(alloy):
    assert energy_wander(alloy, 1000) < 0.02


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_give_the_bits_of_one(alloy, threads):
    np.testing.assert_equal(*(tuple(evaluated_by_threads(alloy, n)) for n in (threads, 1)))


def test_a_melt_has_the_same_bits_however_it_is_divided_and_after_a_restore(alloy):
    point, motion = heated(alloy, 5000, 500), Motion(0.002, 5000, thermostat="bussi")
    whole, _ = trajectory(alloy, motion, point, 1500)
    assert np.abs(whole.positions - point[0]).max() > 4
    np.testing.assert_equal(tuple(whole.state.out), tuple(alloy.forces.evaluate(whole.positions)))
    assert_division_and_restore_keep_the_bits(alloy, motion, point, whole)


@pytest.mark.parametrize("repeat", [3, 6], ids=["one bin", "four bins"])
def test_terms_follow_a_cell_that_shrinks_by_more_than_the_skin(tmp_path, metals, repeat):
    plan = plan_of(deck_of(tmp_path, shaken(fcc(4.3, repeat), "Cu Ni"), {"potential": metals}))
    assert_terms_follow_the_cell(plan)


def test_atoms_that_collapse_in_a_run_are_named(alloy):
    simulation = Simulation(alloy.forces, Motion(1e-5, 300), 5)
    simulation.start(*point_of(alloy))
    simulation.positions[99] = simulation.positions[3] + 0.1
    failure = simulation.run(5).failure
    assert failure.startswith("atoms 4 (") and failure.endswith("not valid below 0.50 Å")


@pytest.mark.parametrize(
    ("name", "symbols", "shortest", "longest"),
    [
        ("Cu_u3.eam", "Cu", 2, 4),
        ("CuNi.eam.alloy", "Cu Ni", 2, 4),
        ("Al_jnp.eam", "Al", 2, 4),
        ("Al_mm.eam.fs", "Al", 2, 4),
        ("AlCu.eam.alloy", "Al", 2, 4),
        ("Fe_mm.eam.fs", "Fe", 2, 4),
        ("W_zhou.eam.alloy", "W", 2, 5),
        ("Pt_u3.eam", "Pt", 2, 5),
        ("NiAlH_jea.eam.alloy", "Ni Al", 2, 4),
        ("NiAlH_jea.eam.alloy", "Ni H", 0.25, 0.5),
    ],
)
def test_the_default_step_is_a_few_fs_and_short_for_hydrogen(name, symbols, shortest, longest):
    assert shortest <= 1e3 * melt_of(shipped(name), *symbols.split()).default_timestep <= longest


@pytest.mark.parametrize("name", ["Cu_u3.eam", "Cu_mishin1.eam.alloy", "CuNi.eam.alloy"])
def test_the_crystal_of_copper_has_the_measured_size_and_energy(name):
    crystal = melt_of(shipped(name), "Cu").forces.crystal(0)
    assert crystal[:2] == pytest.approx((3.615**3 / 4, -3.54), rel=0.01)


def test_a_resolved_deck_resolves_to_itself(alloy, metals):
    assert_resolves_to_itself(alloy)
    assert_resolves_to_itself(melt_of(metals, "Fe", elements={"Fe": "Co"}, precision="double"))


def test_the_fingerprint_follows_the_numbers_and_not_the_path(tmp_path, metals):
    paths = metals, write_metals(tmp_path / "a.txt"), write_metals(tmp_path / "b", densest=50.0)
    first, same, other = (melt_of(path, "Cu").fingerprints for path in paths)
    assert first == same != other


@pytest.mark.parametrize(
    ("species", "forces", "message"),
    [
        ("Fe", {}, "lacks the element Fe; it has Cu, Ni, Co"),
        ("Cu", {"elements": {"Cu": "Zn"}}, "lacks the element Zn"),
        ("Cu", {"cutoff": "4 Å"}, 'forces.cutoff: does not apply to "eam"'),
        ("Cu", {"truncation": "shifted"}, 'forces.truncation: does not apply to "eam"'),
        ("Cu", {"repulsive_core": True}, 'forces.repulsive_core: does not apply to "eam"'),
        ("Cu", {"pairs": {"Cu-Cu": {"model": "none"}}}, 'forces.pairs: does not apply to "eam"'),
        ("Cu", {"electrostatics": {"accuracy": 1e-3}}, '"eam" has no electrostatics'),
        ("Cu", {"model": "table"}, 'is for "eam".* forces.model is "table"'),
        ("Cu", {"model": "eam", "potential": None}, "forces.potential: is missing"),
    ],
)
def test_what_does_not_fit_the_file_is_refused_by_name(metals, species, forces, message):
    with pytest.raises(InputError, match=message):
        melt_of(metals, species, **forces)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda lines: lines[:-100], "cut short in the pair energy of Co-Co"),
        (lambda lines: [*lines[:50], "nan", *lines[51:]], "line 51: .* embedding energy of Cu"),
        (lambda lines: lines[:50] + lines[60:], "lost or repeated lines"),
        (lambda lines: [*lines[:4], "3001 0.02 1401 0.0035 9.0", *lines[5:]], "beyond the tables"),
        (lambda lines: [*lines[:4], "3001 0.02 1401 0.00035 0.49", *lines[5:]], "cutoff of 0.49 Å"),
    ],
)
def test_a_damaged_file_is_refused_with_its_fault(tmp_path, metals, damage, message):
    (tmp_path / "p.eam.fs").write_text("\n".join(damage(metals.read_text().splitlines())))
    with pytest.raises(InputError, match=f"forces.potential: .*p.eam.fs: .*{message}"):
        melt_of(tmp_path / "p.eam.fs", "Cu")


@pytest.mark.parametrize("apart", [0.0, 0.3])
def test_overlapping_atoms_are_refused(tmp_path, metals, apart):
    atoms = Atoms("Cu2", [[0, 0, 0], [apart, 0, 0]], cell=[9] * 3, pbc=True)
    with pytest.raises(InputError, match=f"are {apart:.2f} Å apart"):
        plan_of(deck_of(tmp_path, atoms, {"potential": metals}))
