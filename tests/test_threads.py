"""Several threads in one simulation."""

import numpy as np
import pytest
from helpers import deck, plan_of, relaxed

import mdtrans
from mdtrans.dynamics.simulation import Simulation
from mdtrans.planning.segments import with_heat_field

STAGE = {"duration": "1 ps", "thermostat": "gaussian"}
ALLOY = {"composition": {"Si": 1, "Ge": 1}, "cells": [2, 3, 3], "temperature": "900 K"}
LARGE = {"system": {"atoms": 1728}, "forces": {"cutoff": "10.5 Å"}}
DECKS = {
    "all pairs and Ewald": deck(STAGE, system={"atoms": 100}),
    "configurational": deck(STAGE | {"thermostat": "configurational"}),
    "clusters and mesh": deck(STAGE | {"heat_field": "0.05 1/Å"}, **LARGE),
    "barostat": deck(STAGE | {"pressure": "1 bar"}, **LARGE),
    "bonds": {"system": ALLOY, "stage": [STAGE]},
}


def after(plan, threads, *stretches):
    stage = plan.stages[0]
    motion = (
        with_heat_field(stage.motion, 0.05, (0, 0, 1)) if stage.table.heat_field else stage.motion
    )
    simulation = Simulation(plan.forces, motion, 5, threads=threads)
    # From a random start, the configurational thermostat lets ions collapse.
    simulation.start(*relaxed(plan, steps=150))
    for end in stretches:
        while simulation.step < end:
            assert simulation.run(end - simulation.step).failure is None
    return simulation


def test_two_threads_leave_the_mesh_to_one_and_three_share_it():
    forces = plan_of(DECKS["barostat"]).forces
    assert forces.terms(2)[0].one_thread and not forces.terms(3)[0].one_thread


@pytest.mark.parametrize("threads", [2, 3])
@pytest.mark.parametrize("name", DECKS)
def test_threads_agree_with_one_and_repeat_their_own_bits(name, threads):
    plan = plan_of(DECKS[name])
    together, again = after(plan, threads, 30), after(plan, threads, 7, 8, 30)
    assert np.array_equal(together.state.phase, again.state.phase)
    assert np.array_equal(together.state.out.virial, again.state.out.virial)
    # Rounding differs, and grows with every step.
    together, alone = after(plan, threads, 5), after(plan, 1, 5)
    for got, expected in zip(together.state.out, alone.state.out, strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-3)


def test_more_threads_than_there_is_work_for_do_no_harm():
    plan = plan_of(deck(STAGE, system={"atoms": 8}))
    np.testing.assert_allclose(after(plan, 5, 5).positions, after(plan, 1, 5).positions, atol=1e-6)


@pytest.mark.parametrize("atom", [5, 25, 40])
def test_a_collapse_that_any_thread_finds_stops_the_run(atom):
    simulation = after(plan_of(DECKS["all pairs and Ewald"]), 3, 2)
    simulation.positions[99] = simulation.positions[atom] + 0.2
    assert f"atoms {atom + 1} (Na) and 100 (Cl)" in simulation.run(5).failure


def test_a_run_uses_the_threads_that_it_is_given(tmp_path, monkeypatch):
    monkeypatch.setattr("mdtrans.workflow.resources.usable_cores", lambda: 2)

    def energies(name, threads):
        mdtrans.run(DECKS["bonds"], tmp_path / name, threads=threads, quiet=True)
        return mdtrans.load(tmp_path / name).series()["potential_energy"]

    two = energies("a", 2)
    assert np.array_equal(two, energies("b", 2)) and not np.array_equal(two, energies("c", 1))
