"""Cluster lists and particle-mesh Ewald, beside all pairs and the plain Ewald sum."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from helpers import deck, plan_of, trajectory
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy_twin import pair_sum, reciprocal_sum

from mdtrans.dynamics.settings import Motion
from mdtrans.dynamics.simulation import Simulation
from mdtrans.errors import InputError
from mdtrans.forces import ewald
from mdtrans.forces.pair_model import PairModel
from mdtrans.forces.pair_tables import pair_term
from mdtrans.kernels.cluster_loop import ClusterTerm
from mdtrans.kernels.team import new_team
from mdtrans.measure.sample import CONSERVED, KINETIC
from mdtrans.planning.start import initial_state
from mdtrans.system.atoms import System, species_pairs
from mdtrans.units import COULOMB


def by_loop(forces, positions, clustered):
    """Evaluate by clusters or by all pairs, even if the other loop would be quicker."""
    pairs = pair_term(forces.system, forces.tables, clustered, new_team(1))
    reciprocal, _, *others = forces.terms()
    return forces.evaluate(positions, (reciprocal, pairs, *others))


def rms(difference):
    return np.sqrt(np.sum(difference**2) / difference.shape[-1])


@given(seed=st.integers(0, 10**6), count=st.integers(2, 150), lumpy=st.booleans())
def test_clusters_and_mesh_match_the_numpy_twins_in_any_cell(seed, count, lumpy):
    rng = np.random.default_rng(seed)
    cell = np.diag(rng.uniform(7, 34, 3)) + np.tril(rng.uniform(-3.4, 3.4, (3, 3)), -1)
    kind = rng.permutation(np.append([0, 1], rng.choice(3, count - 2, p=[0.6, 0.35, 0.05])))
    names = tuple("ABC"[: kind.max() + 1])
    charge = np.array([1.0, 0.0, 0.5])[: len(names)]
    charge[1] = -charge[kind].sum() / np.sum(kind == 1)
    system = System(cell, names, charge / np.abs(charge).max(), kind, np.ones(count))
    curves = {(a, b): lambda r, n=a + b: (3 + n) * np.exp(-r) for a, b in species_pairs(len(names))}
    alpha = rng.uniform(0.3, 0.45)
    exact = PairModel(system, 6.0, False, curves, ewald.Splitting(alpha, 8 * alpha), False)
    ours = replace(exact, splitting=ewald.on_mesh(system, alpha, 2e-6))
    # A lump leaves most columns empty, and lies across the boundary.
    sites = np.indices((6, 6, 6)).reshape(3, -1).T[rng.permutation(216)[:count]]
    fractional = (sites + rng.uniform(0, 0.25, sites.shape)) / 6 - 0.25
    spread = np.minimum(1, 11 / np.diag(cell)) if lumpy else 1
    positions = (fractional * spread + rng.integers(-2, 3, sites.shape)) @ cell
    assume(exact.overlap(positions) is None)
    out = by_loop(ours, positions, clustered=True)
    pairs, waves = pair_sum(exact, positions), reciprocal_sum(exact, positions)
    for got, near, far, limit in zip(out, pairs, waves, (2e-4, 2e-4, 2e-3), strict=True):
        assert np.abs(np.moveaxis(got, -1, 0) - near - far).max() < limit


@pytest.mark.parametrize("mesh", [(16, 17, 22), (21, 13, 15), (19, 49, 25), (36, 20, 13)])
def test_a_mesh_of_any_lengths_gives_the_reciprocal_sum(mesh):
    rng = np.random.default_rng(4)
    cell = np.array([[9.0, 0, 0], [2, 8, 0], [-1.5, 2.5, 8.5]])
    system = System(cell, ("A", "B"), np.array([1.0, -1.0]), np.arange(20) % 2, np.ones(20))
    curves = dict.fromkeys(species_pairs(2), np.zeros_like)
    exact = PairModel(system, 4.0, False, curves, ewald.Splitting(0.3, 3.0), False)
    ours = replace(exact, splitting=ewald.Splitting(0.3, mesh=mesh))
    positions = rng.uniform(size=(20, 3)) @ cell
    out = ours.evaluate(positions, ours.terms()[:1])
    out.energy[:] += ewald.self_energy(system.charge, 0.3)
    for got, expected in zip(out, reciprocal_sum(exact, positions), strict=True):
        np.testing.assert_allclose(np.moveaxis(got, -1, 0), expected, atol=1e-4)


@pytest.fixture(scope="module")
def big_melt(melt):
    """The small melt 27 times over, disturbed so that no copy is like another."""
    small, positions, _ = melt
    shifts = np.indices((3, 3, 3)).reshape(3, -1).T @ small.system.cell
    plan = plan_of(deck(system={"atoms": 1728}, forces={"cutoff": "8 Å"}))
    order = np.argsort(np.tile(small.system.kind, 27), kind="stable")
    positions = (shifts[:, None] + positions).reshape(-1, 3)[order]
    assert np.array_equal(np.tile(small.system.kind, 27)[order], plan.system.kind)
    point = positions, initial_state(plan, 1)[1]
    simulation, _ = trajectory(plan, Motion(0.002, 1500.0, thermostat="gaussian"), point, 300)
    return plan, simulation.positions.copy(), simulation.velocities.copy()


def flux(out, velocities):
    return out.energy @ velocities + np.einsum("abi,ib->a", out.virial, velocities)


@pytest.mark.parametrize("accuracy", [1e-3, 1e-4, 1e-5, 1e-6])
def test_the_mesh_is_as_near_the_converged_sum_as_asked(big_melt, accuracy):
    plan, positions, velocities = big_melt
    forces = replace(plan.forces, splitting=ewald.splitting_for(plan.system, 8.0, accuracy))
    on_mesh = ewald.on_mesh(plan.system, forces.splitting.alpha, accuracy)
    out = replace(forces, splitting=on_mesh).evaluate(positions)
    converged = replace(forces, splitting=ewald.splitting_for(plan.system, 8.0, 1e-8))
    exact = by_loop(converged, positions, clustered=False)
    unit = accuracy * COULOMB
    assert 0.3 * unit < rms(out.force - exact.force) < 1.1 * unit
    # A virial is a force times a length, here at most the cutoff.
    assert rms(out.virial - exact.virial) < 8.0 * unit
    noise = 8.0 * unit * np.sqrt(np.sum(velocities**2) / 3)
    assert np.linalg.norm(flux(out, velocities) - flux(exact, velocities)) < 2 * noise


@settings(max_examples=4)
@given(scale=st.floats(0.95, 1.2), seed=st.integers(0, 999))
def test_terms_moved_to_another_cell_equal_those_built_for_it(big_melt, scale, seed):
    plan, positions, _ = big_melt
    change = scale * np.eye(3) + np.random.default_rng(seed).uniform(-0.03, 0.03, (3, 3))
    moved = plan.forces.terms_in(plan.forces.terms(), plan.system.deformed(change))
    out, built = (
        plan.forces.deformed(change).evaluate(positions @ change, terms) for terms in (moved, None)
    )
    for got, expected in zip(out, built, strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-4)


def test_a_large_melt_conserves_energy_and_does_not_depend_on_where_it_is_cut(big_melt):
    plan, *point = big_melt
    assert isinstance(plan.forces.terms()[1], ClusterTerm) and plan.forces.splitting.mesh
    whole, rows = trajectory(plan, Motion(0.001, 1500.0), point, 400)
    assert np.ptp(rows[:, CONSERVED]) < 5e-4 * rows[:, KINETIC].mean()
    first, _ = trajectory(plan, Motion(0.001, 1500.0), point, 373)
    second, _ = trajectory(plan, Motion(0.001, 1500.0), point, 1)
    second.restore(first.step, first.snapshot())
    second.run(27)
    assert np.array_equal(second.state.phase, whole.state.phase)


def test_atoms_that_collapse_in_a_large_system_are_named(big_melt):
    plan, positions, velocities = big_melt
    simulation = Simulation(plan.forces, Motion(0.001, 1500.0), 5)
    simulation.start(positions, velocities)
    simulation.positions[1700] = positions[3] + 0.2 + plan.system.cell[0]
    assert "atoms 4 (Na) and 1701 (Cl)" in simulation.run(5).failure


@pytest.mark.parametrize(("atoms", "method"), [(216, "ewald"), (4096, "pme")])
def test_auto_takes_the_quicker_method_and_the_resolved_deck_keeps_it(atoms, method):
    plan = plan_of(deck(system={"atoms": atoms}))
    again = plan_of(tomllib.loads(plan.as_toml()))
    assert plan.settings["forces"]["electrostatics"]["method"] == method
    assert bool(plan.forces.splitting.mesh) == (method == "pme")
    assert again.forces.splitting == plan.forces.splitting and again.settings == plan.settings


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"method": "PME", "alpha_box": 5.6, "max_index_squared": 27}, "for the plain sum"),
        ({"method": "ewald", "alpha": "0.3 1/Å", "mesh": 16}, 'is for method = "pme"'),
        ({"mesh": 16}, "both alpha and mesh"),
        ({"alpha": "0.3 1/Å", "mesh": 4}, "greater than or equal to 8"),
        ({"alpha": "0.3 1/Å", "mesh": 1000}, "past the limit"),
    ],
)
def test_settings_of_the_mesh_that_make_no_sense_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        plan_of(deck(forces={"electrostatics": table}))
