"""The alkali halides, with their measured densities and the table of their parameters."""

import re
import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

CATIONS = ("Li", "Na", "K", "Rb", "Cs")
ANIONS = ("F", "Cl", "Br", "I")
# V/Å. Above this, a molten salt's ions can outrun their friction and collide with tens of eV.
STREAMING_FIELD = 0.5


@cache
def salts() -> dict[str, dict[str, Any]]:
    """Return the data of each salt that has Tosi-Fumi parameters."""
    return tomllib.loads(files("mdtrans.system").joinpath("data/salts.toml").read_text("utf-8"))


def ions_of(salt: str) -> tuple[str, str]:
    """Return the cation and the anion."""
    cation, anion = re.findall("[A-Z][a-z]?", salt)
    return cation, anion


def density(salt: str, temperature: float) -> float:
    """Return the melt's density in g/cm³ from the correlation of its measurements."""
    fit = salts()[salt]["density"]
    return float(fit["a"] - fit["b"] * temperature)


def measured_range(salt: str) -> tuple[float, float]:
    """Return the temperatures between which `density` rests on measurements."""
    low, high = salts()[salt]["density"]["range"]
    return min(low, salts()[salt]["melting_point"]), high
