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


def strongest_stable(runs_away: Callable[[float], bool]) -> float:
    """Return a crystal's field, to two digits, safely under the first that does not run away.

    The search starts above the stable field of any alloy, since unstable trials end quickly.
    """
    field = 0.02
    while field > 1e-6 and runs_away(field):
        field /= 2**0.5
    return float(f"{0.6 * field:.2g}")
