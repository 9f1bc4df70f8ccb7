"""The standard errors that `stage.until` and `goal` aim for."""

import math
import re
from collections.abc import Callable
from typing import Any

from mdtrans.deck.quantities import parse_exactly, split
from mdtrans.deck.values import match_choice

OVERSHOOT = 1.3  # the mean ratio of the length at which a stage stops to the one that it needs
# A standard error this large is far above any value, and comes from a slip in the unit.
_TOO_LARGE = {"W/(m K)": 1e4, "S/m": 1e6, "V/K": 1.0, "Pa s": 1.0, "J": 1e-16}


def _target(given: Any, unit: str) -> str:
    number, written = split(given) or (0.0, "")
    percent, has_unit = written.lower() in ("%", "percent", "per cent"), unit not in ("", "1")
    size = number if percent else parse_exactly(given, unit) if has_unit else None
    shown = f'"{str(given)[:80]}"'
    if size is None or not 0 < size < (100 if percent else math.inf):
        absolute = f', or in a unit such as "0.01 {unit}"' * has_unit
        raise ValueError(
            f"{shown} is not a standard error. Give it above zero and under 100 %, "
            f'as in "3 %"{absolute}.'
        )
    if not percent and written != unit and size > _TOO_LARGE.get(unit, math.inf):
        if re.match("M[A-Ze]", written):
            raise ValueError(
                f"{shown} is {size:.3g} {unit}, which any run would meet. M means mega: write m "
                f"if you mean milli, or else give it in {unit}."
            )
        if unit == "J" and "eV" not in written:
            raise ValueError(
                f"{shown} is {size:.3g} J for each atom, which any run would meet. If it is per "
                "mole, say so, as in kJ/mol."
            )
    return f"{size:.13g} {'%' if percent else unit}"


def resolve_targets(
    key: str, given: dict[str, Any], units: dict[str, str], lacking: Callable[[str], str]
) -> dict[str, str]:
    """Check the targets under `key` against the `units` of the results that are possible.

    Return them in per cent or in SI. `lacking` gives the message for any other result.
    """
    targets = {}
    for written, size in given.items():
        try:
            name = written if written in units else match_choice(written, units)
        except ValueError:
            raise ValueError(lacking(str(written)[:80])) from None
        try:
            if name in targets:
                raise ValueError("is given twice.")
            targets[name] = _target(size, units[name])
        except ValueError as error:
            raise ValueError(f"{key}.{name}: {error}") from None
    return targets


def allowed_error(target: str, value: float) -> float:
    """Return the standard error that a resolved target asks of this value."""
    size = float(target.split()[0])
    return size / 100 * abs(value) if target.endswith("%") else size
