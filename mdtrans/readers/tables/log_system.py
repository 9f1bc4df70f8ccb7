"""What a LAMMPS log says about the atoms, their forces and the quantities that it prints."""

import re
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Self

_REFERENCE = re.compile(r"\b[cfv]_\w+")
_COUNT = re.compile(r"[0-9]{1,15}")
_TYPE_KEYWORDS = ("type", "type/fraction", "type/ratio", "type/subset")
_TOPOLOGY = ("bonds", "angles", "dihedrals", "impropers")


def _highest_type(words: list[str]) -> int:
    """Return the highest of atom types such as 2, 1*3 and *."""
    numbers = [part for word in words for part in word.split("*") if _COUNT.fullmatch(part)]
    return max(map(int, numbers), default=0)


def _types_in_data_file(path: Path) -> int:
    """Return the number of atom types in the header of a data file, or 0 if it is not there."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                if found := re.search(rb"(?m)^\s*(\d{1,9})\s+atom\s+types", file.read(4000)):
                    return int(found[1])
    return 0


@dataclass
class LoggedSystem:
    """Follows the lines of a log that set up the system. What it does not show is empty or 0."""

    atoms: int = 0
    types: int = 0  # a lower bound on the number of atom types
    created: set[str] = field(default_factory=set)  # the types that commands gave to atoms
    templates: set[str] = field(default_factory=set)  # the molecules that create_atoms placed
    from_file: bool = False  # whether atoms came from a file, with types that the log omits
    restarted: bool = False  # whether a restart file brought settings that the log omits
    masses: dict[str, str] = field(default_factory=dict)  # by type
    elements: list[str] = field(default_factory=list)  # by type, as given to a potential file
    topology: dict[str, int] = field(default_factory=dict)  # the counts of bonds, angles and so on
    styles: dict[str, list[str]] = field(default_factory=dict)  # of pair, angle, kspace and so on
    # The group, the style and the arguments of each c_ID and f_ID, and the formula of each v_name.
    definitions: dict[str, list[str]] = field(default_factory=dict)

    def snapshot(self) -> Self:
        """Return a copy that later lines do not change."""
        return type(self)(**{name: copy(value) for name, value in vars(self).items()})

    def read(self, words: list[str], folder: Path) -> None:
        """Take in a command, or a line of LAMMPS's answer to one."""
        match words:
            case ["clear"]:
                variables = {k: v for k, v in self.definitions.items() if k.startswith("v_")}
                vars(self).update(vars(LoggedSystem(definitions=variables)))
            case [("compute" | "fix") as kind, label, group, style, *arguments]:
                self.definitions[f"{kind[0]}_{label}"] = [group, style, *arguments]
            case [("uncompute" | "unfix") as kind, label]:
                self.definitions.pop(f"{kind[2]}_{label}", None)
            case ["variable", label, style, *formula]:
                self.definitions[f"v_{label}"] = ["", style, *formula]
            case [command, *style] if command.endswith("_style"):
                self.styles[command.removesuffix("_style")] = style
            case ["restoring", kind, "style", style, "from", "restart"]:
                self.styles[kind] = [style]
            case [number, "pair", style, *_] if number.startswith("("):
                # The list of neighbour lists names the parts of a hybrid style, and a KIM model's.
                if (name := style.rstrip(",")) not in self.styles.setdefault("pair", []):
                    self.styles["pair"].append(name)
            case ["Created", count, "atoms"] if _COUNT.fullmatch(count):
                self.atoms += int(count)
            case [count, "atoms"] | ["Deleted", _, "atoms,", "new", "total", "=", count]:
                if _COUNT.fullmatch(count):
                    self.atoms = int(count)
            case [count, kind] if kind in _TOPOLOGY and _COUNT.fullmatch(count):
                self.topology[kind] = int(count)
            case _:
                self._read_types(words, folder)

    def _read_types(self, words: list[str], folder: Path) -> None:
        declared = 0
        match words:
            case ["create_box", count, *_] | [count, "atom", "types"]:
                declared = _highest_type([count])
            case ["read_data", name, *_]:
                self.from_file, declared = True, _types_in_data_file(folder / name.strip("\"'"))
            case [("read_restart" | "read_dump") as command, *_]:
                self.from_file = True
                self.restarted |= command == "read_restart"
            case ["create_atoms", *rest] if "mol" in rest[:-1]:
                self.templates.add(rest[rest.index("mol") + 1])
            case ["create_atoms", kind, *rest]:
                bases = [rest[n + 2] for n in range(len(rest) - 2) if rest[n] == "basis"]
                self.created |= {kind, *bases}
            case ["set", selector, which, *rest]:
                given = [kind for word, kind in pairwise(rest) if word in _TYPE_KEYWORDS]
                declared = _highest_type(given + [which] * (selector == "type"))
                if self.created:  # or else the log does not show the types of the other atoms
                    self.created.update(given)
            case ["mass", kind, mass]:
                self.masses[kind], declared = mass, _highest_type([kind])
            case ["group", _, "type", *kinds] if all(map(_COUNT.fullmatch, kinds)):
                declared = _highest_type(kinds)
            case ["labelmap", "atom", *pairs]:
                declared = _highest_type(pairs[::2])
            case ["pair_coeff", first, second, *rest]:
                declared = _highest_type([first, second])
                if first == second == "*":
                    declared = self._read_elements(rest)
                elif first != second and (first + second).isalnum():  # they may be type labels
                    declared = max(declared, 2)
        self.types = max(self.types, declared)

    def _read_elements(self, arguments: list[str]) -> int:
        """Take in the types' elements, which end a pair_coeff command, and return their count."""
        # A MEAM command lists its library's elements first, and may then have NULL for a file.
        meam = any(style.startswith("meam") for style in self.styles.get("pair", [])[:1])
        element = re.compile("[A-Z][a-z]?" if meam else "[A-Z][a-z]?|NULL")
        elements = list(takewhile(element.fullmatch, reversed(arguments)))[::-1]
        if "NULL" not in elements and elements:
            self.elements = elements
        return len(elements)

    def sources(self, column: str) -> dict[str, list[str]]:
        """Return the definitions that a column is computed from, directly or through others."""
        found: dict[str, list[str]] = {}
        waiting = _REFERENCE.findall(column)
        while waiting:
            name = waiting.pop()
            if name in self.definitions and name not in found:
                found[name] = self.definitions[name]
                waiting += _REFERENCE.findall(" ".join(found[name]))
        return found

    def formula(self, column: str) -> str:
        """Return the formula of a variable without blanks, or else the column's own name."""
        words = self.definitions.get(column, [])[2:] if column.startswith("v_") else []
        return "".join(words).strip("\"'") or column

    def per_volume(self, column: str) -> bool:
        """Return whether a column is a variable such as c_flux[1]/vol."""
        return bool(re.search(r"/\(?(vol|v_vol(ume)?|v_V)\b", self.formula(column)))

    def extensive(self, column: str, depth: int = 0) -> bool | None:
        """Return whether `norm yes` divides a column by the number of atoms, or None if unknown."""
        if column.startswith("v_"):
            return False
        match self.definitions.get(column.partition("[")[0], [])[1:]:
            case ["heat/flux" | "momentum", *_] | ["reduce", "sum", *_]:
                return True
            case ["ave/time", *arguments] if not depth:
                inputs = _REFERENCE.findall(" ".join(arguments))
                answers = {self.extensive(name, depth + 1) for name in inputs}
                return answers.pop() if len(answers) == 1 else None
        return None
