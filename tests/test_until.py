"""A stage stops at its target, at the same step however it got there."""

import json
import shutil
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
from helpers import COMMAND, DATA, deck, plan_of, save
from hypothesis import given
from hypothesis import strategies as st

import mdtrans
from benchmarks import stopping
from benchmarks.processes import process
from mdtrans.estimators import correlation_integral
from mdtrans.storage.folder import read_manifest
from mdtrans.storage.rounds import load_rounds
from mdtrans.warnings import Frozen
from mdtrans.workflow import stopping_rule as rule

HEAT = {"name": "x", "duration": "1 ns", "heat_field": "0.12 1/A", "trajectory_every": "3 ps"}
DECK = deck(HEAT | {"sample_every": "2 fs", "until": {"thermal_conductivity": "4 %"}}, replicas=2)
TARGET = "stage.x.until.thermal_conductivity"


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr("mdtrans.observables.thermodynamics._traces", lambda _: [])
    monkeypatch.setattr("mdtrans.report.files.run_page", lambda *_: "")


def outcome(results):
    return {key: value for key, value in results.items() if key != "performance"}


@pytest.mark.long
def test_a_stage_stops_at_its_target_and_kills_and_extensions_change_no_bit(tmp_path):
    unbroken = mdtrans.run(DECK, tmp_path / "unbroken", jobs=1, quiet=True)
    result, until = unbroken["thermal_conductivity"], unbroken["until"]["x"]
    assert unbroken["complete"] and until["met"] and not unbroken["warnings"]
    assert 0.02 < result["error"] / result["value"] <= 0.04 and until["sampled_time"] < 2e-10
    assert "target 4 %" in (tmp_path / "unbroken/run.log").read_text()

    folder, rounds = tmp_path / "pieces", tmp_path / "pieces/until-1.json"
    short = mdtrans.run(DECK, folder, overrides={"stage.x.duration": "3 ps"}, quiet=True)
    assert (
        short["complete"]
        and "reached its duration" in short["thermal_conductivity"]["warnings"][-1]
    )
    loose = mdtrans.run(DECK, folder, overrides={TARGET: "30 %"}, quiet=True)
    assert loose["until"]["x"]["sampled_time"] < until["sampled_time"]
    assert not loose["thermal_conductivity"]["warnings"]  # it has outrun "too short"
    command = [
        *COMMAND,
        "run",
        save(tmp_path / "d.toml", DECK),
        "-o",
        folder,
        "--checkpoint-every=.01s",
    ]
    before, checkpoint = rounds.read_text(), folder / "replica-1/1-x.checkpoint.npz"
    stamp = checkpoint.stat().st_mtime_ns
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as run:
        while run.poll() is None and checkpoint.stat().st_mtime_ns == stamp:
            time.sleep(0.005)
        run.kill()
    assert run.returncode == -signal.SIGKILL and rounds.read_text() != before
    assert outcome(mdtrans.run(DECK, folder, quiet=True)) == outcome(unbroken)
    frames = []
    for name in "unbroken", "pieces":
        with h5py.File(tmp_path / name / "replica-2/1-x.h5md") as file:
            frames.append(file["particles/trajectory/position/value"][()].tobytes())
    assert frames[0] == frames[1] != b""
    again = mdtrans.run(DECK, folder, overrides={TARGET: "30 %"}, quiet=True)
    assert again["results"] == unbroken["results"]


def test_where_a_later_stage_starts_does_not_move(tmp_path):
    first = {
        "name": "a",
        "duration": "1 ns",
        "sample_every": "1 fs",
        "until": {"pressure": "80 MPa"},
    }
    given = deck(first, {"name": "b", "duration": "0.1 ps"})
    mdtrans.run(given, tmp_path, quiet=True)
    assert mdtrans.run(given, tmp_path, overrides={"replicas": 2}, quiet=True)["complete"]
    lengths = [len(mdtrans.load(tmp_path).series("a", replica)["time"]) for replica in (1, 2)]
    assert lengths[0] == lengths[1] < 100_000
    with pytest.raises(mdtrans.InputError, match=r"stage.a.until.pressure was 80000000 Pa"):
        mdtrans.run(given, tmp_path, overrides={"replicas": 2, "stage.a.until.pressure": "1 %"})


def test_a_blow_up_ends_a_stage_that_has_a_target(tmp_path):
    stage = {"duration": "1 ns", "timestep": "50 fs", "until": {"temperature": "1 %"}}
    with pytest.raises(mdtrans.RunFailed, match="blew up"):
        mdtrans.run(deck(stage, replicas=2), tmp_path, quiet=True)


@pytest.mark.parametrize(
    "stage",
    [
        {"measure": ["static-seebeck", "diffusion"], "observables": {"n": lambda _: 1.0}},
        {"pressure": "1 bar"},
        {"heat_field": "0.1 1/A"},
        {"heat_field": {"strength": "0.1 1/A", "zero_current": True}},
        {"electric_field": "1 V/nm"},
        {"electric_field": {"amplitude": "1 V/nm", "frequency": "10 THz"}},
    ],
)
def test_every_name_that_may_be_a_target_is_a_result_in_that_unit(tmp_path, stage):
    given = deck(stage | {"duration": "1 ps"})
    plan, results = plan_of(given), mdtrans.run(given, tmp_path, quiet=True)["results"]
    segment = plan.segments[-1]
    targets = (
        q for one in segment.observables for q in one.targets(segment.plan.table, plan.forces)
    )
    units = {
        target: target.unit for target in targets if "Thermal conductivity," not in target.label
    }
    assert units == {name: results[name]["unit"] for name in units}


@pytest.mark.parametrize(
    ("until", "resolved"),
    [
        ({"Thermal-Conductivity": "2.5%"}, {"thermal_conductivity": "2.5 %"}),
        ({"l_ee": "20 mW/(m K)"}, {"L_EE": "0.02 W/(m K)"}),
        ({"shear_viscosity": "0.1 mPa s"}, {"shear_viscosity": "0.0001 Pa s"}),
        ({"electrical_conductivity": "1 S/cm"}, {"electrical_conductivity": "100 S/m"}),
        ({"diffusion_Na": "1e-6 cm^2/s"}, {"diffusion_Na": "1e-10 m²/s"}),
        ({"seebeck": "5 µV/K", "L_EZ": "1 A/m/K"}, {"seebeck": "5e-06 V/K", "L_EZ": "1 A/(m K)"}),
    ],
)
def test_targets_are_resolved_to_per_cent_or_si(until, resolved):
    for given_as in until, resolved:
        stage = {"duration": "1 ps", "measure": ["green-kubo", "diffusion"], "until": given_as}
        assert plan_of(deck(stage)).settings["stage"][0]["until"] == resolved


@pytest.mark.parametrize(
    ("until", "words"),
    [
        ({"thermal_conductivity": "3 %"}, 'no result "thermal_conductivity".* has: temperature'),
        ({"pressure": 0.03}, 'until.pressure: "0.03" is not a standard error'),
        ({"pressure": "3 K"}, 'such as "0.01 Pa"'),
        ({"pressure": "0 %"}, "above zero"),
        ("3 %", "until: must name results"),
        ({"observable_v": "3 %"}, "is an array"),
    ],
)
def test_a_target_that_cannot_be_met_is_refused_before_the_run(tmp_path, until, words):
    stage = {"duration": "1 ps", "until": until, "observables": {"v": lambda _: [1, 2]}}
    with pytest.raises(mdtrans.InputError, match=words):
        mdtrans.run(deck(stage), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_no_target_is_met_by_a_result_that_is_null_or_too_short():
    series, _ = process(np.random.default_rng(0), 30_000, 20)
    for samples, converged in (300, False), (30_000, True):
        value, error, warnings = correlation_integral(series[:samples], 1.0)
        assert (rule.miss(rule.round_result(value, error, "", warnings), "1e9 K") <= 1) == converged
    assert rule.miss(rule.round_result(None, None, "", []), "99 %", 40) > 1
    frozen = rule.round_result(None, None, "", [Frozen("It is frozen.")])
    assert rule.miss(frozen, "99 %", rule.FIRST_GOAL) > 1 >= rule.miss(frozen, "99 %", 40)


def test_a_driven_stage_is_first_checked_when_its_shortest_field_can_be_reliable(tmp_path):
    fields = {"strength": ["0.06 1/A", "0.12 1/A"], "shares": [0.8, 0.2]}
    stage = HEAT | {"heat_field": fields, "sample_every": "1 fs"}
    loose = deck(stage | {"until": {"thermal_conductivity": "90 %"}}, replicas=2)
    results = mdtrans.run(loose, tmp_path, quiet=True)
    rounds = load_rounds(tmp_path, read_manifest(tmp_path)["settings"], 1)
    assert rule.samples_at(min(rounds.readings)) == 6728  # the first round past 2500 / (0.2 * 2)
    assert results["until"]["x"]["met"] and len(rounds.readings) == 1


def first_stop(misses, start):
    now = start
    while (goal := rule.earliest_stop(now, lambda n: misses[n] if n < len(misses) else 0)) > now:
        now = goal
    return now


@given(st.lists(st.floats(0.3, 3), max_size=30), st.floats(1, 2), st.data())
def test_a_run_stops_at_the_same_round_from_wherever_it_is_resumed(misses, tighter, data):
    stop = first_stop(misses, rule.FIRST_GOAL)
    assert all(miss <= 1 for miss in misses[stop : stop + 1])
    assert first_stop(misses, data.draw(st.integers(rule.FIRST_GOAL, stop))) == stop
    harder = [tighter * miss for miss in misses]
    if (fresh := first_stop(harder, rule.FIRST_GOAL)) >= stop:  # steps are never taken back
        assert first_stop(harder, stop) == fresh


def test_the_rule_keeps_the_error_bar_that_a_first_hit_shrinks(monkeypatch):
    monkeypatch.setattr(stopping, "LAST", 14)
    figures = stopping.score(stopping.response, "exponential", "8 %", 150)
    # The mean error bar over the true scatter of a mean of that many samples.
    kept = {way: row[4] / 100 / np.sqrt(24 / row[0]) for way, row in figures.items()}
    assert kept["first hit"] < 0.94 * kept["fixed"] < kept["until"]


def test_stored_rounds_are_read(tmp_path):
    folder = shutil.copytree(DATA / "cluster-1", tmp_path / "run")
    settings = read_manifest(folder)["settings"]
    stored, rounds = (
        json.loads((folder / "until-1.json").read_text()),
        load_rounds(folder, settings, 1),
    )
    assert (
        rounds.goal == stored["goal"]
        and 0.3 < rounds.readings[2]["thermal_conductivity"].value < 0.7
    )
    assert not load_rounds(folder, settings | {"replicas": 2}, 1).readings
