import numpy as np
import pytest
from ase import Atoms
from helpers import plan_of, relaxed, sigmas, trajectory
from hypothesis import given
from hypothesis import strategies as st
from outside_data import outside

import mdtrans
from benchmarks.lammps_twin import by_id, lammps_point, twin
from mdtrans.dynamics.settings import Motion
from mdtrans.measure import sample as row_of
from mdtrans.measure.single_point import single_point
from mdtrans.system import water
from mdtrans.system.atoms import centres, constrained_velocities
from mdtrans.units import BOLTZMANN, INERTIA

SMALL = {"material": "SPC/E", "molecules": 64, "temperature": "300 K"}
EXACT = {"precision": "double", "tail_correction": False, "electrostatics": {"accuracy": 1e-10}}
# E/k in K: dispersion, tail, real, Fourier, self and intramolecular.
NIST = {
    1: (9.95387e4, -8.23715e2, -5.58889e5, 6.27009e3, -2.84469e6, 2.80999e6),
    2: (1.93712e5, -3.29486e3, -1.19295e6, 6.03495e3, -5.68938e6, 5.61998e6),
    3: (3.54344e5, -7.41343e3, -1.96297e6, 5.24461e3, -8.53407e6, 8.42998e6),
    4: (4.48593e5, -1.37286e4, -3.57226e6, 7.58785e3, -1.42235e7, 1.41483e7),
}


@pytest.fixture(scope="module")
def liquid():
    plan = plan_of({"system": SMALL, "stage": {"duration": "1 ps"}})
    return plan, *relaxed(plan)


def from_file(folder, symbols, positions, cell, **forces):
    Atoms(symbols, positions, cell=cell, pbc=True).write(folder / "w.xyz")
    return plan_of({"system": {"structure": folder / "w.xyz"}, "forces": forces})


def lengths(system, positions):
    sites = positions[system.molecules]
    return np.linalg.norm(sites - np.roll(sites, -1, axis=1), axis=2)


@pytest.mark.parametrize("number", NIST)
def test_nist_configurations_match_term_by_term(tmp_path, number):
    text = outside(f"nist-spce/spce_sample_config_periodic{number}.txt").read_text()
    box, _, *rows = (line.split() for line in text.strip().splitlines())
    positions = np.array([row[1:4] for row in rows], dtype=float)
    ewald = {"alpha_box": 5.6, "max_index_squared": 26}
    forces = {"cutoff": "10 A", "precision": "double", "electrostatics": ewald}
    cell = np.array(box, dtype=float)
    plan = from_file(tmp_path, [row[4] for row in rows], positions, cell, **forces)
    point = single_point(plan.forces, plan.structure.positions, 0 * positions)
    names = "real", "reciprocal", "self", "intramolecular"
    ours = [point["terms"][n] for n in ("short_range", "tail", *(f"coulomb_{n}" for n in names))]
    np.testing.assert_allclose(np.array(ours) / BOLTZMANN, NIST[number], rtol=6e-6)
    assert sum(ours) == pytest.approx(point["potential_energy"], abs=1e-8)


def test_forces_and_energies_match_lammps_in_any_atom_order_and_across_the_boundary(
    tmp_path, liquid
):
    pytest.importorskip("lammps")
    plan, positions, _ = liquid
    order, cell = np.random.default_rng(0).permutation(192), plan.system.cell
    symbols = np.array(list("OHH" * 64))[order].tolist()
    plan = from_file(tmp_path, symbols, positions[order] % cell[0, 0], cell, **EXACT)
    point = plan.structure.positions, 0 * positions
    ours, theirs = plan.forces.evaluate(point[0]), lammps_point(plan, *point)
    np.testing.assert_allclose(ours.force.T, theirs["forces"], atol=3e-5)
    np.testing.assert_allclose(ours.energy, theirs["per_atom_energy"], atol=3e-5)
    np.testing.assert_allclose(ours.virial.sum(axis=2), theirs["virial"], atol=5e-3)


def test_trajectory_pressure_and_flux_match_lammps_with_its_constraint_forces(liquid):
    pytest.importorskip("lammps")
    plan, point = plan_of({"system": SMALL, "forces": EXACT}), liquid[1:]
    simulation, rows = trajectory(plan, Motion(1e-4, 300), point, 20, sample_every=20)
    # Only LAMMPS's centroid stress gives a constraint's share of the flux rightly.
    script = """
        pair_modify table 0
        kspace_style ewald 1e-10
        timestep 1e-4
        fix move all nve
        fix rigid all shake 1e-12 500 0 b 1 a 1
        compute free all stress/atom NULL pair kspace
        compute held all centroid/stress/atom NULL fix
        compute first all heat/flux ke pe free
        compute second all heat/flux ke pe held
        thermo_style custom press c_first[1] c_second[1]
        run 20
    """
    with twin(plan, *point, script) as engine:
        first, second = (engine.numpy.extract_compute(n, 0, 1).copy() for n in ("first", "second"))
        pressure, velocities = (
            engine.get_thermo("press"),
            by_id(engine, engine.numpy.extract_atom("v")),
        )
    np.testing.assert_allclose(simulation.velocities, velocities, atol=0.01)
    constraints, flux = second[:3] - second[3:], rows[0, row_of.ENERGY_FLUX :][:3]
    assert np.linalg.norm(constraints) > 5
    np.testing.assert_allclose(flux, first[:3] + constraints, atol=0.05)
    assert rows[0, row_of.PRESSURE_TENSOR :][:3].mean() * 1.602177e6 == pytest.approx(
        pressure, abs=2
    )


def test_energy_flux_of_a_droplet_is_the_rate_of_its_energy_moment(tmp_path, liquid):
    _, positions, velocities = liquid
    sites, edge = positions.reshape(64, 3, 3), liquid[0].system.cell[0, 0]
    sites = sites - np.round(sites[:, :1] / edge) * edge
    near = np.argsort(np.linalg.norm(sites[:, 0], axis=1))[:8]
    forces = EXACT | {"cutoff": "95 A"}
    plan = from_file(tmp_path, "OHH" * 8, sites[near].reshape(-1, 3), [200] * 3, **forces)
    start = sites[near].reshape(-1, 3)
    point = (
        start,
        constrained_velocities(
            plan.system, start, velocities.reshape(64, 3, 3)[near].reshape(-1, 3)
        ),
    )
    moments = []
    for steps in 1, 3:
        simulation, rows = trajectory(plan, Motion(2e-5, 300), point, steps, sample_every=1)
        kinetic = 0.5 * INERTIA * plan.system.mass * np.sum(simulation.velocities**2, axis=1)
        moments.append((kinetic + simulation.state.out.energy) @ simulation.positions)
    flux = rows[1, row_of.ENERGY_FLUX :][:3]
    assert np.linalg.norm(flux) > 3
    np.testing.assert_allclose((moments[1] - moments[0]) / 4e-5, flux, atol=3e-3)


def test_constant_energy_water_stays_rigid_and_conserves_energy(liquid):
    plan, *point = liquid
    simulation, rows = trajectory(plan, Motion(0.002, 300), point, 5000)
    np.testing.assert_allclose(lengths(plan.system, simulation.positions) / water.SIDES, 1, 1e-10)
    rigid = constrained_velocities(plan.system, simulation.positions, simulation.velocities)
    np.testing.assert_allclose(simulation.velocities, rigid, atol=1e-8)
    energy = rows[:, row_of.CONSERVED]
    assert energy.std() < 0.05 * rows[:, row_of.KINETIC].std()
    assert abs(energy[:100].mean() - energy[-100:].mean()) < 5e-3 * rows[0, row_of.KINETIC]


def test_rattle_is_of_second_order(liquid):
    # At the default accuracy, the error of the Ewald sum rivals that of the shorter step.
    forces = {"cutoff": "12 A", "electrostatics": {"accuracy": 1e-7}}
    plan = plan_of({"system": SMALL, "forces": forces})
    wobble = [
        trajectory(plan, Motion(0.002 / n, 300), liquid[1:], 50 * n, n)[1][
            :, row_of.CONSERVED
        ].std()
        for n in (1, 2)
    ]
    assert wobble[0] / wobble[1] == pytest.approx(4, abs=0.6)


@pytest.mark.parametrize("thermostat", ["bussi", "nose-hoover", "gaussian"])
def test_the_centres_of_mass_have_the_thermostats_temperature(liquid, thermostat):
    plan, *point = liquid
    motion, seen = Motion(0.001, 350, thermostat=thermostat, response_time=0.05), []
    simulation, _ = trajectory(plan, motion, point, 1500)
    for _ in range(300):
        simulation.run(20)
        drift = centres(plan.system, simulation.velocities)
        seen.append(INERTIA * np.sum(plan.system.mass[:, None] * drift**2) / (189 * BOLTZMANN))
    assert np.mean(seen) == pytest.approx(350, rel=0.04)


@given(seed=st.integers(0, 1000), masses=st.floats(1, 20))
def test_allowed_velocities_keep_shapes_and_each_molecules_momentum(seed, masses):
    system = plan_of({"system": SMALL | {"molecules": 4, "masses": {"H": f"{masses} u"}}}).system
    rng = np.random.default_rng(seed)
    positions = water.with_model_geometry(rng.normal(0, 5, (4, 3, 3))).reshape(-1, 3)
    drawn = rng.standard_normal((12, 3))
    drawn -= np.average(drawn, axis=0, weights=system.mass)
    velocities = constrained_velocities(system, positions, drawn)
    np.testing.assert_allclose(
        lengths(system, positions + 1e-6 * velocities) / water.SIDES, 1, 1e-9
    )
    np.testing.assert_allclose(centres(system, velocities), centres(system, drawn), atol=1e-12)


def test_a_short_run_gives_waters_properties_and_no_ratio_of_two_zeros(tmp_path):
    stages = [
        {"duration": "5 ps", "thermostat": "bussi"},
        {"duration": "50 ps", "thermostat": "bussi", "measure": ["static-seebeck", "diffusion"]},
    ]
    deck = {"system": SMALL | {"molecules": 80}, "stage": stages}
    results = mdtrans.run(deck, tmp_path, quiet=True)
    for name in "electrical_conductivity", "seebeck", "alpha_h":
        assert results[name]["value"] is None and "insulator" in results[name]["warnings"][0]
    assert sigmas(results["thermal_conductivity"], 0.9, 0.1) < 4
    assert 20 < results["dielectric_constant"]["value"] < 200
    assert "too short" in results["dielectric_constant"]["warnings"][0]
    assert results["enthalpy_H2O"]["value"] * 6.022e20 == pytest.approx(-39.2, abs=1)
    assert results["thermopolarization"]["value"] == -results["seebeck_static"]["value"]
    assert sigmas(results["diagnostics"]["screening"], 0.986) < 4
    assert plan_of(tmp_path / "deck.toml").settings == plan_of(deck).settings


def test_a_step_too_long_for_the_molecules_ends_the_run_with_its_cause(tmp_path):
    deck = {"system": SMALL | {"molecules": 16}, "stage": {"duration": "9 ps", "timestep": "30 fs"}}
    with pytest.raises(mdtrans.RunFailed, match=r"turned too far .* Shorten the timestep"):
        mdtrans.run(deck, tmp_path, quiet=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"stage": {"duration": "1 ps", "integrator": "gear"}}, "gear.* rigid"),
        ({"stage": {"duration": "1 ps", "heat_field": "auto"}}, "heat_field: .* rigid"),
        ({"stage": {"duration": "1 ps", "thermostat": "braga-travis"}}, "braga-travis.* rigid"),
        ({"system": {"material": "water", "atoms": 512, "temperature": "300 K"}}, "whole molec"),
        ({"forces": {"model": "lennard-jones"}}, '"spce" only'),
        ({"system": SMALL | {"material": "NaCl"}, "forces": {"model": "spce"}}, "pure water"),
    ],
)
def test_what_is_not_defined_for_water_is_refused_by_name(change, message):
    with pytest.raises(mdtrans.InputError, match=message):
        plan_of({"system": SMALL} | change)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ([5, 5, 5], r"atom 3 \(H\) has no oxygen"),
        ([-1, 0, 0], r"atom 1 \(O\) is far from water's shape"),
    ],
)
def test_a_structure_that_is_not_water_is_refused_with_the_atom(tmp_path, last, message):
    with pytest.raises(mdtrans.InputError, match=message):
        from_file(tmp_path, "OHH", [[0, 0, 0], [1, 0, 0], last], [15] * 3)
