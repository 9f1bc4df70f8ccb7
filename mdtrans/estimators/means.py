"""Averages of correlated series by blocks, drifts, and the end of a transient."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mdtrans.estimators.estimate import (
    PIECE,
    Estimate,
    LazyRows,
    Rows,
    TooShort,
    block_edges,
    finite_rows,
    jackknife,
    leave_one_out,
)
from mdtrans.units import FloatArray

BLOCKS = 32
TRANSIENT_PARTS = 5  # A short series loses the first of this many parts as its transient.
_CHANCE = 0.01  # the probability of χ² under which replicas differ


def block_sums(replicas: Sequence[Rows], count: int) -> tuple[FloatArray, FloatArray]:
    """Return the sums of rows, and the numbers of rows, in at most `count` equal blocks."""
    lengths = [len(rows) for rows in replicas]
    count = min(count, sum(lengths))
    if count == 0:
        raise TooShort("There are too few samples for an error bar.")
    shape = replicas[int(np.argmax(lengths))][0:1].shape[1:]
    sums, edges = np.zeros((count, *shape)), np.array(block_edges(sum(lengths), count))
    step, first = max(1, PIECE // int(np.prod(shape))), 0
    for rows in replicas:
        for start in range(0, len(rows), step):  # One read serves many short blocks.
            piece = rows[start : min(start + step, len(rows))]
            low, high = np.searchsorted(edges, [first + 1, first + len(piece)]) - [1, 0]
            sums[low:high] += np.add.reduceat(piece, np.maximum(edges[low:high] - first, 0))
            first += len(piece)
    return sums, np.diff(edges).astype(float)


def _enough_blocks(replicas: Sequence[Rows]) -> tuple[FloatArray, FloatArray]:
    sums, counts = block_sums(replicas, BLOCKS)
    if len(counts) < 8:
        raise TooShort("There are too few samples for an error bar.")
    return sums, counts


def mean_samples(replicas: Sequence[Rows]) -> FloatArray:
    """Return jackknife samples of the mean row."""
    return leave_one_out(*_enough_blocks(replicas))


def pooled_mean(replicas: Sequence[Rows]) -> Estimate:
    """Return the mean of a scalar series.

    If neighbouring blocks are correlated, fewer and longer ones are used. Replicas at constant
    energy can differ by more than their blocks show, so their scatter counts if it is larger.
    """
    sums, counts = _enough_blocks(replicas)
    value = float(sums.sum() / counts.sum())
    candidates, excess = [jackknife(leave_one_out(sums, counts))], sums / counts - value
    if np.sum(excess[1:] * excess[:-1]) > 0.3 * np.sum(excess**2):
        starts = np.arange(8) * len(counts) // 8
        merged = (np.add.reduceat(part, starts) for part in (sums, counts))
        candidates.append(jackknife(leave_one_out(*merged)))
    whole = [block_sums([rows], 1) for rows in replicas if len(rows)]
    if len(whole) > 1:
        sums, counts = (np.concatenate(part) for part in zip(*whole, strict=True))
        between = jackknife(leave_one_out(sums, counts))
        # Two replicas often scatter more than their blocks by chance, and Student's factor for
        # them is 12.7. The interval rests on the replicas only if chance is no explanation.
        freedom, within = len(whole) - 1, candidates[0].error
        differ = between.error**2 > within**2 * special.chdtri(freedom, _CHANCE) / freedom
        candidates.append(between if differ else Estimate(*between).with_freedom(BLOCKS - 1))
    return max(candidates, key=lambda one: one.error)._replace(value=value)


def mean(series: ArrayLike) -> Estimate:
    """Return the mean of a correlated series, with a standard error from 32 blocks."""
    return pooled_mean([finite_rows(series, "series").mean(axis=1)])


def trace(rows: Rows, points: int) -> tuple[FloatArray, FloatArray]:
    """Return the middle sample number (from 1) and the mean of each of up to `points` blocks."""
    sums, counts = block_sums([rows], points)
    return np.cumsum(counts) - (counts - 1) / 2, (sums.T / counts).T


def drift(replicas: Sequence[Rows]) -> Estimate:
    """Return the change per sample of a series that wanders like a random walk."""
    steps, spans = [], []
    for rows in replicas:
        if len(rows) >= 18:
            middles, means = trace(rows, 9)
            steps.append(np.diff(means))
            spans.append(np.diff(middles))
    if not steps:
        raise TooShort("There are too few samples to tell a drift.")
    return jackknife(leave_one_out(np.concatenate(steps), np.concatenate(spans)))


def transient(replicas: Sequence[Rows], shortest: int) -> tuple[int, bool]:
    """Return how many rows of each replica to drop, and whether the rest is steady.

    The cut doubles from `shortest` until the stretch that follows it, and the first half of the
    rest, agree with what comes later within 3.5 standard errors.
    """
    length = min(len(rows) for rows in replicas)
    bins = min(length, 512)
    if bins < 64:
        return length // TRANSIENT_PARTS, True
    # Replicas share their transient, so their average shows it best.
    sums, counts = np.zeros(bins), np.zeros(bins)
    for rows in replicas:
        part = block_sums([LazyRows(length, rows.__getitem__)], bins)
        sums, counts = sums + part[0], counts + part[1]
    means = sums / counts
    late = means[bins // 2 :][: bins // 32 * 16].reshape(16, -1)
    noise = late.mean(axis=1).var(ddof=1) * late.shape[1]  # of one bin, were they independent
    cut = max(1, min(round(shortest * bins / length), bins // TRANSIENT_PARTS))
    while cut <= bins // 2:
        if all(
            (means[cut:end].mean() - means[end:].mean()) ** 2
            <= 3.5**2 * noise * (1 / (end - cut) + 1 / (bins - end))
            for end in (min(2 * cut, (bins + cut) // 2), (bins + cut) // 2)
        ):
            return cut * length // bins, True
        cut *= 2
    return length // 2, False
