"""Finding the columns that a user means among the names of a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from mdtrans.errors import suggest

_UNIT = re.compile(r"(?:\(([^()]*)\)|\[([^\[\]]*)\]|/ ?([fpn]?s))$")
_INDEX = re.compile(r"\d+|[xyz]", re.IGNORECASE)
_ALL_COMPONENTS = re.compile(r"\[(\*|1(\.\.|\*|-|:)3)\]$")
_LAMMPS_PREFIXES = ("v_", "c_", "f_")
# Counting from 0 comes first: where J[0] exists, J[1..3] would be y, z and something else.
_SUFFIXES = [
    [form.format(axis) for axis in axes]
    for axes in ("xyz", "012", "123")
    for form in ("[{}]", "{}", "_{}", "({})", ".{}", " {}", "-{}")
]
# Columns that are read unasked, to check the steps and the options against.
_KNOWN = {
    "step": ("step", "timestep", "steps", "time_step", "nstep", "istep"),
    "time": ("time", "time_ps", "time_fs"),
    "temperature": ("temp", "temperature", "thermo_temp"),
    "volume": ("volume", "vol"),
}
_LISTED = 40


class Missing(ValueError):
    """The names do not include what was asked for."""


@dataclass(frozen=True)
class Request:
    """What to read, as the user spelled it."""

    vectors: tuple[str, ...]
    scalars: dict[str, str]  # the temperature and the volume, where they name a column


@dataclass(frozen=True)
class Layout:
    """Where a table has it. Columns count from 0."""

    names: tuple[str, ...]
    vectors: tuple[tuple[int, ...], ...]
    scalars: dict[str, int]
    extras: dict[str, int]  # the known columns, and a "counter" that may turn out to be the step

    @property
    def required(self) -> list[int]:
        """The columns that must hold numbers."""
        fluxes = [column for vector in self.vectors for column in vector]
        step = [self.extras["step"]] if "step" in self.extras else []
        return list(dict.fromkeys([*fluxes, *self.scalars.values(), *step]))

    @property
    def used(self) -> list[int]:
        """The required columns, and then the others that are read."""
        return list(dict.fromkeys([*self.required, *self.extras.values()]))


def shown(text: str, length: int = 60) -> str:
    """Return text from a file, cut short and without anything that a terminal would act on."""
    text = text if len(text) <= length else text[:length] + "…"
    return "".join(letter if letter.isprintable() else " " for letter in text)


def name_and_unit(name: str) -> tuple[str, str]:
    """Split "time (ps)" in two. The brackets of "J[1]" and "J(x)" hold no unit."""
    found = _UNIT.search(name)
    unit = found[found.lastindex or 0] if found else ""
    return (
        (name[: found.start()].rstrip(), unit)
        if found and not _INDEX.fullmatch(unit)
        else (name, "")
    )


def _find(wanted: Sequence[Sequence[str]], names: Sequence[str]) -> tuple[int, ...] | None:
    """Return the columns of the first set of names that is there, the closest spelling first."""
    bare = [name_and_unit(name)[0] for name in names]
    for prefixes in ("",), _LAMMPS_PREFIXES:
        for fold in str, str.lower:
            places: dict[str, set[int]] = {}
            for column, spellings in enumerate(zip(names, bare, strict=True)):
                for spelling in spellings:
                    places.setdefault(fold(spelling), set()).add(column)
            for group in wanted:
                keys = [[fold(prefix + name) for name in group] for prefix in prefixes]
                there = [[places[k] for k in some] for some in keys if places.keys() >= set(some)]
                if there:
                    return _only([set().union(*sets) for sets in zip(*there, strict=True)], names)
    return None


def _only(choices: list[set[int]], names: Sequence[str]) -> tuple[int, ...]:
    for choice in choices:
        if len(choice) > 1:
            listed = " and ".join(f"{shown(names[n])} (column {n + 1})" for n in sorted(choice)[:2])
            raise Missing(f"{listed} both fit. Give the full names, or column numbers.")
    return tuple(min(choice) for choice in choices)


def _vectors_in(names: Sequence[str]) -> list[str]:
    bare = [name_and_unit(name)[0] for name in names]
    lower = {name.lower() for name in bare}
    stems = [
        name[: -len(suffixes[0])]
        for name in bare
        for suffixes in _SUFFIXES
        if name.lower().endswith(suffixes[0])
        and all(name[: -len(suffixes[0])].lower() + suffix in lower for suffix in suffixes)
    ]
    return [shown(stem) for stem in dict.fromkeys(stems) if stem and stem[-1] not in "_.- "]


def _missing(what: str, names: Sequence[str], count: int, advice: str) -> Missing:
    if not names:
        return Missing(
            f"there is no {what}: no header names the {count} columns. Give their numbers, "
            'counted from 1, as in "2,3,4" for a flux or "column 5" for a temperature.'
        )
    listed = ", ".join(map(shown, names[:_LISTED])) + ", …" * (len(names) > _LISTED)
    return Missing(f"there is no {what}. The columns are: {listed}. {advice}".strip())


def _column(spec: str, names: Sequence[str], count: int) -> int:
    if number := re.fullmatch(r"(?:col(?:umn)?\s*)?(\d{1,9})", spec, re.IGNORECASE | re.ASCII):
        if not number[0].isdigit() and (named := _find([[spec]], names)):
            return named[0]
        if not 1 <= int(number[1]) <= count:
            raise Missing(f"there is no column {number[1]}: they are numbered from 1 to {count}.")
        return int(number[1]) - 1
    if found := _find([[spec]], names):
        return found[0]
    advice = suggest(spec, map(shown, names))
    raise _missing(f'column "{shown(spec)}"', names, count, advice * advice.startswith("Did"))


def _vector(spec: str, names: Sequence[str], count: int) -> tuple[int, ...]:
    stem = _ALL_COMPONENTS.sub("", spec)
    spelled = [[stem + suffix for suffix in suffixes] for suffixes in _SUFFIXES]
    capitals = [[stem + suffix.upper() for suffix in suffixes] for suffixes in _SUFFIXES]
    if found := _find(spelled + capitals, names):
        return found
    parts = [part.strip() for part in spec.split("," if "," in spec else None)]
    if len(parts) == 3:
        return tuple(_column(part, names, count) for part in parts)
    if "," in spec or spec.isdigit():
        raise Missing(f'"{shown(spec)}" is not three columns. Give x, y and z, as in "2,3,4".')
    stems = _vectors_in(names)[:_LISTED]
    advice = suggest(spec, stems) if stems else 'Name three of them, as in "Jx,Jy,Jz" or "2,3,4".'
    raise _missing(f'vector "{shown(spec)}"', names, count, advice)


def known_columns(names: Sequence[str]) -> dict[str, int]:
    """Return the columns of the step, the time, the temperature and the volume, where named."""
    found: dict[str, int] = {}
    for column, name in enumerate(names):
        bare, unit = name_and_unit(name)
        key = re.sub(r"^[vcf]_", "", bare.lower())
        # A lone t is often the temperature, and a time step with a unit is a time.
        if key in ("t", "timestep") and unit.lower() in ("fs", "ps", "ns", "s"):
            key = "time"
        for role, spellings in _KNOWN.items():
            if key in spellings:
                found.setdefault(role, column)
    return found


def locate(request: Request, names: Sequence[str], count: int) -> Layout:
    """Return the layout of `count` columns with these names, or with none."""
    vectors = tuple(_vector(spec.strip(), names, count) for spec in request.vectors)
    scalars = {role: _column(spec, names, count) for role, spec in request.scalars.items()}
    taken = {column for vector in vectors for column in vector} | set(scalars.values())
    extras = {role: n for role, n in known_columns(names).items() if n not in taken}
    if not extras.keys() & {"step", "time"} and 0 not in taken | set(extras.values()):
        extras["counter"] = 0
    labels = tuple(map(shown, names)) or tuple(f"column {n + 1}" for n in range(count))
    return Layout(labels, vectors, scalars, extras)
