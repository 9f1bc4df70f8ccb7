"""The two passes of the embedded-atom method, Uᵢ = F(ρᵢ) + ½ Σⱼ φ(rᵢⱼ) with ρᵢ = Σⱼ ρ(rᵢⱼ).

Each atom runs through its whole neighbour list and adds only to its own sums. The first pass finds
the neighbours inside the cutoff, ρᵢ and F′(ρᵢ), and the second the forces. With d = rⱼ − rᵢ, atom i
gets the virial −Σⱼ d ⊗ ∂Uⱼ/∂d, which holds the neighbour's F′ alone. Sharing each pair's force
equally, as LAMMPS does, gives the same total virial but not the exact heat flux.

Pair functions are quadratic in t, the place of r² within one of many equal pieces. A pass takes
GROUP atoms through one short loop after another, so that no loop waits for its own stores.
"""

from typing import Any, NamedTuple

from mdtrans.jit import helper, inlined_helper
from mdtrans.kernels.neighbours import Neighbours, refresh
from mdtrans.kernels.team import Team, all_valid, barrier, broadcast, share
from mdtrans.kernels.term import Evaluation, add_rows, adds
from mdtrans.kernels.vector_math import floor
from mdtrans.simd import (
    LANES,
    add_to,
    as_float,
    bits_of,
    compress,
    count_bits,
    element,
    gather,
    load,
    opaque,
    set_element,
    store,
    sum4,
    to_float,
    to_index,
    where,
    zeros,
)
from mdtrans.units import AnyArray, FloatArray, IntArray

GROUP = 8  # atoms
# The parts of `EmbeddingTerm.tables`, for a neighbour j of atom i. A slope is one by t.
VALUES = 0  # the three coefficients of the ρ that j gives to i, and φ/2 at the start of the piece
SLOPES = 1  # the two coefficients of the slope of the ρ that i gives to j, and those of φ/2
EXCESS = 2  # by how much those of the ρ that j gives to i are larger
PLACE, X, Y, Z, DERIVATIVE = range(5)  # the fields of `EmbeddingTerm.buffer`


class EmbeddingTerm(NamedTuple):
    """An embedded-atom potential with its buffers."""

    team: Team
    neighbours: Neighbours  # by atom
    pieces: int  # up to the cutoff. A row of zeros follows them.
    tables: AnyArray  # (3, species of i, species of j × (pieces + 1), 4)
    embedding: FloatArray  # (species, pieces of ρ, 4) the cubics of F, the lowest power first
    per_density: float  # its pieces in a unit of ρ
    minimum_distance: float  # Å
    inside: AnyArray  # (atoms, vectors) a bit for each listed site that is inside the cutoff
    sources: AnyArray  # (1, sites, 4) integer coordinates, and the bits of F′
    derivatives: AnyArray  # the same memory as floats
    sums: AnyArray  # (atoms, 12) force, energy, and virial xx, yy, zz, xy, xz, yz
    slot: IntArray  # (atoms,) 0, 1, 2, …
    basis: FloatArray  # from a row of sums, which are in cell coordinates, to the outputs
    metric: AnyArray  # (2, 3) the place's coefficients of xx, yy and zz, and of xy, xz and yz
    # A group's neighbours inside the cutoff, each atom's in whole vectors.
    ends: IntArray  # (threads, 2 GROUP) where each atom's vectors start, and then the last ones end
    chosen: AnyArray  # (threads, vectors, LANES) their sites, times four
    rows: AnyArray  # (threads, vectors, LANES) their rows in the tables, times four
    buffer: AnyArray  # (threads, 5, vectors × LANES)


@inlined_helper
def _three(rows: AnyArray, row: int) -> tuple[Any, Any, Any]:
    return element(rows, (row, 0)), element(rows, (row, 1)), element(rows, (row, 2))


@inlined_helper
def _from(origin: Any, a: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    return to_float(a - origin[0]), to_float(b - origin[1]), to_float(c - origin[2])


@helper
def _split_places(term: EmbeddingTerm, vectors: int) -> None:
    """Turn the places in the tables into rows, and leave t in the buffer."""
    buffer, rows = term.buffer[term.team.rank], term.rows[term.team.rank]
    for vector in range(vectors):
        place = load(buffer, (PLACE, vector * LANES), LANES)
        store(rows, (vector, 0), 4 * to_index(place))
        store(buffer, (PLACE, vector * LANES), place - floor(place))


@helper
def _measure(term: EmbeddingTerm, first: int, end: int) -> None:
    """Write the place of every listed site to X, and the first row of its species to Y."""
    n, buffer = term.neighbours, term.buffer[term.team.rank]
    zero, at = zeros(buffer, LANES), 0
    (gxx, gyy, gzz), (gxy, gxz, gyz) = _three(term.metric, 0), _three(term.metric, 1)
    rows = zero + (term.pieces + 1)
    for atom in range(first, end):
        near, vector, count = n.near[atom], 0, element(n.counts, (atom,))
        origin = _three(n.sites[0], atom)
        while vector * LANES < count:
            a, b, c, species = gather(n.sites, 0, near, vector)
            x, y, z = _from(origin, a, b, c)
            place = x * (gxx * x + gxy * y + gxz * z) + y * (gyy * y + gyz * z) + gzz * z * z
            store(buffer, (X, at), place)
            store(buffer, (Y, at), to_float(species) * rows)
            at, vector = at + LANES, opaque(vector + 1)


@helper
def _find_places(term: EmbeddingTerm, first: int, end: int) -> bool:
    """Set `inside` and the places for a group of atoms. Return False if two are too close."""
    n, buffer, ends = term.neighbours, term.buffer[term.team.rank], term.ends[term.team.rank]
    _measure(term, first, end)
    zero, source, at = zeros(buffer, LANES), 0, 0
    nearest = last = zero + term.pieces
    for atom in range(first, end):
        vector, count = 0, element(n.counts, (atom,))
        while vector * LANES < count:
            place = load(buffer, (X, source), LANES)
            place = where(zero < place, place, last)  # The padding is at zero.
            inside, nearest = bits_of(place < last), where(place < nearest, place, nearest)
            set_element(term.inside, (atom, vector), inside)
            store(buffer, (PLACE, at), compress(place + load(buffer, (Y, source), LANES), inside))
            at, source, vector = at + count_bits(inside), source + LANES, opaque(vector + 1)
        store(buffer, (PLACE, at), last)
        at = at + LANES - 1 & -LANES
        ends[atom - first + 1] = at // LANES
    return not bits_of(nearest < last * (term.minimum_distance / n.cutoff) ** 2)


@helper
def _embed(term: EmbeddingTerm, atom: int) -> None:
    """Turn an atom's ρ into F and F′. Past the end of its table, F goes on as a straight line."""
    n, table, sums = term.neighbours, term.embedding, term.sums
    place, kind = element(sums, (atom, 0)) * term.per_density, element(n.sites, (0, atom, 3))
    piece = int(min(max(place, 0.0), table.shape[1] - 1.0))
    c0, c1 = element(table, (kind, piece, 0)), element(table, (kind, piece, 1))
    c2, c3, t = element(table, (kind, piece, 2)), element(table, (kind, piece, 3)), place - piece
    set_element(sums, (atom, 3), element(sums, (atom, 3)) + c0 + t * (c1 + t * (c2 + t * c3)))
    derivative, site = (c1 + t * (2 * c2 + 3 * t * c3)) * term.per_density, atom
    while site < n.sites.shape[1]:
        store(term.sources, (0, site, 0), load(n.sites, (0, site, 0), 4))
        set_element(term.derivatives, (0, site, 3), derivative)
        site = opaque(site + n.fixed.shape[1])


@helper
def _densities(term: EmbeddingTerm, first: int, end: int) -> None:
    """Add up the ρ and the φ/2 of a group of atoms whose places have been found."""
    rank = term.team.rank
    buffer, rows, ends = term.buffer[rank], term.rows[rank], term.ends[rank]
    _split_places(term, ends[end - first])
    for atom in range(first, end):
        tables = term.tables[VALUES]
        kind, vector = element(term.neighbours.sites, (0, atom, 3)), ends[atom - first]
        density = energy = zero = zeros(buffer, LANES)
        while vector < ends[atom - first + 1]:
            c0, c1, c2, half = gather(tables, kind, rows, vector)
            t = load(buffer, (PLACE, vector * LANES), LANES)
            density, energy = density + c0 + t * (c1 + t * c2), energy + half
            vector = opaque(vector + 1)
        store(term.sums, (atom, 0), sum4(density, zero, zero, energy))
    for atom in range(first, end):
        _embed(term, atom)


@helper
def _choose(term: EmbeddingTerm, first: int, end: int) -> None:
    """Put the sites that `inside` marks into `chosen`, padded with the atom itself."""
    n, chosen, ends, at = term.neighbours, term.chosen[term.team.rank], term.ends[term.team.rank], 0
    for atom in range(first, end):
        vector, count = 0, element(n.counts, (atom,))
        while vector * LANES < count:
            inside = element(term.inside, (atom, vector))
            store(chosen, (0, at), compress(load(n.near, (atom, vector, 0), LANES), inside))
            at, vector = at + count_bits(inside), opaque(vector + 1)
        store(chosen, (0, at), zeros(chosen, LANES) + 4 * atom)
        at = at + LANES - 1 & -LANES
        ends[atom - first + 1] = at // LANES


@helper
def _fill_buffer(term: EmbeddingTerm, first: int, end: int) -> None:
    """Write the separations, F′ and rows of the chosen sites."""
    n, rank = term.neighbours, term.team.rank
    buffer, chosen, ends = term.buffer[rank], term.chosen[rank], term.ends[rank]
    zero, vector = zeros(buffer, LANES), 0
    (gxx, gyy, gzz), (gxy, gxz, gyz) = _three(term.metric, 0), _three(term.metric, 1)
    last = zero + term.pieces
    for atom in range(first, end):
        origin, stop = _three(n.sites[0], atom), ends[atom - first + 1]
        while vector < stop:
            a, b, c, derivative = gather(term.sources, 0, chosen, vector)
            (x, y, z), at = _from(origin, a, b, c), vector * LANES
            place = x * (gxx * x + gxy * y + gxz * z) + y * (gyy * y + gyz * z) + gzz * z * z
            store(buffer, (PLACE, at), where(place < last, place, last))
            store(buffer, (X, at), x)
            store(buffer, (Y, at), y)
            store(buffer, (Z, at), z)
            store(buffer, (DERIVATIVE, at), as_float(derivative))
            vector = opaque(vector + 1)
    for each in range(vector if len(term.embedding) > 1 else 0):
        species = to_float(gather(n.sites, 0, chosen, each)[3])
        add_to(buffer, (PLACE, each * LANES), species * (last + 1.0))
    _split_places(term, vector)


@inlined_helper
def _field(buffer: AnyArray, field: int, vector: int) -> Any:
    return load(buffer, (field, vector * LANES), LANES)


@inlined_helper
def _forces(term: EmbeddingTerm, atom: int, start: int, end: int, per_atom: bool) -> None:
    """Add up what the vectors of neighbours from `start` to `end` give to an atom."""
    buffer, rows, sums = term.buffer[term.team.rank], term.rows[term.team.rank], term.sums
    own, kind = (
        element(term.derivatives, (0, atom, 3)),
        element(term.neighbours.sites, (0, atom, 3)),
    )
    fx = fy = fz = energy = xx = yy = zz = xy = xz = yz = zero = zeros(buffer, LANES)
    tables, vector = term.tables[SLOPES], start
    while vector < end:
        (r0, r1, p0, p1), t = gather(tables, kind, rows, vector), _field(buffer, PLACE, vector)
        given, half = r0 + t * r1, p0 + t * p1
        theirs = _field(buffer, DERIVATIVE, vector) * given + half
        total = own * given + half + theirs
        x, y, z = _field(buffer, X, vector), _field(buffer, Y, vector), _field(buffer, Z, vector)
        fx, fy, fz = fx + total * x, fy + total * y, fz + total * z
        if per_atom:
            energy += 0.5 * t * (p0 + half)
            xx, xy, xz = xx + theirs * x * x, xy + theirs * x * y, xz + theirs * x * z
            yy, yz, zz = yy + theirs * y * y, yz + theirs * y * z, zz + theirs * z * z
        vector = opaque(vector + 1)
    tables, vector = term.tables[EXCESS], start
    while vector < end and len(term.embedding) > 1:
        r0, r1, _, _ = gather(tables, kind, rows, vector)
        more = own * (r0 + _field(buffer, PLACE, vector) * r1)
        x, y, z = _field(buffer, X, vector), _field(buffer, Y, vector), _field(buffer, Z, vector)
        fx, fy, fz, vector = fx + more * x, fy + more * y, fz + more * z, opaque(vector + 1)
    embedded = element(sums, (atom, 3))
    store(sums, (atom, 0), sum4(fx, fy, fz, energy))
    if per_atom:
        set_element(sums, (atom, 3), element(sums, (atom, 3)) + embedded)
        store(sums, (atom, 4), sum4(xx, yy, zz, xy))
        store(sums, (atom, 8), sum4(xz, yz, zero, zero))


@adds(EmbeddingTerm)
def add_embedding(
    term: EmbeddingTerm, positions: FloatArray, out: Evaluation, per_atom: bool
) -> bool:
    """Add the forces and, if asked, the site energies and the virials."""
    team, ends, valid = term.team, term.ends[term.team.rank], True
    if team.rank == 0 and not refresh(term.neighbours, positions):
        return False
    broadcast(team, positions, out, per_atom)
    start, stop = share(team, len(out.energy))
    for first in range(start, stop, GROUP):
        valid &= _find_places(term, first, min(first + GROUP, stop))
        _densities(term, first, min(first + GROUP, stop))
    barrier(team)
    for first in range(start, stop, GROUP):
        end = min(first + GROUP, stop)
        _choose(term, first, end)
        _fill_buffer(term, first, end)
        for atom in range(first, end):
            if per_atom:
                _forces(term, atom, ends[atom - first], ends[atom - first + 1], True)
            else:
                _forces(term, atom, ends[atom - first], ends[atom - first + 1], False)
    add_rows(out, team, term.sums, term.slot, term.basis, per_atom)
    return all_valid(team, valid)
