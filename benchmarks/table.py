"""Time and memory of `mdtrans analyze` on a large table: python -m benchmarks.table [ROWS]"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.common import machine
from mdtrans.estimators.onsager import SI
from mdtrans.units import BOLTZMANN, FloatArray

VOLUME, TEMPERATURE, INTERVAL, MEMORY = 65000.0, 1400.0, 0.005, 0.9
# Energy, charge and a species current, from three independent series of variance 1.
MIXING = np.array([[200.0, 150.0, 80.0], [0.0, 150.0, 40.0], [0.0, 0.0, 1.0]])
NAMES = ["Step", *(flux + axis for flux in "JQM" for axis in "xyz")]
FORMATS = {"text, 8 digits": "%.8g", "text, 19 digits": "%.18e"}
_PIECE = 50_000


def pieces(rows: int) -> Iterator[FloatArray]:
    """Yield the table a piece at a time: the step, and three coupled fluxes."""
    random = np.random.default_rng(1)
    state = MEMORY * random.normal(size=(1, 3, 3))
    for first in range(0, rows, _PIECE):
        noise = random.normal(size=(min(_PIECE, rows - first), 3, 3))
        series, state = lfilter([np.sqrt(1 - MEMORY**2)], [1, -MEMORY], noise, axis=0, zi=state)
        steps = 5 * np.arange(first, first + len(noise))
        yield np.column_stack([steps, (MIXING @ series).reshape(-1, 9)])


def exact() -> float:
    """Return the thermal conductivity of those fluxes."""
    integral = MIXING[0, 0] ** 2 * INTERVAL * (1 + MEMORY) / (2 - 2 * MEMORY)
    return float(integral / (VOLUME * BOLTZMANN * TEMPERATURE**2) * SI["L_EE"][1])


def write(path: Path, rows: int, number: str | None) -> None:
    """Write the table as text with this format for numbers, or else as .npy."""
    with path.open("wb") as file:
        if number is None:
            header = {"descr": "<f8", "fortran_order": False, "shape": (rows, len(NAMES))}
            np.lib.format.write_array_header_1_0(file, header)
        else:
            file.write(f"# {' '.join(NAMES)}\n".encode())
        for piece in pieces(rows):
            if number is None:
                file.write(piece.tobytes())
            else:
                line = "%d" + f" {number}" * 9 + "\n"
                file.write((line * len(piece) % tuple(piece.ravel().tolist())).encode())


def analyse(path: Path) -> str:
    """Run the command on a table, and return its time, peak memory and result in words."""
    command = [sys.executable, "-m", "mdtrans", "analyze", str(path), "--json", "--units=metal"]
    command += [f"--volume={VOLUME}", f"--temperature={TEMPERATURE}", f"--sample-every={INTERVAL}"]
    command += ["--energy-flux=2,3,4", "--charge-flux=5,6,7", "--other-flux=8,9,10"]
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        run = subprocess.Popen(command, stdout=output)
        _, run.returncode, usage = os.wait4(run.pid, 0)
        seconds = time.perf_counter() - start
        if run.returncode:
            sys.exit("The analysis failed.")
        output.seek(0)
        result = json.load(output)["results"]["thermal_conductivity"]
    return (
        f"{seconds:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of CPU), "
        f"{usage.ru_maxrss * 1024 / 1e6:.0f} MB, λ = {result['value']:.4f} ± {result['error']:.4f}"
    )


def main() -> None:
    """Print the figures for each format."""
    rows = int(float(sys.argv[1])) if len(sys.argv) > 1 else 10_000_000
    print(f"{machine()}; {rows:,} rows; exact λ = {exact():.4f} W/(m K)")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        write(path, 1000, "%g")
        analyse(path)  # compiles the reader
        for name, number in ({".npy": None} | FORMATS).items():
            write(path, rows, number)
            print(f"{name}, {path.stat().st_size / 1e6:.0f} MB: {analyse(path)}", flush=True)


if __name__ == "__main__":
    main()
