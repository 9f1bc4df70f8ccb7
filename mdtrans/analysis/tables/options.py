"""The options that describe a table."""

import re
from dataclasses import dataclass

from mdtrans.analysis.tables.units import SYSTEMS, UnitSystem
from mdtrans.deck import quantities
from mdtrans.errors import InputError
from mdtrans.readers.tables.columns import Request
from mdtrans.readers.tables.names import shown

MAX_FLUXES = 12
# The ranges are far wider than any simulation needs. They catch a wrong unit.
_KINDS = {
    "volume": (quantities.VOLUME, 1.0, 1e15),
    "temperature": (quantities.TEMPERATURE, 1e-3, 1e5),
    "sample-every": (quantities.TIME, 1e-6, 1e4),
}
_REDUCED_UNITS = {"volume": "σ³", "temperature": "ε/kB", "sample-every": "τ"}


@dataclass(frozen=True)
class TableOptions:
    """The options of `mdtrans analyze TABLE`, as they were typed."""

    volume: str
    temperature: str
    sample_every: str
    energy_flux: str | None = None
    charge_flux: str | None = None
    other_fluxes: tuple[str, ...] = ()
    units: str | None = None
    pressure_tensor: str | None = None

    @property
    def style(self) -> str:
        """The name of the units that the columns are taken in."""
        return self.units or "metal"

    @property
    def system(self) -> UnitSystem:
        """The units that the columns are taken in."""
        return SYSTEMS[self.style]

    @property
    def reduced(self) -> bool:
        """Whether options and results are in reduced units."""
        return self.style == "lj"

    @property
    def vectors(self) -> dict[str, str]:
        """The vectors to read, by role: energy flux, charge flux, other flux 1, and so on."""
        given = {"energy flux": self.energy_flux, "charge flux": self.charge_flux}
        if self.energy_flux is not None:
            given |= {f"other flux {n}": spec for n, spec in enumerate(self.other_fluxes, start=1)}
        return {role: spec for role, spec in given.items() if spec is not None}

    def request(self) -> Request:
        """Return the columns to read."""
        vectors = tuple(self.vectors.values())
        if len(vectors) > MAX_FLUXES:
            raise InputError(f"--other-flux: there are more fluxes than the limit of {MAX_FLUXES}.")
        given = {"volume": self.volume.strip(), "temperature": self.temperature.strip()}
        named = {name: text for name, text in given.items() if not re.match(r"[-+−.\d]|$", text)}
        return Request(vectors, named, self.pressure_tensor, self.units)

    def unit_of(self, name: str) -> float:
        """Return the columns' unit of a volume, temperature or interval, in Å³, K or ps."""
        return float(getattr(self.system, "time" if name == "sample-every" else name))

    def with_unit(self, name: str, value: float, digits: int = 6) -> str:
        """Return a volume, temperature or interval, given in Å³, K or ps, as text with a unit."""
        if self.reduced:
            return f"{value / self.unit_of(name):.{digits}g} {_REDUCED_UNITS[name]}"
        unit, factor = {"volume": ("Å³", 1), "temperature": ("K", 1)}.get(name, ("fs", 1000))
        return f"{value * factor:.{digits}g} {unit}"

    def quantity(self, name: str) -> float:
        """Return the value of an option in Å³, K or ps."""
        text, kind = getattr(self, name.replace("-", "_")).strip(), _KINDS[name][0]
        bare = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", text)
        if self.reduced and not bare:
            raise InputError(
                f'--{name}: "{shown(text)}" is not a bare number. With --units lj, give it in '
                f"reduced units ({_REDUCED_UNITS[name]}), and write no unit."
            )
        if bare and not self.units:
            examples = ("fs", "ps") if kind is quantities.TIME else (kind.usual,)
            choices = " or ".join(f'"{shown(text)} {unit}"' for unit in examples)
            raise InputError(
                f"--{name}: {shown(text)} needs a unit. Write {choices}, with the quotes, or "
                "give --units to have bare numbers taken in those units."
            )
        try:
            value = quantities.parse(f"{text} {kind.unit}" if bare else text, kind)
        except ValueError as error:
            raise InputError(f"--{name}: {shown(str(error), 300)}.") from None
        value = quantities.round_off(value * self.unit_of(name)) if bare else value
        origin = f'"{shown(text)}"' + f" in {self.style} units" * bool(bare)
        return self.in_range(name, value, origin)

    def in_range(self, name: str, value: float, origin: str) -> float:
        """Return the value of an option, if a simulation could have it."""
        kind, low, high = _KINDS[name]
        size, unit = (self.unit_of(name), _REDUCED_UNITS[name]) if self.reduced else (1, kind.unit)
        if not low <= value / size <= high:
            raise InputError(
                f"--{name}: {origin} is {value / size:g} {unit}, outside the range of {low:g} to "
                f"{high:g}. Check the number and its unit."
            )
        return value
