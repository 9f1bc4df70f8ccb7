"""What a driven step costs, and how soon the heat field gives NaCl's thermal conductivity."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mdtrans
from benchmarks.common import Deck, machine, melt, microseconds, nacl
from benchmarks.speed import best_settings, lammps_microseconds

ROUNDS = 5
_FIELD = {"amplitude": "1.22e9 V/m", "frequency": "5 THz"}
STEPS: dict[str, Deck] = {
    "heat field": {"heat_field": "0.1 1/Å"},
    "electric field": {"electric_field": _FIELD},
    "configurational": {"thermostat": "configurational", "measure": "green-kubo"},
    "braga-travis": {"thermostat": "braga-travis", "measure": "green-kubo"},
}


def step_costs(atoms: int) -> None:
    """Print each kind of step over a plain one, all sampled every fifth step."""
    duration = f"{5000 // atoms} ps"
    plain = nacl(atoms, duration=duration, thermostat="gaussian", measure="green-kubo")
    for name, stage in STEPS.items():
        driven = nacl(atoms, duration=duration, **stage)
        ratios = [microseconds(driven) / microseconds(plain) for _ in range(ROUNDS)]
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        print(f"{atoms} ions, {name}: {statistics.median(ratios):.2f} ({spread})")


def time_to_one_percent() -> None:
    """Time the example deck, and work out what Green-Kubo in LAMMPS would take."""
    deck = Path(__file__).parent.parent / "inputs/heat-field.toml"
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "mdtrans", "run", str(deck), "--jobs", "2", "--json"]
        start = time.perf_counter()
        printed = subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout
        seconds, result = (
            time.perf_counter() - start,
            json.loads(printed)["results"]["thermal_conductivity"],
        )
        value, error = result["value"], result["error"]
        print(f"λ = {value:.4f} ± {error / value:.2%} in {seconds:.0f} s on two cores")
        equilibrium = nacl(216, duration="1 ns", thermostat="gaussian", measure="green-kubo")
        equilibrium["stage"].insert(0, {"duration": "20 ps", "thermostat": "gaussian"})
        result = mdtrans.run(equilibrium | {"replicas": 2}, Path(folder, "gk"), quiet=True)
    # Direct integration is what a script for LAMMPS would do, and has the smaller error.
    result = result["estimators"]["thermal_conductivity"]["direct"]
    relative, point = result["error"] / result["value"], melt(216)
    nanoseconds = 2 * (relative / 0.01) ** 2
    step = lammps_microseconds(point, best_settings(point), 3000)
    print(
        f"Green-Kubo gives {relative:.2%} in 2 ns, so 1 % takes {nanoseconds:.1f} ns. "
        f"At {step:.0f} µs a step, that works out to {nanoseconds * step / 2 / 60:.0f} min of "
        "LAMMPS on two cores."
    )


def main() -> None:
    """Print all figures."""
    print(machine())
    for atoms in 216, 512:
        step_costs(atoms)
    time_to_one_percent()


if __name__ == "__main__":
    main()
