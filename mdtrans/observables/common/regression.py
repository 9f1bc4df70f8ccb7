"""Taking out of a flux what it has in common with currents that are only time derivatives.

In a solid or a pure molecular liquid the currents add nothing to a Green-Kubo integral in the end.
Until then they add oscillations and, in a polar liquid, a tail as slow as the dipoles' relaxation.
Subtracting the flux's regression on them removes both, and makes the flux independent of each
species' zero of energy. With isotopes, even a single species has such a current.
"""

from collections.abc import Callable

import numpy as np

from mdtrans.estimators.estimate import TooShort
from mdtrans.observables.common.replicas import Replicas
from mdtrans.units import BOLTZMANN, INERTIA, AnyArray

CURRENTS = ("charge_flux", "species_current")
_SLOW = 2.0  # ps: long beside a molecule's librations, short beside the dipoles' relaxation
_ROUNDING = 1e-10  # of the variance that a current has in thermal motion


def _time_derivatives(replicas: Replicas, charge: AnyArray, species: AnyArray) -> AnyArray:
    """Return the currents (rows, currents, 3) that carry nothing over long times."""
    if not replicas.mobile:
        return np.concatenate([charge[:, None], species], axis=1)
    counts = np.delete(replicas.conditions.counts, replicas.mobile)[:, None]
    frame = np.delete(species, replicas.mobile, axis=1)
    return np.asarray(frame - counts * frame.sum(axis=1, keepdims=True) / counts.sum())


def regressed(replicas: Replicas, name: str) -> Callable[..., AnyArray]:
    """Return the function that takes rows of the flux `name` and of CURRENTS to the remainder."""

    def stacked(flux: AnyArray, *currents: AnyArray) -> AnyArray:
        return np.concatenate([flux[:, None], _time_derivatives(replicas, *currents)], axis=1)

    conditions, covariance, count = replicas.conditions, 0.0, 0
    rows_in_one = round(_SLOW / conditions.sample_interval) if conditions.molecules else 1
    for rows in replicas.rows(name, *CURRENTS, combine=stacked):
        size = max(1, min(rows_in_one, len(rows) // 50))
        step = size * max(500, 20_000 // size)
        for first in range(0, len(rows) - size + 1, step):
            piece = rows[first : first + step]
            piece = piece[: len(piece) // size * size].reshape(-1, size, *piece.shape[1:])
            if size > 1:  # sharp ends would let the fast oscillations leak in
                piece = piece * np.hanning(size + 2)[1:-1, None, None]
            covariance += np.einsum("nic,njc->ij", *[piece.sum(axis=1)] * 2)
            count += len(piece)
    if not count:
        raise TooShort("There are too few samples for a correlation function.")
    matrix = np.asarray(covariance) / count
    # A current that is zero but for rounding gets no weight.
    thermal = replicas.atoms * BOLTZMANN * replicas.temperature / (INERTIA * replicas.masses.min())
    currents = matrix[1:, 1:] + _ROUNDING * thermal * np.eye(len(matrix) - 1)
    weights = np.append(1.0, -np.linalg.solve(currents, matrix[1:, 0]))
    return lambda *fluxes: np.einsum("nic,i->nc", stacked(*fluxes), weights)
