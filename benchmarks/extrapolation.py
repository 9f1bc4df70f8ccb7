"""How often the Bayesian limit k → 0 covers a known intercept."""

from collections.abc import Callable

import numpy as np

from mdtrans.estimators import long_wavelength_limit
from mdtrans.units import FloatArray

SEEDS = 400
# Functions of k/k_max that are 1 at k = 0.
SHAPES: dict[str, Callable[[FloatArray], FloatArray]] = {
    "constant": np.ones_like,
    "parabola": lambda x: 1 - 0.5 * x**2,
    "quartic": lambda x: 1 + x**2 - 2 * x**4,
    "Lorentzian": lambda x: 1 / (1 + 2 * x**2),
    "toward a peak": lambda x: 1 / (1 - 0.9 * x**2 + 0.3 * x**4),
}


def shells(last: int) -> tuple[FloatArray, FloatArray]:
    """Return k/k_max and the number of wave vectors of a cube's shells, up to n² = `last`."""
    squares = np.sum(np.mgrid[-6:7, -6:7, -6:7] ** 2, axis=0)
    found, counts = np.unique(squares[(squares > 0) & (squares <= last)], return_counts=True)
    return np.sqrt(found / last), counts / 2


def scores(shape: str, last: int, noise: float, seeds: int) -> tuple[FloatArray, FloatArray]:
    """Return the misses and the stated errors. As in a run, errors are known from 32 blocks."""
    k, counts = shells(last)
    rows = []
    for seed in range(seeds):
        rng = np.random.default_rng([31, last, seed])
        blocks = SHAPES[shape](k) + rng.normal(0, noise * np.sqrt(96 / counts), (32, len(k)))
        limit = long_wavelength_limit(k, blocks.mean(axis=0), blocks.std(axis=0, ddof=1) / 32**0.5)
        rows.append((limit.value - 1, limit.error))
    miss, error = np.array(rows).T
    return miss, error


def main() -> None:
    """Print, for each shape, the 95 % interval's coverage and the RMS miss over the RMS error."""
    cases = [(last, noise) for last in (12, 21) for noise in (0.3, 0.05, 0.01)]
    print("| Shape |", *(f"n² ≤ {last}, {noise:.0%} |" for last, noise in cases))
    for shape in SHAPES:
        cells = []
        for case in cases:
            miss, error = scores(shape, *case, SEEDS)
            ratio = np.sqrt(np.mean(miss**2) / np.mean(error**2))
            cells.append(f"{100 * np.mean(abs(miss) < 1.96 * error):.0f} %, {ratio:.2f} |")
        print(f"| {shape} |", *cells, flush=True)


if __name__ == "__main__":
    main()
