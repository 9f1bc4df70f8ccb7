"""How near the Green-Kubo estimators come to known integrals, and how often their errors cover.

    python -m benchmarks.calibration FOLDER

The folder keeps the NaCl runs and STACIE's results, which take most of the time.
"""

import json
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.processes import CASES
from benchmarks.salt_replicas import salt_replicas
from benchmarks.stacie_twin import MODELS, stacie_integral
from mdtrans.estimators import Estimate
from mdtrans.estimators.coupling import project_out
from mdtrans.estimators.integral import DEFAULT
from mdtrans.estimators.onsager import onsager_matrix
from mdtrans.units import FloatArray

SEEDS = 200
SINGLE = "exponential", "oscillating", "two time scales", "power-law tail"
# STACIE takes seconds for a series, so it gets the first ones only. Its Lorentz model takes ten,
# and is meant for spectra that peak at zero frequency.
STACIE_SEEDS = {
    MODELS[0]: defaultdict(lambda: 40, dict.fromkeys(SINGLE, 60)),
    MODELS[1]: defaultdict(int, {name: 10 for name in SINGLE if name != "oscillating"}),
}

# By method, a row for each series: its miss and its error over the truth, and whether it warns.
Scores = dict[str, list[tuple[float, float, bool]]]


class Trial(NamedTuple):
    """One series with its estimates."""

    estimates: dict[str, Estimate]
    single: FloatArray  # the one flux whose integral is the answer, since STACIE takes no more


def _held(fluxes: FloatArray, truth: FloatArray) -> FloatArray:
    """Return the first flux less the others times their true couplings."""
    weights = np.append(1.0, -np.linalg.solve(truth[1:, 1:], truth[1:, 0]))
    return np.asarray(np.einsum("i,tic->tc", weights, fluxes))


def _synthetic(name: str, samples: int) -> Iterator[Trial]:
    process = CASES[name][0]
    for seed in range(SEEDS):
        rng = np.random.default_rng([2024, list(CASES).index(name), samples, seed])
        fluxes = process.draw(rng, samples)
        integral = onsager_matrix([fluxes], 1.0, 1.0, 1.0, False).integral
        yield Trial(integral.compare(project_out), _held(fluxes, process.matrix()))


def _stacie(folder: Path, model: str, label: str, series: FloatArray) -> Estimate:
    path = folder / model / f"{label}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(stacie_integral(series, model)))
    return Estimate(*json.loads(path.read_text()))


def _score(
    folder: Path, name: str, trials: Iterator[Trial], truth: Estimate, share: float = 0.0
) -> Scores:
    """Compare with a truth of which each series is this share.

    The miss of an estimate with the error e then has the variance e² (1 − 2 share) + truth's.
    """
    scores: Scores = defaultdict(list)
    for number, (estimates, single) in enumerate(trials):
        for model, seeds in STACIE_SEEDS.items():
            if number < seeds[name]:
                estimates[model] = _stacie(folder, model, f"{name} {len(single)} {number}", single)
        for method, (value, error, warnings) in estimates.items():
            error = np.sqrt(error**2 * (1 - 2 * share) + truth.error**2)
            scores[method].append((value / truth.value - 1, error / truth.value, bool(warnings)))
    return scores


def _salt(folder: Path) -> Iterator[tuple[str, int, Scores]]:
    """Score λ at zero current and σ against the direct integral of all replicas together.

    Of the methods, it assumes least, and its small error makes the test the strictest.
    """
    replicas = salt_replicas(folder / "nacl.out")
    pooled, *each = (
        onsager_matrix(list(some), 1.0, 1.0, 1.0, True).integral
        for some in (replicas, *replicas[:, None])
    )
    for name, function, singles in (
        ("NaCl λ", project_out, [_held(one, pooled.plateau()[0]) for one in replicas]),
        ("NaCl σ", lambda matrices: matrices[..., 1, 1], list(replicas[:, :, 1])),
    ):
        truth = pooled.estimate(function, "direct")
        for method, estimate in pooled.compare(function).items():
            value, error, warnings = estimate.times(1 / truth.value)
            figure = f"{value:.3f} ± {error:.3f}"
            print(f"{name}, pooled, {method}: {figure}", *warnings, file=sys.stderr)
        trials = map(Trial, (integral.compare(function) for integral in each), singles)
        yield name, replicas.shape[1], _score(folder, name, trials, truth, 1 / len(replicas))


def _cases(folder: Path) -> Iterator[tuple[str, int, Scores]]:
    for name, (process, lengths) in CASES.items():
        for samples in lengths:
            truth = Estimate(process.exact(), 0.0)
            yield name, samples, _score(folder, name, _synthetic(name, samples), truth)
    yield from _salt(folder)


def _rms(rows: list[tuple[float, float, bool]]) -> float:
    return float(100 * np.sqrt(np.nanmean(np.array(rows)[:, 0] ** 2)))


def _figures(rows: list[tuple[float, float, bool]]) -> list[str]:
    miss, error, warned = np.array(rows).T
    covered, quiet = np.abs(miss) < 1.96 * error, warned == 0
    sizes = 100 * np.nanmean(miss), _rms(rows), 100 * np.nanmedian(error)
    return [
        str(len(rows)),
        *(f"{size:.1f}".replace("-", "−") for size in sizes),
        *(f"{100 * share.mean():.0f}" for share in (covered, warned)),
        f"{100 * covered[quiet].mean():.0f} of {quiet.sum()}" if quiet.any() else "",
    ]


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main(folder: Path) -> None:
    """Print every method's figures in per cent, and the default's RMS error beside STACIE's."""
    pairs: dict[str, dict[str, tuple[float, float]]] = {model: {} for model in MODELS}
    _row("Case", "Method", "Series", "Bias", "RMS", "Error", "Covered", "Warned", "If not warned")
    for name, samples, scores in _cases(folder):
        case = f"{name}, {samples:,}".replace(",000", " 000")
        for method, rows in scores.items():
            _row(case * (method == DEFAULT), method, *_figures(rows))
            if method in MODELS and name in SINGLE:
                pairs[method][case] = _rms(scores[DEFAULT][: len(rows)]), _rms(rows)
    for model, by_case in pairs.items():
        print()
        _row("RMS error on the same series", DEFAULT, model)
        by_case["all"] = tuple(np.sqrt(np.mean(np.square(list(by_case.values())), axis=0)))
        for case, both in by_case.items():
            _row(case, *(f"{rms:.1f}" for rms in both))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
