"""The 95 % interval of an estimate, and its way into the results."""

import copy
import csv
import json
import pickle
import shutil

import numpy as np
import pytest
from helpers import DATA
from hypothesis import given
from hypothesis import strategies as st

from mdtrans.analysis.sweep import analyse_folder
from mdtrans.estimators import Estimate
from mdtrans.estimators.estimate import jackknife, leave_one_out, linear_combination
from mdtrans.estimators.means import pooled_mean
from mdtrans.observables.common.results import THERMAL, Result, result_of
from mdtrans.report.numbers import interval_text
from mdtrans.report.summary import summary_csv
from mdtrans.warnings import ShortRun

SIZES = st.floats(0, 100)


def test_an_estimate_is_a_tuple_of_three_with_a_normal_interval():
    estimate = Estimate(10.0, 1.0)
    assert estimate.interval == pytest.approx((8.04, 11.96))
    assert estimate.widened(1, 2).widened(0, 1).interval == pytest.approx((7.04, 14.96))
    assert tuple(estimate.widened(1, 2)) == (10, 1, ())
    assert estimate._fields == ("value", "error", "warnings")


@given(error=SIZES, below=SIZES, above=SIZES, factor=st.floats(-100, 100))
def test_an_interval_survives_every_change_of_its_estimate(error, below, above, factor):
    estimate = Estimate(3.0, error).widened(below, above)
    ends = np.array(estimate.interval)
    assert estimate.times(factor).interval == pytest.approx(sorted(ends * factor), abs=1e-9)
    assert estimate._replace(value=4.0).interval == pytest.approx(ends + 1)
    assert estimate._replace(error=error + 1).interval == pytest.approx(np.add(ends, [-1.96, 1.96]))
    for same in (
        estimate.with_warnings(ShortRun("Too short.")),
        copy.deepcopy(estimate),
        pickle.loads(pickle.dumps(estimate)),
        result_of(THERMAL, estimate, "").estimate,
    ):
        assert same.interval == pytest.approx(ends)


def test_errors_combine_in_quadrature_and_allowances_linearly():
    parts = Estimate(5.0, 3.0).widened(0, 1), Estimate(1.0, 2.0).widened(0.5, 2)
    difference = linear_combination((1, -2), parts)
    assert difference[:2] == (3, 5)
    assert difference.interval == pytest.approx((3 - 9.8 - 4, 3 + 9.8 + 2))


def test_the_interval_of_four_blocks_is_students():
    estimate = jackknife(leave_one_out(np.array([1.0, 2, 4, 5]), np.ones(4)))
    assert estimate.interval[1] == pytest.approx(3 + 3.182 * estimate.error, rel=1e-3)


@pytest.mark.parametrize("offset", [0.0, 1.0], ids=["alike", "different"])
def test_the_interval_of_three_replicas_covers_their_mean(offset):
    rng = np.random.default_rng(1)
    sets = rng.standard_normal((300, 3, 128)) + offset * rng.standard_normal((300, 3, 1))
    low, high = np.array([pooled_mean(list(replicas)).interval for replicas in sets]).T
    assert np.mean((low < 0) & (high > 0)) > 0.9
    assert np.median(high - low) / 2 < (5 if offset else 2.7) * sets.mean(axis=(1, 2)).std()


def test_a_result_writes_its_interval():
    result = result_of(THERMAL, Estimate(0.6, 0.01).widened(0, 0.02), "")
    assert json.loads(json.dumps(result.as_json()))["interval"] == pytest.approx([0.5804, 0.6396])
    assert interval_text(result) == "0.580 to 0.640"
    assert interval_text(Result(1e-3, 1e-4, "Pa s", "")) == "0.80 to 1.20"
    missing = result_of(THERMAL, Estimate(np.nan, np.nan), "")
    assert missing.as_json()["interval"] is None and interval_text(missing) == ""


def test_a_sweep_that_a_release_has_stored_gains_intervals(tmp_path):
    sweep = analyse_folder(shutil.copytree(DATA / "format-1", tmp_path / "run"))
    (row,) = csv.DictReader(summary_csv(sweep).splitlines())
    result = sweep.as_json()["points"][0]["results"]["pressure"]
    low, high = result["interval"]
    assert [float(row["pressure_low"]), float(row["pressure_high"])] == [low, high]
    assert low < result["value"] - 1.96 * result["error"] < result["value"] < high
