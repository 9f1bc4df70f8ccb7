"""Fixtures that several test files share."""

import numpy as np
import pytest
from helpers import deck, plan_of, relaxed
from hypothesis import settings

import mdtrans
from mdtrans.report import plots

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def each_kind_of_plot_is_drawn_once():
    """Drawing takes most of a short run's time. Commands in other processes still draw them all."""
    images, draw = {}, plots.draw

    def once(plot):
        kind = plot.title, plot.x_label, *((line.label, line.style) for line in plot.lines)
        if kind not in images:
            images[kind] = draw(plot)
        return images[kind]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plots, "draw", once)
        yield


@pytest.fixture(scope="session")
def melt():
    """64 ions of NaCl in mixed precision: the plan, positions and velocities."""
    plan = plan_of(deck())
    return plan, *relaxed(plan)


@pytest.fixture(scope="session")
def smooth_melt(melt):
    """The same in double precision, with a cutoff so long that no force jumps at it."""
    forces = {"precision": "double", "cutoff": "19 angstrom", "electrostatics": {"accuracy": 1e-12}}
    bare = {"C": "0 eV A^6", "D": "0 eV A^8"}
    forces["pairs"] = dict.fromkeys(("Na-Na", "Na-Cl", "Cl-Cl"), bare)
    return plan_of(deck(forces=forces)), *melt[1:]


@pytest.fixture(scope="session")
def equilibrium(tmp_path_factory):
    """The folder and results of 2 × 150 ps of the melt that the reference values are for."""
    folder = tmp_path_factory.mktemp("equilibrium")
    stages = [
        {"name": "warm", "duration": "10 ps", "thermostat": "bussi"},
        {"name": "run", "duration": "150 ps", "measure": ["green-kubo", "diffusion", "structure"]}
        | {"timestep": "2.5 fs"},
    ]
    system = {"atoms": 216, "temperature": "1100 K", "density": "1.542 g/cm3"}
    return folder, mdtrans.run(deck(*stages, system=system, replicas=2), folder, quiet=True)


@pytest.fixture(scope="module")
def save_table(tmp_path_factory):
    """A function that writes text, bytes or an array to a file, and returns its path."""
    folder = tmp_path_factory.mktemp("tables")

    def save(content, name="flux.dat"):
        if isinstance(content, np.ndarray):
            np.save(folder / "flux.npy", content)
            return folder / "flux.npy"
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return save
