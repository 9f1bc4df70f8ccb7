"""Writing a value with as many digits as its error supports."""

import math

from mdtrans.observables.common.results import Result

_FRIENDLY = {
    "Pa": ("MPa", 1e-6),
    "Pa s": ("mPa s", 1e3),
    "V/K": ("mV/K", 1e3),
    "m": ("Å", 1e10),
    "J": ("eV", 1 / 1.602176634e-19),
}


def with_error(value: float, error: float) -> str:
    """Return "0.606 ± 0.012" or "(8.12 ± 0.10)e-9"."""
    if error <= 1e-9 * abs(value) or not error:
        return f"{value:.6g}"
    size = math.floor(math.log10(max(abs(value), error)))
    power = size if not -4 < size < 5 else 0
    decimals = max(0, 1 + power - math.floor(math.log10(error)))
    text = " ± ".join(f"{number / 10.0**power:.{decimals}f}" for number in (value, error))
    return f"({text})e{power}" if power else text


def friendly(unit: str) -> tuple[str, float]:
    """Return the unit that people read a result in, and the factor from SI."""
    return _FRIENDLY.get(unit, (unit, 1.0))


def cells(result: Result | None) -> tuple[str, str]:
    """Return a result's number and unit as text."""
    if result is None or result.value is None:
        return "-", ""
    unit, factor = friendly(result.unit)
    return with_error(result.value * factor, (result.error or 0.0) * factor), unit
