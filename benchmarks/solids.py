"""The runs of solids behind docs/reference/validation.md, about an hour of one core. They resume.

Usage: python -m benchmarks.solids FOLDER [PART]...
"""

import sys
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from ase.build import bulk

import mdtrans
from benchmarks.common import Deck
from benchmarks.validation import INPUTS, show

THERMAL = "thermal_conductivity"
GPUMD = {700: (34.5, 2.1), 1000: (20.8, 1.4)}  # Tersoff Ge of 4096 atoms by K, in W/(m K)


def example(name: str) -> Deck:
    """Return an example's deck without its goal."""
    deck = tomllib.loads((INPUTS / f"{name}.toml").read_text("utf-8"))
    for table, key in ("system", "structure"), ("forces", "potential"):
        if key in deck.get(table, ()):
            deck[table][key] = str(INPUTS / deck[table][key])
    return {key: value for key, value in deck.items() if key != "goal"}


def by_both_routes(
    deck: Deck, folder: Path, step: float, longest: str, target: str = "7 %", **field: Any
) -> None:
    """Add a Green-Kubo and a heat-field stage that start from the deck's last, and compare."""
    common = {"from_stage": deck["stage"][-1]["name"], "duration": longest}
    common |= {
        "timestep": f"{step} fs",
        "sample_every": f"{4 * step} fs",
        "until": {THERMAL: target},
    }
    weak = {"kind": "bussi", "time": "20 ps"}
    heat_field = {"strength": "auto", "shares": [0.8, 0.2], **field}
    deck["stage"] += [
        {"name": "equilibrium", "thermostat": weak, "measure": "green-kubo", **common},
        {"name": "driven", "heat_field": heat_field, "measure": "spectral-conductivity", **common},
    ]
    driven = mdtrans.run(deck, folder, jobs=1, quiet=True)
    at_rest = driven["other_stages"]["equilibrium"]
    print(
        folder.stem, driven["diagnostics"]["phase"], driven["until"], driven["curves"]["heat_field"]
    )
    show("Green-Kubo", at_rest["results"] | {"estimators": at_rest["estimators"]}, THERMAL)
    show("heat field", driven, THERMAL, f"{THERMAL}_virial", f"{THERMAL}_quantum")
    first, second = at_rest["results"][THERMAL], driven[THERMAL]
    apart = (second["value"] - first["value"]) / np.hypot(first["error"], second["error"])
    print(f"  {apart:+.1f} combined errors", flush=True)


def crystal(folder: Path, name: str, lattice: str, edge: float, cells: int, kelvin: float) -> Deck:
    """Return the deck of a cubic crystal with a built-in potential, equilibrated at 1 bar."""
    bulk(name, lattice, a=edge, cubic=True).write(path := folder / f"{name}.xyz")
    system = {"structure": str(path), "cells": cells, "temperature": f"{kelvin} K"}
    return {
        "system": system,
        "stage": [{"name": "warm", "duration": "200 ps", "pressure": "1 bar"}],
    }


def argon(folder: Path) -> None:
    """Solid argon at 50 K."""
    by_both_routes(crystal(folder, "Ar", "fcc", 5.36, 4, 50), folder / "argon.out", 10, "100 ns")


def salt(folder: Path) -> None:
    """Solid NaCl at 600 K, with the field as a user first gives it."""
    deck = crystal(folder, "NaCl", "rocksalt", 5.75, 3, 600)
    by_both_routes(deck, folder / "salt.out", 4, "50 ns")


def fluorite(folder: Path) -> None:
    """Superionic CaF₂. With free currents, the heat field would need a hundred times as long."""
    deck = example("superionic")
    deck["stage"] = [{"name": "warm", "duration": "30 ps", "thermostat": "bussi"}]
    by_both_routes(deck, folder / "fluorite.out", 3, "20 ns", zero_current=True)


def glass(folder: Path) -> None:
    """BKS silica, quenched as in the example but only to 1000 K."""
    deck = example("glass")
    deck["stage"] = deck["stage"][:-1]
    deck["stage"][1]["temperature"] = "1000 K"
    by_both_routes(deck, folder / "glass.out", 1.5, "10 ns", zero_current=True)


def germanium(folder: Path) -> None:
    """Tersoff germanium at the size of GPUMD's values, in a single field.

    The field is that of Oyafuso's study, scaled roughly as 1/λ.
    """
    for kelvin, (value, error) in GPUMD.items():
        warm = {"name": "warm", "duration": "50 ps", "pressure": "1 bar"}
        field = f"{1.5e-7 * kelvin:.2g} 1/Å"
        driven = {"duration": "10 ns", "timestep": "4 fs", "heat_field": field}
        system = {"material": "Ge", "cells": 8, "temperature": f"{kelvin} K"}
        deck = {"system": system, "stage": [warm, driven | {"until": {THERMAL: "10 %"}}]}
        results = mdtrans.run(deck, folder / f"germanium-{kelvin}.out", jobs=1, quiet=True)
        show(f"Ge, {kelvin} K", results, THERMAL)
        apart = (results[THERMAL]["value"] - value) / np.hypot(results[THERMAL]["error"], error)
        print(f"  {apart:+.1f} combined errors from GPUMD", results["until"], flush=True)


def kob_andersen(equilibration: str, duration: str) -> Deck:
    """Return the deck of Kob and Andersen's mixture at T* = 0.55, with argon's units."""
    species = {name: {"count": n, "mass": "39.948 u"} for name, n in (("A", 200), ("B", 50))}
    sizes = {"A-A": (1, 1), "A-B": (1.5, 0.8), "B-B": (0.5, 0.88)}
    pairs = {
        pair: {"epsilon": f"{119.8 * epsilon} K", "sigma": f"{3.405 * sigma} Å"}
        for pair, (epsilon, sigma) in sizes.items()
    }
    stage = {"timestep": "10 fs", "thermostat": "bussi"}
    measure = {"duration": duration, "measure": ["green-kubo", "diffusion"]}
    system = {"species": species, "temperature": "65.9 K", "density": "2.0164 g/cm^3"}
    stages = [stage | {"duration": equilibration}, stage | measure]
    return {"system": system, "forces": {"pairs": pairs}, "stage": stages}


def slow_liquid(folder: Path) -> None:
    """A liquid that diffuses a hundred times more slowly than argon."""
    results = mdtrans.run(kob_andersen("3 ns", "20 ns"), folder / "slow-liquid.out", quiet=True)
    show(results["diagnostics"]["phase"], results, "diffusion_A", "diffusion_B", "shear_viscosity")


def main() -> None:
    """Run the parts that are named, or all."""
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    for part in argon, salt, fluorite, glass, germanium, slow_liquid:
        if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            part(folder)


if __name__ == "__main__":
    main()
