"""A goal chooses its stages, meets its targets, and resumes and extends like any run."""

import json
import math
import random
import shutil
import subprocess
import time
import tomllib
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import COMMAND, DATA, plan_of, save, sigmas
from hypothesis import given
from hypothesis import strategies as st

import mdtrans
from mdtrans.cli import commands
from mdtrans.cluster.array_task import run_replica
from mdtrans.cluster.status import task_statuses
from mdtrans.deck.source import read_source
from mdtrans.deck.targets import allowed_error
from mdtrans.errors import Waiting
from mdtrans.planning import timestep
from mdtrans.planning.goal_stages import plan_goal
from mdtrans.storage.folder import read_manifest
from mdtrans.storage.pilot import Pilot, RoughResult
from mdtrans.workflow.interrupts import Stop
from mdtrans.workflow.machine import usable_cores
from mdtrans.workflow.runner import RunOptions

LAMBDA, SIGMA, ETA = "thermal_conductivity", "electrical_conductivity", "shear_viscosity"
ARGON = {"material": "Ar", "atoms": 108, "temperature": "100 K"}
SALT = {"material": "NaCl", "temperature": "1100 K"}
SILICON = {"material": "Si", "cells": 2, "temperature": "1000 K"}
WATER = {"material": "SPC/E", "temperature": "300 K"}
DECK = {"replicas": 2, "system": ARGON, "goal": {LAMBDA: "4 %", ETA: "10 %"}}
ROUGH = {
    LAMBDA: RoughResult(0.6, 0.06, True),
    SIGMA: RoughResult(360, 50, True),
    ETA: RoughResult(1.1e-3, 2e-4, True),
    "diffusion_Na": RoughResult(7e-9, 3e-10, True, slope=1.4e-8),
    "diffusion_Cl": RoughResult(6e-9, 3e-10, True, slope=1.2e-8),
    "pressure": RoughResult(1.6e8, 1e7, True, slope=1.5e9),
}
PILOT = Pilot(0.0083, 29.5, 33.0, 8.3, True, False, ROUGH, 1e-4, 2.0)


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr("mdtrans.report.page._plots", lambda _: "")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("goal") / "run"
    return folder, mdtrans.run(DECK, folder, quiet=True)


def stages_for(goal, system=SALT, pilot=PILOT, **top):
    plan = plan_goal(plan_of({"system": system, "goal": goal, **top}), pilot, cores=2)
    return {stage["name"]: stage for stage in plan.settings["stage"]}


@pytest.mark.parametrize(
    ("atoms", "superionic", "converged", "method"),
    [
        (216, False, False, "green-kubo"),
        (2744, False, True, "heat-field"),
        (2744, True, False, "heat-field"),
        (2744, True, True, "green-kubo"),
    ],
)
def test_a_solid_gets_green_kubo_if_it_is_small_or_superionic(atoms, superionic, converged, method):
    results = {LAMBDA: RoughResult(0.6, 0.003, converged)}
    pilot = replace(PILOT, solid=True, superionic=superionic, results=results)
    stages = stages_for({LAMBDA: "2 %"}, SALT | {"atoms": atoms}, pilot)
    assert list(stages) == ["equilibrate", method]


def test_a_goal_meets_its_targets_and_says_how(finished):
    folder, results = finished
    assert results["complete"] and results["goal"]["met"] and not results["warnings"]
    assert list(results["results"])[:2] == [LAMBDA, ETA]
    assert "heat field" in results[LAMBDA]["method"] and "Green-Kubo" in results[ETA]["method"]
    for name, target in DECK["goal"].items():
        value, error, (low, high) = (results[name][key] for key in ("value", "error", "interval"))
        assert 0.3 < error / allowed_error(target, value) <= 1
        bias = allowed_error(results["goal"]["timestep_bias"][name], value)
        assert 0 < bias < 0.35 * allowed_error(target, value)
        assert low <= value - 1.9 * error - bias and high >= value + 1.9 * error + bias
    pressure, pilot = results["pressure"], read_manifest(folder)["goal"]["choice"]["pilot"]
    assert (
        pressure["interval"][1] - pressure["value"]
        > 2 * pressure["error"] + 0.002 * (pilot["results"]["pressure"]["slope"])
    )
    page = (folder / "report.html").read_text("utf-8")
    assert "The stages chosen for the goal" in page and "from_stage" in page
    assert not [path for path in folder.glob("pilot*") if path.is_dir()]


def test_a_goal_agrees_with_green_kubo_at_a_short_step(finished, tmp_path):
    stages = [{"duration": "30 ps", "thermostat": "bussi"}]
    stages += [{"duration": "1 ns", "timestep": "10 fs", "measure": ["green-kubo"]}]
    short = mdtrans.run({"replicas": 2, "system": ARGON, "stage": stages}, tmp_path, quiet=True)
    for name in DECK["goal"]:
        assert sigmas(finished[1][name], short[name]["value"], short[name]["error"]) < 3


def test_the_pilot_measures_the_frequency_that_the_laplacian_gives(finished):
    """⟨F²⟩/kT is the mean Laplacian of the energy, which is Σ mω²."""
    folder = finished[0]
    pilot = read_manifest(folder)["goal"]["choice"]["pilot"]
    laplacian = mdtrans.load(folder).series("green-kubo")["laplacian"].mean()  # eV/Å²
    frequency = math.sqrt(laplacian * 9648.533 / (3 * 108 * 39.948))
    assert pilot["frequency"] == pytest.approx(frequency, rel=0.08)


def test_check_prints_an_ordinary_deck_that_gives_the_same_results(finished, tmp_path):
    printed = CliRunner().invoke(commands, ["check", str(save(tmp_path / "d.toml", DECK))]).stdout
    ordinary = tomllib.loads(printed)
    assert "goal" not in ordinary and "# The heat field gives" in printed
    again = mdtrans.run(ordinary, tmp_path / "run", quiet=True)
    for name in DECK["goal"]:
        assert again[name]["value"] == finished[1][name]["value"]


def test_a_goal_gains_and_tightens_targets_but_loses_none(finished, tmp_path):
    folder = shutil.copytree(finished[0], tmp_path / "run")
    before = mdtrans.load(folder).series("heat-field")["energy_flux"]
    more = {f"goal.{LAMBDA}": "2 %", "goal.diffusion_Ar": "5 %"}
    results = mdtrans.run(DECK, folder, overrides=more, quiet=True)
    assert results["goal"]["met"] and results["diffusion_Ar"]["value"] > 0
    assert results[LAMBDA]["error"] <= 0.02 * results[LAMBDA]["value"]
    assert results["goal"]["timestep"][LAMBDA] == finished[1]["goal"]["timestep"][LAMBDA]
    assert results[ETA]["value"] == finished[1][ETA]["value"]
    after = mdtrans.load(folder).series("heat-field")["energy_flux"]
    np.testing.assert_array_equal(after[: len(before)], before)
    with pytest.raises(mdtrans.InputError, match="holds a run of a goal"):
        mdtrans.run(folder / "deck.toml", folder, quiet=True)
    with pytest.raises(mdtrans.InputError, match="also aims for diffusion_Ar"):
        mdtrans.run(DECK, folder, quiet=True)
    with pytest.raises(mdtrans.InputError, match=r"system\.temperature was 100 K"):
        mdtrans.run(DECK, folder, overrides=more | {"system.temperature": "101 K"}, quiet=True)


def test_a_goal_that_runs_out_of_time_says_what_it_would_take(finished, tmp_path):
    folder = shutil.copytree(finished[0], tmp_path / "run")
    manifest = read_manifest(folder)
    pilot = manifest["goal"]["choice"]["pilot"]  # as if the machine were slow, and the atoms fast
    pilot |= {"seconds": 0.0, "step_seconds": 1e-3, "frequency": 2 * pilot["frequency"]}
    pilot["results"][ETA]["converged"] = False
    (folder / "run.json").write_text(json.dumps(manifest))
    tight = {f"goal.{ETA}": "2 %", "goal.time_limit": "30 s"}
    results = mdtrans.run(DECK, folder, overrides=tight, jobs=2, quiet=True)
    assert results["complete"] and not results["goal"]["met"]
    assert {"target-missed", "timestep-bias"} <= set(results[ETA]["warning_codes"])
    assert "With time_limit =" in results[ETA]["warnings"][-1]
    assert "Warning: The goal will take" in (folder / "run.log").read_text("utf-8")


def test_the_tasks_of_a_job_array_give_the_local_results(finished, tmp_path, monkeypatch):
    monkeypatch.setattr("mdtrans.cluster.array_task._PATIENCE", 0.0)
    for _ in range(12):
        for task in 2, 1:
            with suppress(Waiting):
                run_replica(read_source(DECK), tmp_path, task, RunOptions(quiet=True), Stop(None))
        if (results := mdtrans.load(tmp_path).results)["complete"]:
            break
    assert results["results"] == finished[1]["results"]


@pytest.mark.long
def test_a_goal_that_is_killed_at_random_moments_gives_the_same_results(tmp_path):
    salt = {"material": "NaCl", "atoms": 64, "temperature": "1500 K", "density": "1.4 g/cm^3"}
    deck = {"replicas": 2, "system": salt, "goal": {LAMBDA: "2 %", SIGMA: "5 %", ETA: "12 %"}}
    unbroken = mdtrans.run(deck, tmp_path / "unbroken", quiet=True)
    folder, moments, kills = tmp_path / "killed", random.Random(1), []
    command = [*COMMAND, "run", save(tmp_path / "d.toml", deck), "-o", folder]
    for line in [b"A short pilot run"] * 3 + [b"The goal will take"] * 5:
        with subprocess.Popen([*command, "--checkpoint-every=.05s"], stderr=subprocess.PIPE) as run:
            next(said for said in run.stderr if said.startswith((line, b"The goal")))
            time.sleep(moments.uniform(0, 0.3 * (1 + len(kills))))
            kills += [bool(read_manifest(folder)["goal"]["choice"])] * (run.poll() is None)
            run.kill()
    assert False in kills and True in kills  # during the pilot run, and after it
    assert mdtrans.run(deck, folder, quiet=True)["results"] == unbroken["results"]


@pytest.mark.long
def test_each_point_of_a_sweep_has_its_own_step(tmp_path):
    deck = {"replicas": 1, "system": ARGON, "goal": {"diffusion_Ar": "5 %"}}
    deck["sweep"] = {"system.masses.Ar": ["10 u", "160 u"]}
    light, heavy = mdtrans.run(deck, tmp_path, quiet=True)["points"]
    pilots = [read_manifest(tmp_path / one["folder"])["goal"]["choice"] for one in (light, heavy)]
    frequencies = [choice["pilot"]["frequency"] for choice in pilots]
    assert frequencies[0] / frequencies[1] == pytest.approx(4, rel=0.1)
    slow = heavy["results"]["diffusion_Ar"]
    assert sigmas(light["results"]["diffusion_Ar"], 4 * slow["value"], 4 * slow["error"]) < 3


def test_a_stored_goal_resumes_with_the_stages_that_it_had(tmp_path, monkeypatch):
    folder = shutil.copytree(DATA / "goal-1", tmp_path / "run")
    stored = read_manifest(folder)["settings"]["stage"]
    monkeypatch.setattr(timestep, "_HEAT_SENSITIVITY", 50.0)  # as if a later release had learnt it
    results = mdtrans.run(folder / "source.toml", folder, quiet=True)
    assert results["goal"]["met"]
    steps = [stage["timestep"] for stage in read_manifest(folder)["settings"]["stage"]]
    assert steps == [stage["timestep"] for stage in stored]


def test_a_frozen_point_is_refused_after_the_pilot_and_the_sweep_can_drop_it(tmp_path):
    deck = {"replicas": 1, "system": ARGON | {"density": "1.7 g/cm^3"}, "goal": {ETA: "30 %"}}
    with pytest.raises(mdtrans.InputError, match=rf"10 K: goal\.{ETA}: .* frozen"):
        mdtrans.run(deck | {"sweep": {"system.temperature": ["10 K"]}}, tmp_path, quiet=True)
    assert not mdtrans.load(tmp_path).results["complete"]
    hot = mdtrans.run(deck | {"sweep": {"system.temperature": ["400 K"]}}, tmp_path, quiet=True)
    assert hot["complete"] and hot["points"][0]["results"][ETA]["value"] > 0


def test_a_gas_is_not_driven():
    free = ROUGH | {"diffusion_Na": RoughResult(1e-6, 1e-7, True)}
    assert "green-kubo" in stages_for({LAMBDA: "5 %"}, pilot=replace(PILOT, results=free))


def test_progress_counts_the_expected_steps_and_the_cores_are_those_of_the_day(finished, tmp_path):
    folder = shutil.copytree(finished[0], tmp_path / "run")
    (folder / "until-3.json").unlink()
    assert all(0.2 < task.progress < 1 for task in task_statuses(folder))
    tight = {f"goal.{ETA}": "0.1 %", "goal.time_limit": "10 s"}
    for jobs in 1, 2:
        with pytest.raises(mdtrans.InputError, match=f"on {min(jobs, usable_cores())} core"):
            mdtrans.run(DECK, folder, overrides=tight, jobs=jobs, quiet=True)


@pytest.mark.parametrize(
    ("system", "goal", "message"),
    [
        (SILICON, {ETA: "5 %"}, "no meaning for a solid"),
        (ARGON, {SIGMA: "5 %"}, "without free ions"),
        (WATER, {SIGMA: "5 %"}, "without free ions"),
        (SALT, {"viscosity": "5 %"}, f'Did you mean "{ETA}"'),
        (SALT, {"diffusion_Xe": "5 %", LAMBDA: "1 %"}, "diffusion_Xe: is not"),
        (ARGON, {"seebeck_static": "5 %"}, "without free ions"),
        (SALT, {"density": "1 %"}, "is fixed while"),
        (SALT, {}, "names no result"),
        (SALT, {"time_limit": "1 h"}, "names no result"),
        (SALT, {LAMBDA: 0.01}, "is not a standard error"),
        (SALT, {LAMBDA: "1 %", "Thermal conductivity": "2 %"}, "given twice"),
        (SALT, {LAMBDA: "1 %", "time_limit": "10 ns"}, "time_limit: .* is not a time"),
        (SALT, {LAMBDA: "1 %", "time_limit": "0 s"}, "between a second and a year"),
        (SALT | {"atoms": 27_000}, {LAMBDA: "1 %", "time_limit": "2 s"}, "pilot run alone"),
    ],
)
def test_a_bad_goal_is_refused_before_any_step(system, goal, message, tmp_path):
    with pytest.raises(mdtrans.InputError, match=message):
        mdtrans.run({"system": system, "goal": goal}, tmp_path, quiet=True)
    assert not list(tmp_path.glob("*.json"))


def test_stages_before_a_goal_prepare_the_system_and_measure_nothing():
    first = {"name": "equilibrate", "duration": "2 ps", "thermostat": "bussi"}
    stages = stages_for({LAMBDA: "1 %"}, stage=[first | {"temperature": "1300 K"}])
    assert list(stages) == ["equilibrate", "equilibrate-2", "heat-field"]
    assert stages["heat-field"]["temperature"] == "1300 K"
    with pytest.raises(mdtrans.InputError, match="measure: beside a"):
        stages_for({LAMBDA: "1 %"}, stage=[first | {"measure": ["diffusion"]}])


@pytest.mark.parametrize(
    ("system", "goal", "expected"),
    [
        (SALT, {LAMBDA: "1 %", SIGMA: "1 %"}, {"heat-field": [LAMBDA], "electric-field": [SIGMA]}),
        (SALT, {LAMBDA: "10 %", SIGMA: "10 %", ETA: "2 %"}, {"green-kubo": [LAMBDA, SIGMA, ETA]}),
        (SALT, {LAMBDA: "1 %", ETA: "5 %"}, {"heat-field": [LAMBDA], "green-kubo": [ETA]}),
        (WATER, {LAMBDA: "5 %"}, {"green-kubo": [LAMBDA]}),
        (SILICON, {LAMBDA: "5 %"}, {"heat-field": [LAMBDA]}),
    ],
)
def test_each_result_gets_the_quickest_method_and_goals_share_a_stage(system, goal, expected):
    stages = stages_for(goal, system, replace(PILOT, solid=system is SILICON))
    assert ("pressure" in stages.pop("equilibrate")) == (system is SILICON)
    assert {name: list(stage["until"]) for name, stage in stages.items()} == expected


def test_a_hopeless_time_limit_is_refused_with_the_time_that_is_needed():
    with pytest.raises(mdtrans.InputError, match=r"take about \d+ min on 2 cores.* 60 s"):
        stages_for({ETA: "0.5 %", "time_limit": "1 min"})
    stage = stages_for({ETA: "2 %", "time_limit": "5 min"})["green-kubo"]
    steps = float(stage["duration"].split()[0]) / float(stage["timestep"].split()[0])
    assert 0.6 * 300 < 4 * steps * PILOT.step_seconds / 2 < 300


@given(
    st.sampled_from([*ROUGH, "seebeck"]), st.floats(0.01, 50), st.floats(1, 200), st.floats(1, 9)
)
def test_the_step_keeps_its_bias_under_a_third_of_the_target(name, percent, frequency, looser):
    longest = timestep.longest_step(frequency, frequency, 1.0)
    pilot = replace(PILOT, frequency=frequency, timestep=longest)
    step, value = timestep.step_for(name, f"{percent} %", pilot), ROUGH.get(name, ROUGH[ETA]).value
    share = allowed_error(timestep.bias(name, "Pa", pilot, step), value) / (percent / 100 * value)
    assert share < 0.35 and (share > 0.25 or step == longest)
    assert step <= timestep.step_for(name, f"{percent * looser} %", pilot) <= longest
