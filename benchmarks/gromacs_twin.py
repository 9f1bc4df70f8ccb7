"""The same water in GROMACS, through its `gmx` command."""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from mdtrans.planning.plan import Plan
from mdtrans.potentials import spce
from mdtrans.system import water
from mdtrans.units import FloatArray

_KJ_PER_MOL = 96.48533212  # in one eV
_RUN = """
dt = 0.002
nstcalcenergy = 1000
continuation = yes
coulombtype = PME
DispCorr = EnerPres
"""


def _topology(plan: Plan) -> str:
    (oxygen, hydrogen), charge = plan.system.mass[:2], spce.CHARGES["H"]
    sigma, epsilon = spce.OXYGENS["sigma"] / 10, spce.OXYGENS["epsilon"] * _KJ_PER_MOL
    sections = {
        "defaults": "1 2",
        "atomtypes": f"O {oxygen} 0 A {sigma} {epsilon}\nH {hydrogen} 0 A 0 0",
        "moleculetype": "W 2",
        "atoms": f"1 O 1 W O 1 {-2 * charge}\n2 H 1 W H1 1 {charge}\n3 H 1 W H2 1 {charge}",
        "settles": f"1 1 {water.SIDES[0] / 10} {water.SIDES[1] / 10}",
        "exclusions": "1 2 3\n2 1 3\n3 1 2",
        "system": "water",
        "molecules": f"W {len(plan.system.molecules)}",
    }
    return "".join(f"[ {name} ]\n{text}\n" for name, text in sections.items())


def _coordinates(plan: Plan, point: tuple[FloatArray, FloatArray]) -> str:
    """Return the GROMOS-96 format, which has more digits than .gro."""

    def numbers(vector: FloatArray) -> str:
        return "".join(f"{x / 10:15.9f}" for x in vector)

    text = "TITLE\nwater\nEND\n"
    for name, vectors in zip(("POSITION", "VELOCITY"), point, strict=True):
        labels = (
            f"{i // 3 + 1:5} W     {('O', 'H1', 'H2')[i % 3]:5}{i + 1:7}"
            for i in range(len(vectors))
        )
        rows = "".join(f"{label}{numbers(v)}\n" for label, v in zip(labels, vectors, strict=True))
        text += f"{name}\n{rows}END\n"
    return f"{text}BOX\n{numbers(np.diag(plan.system.cell))}\nEND\n"


def gromacs(
    plan: Plan, point: tuple[FloatArray, FloatArray], settings: str, steps: int
) -> tuple[float, FloatArray]:
    """Return the µs of a step on one core, and the forces at the start in eV/Å."""
    with tempfile.TemporaryDirectory() as name:
        folder, cutoff = Path(name), plan.forces.cutoff / 10

        def gmx(arguments: str) -> str:
            command = ["gmx", "-quiet", *arguments.split()]
            return subprocess.run(
                command, cwd=folder, check=True, capture_output=True, text=True
            ).stdout

        (folder / "topol.top").write_text(_topology(plan))
        (folder / "conf.g96").write_text(_coordinates(plan, point))
        own = f"nsteps = {steps}\nnstfout = {10 * steps}\nrcoulomb = {cutoff}\nrvdw = {cutoff}"
        (folder / "grompp.mdp").write_text(f"{_RUN}{own}\n{settings}\n")
        gmx("grompp -c conf.g96 -maxwarn 1")
        gmx("mdrun -nt 1 -notunepme -noconfout -resethway")
        found = re.search(r"Performance:\s+([\d.]+)", (folder / "md.log").read_text())
        assert found
        rows = re.findall(r"f\[\s*\d+\]=\{(.*)\}", gmx("dump -f traj.trr"))[: plan.system.size]
    forces = np.array([row.split(",") for row in rows], dtype=float) / (10 * _KJ_PER_MOL)
    return 86_400e6 / (float(found[1]) / 2e-6), forces
