"""Building crystals, and what is reported of them."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from helpers import apart, plan_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

import mdtrans
from mdtrans.analysis.sweep import analyse_folder
from mdtrans.errors import InputError
from mdtrans.estimators import correlation_integral
from mdtrans.report.comparisons import against_swept_key
from mdtrans.system.debye import Debye
from mdtrans.units import BOLTZMANN

RELAX = {"name": "relax", "duration": "20 ps", "pressure": "1 bar"}
QUICK = {"timestep": "2 fs", "sample_every": "10 fs"}
ALLOY = {"composition": {"Si": 1, "Ge": 1}, "cells": 2, "temperature": "1200 K"}


def crystal(*stages, **system):
    return {"system": {"temperature": "600 K"} | system, "stage": list(stages) or [RELAX]}


def run(folder, given, **top):
    return mdtrans.run(given | top, folder, jobs=1, quiet=True)


def neighbours(plan, within=2.7):
    edges = np.diag(plan.system.cell)
    return KDTree(plan.positions % edges, boxsize=edges).query_pairs(within, output_type="ndarray")


@given(cells=st.lists(st.integers(2, 4), min_size=3, max_size=3), vacancies=st.integers(0, 5))
def test_a_diamond_lattice_has_four_bonds_an_atom_less_those_of_its_vacancies(cells, vacancies):
    plan = plan_of(crystal(material="Si", cells=cells, vacancies=vacancies))
    sites = 8 * np.prod(cells)
    assert plan.system.size == len(plan.positions) == sites - vacancies
    assert 0 <= len(neighbours(plan)) - (2 * sites - 4 * vacancies) <= max(0, vacancies - 1)


def test_silicon_carbide_has_only_unlike_bonds_and_a_superlattice_has_its_layers():
    carbide = plan_of(crystal(material="SiC", cells=2))
    assert np.all(np.ptp(carbide.system.kind[neighbours(carbide, 2.1)], axis=1) == 1)
    layered = plan_of(crystal(superlattice={"Si": 1, "Ge": 0.5}, cells=[2, 2, 3]))
    height = layered.positions[:, 2] / layered.system.cell[2, 2] * 3 + 1e-6
    names = np.array(layered.system.species)[layered.system.kind]
    assert np.array_equal(names == "Si", height % 1.5 < 1)


def test_each_replica_draws_its_own_alloy_and_isotopes_and_draws_them_again_alike():
    plan = plan_of(crystal(**ALLOY | {"cells": 8, "isotopes": "natural"}))
    first, again, second = (plan.of_replica(n).system for n in (1, 1, 2))
    assert np.array_equal(first.mass, again.mass) and np.array_equal(first.kind, again.kind)
    assert np.array_equal(first.counts, second.counts) and np.mean(first.kind != second.kind) > 0.4
    germanium = second.mass[second.kind == second.species.index("Ge")]
    assert len(set(germanium)) == 5
    assert np.mean(np.round(germanium) == 74) == pytest.approx(0.365, abs=0.04)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        ({"material": "Si", "atoms": 100}, "8n³"),
        ({"material": "Si", "cells": 100}, "past the limit"),
        ({"material": "Si", "vacancies": 400}, "half of them"),
        ({"material": "Si", "isotopes": {"28Si": 0.5, "29Si": 0.2}}, "add up to 0.7"),
        ({"superlattice": {"Si": 2, "Ge": 2}, "cells": 3}, "whole number"),
        ({"material": "NaCl", "cells": 3}, "system.cells"),
    ],
)
def test_a_crystal_that_cannot_be_built_is_refused_by_name(system, message):
    with pytest.raises(InputError, match=message):
        plan_of(crystal(**system))


def test_debyes_heat_capacity_has_its_known_values():
    model = Debye(100.0, 1.0)
    ratios = [model.heat_capacity(share * model.temperature) for share in (0.02, 0.5, 1, 50)]
    assert ratios == pytest.approx([4 * np.pi**4 / 5 * 0.02**3, 0.8254, 0.9517, 1], rel=1e-3)


def test_cold_silicon_is_called_classical_and_too_short_and_has_no_viscosity(tmp_path):
    stage = {"duration": "60 ps", "measure": ["green-kubo", "diffusion"]}
    results = run(tmp_path, crystal(RELAX, stage, material="Si", cells=2, temperature="200 K"))
    warnings = " ".join(results["thermal_conductivity"]["warnings"])
    assert "far below the Debye" in warnings and "too short" in warnings
    assert "frozen" not in " ".join(results["warnings"])
    assert "shear_viscosity" not in results["results"] and results["diffusion_Si"]["value"] is None
    # Silicon's measured one is 650 to 680 K at high temperature, and its lattice constant 5.431 Å.
    assert results["diagnostics"]["debye_temperature"]["value"] == pytest.approx(690, rel=0.08)
    assert results["lattice_constant"]["value"] == pytest.approx(5.431e-10, rel=0.005)


@pytest.fixture(scope="module")
def alloy(tmp_path_factory):
    stage = {"duration": "600 ps", "measure": "green-kubo", "thermostat": "gaussian"} | QUICK
    folder = tmp_path_factory.mktemp("alloy")
    return folder, run(folder, crystal(RELAX, stage, **ALLOY))


def test_the_tensor_and_the_spectrum_agree_with_the_conductivity(alloy):
    _, results = alloy
    direct = results["estimators"]["thermal_conductivity"]["direct"]
    trace = [results[f"thermal_conductivity_{axis}"] for axis in ("xx", "yy", "zz")]
    assert np.mean([r["value"] for r in trace]) == pytest.approx(direct["value"], rel=0.25)
    assert abs(results["thermal_conductivity_xy"]["value"]) < 0.5 * direct["value"]
    spectrum = results["curves"]["thermal_conductivity_spectrum"]
    assert spectrum["real"][0] == pytest.approx(direct["value"], rel=0.02)
    assert max(spectrum["imaginary"][:20]) < 0


@pytest.mark.long
def test_the_heat_field_finds_the_alloys_conductivity_and_never_reports_a_runaway(alloy, tmp_path):
    stage = {"duration": "300 ps", "heat_field": ["0.007 1/Å", "0.1 1/Å"]} | QUICK
    results = run(tmp_path, crystal(RELAX, stage, **ALLOY))
    driven = results["thermal_conductivity"]
    assert results["curves"]["heat_field"]["used"] == [1, 0]
    assert "runs away" in driven["warnings"][0] and "second field" in driven["warnings"][1]
    assert driven["error"] < 0.25 * driven["value"]
    assert apart(driven, alloy[1]["estimators"]["thermal_conductivity"]["direct"]) < 3


def test_a_wire_conducts_along_itself_in_its_own_volume(tmp_path):
    block = bulk("Si", cubic=True).repeat((2, 2, 2))
    Atoms("Si64", block.positions, cell=[25, 25, block.cell[2, 2]], pbc=True).write(
        tmp_path / "w.xyz"
    )
    stages = (
        {"duration": "10 ps", "thermostat": "bussi"},
        {"duration": "40 ps", "measure": "green-kubo"},
    )
    wire = {"structure": str(tmp_path / "w.xyz")}
    whole = run(tmp_path / "whole", crystal(*stages, **wire))
    own = run(tmp_path / "own", crystal(*stages, **wire, volume="1280 Å^3"))
    assert "system.volume" in whole["warnings"][0]
    ratio = own["thermal_conductivity"]["value"] / whole["thermal_conductivity"]["value"]
    assert ratio == pytest.approx(25 * 25 * block.cell[2, 2] / 1280)
    assert [name for name in own["results"] if name.startswith("thermal_conductivity_")] == [
        "thermal_conductivity_zz"
    ]
    series, t = mdtrans.load(tmp_path / "own").series(), own["temperature"]["value"]
    direct = correlation_integral(series["energy_flux"][:, 2], 0.02, "direct")
    expected = direct.value / (1280 * BOLTZMANN * t**2) * 1602.1766
    assert own["estimators"]["thermal_conductivity"]["direct"]["value"] == pytest.approx(
        expected, rel=1e-3
    )


@pytest.mark.long
def test_an_alloy_with_isotopes_is_extended_bit_for_bit(tmp_path):
    def energies(folder, *durations):
        for duration in durations:
            given = crystal(RELAX, {"duration": duration}, **ALLOY, isotopes="natural", vacancies=1)
            run(folder, given, replicas=2)
        return mdtrans.load(folder).series(replica=2)["potential_energy"]

    assert np.array_equal(
        energies(tmp_path / "a", "1.3 ps", "4 ps"), energies(tmp_path / "b", "4 ps")
    )


def test_a_sweep_of_sizes_is_plotted_against_the_atoms(tmp_path):
    given = crystal({"duration": "4 ps", "measure": "green-kubo"}, material="Ge")
    run(tmp_path, given, sweep={"system.cells": [1, [1, 2, 2]]})
    plot = against_swept_key(analyse_folder(tmp_path))[0]
    assert plot.title == "Thermal conductivity λ" and plot.lines[0].x.tolist() == [8, 32]
