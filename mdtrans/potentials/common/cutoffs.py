"""Where a pair potential ends, and how."""

import numpy as np

from mdtrans.deck import quantities as q
from mdtrans.deck.schema import ForcesTable
from mdtrans.errors import InputError, prefix_errors
from mdtrans.forces.pair_tables import slope
from mdtrans.kernels.table import Curve
from mdtrans.system.atoms import System
from mdtrans.system.cell import half_box, widths

MAX_IMAGES = 2000
TRUNCATIONS = ("plain", "shifted", "shifted-force")
_BAROSTAT_MARGIN = 0.9  # the cutoff over the half box, so that the volume can shrink by a quarter


def check_cutoff(cutoff: float, system: System) -> float:
    """Return a cutoff in Å, or raise ValueError if it does not suit the system."""
    if not 1 <= cutoff <= 100:
        raise ValueError(f"{cutoff:g} Å is outside the range of 1 to 100 Å.")
    if len(system.molecules) and cutoff < 3:
        raise ValueError(f"{cutoff:g} Å does not reach the next molecule.")
    images = np.prod(2 * np.ceil(cutoff / widths(system.cell) - 0.5 - 1e-9) + 1)
    if images > MAX_IMAGES:
        raise ValueError(
            f"{cutoff:g} Å reaches {images:.0f} images of the cell, past the limit of "
            f"{MAX_IMAGES}. Shorten it, or use a larger cell."
        )
    return q.round_off(cutoff)


def common_cutoff(table: ForcesTable, system: System, usual: float | None, barostat: bool) -> float:
    """Return `forces.cutoff`, which applies to the pairs that have none of their own."""
    half = half_box(system.cell) * (1 - 1e-12)  # stays inside when it is rounded
    if barostat and isinstance(table.cutoff, str):
        raise InputError(
            'forces.cutoff: "half-box" is not defined when a pressure changes the box. Remove the '
            f'key, or give a length such as "{_BAROSTAT_MARGIN * half:.1f} angstrom".'
        )
    if table.cutoff is not None:
        cutoff = half if isinstance(table.cutoff, str) else table.cutoff
    else:
        largest = half * (_BAROSTAT_MARGIN if barostat else 1)
        cutoff = usual or (min(largest, 12.0) if half >= 6 else 9.0)
    with prefix_errors("forces.cutoff: ", ValueError):
        return check_cutoff(cutoff, system)


def truncated(u: Curve, cutoff: float, truncation: str | None) -> Curve:
    """Return u less its value at the cutoff if "shifted", or less its tangent there."""
    if truncation in (None, "plain"):
        return u
    end = np.array([cutoff])
    value, tangent = u(end)[0], slope(u, end)[0] if truncation == "shifted-force" else 0.0
    return lambda r: u(r) - value - tangent * (r - cutoff)
