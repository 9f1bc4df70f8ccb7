import h5py
import numpy as np
import pytest
from ase.build import bulk
from ase.geometry import cell_to_cellpar
from helpers import deck, plan_of, sigmas, trajectory
from hypothesis import given, settings
from hypothesis import strategies as st
from potential_helpers import SHEAR, deck_of, point_of, shaken, shipped, write_metals

import mdtrans
from benchmarks.lammps_twin import twin
from mdtrans.dynamics.settings import Motion
from mdtrans.dynamics.simulation import Simulation
from mdtrans.measure import sample as row_of
from mdtrans.planning.start import initial_state
from mdtrans.system.atoms import thermal_velocities
from mdtrans.units import BOLTZMANN

SQUEEZE = {"name": "squeeze", "duration": "40 ps", "pressure": "300 MPa"}


@pytest.mark.long
def test_an_ideal_gas_has_its_exact_distribution_of_volumes():
    gas = {"species": {"Ar": {"count": 200}}, "density": "0.01 g/cc", "temperature": "100 K"}
    forces = {"pairs": {"Ar-Ar": {"epsilon": "0 eV", "sigma": "1 A"}}, "cutoff": "2 A"}
    plan = plan_of({"system": gas, "forces": forces})
    size = np.linalg.det(plan.system.cell)
    pressure = 200 * BOLTZMANN * 100 / size
    motion = Motion(
        0.01, 100, "verlet", "bussi", 0.05, pressure=pressure, compliance=0.5 / pressure
    )
    _, rows = trajectory(plan, motion, initial_state(plan, 1), 80_000, sample_every=20)
    volumes = rows[:, row_of.VOLUME] / size
    # With its centre of mass at rest, V follows a gamma distribution of shape N.
    assert volumes.mean() == pytest.approx(1, abs=0.012)
    assert volumes.std() == pytest.approx(200**-0.5, rel=0.12)


@settings(max_examples=6)
@given(scale=st.floats(0.88, 1.3), seed=st.integers(0, 999))
def test_terms_moved_to_another_cell_equal_those_built_for_it(melt, scale, seed):
    plan, positions, _ = melt
    change = scale * np.eye(3) + np.random.default_rng(seed).uniform(-0.04, 0.04, (3, 3))
    moved = plan.forces.terms_in(plan.forces.terms(), plan.system.deformed(change))
    ours = plan.forces.evaluate(positions @ change, moved)
    expected = plan.forces.deformed(change).evaluate(positions @ change)
    for got, wanted in zip(ours, expected, strict=True):
        np.testing.assert_allclose(got, wanted, atol=5e-5)


@pytest.mark.long
def test_the_next_stage_runs_at_the_mean_volume_and_so_at_the_pressure(tmp_path):
    stages = SQUEEZE | {"trajectory_every": "10 ps"}, {"name": "fixed", "duration": "60 ps"}
    results = mdtrans.run(deck(*stages), tmp_path, quiet=True)
    squeezed, series = results["other_stages"]["squeeze"], mdtrans.load(tmp_path).series("squeeze")
    density = squeezed["results"]["density"]
    assert sigmas(squeezed["results"]["pressure"], 3e8) < 4
    assert 0 < density["error"] < 0.05 * density["value"]
    assert results["density"]["value"] == pytest.approx(density["value"], rel=1e-9)
    assert results["pressure"]["value"] == pytest.approx(3e8, abs=1.2e8)
    assert np.ptp(series["conserved_energy"]) < 0.05 * np.ptp(series["heat"])
    with h5py.File(tmp_path / "replica-1/1-squeeze.h5md") as file:
        edges = file["particles/trajectory/box/edges/value"][()]
    np.testing.assert_allclose(np.linalg.det(edges), series["volume"][499::500])


def test_a_stage_cut_anywhere_resumes_bit_for_bit(tmp_path):
    stage = SQUEEZE | {"duration": "0.5 ps"}
    mdtrans.run(deck(stage), tmp_path / "whole", quiet=True)
    for duration in "0.1 ps", "0.233 ps", "0.5 ps":
        mdtrans.run(deck(stage | {"duration": duration}), tmp_path / "cut", quiet=True)
    whole, cut = (mdtrans.load(tmp_path / name).series() for name in ("whole", "cut"))
    assert np.ptp(whole["volume"]) > 0
    np.testing.assert_equal(cut, whole)


def test_own_species_need_no_density(tmp_path):
    given = {
        "system": {"species": {"Ar": {"count": 256}}, "temperature": "86.5 K"},
        "stage": {"duration": "60 ps", "pressure": "1 atm"},
    }
    assert mdtrans.run(given, tmp_path, quiet=True)["density"]["value"] == pytest.approx(
        1400, abs=35
    )
    assert plan_of(tmp_path / "deck.toml").settings == plan_of(given).settings


def test_a_liquid_pulled_apart_ends_the_run_with_its_cause(tmp_path):
    with pytest.raises(mdtrans.RunFailed, match="volume grew to over 3 times"):
        mdtrans.run(deck(SQUEEZE | {"pressure": "-5 GPa"}), tmp_path, quiet=True)


@pytest.mark.parametrize("spelling", ["0.1 MPa", "100 kpa", "1 BAR", "1e5 Pa", "0.98692327 atm"])
def test_a_pressure_may_have_any_usual_unit(spelling):
    stage = plan_of(deck(SQUEEZE | {"pressure": spelling})).stages[0]
    assert stage.motion.pressure * 1.602176634e11 == pytest.approx(1e5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"measure": "green-kubo"}, "measure: needs a fixed cell"),
        ({"heat_field": "auto"}, "heat_field: needs a fixed cell"),
        ({"thermostat": "none"}, '"none" is not defined with pressure'),
        ({"integrator": "gear", "thermostat": "nose-hoover"}, '"gear" is not defined with'),
        ({"pressure": {"target": "1 bar", "cell": "axis"}}, 'Did you mean "axes"'),
        ({"pressure": 1}, 'Write "1 bar"'),
        ({"pressure": {"target": "1 bar", "time": "50 fs"}}, "Use 0.2 ps or more"),
    ],
)
def test_what_a_changing_cell_rules_out_is_refused_by_name(change, message):
    with pytest.raises(mdtrans.InputError, match=message):
        plan_of(deck(SQUEEZE | change))


def at_pressure(cell, target="0 bar", **keys):
    return {"duration": "1 ps", "pressure": {"target": target, "cell": cell, **keys}}


def held_cold(cell, target="0 bar"):
    """Return a stage whose thermostat at once removes the heat that a relaxing crystal frees."""
    return at_pressure(cell, target) | {"thermostat": "gaussian"}


@pytest.fixture(scope="module")
def copper(tmp_path_factory):
    """The forces table of a made-up metal."""
    return {"potential": write_metals(tmp_path_factory.mktemp("eam") / "p.eam.alloy", ["Cu"])}


def cells_and_rows(plan, moves):
    """Return the cell and the last sample after each of so many moves of the barostat."""
    motion, rng = plan.stages[0].motion, np.random.default_rng(0)
    simulation, cells, rows = Simulation(plan.forces, motion, 20), [], []
    velocities = thermal_velocities(plan.system, plan.positions, motion.temperature, rng)
    simulation.start(plan.positions, velocities)
    for _ in range(moves):
        samples = simulation.run(20)
        assert samples.failure is None
        cells.append(simulation.system.nominal_cell)
        rows.append(samples.rows[-1].copy())
    return np.array(cells), np.array(rows)


@pytest.mark.parametrize(
    ("cell", "strain"),
    [("axes", np.diag([1.03, 0.98, 1.0])), ("shape", SHEAR)],
    ids=["axes", "shape"],
)
def test_strained_silicon_returns_to_tersoffs_cubic_cell(tmp_path, cell, strain):
    atoms = shaken(bulk("Si", a=5.4, cubic=True).repeat(2), shake=0, strain=strain)
    plan = plan_of(deck_of(tmp_path, atoms, {}, held_cold(cell), temperature="0.002 K"))
    edges, angles = np.split(cell_to_cellpar(cells_and_rows(plan, 800)[0][500:].mean(axis=0)), 2)
    np.testing.assert_allclose(edges / 2, 5.432, atol=2e-3)
    np.testing.assert_allclose(angles, 90, atol=0.05)


def test_a_sheared_salt_returns_to_a_cube_without_stress(tmp_path):
    atoms = shaken(bulk("NaCl", "rocksalt", a=5.7, cubic=True).repeat(2), shake=0)
    stage = held_cold("shape")
    plan = plan_of(deck_of(tmp_path, atoms, {"cutoff": "9 Å"}, stage, temperature="0.002 K"))
    cell = cells_and_rows(plan, 500)[0][300:].mean(axis=0)
    edges, angles = np.split(cell_to_cellpar(cell), 2)
    assert np.ptp(edges) < 5e-3 and np.abs(angles - 90).max() < 0.05
    change = np.linalg.solve(plan.system.cell, cell)
    virial = plan.forces.deformed(change).evaluate(plan.positions @ change).virial.sum(axis=2)
    before = plan.forces.evaluate(plan.positions).virial.sum(axis=2)
    assert np.abs(virial).max() < 0.01 * np.abs(before).max()


@pytest.mark.parametrize(("cell", "relax"), [("axes", "aniso"), ("shape", "tri")])
def test_a_hexagonal_metal_under_pressure_gets_lammps_cell(tmp_path, cell, relax):
    strain = SHEAR if cell == "shape" else np.diag([1.02, 1.02, 0.96])
    crystal = bulk("Mg", orthorhombic=True).repeat((4, 2, 2))
    atoms, forces = shaken(crystal, shake=0, strain=strain), {"potential": shipped("Mg_mm.eam.fs")}
    plan = plan_of(
        deck_of(tmp_path, atoms, forces, held_cold(cell, "2 GPa"), temperature="0.002 K")
    )
    script = f"fix cell all box/relax {relax} 20000 nreset 5\n" + "minimize 0 1e-9 999 9999\n" * 3
    with twin(plan, *point_of(plan), script) as engine:
        names = "a", "b", "c", "alpha", "beta", "gamma"
        expected = [engine.get_thermo(f"cell{name}") for name in names]
    ours = cell_to_cellpar(cells_and_rows(plan, 1200)[0][800:].mean(axis=0))
    np.testing.assert_allclose(ours, expected, rtol=5e-4)


@pytest.mark.long
def test_strains_fluctuate_as_the_elastic_constants_say(tmp_path, copper):
    """A strain ε of unit norm has the variance kT/(V ε:C:ε), whatever the barostat's rate."""
    atoms, stage = bulk("Cu", a=3.6, cubic=True).repeat(3), at_pressure("shape", time="1.5 ps")
    stage["pressure"]["compressibility"] = "4e-6 1/bar"
    plan = plan_of(deck_of(tmp_path, atoms, copper, stage, temperature="20 K"))
    cells = cells_and_rows(plan, 20_000)[0][500:]
    metric = cells @ cells.swapaxes(1, 2)
    edge = np.sqrt(np.trace(metric.mean(axis=0)) / 3)
    strains = (metric / edge**2 - np.eye(3)) / 2

    def energy(strain):
        change = edge / atoms.cell[0, 0] * (np.eye(3) + strain)
        return plan.forces.deformed(change).evaluate(plan.positions @ change).energy.sum()

    shears = [np.roll([[0, 1, 0], [1, 0, 0], [0, 0, 0]], n, axis=(0, 1)) for n in range(3)]
    for modes in [np.eye(3)], [np.diag([1, -1, 0]), np.diag([1, 1, -2])], shears:
        modes = np.array([mode / np.linalg.norm(mode) for mode in modes])
        stiffness = np.dot([1, -2, 1], [energy(h * modes[0]) for h in (-0.01, 0, 0.01)]) / 1e-4
        variance = np.einsum("tab,nab->tn", strains, modes).var(axis=0).mean()
        assert variance == pytest.approx(BOLTZMANN * 20 / stiffness, rel=0.2)


def test_a_changing_shape_conserves_the_energy_that_counts_the_barostats_work(tmp_path, copper):
    atoms = shaken(bulk("Cu", a=3.6, cubic=True).repeat(3))
    plan = plan_of(deck_of(tmp_path, atoms, copper, at_pressure("shape"), temperature="300 K"))
    rows = cells_and_rows(plan, 200)[1]
    assert np.ptp(rows[:, row_of.CONSERVED]) < 0.02 * np.ptp(rows[:, row_of.HEAT])


PIECES = {
    "film": ([True, True, False], [1, 1, 1], [True, True, False]),
    "slab": ([True, True, True], [1, 1, 3], [True, True, False]),
    "wire": ([False, True, False], [1, 1, 1], [False, True, False]),
}


@pytest.mark.parametrize(
    ("piece", "cell"),
    [("film", "isotropic"), ("film", "shape"), ("slab", "axes"), ("wire", "shape")],
)
def test_only_the_directions_in_which_a_material_goes_on_change(tmp_path, piece, cell):
    periodic, vacuum, changing = map(np.array, PIECES[piece])
    atoms = bulk("Si", a=5.43, cubic=True).repeat(2)
    atoms.set_cell(atoms.cell * np.where(changing, 1.05, 1), scale_atoms=True)
    atoms.cell, atoms.pbc = atoms.cell * vacuum, periodic
    stages = at_pressure(cell) | {"name": "free", "duration": "6 ps"}, {"duration": "0.2 ps"}
    given = deck_of(tmp_path, atoms, {}, *stages, temperature="50 K", volume="1300 Å^3")
    results = mdtrans.run(given, tmp_path / "run", quiet=True)
    cells = mdtrans.load(tmp_path / "run").series("free")["cell"]
    mean = cells[len(cells) // 2 :].mean(axis=0)
    assert np.abs((cells - atoms.cell)[:, ~changing]).max() < 1e-9
    assert np.abs((cells - atoms.cell)[:, :, ~changing]).max() < 1e-9
    assert np.all(np.diag(mean)[changing] < 0.999 * np.diag(atoms.cell)[changing])
    # The next stage has the mean cell, and the material's volume has shrunk with it.
    filled = 1300e-30 * np.linalg.det(mean) / atoms.get_volume()
    expected = atoms.get_masses().sum() * 1.66053907e-27 / filled
    assert results["density"]["value"] == pytest.approx(expected, rel=1e-4)
    free = results["other_stages"]["free"]["results"]
    assert free["density"]["value"] == pytest.approx(expected, rel=1e-4)


def test_the_next_stage_starts_from_the_mean_of_a_changing_shape(tmp_path, copper):
    atoms = shaken(bulk("Cu", a=3.6, cubic=True).repeat(3))
    stages = [at_pressure("shape") | {"name": "free"}]
    stages.append({"name": "fixed", "duration": "0.1 ps", "trajectory_every": "0.05 ps"})
    mdtrans.run(
        deck_of(tmp_path, atoms, copper, *stages, temperature="300 K"), tmp_path / "run", quiet=True
    )
    cells = mdtrans.load(tmp_path / "run").series("free")["cell"]
    with h5py.File(tmp_path / "run/replica-1/2-fixed.h5md") as file:
        edges = file["particles/trajectory/box/edges"]
        edges = edges["value"][0] if isinstance(edges, h5py.Group) else edges[()]
    np.testing.assert_allclose(edges, cells[len(cells) // 2 :].mean(axis=0), atol=1e-5)


@pytest.mark.parametrize("periodic", [True, [True, True, False]], ids=["bulk", "film"])
def test_a_changing_shape_resumes_bit_for_bit(tmp_path, copper, periodic):
    atoms = shaken(bulk("Cu", a=3.6, cubic=True).repeat(3), strain=np.eye(3))
    atoms.pbc = periodic
    for name, durations in ("whole", [0.6]), ("cut", [0.1, 0.25, 0.334, 0.6]):
        for duration in durations:
            stage = at_pressure("shape") | {"duration": f"{duration} ps", "timestep": "2 fs"}
            given = deck_of(tmp_path, atoms, copper, stage, temperature="600 K")
            mdtrans.run(given, tmp_path / name, quiet=True)
    whole, cut = (mdtrans.load(tmp_path / name).series() for name in ("whole", "cut"))
    assert np.ptp(whole["cell"][:, 0, 1]) > 0
    np.testing.assert_equal(cut, whole)


@pytest.mark.parametrize("metal", [False, True], ids=["salt", "metal"])
def test_a_liquid_whose_shape_may_change_ends_the_run_with_its_cause(tmp_path, copper, metal):
    stage = at_pressure("shape", compressibility=f"{1e-5 if metal else 1e-4} 1/bar")
    stage["duration"] = "2 ns"
    system = {"species": {"Cu": {"count": 100}}, "density": "7.5 g/cc", "temperature": "2500 K"}
    given = {"system": system, "forces": copper, "stage": stage} if metal else deck(stage)
    with pytest.raises(
        mdtrans.RunFailed, match=r'lost its shape.* liquid needs cell = "isotropic"'
    ):
        mdtrans.run(given, tmp_path, quiet=True)
