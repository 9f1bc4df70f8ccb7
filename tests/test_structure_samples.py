"""Files as users bring them. The energies and fluxes are LAMMPS's."""

import json
import shutil

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import DATA, deck, plan_of

import mdtrans
from mdtrans.cli import commands
from mdtrans.deck.source import read_source
from mdtrans.workflow.planned_run import plan_run

INPUTS = DATA / "inputs"
IGNORED = "ignored-in-file"


def energy(case, *options):
    done = CliRunner().invoke(commands, ["energy", str(INPUTS / case), "--json", *options])
    assert done.exit_code == 0, done.exception
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("case", "expected", "warned"),
    [
        ("data-atoms-header/deck.toml", -31.8557, {}),
        ("data-atoms-header/columns.toml", -31.8557, {}),
        ("data-type-labels/deck.toml", -28.8040, {}),
        ("data-type-labels/masses.toml", -28.8040, {}),
        ("data-named-masses/deck.toml", -31.8627, {}),
        ("data-named-masses/isotope.toml", -29.0821, {}),
        ("data-charges/deck.toml", -31.6793, {IGNORED: "charges Na 0.8 (now 1), Cl -0.8"}),
        ("data-charges/from-file.toml", -18.8122, {}),
        ("data-pair-coeffs/deck.toml", -0.6175, {IGNORED: "Pair Coeffs"}),
        ("xyz-gpumd/deck.toml", -34.7891, {}),
        ("xyz-gpumd/lower.toml", -33.9211, {}),
        ("xyz-open-film/deck.toml", -25.6721, {}),
        ("cif-origin-choice/deck.toml", -34.6928, {}),
        ("poscar/deck.toml", -34.4585, {IGNORED: "Selective dynamics"}),
        ("poscar/types.toml", -34.4585, {}),
        ("no-cell/deck.toml", -30.8830, {}),
        ("no-cell/xyz.toml", -30.8830, {}),
    ],
)
def test_a_sample_gives_the_energy_of_lammps_and_names_what_is_unused(case, expected, warned):
    got = energy(case)
    assert got["potential_energy"] == pytest.approx(expected, abs=1e-3)
    assert got["warning_codes"] == list(warned)
    assert all(words in text for words, text in zip(warned.values(), got["warnings"], strict=True))


@pytest.mark.parametrize(
    ("case", "energy_flux", "charge_flux"),
    [
        ("data-named-masses/deck.toml", (-7.133, 4.871, -0.996), (6.1245, -15.9604, 11.3088)),
        ("data-real-units/stated.toml", (-19.969, -11.308, 11.130), (25.6451, 12.3121, -20.7457)),
        ("xyz-gpumd/deck.toml", (80.091, -6.356, 6.200), (-23.7011, 1.5744, 0.1131)),
    ],
)
def test_a_sample_gives_the_fluxes_of_lammps(case, energy_flux, charge_flux):
    got = energy(case)
    np.testing.assert_allclose(got["energy_flux"], energy_flux, atol=0.01)
    np.testing.assert_allclose(got["charge_flux"], charge_flux, atol=0.001)
    assert got["warnings"] == []


@pytest.mark.parametrize("command", ["check", "energy"])
def test_velocities_that_look_like_real_units_are_warned_of(command):
    done = CliRunner().invoke(commands, [command, str(INPUTS / "data-real-units/deck.toml")])
    assert done.exit_code == 0 and 'units = "real"' in done.output and "1593" in done.output


def test_a_poscar_without_elements_asks_for_types():
    with pytest.raises(mdtrans.InputError, match=r"vasp4.vasp: does not say .* types = "):
        plan_of(INPUTS / "poscar/vasp4.toml")


def test_a_mixture_takes_its_enthalpies_from_fluctuations():
    stages = plan_of(INPUTS / "seebeck-mixture/deck.toml").settings["stage"]
    assert stages[-1]["enthalpies"] == "fluctuations"


def test_mean_enthalpies_in_a_mixture_are_warned_of(tmp_path):
    system = {"material": None, "composition": {"LiCl": 0.5, "KCl": 0.5}, "atoms": 96}
    stage = {"name": "s", "duration": "15 ps", "measure": ["green-kubo", "static-seebeck"]}
    for enthalpies in "fluctuations", "mean":
        given = deck(stage | {"enthalpies": enthalpies}, system=system)
        results = mdtrans.run(given, tmp_path, quiet=True)
        for name in "seebeck", "seebeck_static":
            assert ("mean-enthalpies" in results[name]["warning_codes"]) == (enthalpies == "mean")


def test_a_run_of_the_first_release_goes_on_with_the_atoms_and_defaults_it_had(tmp_path):
    """That release dropped this file's masses and velocities, and took mean enthalpies."""
    folder = shutil.copytree(DATA / "format-1-structure", tmp_path / "run")
    before = mdtrans.load(folder).series()
    longer = {"stage.run.duration": "0.4 ps"}
    results = mdtrans.run(folder / "source.toml", folder, overrides=longer, quiet=True)
    after = mdtrans.load(folder).series()
    np.testing.assert_array_equal(after["energy_flux"][:40], before["energy_flux"])
    assert len(after["time"]) == 80 and np.ptp(after["conserved_energy"]) < 0.02
    assert "misread-structure" in results["warning_codes"]
    source = read_source(folder / "source.toml")
    old, new = (plan_run(source, place).plans[0] for place in (folder, tmp_path / "new"))
    assert (old.system.mass.min(), new.system.mass.min()) == (6.94, 6.01512)
    assert [plan.stages[0].table.enthalpies for plan in (old, new)] == [None, "fluctuations"]
