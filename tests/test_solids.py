"""A solid's tensor under the heat field, what carries its heat, its size, and its goals."""

import json
import shutil

import h5py
import numpy as np
import pytest
from ase.build import bulk
from click.testing import CliRunner
from helpers import apart, plan_of, sigmas
from hypothesis import given
from hypothesis import strategies as st

import mdtrans
from benchmarks.solids import example
from mdtrans.cli import commands
from mdtrans.estimators.estimate import Estimate
from mdtrans.estimators.extrapolation import infinite_size
from mdtrans.observables.spectral_conductivity import quantum_weight
from mdtrans.units import BOLTZMANN, INERTIA

THERMAL = "thermal_conductivity"
SI = 1.602176634e-19 / 1e-22  # of a conductivity in eV/(Å ps K)


@pytest.fixture(scope="module")
def argon(tmp_path_factory):
    """The table [system] of 32 atoms of solid argon."""
    path = tmp_path_factory.mktemp("argon") / "argon.cif"
    bulk("Ar", "fcc", a=5.36, cubic=True).write(path)
    return {"structure": str(path), "cells": 2, "temperature": "50 K"}


def driven(system, **keys):
    warm = {"duration": "5 ps", "timestep": "10 fs", "thermostat": "bussi"}
    stage = {"name": "s", "timestep": "10 fs", "sample_every": "50 fs", "heat_field": "0.005 1/Å"}
    return {"system": system, "forces": {"cutoff": "5.2 Å"}, "stage": [warm, stage | keys]}


def virial_flux(at):
    return np.einsum("ib,ib", at.virials[:, 2] - at.virials[:, 2].mean(axis=0), at.velocities)


@pytest.fixture(scope="module")
def spectra(argon, tmp_path_factory):
    measure = ["spectral-conductivity", "vibrations"]
    given = driven(argon, duration="512 ps", measure=measure, observables={"flux": virial_flux})
    folder = tmp_path_factory.mktemp("spectra")
    return given, folder, mdtrans.run(given, folder, quiet=True)


def test_each_window_of_the_spectrum_adds_up_to_the_mean_virial_flux(spectra):
    series = mdtrans.load(spectra[1]).series("s")
    means = series["observable_flux"].reshape(-1, 512).mean(axis=1)
    sums = np.trapezoid(series["spectral_flux"][:, 0], axis=1)
    np.testing.assert_allclose(sums, means, rtol=1e-3, atol=1e-6)


def test_the_spectral_conductivity_integrates_to_the_virial_part(spectra):
    _, folder, results = spectra
    curve = mdtrans.load(folder).curve("spectral_conductivity")
    integral = np.trapezoid(curve["spectral_conductivity"], curve["frequency_Hz"])
    assert integral == pytest.approx(results[f"{THERMAL}_virial"]["value"], rel=1e-3)
    direct = results["observable_flux"]["value"] * SI / (10.72**3 * 50 * 0.005)
    assert abs(integral - direct) < 0.5 * results[THERMAL]["error"]
    weighted = curve["spectral_conductivity"] * quantum_weight(curve["frequency_Hz"] / 1e12, 50)
    quantum = np.trapezoid(weighted, curve["frequency_Hz"])
    assert quantum == pytest.approx(results[f"{THERMAL}_quantum"]["value"], rel=1e-3)
    page = (folder / "report.html").read_text("utf-8")
    assert "Spectral conductivity" in page and "Vibrational density of states" in page


def test_the_quantum_weight_is_the_heat_capacity_of_an_oscillator():
    def energy(kelvin):
        quantum = 4.135667696e-3 * np.array([0.5, 5.0, 30.0])  # hν in eV
        return quantum / np.expm1(quantum / (BOLTZMANN * kelvin))

    capacity = (energy(300.01) - energy(299.99)) / 0.02 / BOLTZMANN
    weights = quantum_weight(np.array([0, 0.5, 5.0, 30.0]), 300)
    np.testing.assert_allclose(weights, [1, *capacity], rtol=1e-6)


def test_the_density_of_states_has_the_mean_square_frequency_of_the_forces(spectra):
    run = mdtrans.load(spectra[1])
    curve, series = run.curve("vibrations"), run.series("s")
    assert np.trapezoid(curve["total"], curve["frequency_Hz"]) == pytest.approx(1, rel=1e-4)
    squares = (2e-12 * np.pi * curve["frequency_Hz"]) ** 2
    expected = series["force_squared"].mean() / (INERTIA * 39.948 * 93 * BOLTZMANN * 50)
    ours = np.trapezoid(curve["total"] * squares, curve["frequency_Hz"])
    assert ours == pytest.approx(expected, rel=0.07)  # The thermostat takes off a few per cent.


def test_a_spectrum_resumes_in_the_middle_of_a_window(spectra, tmp_path):
    given, folder, _ = spectra
    for duration in "40 ps", "51.2 ps":
        mdtrans.run(given, tmp_path, overrides={"stage.s.duration": duration}, quiet=True)
    whole, resumed = (mdtrans.load(one).series("s") for one in (folder, tmp_path))
    for name in "spectral_flux", "vibrations":
        np.testing.assert_array_equal(resumed[name], whole[name][:2])


def test_a_spectrum_that_is_folded_over_or_lacks_its_field_is_flagged(argon, tmp_path):
    slow = driven(argon, duration="1.6 ns", sample_every="300 fs", measure="vibrations")
    warnings = mdtrans.run(slow, tmp_path, quiet=True)["warnings"]
    assert any("folded over" in text for text in warnings)
    with pytest.raises(mdtrans.InputError, match="needs a heat field"):
        plan_of(
            {"system": argon, "stage": {"duration": "1 ps", "measure": "spectral-conductivity"}}
        )


def test_all_directions_give_the_tensor_of_layers_that_lie_at_a_slant(tmp_path):
    """Light and heavy (110) planes conduct less across them than along them, so λ_xy < 0."""
    atoms = bulk("Ar", "fcc", a=5.3, cubic=True).repeat(3)
    plane = np.round((atoms.positions[:, 0] + atoms.positions[:, 1]) / 2.65).astype(int)
    atoms.set_masses(np.where(plane % 3 == 0, 400.0, 40.0))
    atoms.write(tmp_path / "layers.xyz")
    system = {"structure": str(tmp_path / "layers.xyz"), "temperature": "30 K"}
    field = {"strength": "0.004 1/Å", "direction": "all"}
    given = driven(
        system, duration="1.5 ns", timestep="20 fs", sample_every="100 fs", heat_field=field
    )
    results = mdtrans.run(given, tmp_path / "o", quiet=True)
    xx, yy, zz, xy, xz, yz = (
        results[f"{THERMAL}_{ab}"] for ab in ("xx", "yy", "zz", "xy", "xz", "yz")
    )
    assert results[THERMAL]["value"] == pytest.approx((xx["value"] + yy["value"] + zz["value"]) / 3)
    assert apart(xx, yy) < 4 and sigmas(xz, 0) < 4 and sigmas(yz, 0) < 4
    assert xy["value"] < -4 * xy["error"] and -xy["value"] < xx["value"]
    assert {f"heat_field_{axis}" for axis in "xyz"} <= results["curves"].keys()


def test_all_directions_of_a_film_are_those_in_its_plane(argon):
    field = {"strength": ["0.002 1/Å", "0.004 1/Å"], "direction": "All"}
    system = argon | {"periodic": [True, False, True]}
    segments = plan_of(driven(system, duration="1 ps", heat_field=field)).segments[1:]
    fields = [(0.002, 0, 0), (0.004, 0, 0), (0, 0, 0.002), (0, 0, 0.004)]
    assert [one.motion.heat_field for one in segments] == fields
    assert [one.optional for one in segments] == [False, True, False, True]


def test_a_slab_with_a_pair_potential_has_its_vacuum_found_and_takes_a_barostat(tmp_path):
    slab = bulk("Ar", "fcc", a=5.45, cubic=True).repeat((3, 3, 3))
    slab.cell[2, 2] = 40
    slab.write(tmp_path / "slab.xyz")
    system = {"structure": str(tmp_path / "slab.xyz"), "temperature": "20 K", "thickness": "16 Å"}
    relax = {"name": "relax", "duration": "60 ps", "timestep": "10 fs", "pressure": "1 bar"}
    stages = [relax, {"duration": "20 ps", "timestep": "10 fs", "measure": "green-kubo"}]
    results = mdtrans.run({"system": system, "stage": stages}, tmp_path / "o", quiet=True)
    cells = mdtrans.load(tmp_path / "o").series("relax")["cell"]
    assert np.all(cells[:, 2, 2] == 40) and 5.2 < cells[-1, 0, 0] / 3 < 5.35
    assert f"{THERMAL}_xx" in results["results"] and f"{THERMAL}_zz" not in results["results"]
    edge = results["other_stages"]["relax"]["results"]["cell_a"]["value"] * 1e10
    density = 108 * 39.948 * 1660.539 / (edge**2 * 16)
    assert results["density"]["value"] == pytest.approx(density, rel=1e-3)


@given(seed=st.integers(0, 10**6), power=st.sampled_from([1, 2, 3]))
def test_the_error_of_a_size_extrapolation_covers_the_law_of_the_sizes(seed, power):
    rng, lengths = np.random.default_rng(seed), np.array([3.0, 4, 6, 8])
    values = 10 - 3 * (3 / lengths) ** power + rng.normal(0, 0.05, 4)
    limit, used = infinite_size(lengths, [Estimate(value, 0.05) for value in values])
    assert abs(limit.value - 10) < 3.5 * limit.error and limit.error < 2 and used >= 3


def test_a_cell_far_off_the_line_is_left_out_of_the_extrapolation():
    lengths = np.array([1.0, 3, 4, 6])
    values = np.append(1.0, 10 - 1 / lengths[1:])
    limit, used = infinite_size(lengths, [Estimate(value, 0.01) for value in values])
    assert used == 3 and limit.value == pytest.approx(10)


def test_a_sweep_of_sizes_is_extrapolated_but_one_of_thickness_is_not(argon, tmp_path):
    given = driven(argon, duration="100 ps") | {"sweep": {"system.cells": [2, 3, 4]}}
    results = mdtrans.run(given, tmp_path / "bulk", quiet=True)
    points = [point["results"][THERMAL] for point in results["points"]]
    values, errors = np.array([[one["value"], one["error"]] for one in points]).T
    line = np.polyfit([1 / 2, 1 / 3, 1 / 4], values, 1, w=1 / errors)
    assert results[THERMAL]["value"] == pytest.approx(line[1])
    assert results[THERMAL]["error"] > errors.min() and "256 atoms" in results[THERMAL]["method"]
    film = driven(
        argon | {"periodic": [False, True, True], "temperature": "20 K"}, duration="30 ps"
    )
    film["sweep"] = {"system.cells": [[2, 2, 2], [3, 2, 2]]}
    assert mdtrans.run(film, tmp_path / "film", quiet=True)["results"] == {}


def test_a_goal_gives_the_tensor_of_a_metal_and_says_what_it_leaves_out(tmp_path):
    given = example("metal") | {"stage": [], "goal": {THERMAL: "25 %"}, "replicas": 1}
    given["system"] |= {"cells": 3, "temperature": "900 K"}
    results = mdtrans.run(given, tmp_path, quiet=True)
    assert results["goal"]["met"] and "lattice's share alone" in results[THERMAL]["method"]
    assert "lattice-only" in results[THERMAL]["warning_codes"]
    assert all(results[f"{THERMAL}_{ab}"]["error"] for ab in ("xx", "zz", "xy"))
    assert set(results[THERMAL]["warning_codes"]) <= {"lattice-only", "small-cell"}
    assert 1 < results[THERMAL]["value"] < 15


def test_a_goal_warns_of_a_cell_that_is_too_small_for_its_target(tmp_path):
    system = {"material": "Ge", "cells": 2, "temperature": "1000 K", "lattice_constant": "5.7 Å"}
    given = {"system": system, "goal": {THERMAL: "40 %"}, "replicas": 1}
    assert "small-cell" not in mdtrans.run(given, tmp_path / "o", quiet=True)["warning_codes"]
    folder = shutil.copytree(tmp_path / "o", tmp_path / "tight")
    manifest = json.loads((folder / "run.json").read_text("utf-8"))
    manifest["settings"]["stage"][-1]["until"][THERMAL] = "5 %"
    (folder / "run.json").write_text(json.dumps(manifest))
    [warning] = (w for w in mdtrans.load(folder).results["warnings"] if "too small" in w)
    assert "11.4 Å wide" in warning and "Use a cell 46 Å wide" in warning


def test_an_example_comes_with_its_files_and_overwrites_none(tmp_path):
    def new(name):
        return CliRunner().invoke(commands, ["new", "metal", "-o", str(tmp_path / name)])

    assert new("a.toml").exit_code == new("b.toml").exit_code == 0
    assert plan_of(tmp_path / "b.toml").system.size == 864
    (tmp_path / "copper.cif").write_text("the user's")
    assert new("c.toml").exit_code != 0 and not (tmp_path / "c.toml").exists()
    assert (tmp_path / "copper.cif").read_text() == "the user's"


def test_fields_of_either_sign_are_one_direction(argon, tmp_path):
    given = driven(argon, duration="300 ps", heat_field=["-0.004 1/Å", "0.008 1/Å"])
    results = mdtrans.run(given, tmp_path, quiet=True)
    assert results[THERMAL]["value"] == results[f"{THERMAL}_zz"]["value"] is not None
    assert min(results["curves"]["heat_field"]["heat_field_conductivity"]) > 0


@pytest.mark.parametrize(
    ("part", "factor", "cause"), [(12, 30, "phonons taking over"), (2, 0.3, "keeps growing")]
)
def test_a_runaway_in_a_weak_field_rules_out_a_stronger_one(argon, tmp_path, part, factor, cause):
    fields = {"strength": ["0.002 1/Å", "0.004 1/Å"], "shares": [0.9, 0.1]}
    given = driven(argon, duration="6 ns", heat_field=fields)
    assert mdtrans.run(given, tmp_path, quiet=True)[THERMAL]["value"]
    with h5py.File(next(tmp_path.glob("replica-1/*-field-1.h5")), "r+") as file:
        flux = file["dissipative_flux"]
        flux[-len(flux) // part :, 2] += factor * flux[:, 2].std()
    result = mdtrans.load(tmp_path).results[THERMAL]
    assert result["value"] is None and cause in result["warnings"][0]
    assert "the same must happen" in result["warnings"][0]


def test_a_wires_cross_section_gives_its_volume_at_any_length():
    wire = {"material": "Si", "periodic": [False, False, True], "cross_section": "1.2 nm^2"}
    for cells in 2, 5:
        plan = plan_of({"system": wire | {"cells": [2, 2, cells], "lattice_constant": "5.4 Å"}})
        assert plan.extent.volume == pytest.approx(120 * 5.4 * cells)


def test_a_target_across_a_vacuum_gap_is_refused(tmp_path):
    slab = bulk("Si", cubic=True).repeat(2)
    slab.cell[2, 2] = 40
    slab.write(tmp_path / "slab.xyz")
    system = {"structure": str(tmp_path / "slab.xyz"), "temperature": "300 K"}
    target = {f"{THERMAL}_zz": "5 %"}
    stage = {"duration": "1 ns", "measure": "green-kubo", "until": target}
    for rest in {"goal": target}, {"stage": [stage]}:
        with pytest.raises(mdtrans.InputError, match="_zz: has no meaning across the vacuum"):
            plan_of({"system": system} | rest)
