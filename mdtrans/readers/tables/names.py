"""Finding the columns that a user means among the names of a table."""

import re
from collections.abc import Sequence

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
_RANGE = re.compile(r"(.+)\[(\d)(?:\.\.|\*|-|:)(\d)\]")
_LISTED = 40


class Missing(ValueError):
    """The names do not include what was asked for."""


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


def _loosely(name: str) -> str:
    """Return a name in which "Pres-XY", "Pres XY" and "pres_xy" are the same."""
    return re.sub(r"[-_ ]+", "_", name.lower())


def find(wanted: Sequence[Sequence[str]], names: Sequence[str]) -> tuple[int, ...] | None:
    """Return the columns of the first set of names that is there, the closest spelling first."""
    bare = [name_and_unit(name)[0] for name in names]
    for prefixes in ("",), _LAMMPS_PREFIXES:
        for fold in str, str.lower, _loosely:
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


def missing(what: str, names: Sequence[str], count: int, advice: str) -> Missing:
    """Return the error for something that the names lack."""
    if not names:
        return Missing(
            f"there is no {what}: no header names the {count} columns. Give their numbers, "
            'counted from 1, as in "2,3,4" for a flux or "column 5" for a temperature.'
        )
    listed = ", ".join(map(shown, names[:_LISTED])) + ", …" * (len(names) > _LISTED)
    return Missing(f"there is no {what}. The columns are: {listed}. {advice}".strip())


def find_column(spec: str, names: Sequence[str], count: int) -> int:
    """Return the column with this name, or with this number counted from 1."""
    if number := re.fullmatch(r"(?:col(?:umn)?\s*)?(\d{1,9})", spec, re.IGNORECASE | re.ASCII):
        if not number[0].isdigit() and (named := find([[spec]], names)):
            return named[0]
        if not 1 <= int(number[1]) <= count:
            raise Missing(f"there is no column {number[1]}: they are numbered from 1 to {count}.")
        return int(number[1]) - 1
    if found := find([[spec]], names):
        return found[0]
    advice = suggest(spec, map(shown, names))
    raise missing(f'column "{shown(spec)}"', names, count, advice * advice.startswith("Did"))


def listed_parts(spec: str) -> list[str]:
    """Return the columns that "a,b,c", "a b c" or "c_flux[4*6]" lists."""
    if "," in spec:
        return [part.strip() for part in spec.split(",")]
    if span := _RANGE.fullmatch(spec):
        return [f"{span[1]}[{n}]" for n in range(int(span[2]), int(span[3]) + 1)]
    return spec.split()


def find_vector(spec: str, names: Sequence[str], count: int) -> tuple[int, ...]:
    """Return the columns of x, y and z."""
    stem = _ALL_COMPONENTS.sub("", spec)
    spelled = [[stem + suffix for suffix in suffixes] for suffixes in _SUFFIXES]
    capitals = [[stem + suffix.upper() for suffix in suffixes] for suffixes in _SUFFIXES]
    if found := find(spelled + capitals, names):
        return found
    parts = listed_parts(spec)
    if len(parts) == 3:
        return tuple(find_column(part, names, count) for part in parts)
    if "," in spec or spec.isdigit():
        raise Missing(f'"{shown(spec)}" is not three columns. Give x, y and z, as in "2,3,4".')
    stems = _vectors_in(names)[:_LISTED]
    advice = suggest(spec, stems) if stems else 'Name three of them, as in "Jx,Jy,Jz" or "2,3,4".'
    raise missing(f'vector "{shown(spec)}"', names, count, advice)
