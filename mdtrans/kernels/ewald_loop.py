"""The reciprocal-space Ewald sum.

With S(k) = Σⱼ qⱼ e^(ik·rⱼ) and a field [f] = qᵢ Σₖ f(k) S*(k) e^(ik·rᵢ), an atom has the energy
Re [w], the force 2 Im [k w] and the virial Re [w 1 − s k ⊗ k], for two weights w(k) and s(k).

Wave vectors 2π n H⁻¹ cover half of k-space in columns of fixed (n₁, n₂). An entry of a column is
the pair ±n₃, which shares its products. Since n₁ and n₂ factor out of a column, the ten fields
take five sums along it: of w, n₃w, s, n₃s and n₃²s. Atoms are the vector lanes.
"""

import math
from typing import Any, NamedTuple

from mdtrans.jit import helper
from mdtrans.kernels.team import Team, all_valid, barrier, broadcast, share
from mdtrans.kernels.term import Evaluation, adds, to_fixed_point
from mdtrans.simd import WIDE, load, store, sum4, to_float, zeros
from mdtrans.units import AnyArray, FloatArray, IntArray

ROW = 16  # an entry's 4 coefficients for each of up to 3 sums, padded to a vector

_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(11)))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in reversed(range(11)))


class EwaldTerm(NamedTuple):
    """Weights and buffers of the reciprocal sum. Atoms are padded to whole vectors."""

    team: Team
    columns: IntArray  # (columns, 3) n₁, n₂ and the number of entries, n₃ = 0, ±1, …
    force_weights: AnyArray  # (entries, 4, ROW) turn an entry's sums into coefficients of w, n₃w
    strain_weights: AnyArray  # the same for s, n₃s, n₃²s
    strain_basis: FloatArray  # (6, 3, 3) from products nₐn_b to k ⊗ k
    charge: AnyArray  # (padded,)
    inverse_cell: FloatArray
    fixed: AnyArray  # (3, padded) integer coordinates
    phase: AnyArray  # (3, orders, 2, padded + gap) cos and sin of 2π n s along each edge
    plane: AnyArray  # (threads, 2, padded) q e^(2πi(n₁s₁ + n₂s₂)) of the current column
    sums: AnyArray  # (entries, 4) Σ over atoms of plane's Re, Im times cos, then times sin
    coefficients: AnyArray  # (threads, entries, ROW)
    fields: AnyArray  # (10, padded)


@helper
def _thread_atoms(term: EwaldTerm) -> tuple[int, int, int]:
    first, end = share(term.team, len(term.charge) // WIDE)
    return first * WIDE, end * WIDE, WIDE


@helper
def _fill_phases(term: EwaldTerm) -> None:
    """Tabulate e^(2πins) from Taylor series at half the angle and the addition theorem."""
    to_half_angle = math.pi / 2.0 ** (8 * term.fixed.itemsize)
    zero = zeros(term.phase, WIDE)
    for axis in range(3):
        for i in range(*_thread_atoms(term)):
            angle = to_float(load(term.fixed, (axis, i), WIDE)) * to_half_angle
            square = angle * angle
            sine = cosine = zero
            for n in range(len(_SINE)):
                sine, cosine = sine * square + _SINE[n], cosine * square + _COSINE[n]
            sine *= angle
            cos1, sin1 = cosine * cosine - sine * sine, 2.0 * sine * cosine
            cosine, sine = zero + 1.0, zero
            for n in range(term.phase.shape[1]):
                store(term.phase, (axis, n, 0, i), cosine)
                store(term.phase, (axis, n, 1, i), sine)
                cosine, sine = cosine * cos1 - sine * sin1, sine * cos1 + cosine * sin1


@helper
def _plane_wave(phase: AnyArray, n1: int, n2: int, i: int) -> tuple[Any, Any]:
    cos1, sin1 = load(phase, (0, n1, 0, i), WIDE), load(phase, (0, n1, 1, i), WIDE)
    cos2, sin2 = load(phase, (1, abs(n2), 0, i), WIDE), load(phase, (1, abs(n2), 1, i), WIDE)
    if n2 < 0:
        return cos1 * cos2 + sin1 * sin2, sin1 * cos2 - cos1 * sin2
    return cos1 * cos2 - sin1 * sin2, sin1 * cos2 + cos1 * sin2


@helper
def _structure_factors(term: EwaldTerm) -> None:
    phase, plane, padded = term.phase, term.plane[term.team.rank], len(term.charge)
    entry, (first, end) = 0, share(term.team, len(term.sums))
    for column in range(len(term.columns)):
        if not first <= entry < end:
            entry += term.columns[column, 2]
            continue
        n1, n2 = term.columns[column, 0], term.columns[column, 1]
        for i in range(0, padded, WIDE):
            re, im = _plane_wave(phase, n1, n2, i)
            charge = load(term.charge, (i,), WIDE)
            store(plane, (0, i), charge * re)
            store(plane, (1, i), charge * im)
        for n3 in range(term.columns[column, 2]):
            a = b = c = d = zeros(phase, WIDE)
            for i in range(0, padded, WIDE):
                re, im = load(plane, (0, i), WIDE), load(plane, (1, i), WIDE)
                cosine, sine = load(phase, (2, n3, 0, i), WIDE), load(phase, (2, n3, 1, i), WIDE)
                a, b, c, d = a + re * cosine, b + im * cosine, c + re * sine, d + im * sine
            store(term.sums, (entry, 0), sum4(a, b, c, d))
            entry += 1


@helper
def _set_coefficients(term: EwaldTerm, weights: AnyArray) -> None:
    """Turn each entry's sums into its coefficients."""
    for entry in range(len(weights)):
        row = zeros(weights, ROW)
        for n in range(4):
            row += load(weights, (entry, n, 0), ROW) * term.sums[entry, n]
        store(term.coefficients, (term.team.rank, entry, 0), row)


@helper
def _sum_forces(term: EwaldTerm) -> None:
    """Set the fields Im Σ n₁w, n₂w, n₃w and Re Σ w."""
    _set_coefficients(term, term.force_weights)
    phase, c, zero = term.phase, term.coefficients[term.team.rank], zeros(term.phase, WIDE)
    for i in range(*_thread_atoms(term)):
        f1 = f2 = f3 = energy = zero
        entry = 0
        for column in range(len(term.columns)):
            re0 = im0 = re1 = im1 = zero
            for n3 in range(term.columns[column, 2]):
                cosine, sine = load(phase, (2, n3, 0, i), WIDE), load(phase, (2, n3, 1, i), WIDE)
                re0 = re0 + c[entry, 0] * cosine + c[entry, 1] * sine
                im0 = im0 + c[entry, 2] * cosine + c[entry, 3] * sine
                re1 = re1 + c[entry, 4] * cosine + c[entry, 5] * sine
                im1 = im1 + c[entry, 6] * cosine + c[entry, 7] * sine
                entry += 1
            n1, n2 = term.columns[column, 0], term.columns[column, 1]
            re, im = _plane_wave(phase, n1, n2, i)
            odd = re * im0 + im * re0
            f1, f2, f3 = f1 + n1 * odd, f2 + n2 * odd, f3 + re * im1 + im * re1
            energy = energy + re * re0 - im * im0
        for n, field in enumerate((f1, f2, f3, energy)):
            store(term.fields, (n, i), load(term.charge, (i,), WIDE) * field)


@helper
def _sum_strains(term: EwaldTerm) -> None:
    """Set the fields Re Σ nₐn_b s, for ab = 11, 22, 33, 12, 13, 23."""
    _set_coefficients(term, term.strain_weights)
    phase, c, zero = term.phase, term.coefficients[term.team.rank], zeros(term.phase, WIDE)
    for i in range(*_thread_atoms(term)):
        s11 = s22 = s33 = s12 = s13 = s23 = zero
        entry = 0
        for column in range(len(term.columns)):
            re0 = im0 = re1 = im1 = re2 = im2 = zero
            for n3 in range(term.columns[column, 2]):
                cosine, sine = load(phase, (2, n3, 0, i), WIDE), load(phase, (2, n3, 1, i), WIDE)
                re0 = re0 + c[entry, 0] * cosine + c[entry, 1] * sine
                im0 = im0 + c[entry, 2] * cosine + c[entry, 3] * sine
                re1 = re1 + c[entry, 4] * cosine + c[entry, 5] * sine
                im1 = im1 + c[entry, 6] * cosine + c[entry, 7] * sine
                re2 = re2 + c[entry, 8] * cosine + c[entry, 9] * sine
                im2 = im2 + c[entry, 10] * cosine + c[entry, 11] * sine
                entry += 1
            n1, n2 = term.columns[column, 0], term.columns[column, 1]
            re, im = _plane_wave(phase, n1, n2, i)
            plain, linear = re * re0 - im * im0, re * re1 - im * im1
            s11, s22, s12 = s11 + n1 * n1 * plain, s22 + n2 * n2 * plain, s12 + n1 * n2 * plain
            s13, s23, s33 = s13 + n1 * linear, s23 + n2 * linear, s33 + re * re2 - im * im2
        for n, field in enumerate((s11, s22, s33, s12, s13, s23)):
            store(term.fields, (4 + n, i), load(term.charge, (i,), WIDE) * field)


@helper
def _add(atoms: slice, total: FloatArray, factor: float, source: AnyArray) -> None:
    if factor != 0.0:
        target, field = total[atoms], source[atoms]
        for i in range(len(target)):
            target[i] += factor * field[i]


@adds(EwaldTerm)
def add_reciprocal(term: EwaldTerm, positions: FloatArray, out: Evaluation, per_atom: bool) -> bool:
    """Add the reciprocal-space force and, if asked, per-atom energy and virial."""
    if term.team.rank == 0:
        to_fixed_point(positions, term.inverse_cell, term.fixed)
    broadcast(term.team, positions, out, per_atom)
    first, end, _ = _thread_atoms(term)
    atoms = slice(first, end)
    _fill_phases(term)
    barrier(term.team)
    _structure_factors(term)
    barrier(term.team)
    _sum_forces(term)
    for a in range(3):
        for n in range(3):
            _add(atoms, out.force[a], 4 * math.pi * term.inverse_cell[a, n], term.fields[n])
    if per_atom:
        _sum_strains(term)
        _add(atoms, out.energy, 1.0, term.fields[3])
        for a in range(3):
            _add(atoms, out.virial[a, a], 1.0, term.fields[3])
            for b in range(3):
                for n in range(6):
                    _add(atoms, out.virial[a, b], -term.strain_basis[n, a, b], term.fields[4 + n])
    return all_valid(term.team, True)
