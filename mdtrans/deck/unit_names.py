"""The words that are read as units, and pint's name for each.

pint supplies the sizes of units, but many of its symbols mean something else in molecular dynamics:
its gr is a grain, its kB a kilobyte and its au the distance to the Sun. It also finds a prefix and
a unit in most short words. So only the usual units take a prefix in a short word.
"""

from functools import cache, lru_cache
from typing import Any

_USUAL = frozenset(
    """
    meter angstrom bohr liter gram unified_atomic_mass_unit dalton second hertz
    radian degree arcminute arcsecond turn pi kelvin mole particle avogadro_number
    joule electron_volt hartree rydberg calorie erg watt watt_hour newton dyne
    pascal bar standard_atmosphere torr meter_Hg pound_force_per_square_inch poise stokes
    coulomb ampere volt ohm siemens debye
    """.split()  # noqa: SIM905
)
_PREFIXES = frozenset(
    """
    yocto zepto atto femto pico nano micro milli centi deci deca hecto kilo mega giga tera peta
    """.split()  # noqa: SIM905
)
_LONGEST_SYMBOL = 5
# More likely an atomic unit, an atom or a bond length than what pint takes them for.
_AMBIGUOUS = frozenset({"au", "at", "r_e"})

# Spellings that pint lacks or reads as something else. They hold in any letter case.
_ALIASES = {
    **dict.fromkeys(("å", "aa", "ang", "angs", "ångström", "ångstrom", "angström"), "angstrom"),
    **dict.fromkeys(("a0", "a_0", "a₀"), "bohr"),
    **dict.fromkeys(("gr", "gm", "gms"), "gram"),
    **dict.fromkeys(("kb", "k_b"), "boltzmann_constant"),
    **dict.fromkeys(("ry", "ryd"), "rydberg"),
    **dict.fromkeys(("atom", "atoms"), "particle"),
    "ha": "hartree",
    "rads": "radian",
    "cps": "hertz",
}
# Spellings that hold only in this letter case.
_EXACT_ALIASES = {"mHa": "millihartree", "cp": "centipoise", "mPa": "millipascal", "mu": "m_u"}
# What a deck means by these in any letter case, whatever else the letters could spell in SI.
_IN_ANY_CASE = {
    **{unit.lower(): unit for unit in ("eV", "THz", "GHz", "Hz", "V", "kV", "GV", "kJ", "J")},
    **{unit: unit for unit in ("fs", "ps", "ns", "us", "s", "pm", "nm", "cm", "m", "g", "kg")},
    **{unit: unit for unit in ("u", "e", "kcal", "mol", "psec")},
    **{unit.lower(): unit for unit in ("Pa", "kPa", "MPa", "GPa", "bar", "kbar", "atm")},
    **dict.fromkeys(("amu", "da", "dalton"), "u"),
    **dict.fromkeys(("cc", "ml"), "mL"),
    "a": "angstrom",
}
# The commonest conversions, from a unit to the one that is kept. They spare most decks pint.
COMMON_FACTORS = {
    ("fs", "ps"): 1e-3,
    ("ns", "ps"): 1e3,
    ("Å", "angstrom"): 1.0,
    ("nm", "angstrom"): 10.0,
    ("1/Å", "1/angstrom"): 1.0,
    ("g/cm3", "g/cm^3"): 1.0,
    ("V/m", "V/angstrom"): 1e-10,
}


@cache
def registry() -> Any:
    """Return pint's registry, which takes a while to load."""
    import pint

    return pint.UnitRegistry()


@lru_cache(maxsize=1024)
def _listed(word: str) -> str | None:
    """Return pint's name for a word, if that is the unit which a physicist means by it."""
    for prefix, unit, _ in registry().parse_unit_name(word)[:1]:
        # qe and me are the electron's charge and mass, and not fractions of e.
        if prefix and (prefix not in _PREFIXES or unit == "elementary_charge"):
            return None
        clear = len(word) > _LONGEST_SYMBOL if prefix else word not in _AMBIGUOUS
        # A pure number, such as a count or a percentage, would vanish from any product.
        if unit in _USUAL or (clear and registry().get_dimensionality(unit)):
            return str(prefix + unit)
    return None


def pint_name(word: str, any_case: bool) -> str | None:
    """Return pint's name for the unit that `word` stands for, or None if there is none.

    With `any_case`, the usual symbols of a deck are read in any letter case. Then A is the
    ångström and S the second, and not the ampere and the siemens.
    """
    lower = word.lower()
    if alias := _EXACT_ALIASES.get(word) or _ALIASES.get(lower):
        return alias
    if name := _listed(_IN_ANY_CASE.get(lower, word) if any_case else word):
        return name
    # Names may have capitals, as in Bohr. But Cal may be a kilocalorie, and MBar is no millibar.
    name = _listed(lower) if len(word) > 2 and lower not in ("cal", "cals") else None
    return None if name and name.startswith("milli") and "milli" not in lower else name
