from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.processes import process
from mdtrans.estimators import correlation_integral, mean, transport_coefficients
from mdtrans.estimators.correlation import block_correlations
from mdtrans.estimators.extrapolation import extrapolate
from mdtrans.estimators.green_kubo import integrate
from mdtrans.estimators.harmonics import fourier_samples, whole_periods
from mdtrans.estimators.means import block_sums, drift, transient
from mdtrans.estimators.structure import radial_distribution


@given(lengths=st.lists(st.integers(30, 200), min_size=1, max_size=3), stride=st.integers(1, 3))
def test_block_correlations_add_up_to_the_direct_sum(lengths, stride):
    rng = np.random.default_rng(lengths)
    replicas = [rng.standard_normal((length, 2, 3)) for length in lengths]
    sums, counts = block_correlations(replicas, np.zeros((2, 3)), 8, stride, 4)
    coarse = [
        x[: len(x) // stride * stride].reshape(-1, stride, 2, 3).mean(axis=1) for x in replicas
    ]
    for lag in range(8):
        direct = sum(np.einsum("tic,tjc->ij", x[: len(x) - lag], x[lag:]) for x in coarse) / 3
        np.testing.assert_allclose(sums[:, lag].sum(axis=0), (direct + direct.T) / 2, atol=1e-10)
        assert counts[:, lag].sum() == sum(len(x) - lag for x in coarse)


def test_a_correlation_longer_than_the_lags_kept_is_still_integrated():
    series, exact = process(np.random.default_rng(1), 1_000_000, 700)
    estimate = correlation_integral(series, 1.0)
    assert abs(estimate.value - exact) < 2 * estimate.error < exact


@pytest.mark.parametrize(
    ("samples", "tau", "word"), [(1000, 100, "too short"), (20_000, 0.7, "alias")]
)
def test_a_doubtful_series_is_flagged(samples, tau, word):
    series, _ = process(np.random.default_rng(2), samples, tau)
    assert word in " ".join(correlation_integral(series, 0.005).warnings)


def test_spectrum_of_an_exponential_is_a_lorentzian_that_lags():
    series, _ = process(np.random.default_rng(3), 400_000, 10)
    frequencies = np.array([0.005, 0.02, 0.1])
    got = integrate([series[:, None]], 1.0).transform(0, frequencies)[0] @ [1, 1j]
    np.testing.assert_allclose(got, 10 / (1 + 20j * np.pi * frequencies), rtol=0.05)


@settings(max_examples=10)
@given(shift=st.floats(-30, 30), scale=st.floats(1e-6, 1e6))
def test_thermal_conductivity_ignores_energy_zeros_and_redundant_currents(shift, scale):
    rng = np.random.default_rng(4)
    (heat, exact), (charge, _), (mass, _) = (process(rng, 40_000, tau) for tau in (8, 5, 12))
    others = [scale * mass, 3 * charge - mass, np.zeros_like(mass)]
    result = transport_coefficients(
        heat + shift * (charge + mass), 0.005, 1000, 300, charge, others
    )
    volume, kt2, flux = 1e-27, 1.380649e-23 * 300**2, 1.602176634e-19 * 1e-10 / 1e-12
    expected = exact * 5e-15 * flux**2 / (volume * kt2)
    estimate = result["thermal_conductivity"]
    assert abs(estimate.value - expected) < 3 * estimate.error < 0.5 * expected


@pytest.mark.parametrize(
    ("series", "message"),
    [([0.0, 1, np.nan] * 50, "row 2"), (np.zeros((9, 3, 3)), "shape"), ([1.0, 2], "too few")],
)
def test_a_bad_series_is_refused_with_the_cause(series, message):
    with pytest.raises(ValueError, match=message):
        correlation_integral(series, 1.0)


def test_error_of_a_mean_allows_for_correlation():
    series, exact = process(np.random.default_rng(5), 100_000, 50)
    assert mean(series[:, 0]).error == pytest.approx(np.sqrt(2 * exact / 100_000), rel=0.4)


def test_drift_is_told_from_a_random_walk():
    walk = np.cumsum(np.random.default_rng(6).standard_normal(10_000))
    assert abs(drift([walk]).value) < 3 * drift([walk]).error
    assert drift([walk + 0.2 * np.arange(10_000)]).value == pytest.approx(0.2, abs=0.04)


def test_a_transient_is_dropped_and_a_ramp_is_never_steady():
    noise, t = process(np.random.default_rng(7), 20_000, 5)[0][:, 0], np.arange(20_000)
    assert transient([noise], 400) == (pytest.approx(400, abs=40), True)
    cut, steady = transient([noise - 5 * np.exp(-t / 600)], 400)
    assert steady and 1500 < cut < 7000
    assert not transient([noise + t / 10_000], 400)[1]


def test_extrapolation_is_even_and_leaves_out_what_is_not_linear():
    fields, errors = np.array([0.05, -0.1, 0.2, 0.3]), np.full(4, 0.002)
    values = 0.6 - 0.4 * fields**2 + [0, 0, 0, 0.3]
    fit = extrapolate(fields, values, errors)
    assert (fit.used, fit.weights @ values) == (3, pytest.approx(0.6))


@given(per_period=st.floats(8, 60))
def test_harmonics_need_no_whole_number_of_samples_in_a_period(per_period):
    phase = 2 * np.pi * np.arange(1, 1001) / per_period
    signal = (1 + 2 * np.cos(phase) - 3 * np.sin(phase) + 0.5 * np.sin(3 * phase))[:, None]
    fourier = fourier_samples([signal], whole_periods([1000], per_period, 1), 3)[0, :, 0]
    np.testing.assert_allclose(fourier, [1, 2, -3, 0, 0, 0, 0.5], atol=1e-9)


def test_an_ideal_gas_has_no_structure_in_a_skewed_cell():
    rng, cell = np.random.default_rng(8), np.array([[20.0, 0, 0], [6, 18, 0], [-4, 5, 25]])
    r, g = radial_distribution(rng.random((3000, 3)) @ cell, rng.integers(0, 2, 3000), cell, bins=8)
    np.testing.assert_allclose(g[..., r > 3], 1, atol=0.04)


@given(st.lists(st.integers(0, 40), min_size=1, max_size=4).filter(sum), st.integers(1, 50))
def test_block_sums_do_not_depend_on_where_replicas_and_reads_end(lengths, count):
    whole = np.random.default_rng(count).normal(size=(sum(lengths), 3))
    with mock.patch("mdtrans.estimators.means.PIECE", 21):
        sums, counts = block_sums(np.split(whole, np.cumsum(lengths)[:-1]), count)
    assert len(counts) == min(count, len(whole)) and np.ptp(counts) <= 1
    parts = np.split(whole, np.cumsum(counts).astype(int))
    assert not len(parts[-1])
    np.testing.assert_allclose(sums, [part.sum(axis=0) for part in parts[:-1]], atol=1e-12)
