"""GROMACS's .xvg files, in which commands for the plotting program Grace name the columns."""

import re
from dataclasses import dataclass, field

_COMMAND = re.compile(
    r"\s*@\s*((sub)?title|[xy]axis|type|view|legend|world|with|target|[sg]\d+)\b", re.IGNORECASE
)
_LEGEND = re.compile(r'\s*@\s*(?:s(\d{1,3})\s+legend|legend\s+string\s+(\d{1,3}))\s+"(.*)"', re.I)
_X_LABEL = re.compile(r'\s*@\s*xaxis\s+label\s+"(.*)"', re.IGNORECASE)
_GROMACS = re.compile(r'"(GROMACS Energies|Pres-[XYZ]{2})"', re.IGNORECASE)


@dataclass
class Legends:
    """Collects the names of the columns: the label of the x axis, and a legend for each set."""

    from_gromacs: bool = False  # other programs write this format too, in their own units
    _x_label: str = "x axis"
    _sets: dict[int, str] = field(default_factory=dict)

    def read(self, line: str) -> bool:
        """Take in a comment, and return whether it is one of Grace's commands."""
        if not _COMMAND.match(line):
            return False
        self.from_gromacs |= bool(_GROMACS.search(line))
        if label := _X_LABEL.match(line):
            self._x_label = label[1]
        elif legend := _LEGEND.match(line):
            number = int(legend[1] or legend[2])
            if number in self._sets:  # the header of another file, joined to this one
                self._sets.clear()
            self._sets[number] = legend[3]
        return True

    def header(self) -> str:
        """Return the names as a table's header line, or nothing if there are no legends."""
        if not self._sets:
            return ""
        legends = [self._sets.get(n) or f"s{n}" for n in range(max(self._sets) + 1)]
        return "# " + "\t".join(f'"{name}"' for name in [self._x_label, *legends])
