"""Carbon, silicon and germanium: their potentials, the rule that mixes them, and isotopes."""

import math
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


def _tersoff_pair(first: str, second: str) -> dict[str, float]:
    a, b = (data()[name]["tersoff"] for name in (first, second))
    chi = 1.0 if first == second else data()["chi"]["-".join(sorted((first, second)))]
    inner, outer = (math.sqrt(a[name] * b[name]) for name in "RS")
    return {
        "A": math.sqrt(a["A"] * b["A"]),
        "B": chi * math.sqrt(a["B"] * b["B"]),
        "lambda1": (a["lambda"] + b["lambda"]) / 2,
        "lambda2": (a["mu"] + b["mu"]) / 2,
        "R": (outer + inner) / 2,
        "D": (outer - inner) / 2,
    }


def entry(model: str, atom: str, bonded: str, third: str) -> dict[str, float]:
    """Return the parameters of `atom` with two neighbours, as a line of a LAMMPS file has them.

    Raises KeyError if there are none for these elements.
    """
    if model == "stillinger-weber":
        return {name: dict(data()[name][model]) for name in (atom, bonded, third)}[atom]
    own = {name: data()[atom][model][name] for name in ("beta", "n", "c", "d", "h")}
    ends = {name: _tersoff_pair(atom, third)[name] for name in "RD"}
    return _tersoff_pair(atom, bonded) | own | ends | {"m": 3, "gamma": 1, "lambda3": 0}


def isotopes(element: str) -> dict[int, tuple[float, float]]:
    """Return the mass and natural abundance of each stable isotope, by mass number, if known."""
    known = data()[element]["isotopes"] if element in ELEMENTS else {}
    return {int(number): (mass, share) for number, (mass, share) in known.items()}
