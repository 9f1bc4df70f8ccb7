"""What a LAMMPS log, or a table's comments, say about the rows that follow."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from mdtrans.readers.tables.log_system import LoggedSystem

_UNIT_STYLES = "metal|real|si|lj|cgs|electron|micro|nano"
_UNITS_IN_COMMENT = re.compile(
    rf"\bunits?(?: style)?\s*[:= ]\s*({_UNIT_STYLES})\b|\b({_UNIT_STYLES})\s+units\b", re.IGNORECASE
)
# The styles of the fixes that take a system out of equilibrium, add friction, or move it at all.
DRIVING = re.compile(r"deform|nvt/sllod|e?heat|ehex|thermal/conductivity|viscosity")
DAMPING = re.compile(r"langevin|brownian|viscous|gjf")
_DYNAMICS = re.compile(
    rf"nv[et]|np[th]|rigid|temp/|press/|gl[de]|{DRIVING.pattern}|{DAMPING.pattern}"
)
_NO_TABLE = {
    r"-{5,} Step +\d+ -{5}": "a run prints several lines a step. Use thermo_modify line one.",
    r"ERROR( on proc \d+)?:": "LAMMPS stopped with an error. Mend that, and run it again.",
}
_ONLY_IN_LOGS = ("LAMMPS (", "Per MPI rank memory", "Memory usage per processor", "Loop time of")


def why_no_table(line: str) -> str:
    """Return the cause and the fix, if a line of a log shows that a run prints no table."""
    return next((why for pattern, why in _NO_TABLE.items() if re.match(pattern, line)), "")


@dataclass(frozen=True)
class Conditions:
    """Settings that the rows of one series share. None is for what the file does not say."""

    units: str | None = None
    timestep: float | None = None  # in those units
    interval: float | None = None  # between rows, in ps, where a comment gives it
    norm: bool | None = None  # of thermo_modify: whether sums are divided by the number of atoms
    dynamics: tuple[str, ...] | None = None  # the fixes that move the atoms
    resets: int = 0  # counts the commands that start a new trajectory


@dataclass
class Log:
    """Follows the commands that LAMMPS echoes between its runs."""

    folder: Path = Path()  # where the files that the log names may be
    recognised: bool = False
    conditions: Conditions = Conditions()
    system: LoggedSystem = field(default_factory=LoggedSystem)
    minimising: bool = False
    _default_units: bool = False  # whether LAMMPS has started, and was given no units since
    _fixes: dict[str, str] = field(default_factory=dict)

    def read(self, line: str) -> bool:
        """Take in a line that is not a row, and return whether it lies between runs."""
        if line.startswith(_ONLY_IN_LOGS):
            self.recognised = True
            if atoms := re.search(r"with (\d{1,15}) atoms", line):
                self.system.atoms = int(atoms[1])
            if line.startswith("LAMMPS ("):
                self.read("clear")
            return True
        may_give_units = not self.recognised or line.startswith("  Unit style")
        if may_give_units and (units := _UNITS_IN_COMMENT.search(line)):
            self.conditions = replace(self.conditions, units=(units[1] or units[2]).lower())
        words = line.partition("#")[0].split()
        # A command with a variable in it is echoed again with the value. A line such as
        # "read_data CPU = 0.1 seconds" only looks like a command.
        if words and "$" not in "".join(words) and words[1:3] != ["CPU", "="]:
            self._command(words[0], words[1:])
            self.system.read(words, self.folder)
        return False

    def _command(self, name: str, words: list[str]) -> None:
        now = self.conditions
        if self._default_units and name in ("create_box", "read_data"):
            now = replace(now, units="lj")
        match name, words:
            case "units", [style] if re.fullmatch(_UNIT_STYLES, style):
                self._default_units, now = False, replace(now, units=style)
            case (("read_restart" | "echo" | "log" | "kim" | "kim_init"), [_, *_]):
                self._default_units = False  # the units may be set without being logged
            case "timestep", [step] if re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d\d?)?", step):
                now = replace(now, timestep=float(step))
            case "thermo_style", _:
                now = replace(now, norm=None)
            case "thermo_modify", _ if "norm" in words[:-1]:
                value = words[words.index("norm") + 1]
                now = replace(now, norm=value in ("yes", "on", "true", "1"))
            case "clear", []:
                # A restart file brings the units and the time step along, but no fixes and no norm.
                self._fixes.clear()
                self._default_units, now = True, replace(now, norm=None)
            case "fix", [label, _, style, *settings] if _DYNAMICS.match(style):
                # A restart usually gives a stochastic thermostat a new seed.
                seeded = style.startswith(("langevin", "temp/cs", "gl"))
                self._fixes[label] = " ".join([style, *settings[: 3 if seeded else None]])
            case "unfix", [label]:
                self._fixes.pop(label, None)
            case (("reset_timestep" | "velocity" | "change_box" | "read_data"), [_, *_]):
                now = replace(now, resets=now.resets + 1)
            case "minimize", [_, _, _, _]:
                self.minimising, now = True, replace(now, resets=now.resets + 1)
            case "run", [_, *_]:
                self.minimising = False
                now = replace(now, dynamics=tuple(sorted(self._fixes.values())))
        self.conditions = now
