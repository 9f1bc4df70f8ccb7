import numpy as np
import pytest
from helpers import deck, plan_of, relaxed, trajectory
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.lammps_twin import twin
from mdtrans.dynamics.settings import THERMOSTATS, Motion
from mdtrans.dynamics.simulation import Simulation
from mdtrans.estimators import mean
from mdtrans.measure import sample as column
from mdtrans.system.salts import salts
from mdtrans.units import BOLTZMANN

DEFINED = [(i, t) for i in ("verlet", "gear") for t in THERMOSTATS if (i, t) != ("gear", "bussi")]


def motion(integrator="verlet", thermostat="none", timestep=0.001, **rest):
    return Motion(timestep, 1500.0, integrator, thermostat, 0.05, feedback=16.0, **rest)


@pytest.mark.parametrize(("integrator", "order"), [("verlet", 2), ("gear", 5)])
@pytest.mark.parametrize(
    "rest",
    [
        {},
        {"thermostat": "gaussian"},
        {"thermostat": "nose-hoover"},
        {"thermostat": "gaussian", "heat_field": (0, 0, 0.2)},
        {"thermostat": "gaussian-peculiar", "electric_field": (0.3, 0, 0), "frequency": 5},
        {"thermostat": "gaussian-braked", "electric_field": (1.0, 0, 0)},
    ],
    ids=["none", "gaussian", "nose-hoover", "heat field", "electric field", "braked"],
)
def test_integrator_shows_its_order(smooth_melt, integrator, order, rest):
    plan, *point = smooth_melt

    def end(steps):
        chosen = motion(integrator, timestep=0.08 / steps, **rest)
        return trajectory(plan, chosen, point, steps)[0].positions

    coarse, middle, fine = end(80), end(160), end(320)
    measured = np.log2(np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine))
    assert measured == pytest.approx(order, abs=0.35)


def test_verlet_follows_the_trajectory_of_lammps(smooth_melt):
    pytest.importorskip("lammps")
    plan, *point = smooth_melt
    setup = "pair_modify table 0\nkspace_style ewald 1e-10\ntimestep 0.001\nfix 1 all nve\nrun 100"
    with twin(plan, *point, setup) as engine:
        order = np.argsort(engine.numpy.extract_atom("id")[:64])
        expected = engine.numpy.extract_atom("v")[order]
    np.testing.assert_allclose(
        trajectory(plan, motion(), point, 100)[0].velocities, expected, atol=1e-3
    )


@pytest.mark.parametrize("integrator", ["verlet", "gear"])
def test_energy_is_conserved_over_50_ps(melt, integrator):
    plan, *point = melt
    simulation, rows = trajectory(plan, motion(integrator), point, 50_000)
    total = rows[:, column.KINETIC] + rows[:, column.POTENTIAL]
    assert np.ptp(total) < 0.1 * rows[:, column.KINETIC].std()
    assert np.abs(plan.system.mass @ simulation.velocities).max() < 1e-8


@pytest.mark.parametrize(("integrator", "thermostat"), DEFINED)
def test_thermostat_holds_both_temperatures_and_accounts_for_its_heat(melt, integrator, thermostat):
    plan, *point = melt
    rows = trajectory(plan, motion(integrator, thermostat), point, 40_000)[1][400:]
    assert np.ptp(rows[:, column.CONSERVED]) < 0.25 * rows[:, column.POTENTIAL].std()
    kinetic = mean(rows[:, column.TEMPERATURE])
    configurational = mean(
        rows[:, column.FORCE_SQUARED] / rows[:, column.LAPLACIAN].mean() / BOLTZMANN
    )
    # The two definitions differ by a term of order 1/N, as does the mean of Petravic's ratio.
    allowed = 4 * np.hypot(kinetic.error, configurational.error) + 1500 / 64
    assert kinetic.value == pytest.approx(configurational.value, abs=allowed)
    if thermostat != "none":
        assert kinetic.value == pytest.approx(1500, abs=allowed)
    if thermostat.startswith("gaussian"):
        np.testing.assert_allclose(rows[:, column.TEMPERATURE], 1500, rtol=1e-12)


@pytest.mark.parametrize(
    ("integrator", "thermostat"),
    [("verlet", "nose-hoover"), ("gear", "nose-hoover"), ("verlet", "bussi")],
)
@pytest.mark.long
def test_kinetic_energy_is_canonical(melt, integrator, thermostat):
    plan, *point = melt
    rows = trajectory(
        plan, motion(integrator, thermostat, 0.002), point, 300_000, sample_every=150
    )[1]
    canonical = stats.gamma(plan.system.degrees_of_freedom / 2, scale=BOLTZMANN * 1500)
    assert stats.kstest(rows[:, column.KINETIC], canonical.cdf).pvalue > 0.001
    # At constant energy the variance is about half of this.
    assert rows[:, column.KINETIC].var() == pytest.approx(canonical.var(), rel=0.12)


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(1, 700), min_size=1, max_size=5), kind=st.sampled_from(DEFINED))
def test_a_trajectory_does_not_depend_on_where_it_is_cut(melt, cuts, kind):
    plan, *point = melt
    chosen = motion(*kind, electric_field=(0.1, 0, 0), frequency=3.0)
    whole = trajectory(plan, chosen, point, sum(cuts))[0]
    part = Simulation(plan.forces, chosen, 5, probe_every=1)
    part.start(*point)
    for end in np.cumsum(cuts).tolist():
        while part.step < end:
            part.run(end - part.step)
        step, arrays = part.step, part.snapshot()
        part = Simulation(plan.forces, chosen, 5, probe_every=1)
        part.restore(step, arrays)
    assert np.array_equal(part.state.phase, whole.state.phase)


@pytest.mark.parametrize("salt", salts())
@pytest.mark.long
def test_every_salt_starts_as_a_liquid(salt):
    temperature = f"{salts()[salt]['melting_point'] + 150} K"
    system = {"material": salt, "atoms": 102, "temperature": temperature, "density": None}
    plan = plan_of(deck(system=system))
    point = relaxed(plan)
    moved = trajectory(plan, plan.stages[0].motion, point, 4000)[0].positions - point[0]
    assert np.median(np.sum(moved**2, axis=1)) > 2.0
