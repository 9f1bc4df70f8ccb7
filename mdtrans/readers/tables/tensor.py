"""Finding the columns of a pressure tensor among the names of a table."""

import re
from collections.abc import Sequence

from mdtrans.readers.tables.names import (
    Missing,
    find,
    find_column,
    listed_parts,
    missing,
    name_and_unit,
    shown,
)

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
            if found := find([[stem + form.format(*indices)] for form in _FORMS], names):
                columns[component] = found[0]
        if arranged := _arranged(columns):
            return arranged
    spans = (range(9), range(1, 10), range(6), range(1, 7), range(4, 7), range(3), range(1, 4))
    wanted = [[stem + form.format(n) for n in span] for span in spans for form in _INDEX_FORMS]
    return find(wanted, names)


def find_tensor(spec: str, names: Sequence[str], count: int) -> tuple[int, ...]:
    """Return three, six or nine columns: in the order of `ORDERS` if their names tell it."""
    stem = spec.removesuffix("[*]")
    stems = (stem, *_PRESSURES) if stem.lower() in ("p", "press", "pressure") else (stem,)
    columns = next(filter(None, (_by_stem(one, names) for one in stems)), None)
    if columns is None:
        parts = listed_parts(spec)
        if len(parts) not in ORDERS:
            advice = (
                'Give the three columns xy, xz and yz, as in "Pxy,Pxz,Pyz" or "5,6,7", or all six '
                "or nine."
            )
            if "," in spec or spec.isdigit():
                raise Missing(f'"{shown(spec)}" is not a pressure tensor. {advice}')
            raise missing(f'pressure tensor "{shown(spec)}"', names, count, advice)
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
