import h5py
import numpy as np
import pytest
from helpers import deck, plan_of, sigmas, trajectory
from hypothesis import given, settings
from hypothesis import strategies as st

import mdtrans
from mdtrans.dynamics.settings import Motion
from mdtrans.measure import sample as row_of
from mdtrans.planning.start import initial_state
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
@given(scale=st.floats(0.85, 1.3))
def test_terms_moved_to_another_cell_equal_those_built_for_it(melt, scale):
    plan, positions, _ = melt
    moved = plan.forces.terms_in(plan.forces.terms(), plan.system.scaled(scale))
    ours = plan.forces.evaluate(positions * scale, moved)
    expected = plan.forces.scaled(scale).evaluate(positions * scale)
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
        ({"pressure": 1}, 'Write "1 bar"'),
        ({"pressure": {"target": "1 bar", "time": "50 fs"}}, "Use 0.2 ps or more"),
    ],
)
def test_what_a_changing_cell_rules_out_is_refused_by_name(change, message):
    with pytest.raises(mdtrans.InputError, match=message):
        plan_of(deck(SQUEEZE | change))
