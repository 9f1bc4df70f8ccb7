"""Which columns of a table are asked for, and where the table has them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mdtrans.readers.tables.names import (
    Missing,
    find_column,
    find_tensor,
    find_vector,
    name_and_unit,
    shown,
)

CELL = [edge + axis for edge in "abc" for axis in "xyz"]
# Columns that are always read, in order to check the steps and the options.
_KNOWN = {
    "step": ("step", "timestep", "steps", "time_step", "nstep", "istep"),
    "time": ("time", "time_ps", "time_fs"),
    "temperature": ("temp", "temperature", "thermo_temp", "t-system"),
    "volume": ("volume", "vol"),
    # The components of the cell's edges a, b and c, as GPUMD, LAMMPS and GROMACS name them.
    **{component: (component,) for component in CELL},
    "ax": ("ax", "lx", "box-x"),
    "by": ("by", "ly", "box-y"),
    "cz": ("cz", "lz", "box-z"),
}
_SQUARED_DISPLACEMENT = re.compile(r"c_\w*msd\w*\[4\]", re.IGNORECASE)

# The terms of a sum, each with the columns of its components. Most fluxes have one term.
Flux = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Request:
    """The columns to read, as the user named them."""

    vectors: tuple[str, ...]
    scalars: dict[str, str]  # the temperature and the volume, where they name a column
    tensor: str | None = None
    units: str | None = None


@dataclass(frozen=True)
class Layout:
    """The columns of a table that match a `Request`, counted from 0."""

    names: tuple[str, ...]
    vectors: tuple[Flux, ...]
    tensor: Flux  # without terms if none was asked for
    scalars: dict[str, int]
    extras: dict[str, int]  # the known columns, and a "counter" that may turn out to be the step

    @property
    def flux_columns(self) -> list[int]:
        """The columns of all vectors, and then those of the tensor."""
        return columns_of(*self.vectors, self.tensor)

    @property
    def required(self) -> list[int]:
        """The columns that must hold numbers."""
        step = [self.extras["step"]] if "step" in self.extras else []
        return list(dict.fromkeys([*self.flux_columns, *self.scalars.values(), *step]))

    @property
    def used(self) -> list[int]:
        """The required columns, and then the others that are read."""
        return list(dict.fromkeys([*self.required, *self.extras.values()]))

    def names_of(self, flux: Sequence[Sequence[int]]) -> str:
        """Return the names of a flux's columns."""
        return " + ".join(", ".join(self.names[column] for column in term) for term in flux)


def columns_of(*fluxes: Flux) -> list[int]:
    """Return the columns of all terms of these fluxes."""
    return [column for flux in fluxes for term in flux for column in term]


def known_columns(names: Sequence[str]) -> dict[str, int]:
    """Return the columns of the step, the time, the temperature and the cell, where named."""
    found: dict[str, int] = {}
    for column, name in enumerate(names):
        bare, unit = name_and_unit(name)
        key = re.sub(r"^[vcf]_", "", bare.lower())
        # A lone t is often the temperature, and a time step with a unit is a time.
        if key in ("t", "timestep") and unit.lower() in ("fs", "ps", "ns", "s"):
            key = "time"
        elif key == "t" and unit == "K":
            key = "temperature"
        elif _SQUARED_DISPLACEMENT.fullmatch(name):
            found.setdefault("msd", column)
        for role, spellings in _KNOWN.items():
            if key in spellings:
                found.setdefault(role, column)
    if "volume" in found or not found.keys() >= {"ax", "by", "cz"}:
        return {role: column for role, column in found.items() if role not in CELL}
    return found


def _terms(
    spec: str, find: Callable[..., tuple[int, ...]], names: Sequence[str], count: int
) -> Flux:
    try:
        return (
            find(spec.strip(), names, count),
        )  # a name may have a plus sign of its own, as in "Na+"
    except Missing:
        if "+" not in spec:
            raise
    terms = tuple(find(term.strip(), names, count) for term in spec.split("+"))
    if len(set(map(len, terms))) > 1:
        raise Missing(f'the terms of "{shown(spec)}" differ in their numbers of columns.')
    return terms


def locate(request: Request, names: Sequence[str], count: int) -> Layout:
    """Return the layout of `count` columns with these names, or with none."""
    vectors = tuple(_terms(spec, find_vector, names, count) for spec in request.vectors)
    tensor = () if request.tensor is None else _terms(request.tensor, find_tensor, names, count)
    scalars = {role: find_column(spec, names, count) for role, spec in request.scalars.items()}
    taken = {*columns_of(*vectors, tensor), *scalars.values()}
    extras = {role: n for role, n in known_columns(names).items() if n not in taken}
    if not extras.keys() & {"step", "time"} and 0 not in taken | set(extras.values()):
        extras["counter"] = 0
    labels = tuple(map(shown, names)) or tuple(f"column {n + 1}" for n in range(count))
    return Layout(labels, vectors, tensor, scalars, extras)
