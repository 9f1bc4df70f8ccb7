"""The shear stresses in a table's pressure tensor, and a test of their isotropy."""

from collections.abc import Iterator

import numpy as np

from mdtrans.estimators.estimate import leave_one_out, spread
from mdtrans.estimators.means import block_sums
from mdtrans.observables.common.results import Result
from mdtrans.observables.viscosity import shear_stresses
from mdtrans.readers.tables.columns import columns_of
from mdtrans.readers.tables.names import ORDERS
from mdtrans.readers.tables.table import Columns, Table
from mdtrans.units import FloatArray
from mdtrans.warnings import AnisotropicStress, ShortRun, any_of

_LAMMPS_NINE = (*ORDERS[6], "yx", "zx", "zy")
_SHEAR = ("Pxy", "Pxz", "Pyz", "(Pxx − Pyy)/2", "(Pxx + Pyy − 2 Pzz)/√12")
_BLOCKS = 16
# In standard errors, which the correlated blocks of a short series underestimate.
_SIGNIFICANT, _SIGNIFICANT_IF_SHORT = 7.0, 14.0
_SAMPLE = 100_000  # rows


def _order(table: Table) -> tuple[str, ...]:
    """Return the components in the order of their columns. For nine, symmetry decides it."""
    term = table.layout.tensor[0]
    if len(term) < 9:
        return ORDERS[len(term)]
    values = Columns(table.series, term)[:1000]

    def asymmetry(order: tuple[str, ...]) -> float:
        return float(np.abs(values - values[:, [order.index(c[::-1]) for c in order]]).sum())

    return _LAMMPS_NINE if asymmetry(_LAMMPS_NINE) < 0.1 * asymmetry(ORDERS[9]) else ORDERS[9]


def shear_rows(table: Table, unit: float) -> tuple[Columns, list[str]]:
    """Return rows of (1, n) shear stresses in eV/Å³, and the name of each.

    There are five if the table has the diagonal, whose mean pressure cancels in them. Constant
    components, like those along z in two dimensions, are left out, and then the diagonal is too.
    """
    tensor, order = table.layout.tensor, _order(table)
    symmetric = np.array([[c in (ij, ij[::-1]) for c in ORDERS[6]] for ij in order], float)
    symmetric /= np.maximum(symmetric.sum(axis=0), 1)
    weights = np.tile(shear_stresses(symmetric), (len(tensor), 1, 1)) * unit
    columns = columns_of(tensor)
    varies = np.array([column not in table.constant for column in columns])
    kept = np.flatnonzero(weights[varies, 0].any(axis=0))
    if len(kept) < 5 or not varies.reshape(len(tensor), -1).any(axis=0).all():
        kept = kept[kept < 3]
    return Columns(table.series, columns, weights[..., kept]), [_SHEAR[n] for n in kept]


def _correlations(sample: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the correlation coefficients of (rows, n) series, and their errors."""
    blocks = np.array_split(sample - sample.mean(axis=0), _BLOCKS)
    counts = np.array([len(block) for block in blocks], float)
    covariance = leave_one_out(np.array([block.T @ block for block in blocks]), counts)
    size = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    coefficients = covariance / size[:, :, None] / size[:, None]
    return coefficients[0], spread(coefficients)


def anisotropy(rows: Columns, names: list[str], result: Result) -> Iterator[AnisotropicStress]:
    """Warn unless the shear stresses have no mean and are independent, as in a fluid at rest."""
    advice = (
        "Green-Kubo's viscosity is that of an isotropic fluid at rest, not of a solid, an "
        "interface or a flow. Check the columns too: three are xy, xz and yz, and six are in the "
        "order xx, yy, zz, xy, xz, yz."
    )
    significant = _SIGNIFICANT_IF_SHORT if any_of(ShortRun, result.warnings) else _SIGNIFICANT
    sample, means = rows[:_SAMPLE][:, 0], leave_one_out(*block_sums([rows], _BLOCKS))[:, 0]
    ratio = np.abs(means[0]) / sample.std(axis=0)
    shifted = (np.abs(means[0]) > significant * spread(means)) & (ratio > 0.1)
    coefficient, error = _correlations(sample)
    correlated = np.triu(np.abs(coefficient) > np.maximum(0.3, significant * error), 1)
    if shifted.any():
        worst = int(np.argmax(ratio * shifted))
        yield AnisotropicStress(
            f"The shear stress {names[worst]} has a mean of {ratio[worst]:.2g} times its standard "
            f"deviation, where zero is expected. The mean is subtracted. {advice}"
        )
    elif correlated.any():
        first, second = np.argwhere(correlated)[0]
        yield AnisotropicStress(
            f"The shear stresses {names[first]} and {names[second]} have a correlation "
            f"coefficient of {coefficient[first, second]:.2f}, where zero is expected. {advice}"
        )
