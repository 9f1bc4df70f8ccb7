import numpy as np
import pytest
from helpers import deck, plan_of, sigmas
from hypothesis import given
from hypothesis import strategies as st

import mdtrans
from benchmarks.extrapolation import scores, shells
from benchmarks.processes import process
from mdtrans.estimators import long_wavelength_limit
from mdtrans.estimators.slow_mean import slow_mean
from mdtrans.measure.densities import Densities
from mdtrans.observables.seebeck import debenedetti
from mdtrans.system.atoms import System

CSF = {"material": "CsF", "atoms": 216, "temperature": "1300 K", "density": "3.618 g/cm^3"}
ELECTRON_VOLT = 1.602176634e-19


def csf(folder, **stage):
    stages = [
        {"duration": "10 ps", "thermostat": "bussi"},
        {"duration": "120 ps", "measure": ["green-kubo", "static-seebeck"], **stage},
    ]
    return mdtrans.run(deck(*stages, system=CSF), folder, quiet=True)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("csf")
    return folder, csf(folder)


@given(seed=st.integers(0, 1000), molecular=st.booleans())
def test_density_products_match_the_direct_sums(seed, molecular):
    rng, kind = np.random.default_rng(seed), np.tile([0, 1, 1], 11)
    cell = np.diag(rng.uniform(9, 13, 3)) + np.tril(rng.uniform(-2, 2, (3, 3)), -1)
    molecules = np.arange(33 * molecular).reshape(-1, 3)
    system = System(cell, ("O", "H"), np.array([-2.0, 1]), kind, 16.0 - 15 * kind, molecules)
    frame = rng.normal(0, 20, (4, 33))
    r, weights = frame[:3].T, np.vstack([frame[3], kind == 0, kind == 1])
    if molecular:
        r = np.average(r.reshape(11, 3, 3), axis=1, weights=[16, 1, 1])
        weights = np.vstack([frame[3].reshape(11, 3).sum(axis=1), np.ones(11)])
    k = 2 * np.pi * np.mgrid[-4:5, -4:5, -4:5].reshape(3, -1).T @ np.linalg.inv(cell).T
    shell = np.round(np.sum(k**2, axis=1) * (np.linalg.det(cell) ** (1 / 3) / 2 / np.pi) ** 2)
    densities = Densities(system)
    products, halves = (array[0] for array in densities.products(frame[:3].T[None], frame[3:]))
    for got, wave_number, n in zip(
        products, densities.wave_numbers, np.unique(shell)[1:6], strict=False
    ):
        own = k[shell == n]
        charge = np.exp(-1j * own @ frame[:3]) @ system.charge
        waves = np.column_stack([charge, np.exp(-1j * own @ r.T) @ weights.T])
        direct = (waves * charge.conj()[:, None]).real / np.sum(own**2, axis=1)[:, None]
        np.testing.assert_allclose(got, direct.mean(axis=0), rtol=1e-8, atol=1e-7)
        assert wave_number**2 == pytest.approx(np.sum(own**2, axis=1).mean())
    s = r @ np.linalg.inv(cell)
    excess = weights @ ((np.hstack([s, s + 0.25]) % 1 < 0.5) - 0.5)
    np.testing.assert_allclose(halves, excess @ excess.T / 6, atol=1e-9)


@pytest.mark.parametrize("shape", ["parabola", "toward a peak"])
def test_the_bayesian_limit_covers_a_known_intercept(shape):
    miss, error = scores(shape, 12, 0.05, 100)
    assert np.mean(abs(miss) < 1.96 * error) >= 0.9
    assert np.sqrt(np.mean(miss**2) / np.mean(error**2)) > 0.6


@given(shift=st.floats(-1e3, 1e3), scale=st.floats(1e-8, 1e8))
def test_the_bayesian_limit_depends_on_no_unit_and_no_zero(shift, scale):
    k, errors = shells(12)[0], np.full(11, 0.02)
    values = np.cos(k) + np.random.default_rng(1).normal(0, errors)
    plain = long_wavelength_limit(k, values, errors)
    moved = long_wavelength_limit(7 * k, scale * (values + shift), scale * errors)
    assert moved.value / scale - shift == pytest.approx(plain.value, abs=1e-7)
    assert moved.error / scale == pytest.approx(plain.error, rel=1e-5)


def test_points_that_no_polynomial_fits_are_flagged():
    k = shells(21)[0]
    zigzag = (-1.0) ** np.arange(len(k))
    assert "No polynomial" in long_wavelength_limit(k, zigzag, 0.1 + 0 * k).warnings[0]


def test_debenedetti_gives_the_enthalpies_of_an_ideal_mixture():
    """Each species has 5kT/2 on top of its own zero of energy."""
    rng, counts, zeros = np.random.default_rng(2), np.array([30.0, 90]), np.array([-4.0, 1])
    numbers = rng.poisson(counts, (100_000, 2))
    energy = numbers @ zeros + rng.gamma(1.5 * numbers.sum(axis=1))
    products = np.cov(np.column_stack([energy, numbers]).T)
    got = debenedetti(products, counts, np.array(counts @ (zeros + 2.5)))
    np.testing.assert_allclose(got, zeros + 2.5, atol=0.03)


def test_the_error_of_a_slow_mean_covers_the_truth():
    means = [
        slow_mean([process(np.random.default_rng([3, n]), 3000, 60)[0]], 1) for n in range(150)
    ]
    assert np.mean([abs(mean.value) < 1.96 * mean.error for mean in means]) > 0.9
    assert np.median([mean.error for mean in means]) == pytest.approx((120 / 9000) ** 0.5, rel=0.2)
    assert "too short" in slow_mean([process(np.random.default_rng(4), 300, 60)[0]], 1).warnings[0]


@pytest.mark.long
def test_molten_csf_screens_and_gives_the_independent_coefficients(run):
    results = run[1]
    assert sigmas(results["diagnostics"]["screening"], 1.0) < 4
    assert sigmas(results["seebeck"], 0.161e-3, 0.012e-3) < 4
    assert sigmas(results["seebeck_static"], 0.170e-3, 0.006e-3) < 4
    assert results["seebeck_static"]["error"] < 0.06e-3
    assert "different quantities" in results["seebeck_static"]["warnings"][0]
    assert "h(Cs) = -3.2" in results["seebeck"]["method"]
    assert "Static Seebeck coefficient S(k)" in (run[0] / "report.html").read_text("utf-8")


@pytest.mark.long
def test_other_enthalpies_shift_both_coefficients_without_a_new_run(run):
    folder, mean = run
    h = mean["enthalpy_Cs"]["value"] / ELECTRON_VOLT
    given = csf(folder, enthalpies={"cs": f"{h + 0.005} eV", "F": f"{h - 0.005} eV"})
    assert given["performance"] == mean["performance"]
    t = mean["temperature"]["value"]
    shift = -0.01 / 2 / t
    assert given["seebeck"]["value"] - mean["seebeck"]["value"] == pytest.approx(shift, rel=1e-3)
    # Each shell of S(k) shifts by this times its screening. The fit to them is not linear.
    before, after = (results["curves"]["static_seebeck"] for results in (mean, given))
    moved = np.subtract(after["seebeck"], before["seebeck"])
    np.testing.assert_allclose(moved, shift * np.array(before["screening"]), rtol=1e-3)
    assert 0.4 < (given["seebeck_static"]["value"] - mean["seebeck_static"]["value"]) / shift < 1.6
    found = csf(folder, enthalpies="fluctuations")
    both = found["enthalpy_Cs"]["value"] + found["enthalpy_F"]["value"]
    assert (
        both / ELECTRON_VOLT == pytest.approx(2 * h)
        and "Debenedetti" in found["enthalpy_F"]["method"]
    )


def test_densities_resume_bit_for_bit(tmp_path):
    for name, durations in ("whole", ["1 ps"]), ("cut", ["0.113 ps", "0.61 ps", "1 ps"]):
        for duration in durations:
            stage = {"duration": duration, "measure": "static-seebeck"}
            results = mdtrans.run(deck(stage), tmp_path / name, quiet=True)
    whole, cut = (mdtrans.load(tmp_path / name).series() for name in ("whole", "cut"))
    assert len(whole["density_products"]) == 40
    np.testing.assert_equal(cut, whole)
    assert "too short" in " ".join(results["seebeck_static"]["warnings"])


@pytest.mark.parametrize(
    ("stage", "system", "message"),
    [
        ({"measure": "static-seebeck"}, {"material": "Ar"}, "needs charges"),
        ({"measure": "green-kubo", "enthalpies": "fluctuations"}, {}, 'needs "static-seebeck"'),
        ({"measure": "green-kubo", "enthalpies": {"Na": "1 eV"}}, {}, "each of Na, Cl"),
        ({"measure": "green-kubo", "enthalpies": {"Na": 1, "Cl": 2}}, {}, "needs a unit"),
        ({"enthalpies": "mean"}, {}, "measures no Seebeck"),
        ({"measure": "static-seebeck", "heat_field": "auto"}, {}, "needs equilibrium"),
    ],
)
def test_a_seebeck_setting_that_makes_no_sense_is_refused(stage, system, message):
    with pytest.raises(mdtrans.InputError, match=message):
        plan_of(deck({"duration": "1 ps", **stage}, system=system))
