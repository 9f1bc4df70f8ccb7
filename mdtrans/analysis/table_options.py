"""The options that describe a table, and the unit systems of its columns."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from mdtrans import units
from mdtrans.deck import quantities
from mdtrans.errors import InputError
from mdtrans.readers.tables.columns import Request, shown

MOST_FLUXES = 12
_KCAL_PER_MOL = 4184 / 6.02214076e23 / units.ELECTRON_VOLT


class UnitSystem(NamedTuple):
    """One of LAMMPS's unit styles: each of its units in eV, Å, ps and e."""

    energy: float
    length: float
    time: float
    charge: float
    time_name: str

    @property
    def energy_flux(self) -> float:
        """The unit of Σ e v + Σ r (F·v)."""
        return self.energy * self.length / self.time

    @property
    def charge_flux(self) -> float:
        """The unit of Σ q v."""
        return self.charge * self.length / self.time

    @property
    def volume(self) -> float:
        """The unit of volume."""
        return self.length**3


SYSTEMS = {
    "metal": UnitSystem(1.0, 1.0, 1.0, 1.0, "ps"),
    "real": UnitSystem(_KCAL_PER_MOL, 1.0, 1e-3, 1.0, "fs"),
    "si": UnitSystem(
        1 / units.ELECTRON_VOLT,
        1 / units.ANGSTROM,
        1 / units.PICOSECOND,
        1 / units.ELEMENTARY_CHARGE,
        "s",
    ),
}
# The ranges are far wider than any simulation needs. They catch a wrong unit.
_KINDS = {
    "volume": (quantities.VOLUME, 1.0, 1e15),
    "temperature": (quantities.TEMPERATURE, 1e-3, 1e5),
    "sample-every": (quantities.TIME, 1e-6, 1e4),
}


@dataclass(frozen=True)
class TableOptions:
    """The options of `mdtrans analyze TABLE`, as they were typed."""

    volume: str
    temperature: str
    sample_every: str
    energy_flux: str
    charge_flux: str | None = None
    other_fluxes: tuple[str, ...] = ()
    units: str | None = None

    @property
    def style(self) -> str:
        """The name of the units that the columns are taken in."""
        return self.units or "metal"

    def request(self) -> Request:
        """Return the columns to read: energy flux, charge flux if any, and the other fluxes."""
        charge = () if self.charge_flux is None else (self.charge_flux,)
        vectors = (self.energy_flux, *charge, *self.other_fluxes)
        if len(vectors) > MOST_FLUXES:
            raise InputError(
                f"--other-flux: there are more fluxes than the limit of {MOST_FLUXES}."
            )
        given = {"volume": self.volume.strip(), "temperature": self.temperature.strip()}
        named = {name: text for name, text in given.items() if not re.match(r"[-+−.\d]|$", text)}
        return Request(vectors, named)

    def unit_of(self, name: str) -> float:
        """Return the columns' unit of a volume, temperature or interval, in Å³, K or ps."""
        system = SYSTEMS[self.style]
        return {"volume": system.volume, "temperature": 1.0, "sample-every": system.time}[name]

    def quantity(self, name: str) -> float:
        """Return the value of an option in Å³, K or ps."""
        text, kind = getattr(self, name.replace("-", "_")).strip(), _KINDS[name][0]
        bare = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", text)
        if bare and not self.units:
            examples = ("fs", "ps") if kind is quantities.TIME else (kind.usual,)
            spelled = " or ".join(f'"{shown(text)} {unit}"' for unit in examples)
            raise InputError(
                f"--{name}: {shown(text)} needs a unit. Write {spelled}, with the quotes, or "
                "give --units to have bare numbers taken in those units."
            )
        try:
            value = quantities.parse(f"{text} {kind.unit}" if bare else text, kind)
        except ValueError as error:
            raise InputError(f"--{name}: {shown(str(error), 300)}.") from None
        value = quantities.tidy(value * self.unit_of(name)) if bare else value
        return in_range(name, value, f'"{shown(text)}"' + f" in {self.style} units" * bool(bare))


def in_range(name: str, value: float, origin: str) -> float:
    """Return the value of an option, if a simulation could have it."""
    kind, low, high = _KINDS[name]
    if not low <= value <= high:
        raise InputError(
            f"--{name}: {origin} is {value:g} {kind.unit}, outside the range of {low:g} to "
            f"{high:g}. Check the number and its unit."
        )
    return value
