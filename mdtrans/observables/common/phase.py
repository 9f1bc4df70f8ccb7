"""Whether the atoms diffuse, as those of a liquid must and those of a solid must not."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdtrans.observables.common.replicas import Replicas
from mdtrans.observables.common.results import Quantity, StageAnalysis
from mdtrans.storage.series import Rows
from mdtrans.warnings import Frozen, MdtransWarning, Molten, Solid

_STRETCH = 10.0  # ps over which a liquid's atoms must be seen to move
_STILL = 0.15  # median squared displacement over (V/N)^⅔: more than vibration, less than one hop
_MOST_STRETCHES = 1000  # of one replica that are looked at


class Phase(NamedTuple):
    """The share of the sampled time in which nothing diffused, and a sentence about it."""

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
    """Return whether one replica's atoms stay in place, by the start of each stretch in ps.

    A wire can turn and a film can flex, so only displacements along them count.
    """
    interval, axes = replicas.interval("position"), replicas.directions
    lag = min(max(1, round(_STRETCH / interval)), len(frames) - 1)
    if lag * interval < 0.4 * _STRETCH or not len(axes):
        return {}
    limit = _STILL * (replicas.filled_volume / replicas.particles) ** (2 / 3) * len(axes) / 3
    count = (len(frames) - 1) // lag
    starts, found = range(0, count * lag, lag * (1 + count // _MOST_STRETCHES)), {}
    for start in starts:
        if not start or starts.step > lag:
            last = frames[start : start + 1][0]
        first, last = last, frames[start + lag : start + lag + 1][0]
        moved = last - first - np.median(last - first, axis=0)
        found[start * interval] = bool(np.median(np.sum((moved @ axes.T) ** 2, axis=1)) < limit)
    return found


def find_phase(replicas: Replicas) -> tuple[Replicas, Phase]:
    """Return the replicas to analyse, and their phase. Stages under 4 ps tell nothing.

    Just above its melting point a small cell may freeze by chance. Such replicas are left out if
    others stay liquid throughout.
    """
    stretches = [_immobile(replicas, frames) for frames in replicas.rows("position")]
    immobile = [still for own in stretches for still in own.values()]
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
    numbered = list(zip(replicas.series, stretches, strict=True))
    frozen = {
        one.replica: max(own, key=own.__getitem__) for one, own in numbered if any(own.values())
    }
    if not frozen:
        return replicas, Phase(0.0, Frozen())
    places = [f"replica {number} at {time:.0f} ps" for number, time in frozen.items()]
    advice = "For a melt, raise the temperature, lower the density or use more atoms."
    if liquid_ones := [one for one, own in numbered if own and one.replica not in frozen]:
        text = (
            f"The atoms are frozen in {', '.join(places)}. Frozen replicas are left out, and the "
            f"results are from the {len(liquid_ones)} of {len(numbered)} that stay liquid. {advice}"
        )
        return replace(replicas, series=liquid_ones), Phase(0.0, Frozen(text))
    when = "all through the stage" if share == 1 else f"in {share:.0%} of the stage"
    where = "" if share == 1 else f", first in {places[0]}"
    text = f"The system is frozen: its atoms do not diffuse {when}{where}. {advice}"
    return replicas, Phase(share, Frozen(text))
