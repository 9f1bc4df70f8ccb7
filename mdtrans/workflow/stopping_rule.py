"""When a stage with `until` may stop. benchmarks/stopping.py calibrates the rule.

An error bar is itself noisy. Stopping the first time that it meets the target would favour the
moments at which it is too small by chance. So the error is checked only a few times: a check that
misses the target predicts the length that is needed, and the next check is a little beyond it. The
final length is then set mostly by the earlier checks, and hardly by the error bar that is reported.
The lengths at which a check can fall are called rounds.
"""

import math
from collections.abc import Callable, Iterable
from itertools import count

from mdtrans.deck.targets import OVERSHOOT, allowed_error
from mdtrans.storage.rounds import RoundResult
from mdtrans.warnings import MdtransWarning, need_longer_run

_FIRST, _PER_DOUBLING = 1000, 4  # samples in round 0, and rounds in which they double
FIRST_GOAL = 2
_GIVE_UP = 22  # the round of about 45 000 samples
_MARGIN = 1.15  # of the predicted length, so that the next check is usually the last
_FARTHEST = 6.0  # the greatest ratio of lengths over which a prediction is trusted


def samples_at(number: int) -> int:
    """Return each replica's samples at the end of a round. Three fields can share them evenly."""
    return 4 * round(_FIRST / 4 * 2 ** (number / _PER_DOUBLING))


def first_check(samples: float) -> int:
    """Return the first round to check, if no result is reliable with fewer samples than these."""
    return next(number for number in count(FIRST_GOAL) if samples_at(number) >= samples)


def round_result(
    value: float | None, error: float | None, unit: str, warnings: Iterable[MdtransWarning]
) -> RoundResult:
    """Return a result, marked as converged unless a longer run is what it lacks."""
    listed = list(warnings)
    explained = value is not None or bool(listed)
    return RoundResult(value, error, unit, explained and not need_longer_run(listed))


def miss(result: RoundResult, target: str, number: int = 0) -> float:
    """Return the error over the target at a round. An unconverged result asks for twice the length.

    A result that still has no value after many rounds, and not for lack of time, holds up nothing.
    """
    if result.value is None or not result.converged:
        return 0.0 if result.converged and number >= _GIVE_UP else 1.3
    return min((result.error or 0.0) / max(allowed_error(target, result.value), 1e-300), 1e6)


def _next_check(number: int, factor: float) -> int:
    """Return the round to check after one that has missed by this factor.

    A distant end is approached in steps, of which the last starts at about a third of the length.
    """
    growth = _MARGIN * factor**2
    if growth > _FARTHEST:
        growth = min(growth / 3, _FARTHEST**2)
    return number + math.ceil(_PER_DOUBLING * math.log2(growth))


def earliest_stop(now: int, miss_at: Callable[[int], float], first: int = FIRST_GOAL) -> int:
    """Return `now` if the stage may stop at that round, and else the next round to check.

    The checks are followed from the `first` one on, and other rounds are not analysed. So a run
    whose target was tightened ends where one that had the target from the start does, unless it
    has already gone further.
    """
    number = first
    while number < now and (factor := miss_at(number)) > 1:
        number = _next_check(number, factor)
    if number > now:
        return number
    return _next_check(now, factor) if (factor := miss_at(now)) > 1 else now


def likely_samples(now: int, factor: float) -> float:
    """Return about where a stage stops if round `now` has missed by this factor."""
    return samples_at(now) * factor**2 * OVERSHOOT
