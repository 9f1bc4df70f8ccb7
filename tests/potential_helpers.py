"""Structures, potential files and checks that the tests of several potentials share."""

import tomllib
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from helpers import plan_of, trajectory

from benchmarks.lammps_twin import lammps_point
from mdtrans.dynamics.settings import Motion
from mdtrans.dynamics.simulation import Simulation
from mdtrans.measure.sample import CONSERVED, KINETIC
from mdtrans.measure.single_point import single_point
from mdtrans.system.atoms import thermal_velocities
from mdtrans.units import INERTIA

SHEAR = np.array([[1, 0, 0], [0.06, 0.98, 0], [-0.05, 0.04, 1.02]])
METAL_CUTOFF = 4.9  # Å


def shipped(name):
    """Return the path of one of LAMMPS's own potential files, or skip the test."""
    spec = find_spec("lammps")
    if not (
        spec and (path := Path(spec.origin).parent / "share/lammps/potentials" / name).exists()
    ):
        pytest.skip(f"needs LAMMPS with its file {name}")
    return path


def shaken(atoms, symbols="", shake=0.15, strain=SHEAR, seed=0):
    """Return a strained and disordered copy with velocities, and with any `symbols` at random."""
    rng, atoms = np.random.default_rng(seed), atoms.copy()
    if symbols:
        atoms.symbols = np.resize(symbols.split(), len(atoms))
        atoms.numbers = rng.permutation(atoms.numbers)
    atoms.set_cell(atoms.cell.standard_form()[0] @ strain, scale_atoms=True)
    atoms.positions += rng.uniform(-shake, shake, atoms.positions.shape)
    atoms.set_velocities(rng.normal(0, 0.05, atoms.positions.shape))
    return atoms[rng.permutation(len(atoms))]


def deck_of(folder, atoms, forces, *stages, **system):
    """Return the deck of a structure, which it writes into the folder."""
    atoms.write(folder / "s.xyz")
    system = {"structure": folder / "s.xyz", **system}
    return {"system": system, "forces": forces, "stage": list(stages)}


def point_of(plan):
    return plan.positions, plan.structure.velocities


def errors_against_lammps(plan, extra=""):
    """Return the largest errors in a force, and in the energy and the virial per atom."""
    pytest.importorskip("lammps")
    out, theirs = plan.forces.evaluate(plan.positions), lammps_point(plan, *point_of(plan), extra)
    assert np.abs(theirs["forces"]).max() > 1e-3
    return np.array(
        [
            np.abs(out.force.T - theirs["forces"]).max(),
            abs(out.energy.sum() - theirs["potential_energy"]) / plan.system.size,
            np.abs(out.virial.sum(axis=2) - theirs["virial"]).max() / plan.system.size,
        ]
    )


def flux_and_rate_of_energy_moment(plan):
    """Return the energy flux of a cluster, and d/dt Σ rᵢeᵢ by a central difference."""
    (positions, velocities), inertia = point_of(plan), INERTIA * plan.system.mass[:, None]
    acceleration = plan.forces.evaluate(positions).force.T / inertia

    def moment(t):
        r, v = positions + t * velocities, velocities + t * acceleration
        return (plan.forces.evaluate(r).energy + 0.5 * np.sum(inertia * v**2, axis=1)) @ r

    flux = single_point(plan.forces, positions, velocities)["energy_flux"]
    return np.array(flux), (moment(1e-6) - moment(-1e-6)) / 2e-6


def heated(plan, kelvin, steps):
    """Return the positions and velocities after some default steps at a temperature."""
    velocities = thermal_velocities(plan.system, plan.positions, kelvin, np.random.default_rng(0))
    motion = Motion(plan.default_timestep, kelvin, thermostat="gaussian")
    simulation, _ = trajectory(plan, motion, (plan.positions, velocities), steps, 50)
    return simulation.positions.copy(), simulation.velocities.copy()


def energy_wander(plan, kelvin, steps=3000):
    """Return the total energy's spread over the kinetic energy's, at the default step."""
    motion = Motion(plan.default_timestep, kelvin)
    _, rows = trajectory(plan, motion, heated(plan, kelvin, 500), steps, 10)
    return rows[:, CONSERVED].std() / rows[:, KINETIC].std()


def evaluated_by_threads(plan, threads):
    """Return the forces, energies and virials with which a simulation starts."""
    simulation = Simulation(plan.forces, Motion(0.001, 300.0), 5, threads=threads)
    simulation.start(*point_of(plan))
    return simulation.state.out


def assert_division_and_restore_keep_the_bits(plan, motion, point, whole):
    """Compare with `whole`, which has taken 1500 steps from `point` at once."""
    first, _ = trajectory(plan, motion, point, 733)
    restored = Simulation(plan.forces, motion, 5, probe_every=1)
    restored.restore(first.step, first.snapshot())
    for simulation, stride in (first, 7), (restored, 1500):
        while simulation.step < 1500:
            assert simulation.run(min(stride, 1500 - simulation.step)).failure is None
        np.testing.assert_array_equal(simulation.state.phase, whole.state.phase)


def assert_terms_follow_the_cell(plan):
    terms = plan.forces.terms()
    for factor in 1.0, 0.9, 0.72, 1.1:
        change = np.diag([1, 1, factor])
        moved = plan.forces.terms_in(terms, plan.system.deformed(change))
        built = plan.forces.deformed(change)
        got, expected = (built.evaluate(plan.positions @ change, one) for one in (moved, None))
        np.testing.assert_allclose(got.force, expected.force, atol=1e-3)


def assert_resolves_to_itself(plan):
    again = plan_of(tomllib.loads(plan.as_toml()))
    assert again.as_toml() == plan.as_toml() and again.fingerprints == plan.fingerprints
    assert again.forces.cutoff == plan.forces.cutoff
    assert again.forces.minimum_distances == plan.forces.minimum_distances


def _fade(r):
    return (1 - np.minimum(r / METAL_CUTOFF, 1) ** 6) ** 3


def embedding(b, rho):
    """Return F(ρ) of a made-up metal that resembles copper, or of one of its relatives."""
    return -(2.2 + 0.2 * b) * (np.sqrt(rho + 0.01) - 0.1)


def density(a, b, r):
    """Return the ρ that an atom of a gives to one of b, which is not what it gets from it."""
    return (0.45 + 0.08 * a - 0.05 * b) * np.exp(-1.8 * (r - 2.55)) * _fade(r)


def repulsion(a, b, r):
    return (0.22 + 0.03 * (a + b)) * np.exp(-4.3 * (r - 2.55)) * _fade(r)


def write_metals(path, names=("Cu", "Ni", "Co"), densest=60.0):
    """Write these functions as an eam/fs file, whose table of F ends at the density `densest`."""
    masses, kinds = {"Cu": 63.546, "Ni": 58.693, "Co": 58.933}, range(len(names))
    rho, r = np.linspace(0, densest, 3001), np.linspace(0, METAL_CUTOFF, 1401)
    rows = [["Made-up metals"], [], [], [len(names), *names]]
    rows.append([len(rho), rho[1], len(r), r[1], METAL_CUTOFF])
    for a, name in enumerate(names):
        rows += [[29, masses[name], 3.6, "fcc"], *embedding(a, rho)[:, None]]
        rows += [row for b in kinds for row in density(a, b, r)[:, None]]
    rows += [row for a in kinds for b in range(a + 1) for row in (r * repulsion(a, b, r))[:, None]]
    path.write_text("\n".join(" ".join(map(str, row)) for row in rows) + "\n")
    return path
