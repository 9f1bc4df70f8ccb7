"""Time and memory of the four estimators on ten million samples of three coupled fluxes."""

import resource
import time

import numpy as np

from benchmarks.common import machine
from benchmarks.processes import CASES
from mdtrans.estimators import transport_coefficients
from mdtrans.estimators.onsager import SI
from mdtrans.units import BOLTZMANN

SAMPLES, PIECE = 10_000_000, 200_000


def main() -> None:
    """Print the time of one call, which fits by every method, and the process's peak memory."""
    process, rng = CASES["coupled currents"][0], np.random.default_rng(1)
    energy, charge, mass = fluxes = np.empty((3, SAMPLES, 3))
    # Drawn in pieces, or the drawing would set the peak.
    for first in range(0, SAMPLES, PIECE):
        fluxes[:, first : first + PIECE] = process.draw(rng, PIECE).swapaxes(0, 1)
    start = time.perf_counter()
    results = transport_coefficients(energy, 1.0, 1.0, 1.0, charge, [mass])
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    exact = process.exact() * SI["thermal_conductivity"][1] / BOLTZMANN
    value, error, warnings = results["thermal_conductivity"].times(1 / exact)
    print(f"{machine()}: {seconds:.1f} s, {peak * 1024 / 1e9:.2f} GB")
    print(f"of which {fluxes.nbytes / 1e9:.2f} GB are the input")
    print(f"λ over the exact value: {value:.4f} ± {error:.4f}", *warnings)


if __name__ == "__main__":
    main()
