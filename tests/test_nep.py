"""Forces, fluxes, defaults and failures of neuroevolution potentials."""

import json
import shutil
from pathlib import Path

import nep_twin
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from helpers import plan_of, trajectory
from hypothesis import given, settings
from hypothesis import strategies as st
from outside_data import outside
from potential_helpers import (
    assert_division_and_restore_keep_the_bits,
    assert_resolves_to_itself,
    assert_terms_follow_the_cell,
    deck_of,
    energy_wander,
    evaluated_by_threads,
    flux_and_rate_of_energy_moment,
    heated,
    point_of,
    shaken,
)

import mdtrans
from mdtrans.dynamics.settings import Motion
from mdtrans.dynamics.simulation import Simulation
from mdtrans.errors import InputError, MdtransError
from mdtrans.readers.nep import read_nep
from mdtrans.units import INERTIA

DATA = Path(__file__).parent / "data"
ELEMENTS = ["O", "Si", "C", "N"]
STAGE = {"duration": "1 ps"}


def random_deck(folder, seed=0, types=3, repeats=(3, 3, 3), precision="mixed", **header):
    """Return the deck of a random model in a disordered solid, and that solid."""
    rng = np.random.default_rng(seed)
    path = nep_twin.write_random_model(folder / "nep.txt", rng, ELEMENTS, **header)
    kind, positions, cell = nep_twin.random_solid(rng, types, repeats)
    atoms = Atoms(np.array(ELEMENTS)[::-1][kind], positions, cell=cell, pbc=True)
    atoms = shaken(atoms, shake=0.0, strain=np.eye(3))
    return deck_of(folder, atoms, {"potential": path, "precision": precision}), atoms


def lead_telluride(folder, *stages, **system):
    atoms = shaken(bulk("PbTe", "rocksalt", 6.57, cubic=True).repeat(2), strain=np.eye(3))
    del atoms.arrays["momenta"]
    system = {"temperature": "600 K"} | system
    return deck_of(folder, atoms, {"potential": outside("nep/PbTe.txt")}, *stages, **system)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    types=st.integers(1, 4),
    repeats=st.sampled_from([(1, 1, 4), (1, 2, 3), (2, 2, 2), (2, 3, 3)]),
    precision=st.sampled_from(["double", "mixed"]),
    version=st.sampled_from([3, 4, 5]),
    zbl=st.sampled_from([None, "fixed", "factor", "flexible"]),
    cutoffs_by_type=st.booleans(),
    degree=st.integers(0, 8),
    switches=st.lists(st.booleans(), min_size=2, max_size=6),
    n_max=st.tuples(st.integers(0, 9), st.integers(0, 5)),
    basis_size=st.tuples(st.integers(0, 9), st.integers(0, 9)),
    neurons=st.integers(1, 18),
    cutoffs=st.sampled_from([(5.0, 4.0), (4.0, 4.0), (3.0, 4.5), (5.0, 1.5)]),
)
def test_the_loop_matches_its_numpy_twin(tmp_path_factory, **choices):
    deck, atoms = random_deck(tmp_path_factory.mktemp("nep"), **choices)
    plan = plan_of(deck)
    kind = [ELEMENTS.index(name) for name in atoms.symbols]
    file = read_nep(Path(deck["forces"]["potential"]))
    energy, force, virial = nep_twin.evaluate(file, kind, plan.positions, plan.system.cell)
    limit = 1e-7 if choices["precision"] == "double" else 1e-4
    twin = force.T, energy, virial.transpose(1, 2, 0)
    for got, expected in zip(plan.forces.evaluate(plan.positions), twin, strict=True):
        np.testing.assert_allclose(got, expected, atol=limit * (1 + np.abs(expected).max()))


@pytest.mark.parametrize(("precision", "limit"), [("double", 1e-7), ("mixed", 1e-4)])
@pytest.mark.parametrize(("name", "model"), [("pbte", "PbTe"), ("li3ps4", "Li3PS4-A")])
def test_published_models_match_calorine(name, model, precision, limit):
    forces = {"potential": outside(f"nep/{model}.txt"), "precision": precision}
    plan = plan_of({"system": {"structure": DATA / f"nep-{name}/structure.xyz"}, "forces": forces})
    expected = json.loads((DATA / f"nep-{name}/expected.json").read_text())
    out, velocities = plan.forces.evaluate(plan.positions), plan.structure.velocities
    kinetic = 0.5 * INERTIA * plan.system.mass * np.sum(velocities**2, axis=1)
    flux = (out.energy + kinetic) @ velocities + np.einsum("abi,ib->a", out.virial, velocities)
    np.testing.assert_allclose(out.force.T, expected["forces"], atol=limit)
    np.testing.assert_allclose(out.energy, expected["per_atom_energy"], atol=limit)
    np.testing.assert_allclose(out.virial.sum(axis=2), expected["virial"], atol=30 * limit)
    np.testing.assert_allclose(flux, expected["energy_flux"], rtol=1e-5, atol=100 * limit)


def test_energy_flux_of_a_cluster_is_the_rate_of_its_energy_moment(tmp_path):
    deck, _ = random_deck(tmp_path, precision="double", zbl="flexible", switches=[True] * 6)
    deck["system"]["periodic"] = [False] * 3
    flux, rate = flux_and_rate_of_energy_moment(plan_of(deck))
    assert np.linalg.norm(flux) > 1
    np.testing.assert_allclose(flux, rate, atol=1e-4)


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_give_the_same_forces(tmp_path, threads):
    plan = plan_of(random_deck(tmp_path, repeats=(4, 4, 5))[0])
    for got, expected in zip(*(evaluated_by_threads(plan, n) for n in (threads, 1)), strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-5 * np.abs(expected).max())


def test_a_crystal_conserves_energy_at_its_default_step(tmp_path):
    assert energy_wander(plan_of(lead_telluride(tmp_path, STAGE)), 600) < 0.02


def test_a_run_has_the_same_bits_however_it_is_divided_and_after_a_restore(tmp_path):
    plan = plan_of(lead_telluride(tmp_path, STAGE))
    point, motion = heated(plan, 900, 200), Motion(0.004, 900, thermostat="bussi")
    whole, _ = trajectory(plan, motion, point, 1500)
    assert_division_and_restore_keep_the_bits(plan, motion, point, whole)


def test_terms_follow_a_cell_that_shrinks_by_more_than_the_skin(tmp_path):
    plan = plan_of(random_deck(tmp_path, repeats=(5, 5, 5), zbl="fixed")[0])
    assert_terms_follow_the_cell(plan)


def test_atoms_that_collapse_in_a_run_are_named(tmp_path):
    plan = plan_of(random_deck(tmp_path)[0])
    simulation = Simulation(plan.forces, Motion(1e-5, 300), 5)
    simulation.start(*point_of(plan))
    simulation.positions[20] = simulation.positions[3] + 0.1
    failure = simulation.run(5).failure
    assert failure.startswith("atoms 4 (") and "trained on" in failure


def test_a_jump_in_energy_stops_a_run_at_the_last_good_sample(tmp_path):
    plan = plan_of(random_deck(tmp_path)[0])
    simulation = Simulation(plan.forces, Motion(1e-5, 300), 5)
    simulation.start(*point_of(plan))
    assert simulation.run(22).failure is None
    simulation.velocities[0] += np.sqrt(2 * 10 / (INERTIA * plan.system.mass[0] * 3))  # 10 eV
    samples = simulation.run(20)
    assert samples.failure.startswith("the energy jumped by")
    assert (simulation.step, len(samples.rows)) == (22, 0)


def test_a_model_far_outside_its_training_stops_with_the_cause_and_keeps_its_samples(tmp_path):
    warm = {"name": "warm", "duration": "4 ps"}
    hot = {"name": "hot", "duration": "20 ps", "temperature": "60000 K", "thermostat": "gaussian"}
    with pytest.raises(MdtransError, match="trained on"):
        mdtrans.run(lead_telluride(tmp_path, warm, hot), tmp_path / "out", jobs=1, quiet=True)
    assert len(mdtrans.load(tmp_path / "out").series("warm")["temperature"]) > 10


def test_given_charges_exert_no_forces_and_are_called_nominal(tmp_path):
    deck = lead_telluride(tmp_path, STAGE, species={"Pb": {"charge": 2}, "Te": {"charge": -2}})
    charged, plain = plan_of(deck), plan_of(lead_telluride(tmp_path, STAGE))
    np.testing.assert_equal(*(tuple(p.forces.evaluate(p.positions)) for p in (charged, plain)))
    assert [warning.code for warning in charged.warnings] == ["nominal-charges"]
    assert "electrostatics" not in charged.settings["forces"]
    assert_resolves_to_itself(charged)


def test_the_fingerprint_follows_the_numbers_and_not_the_path(tmp_path_factory):
    decks = (random_deck(tmp_path_factory.mktemp("nep"), seed)[0] for seed in (0, 0, 1))
    first, same, other = (plan_of(deck).potential_fingerprint for deck in decks)
    assert first == same != other


@pytest.mark.parametrize(
    ("forces", "message"),
    [
        ({"elements": {"C": "Zn"}}, "lacks the element Zn; it has O, Si, C, N"),
        ({"cutoff": "4 Å"}, 'forces.cutoff: does not apply to "nep"'),
        ({"electrostatics": {"accuracy": 1e-3}}, '"nep" has no electrostatics'),
        ({"model": "eam"}, 'is for "nep".* forces.model is "eam"'),
        ({"model": "nep", "potential": None}, "forces.potential: is missing"),
    ],
)
def test_wrong_settings_are_refused_by_name(tmp_path, forces, message):
    deck, _ = random_deck(tmp_path)
    deck["forces"] = {key: value for key, value in (deck["forces"] | forces).items() if value}
    with pytest.raises(InputError, match=message):
        plan_of(deck)


def test_the_examples_resolve_once_their_files_are_supplied(tmp_path):
    random_deck(tmp_path)
    (tmp_path / "s.xyz").rename(tmp_path / "model.xyz")
    for name in "nep", "li3ps4":
        shutil.copy(Path(mdtrans.__file__).parent / f"examples/{name}.toml", tmp_path)
    assert plan_of(tmp_path / "nep.toml").potential.name == "nep"
    for name in "Li3PS4.xyz", "Li3PS4-A.txt":
        shutil.copy(outside(f"nep/{name}"), tmp_path)
    assert plan_of(tmp_path / "li3ps4.toml").system.size == 432


def test_a_unit_cell_is_warned_of_before_the_run(tmp_path):
    deck, _ = random_deck(tmp_path, repeats=(2, 2, 2))
    deck["system"]["temperature"], deck["stage"] = "300 K", [STAGE]
    assert "small-cell" in [warning.code for warning in plan_of(deck).warnings]
    deck["system"]["cells"] = 2
    assert "small-cell" not in [warning.code for warning in plan_of(deck).warnings]


@pytest.mark.parametrize(
    ("stage", "system", "message"),
    [
        ({"measure": "static-seebeck"}, {}, "needs charges that screen each other"),
        ({}, {"periodic": [True, True, False]}, "electrical results need a bulk"),
    ],
)
def test_what_nominal_charges_cannot_give_is_refused(tmp_path, stage, system, message):
    species = {"Pb": {"charge": 2}, "Te": {"charge": -2}}
    with pytest.raises(InputError, match=message):
        plan_of(lead_telluride(tmp_path, STAGE | stage, species=species, **system))
