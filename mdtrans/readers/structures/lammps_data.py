"""LAMMPS data files, as the manual's page on read_data describes them."""

import re

import numpy as np

from mdtrans.readers.structures.elements import name_types, species_of
from mdtrans.readers.structures.lines import Rows, StructureFile, Table, number_in, words_of
from mdtrans.readers.structures.structure import VELOCITY_UNITS, Structure
from mdtrans.readers.text import BadFile
from mdtrans.units import FloatArray, IntArray

_MOLECULAR = "id mol type x y z"
_COMMON = {  # the styles that are recognised from their columns
    "atomic": "id type x y z",
    "charge": "id type q x y z",
    "molecular": _MOLECULAR,
    "full": "id mol type q x y z",
}
_STYLES = _COMMON | {
    "bond": _MOLECULAR,
    "angle": _MOLECULAR,
    "dipole": "id type q x y z mux muy muz",
    "spin": "id type x y z spx spy spz sp",
    "sphere": "id type diameter density x y z",
}
_SYNONYMS = {"atomid": "id", "atomtype": "type", "charge": "q", "moleculeid": "mol", "molid": "mol"}
_SYNONYMS |= {"molecule": "mol", "nx": "ix", "ny": "iy", "nz": "iz"}
_IMAGES = ["ix", "iy", "iz"]
_READ = {"id", "mol", "type", "q", "x", "y", "z", *_IMAGES}
_SECTIONS = ("atoms", "velocities", "masses", "atom type labels")
_MAX_TYPES = 10_000
_GRAM, _COULOMB = 6.02214076e23, 1 / 1.602176634e-19  # in u and in e
# The units of length, velocity, mass and charge, in Å, Å/ps, u and e.
_UNITS = {name: (1.0, velocity, 1.0, 1.0) for name, velocity in VELOCITY_UNITS.items()} | {
    "si": (1e10, 1e-2, 1e3 * _GRAM, _COULOMB),
    "cgs": (1e8, 1e-4, _GRAM, _COULOMB / 2.99792458e9),
    "electron": (0.529177210903, 0.529177210903 / 1.03275e-3, 1.0, 1.0),
    "micro": (1e4, 1e-2, 1e-12 * _GRAM, 1e-12 * _COULOMB),
    "nano": (10.0, 1e-2, 1e-18 * _GRAM, 1.0),
}
_ASK_FOR_STYLE = 'Give it in the deck: structure = { file = "…", atom_style = "charge" }.'
_OTHER_STYLE = f"Is the atom style another? {_ASK_FOR_STYLE}"


class _Sections:
    """The header and the sections of a file, as text."""

    def __init__(self, file: StructureFile) -> None:
        self.title, self.atoms = next(file), 0
        self.header: dict[str, list[float]] = {}
        self.sections: dict[str, Rows] = {}
        self.comments: dict[str, list[str]] = {}  # of a section's heading, then of its rows
        self.unused: list[str] = []
        name, texts, numbers = None, list[str](), list[int]()
        for line in file:
            text, _, comment = line.partition("#")
            if not (text := text.strip()):
                continue
            if text[0].isalpha() and not any(number_in(w) is not None for w in words_of(text)):
                name, texts, numbers = " ".join(text.lower().split()), [], []
                if name in self.sections:
                    raise file.fault(f"is a second {text} section. Remove one of them.")
                if name in _SECTIONS:
                    self.sections[name] = Rows(texts, numbers)
                    self.comments[name] = [comment.strip()]
                else:
                    self.unused.append(text[:40])
            elif name is None:
                self._header_line(file, words_of(text))
            elif name in _SECTIONS:
                if len(texts) >= max(self.atoms, _MAX_TYPES * (name not in _SECTIONS[:2])):
                    raise file.fault(
                        f"is a row too many for a header that declares {self.atoms} atoms. "
                        "Correct the header, or remove the line."
                    )
                texts.append(text)
                numbers.append(file.number)
                if name == "masses":
                    self.comments[name].append(comment.strip())

    def _header_line(self, file: StructureFile, words: list[str]) -> None:
        values = [value for value in map(number_in, words) if value is not None]
        key = " ".join(words[len(values) :]).lower()
        if key == "atoms":
            self.atoms = file.atom_count(words[:1])
        elif not (values and re.fullmatch("[a-z ]+", key)):
            raise file.fault("is neither a line of the header nor a section's heading.")
        self.header[key] = values

    def values(self, key: str, count: int, default: list[float] | None = None) -> list[float]:
        """Return the numbers of a line of the header."""
        if len(values := self.header.get(key, default) or []) != count:
            raise BadFile(f'the header needs a line "{"N " * count}{key}". Add it.')
        return values

    def per_atom(self, name: str) -> Rows:
        """Return a section that has a row for each atom."""
        if name not in self.sections:
            raise BadFile(f"has no {name.title()} section. Check that it is whole.")
        if len((rows := self.sections[name]).texts) != self.atoms or not self.atoms:
            where = f"line {rows.lines[-1]}: " if rows.lines else ""
            raise BadFile(
                f"{where}{name.title()} ends after {len(rows.texts)} rows, and the "
                f"header declares {self.atoms} atoms. Check that the file is whole."
            )
        return rows


def _cell(data: _Sections) -> FloatArray:
    if "avec" in data.header:
        return np.array([data.values(f"{edge}vec", 3) for edge in "abc"])
    x, y, z = (np.diff(data.values(f"{axis}lo {axis}hi", 2))[0] for axis in "xyz")
    if min(x, y, z) <= 0:
        raise BadFile("the box ends before it begins. Check xlo xhi and the like.")
    xy, xz, yz = data.values("xy xz yz", 3, [0.0] * 3)
    return np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z]])


def _types(data: _Sections) -> tuple[list[str], list[float | None], dict[str, int]]:
    """Return each type's name and mass, and the index of each word that can stand for a type."""
    if not 1 <= (count := int(data.values("atom types", 1)[0])) <= _MAX_TYPES:
        raise BadFile(f"declares {count} atom types, outside 1 to {_MAX_TYPES}.")
    index, labels = {str(n + 1): n for n in range(count)}, [""] * count
    masses: list[float | None] = [None] * count
    for name, meaning in ("atom type labels", "type label"), ("masses", "type mass"):
        if rows := data.sections.get(name):
            table = rows.table(2, meaning, text=(0,) if name == "masses" else (0, 1))
            for row, (word, value) in enumerate(table.numbers):
                if (kind := index.get(table.words[0][int(word)])) is None:
                    raise rows.fault(row, f"names none of the {count} atom types.")
                if name != "masses":
                    labels[kind] = table.words[1][int(value)]
                    index[labels[kind]] = kind
                elif value <= 0 or masses[kind]:
                    raise rows.fault(row, "each type needs one mass, above zero.")
                else:
                    masses[kind] = float(value)
                    labels[kind] = labels[kind] or data.comments[name][row + 1]
    return labels, masses, index


def _columns_named(style: str) -> list[str] | None:
    """Return the columns of a style, or those that a comment such as "id type q x y z" lists."""
    words = re.findall(r"[a-z][\w/-]*", style.lower())
    names = [_SYNONYMS.get(word, word) for word in (re.sub("[-_]", "", word) for word in words)]
    if {"id", "type", "x", "y", "z"} <= set(names):
        return names[names.index("id") :]
    known = [name for word in words if (name := word.split("/")[0]) in _STYLES]
    return _STYLES[known[0]].split() if len(known) == 1 and "hybrid" not in words else None


def _guess_columns(rows: Rows, width: int, types: dict[str, int]) -> list[str]:
    """Return the columns of the one common style that fits every row."""
    styles = {name: columns.split() for name, columns in _COMMON.items()}
    fitting = [name for name, columns in styles.items() if width - len(columns) in (0, 3)]
    if len(fitting) > 1:
        words = rows.table(3, "id type q, or id mol type", text=(1, 2), exact=False).words
        second, third = (set(words[column]) <= set(types) for column in (1, 2))
        molecular = third and all(map(str.isdecimal, words[1]))
        fitting = ["charge"] * second + ["molecular"] * molecular
    if len(fitting) != 1:
        problem = " and ".join(fitting) + " alike" if fitting else "no common atom style"
        raise rows.fault(0, f"the columns fit {problem}. {_ASK_FOR_STYLE}")
    return styles[fitting[0]]


def _columns(data: _Sections, rows: Rows, style: str | None, types: dict[str, int]) -> list[str]:
    width, comment = len(words_of(rows.texts[0])), data.comments["atoms"][0]
    columns = _columns_named(style or comment)
    if columns is None and (style or comment.lower().startswith("hybrid")):
        raise BadFile(
            f'the atom style "{(style or comment)[:60]}" is not known. Give '
            f"atom_style as one of {', '.join(_STYLES)}, or as the columns, as in "
            '"id type x y z q".'
        )
    columns = [c for c in columns or _guess_columns(rows, width, types) if c not in _IMAGES]
    return columns + _IMAGES * (width == len(columns) + 3)


def _by_id(rows: Rows, ids: FloatArray) -> IntArray:
    order = np.argsort(ids, kind="stable")
    for row in order[1:][np.diff(ids[order]) == 0][: int(ids.any())]:  # all zero means no ids
        raise rows.fault(row, "repeats the id of an earlier atom. Give each its own.")
    return order


def _check_integers(rows: Rows, table: Table, columns: list[str]) -> None:
    for column in (n for n, name in enumerate(columns) if name in ("id", "mol", *_IMAGES)):
        for row in np.flatnonzero(table.numbers[:, column] % 1)[:1]:
            rule = f"{columns[column]} must be a whole number, if the columns are"
            raise rows.fault(row, f"{rule} {' '.join(columns)}. {_OTHER_STYLE}")


def _velocities(data: _Sections, ids: FloatArray) -> FloatArray | None:
    if "velocities" not in data.sections:
        return None
    rows = data.per_atom("velocities")
    table = rows.table(4, "id vx vy vz", exact=False).numbers
    for row in np.flatnonzero(~np.isin(table[:, 0], ids))[:1]:
        raise rows.fault(row, "no atom has this id.")
    return np.asarray(table[_by_id(rows, table[:, 0]), 1:])


def _units(file: StructureFile, title: str) -> str | None:
    found = re.search(rf"\bunits\s*[=:]?\s*({'|'.join(_UNITS)}|lj)\b", title.lower())
    stated, given = found[1] if found else None, file.options.units
    if given and stated not in (None, given):
        file.ignore(f'"units = {stated}" in line 1', f'The deck says units = "{given}".')
    elif stated == "lj":
        raise BadFile(
            "line 1: the file is in reduced units. Write it in metal or real units instead."
        )
    return given or stated


def read_lammps_data(file: StructureFile) -> Structure:
    """Read the atoms in the order of their ids, unwrapped by their image flags."""
    data = _Sections(file)
    rows, units = data.per_atom("atoms"), _units(file, data.title)
    length, speed, mass_unit, charge_unit = _UNITS[units or "metal"]
    labels, masses, index = _types(data)
    masses = [mass and mass * mass_unit for mass in masses]
    columns = _columns(data, rows, file.options.atom_style, index)
    table = rows.table(len(columns), " ".join(columns), text=[at := columns.index("type")])
    types = np.array([index.get(word, -1) for word in table.words[at]])[table.indices(at)]
    for row in np.flatnonzero(types < 0)[:1]:
        problem = f"column {at + 1} names none of the {len(labels)} atom types."
        raise rows.fault(row, f"{problem} {_OTHER_STYLE}")
    _check_integers(rows, table, columns)
    order = _by_id(rows, table.numbers[:, columns.index("id")])
    named = dict(zip(columns, table.numbers[order].T, strict=True))
    cell, types = _cell(data), types[order]
    positions = np.column_stack([named[axis] for axis in "xyz"])
    if "ix" in named:
        positions += np.column_stack([named[flag] for flag in _IMAGES]) @ cell
    velocities = _velocities(data, named["id"])
    for kind in (kind for kind in np.unique(types) if any(masses) and not masses[kind]):
        raise BadFile(f"Masses lacks type {kind + 1}. Add it.")

    if sections := ", ".join(dict.fromkeys(data.unused)):
        advice = "The forces are those of the deck: give the parameters in [forces.pairs]."
        file.ignore(f"the sections {sections}", advice)
    if unused := [name for name in columns if name not in _READ]:
        file.ignore(f"the columns {', '.join(unused)}")
    return Structure(
        *species_of(name_types(file, labels, masses), types),
        positions * length,
        cell * length,
        velocities=None if velocities is None else velocities * speed,
        masses=np.array(masses, dtype=float)[types] if any(masses) else None,
        charges=named["q"] * charge_unit if "q" in named else None,
        assumed_units=None if units else "metal",
    )
