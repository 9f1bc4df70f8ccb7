"""How near the Green-Kubo estimators come to known integrals, and whether their errors are true.

    python -m benchmarks.calibration FOLDER

The folder keeps the NaCl runs and STACIE's results, which take most of the time.
"""

import json
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.processes import CASES
from benchmarks.salt_replicas import salt_replicas
from benchmarks.stacie_twin import stacie_integral
from mdtrans.estimators import Estimate
from mdtrans.estimators.coupling import project_out
from mdtrans.estimators.green_kubo import integrate
from mdtrans.estimators.integral import DEFAULT, Integral
from mdtrans.estimators.onsager import onsager_matrix
from mdtrans.units import FloatArray

SEEDS = 200
SINGLE = "exponential", "oscillating", "two time scales", "power-law tail"
# STACIE takes a second or two for a series, so it gets the first ones only.
STACIE_SEEDS = defaultdict(lambda: 40, dict.fromkeys(SINGLE, 60))
DOUBLINGS = 3  # over which the error of α^h is followed

# By method, each series' estimate over the truth.
Scores = dict[str, list[Estimate]]


class Trial(NamedTuple):
    """One series with its estimates."""

    estimates: dict[str, Estimate]
    single: FloatArray | None  # the one flux whose integral is the answer, as STACIE takes no more


def _held(fluxes: FloatArray, truth: FloatArray) -> FloatArray:
    """Return the first flux less the others times their true couplings."""
    weights = np.append(1.0, -np.linalg.solve(truth[1:, 1:], truth[1:, 0]))
    return np.asarray(np.einsum("i,tic->tc", weights, fluxes))


def _integral(replicas: Iterable[FloatArray]) -> Integral:
    return onsager_matrix(list(replicas), 1.0, 1.0, 1.0, False).integral


def _conductivity(matrices: FloatArray) -> FloatArray:
    return matrices[..., 1, 1]


def _coupling(matrices: FloatArray) -> FloatArray:
    return np.asarray(matrices[..., 0, 1] / matrices[..., 1, 1])


def _stacie(path: Path, series: FloatArray) -> Estimate:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(stacie_integral(series)))
    return Estimate(*json.loads(path.read_text()))


def _score(folder: Path, name: str, trials: Iterable[Trial], truth: float) -> Scores:
    scores: Scores = defaultdict(list)
    for number, (estimates, single) in enumerate(trials):
        if single is not None and number < STACIE_SEEDS[name]:
            path = folder / "stacie" / f"{name} {len(single)} {number}.json"
            estimates["STACIE"] = _stacie(path, single)
        for method, estimate in estimates.items():
            scores[method].append(estimate.times(1 / truth))
    return scores


def _synthetic(folder: Path, name: str, samples: int) -> Iterator[tuple[str, Scores]]:
    """Score a case's first flux at zero currents, and its coupling if it has currents."""
    process, couplings = CASES[name][0], []

    def trials() -> Iterator[Trial]:
        for seed in range(SEEDS):
            rng = np.random.default_rng([2024, list(CASES).index(name), samples, seed])
            fluxes = process.draw(rng, samples)
            integral = _integral([fluxes])
            if process.mixing:
                couplings.append(Trial(integral.compare(_coupling), None))
            yield Trial(integral.compare(project_out), _held(fluxes, process.matrix()))

    yield name, _score(folder, name, trials(), process.exact())
    if couplings:
        yield "coupling", _score(folder, name, couplings, float(_coupling(process.matrix())))


def _salt(folder: Path, fluxes: FloatArray, stresses: FloatArray) -> Iterator[tuple[str, Scores]]:
    """Score each replica against the direct integral of all together, which assumes least."""
    onsager = [_integral(some) for some in (fluxes, *fluxes[:, None])]
    shear = [integrate(list(some), 1.0) for some in (stresses, *stresses[:, None])]
    for name, (pooled, *each), function, singles in (
        ("NaCl λ", onsager, project_out, [_held(one, onsager[0].plateau()[0]) for one in fluxes]),
        ("NaCl σ", onsager, _conductivity, list(fluxes[:, :, 1])),
        ("NaCl α^h", onsager, _coupling, [None] * len(fluxes)),
        ("NaCl η", shear, project_out, list(stresses[:, :, 0])),
    ):
        truth = pooled.estimate(function, "direct").value
        for method, estimate in pooled.compare(function).items():
            value, error, warnings = estimate.times(1 / truth)
            figure = f"{value:.3f} ± {error:.3f}"
            print(f"{name}, pooled, {method}: {figure}", *warnings, file=sys.stderr)
        trials = map(Trial, (integral.compare(function) for integral in each), singles)
        yield name, _score(folder, name, trials, truth)


def _rms(estimates: list[Estimate]) -> float:
    return float(100 * np.sqrt(np.nanmean([(one.value - 1) ** 2 for one in estimates])))


def _figures(estimates: list[Estimate]) -> list[str]:
    value, error, low, high = np.array([(*one[:2], *one.interval) for one in estimates]).T
    sizes = 100 * np.nanmean(value - 1), _rms(estimates), 100 * np.nanmedian(error)
    shares = (low < 1) & (high > 1), [bool(one.warnings) for one in estimates]
    return [
        str(len(estimates)),
        *(f"{size:.1f}".replace("-", "−") for size in sizes),
        f"{np.nanstd(value, ddof=1) / np.nanmedian(error):.2f}",
        f"−{100 * np.nanmedian(value - low):.1f}, +{100 * np.nanmedian(high - value):.1f}",
        *(f"{100 * np.mean(share):.1f}" for share in shares),
    ]


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _print_case(name: str, samples: int, scores: Scores) -> None:
    case = f"{name}, {samples:,}".replace(",000", " 000")
    for method, estimates in scores.items():
        _row(case * (method == DEFAULT), method, *_figures(estimates))
    if "STACIE" in scores:
        _row("", f"{DEFAULT}, STACIE's series", *_figures(scores[DEFAULT][: len(scores["STACIE"])]))


def _print_steadiness(fluxes: FloatArray) -> None:
    """Print how the error of α^h changes when a run is doubled. It should fall to 0.71."""
    lengths = [fluxes.shape[1] // 2**n for n in range(DOUBLINGS, -1, -1)]
    results = [[_integral([one[:n]]).compare(_coupling) for n in lengths] for one in fluxes]
    _row("Error of α^h after a doubling", "5 %", "Median", "95 %", "Rises")
    for method in DEFAULT, "direct":
        errors = np.array([[result[method].error for result in row] for row in results])
        ratios = errors[:, 1:] / errors[:, :-1]
        percentiles = (f"{ratio:.2f}" for ratio in np.percentile(ratios, [5, 50, 95]))
        _row(method, *percentiles, f"{np.sum(ratios > 1)} of {ratios.size}")


def main(folder: Path) -> None:
    """Print every method's figures, in per cent of the truth or of the series."""
    heads = "Series", "Bias", "RMS", "Error", "Scatter/error", "Interval", "Covered", "Warned"
    _row("Case", "Method", *heads)
    for case, (_, lengths) in CASES.items():
        for samples in lengths:
            for name, scores in _synthetic(folder, case, samples):
                _print_case(name, samples, scores)
    fluxes, stresses = salt_replicas(folder / "nacl.out")
    for name, scores in _salt(folder, fluxes, stresses):
        _print_case(name, fluxes.shape[1], scores)
    print()
    _print_steadiness(fluxes)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
