"""Finding a column, a vector or a pressure tensor among the names of a table's columns."""

import re
from collections.abc import Sequence

from mdtrans.errors import suggest
from mdtrans.readers.text import BadFile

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
# The components of a tensor of three, six and nine columns. Six are in LAMMPS's order.
ORDERS = {
    3: ("xy", "xz", "yz"),
    6: ("xx", "yy", "zz", "xy", "xz", "yz"),
    9: tuple(row + column for row in "xyz" for column in "xyz"),
}
_FORMS = ("{}{}", "_{}{}", "[{}{}]", "({}{})", ".{}{}", "[{}][{}]")
_INDEX_FORMS = ("[{}]", "{}", "_{}")
# The names of the pressure in LAMMPS, in GROMACS and in GPUMD.
_PRESSURES = ("P", "Pres", "Press", "Pressure", "c_thermo_press", "s")


class Missing(BadFile):
    """The names do not include what was asked for."""


def shown(text: str, length: int = 60) -> str:
    """Return text from a file, cut short and without anything that a terminal would act on."""
    text = text if len(text) <= length else text[:length] + "…"
    return "".join(letter if letter.isprintable() else " " for letter in text)


def name_and_unit(name: str) -> tuple[str, str]:
    """Split "time (ps)" in two. The brackets of "J[1]" and "J(x)" hold no unit."""
    found = _UNIT.search(name)
    if found and not _INDEX.fullmatch(unit := found[found.lastindex or 0]):
        return name[: found.start()].rstrip(), unit
    return name, ""


def _loosely(name: str) -> str:
    """Return a name in which "Pres-XY", "Pres XY" and "pres_xy" are the same."""
    return re.sub(r"[-_ ]+", "_", name.lower())


def _find(wanted: Sequence[Sequence[str]], names: Sequence[str]) -> tuple[int, ...] | None:
    """Return the columns of the first group of names that exists, preferring exact spellings."""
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
                    return tuple(_only(set().union(*c), names) for c in zip(*there, strict=True))
    return None


def _only(columns: set[int], names: Sequence[str]) -> int:
    if len(columns) > 1:
        listed = " and ".join(f"{shown(names[n])} (column {n + 1})" for n in sorted(columns)[:2])
        raise Missing(f"{listed} both fit. Give the full names, or column numbers.")
    return min(columns)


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


def find_column(spec: str, names: Sequence[str], count: int) -> int:
    """Return the column with this name, or with this number counted from 1."""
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


def _listed_parts(spec: str) -> list[str]:
    """Return the columns that "a,b,c", "a b c" or "c_flux[4*6]" lists."""
    if "," in spec:
        return [part.strip() for part in spec.split(",")]
    if span := _RANGE.fullmatch(spec):
        return [f"{span[1]}[{n}]" for n in range(int(span[2]), int(span[3]) + 1)]
    return spec.split()


def find_vector(spec: str, names: Sequence[str], count: int) -> tuple[int, ...]:
    """Return the columns of x, y and z."""
    stem = _ALL_COMPONENTS.sub("", spec)
    wanted = [[stem + case(s) for s in group] for case in (str, str.upper) for group in _SUFFIXES]
    if found := _find(wanted, names):
        return found
    parts = _listed_parts(spec)
    if len(parts) == 3:
        return tuple(find_column(part, names, count) for part in parts)
    if "," in spec or spec.isdigit():
        raise Missing(f'"{shown(spec)}" is not three columns. Give x, y and z, as in "2,3,4".')
    stems = _vectors_in(names)[:_LISTED]
    advice = suggest(spec, stems) if stems else 'Name three of them, as in "Jx,Jy,Jz" or "2,3,4".'
    raise _missing(f'vector "{shown(spec)}"', names, count, advice)


def _component(name: str) -> str | None:
    """Return the component that a column's name gives, such as "xy"."""
    bare = name_and_unit(name)[0].lower()
    if index := re.fullmatch(r"c_thermo_press\[([1-6])\]", bare):
        return ORDERS[6][int(index[1]) - 1]
    found = re.search(r"([xyz]{2})[\])]?$", name.lower()) or re.search(r"([xyz]{2})$", bare)
    return found[1] if found else None


def _arranged(columns: dict[str, int]) -> tuple[int, ...] | None:
    """Return the fullest tensor of these components. One of xy and yx can stand for the other."""
    if len(columns) == 9:
        return tuple(columns[component] for component in ORDERS[9])
    either = {component[::-1]: column for component, column in columns.items()} | columns
    for order in ORDERS[6], ORDERS[3]:
        if either.keys() >= set(order):
            return tuple(either[component] for component in order)
    return None


def _by_stem(stem: str, names: Sequence[str]) -> tuple[int, ...] | None:
    """Return the columns such as Pxy, P_12 or P[4] that the stem P stands for."""
    for axes in "xyz", "012", "123":
        columns = {}
        for component in ORDERS[9]:
            indices = [axes["xyz".index(axis)] for axis in component]
            if found := _find([[stem + form.format(*indices)] for form in _FORMS], names):
                columns[component] = found[0]
        if arranged := _arranged(columns):
            return arranged
    spans = (range(9), range(1, 10), range(6), range(1, 7), range(4, 7), range(3), range(1, 4))
    wanted = [[stem + form.format(n) for n in span] for span in spans for form in _INDEX_FORMS]
    return _find(wanted, names)


def find_tensor(spec: str, names: Sequence[str], count: int) -> tuple[int, ...]:
    """Return three, six or nine columns: in the order of `ORDERS` if they are named."""
    stem = spec.removesuffix("[*]")
    stems = (stem, *_PRESSURES) if stem.lower() in ("p", "press", "pressure") else (stem,)
    columns = next(filter(None, (_by_stem(one, names) for one in stems)), None)
    if columns is None:
        parts = _listed_parts(spec)
        if len(parts) not in ORDERS:
            advice = (
                'Give the three columns xy, xz and yz, as in "Pxy,Pxz,Pyz" or "5,6,7", or all six '
                "or nine."
            )
            if "," in spec or spec.isdigit():
                raise Missing(f'"{shown(spec)}" is not a pressure tensor. {advice}')
            raise _missing(f'pressure tensor "{shown(spec)}"', names, count, advice)
        columns = tuple(find_column(part, names, count) for part in parts)
    if not names:
        return columns
    if re.match(r"Vir[- ][XYZ]{2}", names[columns[0]]):
        raise Missing(
            f"{shown(names[columns[0]])} is GROMACS's virial, which is an energy and lacks the "
            "kinetic part of the pressure. Select Pres-XY, Pres-XZ and Pres-YZ in gmx energy."
        )
    named = {_component(names[column]) or "": column for column in columns}
    if "" in named or len(set(columns)) < len(columns):
        return columns
    if arranged := _arranged(named):
        return arranged
    raise Missing(
        f'"{shown(spec)}" has the components {", ".join(named)} of the pressure tensor, but the '
        "shear viscosity needs xy, xz and yz."
    )
