"""Neuroevolution potentials on one core beside calorine and nep-adapters, and the errors of both.

Usage: OMP_NUM_THREADS=1 python -m benchmarks.nep_speed MODELS [speed] [errors] [size]

MODELS is the folder of nep_runs.py, here also with Si-5body.txt, LLZO.txt and LLZO.xyz.
Install the two other programs yourself. They are under the GPL, and are no dependencies.
"""

import contextlib
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.build import bulk

from benchmarks.common import Deck, final_checkpoint, machine, microseconds, plan_of, whole_command
from benchmarks.own_potentials import with_stage
from benchmarks.validation import INPUTS
from mdtrans.forces.nep_model import NepModel
from mdtrans.units import FloatArray

ROUNDS = 5
Peer = Callable[[Atoms], FloatArray]  # returns the forces


def peers(model: Path) -> dict[str, Peer]:
    """Return those of the other programs that accept a model."""
    from calorine.calculators import CPUNEP
    from nep_adapters import NepAdaptersError, NEPCalculator

    calorine = CPUNEP(str(model))

    def forces(atoms: Atoms) -> FloatArray:
        calorine.calculate(atoms, ["forces"], ["positions"])
        return np.asarray(calorine.results["forces"])

    found: dict[str, Peer] = {"calorine": forces}
    with contextlib.suppress(NepAdaptersError):
        adapters = NEPCalculator(model)
        found["nep-adapters"] = lambda atoms: adapters.predict_structures([atoms]).forces
    return found


def _deck(folder: Path, atoms: Atoms, model: Path, kelvin: float) -> Deck:
    atoms.write(path := folder / "structure.xyz")
    system = {"structure": str(path), "temperature": f"{kelvin} K"}
    return {"system": system, "forces": {"potential": str(model)}}


def _lead_telluride(cells: int) -> Atoms:
    return bulk("PbTe", "rocksalt", 6.57, cubic=True).repeat(cells)


def _read(path: Path, repeat: int) -> Atoms:
    atoms = ase.io.read(path)
    assert isinstance(atoms, Atoms)
    return atoms.repeat(repeat)


def _seconds(work: Callable[[], object], calls: int) -> float:
    """Return the time of the quickest call, which favours the other program."""
    times = []
    for _ in range(calls):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def _compare(deck: Deck, atoms: Atoms, step: float, peak: float) -> None:
    model = Path(deck["forces"]["potential"])
    ours = with_stage(deck, step, 1500, thermostat="gaussian", measure="green-kubo")
    atoms.positions, forces = final_checkpoint(ours).point(len(atoms))[0], plan_of(ours).forces
    others = peers(model)

    def theirs(name: str) -> float:
        return 1e6 * _seconds(lambda: others[name](atoms), 3)

    best = min(others, key=theirs)
    rounds = [(microseconds(ours), theirs(best)) for _ in range(ROUNDS)]
    ratios = sorted(b / a for a, b in rounds)
    rates = [1e6 * len(atoms) / statistics.median(times) for times in zip(*rounds, strict=True)]
    assert isinstance(forces, NepModel)
    work = forces.multiply_adds()
    print(
        f"{model.stem}: {rates[0]:,.0f} atom-steps a second, and {best} {rates[1]:,.0f}. Ratio "
        f"{statistics.median(ratios):.0f} ({ratios[0]:.0f} to {ratios[-1]:.0f}); "
        f"{work:.0f} multiply-adds an atom, {rates[0] * work / peak:.0%} of the matrix product's",
        flush=True,
    )


def speed(models: Path, folder: Path) -> None:
    """Whole steps of ours, with the flux every fifth, beside their forces alone."""
    matrix = np.ones((1500, 1500), np.float32)
    peak = len(matrix) ** 3 / _seconds(lambda: matrix @ matrix, 10)
    print(f"NumPy's matrix product does {peak:.3g} multiply-adds a second.")
    for name, atoms, kelvin, step in (
        ("PbTe", _lead_telluride(5), 300, 4),
        ("Li3PS4-A", _read(models / "Li3PS4.xyz", 4), 650, 1),
    ):
        _compare(_deck(folder, atoms, models / f"{name}.txt", kelvin), atoms, step, peak)


def errors(models: Path, folder: Path) -> None:
    """The largest error of a force in a shaken crystal, in both precisions."""
    rows = (INPUTS / "bi2te3.xyz").read_text().replace("Te1", "Te").replace("Te2", "Te")
    (folder / "layers.xyz").write_text(rows)
    for name, atoms in (
        ("PbTe", _lead_telluride(3)),
        ("Si-5body", bulk("Si", cubic=True).repeat(3)),
        ("Li3PS4-A", _read(models / "Li3PS4.xyz", 2)),
        ("LLZO", _read(models / "LLZO.xyz", 1)),
        ("nep89", _read(folder / "layers.xyz", 2)),
    ):
        atoms.rattle(0.1, seed=0)
        plan = plan_of(_deck(folder, atoms, models / f"{name}.txt", 300))
        atoms.positions = plan.positions
        both = replace(plan.forces, double=True), plan.forces
        ours = [model.evaluate(atoms.positions).force.T for model in both]
        for peer, forces in peers(models / f"{name}.txt").items():
            double, mixed = (np.abs(one - forces(atoms)).max() for one in ours)
            print(f"{name} beside {peer}: double {double:.0e}, mixed {mixed:.0e} eV/Å", flush=True)


def size(models: Path, folder: Path) -> None:
    """The time and memory of whole commands against the number of atoms."""
    for cells, steps in (5, 5000), (11, 500), (24, 100):
        deck = _deck(folder, atoms := _lead_telluride(cells), models / "PbTe.txt", 300)
        used = whole_command(with_stage(deck, 4, steps, measure="green-kubo"))
        nanoseconds = 1e9 * used.seconds / used.steps / len(atoms)
        print(
            f"{len(atoms)} atoms: {used.peak / 1e9:.2f} GB, {nanoseconds:.0f} ns an atom and step"
        )


def main() -> None:
    """Run the parts that are named, or all."""
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    print(machine())
    for part in speed, errors, size:
        if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            with tempfile.TemporaryDirectory() as folder:
                part(Path(sys.argv[1]).resolve(), Path(folder))


if __name__ == "__main__":
    main()
