"""Estimators: arrays in, estimates with standard errors out. They know nothing of simulations."""

from mdtrans.estimators.bayesian import long_wavelength_limit
from mdtrans.estimators.estimate import Estimate
from mdtrans.estimators.green_kubo import correlation_integral
from mdtrans.estimators.integral import METHODS
from mdtrans.estimators.means import mean
from mdtrans.estimators.onsager import transport_coefficients

__all__ = [
    "METHODS",
    "Estimate",
    "correlation_integral",
    "long_wavelength_limit",
    "mean",
    "transport_coefficients",
]
