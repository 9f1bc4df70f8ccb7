"""Carbon, silicon and germanium: their lattice constants and isotopes."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

ELEMENTS = ("C", "Si", "Ge")
CRYSTALS = (*ELEMENTS, "SiC")


@cache
def data() -> dict[str, Any]:
    """Return the data of each crystal."""
    return tomllib.loads(files("mdtrans.system").joinpath("data/crystals.toml").read_text("utf-8"))


def isotopes(element: str) -> dict[int, tuple[float, float]]:
    """Return the mass and natural abundance of each stable isotope, by mass number, if known."""
    known = data()[element]["isotopes"] if element in ELEMENTS else {}
    return {int(number): (mass, share) for number, (mass, share) in known.items()}
