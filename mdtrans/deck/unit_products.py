"""Products of units, such as g/(cm^3) or W m⁻¹ K⁻¹, and the factors between them.

The text never reaches pint's own parser, which evaluates any arithmetic that it is given.
"""

import math
import re
from contextlib import suppress
from functools import lru_cache

from mdtrans.deck.unit_names import pint_name, registry

Product = tuple[tuple[str, int], ...]  # each unit with its power

_HIGHEST_POWER = 9
_SIGNS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺·⋅∙•×∕", "0123456789-+*****/")
_OPERATOR = re.compile(r"\s*([/*.]|-(?=[^\W\d])|)\s*")
_WORD = re.compile(r"a_?0|[^\W\d]+")
_ONE = re.compile(r"\s*1\s*(?=/)")
_POWER = re.compile(r"(?:\s*(?:\^|\*\*)\s*)?([+-]?[1-9])(?!\d)")
_BRACKETED_POWER = re.compile(r"(\^|\*\*)\s*(?:\(\s*([+-]?\d)\s*\)|\{([+-]?\d)\})")


def _group(text: str, wide_slash: bool) -> tuple[Product, str] | None:
    """Read words up to a closing bracket or the end. Return them and the text that is left."""
    product: Product = ()
    rest, sign = text[one.end() :] if (one := _ONE.match(text)) else text, 1
    while rest.strip() and not rest.lstrip().startswith(")"):
        operator = _OPERATOR.match(rest)
        assert operator
        sign = -1 if operator[1] == "/" or (wide_slash and sign < 0) else 1
        rest = rest[operator.end() :]
        inner: Product
        if word := _WORD.match(rest):
            inner, rest = ((word[0], 1),), rest[word.end() :]
        elif rest[:1] == "(" and (group := _group(rest[1:], wide_slash)) and group[1]:
            inner, rest = group[0], group[1][1:]
        else:
            return None
        power = sign
        if match := _POWER.match(rest):
            power, rest = sign * int(match[1]), rest[match.end() :]
        product += tuple((word, n * power) for word, n in inner)
    return (product, rest.lstrip()) if product else None


def words_of(text: str, wide_slash: bool = False) -> Product | None:
    """Return the words of a unit with their powers, or None if the text is no such product.

    A slash divides by the next word or bracket alone, as in kJ/mol Å^6. With `wide_slash` it
    divides by all that follows, as in W/m K.
    """
    text = _BRACKETED_POWER.sub(r"^\2\3", text.translate(_SIGNS))
    group = _group(re.sub(r"(?i)(^|[ _])per[ _]", "/", text), wide_slash)
    if not group or group[1] or any(abs(power) > _HIGHEST_POWER for _, power in group[0]):
        return None
    return group[0]


def product_of(text: str, any_case: bool, wide_slash: bool = False) -> Product | None:
    """Return a unit under pint's names, or None if the text is not made of known units."""
    product = []
    for word, power in words_of(text, wide_slash) or ():
        # No result has a squared ampere in its unit.
        name = "angstrom" if word == "A" and abs(power) > 1 else pint_name(word, any_case)
        if name is None:
            return None
        product.append((name, power))
    return tuple(product) or None


@lru_cache(maxsize=1024)
def factor_between(
    given: Product, wanted: Product, constants: tuple[Product, ...] = ()
) -> float | None:
    """Return how many of `wanted` make one of `given`, or None if they measure different things.

    If the dimensions differ, `given` is multiplied by each of `constants` in turn, such as
    Boltzmann's. Unlike in pint, an angle is a dimension here, so that rad/ps is not 1/ps.
    """
    import pint

    def built(product: Product) -> pint.Quantity:
        units = (registry().Quantity(1.0, name) ** power for name, power in product)
        return math.prod(units, start=registry().Quantity(1.0))

    # The factor may be too large, or a unit may be a scale such as Réaumur's.
    with suppress(ArithmeticError, pint.PintError):
        for constant in ((), *constants):
            ratio = built(given + constant) / built(wanted)
            if ratio.dimensionless and ratio.to_root_units().unitless:
                factor = float(ratio.to("").magnitude)
                return factor if 0 < factor < math.inf else None
    return None
