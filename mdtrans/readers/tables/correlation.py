"""Recognising a correlation function that was given in place of a flux."""

import re

import numpy as np

from mdtrans.readers.tables.series import Series
from mdtrans.readers.text import BadFile
from mdtrans.units import FloatArray

NOT_A_FLUX = (
    "mdtrans needs the flux itself, with one row for each time, and correlates it on its own. "
    "Write the flux with LAMMPS's fix ave/time, GROMACS's gmx energy, or GPUMD's compute or "
    "dump_thermo."
)
_HEADERS = re.compile(
    r"#\s*(Time-correlated data for fix|Timestep Number-of-time-windows|Index TimeDelta Ncount)"
    r'|@\s*(title|yaxis\s+label)\s+"(.*(correlation|\bACF\b)|C\(t\))',
    re.IGNORECASE,
)
_FEWEST_ROWS, _SAMPLE = 16, 20_000


def refuse_correlation_header(line: int, comment: str) -> None:
    """Refuse the header of fix ave/correlate, of its long form, or of an .xvg file like them."""
    if _HEADERS.match(comment.lstrip()):
        cause = "the header says that this is a correlation function"
        raise BadFile(f"line {line}: {cause}. {NOT_A_FLUX}")


def _decays(values: FloatArray) -> bool:
    """Return whether all columns start at a positive peak, as |C(t)| ≤ C(0) demands, and fall.

    The first row of a stationary flux is no more special than any other. That it is four times
    the later median in one column has a chance of 0.3 %, and there are several columns.
    """
    # The last lags are averages of few products, and can be as large as the first.
    early, late = np.array_split(values, 2)
    first = values[0]
    if not np.all((first > 0) & (first >= 0.8 * np.abs(early).max(axis=0))):
        return False
    if np.all(first > 4 * np.median(np.abs(late), axis=0)):
        return True
    # A function that ends before it has decayed starts alike, and falls alike, in all directions.
    fall = 1 - values / first
    start = fall[: len(fall) // 4].mean(axis=0)
    alike = first.max() < 2 * first.min() and start.max() < 2 * start.min()
    return bool(alike and fall.min() >= 0 and fall.max(axis=0).min() > 0.1)


def _is_correlation(values: FloatArray) -> bool:
    """Return whether columns are correlation functions, one- or two-sided, or their integrals."""
    values = values[:, values.any(axis=0)]  # in two dimensions, one column is zero
    if values.shape[1] < 2:
        return False
    two_sided = np.allclose(values, values[::-1], rtol=1e-4, atol=0)
    if _decays(values[len(values) // 2 :] if two_sided else values):
        return True
    rises_from_zero = np.all(np.abs(values[0]) < 0.5 * np.median(values, axis=0))
    stays_positive = np.all(values[1 : len(values) // 2] > 0)
    return bool(rises_from_zero and stays_positive and _decays(np.diff(values, axis=0)))


def looks_like_correlation(series: Series) -> bool:
    """Return whether any vector, or the tensor, has the values of a correlation function."""
    if len(series) < _FEWEST_ROWS:
        return False
    layout, stride = series.block.layout, -(-len(series) // _SAMPLE)

    def sample(column: int) -> FloatArray:
        return np.concatenate([part.column(column)[::stride] for part in series.parts], dtype=float)

    terms = [flux[0] for flux in (*layout.vectors, layout.tensor) if flux]
    return any(_is_correlation(np.column_stack(list(map(sample, term)))) for term in terms)
