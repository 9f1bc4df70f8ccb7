"""From a pair potential, a plain function u(r) of NumPy arrays, to the tables of the pair loop."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mdtrans.kernels import clusters, table
from mdtrans.kernels.cluster_loop import ClusterTerm, schedule
from mdtrans.kernels.pair_loop import ENTRY, SUMS, TILE, AllPairsTerm, PairArrays
from mdtrans.kernels.table import Curve, Layout
from mdtrans.kernels.team import Team
from mdtrans.kernels.term import row_basis
from mdtrans.simd import HAS_AVX512, LANES, aligned, aligned_zeros
from mdtrans.system.atoms import Pair, System, species_pairs
from mdtrans.system.cell import image_shifts
from mdtrans.units import AnyArray, FloatArray

PairTerm = AllPairsTerm | ClusterTerm
Curves = Mapping[Pair, Curve]  # u(r) in eV for each pair of species a ≤ b
VOIGT = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))

TABLE_TOLERANCE = 2e-5  # of the largest force at that distance or beyond
WALL = 20.0  # eV above the minimum: 230 000 K, which no pair reaches unless a field drives it
SPAN = 250  # the largest ratio of cutoff to shortest distance that every table holds


def symmetric_products(basis: FloatArray) -> FloatArray:
    """Return (6, 3, 3): what each product nₐn_b in VOIGT adds to v ⊗ v, for v = n · `basis`."""
    a, b = np.transpose(VOIGT)
    outer = basis[a, :, None] * basis[b, None, :] / (1 + (a == b))[:, None, None]
    return outer + outer.swapaxes(1, 2)


@dataclass(frozen=True)
class Piecewise:
    """A pair function that jumps, at a cutoff shorter than that of the loop."""

    inner: Curve
    cutoff: float
    outer: Curve

    def __call__(self, r: FloatArray) -> FloatArray:
        return np.where(r < self.cutoff, self.inner(np.minimum(r, self.cutoff)), self.outer(r))


def slope(u: Curve, r: FloatArray) -> FloatArray:
    """Return u′(r) by an eighth-order central difference, good to about 1e-12."""
    if isinstance(u, Piecewise):
        return Piecewise(partial(slope, u.inner), u.cutoff, partial(slope, u.outer))(r)
    h = 2e-3 * r
    weights = {1: 4 / 5, 2: -1 / 5, 3: 4 / 105, 4: -1 / 280}
    return np.asarray(sum(w * (u(r + n * h) - u(r - n * h)) for n, w in weights.items()) / h)


def closest_approach(u: Curve, start: float, cutoff: float, wall: float) -> float:
    """Return the distance below which a pair has left the range where `u` makes sense.

    That is the top of the barrier for a potential that falls to −∞ at short range, as Tosi-Fumi
    does, or else the distance at which the repulsion reaches `wall`, in eV. It is never under
    `start`, which is above zero.
    """
    r = np.geomspace(start, cutoff, 2000)
    with np.errstate(all="ignore"):
        energy = u(r)
    undefined = np.flatnonzero(~np.isfinite(energy[:-1]))
    first = min(undefined[-1] + 100, len(r) - 2) if len(undefined) else 0
    repulsive = np.flatnonzero(np.diff(energy[first:]) < 0)
    if len(repulsive) == 0:
        beyond = np.flatnonzero(energy[first:] < energy[-1] - wall)
    else:
        first += repulsive[0]
        bottom = first + int(np.argmin(energy[first:]))
        beyond = np.flatnonzero(energy[first:bottom] > energy[bottom] + wall)
    return float(r[first + (beyond[-1] if len(beyond) else 0)])


def _stretch(u: Curve, unit: float) -> float:
    """Return the factor of r² that puts a function's jump on the edge between two pieces."""
    if not isinstance(u, Piecewise):
        return 1.0
    return table.next_edge((u.cutoff / unit) ** 2) / (u.cutoff / unit) ** 2


def _fit(
    layout: Layout, u: Curve, low: float, high: float, unit: float
) -> tuple[FloatArray, float]:
    """Return the table of −u′/r in (r/unit)², and the force's largest relative error."""

    def force(x: FloatArray) -> FloatArray:
        r = unit * np.sqrt(x)
        return -slope(u, r) / r

    def integral(x: FloatArray) -> FloatArray:
        return -2 * u(unit * np.sqrt(x)) / unit**2

    low, high = (low / unit) ** 2, (high / unit) ** 2
    # The margin covers an r² just under the cutoff that rounds up into the next piece.
    rows = table.fit(layout, force, integral, low, high * (1 + 1e-6))
    x = np.geomspace(high, low, 3000)
    exact = force(x) * unit * np.sqrt(x)
    error = table.interpolate(layout, rows, x) * unit * np.sqrt(x) - exact
    # Forces under 0.01 eV/Å are held to an absolute error: a decayed tail needs no more.
    return rows, float(np.max(np.abs(error) / (np.maximum.accumulate(np.abs(exact)) + 0.01)))


def _geometry(cell: FloatArray, cutoff: float, unit: float, real: Any) -> dict[str, Any]:
    """Return the entries of a term that depend on the cell, for tables in (r/unit)²."""
    period = 2.0 ** (8 * np.dtype(real).itemsize)
    metric, shifts = cell @ cell.T / (period * unit) ** 2, image_shifts(cell, cutoff)
    products = symmetric_products(cell / period**0.5)
    half_energy = -period * unit**2 / 4  # u/2 over the integral in the tables
    return {
        "cubic": len(shifts) == 1 and bool(np.abs(metric - np.eye(3)).max() <= 1e-14),
        "metric": np.array([metric[a, b] * (1 if a == b else 2) for a, b in VOIGT], dtype=real),
        "shifts": (shifts * period).astype(real),
        "inverse_cell": np.ascontiguousarray(np.linalg.inv(cell)),
        "basis": row_basis(cell, half_energy, products / 2),
    }


def in_cell(term: PairTerm, cell: FloatArray, cutoff: float) -> PairTerm:
    """Return a term from `pair_term` for another cell. It shares the tables and buffers."""
    real, unit = term.pairs.metric.dtype, term.pairs.unit
    term = term._replace(pairs=term.pairs._replace(**_geometry(cell, cutoff, unit, real)))
    if isinstance(term, ClusterTerm):
        grid = term.clusters._replace(**clusters.geometry(cell, cutoff, unit, real))
        return term._replace(clusters=grid)
    return term


class Tables(NamedTuple):
    """The fitted potentials, in (r/unit)²."""

    packed: AnyArray
    minimum_r2: FloatArray
    stretch: FloatArray  # of each table's argument
    cutoff: float  # Å
    unit: float  # Å
    error: float  # of the forces, relative


def fit_tables(
    system: System, curves: Curves, closest: Mapping[Pair, float], cutoff: float, double: bool
) -> Tables:
    """Fit u(r) between the `closest` distance and `cutoff`, in Å, for each species pair.

    The tables that fit into registers are used where the processor has them and they are long and
    fine enough for these potentials.
    """
    real = np.float64 if double else np.float32
    period = 2.0 ** (8 * np.dtype(real).itemsize)
    unit = float(np.linalg.norm(system.cell / period, axis=1).max())
    pairs = species_pairs(len(system.species))

    layouts = [table.DOUBLE if double else table.SINGLE]
    stretch = np.array([_stretch(curves[pair], unit) for pair in pairs], dtype=real)
    units = dict(zip(pairs, unit / np.sqrt(stretch, dtype=float), strict=True))
    short_enough = all(
        (closest[pair] / one) ** 2
        >= table.lowest(table.REGISTERS, (cutoff / one) ** 2 * (1 + 1e-6))
        for pair, one in units.items()
    )
    if HAS_AVX512 and not double and short_enough:
        layouts.insert(0, table.REGISTERS)
    for layout in layouts:
        fits = [_fit(layout, curves[pair], closest[pair], cutoff, units[pair]) for pair in pairs]
        error = float(np.max([error for _, error in fits]))
        if error < TABLE_TOLERANCE:
            break
    # A power of two keeps −u′/r times two fixed-point lengths inside the range of a float.
    tables = np.array([rows for rows, _ in fits]) / period
    lowest = np.array([(closest[pair] / unit) ** 2 for pair in pairs], dtype=real)
    return Tables(aligned(table.pack(layout, tables), real), lowest, stretch, cutoff, unit, error)


def pair_term(
    system: System, tables: Tables, clustered: bool, team: Team, shares: Sequence[float] = ()
) -> PairTerm:
    """Build the term that visits all pairs, or if `clustered`, only those in nearby clusters."""
    real, square = tables.packed.dtype, (tables.cutoff / tables.unit) ** 2
    integer, grid = f"i{real.itemsize}", None
    padded = -(-system.counts // LANES) * LANES
    starts, vectors = np.cumsum(padded) - padded, int(padded.sum()) // LANES
    if clustered:
        grid = clusters.new_clusters(system, tables.cutoff, tables.unit, real, team.size)
        vectors = max(vectors, len(grid.counts))
    slot = np.empty(system.size, dtype=np.int64)
    for kind, start in enumerate(starts):
        slot[system.kind == kind] = start + np.arange(system.counts[kind])
    fixed = aligned_zeros((vectors, 4, LANES), real)
    fixed[:, 3] = 2 * square  # empty slots are out of reach
    fixed[slot // LANES, 3, slot % LANES] = 0.0
    entries = clusters.BATCH if clustered else TILE
    pairs = PairArrays(
        tables=tables.packed,
        unit=tables.unit,
        minimum_r2=tables.minimum_r2,
        cutoff_r2=square,
        stretch=tables.stretch,
        lane=aligned(np.arange(LANES), real),
        slot=slot,
        span=np.column_stack([starts, starts + system.counts]),
        **_geometry(system.cell, tables.cutoff, tables.unit, real),
        unsorted=aligned_zeros((3, system.size), integer),
        fixed=fixed.view(integer),
        row_sums=aligned_zeros((vectors * LANES, SUMS), real),
        column_sums=aligned_zeros((team.size, vectors, SUMS, LANES), real),
        near=aligned_zeros((team.size, entries * ENTRY), real),
        targets=aligned_zeros((team.size, entries), np.int32),
    )
    if grid:
        return ClusterTerm(team, pairs, grid, schedule(shares or [1] * team.size))
    return AllPairsTerm(team, pairs)
