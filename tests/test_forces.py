import json
import os
import subprocess
import sys

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from helpers import DATA, cli, deck, plan_of, relaxed, trajectory
from hypothesis import given
from hypothesis import strategies as st
from numpy_twin import pair_sum, reciprocal_sum

from benchmarks.lammps_twin import lammps_point
from mdtrans.dynamics.settings import Motion
from mdtrans.forces.ewald import splitting_for
from mdtrans.forces.pair_model import PairModel
from mdtrans.measure.single_point import single_point
from mdtrans.simd import HAS_AVX512
from mdtrans.system.atoms import System
from mdtrans.units import COULOMB, INERTIA

EXACT = {"precision": "double", "tail_correction": False, "electrostatics": {"accuracy": 1e-10}}


def shaken(formula, edge, repeat, strain=None, seed=0):
    """Return a disordered rock-salt crystal in a random atom order, with velocities."""
    rng = np.random.default_rng(seed)
    atoms = bulk(formula, "rocksalt", a=edge, cubic=True).repeat(repeat)
    if strain is not None:
        atoms.set_cell(atoms.cell @ np.array(strain), scale_atoms=True)
    atoms.positions += rng.uniform(-0.35, 0.35, atoms.positions.shape)
    atoms.set_velocities(rng.normal(0, 0.05, atoms.positions.shape))
    return atoms[rng.permutation(len(atoms))]


def evaluated(folder, atoms, **forces):
    atoms.write(folder / "s.xyz")
    plan = plan_of({"system": {"structure": folder / "s.xyz"}, "forces": EXACT | forces})
    velocities = plan.structure.velocities
    point = (
        plan.structure.positions,
        np.zeros((len(atoms), 3)) if velocities is None else velocities,
    )
    return plan, point, single_point(plan.forces, *point)


def test_energy_command_matches_the_lammps_reference():
    done = cli("energy", DATA / "nacl-216/deck.toml", "--json")
    ours, expected = (
        json.loads(done.stdout),
        json.loads((DATA / "nacl-216/expected.json").read_text()),
    )
    limits = {"potential_energy": 1e-3, "forces": 1e-5, "per_atom_energy": 1e-5, "virial": 1e-3}
    for key, limit in (limits | {"energy_flux": 1e-3}).items():
        np.testing.assert_allclose(ours[key], expected[key], rtol=0, atol=limit, err_msg=key)
    assert sum(ours["terms"].values()) == pytest.approx(ours["potential_energy"], abs=1e-8)


@pytest.mark.parametrize(
    ("atoms", "cutoff"),
    [
        (shaken("KBr", 7.0, (3, 3, 3), [[1, 0, 0], [0.2, 0.95, 0], [-0.15, 0.25, 1.05]]), "9 A"),
        (shaken("LiF", 4.5, (3, 4, 7)), "6.5 A"),
        (shaken("RbI", 7.6, (1, 1, 2)), "11 A"),
    ],
    ids=["triclinic", "oblong", "smaller than the cutoff"],
)
def test_single_point_matches_lammps(tmp_path, atoms, cutoff):
    pytest.importorskip("lammps")
    plan, point, ours = evaluated(tmp_path, atoms, cutoff=cutoff)
    for key, expected in lammps_point(plan, *point).items():
        limit = 2e-5 if key in ("forces", "per_atom_energy") else 3e-3
        np.testing.assert_allclose(ours[key], expected, rtol=0, atol=limit, err_msg=key)


def test_lennard_jones_mixture_and_its_tail_match_lammps():
    pytest.importorskip("lammps")
    species = {"Ar": {"count": 70}, "Kr": {"count": 51}}
    pairs = {"Kr-Kr": {"epsilon": "164 K", "sigma": "0.365 nm"}}
    system = {"species": species, "density": "1.7 g/cm3", "temperature": "120 K"}
    plan = plan_of({"system": system, "forces": {"pairs": pairs}, "stage": {"duration": "1 ps"}})
    point = relaxed(plan)
    ours, theirs = single_point(plan.forces, *point), lammps_point(plan, *point)
    assert ours["terms"]["tail"] < -0.1
    for key in "potential_energy", "forces", "virial":
        np.testing.assert_allclose(ours[key], theirs[key], rtol=0, atol=1e-4, err_msg=key)


@given(
    seed=st.integers(0, 10**6),
    repeat=st.tuples(*[st.integers(1, 2)] * 3),
    cutoff=st.floats(4, 11),
    double=st.booleans(),
)
def test_kernels_match_their_numpy_twins(seed, repeat, cutoff, double):
    rng = np.random.default_rng(seed)
    atoms = shaken("KCl", 7.0, repeat, np.eye(3) + rng.uniform(-0.12, 0.12, (3, 3)), seed)
    kind = np.where(atoms.numbers == 17, 2, np.cumsum(atoms.numbers == 19) % 2)
    system = System(
        atoms.cell[:], ("Na", "K", "Cl"), np.array([1.0, 1, -1]), kind, atoms.get_masses()
    )
    curves = plan_of(deck(system={"composition": {"NaCl": 1, "KCl": 1}})).forces.short_range
    forces = PairModel(system, cutoff, double, curves, splitting_for(system, cutoff, 1e-3), False)
    positions = atoms.positions + rng.integers(-50, 50, (len(atoms), 3)) @ system.cell
    out = forces.evaluate(positions)
    ours = out.force.T, out.energy, out.virial.transpose(2, 0, 1)
    parts = zip(pair_sum(forces, positions), reciprocal_sum(forces, positions), strict=True)
    for got, (real, reciprocal) in zip(ours, parts, strict=True):
        np.testing.assert_allclose(got, real + reciprocal, rtol=0, atol=1e-8 if double else 1e-4)


def test_coulomb_energy_of_rock_salt_is_madelungs(tmp_path):
    terms = evaluated(tmp_path, bulk("NaCl", "rocksalt", a=5.64))[2]["terms"]
    coulomb = sum(value for name, value in terms.items() if name.startswith("coulomb"))
    assert coulomb == pytest.approx(-1.7475645946 * COULOMB / 2.82, rel=1e-8)


def test_flux_per_atom_is_the_same_in_a_cell_and_in_its_multiple(tmp_path):
    atoms = shaken("NaCl", 6.0, (1, 1, 1))
    small, large = (
        evaluated(tmp_path, a, cutoff="9 A")[2] for a in (atoms, atoms.repeat((3, 2, 4)))
    )
    np.testing.assert_allclose(np.array(large["energy_flux"]) / 24, small["energy_flux"], atol=1e-5)


def test_flux_of_a_cluster_is_the_rate_of_its_energy_moment(tmp_path):
    rng = np.random.default_rng(3)
    sites = bulk("Ar", "fcc", a=5.3, cubic=True).repeat(2).positions + rng.normal(0, 0.1, (32, 3))
    atoms = Atoms("Ar32", sites, cell=[60] * 3, pbc=True, velocities=rng.normal(0, 0.02, (32, 3)))
    plan, (x, v), point = evaluated(tmp_path, atoms, cutoff="25 A")
    inertia = INERTIA * plan.system.mass[:, None]

    def moment(t):
        moved, sped = x + t * v, v + t * np.array(point["forces"]) / inertia
        return (plan.forces.evaluate(moved).energy + (inertia * sped**2).sum(axis=1) / 2) @ moved

    np.testing.assert_allclose(
        point["energy_flux"], (moment(1e-5) - moment(-1e-5)) / 2e-5, atol=1e-6
    )


def force_error(positions, **forces):
    def force(table):
        return plan_of(deck(forces=table)).forces.evaluate(positions).force

    return np.sqrt(3 * np.mean((force(forces) - force(EXACT)) ** 2))


@pytest.mark.parametrize("accuracy", [1e-3, 1e-5, 1e-7])
def test_ewald_error_is_just_under_the_accuracy_asked_for(melt, accuracy):
    """The error of one configuration of 64 ions scatters by 7 %, so eight are averaged."""
    plan, *point = melt
    errors, table = [], {"precision": "double", "electrostatics": {"accuracy": accuracy}}
    for _ in range(8):
        simulation, _ = trajectory(plan, Motion(0.001, 1500, thermostat="gaussian"), point, 500)
        point = simulation.positions.copy(), simulation.velocities.copy()
        errors.append(force_error(point[0], **table))
    assert 0.5 * accuracy < np.mean(errors) / COULOMB < accuracy


def test_mixed_precision_errs_far_less_than_the_default_ewald_sum(melt):
    assert force_error(melt[1], electrostatics={"accuracy": 1e-10}) < 0.05 * 1e-5 * COULOMB


@pytest.mark.parametrize("module", ["numpy", "math"])
def test_own_potential_gives_the_forces_of_the_built_in_one(tmp_path, melt, module):
    (tmp_path / "own.py").write_text(
        f"from {module} import exp\n\ndef born(r, A, rho, sigma, C, D):\n"
        "    return A * exp((sigma - r) / rho) - C / r**6 - D / r**8\n"
    )
    plan, positions, _ = melt
    pairs = {
        label: {name: float(text.split()[0]) for name, text in table.items()}
        for label, table in plan.deck.forces.pairs.items()
    }
    own = plan_of(deck(forces={"potential": f"{tmp_path}/own.py:born", "pairs": pairs}))
    for got, expected in zip(
        own.forces.evaluate(positions), plan.forces.evaluate(positions), strict=True
    ):
        np.testing.assert_allclose(got, expected, atol=1e-6)


@pytest.mark.parametrize("cpu", ["haswell", "generic"])
@pytest.mark.long
def test_the_engine_is_right_without_avx512(cpu):
    if cpu == "haswell" and not HAS_AVX512:
        pytest.skip("all other tests already run without AVX-512")
    environment = os.environ | {"NUMBA_CPU_NAME": cpu}
    probe = [sys.executable, "-c", "from mdtrans.simd import LANES; print(LANES)"]
    assert subprocess.check_output(probe, env=environment, text=True).strip() == "8"
    tests = [f"{__file__}::test_kernels_match_their_numpy_twins"]
    if cpu == "haswell":
        name = "test_clusters_and_mesh_match_the_numpy_twins_in_any_cell"
        tests = [f"{DATA.parent}/test_large_systems.py::{name}"]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_repulsive_core_removes_the_collapse_and_leaves_a_melt_alone():
    plain = plan_of(deck())
    cored = plan_of(deck({"duration": "1 ps", "electric_field": "12.2e9 V/m"}))
    assert "repulsive core" in cored.warnings[0] and not plain.warnings
    r = np.linspace(0.3, 2.0, 50)
    assert np.all(np.diff(cored.forces.dimer_energy((0, 1))(r)) < 0)
    assert plain.forces.dimer_energy((0, 1))(r)[0] < -1000
    for pair, closest in {(0, 0): 2.4, (0, 1): 1.9, (1, 1): 2.8}.items():
        far = np.linspace(closest, 9, 50)
        curves = (plan.forces.short_range[pair](far) for plan in (cored, plain))
        np.testing.assert_allclose(*curves, rtol=0, atol=1e-6)
