"""The mesh of particle-mesh Ewald: its size for an accuracy, and its weights."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from mdtrans.forces.pair_tables import symmetric_products
from mdtrans.kernels.convolution import arrange, new_convolution
from mdtrans.kernels.mesh_loop import ORDER, MeshTerm
from mdtrans.kernels.team import Team
from mdtrans.kernels.term import row_basis
from mdtrans.simd import aligned, aligned_zeros
from mdtrans.system.atoms import System
from mdtrans.system.cell import volume, widths
from mdtrans.units import COULOMB, FloatArray

Mesh = tuple[int, ...]

MAX_POINTS = 2**27
# Lengths that transform quickly.
SIZES = sorted(
    size
    for size in {2**a * 3**b * 5**c for a in range(13) for b in range(5) for c in range(3)}
    if ORDER <= size <= 4096
)


def _edge_error(system: System, alpha: float, edge: int, points: int) -> float:
    """Estimate the RMS force error over e²/4πε₀Å² that the spacing along one edge leaves.

    A wave at the fraction x of the mesh's wave number has an alias of relative size (x/(1 − x))⁸,
    and is lost beyond x = ½. Errors from other charges add at random, and the self-force in phase.
    """
    length, size = np.linalg.norm(system.cell[edge]), volume(system.cell)
    k_mesh, slant = 2 * np.pi * points / length, length / widths(system.cell)[edge]
    along, across = (np.arange(200)[:, None] + 0.5) / 200, (np.arange(60) + 0.5) / 60
    k2 = (12 * alpha) ** 2 * (along**2 + across**2)
    measure = 2 * (12 * alpha) ** 3 * across / (200 * 60) / (2 * np.pi) ** 2  # d³k/(2π)³
    potential, x = 4 * np.pi * np.exp(-k2 / (4 * alpha**2)) / k2, 12 * alpha * along / k_mesh
    alias = (x.clip(0, 0.5) / (1 - x.clip(0, 0.5))) ** ORDER
    lost = np.where(x < 0.5, alias**2 * (2 * k2 + (slant * k_mesh) ** 2 * (1 - 2 * x)), k2)
    pair_error = np.sum(measure * potential**2 * lost)
    self_error = slant * k_mesh * np.sum(measure * potential * alias)
    others = np.mean(system.charge**2) ** 2 * system.size / size * pair_error
    return math.sqrt(others + np.mean(system.charge**4) * self_error**2 / 2)


def mesh_error(system: System, alpha: float, mesh: Mesh) -> float:
    """Return the RMS force error of a mesh, on the scale of `accuracy`."""
    return math.hypot(*(_edge_error(system, alpha, *edge) for edge in enumerate(mesh)))


def mesh_for(system: System, alpha: float, error: float) -> Mesh:
    """Return the coarsest mesh within that error, or the finest there is."""

    def points(edge: int) -> int:
        fine = (n for n in SIZES if _edge_error(system, alpha, edge, n) <= error / math.sqrt(3))
        return next(fine, SIZES[-1])

    return tuple(map(points, range(3)))


@cache
def _splines() -> FloatArray:
    """Return the weights of ORDER points and two derivatives, by power of t − ½."""

    def piece(point: int) -> Any:  # M(t + ORDER − 1 − point)
        x = Polynomial([ORDER - 0.5 - point, 1])
        terms = range(ORDER - point)
        total = sum((-1) ** n * math.comb(ORDER, n) * (x - n) ** (ORDER - 1) for n in terms)
        return total / math.factorial(ORDER - 1)

    table = np.zeros((3, ORDER, ORDER))
    for derivative, point in np.ndindex(3, ORDER):
        table[derivative, : ORDER - derivative, point] = piece(point).deriv(derivative).coef
    return table


def _influence(system: System, alpha: float, mesh: Mesh) -> FloatArray:
    """Return the influence functions that turn the charges' transform into those of φ and χ.

    They undo the splines' smoothing U by U²/(Σ U² over aliases)², Hockney and Eastwood's optimum.
    Only half of the waves along the second edge are needed.
    """
    first, second, third = (np.fft.fftfreq(n, 1 / n) for n in mesh)
    orders = np.ix_(first, second[second >= 0], third)
    basis = 2 * np.pi * np.linalg.inv(system.cell).T
    k2: Any = sum((orders[0] * a + orders[1] * b + orders[2] * c) ** 2 for a, b, c in basis.T)
    k2[0, 0, 0] = np.inf
    weight = COULOMB * 4 * np.pi / volume(system.cell) * np.exp(-k2 / (4 * alpha**2)) / k2
    for n, points in zip(orders, mesh, strict=True):
        smoothing = [np.sinc(n / points + alias) ** (2 * ORDER) for alias in (0, -1, 1)]
        # In a slanted cell the highest wave has two different k, and gets no weight.
        weight *= smoothing[0] / sum(smoothing) ** 2 * (2 * np.abs(n) < points)
    weight[weight < 1e-25] = 0.0  # subnormal numbers are slow
    return np.array([weight, weight * (2 / k2 + 1 / (2 * alpha**2))])


def _geometry(cell: FloatArray, mesh: Mesh) -> dict[str, Any]:
    inverse_cell = np.ascontiguousarray(np.linalg.inv(cell))
    per_point = np.ascontiguousarray((inverse_cell * mesh).T)
    basis = row_basis(-per_point, 0.5, symmetric_products(per_point) / 2)
    basis[4::4, 3] = 0.5  # the energy is on the virial's diagonal too
    return {"inverse_cell": inverse_cell, "basis": basis}


def mesh_in_cell(term: MeshTerm, system: System, alpha: float, mesh: Mesh) -> MeshTerm:
    """Return the term for another cell. It takes over the buffers, and overwrites the weights."""
    term.convolution.weights[...] = arrange(_influence(system, alpha, mesh))
    return term._replace(**_geometry(system.cell, mesh))


def mesh_term(
    system: System, alpha: float, mesh: Mesh, double: bool, team: Team, one_thread: bool
) -> MeshTerm:
    """Build the reciprocal-space term."""
    real, integer = (np.float64, np.int64) if double else (np.float32, np.int32)
    fields = aligned_zeros((2, mesh[0], mesh[1] + ORDER - 1, mesh[2] + ORDER), real)
    return MeshTerm(
        team=team,
        one_thread=one_thread,
        convolution=new_convolution(_influence(system, alpha, mesh), mesh, real, team.size),
        splines=aligned(_splines(), real),
        **_geometry(system.cell, mesh),
        size=np.array(mesh, dtype=np.int64),
        charge=system.charge.astype(real),
        fixed=aligned_zeros((3, system.size), integer),
        starts=np.zeros(mesh[0] * mesh[1] + 1, np.int32),
        order=np.zeros(system.size, np.int32),
        slot=np.zeros(system.size, np.int64),
        across=aligned_zeros((team.size, 8 * ORDER), real),
        corners=np.zeros((system.size, 2), np.int32),
        offsets=aligned_zeros((system.size, 4), real),
        results=aligned_zeros((system.size, 12), real),
        fields=fields,
    )
