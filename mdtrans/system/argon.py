"""The density of liquid argon."""

import math

TRIPLE_POINT, CRITICAL_POINT = 83.8058, 150.687  # K

_TERMS = ((1.5004262, 0.334), (-0.3138129, 2 / 3), (0.086461622, 7 / 3), (-0.041477525, 4))


def density(temperature: float) -> float:
    """Return the saturated liquid's density in g/cm³, below the critical point.

    This is the ancillary equation of Tegeler, Span and Wagner, J. Phys. Chem. Ref. Data 28, 779.
    """
    theta = 1 - temperature / CRITICAL_POINT
    return 0.5356 * math.exp(sum(a * theta**power for a, power in _TERMS))
