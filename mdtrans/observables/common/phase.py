"""Whether the atoms diffuse, as those of a liquid must and those of a solid must not."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdtrans.observables.common.replicas import Replicas
from mdtrans.observables.common.results import Quantity, StageAnalysis
from mdtrans.storage.series import Rows
from mdtrans.warnings import Frozen, MdtransWarning, Molten, Solid

_LAG = 10.0  # ps within which a liquid's atoms must move
_STILL = 0.15  # median squared displacement over (V/N)^⅔: more than vibration, less than one hop
_MOST_INTERVALS = 1000  # that are checked in one replica


class Phase(NamedTuple):
    """The share of the sampled time in which nothing diffused, and a warning about it."""

    share: float
    warning: MdtransWarning  # empty if there is nothing to say
    expected: bool = False  # whether it is solid throughout, as it is meant to be
    free_surface: bool = False

    @property
    def solid(self) -> bool:
        """Whether nothing diffused at any time."""
        return self.share == 1

    @property
    def bulk_fluid(self) -> bool:
        """Whether the system is fluid for so much of the time that a fluid's formulas hold."""
        return self.share < 0.05 and not self.free_surface

    def require_fluid(self, analysis: StageAnalysis, *quantities: Quantity) -> bool:
        """Return `bulk_fluid`. If it is false, refuse these results."""
        analysis.refuse(() if self.bulk_fluid else quantities, self.warning)
        return self.bulk_fluid


_SOLID = Phase(1.0, Solid("The system is a solid: its atoms do not diffuse."), expected=True)


def _immobile(replicas: Replicas, frames: Rows) -> dict[float, bool]:
    """Return whether one replica's atoms stay in place, by the start of each interval in ps.

    A wire can turn and a film can flex, so only displacements along them count.
    """
    interval, axes = replicas.interval("position"), replicas.directions
    lag = min(max(1, round(_LAG / interval)), len(frames) - 1)
    if lag * interval < 0.4 * _LAG or not len(axes):
        return {}
    limit = _STILL * (replicas.filled_volume / replicas.particles) ** (2 / 3) * len(axes) / 3
    count = (len(frames) - 1) // lag
    starts, found = range(0, count * lag, lag * (1 + count // _MOST_INTERVALS)), {}
    for start in starts:
        if not start or starts.step > lag:
            last = frames[start : start + 1][0]
        first, last = last, frames[start + lag : start + lag + 1][0]
        moved = last - first - np.median(last - first, axis=0)
        found[start * interval] = bool(np.median(np.sum((moved @ axes.T) ** 2, axis=1)) < limit)
    return found


def find_phase(replicas: Replicas) -> tuple[Replicas, Phase]:
    """Return the replicas to analyse, and their phase. Stages under 4 ps are not checked.

    Just above its melting point a small cell may freeze by chance. Such replicas are left out if
    others stay liquid throughout.
    """
    histories = [_immobile(replicas, frames) for frames in replicas.rows("position")]
    immobile = [still for history in histories for still in history.values()]
    share, confined = float(np.mean(immobile or [False])), len(replicas.directions) < 3
    if (replicas.conditions.crystal or confined) and all(immobile):
        return replicas, _SOLID
    if confined:
        liquid = Molten(
            f"The film or wire is liquid in {1 - share:.0%} of the stage, and transport along a "
            "liquid's free surface is not estimated. Cool it, or make the cell periodic."
        )
        return replicas, Phase(share, liquid, free_surface=True)
    if replicas.conditions.crystal:
        text = f"The crystal is molten: its atoms diffuse in {1 - share:.0%} of the stage."
        return replicas, Phase(share, Molten(text))
    numbered = list(zip(replicas.series, histories, strict=True))
    frozen = {one.replica: max(h, key=h.__getitem__) for one, h in numbered if any(h.values())}
    if not frozen:
        return replicas, Phase(0.0, Frozen())
    places = [f"replica {number} at {time:.0f} ps" for number, time in frozen.items()]
    advice = "For a melt, raise the temperature, lower the density or use more atoms."
    if liquid_ones := [one for one, history in numbered if history and one.replica not in frozen]:
        text = (
            f"The atoms are frozen in {', '.join(places)}. Frozen replicas are left out, and the "
            f"results are from the {len(liquid_ones)} of {len(numbered)} that stay liquid. {advice}"
        )
        return replace(replicas, series=liquid_ones), Phase(0.0, Frozen(text))
    when = "all through the stage" if share == 1 else f"in {share:.0%} of the stage"
    where = "" if share == 1 else f", first in {places[0]}"
    text = f"The system is frozen: its atoms do not diffuse {when}{where}. {advice}"
    return replicas, Phase(share, Frozen(text))
