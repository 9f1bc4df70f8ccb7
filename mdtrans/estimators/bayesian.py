"""The limit k → 0 of an even function, by Bayesian regression on 1, k², …, k²ᴹ.

The method is that of Drigo and Baroni, after Bishop, Pattern Recognition and Machine Learning,
section 3.5. The coefficients of (k/k_max)²ᵐ have a normal prior of width 1/√α. Three things differ:

- The intercept has a flat prior. Drawn toward zero, it would depend on the zero of the function.
- All α and M are averaged, weighted by their evidence. The error of the best model by itself
  leaves out the uncertainty of that choice, and covers the truth too rarely.
- A model's evidence goes to the model with one more power and a prior four times as wide. The
  evidence drops a term that the points cannot resolve, but that term still moves the limit.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mdtrans.estimators.estimate import Estimate
from mdtrans.units import FloatArray
from mdtrans.warnings import MdtransWarning, PoorFit

_HIGHEST = 6  # M
# The prior's widths, over the smallest error. A width under the errors would claim to know, better
# than the data can tell, that the function is flat.
_WIDTHS = 3.0 * 2 ** (np.arange(38) / 2)
_BAD_FIT = 1e-4  # the p-value of χ² below which a fit is poor
_POOR_FIT = PoorFit(
    "No polynomial in k² fits the points within their errors, so the limit is doubtful."
)


@dataclass(frozen=True)
class Posterior:
    """The posterior distribution of the function, averaged over all models."""

    k_max: float
    mean: FloatArray  # of the coefficients of (k/k_max)²ᵐ
    covariance: FloatArray
    weights: FloatArray  # the limit is their product with the values
    degree: int  # the M with the most evidence
    warnings: tuple[MdtransWarning, ...]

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
    target = (values - centre) / errors
    # A model is a row of prior widths. Those of the powers above its degree are almost zero.
    degrees, steps = np.mgrid[1:size, : len(_WIDTHS)].reshape(2, -1)
    widths = np.where(np.arange(1, size) <= degrees[:, None], _WIDTHS[steps, None], 1e-6)
    # The prior enters as further equations, so that nothing is squared before it is solved.
    prior = np.eye(size)[1:] / widths[..., None]
    data = np.broadcast_to(basis, (len(prior), *basis.shape))
    q, r = np.linalg.qr(np.concatenate([data, prior], axis=1))
    roots = np.linalg.inv(r)
    gains, covariances = roots @ q[:, : len(k)].swapaxes(1, 2), roots @ roots.swapaxes(1, 2)
    means = gains @ target
    misfits = np.sum((means @ basis.T - target) ** 2, axis=1)
    log_determinants = np.log(np.abs(np.diagonal(r, axis1=1, axis2=2))).sum(axis=1)
    occam = np.log(widths).sum(axis=1) + log_determinants
    logs = -(misfits + np.sum((means[:, 1:] / widths) ** 2, axis=1)) / 2 - occam
    evidence = np.exp(logs - logs.max())
    wider = np.minimum(degrees, size - 2) * len(_WIDTHS) + np.minimum(steps + 4, len(_WIDTHS) - 1)
    share = np.bincount(wider, evidence / evidence.sum(), len(evidence))
    mean, gain = share @ means, np.einsum("m,mik->ik", share, gains)
    covariance = np.einsum("m,mij->ij", share, covariances)
    covariance += np.einsum("m,mi,mj->ij", share, means - mean, means - mean)
    freedom = len(k) - np.trace(gain @ basis)
    poor = freedom >= 1 and chdtrc(freedom, misfits[np.argmax(logs)]) < _BAD_FIT
    return Posterior(
        float(k.max()),
        mean * unit + centre * np.eye(size)[0],
        covariance * unit**2,
        gain[0] * unit / errors,
        int(np.argmax(np.bincount(degrees, evidence))),
        (_POOR_FIT,) if poor else (),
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
