"""STACIE's estimate of a correlation integral, to compare with."""

import warnings

import numpy as np

from mdtrans.estimators import Estimate
from mdtrans.units import FloatArray
from mdtrans.warnings import PoorFit


def stacie_integral(series: FloatArray) -> Estimate:
    """Return the integral of (samples, components), per sample, by the model ExpPoly(0, 2).

    Its manual's checks count as warnings: under 20 points a parameter, or a Z-score over 2.
    """
    import stacie

    chosen = stacie.ExpPolyModel([0, 2])
    # The mean is known to be zero in every case, so the zero frequency stays in.
    spectrum = stacie.compute_spectrum(np.ascontiguousarray(series.T))
    try:
        with warnings.catch_warnings(action="ignore"):
            result = stacie.estimate_acint(spectrum, chosen)
    except ValueError as error:
        return Estimate(np.nan, np.nan, (PoorFit(error),))
    scores = result.props["cost_zscore"], result.props["criterion_zscore"]
    doubtful = result.neff < 20 * chosen.npar or max(scores) > 2
    return Estimate(
        float(result.acint), float(result.acint_std), (PoorFit("doubtful"),) * bool(doubtful)
    )
