"""The limit k → 0 of an even function, by Bayesian regression on 1, k², …, k²ᴹ.

The method is that of Drigo and Baroni, after Bishop, Pattern Recognition and Machine Learning,
section 3.5. The coefficients of (k/k_max)²ᵐ have a normal prior of width 1/√α. Two things differ:

- The intercept has a flat prior. Drawn toward zero, it would depend on the zero of the function.
- Every α and M counts with its evidence, instead of the best alone. The error of the best model
  leaves out the doubt about which one is best, and covers the truth too rarely.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mdtrans.estimators.estimate import Estimate
from mdtrans.units import FloatArray

_HIGHEST = 6  # M
# The prior's widths, over the smallest error. A width under the errors would claim to know, better
# than the data can tell, that the function is flat.
_WIDTHS = np.geomspace(3.0, 1e6, 45)
_BAD_FIT = 1e-4  # the chance of a χ² as large


@dataclass(frozen=True)
class Posterior:
    """What the points say about the function, over all models."""

    k_max: float
    mean: FloatArray  # of the coefficients of (k/k_max)²ᵐ
    covariance: FloatArray
    weights: FloatArray  # the limit is their product with the values
    degree: int  # the M with the most evidence
    warnings: tuple[str, ...]

    @property
    def limit(self) -> Estimate:
        """The function at k = 0."""
        return Estimate(float(self.mean[0]), float(np.sqrt(self.covariance[0, 0])), self.warnings)

    def at(self, k: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the function and its standard error."""
        basis = np.vander((k / self.k_max) ** 2, len(self.mean), increasing=True)
        return basis @ self.mean, np.sqrt(np.einsum("ki,ij,kj->k", basis, self.covariance, basis))


def posterior(k: FloatArray, values: FloatArray, errors: FloatArray) -> Posterior:
    """Fit at least three points with independent errors."""
    from scipy.special import chdtrc

    size, unit = min(_HIGHEST, len(k) - 1) + 1, errors.min()
    basis = np.vander((k / k.max()) ** 2, size, increasing=True) * (unit / errors)[:, None]
    centre = np.average(values, weights=errors**-2.0)  # keeps the residuals free of rounding
    target, models = (values - centre) / errors, []
    for degree in range(1, size):
        for width in _WIDTHS:
            # The prior enters as further equations, so that nothing is squared before it is solved.
            stacked = np.vstack([basis[:, : degree + 1], np.eye(degree + 1)[1:] / width])
            q, r = np.linalg.qr(stacked)
            root = np.zeros((size, degree + 1))
            root[: degree + 1] = np.linalg.inv(r)
            gain = root @ q[: len(k)].T
            mean = gain @ target
            misfit = np.sum((basis @ mean - target) ** 2)
            occam = degree * np.log(width) + np.log(np.abs(np.diag(r))).sum()
            log_evidence = -(misfit + np.sum(mean[1:] ** 2) / width**2) / 2 - occam
            models.append((log_evidence, degree, mean, root @ root.T, gain, misfit))
    logs, degrees, means, covariances, gains, misfits = map(np.array, zip(*models, strict=True))
    share = np.exp(logs - logs.max())
    share /= share.sum()
    mean, gain = share @ means, np.einsum("m,mik->ik", share, gains)
    covariance = np.einsum("m,mij->ij", share, covariances)
    covariance += np.einsum("m,mi,mj->ij", share, means - mean, means - mean)
    freedom = len(k) - np.trace(gain @ basis)
    warnings: tuple[str, ...] = ()
    if freedom >= 1 and chdtrc(freedom, misfits[np.argmax(logs)]) < _BAD_FIT:
        warnings = (
            "No polynomial in k² fits the points within their errors, so the limit is doubtful.",
        )
    return Posterior(
        float(k.max()),
        mean * unit + centre * np.eye(size)[0],
        covariance * unit**2,
        gain[0] * unit / errors,
        int(np.argmax(np.bincount(degrees, share))),
        warnings,
    )


def long_wavelength_limit(k: ArrayLike, values: ArrayLike, errors: ArrayLike) -> Estimate:
    """Return the limit k → 0 of an even function, from values with independent standard errors."""
    arrays = [np.asarray(array, dtype=float) for array in (k, values, errors)]
    if any(array.ndim != 1 or array.shape != arrays[0].shape for array in arrays):
        raise ValueError("k, values and errors must be one-dimensional and equally long")
    if not np.isfinite(arrays).all() or not (arrays[2] > 0).all():
        raise ValueError("k, values and errors must be finite, and errors above zero")
    if len(np.unique(np.abs(arrays[0]))) < 3:
        raise ValueError("it takes at least three different k")
    return posterior(np.abs(arrays[0]), *arrays[1:]).limit
