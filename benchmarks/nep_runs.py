"""The runs with neuroevolution potentials behind docs/reference/validation.md. They resume.

Usage: python -m benchmarks.nep_runs MODELS FOLDER [PART]...

MODELS is a folder with PbTe.txt, Li3PS4-A.txt, Li3PS4-C.txt, Li3PS4.xyz and nep89.txt.
"""

import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import mdtrans
from benchmarks.common import Deck, plan_of
from benchmarks.solids import THERMAL, by_both_routes, crystal, example
from benchmarks.validation import INPUTS, show
from mdtrans.units import FloatArray

PUBLISHED = {"A": (0.486, 0.015), "C": (0.474, 0.056)}  # Li₃PS₄ by model, in W/(m K)
NEP89_LATTICE = np.array([4.483, 4.483, 32.60])  # Å, of Bi₂Te₃ at rest


def electrolyte(models: Path, folder: Path) -> None:
    """Li₃PS₄ at 650 K as in the example, with both of the tutorial's models."""
    for name, (value, error) in PUBLISHED.items():
        deck = tomllib.loads((INPUTS / "li3ps4.toml").read_text("utf-8"))
        deck["system"]["structure"] = str(models / "Li3PS4.xyz")
        deck["forces"]["potential"] = str(models / f"Li3PS4-{name}.txt")
        results = mdtrans.run(deck, folder / f"li3ps4-{name}.out", jobs=1, quiet=True)
        show(f"Li₃PS₄, model {name}, {results['diagnostics']['phase']}", results, THERMAL)
        apart = (results[THERMAL]["value"] - value) / np.hypot(results[THERMAL]["error"], error)
        print(f"  {apart:+.1f} combined errors from the tutorial", results["until"], flush=True)


def lead_telluride(models: Path, folder: Path) -> None:
    """PbTe at 300 K by Green-Kubo and by the heat field. A barostat makes this model collapse."""
    deck = crystal(folder, "PbTe", "rocksalt", 6.57, 3, 300)
    deck["forces"] = {"potential": str(models / "PbTe.txt")}
    deck["stage"] = [{"name": "warm", "duration": "50 ps", "thermostat": "bussi"}]
    by_both_routes(deck, folder / "pbte.out", 8, "30 ns", "12 %")


def _relaxed(deck: Deck, path: Path) -> Path:
    """Write the deck's unit cell at its least energy, for NEP89's lattice constants."""
    plan = plan_of(deck | {"system": deck["system"] | {"cells": 1}})
    strain = np.diag(NEP89_LATTICE / np.linalg.norm(plan.system.cell, axis=1))
    forces = replace(plan.forces, double=True).deformed(strain)

    def energy(flat: FloatArray) -> tuple[float, FloatArray]:
        out = forces.evaluate(flat.reshape(-1, 3))
        return out.energy.sum(), -out.force.T.ravel()

    assert plan.positions is not None
    positions = minimize(energy, (plan.positions @ strain).ravel(), jac=True).x.reshape(-1, 3)
    cell = " ".join(f"{x:.6f}" for x in forces.system.cell.ravel())
    names = np.array(plan.system.species)[plan.system.kind]
    rows = (
        f"{name} {x:.4f} {y:.4f} {z:.4f}\n"
        for name, (x, y, z) in zip(names, positions, strict=True)
    )
    path.write_text(f'{len(names)}\nLattice="{cell}"\n' + "".join(rows))
    return path


def bismuth_telluride(models: Path, folder: Path) -> None:
    """The example `bi2te3` with NEP89, under which the measured structure turns amorphous."""
    deck = example("bi2te3")
    deck["title"] = "Bi₂Te₃ with NEP89, whose c axis is 7 % too long"
    deck["system"]["species"] = {name: {"mass": "127.6 u"} for name in ("Te1", "Te2")}
    elements = {"Te1": "Te", "Te2": "Te"}
    deck["forces"] = {"potential": str(models / "nep89.txt"), "elements": elements}
    deck["system"]["structure"] = str(_relaxed(deck, folder / "relaxed.xyz"))
    results = mdtrans.run(deck, folder / "bi2te3.out", jobs=1, quiet=True)
    show("Bi₂Te₃", results, *(f"{THERMAL}_{axis}{axis}" for axis in "xyz"))


def main() -> None:
    """Run the parts that are named, or all."""
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    (folder := Path(sys.argv[2])).mkdir(exist_ok=True)
    for part in electrolyte, lead_telluride, bismuth_telluride:
        if part.__name__ in sys.argv[3:] or len(sys.argv) == 3:
            part(Path(sys.argv[1]).resolve(), folder)


if __name__ == "__main__":
    main()
