"""What the benchmarks share."""

import json
import platform
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

import mdtrans
from mdtrans.deck.source import read_source
from mdtrans.dynamics.simulation import Simulation
from mdtrans.planning.plan import Plan, resolve
from mdtrans.simd import HAS_AVX512
from mdtrans.storage.checkpoint import Checkpoint, load_checkpoint
from mdtrans.storage.folder import segment_files
from mdtrans.units import FloatArray

Deck = dict[str, Any]


def nacl(atoms: int, **stage: Any) -> Deck:
    """Return the deck of the benchmarks' melt, with one stage."""
    system = {
        "material": "NaCl",
        "atoms": atoms,
        "temperature": "1100 K",
        "density": "1.542 g/cm^3",
    }
    return {
        "system": system,
        "forces": {"cutoff": "9.4 angstrom"},
        "stage": [{"name": "timed", **stage}],
    }


def plan_of(deck: Deck) -> Plan:
    """Return the plan of a deck."""
    return resolve(read_source(deck), need_stages=False)[0]


def final_checkpoint(deck: Deck) -> Checkpoint:
    """Run a deck from `nacl` on one core, as a user would, and return where its stage ends."""
    with tempfile.TemporaryDirectory() as folder:
        mdtrans.run(deck, folder, jobs=1, quiet=True)
        checkpoint = load_checkpoint(segment_files(Path(folder), 1, "1-timed").checkpoint)
    assert checkpoint
    return checkpoint


def microseconds(deck: Deck) -> float:
    """Return the time of a step of the deck's stage, with sampling and writing."""
    checkpoint = final_checkpoint(deck)
    return 1e6 * checkpoint.seconds / checkpoint.step


# A child starts with its parent's peak of memory, so the command gets a small parent.
_WATCH = """import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status not in (0, 75))"""


class Footprint(NamedTuple):
    """What the command took."""

    seconds: float  # in steps
    steps: int
    peak: int  # bytes of memory
    disk: int


def whole_command(deck: Deck, *options: str) -> Footprint:
    """Run a deck in a process of its own, with its checkpoints, analysis and report."""
    with tempfile.TemporaryDirectory() as name:
        path, out, quiet = Path(name, "d.toml"), Path(name, "out"), subprocess.DEVNULL
        path.write_text(tomli_w.dumps(deck), encoding="utf-8")
        command = [sys.executable, "-m", "mdtrans", "run", str(path), "-o", str(out), *options]
        peak = subprocess.check_output([sys.executable, "-c", _WATCH, *command], stderr=quiet)
        printed = subprocess.check_output([*command[:3], "analyze", str(out), "--json"])
        speed = json.loads(printed)["performance"]
        disk = sum(file.stat().st_size for file in out.rglob("*"))
    return Footprint(speed["core_seconds"], speed["steps"], 1024 * int(peak), disk)


def loop_microseconds(plan: Plan, point: tuple[FloatArray, FloatArray], steps: int) -> float:
    """Return the processor time of a step in the loop alone, with a sample every fifth."""
    simulation = Simulation(plan.forces, plan.stages[0].motion, 5, 25)
    simulation.start(*point)
    start = time.thread_time()
    while simulation.step < steps:
        assert not simulation.run(steps - simulation.step).failure
    return 1e6 * (time.thread_time() - start) / steps


def melt(atoms: int) -> tuple[FloatArray, FloatArray]:
    """Return positions and velocities of the equilibrated melt."""
    return final_checkpoint(nacl(atoms, duration="5 ps", thermostat="gaussian")).point(atoms)


def machine() -> str:
    """Describe the processor."""
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    name = found[1] if found else platform.machine()
    return f"{name}, {'with' if HAS_AVX512 else 'without'} AVX-512"
