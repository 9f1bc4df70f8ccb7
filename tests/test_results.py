"""Whole equilibrium runs: their numbers, warnings and files."""

import json
import re

import h5py
import numpy as np
import pytest
from helpers import cli, deck, sigmas

import mdtrans
from mdtrans.analysis.sweep import analyse_folder
from mdtrans.estimators import transport_coefficients
from mdtrans.report.table import print_table


def test_molten_nacl_agrees_with_an_independent_program(equilibrium):
    results = equilibrium[1]
    expected = {"thermal_conductivity": (0.606, 0.012), "electrical_conductivity": (363, 6)}
    for name, (value, error) in (expected | {"L_EZ": (-0.262, 0.006)}).items():
        assert sigmas(results[name], value, error) < 4
        assert results[name]["error"] < 0.25 * abs(value)
    ee, ez, sigma, t = (
        results[n]["value"] for n in ("L_EE", "L_EZ", "electrical_conductivity", "temperature")
    )
    assert results["thermal_conductivity"]["value"] == pytest.approx(ee - t * ez**2 / sigma)
    assert results["alpha_h"]["value"] == pytest.approx(ez / sigma)
    assert t == pytest.approx(1100, rel=0.03)  # 5 ps of means set it, to about 1 %
    assert results["complete"] and results["thermal_conductivity"]["warnings"] == []


def test_diffusion_is_the_slope_of_the_mean_squared_displacement(equilibrium):
    folder, results = equilibrium
    run = mdtrans.load(folder)
    sodium = np.stack([run.series(replica=n)["position"][:, :108] for n in (1, 2)])
    near, far = (np.mean((sodium[:, lag:] - sodium[:, :-lag]) ** 2) for lag in (8, 24))
    assert results["diffusion_Na"]["value"] == pytest.approx(
        (far - near) / (2 * 4) * 1e-8, rel=0.04
    )
    g = run.curve("radial_distribution")
    assert g["r_m"][np.argmax(g["Na-Cl"])] == pytest.approx(2.6e-10, abs=1.5e-11)


def test_analyze_repeats_the_results_and_the_plain_estimator_agrees(equilibrium):
    folder, results = equilibrium
    again = json.loads(cli("analyze", folder, "--json").stdout)
    assert again == json.loads((folder / "results.json").read_text()) == results
    series = mdtrans.load(folder).series("run", replica=2)
    own = transport_coefficients(series["energy_flux"], 0.005, 6796.6, 1100, series["charge_flux"])
    assert sigmas(results["thermal_conductivity"], *own["thermal_conductivity"][:2]) < 4


def test_series_carry_units_and_provenance(equilibrium):
    with h5py.File(equilibrium[0] / "replica-2/2-run.h5") as file:
        assert file["energy_flux"].shape == (30_000, 3)
        assert file["energy_flux"].attrs["unit"] == "eV Angstrom/ps"
        assert (file.attrs["seed"], file.attrs["replica"]) == (1, 2)
        assert file.attrs["mdtrans_version"] == mdtrans.__version__
        assert file.attrs["deck"] in (equilibrium[0] / "deck.toml").read_text()


def test_the_report_needs_nothing_but_itself(equilibrium):
    page = (equilibrium[0] / "report.html").read_text()
    assert "<script" not in page
    assert all(target.startswith("data:") for target in re.findall(r'(?:src|href)="([^"]*)', page))
    for caption in "Correlation of the fluxes", "λ: running integral", "Radial", "Pressure":
        assert caption in page


@pytest.mark.long
def test_lennard_jones_agrees_with_published_values(tmp_path):
    stages = (
        {"duration": "50 ps", "thermostat": "bussi"},
        {"duration": "2 ns", "timestep": "12.5 fs", "measure": "green-kubo"},
    )
    system = {"material": "Ar", "atoms": 256, "temperature": "86.496 K", "density": "1.41853 g/cm3"}
    results = mdtrans.run(deck(*stages, system=system), tmp_path, quiet=True)
    epsilon, sigma, mass = 119.8 * 1.380649e-23, 3.405e-10, 39.948 * 1.66054e-27
    viscosity = np.sqrt(epsilon * mass) / sigma**2
    assert sigmas(results["shear_viscosity"], 3.24 * viscosity, 0.1 * viscosity) < 4
    conductivity = viscosity * 1.380649e-23 / mass
    assert sigmas(results["thermal_conductivity"], 6.93 * conductivity, 0.2 * conductivity) < 4
    assert "electrical_conductivity" not in results["results"]


def test_a_frozen_system_is_flagged_and_gets_no_ratio_of_two_zeros(tmp_path):
    system = {"density": "2 g/cm^3", "temperature": "200 K"}
    stage = {"duration": "30 ps", "thermostat": "bussi", "measure": ["green-kubo", "diffusion"]}
    results = mdtrans.run(deck(stage, system=system), tmp_path / "out", quiet=True)
    assert "frozen" in " ".join(results["thermal_conductivity"]["warnings"])
    for name in "alpha_h", "shear_viscosity", "diffusion_Na":
        assert results[name]["value"] is None and "frozen" in results[name]["warnings"][0]


@pytest.mark.parametrize(
    ("stage", "word"),
    [
        ({"duration": "3 ps"}, "too short"),
        ({"duration": "50 fs"}, "too few samples"),
        ({"duration": "100 ps", "sample_every": "100 fs"}, "alias"),
        (
            {
                "duration": "20 ps",
                "timestep": "2.5 fs",
                "integrator": "gear",
                "thermostat": "gaussian",
            },
            "drifts",
        ),
    ],
)
def test_a_doubtful_run_says_so_on_the_result(tmp_path, stage, word):
    results = mdtrans.run(deck(stage | {"measure": "green-kubo"}), tmp_path, quiet=True)
    assert word in " ".join(results["electrical_conductivity"]["warnings"])
    assert word in " ".join(results["warnings"])
    assert "NaN" not in (tmp_path / "results.json").read_text()


def test_an_observable_is_sampled_with_the_series(tmp_path):
    observables = {
        "dipole_rate": lambda s: s.charges @ s.velocities,
        "u": lambda s: s.energies.sum(),
    }
    results = mdtrans.run(
        deck({"duration": "1 ps", "observables": observables}), tmp_path, quiet=True
    )
    series = mdtrans.load(tmp_path).series()
    np.testing.assert_allclose(series["observable_dipole_rate"], series["charge_flux"], atol=1e-9)
    assert results["observable_u"]["value"] == pytest.approx(series["potential_energy"].mean())


@pytest.mark.filterwarnings("ignore")
def test_mdanalysis_opens_a_trajectory_that_was_extended(tmp_path):
    mda = pytest.importorskip("MDAnalysis")
    for duration in "0.5 ps", "1 ps":
        stage = {
            "name": "x",
            "duration": duration,
            "trajectory_every": "250 fs",
            "measure": "structure",
        }
        mdtrans.run(deck(stage), tmp_path, quiet=True)
    frames = mda.Universe(str(tmp_path / "replica-1/1-x.h5md")).trajectory
    assert [frame.time for frame in frames] == pytest.approx([0.25, 0.5, 0.75, 1.0])
    stored = mdtrans.load(tmp_path).series()["position"]
    np.testing.assert_allclose([frame.positions.copy() for frame in frames], stored)
    assert frames[0].dimensions == pytest.approx([13.04] * 3 + [90] * 3, abs=0.01)


def test_a_frozen_replica_is_left_out_and_named(tmp_path):
    stage = {"name": "s", "duration": "12 ps", "measure": "green-kubo"}
    alone = mdtrans.run(deck(stage), tmp_path, quiet=True)
    both = mdtrans.run(deck(stage, replicas=2), tmp_path, quiet=True)
    with h5py.File(tmp_path / "replica-2/1-s.h5", "r+") as file:
        file["position"][...] = file["position"][0]
    got = mdtrans.load(tmp_path).results
    for name in "thermal_conductivity", "shear_viscosity", "pressure":
        assert got[name]["value"] == alone[name]["value"] != both[name]["value"]
    conductivity = got["thermal_conductivity"]
    assert "replica 2" in conductivity["warnings"][conductivity["warning_codes"].index("frozen")]


def test_the_table_labels_the_results_and_begins_with_those_asked_for(tmp_path, capsys):
    stage = {"duration": "2 ps", "measure": "green-kubo", "until": {"pressure": "0.01 %"}}
    mdtrans.run(deck(stage), tmp_path, quiet=True)
    print_table(analyse_folder(tmp_path))
    _, asked, others, *_ = re.split(r"─ *\n|\n +\n(?=  \w)", capsys.readouterr().out)[1:]
    keys = "pressure thermal_conductivity electrical_conductivity shear_viscosity seebeck"
    assert [line.split()[-1] for line in asked.splitlines()] == keys.split()
    assert "Thermal conductivity λ" in asked and "L_EZ" in others
