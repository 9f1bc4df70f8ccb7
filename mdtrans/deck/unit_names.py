"""The words that are read as units, and pint's name for each.

pint supplies the sizes of units, but it knows a thousand symbols, and many mean something else in
molecular dynamics: its gr is a grain, its kB a kilobyte and its au the distance to the Sun. So a
symbol is read only if its unit is listed here. Other units must be written out, as in "furlong".
"""

from functools import cache, lru_cache
from typing import Any

_UNITS = frozenset(
    """
    meter angstrom micron fermi bohr inch foot yard mile reciprocal_centimeter
    liter cubic_centimeter gallon
    gram metric_ton unified_atomic_mass_unit dalton atomic_mass_constant pound ounce
    electron_mass proton_mass neutron_mass
    second minute hour day hertz revolutions_per_second revolutions_per_minute
    radian degree arcminute arcsecond turn pi
    kelvin degree_Rankine mole particle avogadro_constant avogadro_number
    joule electron_volt hartree rydberg calorie erg british_thermal_unit watt watt_hour
    newton dyne force_kilogram force_pound
    pascal bar barye standard_atmosphere torr meter_Hg inch_Hg
    pound_force_per_square_inch kip_per_square_inch poise stokes
    elementary_charge coulomb ampere volt ohm siemens debye
    boltzmann_constant molar_gas_constant planck_constant dirac_constant speed_of_light
    """.split()  # noqa: SIM905
)
_PREFIXES = frozenset(
    """
    yocto zepto atto femto pico nano micro milli centi deci deca hecto kilo mega giga tera peta
    """.split()  # noqa: SIM905
)
# A word of this length is no abbreviation, and nor is a qualified one such as cal_it.
_WRITTEN_OUT = 8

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
# The same, in this letter case alone.
_EXACT_ALIASES = {"mHa": "millihartree", "cp": "centipoise", "mPa": "millipascal"}
# What a deck means by these in any letter case, whatever else the letters could spell in SI.
_IN_ANY_CASE = {
    **{unit.lower(): unit for unit in ("eV", "THz", "GHz", "Hz", "V", "kV", "GV", "kJ", "J")},
    **{unit: unit for unit in ("fs", "ps", "ns", "us", "s", "pm", "nm", "cm", "m", "g", "kg")},
    **{unit: unit for unit in ("u", "e", "kcal", "mol")},
    **{unit.lower(): unit for unit in ("Pa", "kPa", "MPa", "GPa", "bar", "kbar", "atm")},
    **dict.fromkeys(("amu", "da", "dalton"), "u"),
    **dict.fromkeys(("cc", "ml"), "mL"),
    "a": "angstrom",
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
        written_out = unit in word or len(word) >= (4 if "_" in word else _WRITTEN_OUT)
        # A pure number, such as a count or a percentage, would vanish from any product.
        if unit in _UNITS or (written_out and registry().get_dimensionality(unit)):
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
