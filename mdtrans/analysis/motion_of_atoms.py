"""What the stored frames show: whether the melt flows, self-diffusion and g(r)."""

from typing import NamedTuple

import numpy as np

from mdtrans import units
from mdtrans.analysis.findings import Findings, Line, Plot
from mdtrans.analysis.replicas import Replicas
from mdtrans.estimators.estimate import PIECE, TooShort, leave_one_out, spread
from mdtrans.estimators.green_kubo import integrate
from mdtrans.estimators.structure import radial_distribution
from mdtrans.storage.series import Rows
from mdtrans.system.cell import half_box
from mdtrans.units import AnyArray, FloatArray
from mdtrans.warnings import Frozen, MdtransWarning, Molten, Solid

_STRETCH = 10.0  # ps over which a liquid's atoms must be seen to move
_STILL = 0.15  # median squared displacement over (V/N)^⅔: more than vibration, less than one hop
_MOST_TRACERS = 256  # of each species, for diffusion
_MOST_FRAMES = 512  # for g(r)
_LONGEST_DISTANCE = 15.0  # Å


class Freezing(NamedTuple):
    """The share of the sampled time in which nothing diffused, and a sentence about it."""

    share: float
    warning: MdtransWarning  # empty if there is nothing to say
    expected: bool = False  # as in a covalent crystal, whose being solid is no news
    free_surface: bool = False

    @property
    def solid(self) -> bool:
        """Whether nothing diffused at any time."""
        return self.share == 1

    @property
    def spoils(self) -> bool:
        """Whether averages would mix a liquid and a solid, so that a warning is not enough."""
        return self.share >= 0.05 or self.free_surface


_CRYSTAL = Freezing(1.0, Solid("The system is a solid: its atoms do not diffuse."), expected=True)


def freezing(replicas: Replicas) -> Freezing:
    """Look at the displacements all through each replica. Stages under 4 ps tell nothing.

    A wire can turn and a film can flex, so only displacements along them count.
    """
    axes = replicas.directions
    crystal = replicas.conditions.crystal or len(axes) < 3
    if not len(axes):
        return _CRYSTAL
    interval = replicas.interval("position")
    limit = _STILL * (replicas.filled_volume / replicas.particles) ** (2 / 3) * len(axes) / 3
    still, first = [], None
    for number, rows in enumerate(replicas.rows("position"), start=1):
        lag = min(max(1, round(_STRETCH / interval)), len(rows) - 1)
        if lag * interval < 0.4 * _STRETCH:
            continue
        stretches = (len(rows) - 1) // lag
        for start in range(0, stretches * lag, lag * (1 + stretches // 1000)):
            moved = rows[start + lag : start + lag + 1][0] - rows[start : start + 1][0]
            moved -= np.median(moved, axis=0)
            still.append(np.median(np.sum((moved @ axes.T) ** 2, axis=1)) < limit)
            if still[-1] and not first:
                first = number, start * interval
    if crystal and all(still):
        return _CRYSTAL
    share = float(np.mean(still or [0]))
    if len(axes) < 3:
        liquid = Molten(
            f"The film or wire is liquid in {1 - share:.0%} of the stage, and transport along a "
            "liquid's free surface is not estimated. Cool it, or make the cell periodic."
        )
        return Freezing(share, liquid, free_surface=True)
    if crystal:
        return Freezing(
            share,
            Molten(f"The crystal is molten: its atoms diffuse in {1 - share:.0%} of the stage."),
        )
    if not first:
        return Freezing(0.0, Frozen())
    when = "all through the stage" if share == 1 else f"in {share:.0%} of the stage"
    where = "" if share == 1 else f", first in replica {first[0]} at {first[1]:.0f} ps"
    return Freezing(
        share,
        Frozen(
            f"The system is frozen: its atoms do not diffuse {when}{where}. For a melt, raise the "
            "temperature, lower the density or use more atoms."
        ),
    )


def diffusion(replicas: Replicas, findings: Findings, frozen: Freezing) -> None:
    """Add D = ∫⟨v(0) v(t)⟩ dt of each species, v being the mean velocity between two frames.

    Its running integral is half the slope of the mean squared displacement.
    """
    interval, lines, unit = replicas.interval("position"), [], "m²/s"
    factor = units.ANGSTROM**2 / units.PICOSECOND
    for kind, species in enumerate(replicas.conditions.species):
        name = f"diffusion_{species}"
        if frozen.spoils:
            findings.refuse({name: unit}, frozen.warning)
            continue
        with findings.attempt({name: unit}):
            velocities = [
                _slopes(rows, np.flatnonzero(one.tracer_species == kind)[:_MOST_TRACERS], interval)
                for one, rows in zip(replicas.series, replicas.rows("position"), strict=True)
            ]
            integral = integrate(
                velocities, interval, most_lags=256, check_aliasing=False, centre=False
            )
            method = f"displacements, not corrected for the cell's size; {integral.describe()}"
            estimate = integral.estimate(lambda matrices: matrices[..., 0, 0])
            findings.add(name, estimate.times(factor), unit, method)
            running = integral.running[:, 1:, 0, 0] * factor * 1e9
            time = integral.interval * np.arange(1, running.shape[1] + 1)
            lines.append(Line(time, running[0], spread(running), species))
    if lines:
        findings.plots.append(
            Plot("Self-diffusion: running integral", "t (ps)", "10⁻⁹ m²/s", lines)
        )


def _slopes(frames: Rows, atoms: AnyArray, interval: float) -> Rows:
    step = max(1, PIECE // max(1, frames[0:1].size))  # a frame holds every atom

    def read(first: int, end: int) -> AnyArray:
        starts = range(first, end + 1, step)
        own = np.concatenate([frames[a : min(a + step, end + 1)][:, atoms] for a in starts])
        return np.diff(own.reshape(len(own), 1, 3 * len(atoms)), axis=0) / interval

    return Rows(max(0, len(frames) - 1), read)


def structure(replicas: Replicas, findings: Findings) -> None:
    """Add g(r) of each pair of species, from frames spread over the run."""
    kinds = [series.tracer_species for series in replicas.series]
    all_rows = replicas.rows("position")
    ends = np.cumsum([len(rows) for rows in all_rows])
    count = int(min(ends[-1], _MOST_FRAMES, max(32, 2**18 // len(kinds[0]))))
    if count < 8:
        raise TooShort("The run is too short for g(r): it takes eight frames.")
    groups = min(count, 16)
    cells = [np.array(series.conditions.cell) for series in replicas.series]
    reach = min(_LONGEST_DISTANCE, *map(half_box, cells))
    sums: dict[int, FloatArray] = {}
    for n, frame in enumerate(np.arange(count) * ends[-1] // count):
        rows = all_rows[replica := int(np.searchsorted(ends, frame, side="right"))]
        first = frame - ends[replica] + len(rows)
        r, g = radial_distribution(
            rows[first : first + 1][0], kinds[replica], cells[replica], reach=reach
        )
        sums[n * groups // count] = sums.get(n * groups // count, 0) + g
    sizes = np.bincount(np.arange(count) * groups // count).astype(float)
    samples = leave_one_out(np.array(list(sums.values())), sizes)
    curve, lines, names = {"r_m": r * units.ANGSTROM}, [], replicas.conditions.species
    for a, b in zip(*np.triu_indices(len(names)), strict=True):
        label, pair = f"{names[a]}-{names[b]}", samples[:, a, b]
        curve[label], curve[f"{label}_error"] = pair[0], spread(pair)
        lines.append(Line(r, pair[0], spread(pair), label))
    findings.curves["radial_distribution"] = curve
    findings.plots.append(Plot("Radial distribution", "r (Å)", "g(r)", lines))
