"""From series of fluxes to their Green-Kubo integral, with its warnings."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from mdtrans.estimators.correlation import block_correlations
from mdtrans.estimators.coupling import Basis, decompose, inverse, orthonormal, transformed
from mdtrans.estimators.estimate import (
    Estimate,
    Rows,
    TooShort,
    finite_rows,
    format_time,
    leave_one_out,
)
from mdtrans.estimators.integral import DEFAULT, LONGER, METHODS, Integral, check_method
from mdtrans.estimators.means import block_sums
from mdtrans.estimators.periodogram import Bands, Spectrum, periodogram
from mdtrans.estimators.relaxation import exponentials, lorentzian
from mdtrans.estimators.spectral import coupling_limit, spectral_limit
from mdtrans.estimators.window import (
    Selection,
    aliased,
    diagonal,
    excess_scatter,
    plateau_start,
    running_integral,
    windowed,
)
from mdtrans.units import FloatArray
from mdtrans.warnings import Aliasing, MdtransWarning, ShortRun

_BLOCKS = 64
_SAFETY = 1.7  # the window over the start of the plateau
# A series is long enough if its components together span _ENOUGH windows τ, and each spans _FEWEST.
# The default method needs fewer, since its interval allows for an underestimated correlation time.
_ENOUGH, _ENOUGH_FOR_DEFAULT, _FEWEST = 300, 120, 30
_UNRELIABLE = 2.5  # times the value: an interval that reaches so far is itself unreliable


def _with_couplings(select: Selection, basis: Basis) -> Selection:
    """Return `select` for matrices in the basis, extended by their couplings."""
    below = np.tril_indices(len(basis.weights), -1)

    def both(matrices: FloatArray) -> FloatArray:
        couplings = decompose(matrices)[0][..., below[0], below[1]]
        return np.concatenate([select(transformed(matrices, basis.back)), couplings], axis=-1)

    return both


def _too_short(length: float, needed: float | None, reduced: bool) -> tuple[MdtransWarning, ...]:
    """Return a warning if the run is shorter than `needed`, which is None without a plateau."""
    has = format_time(length, reduced)
    if needed is None:
        text = (
            f"The run is too short: the integral reaches no plateau in {has}, so the value may be "
            f"off by more than its error. Run at least {format_time(10 * length, reduced)}."
        )
    else:
        text = (
            f"The run is too short for a reliable error bar: {has}, where the "
            f"correlation time calls for at least {format_time(needed, reduced)}."
        )
    return (ShortRun(text),) if needed is None or length < needed else ()


def _fit(
    bands: Bands, correlation: FloatArray, window: int, numbers: float
) -> tuple[list[Spectrum], dict[str, list[Estimate]], dict[tuple[int, int], Estimate]]:
    """Return the pivots' spectra, their fits by each method, and the couplings."""
    held = inverse(decompose(windowed(correlation[:1], window)[0])[0])
    auto = diagonal(transformed(correlation, held)).transpose(2, 0, 1)
    excess = [excess_scatter(one, window, numbers) for one in auto]
    spectra = [bands.spectrum(flux) for flux in range(len(auto))]
    spectra = [s._replace(variance=s.variance * x) for s, x in zip(spectra, excess, strict=True)]
    limits, couplings = [spectral_limit(spectrum) for spectrum in spectra], {}
    for j, i in combinations(range(len(auto)), 2):
        coupling, scale = bands.coupling(i, j), (limits[i].value / limits[j].value) ** 0.5
        coupling = coupling._replace(variance=coupling.variance * (excess[i] * excess[j]) ** 0.5)
        couplings[i, j] = coupling_limit(coupling, (spectra[i], spectra[j]), scale)
    fits = {
        "spectral": limits,
        "lorentzian": [lorentzian(spectrum) for spectrum in spectra],
        "exponentials": [exponentials(running_integral(one)) for one in auto],
    }
    return spectra, fits, couplings


def integrate(
    replicas: Sequence[Rows],
    interval: float,
    selection_for: Callable[[FloatArray], Selection] = lambda _: diagonal,
    most_lags: int = 1024,
    check_aliasing: bool = True,
    centre: bool = True,
    energy_first: bool = False,
    reduced: bool = False,
) -> Integral:
    """Return ∫₀^∞ ⟨J_a(t) J_b(0)⟩ dt, averaged over components (Galamba 2007, eq. 18).

    Rows are (fluxes, components), sampled every `interval` ps. `selection_for` gets their
    covariance and selects what must reach a plateau. If there is none within `most_lags`, the
    series are averaged over ever longer intervals. `centre` subtracts their common mean.
    Each flux is fitted with those before it held at zero; with `energy_first`, flux 0 comes last.
    With `reduced`, texts give times in the reduced unit τ.
    """
    longest, total = max(map(len, replicas)), sum(map(len, replicas))
    if min(longest // 2, total // 4) < 8:
        raise TooShort("There are too few samples for a correlation function: it takes 32.")
    mean = block_sums(replicas, 1)[0][0] / total * centre
    stride = 1
    while True:
        possible = min(longest // 2, total // 4) // stride
        lags, count = min(most_lags, possible), min(_BLOCKS, total // stride // 4)
        sums, counts = block_correlations(replicas, mean, lags, stride, count)
        correlation = leave_one_out(sums, counts)
        if stride == 1:
            select = selection_for(correlation[0, 0])
            basis = orthonormal(correlation[0, 0], energy_first)
            select_in_basis = _with_couplings(select, basis)
        shortest = 2 if stride == 1 else most_lags // 32
        start = plateau_start(transformed(correlation, basis.weights), select_in_basis, shortest)
        if start or possible <= most_lags:
            break
        stride *= 4
    widest = (lags - 1) // 2
    window = min(round(_SAFETY * start), widest) if start else widest

    # Blocks must be long beside the window, or they are not independent.
    fewer = int(np.clip(total // stride // (8 * window), 8, count))
    starts = np.arange(fewer) * count // fewer
    correlation = leave_one_out(*(np.add.reduceat(part, starts) for part in (sums, counts)))
    # In the new basis the couplings are small, so that their errors are independent.
    bands, lower = periodogram(replicas, mean, stride, basis.weights).decoupled()
    if not len(bands.frequency):
        raise TooShort("There are too few samples for the spectra of so many fluxes.")
    basis = Basis(inverse(lower) @ basis.weights, basis.back @ lower)
    spectra, fits, couplings = _fit(
        bands,
        transformed(correlation[:, : 2 * window + 1], basis.weights),
        window,
        total // stride * mean.shape[1],
    )
    length, aliasing = total * interval, list[MdtransWarning]()
    if check_aliasing and stride == 1 and aliased(correlation, window, select):
        every = format_time(interval, reduced) if reduced else f"{1000 * interval:.3g} fs"
        text = (
            f"Sampling every {every} is too slow for the fastest motion: "
            "the flux aliases, which can bias the value upwards. Shorten sample_every."
        )
        aliasing.append(Aliasing(text))
    # The fit can see a slow process that the window has missed.
    at_least = 10 * length * any(f.interval[1] > _UNRELIABLE * f.value for f in fits[DEFAULT])
    warnings = {}
    for method in METHODS:
        enough = _ENOUGH_FOR_DEFAULT if method == DEFAULT else _ENOUGH
        windows = max(enough / mean.shape[1], _FEWEST)
        needed = max(windows * window * stride * interval, at_least) if start else None
        warnings[method] = _too_short(length, needed, reduced) + tuple(aliasing)
    shown = correlation[:, : 2 * LONGER * window + 1]
    return Integral(
        interval * stride, shown, window, warnings, basis, spectra, fits, couplings, reduced
    )


def correlation_integral(series: ArrayLike, interval: float, method: str = DEFAULT) -> Estimate:
    """Return ∫₀^∞ ⟨δx(0) δx(t)⟩ dt for a series (samples,) or (samples, components).

    Components are equivalent, like x, y and z, and are averaged. Warnings take `interval` as ps.
    `method` is "spectral", "direct", "lorentzian" or "exponentials".
    """
    check_method(method)
    if not interval > 0:
        raise ValueError("interval must be above zero")
    integral = integrate([finite_rows(series, "series")[:, None]], interval)
    return integral.estimate(lambda matrices: matrices[..., 0, 0], method)
