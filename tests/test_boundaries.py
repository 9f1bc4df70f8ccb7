"""Open directions, and structures that are repeated."""

import json

import h5py
import numpy as np
import pytest
from ase import units
from ase.build import bulk
from helpers import DATA, plan_of, trajectory

import mdtrans
from mdtrans.dynamics.settings import Motion
from mdtrans.dynamics.simulation import Simulation
from mdtrans.measure.single_point import single_point
from mdtrans.observables.common.phase import Phase
from mdtrans.warnings import Frozen

FILM = [True, True, False]


def point_of(plan):
    return single_point(plan.forces, plan.positions, plan.structure.velocities)


def saved(path, atoms, seed=1):
    atoms = atoms.copy()
    atoms.rattle(0.05, seed=seed)
    atoms.set_velocities(np.random.default_rng(seed).normal(0, 0.01, (len(atoms), 3)))
    atoms.write(path)
    return path


@pytest.mark.parametrize("periodic", [FILM, [False, True, False], [False] * 3])
@pytest.mark.parametrize(
    "crystal", [bulk("Si") * 2, bulk("Ar", a=5.3) * (2, 3, 2)], ids=["Si", "Ar"]
)
def test_an_open_direction_is_like_endless_vacuum(tmp_path, crystal, periodic):
    forces = {"precision": "double"} | {"tail_correction": False}
    atoms = crystal.copy()
    atoms.pbc = periodic
    opened = plan_of(
        {"system": {"structure": saved(tmp_path / "open.xyz", atoms)}, "forces": forces}
    )
    atoms.set_cell(atoms.cell[:] * np.where(periodic, 1, 9)[:, None])
    atoms.pbc = True
    wide = plan_of({"system": {"structure": saved(tmp_path / "wide.xyz", atoms)}, "forces": forces})
    for key in "potential_energy", "forces", "virial", "energy_flux":
        np.testing.assert_allclose(point_of(opened)[key], point_of(wide)[key], atol=1e-8)
    assert abs(np.linalg.det(opened.system.nominal_cell)) == pytest.approx(crystal.get_volume())


def test_an_atom_that_leaves_never_comes_back_and_a_resumed_run_has_the_same_bits(tmp_path):
    (tmp_path / "s.xyz").write_text(
        '2\nLattice="30 0 0 0 30 0 0 0 12" pbc="T T F"\nAr 0 0 0\nAr 0 0 10'
    )
    plan = plan_of({"system": {"structure": tmp_path / "s.xyz"}})
    motion, apart = Motion(0.005, 3000.0), np.array([[0, 0, -5.0], [0, 0, 5.0]])
    whole, _ = trajectory(plan, motion, (plan.positions, apart), 6000)
    assert np.ptp(whole.positions[:, 2]) == pytest.approx(310) and (whole.velocities == apart).all()
    first, _ = trajectory(plan, motion, (plan.positions, apart), 3050)
    resumed = Simulation(plan.forces, motion, 5, probe_every=1)
    resumed.restore(first.step, first.snapshot())
    while not (
        failure := resumed.run(6000 - resumed.step if resumed.step < 6000 else 2000).failure
    ):
        if resumed.step == 6000:
            np.testing.assert_equal(resumed.snapshot(), whole.snapshot())
    assert "evaporated" in failure and resumed.step > 6000


def test_a_film_conducts_in_its_plane_over_its_thickness(tmp_path):
    system = {"material": "Si", "cells": [2, 2, 2], "periodic": FILM, "temperature": "900 K"}
    stage = {"name": "s", "duration": "30 ps", "measure": "green-kubo", "trajectory_every": "10 ps"}
    whole, thin = (
        mdtrans.run({"system": system | own, "stage": [stage]}, tmp_path / str(n), quiet=True)
        for n, own in enumerate([{}, {"thickness": "5.431 Å"}])
    )
    assert "vacuum-in-volume" in whole["warning_codes"]
    assert ["any vacuum included" in str(one["warnings"]) for one in (whole, thin)] == [True, False]
    assert whole["density"]["value"] == pytest.approx(2329, rel=0.002)
    for name in "density", "thermal_conductivity_xx":
        assert thin[name]["value"] == pytest.approx(2 * whole[name]["value"], rel=0.002)
    assert "thermal_conductivity_zz" not in thin["results"]
    with h5py.File(tmp_path / "0/replica-1/1-s.h5md") as file:
        assert file["particles/trajectory/box"].attrs["boundary"][2] == b"none"


def test_a_liquid_film_gets_no_conductivity(tmp_path):
    system = {"material": "Ar", "periodic": FILM, "temperature": "90 K"}
    stage = {"duration": "30 ps", "measure": "green-kubo", "thermostat": "bussi"}
    result = mdtrans.run({"system": system, "stage": [stage]}, tmp_path, quiet=True)
    assert result["thermal_conductivity"]["value"] is None and "molten" in result["warning_codes"]


@pytest.mark.parametrize(
    ("system", "more", "words"),
    [
        ({"material": "NaCl"}, {}, "open along z, but it has charges, whose Ewald sum"),
        ({}, {"forces": {"tail_correction": True}}, "tail_correction is for a uniform fluid"),
        ({"periodic": [False] * 3}, {"goal": {"pressure": "1 %"}}, "a cluster in vacuum has no"),
        ({"cross_section": "1 nm^2"}, {}, "cross_section: is for a wire"),
        ({}, {"stage": [{"duration": "1 ps", "heat_field": "auto"}]}, "points into the vacuum"),
        ({"periodic": [True, False, False], "thickness": "9 Å"}, {}, "thickness: is for a film"),
    ],
)
def test_what_an_open_direction_rules_out_is_refused_by_cause(system, more, words):
    base = {"material": "Ar", "temperature": "90 K", "density": "1.4 g/cm3", "periodic": FILM}
    with pytest.raises(mdtrans.InputError, match=words):
        plan_of({"system": base | system} | more)


def test_cells_repeats_a_structure():
    table = {"structure": DATA / "inputs/xyz-gpumd/model.xyz"}
    forces = {"precision": "double", "cutoff": "9 Å", "electrostatics": {"accuracy": 1e-10}}
    one, six = (
        point_of(plan_of({"system": table | own, "forces": forces}))
        for own in ({}, {"cells": [1, 2, 3]})
    )
    for key in "potential_energy", "energy_flux", "charge_flux":
        np.testing.assert_allclose(six[key], 6 * np.array(one[key]), atol=1e-5)


def test_the_copies_of_a_repeated_structure_do_not_move_alike(tmp_path):
    atoms = bulk("Si", cubic=True)
    atoms.set_velocities(np.random.default_rng(0).normal(0, 3, (8, 3)) / (1000 * units.fs))
    atoms.write(tmp_path / "s.xyz")
    system = {"structure": tmp_path / "s.xyz", "cells": [2, 1, 1]}
    stage = {"name": "s", "duration": "10 fs", "timestep": "1 fs", "trajectory_every": "10 fs"}
    result = mdtrans.run({"system": system, "stage": [stage]}, tmp_path / "run", quiet=True)
    with h5py.File(tmp_path / "run/replica-1/1-s.h5md") as file:
        velocities = file["particles/trajectory/velocity/value"][0]
    assert np.abs(velocities[:8] - velocities[8:]).max() > 1
    assert "ignored-in-file" in result["warning_codes"]


def vacuum_warnings(**system):
    plan = plan_of({"system": {"temperature": "300 K", **system}, "stage": {"duration": "1 ps"}})
    return " ".join(str(one) for one in plan.warnings)


@pytest.mark.parametrize("periodic", [FILM, [True] * 3])
def test_stacked_films_and_a_thickness_that_does_not_fit_get_a_warning(tmp_path, periodic):
    film = bulk("Si", cubic=True) * 2
    film.center(8, axis=2)
    film.pbc = periodic
    film.write(path := tmp_path / "film.xyz")
    assert not vacuum_warnings(structure=path, cells=[2, 2, 1], thickness="10.9 Å")
    assert "2 layers" in vacuum_warnings(structure=path, cells=2, thickness="10.9 Å")
    for thickness in "20 Å", "1.09 Å":
        assert "the atoms span 9.5 Å" in vacuum_warnings(structure=path, thickness=thickness)


def test_a_built_film_gets_advice_that_it_can_follow():
    text = vacuum_warnings(material="Si", cells=2, periodic=FILM, thickness="10.9 nm")
    assert "the atoms span 10.9 Å" in text and 'pressure = "1 bar"' in text


def driven_argon(folder, fields, **system):
    system = {"material": "Ar", "atoms": 108, "temperature": "90 K", **system}
    stage = {"duration": "30 ps", "heat_field": {"strength": fields, "direction": "x"}}
    mdtrans.run({"system": system, "stage": stage}, folder)
    return json.loads((folder / "results.json").read_text())


def test_a_liquid_film_has_no_conductivity_in_a_heat_field(tmp_path):
    found = driven_argon(tmp_path / "out", ["0.01 1/Å"], periodic=FILM)
    assert found["results"]["thermal_conductivity"]["value"] is None
    assert "molten" in found["warning_codes"]


def test_freezing_at_any_field_of_the_fit_gets_a_warning(tmp_path, monkeypatch):
    def frozen_at_the_second(replicas):
        frozen = replicas.motion.heat_field[0] > 0.015
        return replicas, Phase(float(frozen), Frozen("It is frozen." * frozen))

    monkeypatch.setattr("mdtrans.analysis.stage.find_phase", frozen_at_the_second)
    assert "frozen" in driven_argon(tmp_path / "out", ["0.01 1/Å", "0.02 1/Å"])["warning_codes"]
