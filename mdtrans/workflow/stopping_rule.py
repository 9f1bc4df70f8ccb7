"""When a stage with `until` may stop. benchmarks/stopping.py calibrates the rule.

An error bar is itself noisy. Stopping the first time that it meets the target would favour the
moments at which it is too small by chance. So the error is checked only at fixed lengths, called
rounds, and a round that misses the target rules out stopping at the next few. The final length is
then set mostly by the earlier rounds, and hardly by the error bar that is reported.
"""

import math
from collections.abc import Callable, Iterable

from mdtrans.deck.targets import allowed_error
from mdtrans.storage.rounds import RoundResult
from mdtrans.warnings import MdtransWarning, need_longer_run

_FIRST, _PER_DOUBLING = 1000, 4  # samples in round 0, and rounds in which they double
_FEWEST, _MOST = 3, 6  # rounds from a miss to the first at which the stage may stop
FIRST_GOAL = _FEWEST - 1


def samples_at(number: int) -> int:
    """Return each replica's samples at the end of a round. Three fields can share them evenly."""
    return 4 * round(_FIRST / 4 * 2 ** (number / _PER_DOUBLING))


def round_result(
    value: float | None, error: float | None, unit: str, warnings: Iterable[MdtransWarning]
) -> RoundResult:
    """Return a result, marked as converged unless it needs a longer run."""
    return RoundResult(value, error, unit, value is not None and not need_longer_run(warnings))


def miss(result: RoundResult, target: str) -> float:
    """Return the error over the target. An unconverged result asks for twice the length."""
    value, error = result.value or 0.0, result.error or 0.0
    ratio = min(error / max(allowed_error(target, value), 1e-300), 1e6)
    return ratio if result.converged else 1.41


def earliest_stop(now: int, miss_at: Callable[[int], float]) -> int:
    """Return the first round from `now` on that no round up to `now` rules out.

    A miss by the factor x rules out less than x² times its length, within _FEWEST and _MOST
    rounds. Rounds that cannot affect the answer are not analysed.
    """
    earliest = now
    for past in range(now, -1, -1):
        if past + _MOST <= earliest:
            break
        if (factor := miss_at(past)) > 1:
            wait = math.ceil(2 * _PER_DOUBLING * math.log2(factor))
            earliest = max(earliest, past + min(max(wait, _FEWEST), _MOST))
    return earliest


def likely_samples(now: int, factor: float, driven: bool) -> float:
    """Return about where a stage stops if round `now` has missed by this factor.

    The error of a Green-Kubo result falls more slowly than that of a mean.
    """
    return float(samples_at(now + _FEWEST - 1) * factor ** (2 if driven else 2.5))
