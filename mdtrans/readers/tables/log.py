"""What a LAMMPS log, or a table's comments, say about the rows that follow."""

import re
from dataclasses import dataclass, field, replace

_UNIT_STYLES = "metal|real|si|lj|cgs|electron|micro|nano"
_UNITS_IN_COMMENT = re.compile(
    rf"\bunits?\s*[:= ]\s*({_UNIT_STYLES})\b|\b({_UNIT_STYLES})\s+units\b", re.IGNORECASE
)
_DYNAMICS = re.compile(r"nv[et]|np[th]|rigid|langevin|temp/|press/|gl[de]|deform|e?heat|ehex|therm")
_ONLY_IN_LOGS = ("LAMMPS (", "Per MPI rank memory", "Memory usage per processor", "Loop time of")


@dataclass(frozen=True)
class Conditions:
    """Settings that the rows of one series share. None is for what the file does not say."""

    units: str | None = None
    timestep: float | None = None  # in those units
    per_atom: bool = False  # thermo_modify norm yes
    dynamics: tuple[str, ...] | None = None  # the fixes that move the atoms
    era: int = 0  # goes up with each command after which the trajectory is another


@dataclass
class Log:
    """Follows the commands that LAMMPS echoes between its runs."""

    recognised: bool = False
    conditions: Conditions = Conditions()
    atoms: int | None = None
    minimising: bool = False
    per_volume: set[str] = field(default_factory=set)  # columns of variables such as c_flux[1]/vol
    _fixes: dict[str, str] = field(default_factory=dict)

    def read(self, line: str) -> bool:
        """Take in a line that is not a row, and return whether it lies between runs."""
        if line.startswith(_ONLY_IN_LOGS):
            self.recognised = True
            if atoms := re.search(r"with (\d{1,15}) atoms", line):
                self.atoms = int(atoms[1])
            if line.startswith("LAMMPS ("):
                self._command("clear", [])
            return True
        if not self.recognised and (units := _UNITS_IN_COMMENT.search(line)):
            self.conditions = replace(self.conditions, units=(units[1] or units[2]).lower())
        words = line.partition("#")[0].split()
        # A command with a variable in it is echoed again with the value.
        if self.recognised and words and "$" not in "".join(words):
            self._command(words[0], words[1:])
        return False

    def _command(self, name: str, words: list[str]) -> None:
        now = self.conditions
        match name, words:
            case "units", [style] if re.fullmatch(_UNIT_STYLES, style):
                now = replace(now, units=style)
            case "timestep", [step] if re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d\d?)?", step):
                now = replace(now, timestep=float(step))
            case "thermo_style", _:
                now = replace(now, per_atom=False)
            case "thermo_modify", _ if "norm" in words[:-1]:
                value = words[words.index("norm") + 1]
                now = replace(now, per_atom=value in ("yes", "on", "true", "1"))
            case "clear", []:
                # A restart file brings the units and the time step along, but not these.
                self._fixes.clear()
                now = replace(now, per_atom=False)
            case "fix", [label, _, style, *settings] if _DYNAMICS.match(style):
                # A restart usually gives a stochastic thermostat a new seed.
                seeded = style.startswith(("langevin", "temp/cs", "gl"))
                self._fixes[label] = " ".join([style, *settings[: 3 if seeded else None]])
            case "unfix", [label]:
                self._fixes.pop(label, None)
            case "variable", [label, "equal", *formula]:
                self.per_volume.discard(f"v_{label}")
                if re.search(r"/\(?(vol|v_vol(ume)?|v_V)\b", "".join(formula)):
                    self.per_volume.add(f"v_{label}")
            case (("reset_timestep" | "velocity" | "change_box" | "read_data"), [_, *_]):
                now = replace(now, era=now.era + 1)
            case "minimize", [_, _, _, _]:
                self.minimising, now = True, replace(now, era=now.era + 1)
            case "run", [_, *_]:
                self.minimising = False
                now = replace(now, dynamics=tuple(sorted(self._fixes.values())))
        self.conditions = now
