"""The four Green-Kubo estimators, on series whose integrals are known."""

import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.processes import CASES, Decay, PowerLaw, Process, process
from mdtrans.analysis.run import RunAnalysis
from mdtrans.estimators import METHODS, correlation_integral, transport_coefficients
from mdtrans.estimators.coupling import decompose, project_out
from mdtrans.estimators.green_kubo import integrate
from mdtrans.estimators.onsager import onsager_matrix
from mdtrans.estimators.periodogram import periodogram
from mdtrans.estimators.relaxation import exponentials
from mdtrans.estimators.window import running_integral
from mdtrans.observables.common.results import StageAnalysis
from mdtrans.observables.conductivity import add_conductivities
from mdtrans.observables.viscosity import add_viscosity
from mdtrans.report.page import run_page
from mdtrans.storage.series import Rows

COUPLED = CASES["coupled currents"][0]


def by_method(source, samples, seed=0):
    """Return each method's estimate over the exact value."""
    fluxes = source.draw(np.random.default_rng([7, seed]), samples)
    estimates = onsager_matrix([fluxes], 1.0, 1.0, 1.0, False).integral.compare(project_out)
    return {method: e.times(1 / source.exact()) for method, e in estimates.items()}


def figures(estimates, truth=1.0):
    """Return the scatter over the median error, the share of intervals that cover, and the RMS."""
    value, error, low, high = np.array([(*e[:2], *e.interval) for e in estimates]).T
    covered = np.mean((low < truth) & (truth < high))
    return value.std(ddof=1) / np.median(error), covered, np.sqrt(np.mean((value - truth) ** 2))


def scores(source, samples, seeds):
    """Return each method's figures."""
    rows = [by_method(source, samples, seed) for seed in range(seeds)]
    return {method: figures([row[method] for row in rows]) for method in METHODS}


@pytest.mark.parametrize(
    ("decay", "right_methods"),
    [(Decay(1, 4), list(METHODS)), (Decay(1, 8, 14), ["spectral", "direct"])],
    ids=["exponential", "oscillating"],
)
def test_errors_are_the_scatter_and_intervals_cover_the_true_integral(decay, right_methods):
    found = scores(Process((decay,)), 12_000, 80)
    for method in right_methods:
        scatter, covered, _ = found[method]
        assert 0.7 < scatter < 1.4 and covered > 0.87  # 80 series know their scatter to 8 %
    assert found["spectral"][2] < found["direct"][2]


@pytest.mark.parametrize("tail", [PowerLaw(0.2, 4), Decay(0.01, 90)], ids=["power law", "weak"])
def test_the_default_interval_allows_for_a_tail_that_direct_integration_misses(tail):
    found = scores(Process((Decay(1, 4), tail)), 15_000, 40)
    assert found["spectral"][1] > 0.8 > found["direct"][1]


def test_the_default_interval_allows_for_a_negative_tail_as_of_a_caged_atom():
    assert scores(Process((Decay(1, 3), Decay(-0.03, 30))), 15_000, 30)["spectral"][1] > 0.8


def test_the_error_of_a_coupling_is_its_scatter_and_falls_with_every_doubling():
    source = Process((Decay(1, 5), Decay(1, 9, 20), Decay(1, 4)), ((1, 3, 4), (0, 1, 1)))
    rows = []
    for seed in range(30):
        fluxes = source.draw(np.random.default_rng([11, seed]), 16_000)
        integrals = (onsager_matrix([fluxes[:n]], 1, 1, 1, True) for n in (4000, 8000, 16_000))
        rows.append([one.compare("alpha_h")["spectral"] for one in integrals])
    errors, exact = np.array([[one.error for one in row] for row in rows]), source.matrix()
    assert np.mean(np.diff(errors) < 0) > 0.9
    scatter, covered, _ = figures([row[-1] for row in rows], exact[0, 1] / exact[1, 1])
    assert 0.6 < scatter < 1.5 and covered > 0.8


@settings(max_examples=8)
@given(shift=st.floats(-1e4, 1e4), sign=st.sampled_from([-1, 1]))
def test_a_zero_of_energy_shifts_a_coupling_and_keeps_its_error_and_interval(shift, sign):
    fluxes = COUPLED.draw(np.random.default_rng(12), 4000)
    before, after = (
        onsager_matrix([x], 1, 1, 1, True).compare("alpha_h")["spectral"]
        for x in (fluxes, np.array([[sign, shift, 0], [0, 1, 0], [0, 0, 1]]) @ fluxes)
    )
    assert after.error == pytest.approx(before.error, rel=1e-3)
    assert np.subtract(after.interval, shift) == pytest.approx(before.times(sign).interval, 1e-4)


@settings(max_examples=25)
@given(seed=st.integers(0, 1000), samples=st.integers(32, 400), sums=st.integers(-2, 2))
def test_any_short_series_has_a_positive_value_inside_its_interval(seed, samples, sums):
    series = np.random.default_rng(seed).standard_normal(samples - min(sums, 0))
    for _ in range(abs(sums)):
        series = np.cumsum(series) if sums > 0 else np.diff(series)
    estimate = correlation_integral(series, 1.0)
    low, high = estimate.interval
    assert low < estimate.value < high < np.inf and min(estimate[:2]) > 0


def test_a_small_schur_complement_and_the_couplings_are_found():
    fluxes, exact = COUPLED.draw(np.random.default_rng(1), 60_000), COUPLED.matrix()
    integral = onsager_matrix([fluxes[:40_000], fluxes[40_000:]], 1, 1, 1, True).integral
    assert COUPLED.exact() < 0.003 * exact[0, 0]
    for function in project_out, lambda m: m[..., 0, 1] / m[..., 1, 1], lambda m: m[..., 0, 1]:
        value, error, warnings = integral.estimate(function)
        assert abs(value - function(exact)) < 3 * error < 0.5 * abs(value) and not warnings
    assert project_out(integral.matrix()) == pytest.approx(integral.estimate(project_out).value)


@settings(max_examples=8)
@given(
    shifts=st.tuples(st.floats(-50, 50), st.floats(-50, 50)),
    powers=st.tuples(*[st.integers(-20, 20)] * 3),
)
def test_no_method_depends_on_scales_or_on_the_zeros_of_energy(shifts, powers):
    fluxes = COUPLED.draw(np.random.default_rng(2), 8000)
    mixing = np.diag(10.0 ** np.array(powers)) @ [[1, *shifts], [0, 1, 0], [0, 0, -1]]
    before, after = (
        onsager_matrix([x], 1, 1, 1, True).compare("thermal_conductivity")
        for x in (fluxes, mixing @ fluxes)
    )
    for method in METHODS:
        scaled = after[method].times(100.0 ** -powers[0])
        assert scaled[:2] == pytest.approx(before[method][:2], rel=1e-4)
        assert scaled.warnings == before[method].warnings


def test_bands_of_few_modes_are_unbiased_with_currents_held():
    rng = np.random.default_rng(3)
    draws = rng.standard_normal((400, 64, 3, 3))
    spectra = [periodogram([x], np.zeros((3, 3)), 1, np.eye(3)).spectrum(2) for x in draws]
    logarithms = np.array([spectrum.logarithm for spectrum in spectra])
    assert logarithms.mean() == pytest.approx(np.log(0.5), abs=0.03)
    assert logarithms.var(axis=0).mean() == pytest.approx(spectra[0].variance.mean(), rel=0.15)


@given(seed=st.integers(0, 1000), size=st.integers(1, 5))
def test_couplings_and_pivots_multiply_back_to_the_matrix(seed, size):
    root = np.random.default_rng(seed).standard_normal((size, size + 2))
    lower, pivots = decompose(matrix := root @ root.T)
    np.testing.assert_allclose(lower * pivots @ lower.T, matrix, atol=1e-9)
    assert project_out(matrix) == pytest.approx(1 / np.linalg.inv(matrix)[0, 0])


def test_exponentials_are_summed_beyond_the_lags_that_were_fitted():
    source = Process((Decay(1, 3), Decay(0.2, 60), Decay(1, 10, 17)))
    correlation = sum(decay.at(np.arange(60.0)) for decay in source.sources)
    estimate = exponentials(running_integral(np.tile(correlation, (9, 1))))
    assert estimate.value == pytest.approx(source.exact(), rel=1e-6) and not estimate.warnings
    ringing = sum(Decay(1, 50, period).at(np.arange(32.0)) for period in (3, 5, 8, 19))
    (warning,) = exponentials(running_integral(np.tile(ringing, (9, 1)))).warnings
    assert warning.code == "poor-fit"


def test_a_model_that_does_not_fit_says_so_and_casts_no_doubt_on_the_default():
    estimates = by_method(Process((Decay(1, 15, 25),)), 60_000)
    assert estimates["lorentzian"].value > 2
    assert [warning.code for warning in estimates["lorentzian"].warnings] == ["poor-fit"]
    assert estimates["spectral"].warnings == estimates["exponentials"].warnings == ()


def test_a_method_that_fits_and_disagrees_is_named_in_a_warning():
    integral = integrate([process(np.random.default_rng(4), 60_000, 6)[0][:, None]], 1.0)
    assert integral.estimate(project_out).warnings == ()
    fits = integral.fits | {"lorentzian": [integral.fits["lorentzian"][0].times(0.6)]}
    (warning,) = replace(integral, fits=fits).estimate(project_out).warnings
    assert "disagree" in warning and "single relaxation" in warning and "direct" not in warning


def test_a_slow_tail_beyond_the_window_is_found_by_the_default():
    source = Process((Decay(1, 4), Decay(0.001, 4000)))  # half of the integral is slow
    rows = [by_method(source, 600_000, seed) for seed in range(6)]
    spectral, direct = (np.median([row[m].value for row in rows]) for m in ("spectral", "direct"))
    assert direct < 0.75 < spectral < 1.25
    assert any("disagree" in " ".join(row["spectral"].warnings) for row in rows)


def test_a_short_series_is_told_a_length_that_is_enough():
    series, _ = process(np.random.default_rng(5), 100_000, 20)
    (warning,) = correlation_integral(series[:1200], 0.01).warnings
    needed = float(re.search(r"too short.* at least ([\d.]+) ps", warning)[1])
    assert needed > 12
    assert correlation_integral(series[: round(200 * needed)], 0.01).warnings == ()


def test_a_strong_oscillation_does_not_leak_into_the_integral():
    rng = np.random.default_rng(6)
    (slow, exact), (bound, _) = process(rng, 30_000, 15), process(rng, 30_002, 300, 5)
    estimate = correlation_integral(slow + 5 * np.diff(bound, 2, axis=0), 1.0)
    assert abs(estimate.value - exact) < 2 * estimate.error < 0.6 * exact


def test_fluxes_that_are_almost_pure_lines_give_finite_results():
    lines = np.sin(np.arange(3000)[:, None, None] * (0.3 + np.arange(5)[:, None]))
    fluxes = lines + 1e-6 * np.random.default_rng(13).standard_normal((3000, 5, 3))
    for estimate in onsager_matrix([fluxes], 1, 1, 1, True).estimates().values():
        assert np.isfinite([*estimate[:2], *estimate.interval]).all()


def test_copies_of_a_component_do_not_pass_for_more_data():
    series = process(np.random.default_rng(7), 30_000, 6)[0][:, :1]
    for method in METHODS:
        alone = correlation_integral(series, 1.0, method)
        copied = correlation_integral(series.repeat(16, axis=1), 1.0, method)
        assert copied.error > 0.55 * alone.error  # 0.25 if they counted as independent


def test_a_long_series_is_never_held_whole(monkeypatch):
    for module in "correlation", "means", "periodogram":
        monkeypatch.setattr(f"mdtrans.estimators.{module}.PIECE", 2**15)
    series, exact = process(np.random.default_rng(8), 30_000, 5)
    series = series.reshape(-1, 1, 3)
    rows = Rows(len(series), lambda first, end: series[first:end].copy())
    integrate([rows], 1.0)  # so that no import is counted
    tracemalloc.start()
    estimate = integrate([rows] * 30, 1.0).estimate(project_out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * series.nbytes / 2
    assert estimate.value == pytest.approx(exact, rel=0.5)


def test_a_flux_that_never_changes_has_no_integral():
    assert correlation_integral(np.zeros((500, 3)), 1.0) == (0, 0, ())


def test_a_method_is_chosen_by_name():
    flux, _ = process(np.random.default_rng(9), 10_000, 6)
    ratios, values = set(), set()
    for method in METHODS:
        value = correlation_integral(flux, 0.005, method).value
        results = transport_coefficients(flux, 0.005, 1000, 300, method=method)
        ratios.add(f"{results['thermal_conductivity'].value / value:.6g}")
        values.add(value)
    assert (len(ratios), len(values)) == (1, 4)
    with pytest.raises(ValueError, match=r"one of spectral, direct, .* not 'cepstral'"):
        correlation_integral(flux, 0.005, "cepstral")


def test_results_and_report_show_the_methods_side_by_side():
    rng, analysed = np.random.default_rng(10), StageAnalysis("run", measured=True)
    (heat, _), (charge, _) = process(rng, 30_000, 6), process(rng, 30_000, 15, 25)
    fluxes = np.stack([heat + 3 * charge, charge], axis=1)
    add_conductivities(onsager_matrix([fluxes], 0.005, 1000, 300, True), analysed)
    add_viscosity([heat[:, None]], 0.005, 1000, 300, analysed)
    assert sum("spectrum" in plot.title for plot in analysed.plots) == 3
    analysed.plots = analysed.plots[-1:]
    settings = {"title": "melt", "replicas": 1, "system": {"material": "NaCl"}}
    analysis = RunAnalysis(settings, [analysed], [], {"steps_per_second": 1}, True, False)
    written = analysis.as_json()
    compared = {"thermal_conductivity", "electrical_conductivity", "L_EZ", "shear_viscosity"}
    assert set(written["estimators"]) == compared
    for name, results in written["estimators"].items():
        assert list(results) == list(METHODS)
        assert results["spectral"]["value"] == written["results"][name]["value"]
        assert results["direct"]["value"] == pytest.approx(results["spectral"]["value"], rel=0.3)
    named = "Electrical conductivity σ <code>electrical_conductivity</code>"
    row = re.findall(rf"<tr><td>{named}</td>.*?</tr>", run_page(analysis, ""))[1]
    assert row.count("±") == 4 and row.count("does not fit") == 1
