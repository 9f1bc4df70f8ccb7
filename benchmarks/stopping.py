"""Whether `stage.until` biases a value or shrinks its error bar, on series with known answers.

    python -m benchmarks.stopping [SERIES]

Each series is judged by the product's rule and estimators. "fixed" gives the same series the same
lengths, but each that of another, so that no length depends on its own series. "first hit" stops
a mean the first time that its error meets the target, which is what the rule is there to avoid.
"""

import sys
from collections import defaultdict
from collections.abc import Callable
from functools import cache

import numpy as np

from benchmarks.processes import CASES, Process
from mdtrans.estimators import Estimate
from mdtrans.estimators.coupling import project_out
from mdtrans.estimators.estimate import jackknife
from mdtrans.estimators.means import mean_samples
from mdtrans.estimators.onsager import onsager_matrix
from mdtrans.units import FloatArray
from mdtrans.workflow import stopping_rule as rule

REPLICAS, LAST = 2, 28  # the round that stands for the stage's duration
Estimator = Callable[[list[FloatArray]], Estimate]


def response(replicas: list[FloatArray]) -> Estimate:
    """Return a mean flux of 1, with its error as a driven stage finds it."""
    return jackknife(mean_samples([1 + fluxes[:, 0, 0] for fluxes in replicas]))


def green_kubo(replicas: list[FloatArray]) -> Estimate:
    """Return the first flux's integral with the others held at zero, by the default method."""
    return onsager_matrix(replicas, 1.0, 1.0, 1.0, False).integral.estimate(project_out)


# The estimator, the series, the target, and how many times SERIES there are of them.
TRIALS: list[tuple[Estimator, str, str, int]] = [
    (response, "exponential", "3 %", 10),
    (response, "two time scales", "3 %", 10),
    (green_kubo, "exponential", "5 %", 1),
    (green_kubo, "oscillating", "5 %", 1),
    (green_kubo, "two time scales", "10 %", 1),
    (green_kubo, "power-law tail", "7 %", 1),
]


def by_round(estimator: Estimator, process: Process, seed: list[int]) -> Callable[[int], Estimate]:
    """Return the estimate of one set of replicas as a function of the round."""
    rng = np.random.default_rng(seed)
    replicas = [process.draw(rng, rule.samples_at(LAST)) for _ in range(REPLICAS)]
    return cache(lambda number: estimator([one[: rule.samples_at(number)] for one in replicas]))


def stops(estimate_at: Callable[[int], Estimate], target: str, first_hit: bool) -> list[int]:
    """Return the round at which the rule stops and, if asked, the first that meets the target."""

    def miss_at(number: int) -> float:
        value, error, warnings = estimate_at(number)
        return rule.miss(rule.round_result(value, error, "", warnings), target)

    now = rule.FIRST_GOAL
    while now < LAST and (goal := rule.earliest_stop(now, miss_at)) > now:
        now = min(goal, LAST)
    return [now, next((n for n in range(now) if miss_at(n) <= 1), now)] if first_hit else [now]


def score(
    estimator: Estimator, name: str, target: str, count: int
) -> dict[str, tuple[float, float, float, float, float, float]]:
    """Return each way's mean samples, and in per cent: bias, its error, RMS, error and coverage."""
    process, seed = CASES[name][0], [2025, list(CASES).index(name)]
    truth = process.exact() if estimator is green_kubo else 1.0
    rows: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    before = stops(by_round(estimator, process, [*seed, count]), target, False)[0]
    for number in range(count):
        estimate_at = by_round(estimator, process, [*seed, number])
        stop, *first = stops(estimate_at, target, first_hit=estimator is response)
        for way, end in zip(("until", "fixed", "first hit"), (stop, before, *first), strict=False):
            one = estimate_at(end)
            rows[way].append((REPLICAS * rule.samples_at(end), *one[:2], *one.interval))
        before = stop

    def figures(way: str) -> tuple[float, float, float, float, float, float]:
        samples, value, error, low, high = np.array(rows[way]).T
        miss, error = 100 * (value / truth - 1), 100 * error / truth
        rms, covered = np.sqrt(np.mean(miss**2)), 100 * np.mean((low < truth) & (truth < high))
        return samples.mean(), miss.mean(), miss.std() / count**0.5, rms, error.mean(), covered

    return {way: figures(way) for way in rows}


def main(series: int) -> None:
    """Print the table of docs/reference/validation.md."""
    print("| Series | Stop | Samples | Bias | RMS | Error | Covered |\n" + "|---" * 7 + "|")
    for estimator, name, target, times in TRIALS:
        case = f"{'Green-Kubo' if estimator is green_kubo else 'Mean'}, {name}, to {target}"
        for way, figures in score(estimator, name, target, times * series).items():
            row = "| {} | {} | {:,.0f} | {:.2f} ± {:.2f} | {:.2f} | {:.2f} | {:.1f} |"
            text = row.format(case * (way == "until"), way, *figures)
            print(text.replace("| -", "| −"), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
