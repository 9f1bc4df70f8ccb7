"""Start-up time and memory of the command.

`python -m benchmarks.footprint RELEASED` also compares a short run with that of another checkout,
with an empty cache of compiled code and with a full one.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import machine

COMMAND = [sys.executable, "-m", "mdtrans"]
ROOT = Path(__file__).parent.parent
DECK = str(ROOT / "inputs/green-kubo.toml")
GOAL = str(ROOT / "inputs/nacl.toml")
SHORT_DECK = """
[system]
material = "NaCl"
temperature = "1100 K"
atoms = 216

[[stage]]
name = "production"
duration = "2 ps"
timestep = "2 fs"
measure = ["green-kubo"]
"""


def help_seconds() -> float:
    """Return the time of `mdtrans --help`."""
    start = time.perf_counter()
    subprocess.run([*COMMAND, "--help"], capture_output=True, check=True)
    return time.perf_counter() - start


def first_step_seconds() -> float:
    """Return the time until a run creates its first series, which it does just before stepping."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        with subprocess.Popen(
            [*COMMAND, "run", DECK, "-o", folder], stderr=subprocess.DEVNULL
        ) as run:
            while not list(Path(folder).glob("*/*.h5")) and run.poll() is None:
                time.sleep(0.005)
            seconds = time.perf_counter() - start
            run.terminate()
    return seconds


def peak_megabytes(deck: str, *settings: str, **environment: str) -> float:
    """Return the most memory that a whole run on two cores holds, report included."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*COMMAND, "run", deck, "-o", folder, "--jobs=2"]
        command += [f"--set={setting}" for setting in settings]
        quiet = subprocess.DEVNULL
        run = subprocess.Popen(command, stdout=quiet, stderr=quiet, env=os.environ | environment)
        _, run.returncode, usage = os.wait4(run.pid, 0)
    if run.returncode:
        sys.exit("The run failed.")
    return usage.ru_maxrss * 1024 / 1e6


def short_run_seconds(checkout: Path, cache: str) -> tuple[float, float]:
    """Return the wall time and processor time of a checkout's short run, report included."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "MDTRANS_CACHE": cache}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "short.toml").write_text(SHORT_DECK, encoding="utf-8")
        command = [*COMMAND, "run", "short.toml"]
        start, before = time.perf_counter(), os.times()
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        wall, after = time.perf_counter() - start, os.times()
    user = after.children_user - before.children_user
    return wall, user + after.children_system - before.children_system


def compare_starts(released: Path, repeats: int) -> None:
    """Print the median times of a cold and a warm short run, over those of `released`."""
    seconds = np.zeros((repeats, 2, 2, 2))  # by checkout, cold or warm, and wall or processor
    for repeat in range(repeats):
        for number, checkout in enumerate((ROOT, released)):
            with tempfile.TemporaryDirectory() as cache:
                seconds[repeat, number] = [short_run_seconds(checkout, cache) for _ in range(2)]
    ours, theirs = np.median(seconds, axis=0)
    for row, start in enumerate(("cold", "warm")):
        for column, clock in enumerate(("wall", "processor")):
            new, old = ours[row, column], theirs[row, column]
            print(f"{start} start, {clock} time: {new:.1f} s over {old:.1f} s, {new / old:.2f}")


def main() -> None:
    """Print all figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("released", nargs="?", type=Path, help="a checkout to compare with")
    parser.add_argument("--repeats", type=int, default=3, help="of the comparison")
    parser.add_argument("--only-compare", action="store_true", help="skip the other figures")
    options = parser.parse_args()
    if options.released and not (options.released / "mdtrans/__main__.py").exists():
        parser.error(f"{options.released} is not a checkout of mdtrans")
    print(machine())
    if options.released:
        compare_starts(options.released.resolve(), options.repeats)
    if options.only_compare:
        return
    print(f"--help: {statistics.median(help_seconds() for _ in range(9)):.2f} s")
    print(f"first step: {statistics.median(first_step_seconds() for _ in range(5)):.2f} s")
    for duration in "100 ps", "1 ns":
        peak = peak_megabytes(DECK, f"stage.production.duration={duration}")
        print(f"memory, {duration}: {peak:.0f} MB")
    with tempfile.TemporaryDirectory() as cache:
        for state in "cold", "warm":
            print(f"memory of a goal, {state}: {peak_megabytes(GOAL, MDTRANS_CACHE=cache):.0f} MB")


if __name__ == "__main__":
    main()
