"""Rigid molecules of three atoms: the forces along their sides that keep their shape.

Side k runs from atom k + 1 to atom k, cyclically. A Lagrange multiplier λₖ gives atom k the force
λₖ rₖ, and atom k + 1 its opposite. A condition on each side gives three linear equations for λₖ.
"""

from typing import NamedTuple

import numpy as np

from mdtrans.jit import helper, kernel
from mdtrans.kernels.term import Evaluation
from mdtrans.system.atoms import System
from mdtrans.system.water import SIDES
from mdtrans.units import INERTIA, FloatArray, IntArray

Triple = tuple[float, float, float]
Sides = tuple[Triple, Triple, Triple]


class Constraints(NamedTuple):
    """The molecules of a system, as kernels take them. There may be none."""

    atoms: IntArray  # (molecules, 3)
    mobility: FloatArray  # (molecules, 3) each atom's inverse mass
    squares: FloatArray  # (3,) the sides' squared lengths


def constraints_of(system: System) -> Constraints:
    """Return the system's molecules as kernels take them."""
    mobility = 1 / (INERTIA * system.mass[system.molecules])
    return Constraints(np.ascontiguousarray(system.molecules), mobility, np.square(SIDES))


@helper
def dot3(a: Triple, b: Triple) -> float:
    """Return the scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def _plus(a: Triple, factor: float, b: Triple) -> Triple:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@helper
def _cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def _difference(field: FloatArray, i: int, j: int, wi: float, wj: float) -> Triple:
    x, y, z = field[0], field[1], field[2]
    return wi * x[i] - wj * x[j], wi * y[i] - wj * y[j], wi * z[i] - wj * z[j]


@helper
def _weighted_sides(field: FloatArray, atoms: IntArray, w: Triple) -> Sides:
    return (
        _difference(field, atoms[0], atoms[1], w[0], w[1]),
        _difference(field, atoms[1], atoms[2], w[1], w[2]),
        _difference(field, atoms[2], atoms[0], w[2], w[0]),
    )


@helper
def sides(field: FloatArray, atoms: IntArray) -> Sides:
    """Return the differences of `field` (3, atoms) along the sides of one molecule."""
    return _weighted_sides(field, atoms, (1.0, 1.0, 1.0))


@helper
def shifted(a: Sides, factor: float, b: Sides) -> Sides:
    """Return a + factor × b."""
    return _plus(a[0], factor, b[0]), _plus(a[1], factor, b[1]), _plus(a[2], factor, b[2])


@helper
def products(a: Sides, b: Sides) -> Triple:
    """Return aₖ·bₖ of each side."""
    return dot3(a[0], b[0]), dot3(a[1], b[1]), dot3(a[2], b[2])


@helper
def lagrange_multipliers(onto: Sides, along: Sides, w: FloatArray, excess: Triple) -> Triple:
    """Return the λₖ of forces λₖ alongₖ that change each ontoₖ·sideₖ by −excessₖ."""
    (p0, p1, p2), (q0, q1, q2) = onto, along
    first = (w[0] + w[1]) * dot3(p0, q0), -w[1] * dot3(p1, q0), -w[0] * dot3(p2, q0)
    second = -w[1] * dot3(p0, q1), (w[1] + w[2]) * dot3(p1, q1), -w[2] * dot3(p2, q1)
    third = -w[0] * dot3(p0, q2), -w[2] * dot3(p1, q2), (w[2] + w[0]) * dot3(p2, q2)
    a, b, c = _cross(second, third), _cross(third, first), _cross(first, second)
    factor = -1 / dot3(first, a)
    return factor * dot3(a, excess), factor * dot3(b, excess), factor * dot3(c, excess)


@helper
def pull(field: FloatArray, atoms: IntArray, w: FloatArray, lambdas: Triple, along: Sides) -> None:
    """Add the constraint forces, divided by the masses, to one molecule's entries of `field`."""
    for axis in range(3):
        f0, f1 = lambdas[0] * along[0][axis], lambdas[1] * along[1][axis]
        f2 = lambdas[2] * along[2][axis]
        field[axis, atoms[0]] += w[0] * (f0 - f2)
        field[axis, atoms[1]] += w[1] * (f1 - f0)
        field[axis, atoms[2]] += w[2] * (f2 - f1)


@helper
def pulled(r: Sides, w: FloatArray, lambdas: Triple, along: Sides) -> Sides:
    """Return what the sides `r` of a field become if `pull` is applied to it."""
    (a, b, c), (p, q, s) = lambdas, along
    return (
        _plus(_plus(_plus(r[0], (w[0] + w[1]) * a, p), -w[1] * b, q), -w[0] * c, s),
        _plus(_plus(_plus(r[1], -w[1] * a, p), (w[1] + w[2]) * b, q), -w[2] * c, s),
        _plus(_plus(_plus(r[2], -w[0] * a, p), -w[2] * b, q), (w[2] + w[0]) * c, s),
    )


@helper
def add_side_virial(out: Evaluation, i: int, j: int, factor: float, r: Triple) -> None:
    """Give atoms i and j each half of r ⊗ F, for the force F = factor × r between them."""
    for a in range(3):
        for b in range(3):
            half = 0.5 * factor * r[a] * r[b]
            out.virial[a, b, i] += half
            out.virial[a, b, j] += half


@kernel
def add_constraint_virial(
    constraints: Constraints, positions: FloatArray, velocities: FloatArray, out: Evaluation
) -> None:
    """Add the virial of the constraint forces of this instant, which r·r̈ + ṙ² = 0 determines.

    They are central and do no work, so they carry energy and momentum like any pair force.
    """
    for n in range(len(constraints.atoms)):
        atoms, w = constraints.atoms[n], constraints.mobility[n]
        r, v = sides(positions, atoms), sides(velocities, atoms)
        a = _weighted_sides(out.force, atoms, (w[0], w[1], w[2]))
        lambdas = lagrange_multipliers(r, r, w, _plus(products(r, a), 1.0, products(v, v)))
        for k in range(3):
            add_side_virial(out, atoms[k], atoms[(k + 1) % 3], lambdas[k], r[k])
