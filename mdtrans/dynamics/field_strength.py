"""How strong a heat field is for a given system, and the search for one that is still linear.

The field speeds up the atoms that have the most energy, so it fattens the tail of the distribution
of kinetic energy, as F² at first, until a few atoms run away. The excess kurtosis shows this long
before the conductivity does, and a few picoseconds measure it well.

In a crystal the field instead pumps the phonons that travel along it, and a mode that gains energy
faster than it decays takes over. The kurtosis misses this, so the flux is compared with 3NkT v,
the flux of all the heat moving at the speed of sound.
"""

from collections.abc import Callable

import numpy as np

from mdtrans.units import FloatArray

# Excess kurtosis. Molten NaCl has 0.04 at 0.2/Å, where its response is 1 % under the limit.
LINEAR = 0.02  # up to this value, a single field gives the zero-field limit
STRONG = 0.04  # the strongest field of "auto"
RUNAWAY = 0.25
# A crystal's flux over 3NkT v. Silicon has about 0.01 at its strongest stable field.
MAX_FLUX_FRACTION = 0.03
_FIRST_TRIAL, _MARGIN = 0.02, 0.6  # a field in 1/Å, and the share of a stable one that is used
STRONGEST_IN_SOLID = _MARGIN * _FIRST_TRIAL


def excess_kurtosis(kurtosis: FloatArray, atoms: int) -> FloatArray:
    """Return the excess over equilibrium, where a fixed total kinetic energy leaves 3N/(3N + 2)."""
    return kurtosis * (1 + 2 / (3 * atoms)) - 1


def strongest_linear(excess_at: Callable[[float], float], guess: float) -> float:
    """Return the field, to two digits, at which `excess_at` is about STRONG."""
    field = guess
    for _ in range(12):
        excess = excess_at(field)
        factor = np.sqrt(STRONG / np.clip(excess, STRONG / 3, 4 * STRONG))
        field *= float(factor)
        if 0.7 < factor < 1.3:
            break
    return float(f"{field:.2g}")


def strongest_stable(flux_fraction: Callable[[float], float]) -> float:
    """Return a solid's field, to two digits, safely under the first that does not run away.

    `flux_fraction` is infinite for a field that does. The search starts above the stable field of
    any crystal, since unstable trials end quickly.
    """
    field = _FIRST_TRIAL
    while (fraction := flux_fraction(field)) == np.inf and field > 1e-6:
        field /= 2**0.5
    # Even a linear response has to stay clear of the limit that the analysis holds it to.
    excess = fraction / MAX_FLUX_FRACTION if MAX_FLUX_FRACTION < fraction < np.inf else 1.0
    return float(f"{_MARGIN * field / excess:.2g}")
