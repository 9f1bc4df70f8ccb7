"""LAMMPS's potential files give LAMMPS's result, or are refused by the name of their form."""

import importlib.util
import itertools
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from click.testing import CliRunner
from helpers import DATA, plan_of, trajectory
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.lammps_twin import lammps_point
from mdtrans import InputError
from mdtrans.cli import commands
from mdtrans.dynamics.settings import Motion
from mdtrans.measure import sample as row_of
from mdtrans.measure.numerical_flux import numerical_flux
from mdtrans.measure.single_point import single_point
from mdtrans.planning.start import initial_state

LAMMPS = importlib.util.find_spec("lammps")
SHIPPED = Path(LAMMPS.origin if LAMMPS else __file__).parent / "share/lammps/potentials"
pytestmark = pytest.mark.skipif(not SHIPPED.is_dir(), reason="needs LAMMPS with its potentials")

PLAIN = sorted(path for path in SHIPPED.glob("*") if path.suffix in (".tersoff", ".sw"))
MODELS = {".tersoff": "tersoff", ".sw": "stillinger-weber"}
SILICON_SW = "2.1683 2.0951 1.8 21 1.2 -0.3333 7.0496 0.6022 4 0 0"

# In these files, two entries for the same term differ in their last digits. LAMMPS picks one by
# the order of the atoms, so its own result is defined only that far.
ROUNDED = {"SiC_1989.tersoff", "SiC_1994.tersoff", "CdTeZnSeHgS0.sw"}


def without_comments(path):
    return re.sub("#.*", "", path.read_text())


def element_sets(path):
    """Return every set of labels for which the file has all entries."""
    words = without_comments(path).split()
    step = 17 if path.suffix == ".tersoff" else 14
    entries = {tuple(words[n : n + 3]) for n in range(0, len(words), step)}
    labels = sorted({entry[0] for entry in entries})
    sets = (s for n in range(len(labels)) for s in itertools.combinations(labels, n + 1))
    return [s for s in sets if entries >= set(itertools.product(s, repeat=3))]


def jumble(symbols, spacing, seed):
    """Return 64 atoms of random species in a skewed cell, at all distances from 0.6 spacings up."""
    rng = np.random.default_rng(seed)
    cell = 4 * spacing * (np.eye(3) + np.tril(rng.uniform(-0.15, 0.15, (3, 3)), -1))
    sites = np.indices((4, 4, 4)).reshape(3, -1).T + rng.uniform(-0.2, 0.2, (64, 3))
    atoms = Atoms(rng.permutation(np.resize(symbols, 64)), sites / 4 @ cell, cell=cell, pbc=True)
    atoms.set_velocities(rng.normal(0, 0.05, (64, 3)))
    return atoms


def plan_with(folder, atoms, path, **forces):
    atoms.write(folder / "s.xyz")
    table = {"potential": path, "precision": "double"} | forces
    return plan_of({"system": {"structure": folder / "s.xyz"}, "forces": table})


def from_lammps(plan, path):
    """Return what LAMMPS gives when it reads the file itself."""
    labels = " ".join(plan.deck.forces.elements[name] for name in plan.system.species)
    point = plan.positions, plan.structure.velocities
    return lammps_point(plan, *point, f'pair_coeff * * "{path}" {labels}')


def deviation(ours, theirs):
    """Return the largest difference in the energy, forces or virial, relative to their size."""
    sizes = {"potential_energy": np.abs(theirs["per_atom_energy"]).sum()}
    sizes |= {key: np.abs(theirs[key]).max() for key in ("forces", "virial")}
    return max(np.abs(np.subtract(ours[key], theirs[key])).max() / sizes[key] for key in sizes)


def assert_like_lammps(plan, path, within=1e-8, flux=True):
    point, theirs = (plan.positions, plan.structure.velocities), from_lammps(plan, path)
    double, mixed = (single_point(replace(plan.forces, double=d), *point) for d in (True, False))
    assert deviation(double, theirs) < within
    assert deviation(mixed, theirs) < max(within, 2e-4)
    if flux:
        numerical = numerical_flux(plan.forces, *point)
        for ours, error in (double, 1e-5), (mixed, 1e-3):
            difference = np.linalg.norm(ours["energy_flux"] - numerical)
            assert difference < error * np.linalg.norm(numerical)


def codes(plan):
    return [warning.code for warning in plan.warnings]


def energy_command(folder, case, deck):
    shutil.copytree(DATA / "inputs" / case, folder, dirs_exist_ok=True)
    shutil.copy(SHIPPED / re.search('potential = "(.*)"', (folder / deck).read_text())[1], folder)
    arguments = ["energy", str(folder / deck), "--json"]
    return json.loads(CliRunner().invoke(commands, arguments, catch_exceptions=False).stdout)


@pytest.mark.parametrize(
    ("deck", "energy"),
    [("deck", -47.8383), ("1994", -49.7399), ("1990", -48.1524), ("bnc", -57.4117)],
)
def test_entries_with_their_own_or_a_sharp_cutoff_give_lammps_energy(tmp_path, deck, energy):
    result = energy_command(tmp_path, "potential-tersoff", f"{deck}.toml")
    assert result["potential_energy"] == pytest.approx(energy, abs=1e-3)
    assert result["warnings"] == []


def test_the_energy_command_refuses_sw_mod_by_name(tmp_path):
    with pytest.raises(InputError, match="has the form sw/mod"):
        energy_command(tmp_path, "potential-sw-mod", "deck.toml")


@pytest.mark.parametrize("path", PLAIN, ids=lambda path: path.name)
def test_every_set_of_elements_in_a_shipped_file_gives_lammps_result(tmp_path, path):
    sets = element_sets(path)
    assert sets
    for seed, labels in enumerate(sets):
        elements = {label.split("(")[0]: label for label in labels}
        plan = plan_with(tmp_path, jumble(list(elements), 3, seed), path, elements=elements)
        atoms = jumble(list(elements), 0.75 * plan.forces.cutoff, seed)
        plan = plan_with(tmp_path, atoms, path, elements=elements)
        assert codes(plan) == []
        within = 1e-4 if path.name in ROUNDED else 1e-8
        assert_like_lammps(plan, path, within, flux=len(sets) < 10 or labels == sets[-1])


def random_tersoff(rng, names):
    """Return a file in which only the repulsion of i j j and j i i is the same."""
    lines, pairs = [], {}
    for i, j, k in itertools.product(names, repeat=3):
        ends = [rng.uniform(2.2, 3), rng.choice([0, 0.1, 0.3]), *rng.uniform([2, 900], [3, 1800])]
        ends = pairs.setdefault(frozenset((i, j)), ends) if j == k else ends
        angles = rng.uniform([0, -1.5, 1, 1, -1], [1, 1.5, 5, 3, 0.5])
        bond = rng.uniform([0.6, 0.1, 1.3, 90], [4, 1, 1.8, 400]) * (j == k)
        lines.append([i, j, k, rng.choice([1, 3]), *angles, *bond, *ends])
    return lines


def random_sw(rng, names):
    """Return a file with `tol`, in which two elements do not bond and unused numbers are random."""
    lines, pairs, angles = [], {}, {}
    for i, j, k in itertools.product(names, repeat=3):
        pair = [*rng.uniform([1.7, 1.6, 5, 0.5, 3, 0], [2.1, 1.8, 8, 0.8, 5, 1])]
        pair += [rng.uniform(0.5, 1.5), rng.choice([0, 1e-5, 0.003, 0.01, 0.2])]
        pair = pairs.setdefault(frozenset((i, j)), pair) if j == k else pair
        sigma, a, *shape, gamma, tol = [0] * 8 if i == j == k == names[0] else pair
        strength, cosine = angles.setdefault((i, *sorted((j, k))), rng.uniform([5, -1], [30, 0]))
        lines.append([i, j, k, 2, sigma, a, strength, gamma, cosine, *shape, tol])
    return lines


def written(path, lines):
    path.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))
    return path


@settings(max_examples=16)
@given(seed=st.integers(0, 9999), draw=st.sampled_from([random_tersoff, random_sw]))
def test_random_parameters_give_lammps_result(tmp_path_factory, seed, draw):
    folder, names = tmp_path_factory.mktemp("random"), ["C", "Si", "Ge"]
    path = written(folder / "parameters", draw(np.random.default_rng(seed), names))
    plan = plan_with(folder, jumble(names, 2.4, seed), path)
    assert codes(plan) == []
    assert_like_lammps(plan, path, flux=False)  # a finite difference could straddle a jump


def test_elements_may_have_no_bond_and_unused_entries_may_repeat(tmp_path):
    lines = random_tersoff(np.random.default_rng(0), ["Si", "C"])
    lines[-1][4:] = [0, 0, 1, 1] + [0] * 9
    path = written(tmp_path / "p", lines + 2 * [["Ge"] * 3 + lines[0][3:]])
    assert_like_lammps(plan_with(tmp_path, jumble(["Si", "C"], 2.4, 0), path), path)


def test_a_bond_exactly_at_a_sharp_cutoff_has_a_finite_force(tmp_path):
    atoms = Atoms("Si2", [[0, 0, 0], [2.5, 0, 0]], cell=[10] * 3, pbc=True)
    plan = plan_with(tmp_path, atoms, SHIPPED / "SiC_1990.tersoff", precision="mixed")
    for shift in np.linspace(-1e-6, 1e-6, 21):
        moved = plan.positions + np.array([[0, 0, 0], [shift, 0, 0]])
        assert np.abs(plan.forces.evaluate(moved).force).max() < 2


@pytest.mark.parametrize(
    ("entry", "other", "column"),
    [("C C Si", "C Si C", 6), ("C Si Si", "Si C C", 9)],
)
def test_entries_that_disagree_are_averaged_with_a_warning(tmp_path, entry, other, column):
    def file(name, changed):
        lines = [
            [*key, *map(float, SILICON_SW.split())]
            for key in itertools.product(("C", "Si"), repeat=3)
        ]
        for line in lines:
            line[column] *= changed.get(" ".join(line[:3]), 1)
        return written(tmp_path / name, lines)

    mean = file("mean.sw", {entry: 1.5, other: 1.5})
    plan = plan_with(tmp_path, jumble(["C", "Si"], 2.6, 0), file("lopsided.sw", {entry: 2}))
    assert codes(plan) == ["asymmetric-potential"]
    assert entry in plan.warnings[0] and other in plan.warnings[0]
    assert_like_lammps(plan, mean)


def crystal(material, kelvin, path):
    system = {"material": material, "cells": 2, "temperature": f"{kelvin} K"}
    stage = {"duration": "1 ps"}
    return plan_of({"system": system, "forces": {"potential": path}, "stage": [stage]})


@pytest.mark.parametrize(
    ("material", "kelvin", "name", "jumps"),
    [
        ("SiC", 300, "SiC_1990.tersoff", False),
        ("SiC", 3500, "SiC_1990.tersoff", True),
        ("Si", 600, "SiC_1990.tersoff", True),
        ("C", 300, "SiC_1990.tersoff", True),
        ("Si", 600, "SiC_1989.tersoff", False),
    ],
)
@pytest.mark.long
def test_a_sharp_cutoff_is_warned_of_where_the_energy_jumps(material, kelvin, name, jumps):
    plan = crystal(material, kelvin, SHIPPED / name)
    motion = Motion(0.0002, kelvin, thermostat="gaussian")
    warm, _ = trajectory(plan, motion, initial_state(plan, 1), 1000)
    _, rows = trajectory(plan, Motion(0.0002, kelvin), (warm.positions, warm.velocities), 2000, 1)
    assert (np.abs(np.diff(rows[:, row_of.CONSERVED])).max() > 0.01) == jumps
    assert ("sharp-cutoff" in codes(plan)) == jumps


@pytest.mark.parametrize(("tol", "warned"), [(0, False), (1e-6, False), (0.01, True)])
def test_only_a_large_tol_is_a_sharp_cutoff(tmp_path, tol, warned):
    path = written(tmp_path / "p.sw", [["Si"] * 3 + SILICON_SW.split()[:-1] + [tol]])
    assert ("sharp-cutoff" in codes(crystal("Si", 1500, path))) == warned


def test_more_neighbours_than_can_be_held_are_refused(tmp_path):
    path = written(tmp_path / "p.sw", [["Si"] * 3 + [SILICON_SW.replace("1.8", "3.7")]])
    with pytest.raises(InputError, match=r"has 98 neighbours within the cutoff of 7\.75 Å"):
        plan_with(tmp_path, bulk("Si", a=5.43, cubic=True), path)


def silicon(path, model=None):
    table = {"potential": path} | ({"model": model} if model else {})
    return plan_of({"system": {"material": "Si", "cells": 1}, "forces": table})


@pytest.mark.parametrize("name", ["potential", "Si.txt", "Si.sw", "Si.tersoff", "Si_mod.sw"])
@pytest.mark.parametrize("suffix", MODELS)
def test_the_model_is_told_from_the_content_under_any_name(tmp_path, suffix, name):
    (tmp_path / name).write_text(without_comments(SHIPPED / f"Si{suffix}"))
    plan = silicon(tmp_path / name)
    assert plan.deck.forces.model == MODELS[suffix]
    assert plan.fingerprints == silicon(SHIPPED / f"Si{suffix}").fingerprints


def test_a_model_that_contradicts_the_file_is_refused():
    with pytest.raises(InputError, match=r'is for "stillinger-weber".* forces.model is "tersoff"'):
        silicon(SHIPPED / "Si.sw", "tersoff")


def test_a_tersoff_entry_cut_to_eleven_numbers_is_not_stillinger_weber(tmp_path):
    words = without_comments(SHIPPED / "Si.tersoff").split()[:14]
    with pytest.raises(InputError, match="line 1: an entry has three elements and 14 numbers"):
        silicon(written(tmp_path / "Si.tersoff", [words]))
    with pytest.raises(InputError, match="does not have the entries of LAMMPS's pair_style"):
        silicon(written(tmp_path / "Si.txt", [words]))


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("tmd.sw.mod", "sw/mod"),
        ("Si.tersoff.mod", "tersoff/mod"),
        ("Si.tersoff.modc", "tersoff/mod/c"),
        ("SiC.tersoff.zbl", "tersoff/zbl"),
        ("SiC.gw", "gw"),
        ("SiC.gw.zbl", "gw/zbl"),
        ("SiC.vashishta", "vashishta"),
        ("SiO.1990.vashishta", "vashishta"),
        ("BN.extep", "extep"),
        ("Si.edip", "edip"),
        ("SiC.meam", "meam"),
        ("GaN_sw.poly", "polymorphic"),
        ("SiGeH.sw.quip", "quip"),
    ],
)
def test_another_form_is_refused_by_name_even_renamed_and_without_comments(tmp_path, name, form):
    for suffix, model in MODELS.items():
        (bare := tmp_path / f"Si{suffix}").write_text(without_comments(SHIPPED / name))
        for path, stated in itertools.product((SHIPPED / name, bare), (None, model)):
            with pytest.raises(InputError, match=f"has the form {form},"):
                silicon(path, stated)


def test_every_other_shipped_file_is_refused_by_its_form():
    others = [p for p in SHIPPED.glob("[!.]*") if p not in PLAIN and "README" not in p.name]
    assert others
    for path in others:
        with pytest.raises(InputError, match=r'has the form|is for "(eam|table)"'):
            silicon(path, "tersoff")


@pytest.mark.parametrize(
    ("name", "before", "after", "refusal"),
    [
        ("Si.sw.mod", "", "", "sw/mod, going by its name"),
        ("Si_SW_MOD.txt", "", "", "sw/mod, going by its name"),
        ("Si.sw", "\n# Use with pair_style sw/mod\n", "", "sw/mod, .* comment on line 2"),
        ("Si.sw", "", "\nangles.txt\nANGLES\nlinear\n1001", "sw/angle/table"),
    ],
)
def test_forms_with_the_columns_of_sw_are_known_by_other_signs(
    tmp_path, name, before, after, refusal
):
    (tmp_path / name).write_text(f"{before}Si Si Si {SILICON_SW}{after}\n")
    with pytest.raises(InputError, match=refusal):
        silicon(tmp_path / name, "stillinger-weber")


def test_sw_mod_with_no_sign_left_is_doubted_for_the_energy_that_it_gives(tmp_path):
    shutil.copy(DATA / "inputs/potential-sw-mod/mos2.xyz", tmp_path)
    text = without_comments(SHIPPED / "tmd.sw.mod")
    (tmp_path / "p.sw").write_text(text.replace("Mo", "M").replace("W", "N"))
    forces = {"potential": tmp_path / "p.sw", "elements": {"Mo": "M"}}
    plan = plan_of({"system": {"structure": tmp_path / "mos2.xyz"}, "forces": forces})
    assert codes(plan) == ["doubtful-potential"]
