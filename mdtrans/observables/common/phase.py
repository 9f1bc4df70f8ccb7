"""The phase of a stage, from how the atoms' displacements grow with time.

In a solid they level off, and in a liquid they grow in proportion to the time. In a superionic they
grow for some species, while the others form a rigid frame.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdtrans.estimators.displacements import FAST_TIME, major_species, vibration_limit
from mdtrans.estimators.estimate import format_time
from mdtrans.observables.common.replicas import Replicas
from mdtrans.observables.common.results import Quantity, StageAnalysis
from mdtrans.observables.common.tracers import Tracers
from mdtrans.storage.series import Conditions
from mdtrans.units import AnyArray, FloatArray
from mdtrans.warnings import Frozen, MdtransWarning, Molten, ShortRun, Solid

_SHORTEST = 4.0  # ps, of a stage whose displacements are examined
_VIBRATION = 1.0  # ps, after which the displacements of vibrations have levelled off
_GROWTH = 1.5  # of the squared displacement over eight times the time. Diffusion gives 8.
# These are in units of the vibrations' limit. An ordinary liquid's displacements in different
# intervals differ by less than the first. A slow one is trapped now and then in a small cell.
_CLEARLY_LIQUID, _CLEARLY_SLOW_LIQUID = 6.0, 40.0
_LOOSE_CAGE = 0.12  # Disordered atoms that rattle so widely are above the glass transition.
_FASTER = 5.0  # the squared displacement of a crystal's mobile species over that of its frame
_RELAXED = 20.0  # times the vibrations' limit, when a liquid has forgotten its structure
_ADVICE = "For a melt, raise the temperature, lower the density or use more atoms."


class Phase(NamedTuple):
    """The share of the sampled time in which the system was rigid, and a warning about it."""

    share: float
    warning: MdtransWarning  # empty if there is nothing to say
    expected: bool = False  # whether it is rigid throughout, and was not meant to be a liquid
    free_surface: bool = False
    too_short: ShortRun | None = None  # of a liquid that has not relaxed within the stage

    @property
    def solid(self) -> bool:
        """Whether it was rigid all the time. Some species may have diffused through it."""
        return self.share == 1

    @property
    def bulk_fluid(self) -> bool:
        """Whether the system is fluid for so much of the time that a fluid's formulas hold."""
        return self.share < 0.05 and not self.free_surface

    def require_fluid(self, analysis: StageAnalysis, *quantities: Quantity) -> bool:
        """Return `bulk_fluid`. If it is false, refuse these results."""
        analysis.refuse(() if self.bulk_fluid else quantities, self.warning)
        return self.bulk_fluid


class _Growth(NamedTuple):
    """How each species' squared displacement grows from a short time to half of the stage."""

    mean: FloatArray  # in Å², over half of the stage
    median: FloatArray
    diffuses: AnyArray  # whether the mean has grown, and is beyond that of vibrations
    creeps: AnyArray  # whether the median has grown, though it may still be small
    rate: FloatArray  # of the mean, in Å²/ps


def _growth(tracers: list[Tracers], limit: float) -> _Growth:
    long = max(one.step for one in tracers) * max(
        1, min(one.duration / one.step for one in tracers) // 2
    )
    short = max(long / 8, _VIBRATION, *(one.step for one in tracers))
    (early_median, early), (median, mean) = (
        np.concatenate([one.over(time) for one in tracers], axis=1).mean(axis=1)
        for time in (short, long)
    )
    if long < 2 * short:  # There are too few frames to see growth.
        return _Growth(mean, median, median > limit, median > limit, mean / long)
    diffuses = (mean > limit) & (mean > _GROWTH * early)
    return _Growth(
        mean, median, diffuses, median > _GROWTH * early_median, (mean - early) / (long - short)
    )


def _rigid_intervals(
    tracers: list[Tracers], species: int, limit: float, clearly: float
) -> list[dict[float, bool]]:
    """Return each replica's intervals, by their start in ps, and whether the species stays put.

    The intervals are so long that in one of them it moves `clearly` times the limit. If it never
    does, there are none.
    """
    time = max(FAST_TIME, *(one.step for one in tracers))
    while True:
        histories = [one.history(time, species) for one in tracers]
        if max(max(history.values()) for history in histories) > clearly * limit:
            return [{start: x < limit for start, x in history.items()} for history in histories]
        if (time := 2 * time) > max(one.duration for one in tracers):
            return []


def _liquid(replicas: Replicas, share: float = 0.0, too_short: ShortRun | None = None) -> Phase:
    """Return the phase of a system that flows, except in this share of the time."""
    if len(replicas.directions) < 3:
        liquid = Molten(
            f"The film or wire is liquid in {1 - share:.0%} of the stage, and transport along a "
            "liquid's free surface is not estimated. Cool it, or make the cell periodic."
        )
        return Phase(share, liquid, free_surface=True)
    if replicas.conditions.crystal:
        text = f"The crystal is molten: its atoms diffuse in {1 - share:.0%} of the stage."
        return Phase(share, Molten(text), too_short=too_short)
    return Phase(share, Frozen(), too_short=too_short)


def _solid(replicas: Replicas, mobile: tuple[int, ...] = ()) -> tuple[Replicas, Phase]:
    """Return the phase of a system that is rigid, although these species diffuse through it."""
    conditions, replicas = replicas.conditions, replace(replicas, mobile=mobile)
    names = " and ".join(conditions.species[kind] for kind in mobile)
    state = f"only {names} diffuses" if mobile else "its atoms do not diffuse"
    longer = format_time(10 * replicas.duration / len(replicas.series))
    unless = f" If it is a very slow liquid, run over {longer}." * (
        not (conditions.crystal or mobile)
    )
    if conditions.liquid and not conditions.crystal and len(replicas.directions) == 3:
        text = f"The system is frozen: {state} all through the stage. {_ADVICE}"
        return replicas, Phase(1.0, Frozen(text + unless))
    text = f"The system is {'superionic' if mobile else 'a solid'}: {state}."
    return replicas, Phase(1.0, Solid(text + unless), expected=True)


def _changing(
    replicas: Replicas, tracers: list[Tracers], histories: list[dict[float, bool]]
) -> tuple[Replicas, Phase]:
    """Return the phase of a system that is liquid in some intervals and rigid in others.

    Just above its melting point a small cell may freeze by chance. Such replicas are left out if
    others stay liquid throughout.
    """
    share = float(np.mean([rigid for history in histories for rigid in history.values()]))
    if replicas.conditions.crystal or len(replicas.directions) < 3:
        return replicas, _liquid(replicas, share)
    numbered = [(one.series, history) for one, history in zip(tracers, histories, strict=True)]
    frozen = {one.replica: max(h, key=h.__getitem__) for one, h in numbered if any(h.values())}
    places = [f"replica {number} at {time:.0f} ps" for number, time in frozen.items()]
    if liquid_ones := [one for one, _ in numbered if one.replica not in frozen]:
        text = (
            f"The atoms are frozen in {', '.join(places)}. Frozen replicas are left out, and the "
            f"results are from the {len(liquid_ones)} of {len(replicas.series)} that stay liquid. "
            f"{_ADVICE}"
        )
        return replace(replicas, series=liquid_ones), Phase(0.0, Frozen(text))
    if not any(max(history.items())[1] for history in histories):
        text = f"The solid melts: its atoms diffuse in the last {1 - share:.0%} of the stage."
        return replicas, Phase(share, Molten(text))
    text = f"its atoms do not diffuse in {share:.0%} of the stage, first in {places[0]}"
    return replicas, Phase(share, Frozen(f"The system is frozen: {text}. {_ADVICE}"))


def _too_short(replicas: Replicas, rate: float, limit: float) -> ShortRun | None:
    """Return a warning if a slow liquid's atoms have not passed their neighbours in a replica."""
    has = replicas.duration / len(replicas.series)
    needed = _RELAXED * limit / max(rate, limit / (2 * has))
    text = (
        f"The run is too short for so slow a liquid: in {format_time(has)} its atoms have not "
        f"moved past their neighbours. Equilibrate and then run for about {format_time(needed)}."
    )
    return ShortRun(text) if has < needed else None


def _flows_slowly(conditions: Conditions, growth: _Growth, frame: int, limit: float) -> bool:
    """Return whether the slowest major species moves as it does in a slow liquid.

    A stage may be too short to tell a slow liquid from a glass, so the evidence that is needed
    depends on what the deck means.
    """
    if conditions.crystal:
        return bool(growth.median[frame] > _CLEARLY_LIQUID * limit)
    rattles = conditions.liquid and growth.median[frame] > _LOOSE_CAGE * limit
    return bool(growth.diffuses[frame] or growth.creeps[frame] or rattles)


def find_phase(replicas: Replicas) -> tuple[Replicas, Phase]:
    """Return the replicas to analyse, and their phase.

    A stage under 4 ps is too short to tell, and is taken to have the phase that the deck means.
    """
    conditions, interval, axes = (
        replicas.conditions,
        replicas.interval("position"),
        replicas.directions,
    )
    tracers = [
        Tracers(series, frames, interval, axes)
        for series, frames in zip(replicas.series, replicas.rows("position"), strict=True)
        if len(axes) and (len(frames) - 1) * interval >= _SHORTEST
    ]
    if not tracers:
        rigid = conditions.crystal or len(axes) < 3
        return _solid(replicas) if rigid else (replicas, _liquid(replicas))
    limit = vibration_limit(replicas.filled_volume, replicas.particles, len(axes))
    # A molecule's light atoms also move by its rotation.
    heaviest = np.argmax(replicas.masses, keepdims=True)
    major = heaviest if conditions.molecules else major_species(np.array(conditions.counts))
    growth = _growth(tracers, limit)
    frame = int(major[np.argmin(growth.mean[major])])
    fast = np.concatenate([one.in_fast_time()[:, frame] for one in tracers]) > limit
    slow = not fast.all() and _flows_slowly(conditions, growth, frame, limit)
    if slow:  # A crystal's atoms also diffuse, by way of its defects.
        crystalline = [one.crystalline() for one in tracers]
        slow = not any(crystalline)
        if any(crystalline) and not (all(crystalline) or fast.any()):
            return _changing(replicas, tracers, [{0.0: rigid} for rigid in crystalline])
    if fast.any() or slow:
        clearly = _CLEARLY_LIQUID if fast.any() else _CLEARLY_SLOW_LIQUID
        histories = _rigid_intervals(tracers, frame, limit, clearly)
        if any(any(history.values()) for history in histories):
            return _changing(replicas, tracers, histories)
        if slow or fast.mean() > 0.5:
            too_short = None if fast.all() else _too_short(replicas, growth.rate[frame], limit)
            return replicas, _liquid(replicas, too_short=too_short)
    mobile = growth.diffuses & (growth.mean > _FASTER * growth.mean[frame])
    return _solid(replicas, () if conditions.molecules else tuple(np.flatnonzero(mobile).tolist()))
