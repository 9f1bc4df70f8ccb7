"""Forces and fluxes of the Tersoff and Stillinger-Weber potentials."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from click.testing import CliRunner
from helpers import DATA, plan_of, trajectory
from hypothesis import given
from hypothesis import strategies as st

import mdtrans
from benchmarks.lammps_twin import lammps_point
from mdtrans.cli import commands
from mdtrans.dynamics.settings import Motion
from mdtrans.measure import sample as row_of
from mdtrans.measure.numerical_flux import numerical_flux
from mdtrans.measure.single_point import single_point
from mdtrans.planning.start import initial_state
from mdtrans.units import INERTIA

MODELS = ["tersoff", "stillinger-weber"]
SILICON = "Si Si Si 3.0 1.0 0.0 100390 16.217 -0.59825 0.78734\n"
SILICON += "  1.1e-6 1.7322 471.18 2.85 0.15 2.4799 1830.8\n"


def hot(symbols, edge, repeat, shake=0.2, cubic=True, seed=0):
    """Return a shaken diamond lattice with its species at random, and with velocities."""
    rng = np.random.default_rng(seed)
    atoms = bulk("Si", a=edge, cubic=cubic).repeat(repeat)
    atoms.symbols = rng.permutation(np.resize(symbols.split(), len(atoms)))
    atoms.set_cell(atoms.cell.standard_form()[0], scale_atoms=True)
    atoms.positions += rng.normal(0, shake, atoms.positions.shape)
    atoms.set_velocities(rng.normal(0, 0.05, atoms.positions.shape))
    return atoms


def loaded(folder, atoms, **forces):
    atoms.write(folder / "s.xyz")
    given = {"system": {"structure": folder / "s.xyz"}, "forces": {"precision": "double"} | forces}
    plan = plan_of(given)
    return plan, (plan.positions, plan.structure.velocities)


def assert_same_as_lammps(plan, point):
    ours, theirs = single_point(plan.forces, *point), lammps_point(plan, *point)
    for key in "potential_energy", "forces", "virial":
        np.testing.assert_allclose(ours[key], theirs[key], rtol=1e-7, atol=2e-6, err_msg=key)


def test_energy_command_matches_the_reference_and_its_own_numerical_flux():
    arguments = ["energy", str(DATA / "si-tersoff-216/deck.toml"), "--json", "--numerical-flux"]
    ours = json.loads(CliRunner().invoke(commands, arguments).stdout)
    expected = json.loads((DATA / "si-tersoff-216/expected.json").read_text())
    for key in "potential_energy", "forces", "virial":
        np.testing.assert_allclose(ours[key], expected[key], rtol=0, atol=1e-5, err_msg=key)
    np.testing.assert_allclose(ours["energy_flux"], ours["energy_flux_numerical"], atol=1e-4)


@pytest.mark.parametrize(
    ("atoms", "model"),
    [
        (hot("Ge", 5.66, 3, 0.3), "tersoff"),
        (hot("Si Ge", 5.55, (2, 3, 4)), "tersoff"),
        (hot("Si C", 4.4, 3), "tersoff"),
        (hot("C", 3.57, 1, 0.12), "tersoff"),
        (hot("Si", 5.43, 1, cubic=False), "tersoff"),
        (hot("Si", 5.43, 3), "stillinger-weber"),
        (hot("Si", 5.43, 1), "stillinger-weber"),
    ],
    ids=["hot Ge", "Si-Ge", "Si-C", "8 atoms", "2 atoms", "SW", "SW, 8 atoms"],
)
def test_single_point_matches_lammps(tmp_path, atoms, model):
    pytest.importorskip("lammps")
    assert_same_as_lammps(*loaded(tmp_path, atoms, model=model))


def test_the_mixing_rule_gives_the_parameters_of_lammps_own_alloy_file(tmp_path):
    path = Path(pytest.importorskip("lammps").__file__).parent / "share/lammps/potentials"
    if not path.exists():
        pytest.skip("this LAMMPS comes without potentials")
    for atoms in hot("Si Ge", 5.55, 2), hot("Si C", 4.4, 2):
        plan, point = loaded(tmp_path, atoms)
        theirs = loaded(tmp_path, atoms, potential=path / "SiCGe.tersoff", elements={"Si": "Si(D)"})
        energies = [p.forces.evaluate(point[0]).energy.mean() for p in (plan, theirs[0])]
        assert energies[0] == pytest.approx(energies[1], abs=2e-3)


@pytest.mark.parametrize("model", MODELS)
def test_mixed_precision_keeps_the_angular_term(tmp_path, model):
    plan, (positions, _) = loaded(tmp_path, hot("Si", 5.43, 3), model=model)
    exact, single = (replace(plan.forces, double=d).evaluate(positions) for d in (True, False))
    assert np.sqrt(np.mean((single.force - exact.force) ** 2)) < 2e-5
    np.testing.assert_allclose(single.energy, exact.energy, atol=3e-5)


@pytest.mark.parametrize(("model", "symbols"), [(MODELS[0], "Si Ge"), (MODELS[1], "Si")])
def test_energy_flux_of_a_cluster_is_the_rate_of_its_energy_moment(tmp_path, model, symbols):
    atoms = hot(symbols, 5.3, 2)
    atoms.set_cell([40] * 3)
    plan, (positions, velocities) = loaded(tmp_path, atoms, model=model)
    inertia = INERTIA * plan.system.mass[:, None]
    acceleration = plan.forces.evaluate(positions).force.T / inertia

    def moment(t):
        r, v = positions + t * velocities, velocities + t * acceleration
        return (plan.forces.evaluate(r).energy + 0.5 * np.sum(inertia * v**2, axis=1)) @ r

    flux = single_point(plan.forces, positions, velocities)["energy_flux"]
    assert np.linalg.norm(flux) > 50
    np.testing.assert_allclose(flux, (moment(1e-6) - moment(-1e-6)) / 2e-6, atol=1e-4)


@given(seed=st.integers(0, 999), model=st.sampled_from(MODELS), cubic=st.booleans())
def test_a_cell_and_its_multiple_have_the_same_flux_per_atom(tmp_path_factory, seed, model, cubic):
    folder, atoms = tmp_path_factory.mktemp("cell"), hot("Si", 5.43, 1, cubic=cubic, seed=seed)
    small, large = (loaded(folder, one, model=model) for one in (atoms, atoms.repeat((3, 2, 4))))
    flux = single_point(small[0].forces, *small[1])["energy_flux"]
    multiple = single_point(large[0].forces, *large[1])["energy_flux"]
    np.testing.assert_allclose(np.array(multiple) / 24, flux, atol=1e-4)
    np.testing.assert_allclose(numerical_flux(small[0].forces, *small[1]), flux, atol=1e-3)


@pytest.mark.parametrize(("model", "kelvin"), [("tersoff", 9000), ("stillinger-weber", 5000)])
@pytest.mark.long
def test_a_list_that_has_lived_through_a_melt_gives_the_bits_of_a_new_one(model, kelvin):
    system = {"material": "Si", "cells": [1, 2, 4], "temperature": f"{kelvin} K"}
    plan = plan_of({"system": system, "forces": {"model": model}})
    motion = Motion(0.001, kelvin, thermostat="gaussian")
    simulation, _ = trajectory(plan, motion, initial_state(plan, 1), 3000)
    assert np.abs(simulation.positions - plan.positions).max() > 4
    for _ in range(100):
        simulation.run(5)
        new = plan.forces.evaluate(simulation.positions)
        np.testing.assert_array_equal(simulation.state.out.force, new.force)


def test_atoms_too_dense_for_the_skin_still_get_all_their_bonds(tmp_path):
    pytest.importorskip("lammps")
    atoms = hot("Si", 3.9, 3, 0.05)
    atoms.set_cell([30, 30, 11.7])
    assert_same_as_lammps(*loaded(tmp_path, atoms, model="stillinger-weber"))


def test_terms_follow_a_cell_that_shrinks_by_more_than_the_skin(tmp_path):
    plan, (positions, _) = loaded(tmp_path, hot("Si", 5.43, 2, 0.05), model="stillinger-weber")
    change = np.diag([1.1, 1.1, 0.68])
    moved = plan.forces.terms_in(plan.forces.terms(), plan.system.deformed(change))
    built = plan.forces.deformed(change)
    got, expected = (built.evaluate(positions @ change, terms) for terms in (moved, None))
    np.testing.assert_allclose(got.force, expected.force, atol=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_mixed_precision_conserves_energy(model):
    system = {"material": "Si", "cells": 2, "temperature": "1500 K"}
    plan = plan_of({"system": system, "forces": {"model": model}})
    _, rows = trajectory(plan, Motion(0.002, 1500), initial_state(plan, 1), 50_000, 10)
    early, late = (part.mean() for part in np.split(rows[1000:, row_of.CONSERVED], 2))
    assert abs(late - early) < 1e-3 * rows[:, row_of.KINETIC].mean()


def from_text(folder, text, name="p.tersoff", encoding="utf-8", material="Si"):
    (folder / name).write_bytes(text.encode(encoding))
    return plan_of({"system": {"material": material}, "forces": {"potential": folder / name}})


@pytest.mark.parametrize(
    ("text", "name", "encoding"),
    [
        ("# Å\r\n" + SILICON.replace("\n", " # ok\r\n"), "P.TERSOFF", "utf-16"),
        (
            SILICON.replace(" ", "\t").replace("e-6", "D-06").replace("Si", "SI"),
            "a.tersoff",
            "utf-8-sig",
        ),
        (SILICON.replace("Si", "Si(D)"), "Si.tersoff.txt", "utf-8"),
    ],
)
def test_a_potential_file_reads_the_same_however_it_is_saved(tmp_path, text, name, encoding):
    built_in = plan_of({"system": {"material": "Si"}}).forces.entries[0, 0, 0]
    assert from_text(tmp_path, text, name, encoding).forces.entries[0, 0, 0] == pytest.approx(
        built_in
    )


@pytest.mark.parametrize(
    ("text", "material", "message"),
    [
        ("#\n" + SILICON.replace(" 0.15", ""), "Si", "line 2: an entry has .* 16 words"),
        (SILICON.replace("471.18", "471,18"), "Si", "line 2: B must be a number.* decimal point"),
        (SILICON.replace("2.85", "nan"), "Si", "line 2: R must be a number"),
        (SILICON.replace("3.0", "2.0"), "Si", "line 1: m must be 1 or 3"),
        (SILICON * 2, "Si", "line 3: repeats the entry of line 1"),
        (SILICON, "Ge", "lacks the element Ge; it has Si"),
        (SILICON + SILICON.replace("Si", "C"), "SiC", "lacks the entry Si Si C"),
        (SILICON.replace("Si", "Si(A)") + SILICON.replace("Si", "Si(B)"), "Si", "2 sets for Si"),
        ("# nothing\n", "Si", "holds no parameters"),
    ],
)
def test_a_broken_potential_file_is_refused_with_the_line_or_element(
    tmp_path, text, material, message
):
    with pytest.raises(mdtrans.InputError, match=message):
        from_text(tmp_path, text, material=material)


def test_overlapping_atoms_are_refused(tmp_path):
    with pytest.raises(mdtrans.InputError, match=r"atoms . \(Si\) and . \(Si\) are 0.10 Å apart"):
        loaded(tmp_path, Atoms("Si2", [[0, 0, 0], [0.1, 0, 0]], cell=[9] * 3, pbc=True))
