"""Whether shearing molten NaCl would give its viscosity sooner than Green-Kubo does.

Usage: python -m benchmarks.shear FOLDER

The variance of a method does not depend on the program, so LAMMPS's SLLOD equations stand in for a
driven method that mdtrans does not have. FOLDER is that of benchmarks.goals.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import melt, nacl, plan_of
from benchmarks.goals import ETA, LIQUIDS, reference
from benchmarks.lammps_twin import twin
from mdtrans.estimators import Estimate, mean
from mdtrans.report.numbers import with_error

TIMESTEP = 0.008  # ps
STEPS = {0.1: 60_000, 0.2: 40_000, 0.4: 20_000, 0.8: 10_000}  # by the rate of shear in 1/ps
_SLLOD = """
change_box all triclinic
kspace_style pppm 1e-5
kspace_modify order 7
timestep {timestep}
fix shear all deform 1 xy erate {rate} remap v
fix move all nvt/sllod temp 1100 1100 0.4
compute stresses all pressure move_temp
run 1000
fix out all ave/time 2 1 2 c_stresses[4] file {file}
run {steps}
"""


def sheared(rate: float, steps: int) -> Estimate:
    """Return −⟨P_xy⟩ over the rate of shear, in mPa s."""
    plan = plan_of(nacl(216, duration="1 ps"))
    with tempfile.NamedTemporaryFile() as file:
        script = _SLLOD.format(timestep=TIMESTEP, rate=rate, file=file.name, steps=steps)
        with twin(plan, *melt(216), script):
            pass
        return mean(np.loadtxt(file.name)[:, 1]).times(-1e5 * 1e-12 * 1e3 / rate)


def main(folder: Path) -> None:
    """Print each method's viscosity, and the time that it needs for 2 %."""

    def row(label: str, value: float, error: float, nanoseconds: float) -> None:
        needed = nanoseconds * (error / value / 0.02) ** 2
        print(f"| {label} | {with_error(value, error)} | {needed:.2g} |", flush=True)

    print("| Method | η, mPa s | ns for 2 % |")
    for rate, steps in STEPS.items():
        row(f"Shear at {rate:g}/ps", *sheared(rate, steps)[:2], steps * TIMESTEP / 1000)
    liquid = LIQUIDS[0]
    result = reference(liquid, folder)[ETA]
    nanoseconds = 2 * liquid.steps * liquid.short / 1e6
    row("Green-Kubo", 1000 * result["value"], 1000 * result["error"], nanoseconds)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
