"""The LDLᵀ decomposition, which separates a matrix of coupled fluxes into single fluxes.

Any symmetric matrix is L diag(d) Lᵀ with a unit lower triangle L. The pivot dₖ is the integral of
flux k when those before it are held at zero, and L holds the couplings. Neither the scale of a flux
nor a multiple of an earlier one that is added to it changes how well a pivot is estimated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdtrans.units import FloatArray

_ROUNDING = 1e-13  # share of a variance that is left when a flux is a combination of others


def project_out(onsager: FloatArray) -> FloatArray:
    """Return the first flux's coefficient when all the others are held at zero.

    This is the Schur complement L₀₀ − L₀ₓ Lₓₓ⁻¹ Lₓ₀ (Galamba 2007, eq. 21) of matrices
    (…, n, n). It does not change when a species' energy zero moves.
    """
    return decompose(onsager[..., ::-1, ::-1])[1][..., -1]


def decompose(matrices: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return L and d of matrices (…, n, n). Unlike Cholesky's factors, they allow d < 0."""
    rest, lower = matrices.astype(float), np.zeros(matrices.shape) + np.eye(matrices.shape[-1])
    with np.errstate(divide="ignore", invalid="ignore"):
        for k in range(1, matrices.shape[-1]):
            column = rest[..., k:, k - 1]
            lower[..., k:, k - 1] = column / rest[..., k - 1, k - 1, None]
            rest[..., k:, k:] -= lower[..., k:, k - 1, None] * column[..., None, :]
    return lower, np.diagonal(rest, axis1=-2, axis2=-1)


def transformed(matrices: FloatArray, weights: FloatArray) -> FloatArray:
    """Return W M Wᵀ: the matrices of the combinations of fluxes in the rows of W."""
    return np.asarray(weights @ matrices @ weights.swapaxes(-1, -2))


def independent(covariance: FloatArray, candidates: Sequence[int]) -> list[int]:
    """Return the candidates that are not combinations of earlier ones.

    In a binary salt, for example, the charge current and both species currents are one current.
    """
    kept: list[int] = []
    for flux in candidates:
        if _is_new(covariance, flux, kept, 1e-6):
            kept.append(flux)
    return kept


def _is_new(covariance: FloatArray, flux: int, earlier: list[int], share: float) -> bool:
    trial = [flux, *earlier]
    return bool(project_out(covariance[np.ix_(trial, trial)]) > share * covariance[flux, flux] > 0)


class Basis(NamedTuple):
    """Independent combinations of the fluxes, and the inverse transformation."""

    weights: FloatArray  # (combinations, fluxes)
    back: FloatArray  # (fluxes, combinations)


def orthonormal(covariance: FloatArray, energy_first: bool) -> Basis:
    """Return combinations of the fluxes with unit covariance.

    Each is one flux less its regression on the earlier ones. With `energy_first`, flux 0 comes
    last, and is kept unless the currents explain all of it but rounding.
    """
    order = independent(covariance, range(energy_first, len(covariance)))
    if energy_first and _is_new(covariance, 0, order, _ROUNDING):
        order.append(0)
    lower, pivots = decompose(covariance[np.ix_(order, order)])
    weights = inverse(lower) / np.sqrt(pivots)[:, None] @ np.eye(len(covariance))[order]
    return Basis(weights, covariance @ weights.T)


def inverse(lower: FloatArray) -> FloatArray:
    """Return L⁻¹ by substitution, which stays exact where the fluxes differ widely in scale."""
    result = np.zeros(lower.shape) + np.eye(lower.shape[-1])
    for k in range(1, lower.shape[-1]):
        result[..., k:, :k] -= lower[..., k:, k - 1, None] * result[..., None, k - 1, :k]
    return result
