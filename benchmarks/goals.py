"""Whether goals scatter as their errors say, and agree with long runs at a short time step.

Usage: python -m benchmarks.goals FOLDER [steps] [seeds]

"steps" measures the bias of a step that is longer than any goal takes, beside the bound that
mdtrans would give for it. "seeds" repeats goals. FOLDER keeps the runs, so both can be resumed.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mdtrans
from benchmarks.common import Deck
from mdtrans.deck.targets import allowed_error
from mdtrans.planning import timestep
from mdtrans.report.numbers import friendly, with_error
from mdtrans.storage.pilot import Pilot

LAMBDA, SIGMA, ETA = "thermal_conductivity", "electrical_conductivity", "shear_viscosity"
_SALT_GOAL = {LAMBDA: "1 %", SIGMA: "3 %", ETA: "5 %"}


class Liquid(NamedTuple):
    """A system, with its goal and the settings of the runs that the goal is compared with."""

    material: str
    kelvin: int
    goal: dict[str, str]
    seeds: int
    short: float  # fs, the step of the reference
    long: float  # fs, a step beyond that of any goal
    steps: int  # in each of the reference's two replicas
    heat_field: float = 0.0  # 1/Å
    electric_field: float = 0.0  # V/m

    def deck(self, **keys: Any) -> Deck:
        """Return a deck of the system with these keys."""
        return {"system": {"material": self.material, "temperature": f"{self.kelvin} K"}, **keys}

    def place(self, folder: Path, name: str) -> Path:
        """Return the folder of one of its runs."""
        return folder / f"{self.material.replace('/', '')}-{name}"


LIQUIDS = [
    Liquid("NaCl", 1100, _SALT_GOAL, 20, 2, 12, 1_000_000, 0.2, 1e9),
    Liquid("Ar", 90, {LAMBDA: "1 %", ETA: "3 %"}, 20, 8, 46, 1_500_000, 0.1),
    Liquid("KCl", 1100, _SALT_GOAL, 4, 2.5, 14, 600_000, 0.18, 0.9e9),
    Liquid("LiF", 1200, _SALT_GOAL, 4, 1, 5, 600_000, 0.25, 1.4e9),
    Liquid("SPC/E", 300, {LAMBDA: "5 %", ETA: "7 %"}, 2, 1, 4, 400_000),
]


def _stages(liquid: Liquid, step: float, steps: int, extrapolated: bool) -> list[dict[str, Any]]:
    """Return a stage for each method, all after one equilibration, in the order σ, λ, η."""
    every = f"{step * max(1, int(liquid.long * 1.5 / step))} fs"
    common: dict[str, Any] = {"timestep": f"{step} fs", "sample_every": every}
    first = common | {"name": "start", "duration": f"{6000 * liquid.long} fs"}
    first["thermostat"] = "bussi"
    common |= {"from_stage": "start", "duration": f"{steps * step} fs"}
    fractions, stages = [0.5, 1] if extrapolated else [1], [first]
    driven = common | {"duration": f"{steps * step / 3} fs"}
    shares = {"shares": [0.8, 0.2]} if extrapolated else {}
    if liquid.electric_field:
        field = {"amplitude": [f"{f * liquid.electric_field} V/m" for f in fractions]}
        stages.append(driven | {"name": SIGMA, "electric_field": field | shares})
    if liquid.heat_field:
        field = {"strength": [f"{f * liquid.heat_field} 1/Å" for f in fractions]}
        stages.append(driven | {"name": LAMBDA, "heat_field": field | shares})
    weak = {"kind": "bussi", "time": f"{400 * liquid.long} fs"}
    last = {"name": "green-kubo", "thermostat": weak, "measure": ["green-kubo", "diffusion"]}
    return [*stages, common | last]


def _run(liquid: Liquid, place: Path, stages: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the results of the Green-Kubo stage, with those that a field gives in their place."""
    results = mdtrans.run(liquid.deck(replicas=2, stage=stages), place, quiet=True)
    driven = (name for name in results["other_stages"] if name != "start")
    return results["results"] | {n: results["other_stages"][n]["results"][n] for n in driven}


def reference(liquid: Liquid, folder: Path) -> dict[str, Any]:
    """Return the results of the long run at a short step."""
    stages = _stages(liquid, liquid.short, liquid.steps, extrapolated=True)
    return _run(liquid, liquid.place(folder, "reference"), stages)


def goal(liquid: Liquid, folder: Path, seed: int) -> dict[str, Any]:
    """Return the results of a goal."""
    deck = liquid.deck(seed=seed, goal=liquid.goal)
    return mdtrans.run(deck, liquid.place(folder, f"seed-{seed}"), quiet=True)


def at_two_steps(liquid: Liquid, folder: Path) -> list[dict[str, Any]]:
    """Return the results at one field each, with a quarter of the long step and with all of it."""
    return [
        _run(liquid, liquid.place(folder, f"step-{n}"), _stages(liquid, step, count, False))
        for n, (step, count) in enumerate([(liquid.long / 4, 200_000), (liquid.long, 100_000)])
    ]


def steps(folder: Path) -> None:
    """Print the change of the precise results from a quarter of the long step to all of it."""
    print("| System | Step, fs | ε, % | Result | Change, % | Bound, % |")
    for liquid in LIQUIDS:
        short, long = at_two_steps(liquid, folder)
        goal(liquid, folder, 1)
        manifest = json.loads((liquid.place(folder, "seed-1") / "run.json").read_bytes())
        pilot = Pilot.from_json(manifest["goal"]["choice"]["pilot"])
        names = [LAMBDA] * bool(liquid.heat_field) + [SIGMA] * bool(liquid.electric_field)
        names += [ETA, next(name for name in short if name.startswith("diffusion"))]
        excess = timestep.excess(pilot.frequency, liquid.long / 1000)
        for name in names:
            a, b = short[name], long[name]
            change, error = b["value"] - a["value"], math.hypot(a["error"], b["error"])
            bound = timestep.bias(name, a["unit"], pilot, liquid.long / 1000)
            print(
                f"| {liquid.material} | {liquid.long} | {100 * excess:.1f} | {name} "
                f"| {with_error(100 * change / a['value'], 100 * error / a['value'])} "
                f"| {100 * allowed_error(bound, 1.0):.2g} |",
                flush=True,
            )


def seeds(folder: Path) -> None:
    """Print the mean and the scatter of each goal's results, beside the reference."""
    print("| System | Result | Seeds | Step, fs | Mean | Reference | Scatter over error |")
    for liquid in LIQUIDS:
        long = reference(liquid, folder)
        runs = [goal(liquid, folder, seed + 1) for seed in range(liquid.seeds)]
        for name in liquid.goal:
            factor = friendly(long[name]["unit"])[1]
            values, errors = np.array([(r[name]["value"], r[name]["error"]) for r in runs]).T
            error = np.sqrt(np.mean(errors**2))
            taken = [float(run["goal"]["timestep"][name].split()[0]) for run in runs]
            mean = with_error(values.mean() * factor, error * factor / len(runs) ** 0.5)
            exact = with_error(long[name]["value"] * factor, long[name]["error"] * factor)
            print(
                f"| {liquid.material} | {name} | {len(runs)} | {min(taken):g} to {max(taken):g} "
                f"| {mean} | {exact} | {values.std(ddof=1) / error:.2f} |",
                flush=True,
            )
        codes = [code for run in runs for code in set(run["warning_codes"])]
        print(f"  Warnings: { {code: codes.count(code) for code in codes} }")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(exist_ok=True)
    for part in steps, seeds:
        if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            part(Path(sys.argv[1]))
