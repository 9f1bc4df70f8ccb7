"""The keys of a deck and their types. None stands for a default that `resolve` fills in."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Annotated, Any, ClassVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    model_validator,
)

from mdtrans.deck import quantities as q
from mdtrans.dynamics.settings import THERMOSTATS
from mdtrans.errors import InputError, suggest

FORMAT_VERSION = 1
MAX_ATOMS = 2_000_000
MAX_SPECIES = 10
MAX_REPLICAS = 10_000


def plain_key(key: str) -> str:
    """Return a key or a choice without regard to letter case and separators."""
    letters = unicodedata.normalize("NFKC", str(key)).strip().lower()
    return re.sub("[-– ]", "_", letters).replace("é", "e")


def match_choice(value: Any, choices: Iterable[str]) -> str:
    """Return the one of `choices` that `value` spells."""
    by_key = {plain_key(choice): choice for choice in choices}
    if not isinstance(value, str) or plain_key(value) not in by_key:
        shown = str(value)[:80]
        raise ValueError(f'"{shown}" is not known. {suggest(shown, by_key.values())}')
    return by_key[plain_key(value)]


def _choice(*choices: str) -> BeforeValidator:
    return BeforeValidator(lambda value: match_choice(value, choices))


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _charge(value: Any) -> Any:
    return q.parse(value, q.CHARGE) if isinstance(value, str) else _not_boolean(value)


def _direction(value: Any) -> tuple[float, ...]:
    if isinstance(value, str):
        return tuple(float(axis == match_choice(value, "xyz")) for axis in "xyz")
    numbers = isinstance(value, list | tuple) and all(isinstance(x, int | float) for x in value)
    if not numbers or len(value) != 3 or not 0 < math.hypot(*value) < math.inf:
        raise ValueError('must be "x", "y", "z" or three numbers that are not all zero')
    length = math.hypot(*value)
    return tuple(q.tidy(x / (length if abs(length - 1) > 1e-9 else 1)) for x in value)


def _cutoff(value: Any) -> Any:
    return "half-box" if plain_key(value) == "half_box" else q.parse(value, q.LENGTH)


def _function(value: Any) -> Any:
    if callable(value) or (isinstance(value, str) and ".py:" in value.lower()):
        return value
    raise ValueError('must name a function in a Python file, as in "morse.py:energy"')


def _cells(value: Any) -> Any:
    """Take 4, [4, 4, 8] or "4x4x8"."""
    parts = re.split("[x×]", value.lower()) if isinstance(value, str) else _listed(value)
    if len(parts) not in (1, 3):
        raise ValueError("must be one number or three, as in [4, 4, 8]")
    return list(parts) * (3 // len(parts))


def _isotopes(value: Any) -> Any:
    """Also take a table for each element."""
    if not isinstance(value, dict):
        return match_choice(value, ["natural"])
    flat = {}
    for key, item in value.items():
        for number, share in item.items() if isinstance(item, dict) else [("", item)]:
            if (
                isinstance(share, bool)
                or not isinstance(share, int | float)
                or not 0 <= share <= 100
            ):
                raise ValueError('abundances must be numbers, as in { "12C" = 0.9, "13C" = 0.1 }')
            flat[f"{key}{number}"] = float(share)
    return flat


Count = Annotated[int, BeforeValidator(_not_boolean)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Direction = Annotated[tuple[float, float, float], BeforeValidator(_direction)]
Function = Annotated[str | Callable[..., Any], BeforeValidator(_function)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


class _KeyError(ValueError):
    """A fault of one key of the table that is being checked."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Table(BaseModel):
    """A table whose keys are all known, in any letter case."""

    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)
    short_form: ClassVar[str | None] = None  # the key that a plain value in its place stands for

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return {cls.short_form: given} if cls.short_form else given
        table: dict[str, Any] = {}
        for key, value in given.items():
            if plain_key(key) in table:
                raise _KeyError(key, "is given twice")
            if plain_key(key) not in cls.model_fields:
                raise _KeyError(key, f"unknown key. {_where_else(plain_key(key), cls)}")
            table[plain_key(key)] = value
        return table


class Species(Table):
    """A kind of atom."""

    mass: q.Mass | None = None
    charge: Annotated[float, BeforeValidator(_charge), Field(ge=-20, le=20)] | None = None
    count: Annotated[Count, Field(ge=1)] | None = None


class SystemTable(Table):
    """[system]"""

    material: Name | None = None
    composition: dict[str, Annotated[Number, Field(ge=0)]] | None = None
    atoms: Annotated[Count, Field(ge=2)] | None = None
    molecules: Annotated[Count, Field(ge=1)] | None = None
    density: q.Density | None = None
    temperature: q.Temperature | None = None
    structure: str | None = None
    masses: dict[str, q.Mass] | None = None
    species: dict[str, Species] | None = None
    cells: Annotated[list[Annotated[Count, Field(ge=1)]], BeforeValidator(_cells)] | None = None
    lattice_constant: q.Length | None = None
    superlattice: dict[str, Annotated[Number, Field(gt=0, le=1000)]] | None = None
    vacancies: Annotated[Number, Field(ge=0)] | None = None
    isotopes: Annotated[str | dict[str, float], BeforeValidator(_isotopes)] | None = None
    volume: q.Volume | None = None


class Electrostatics(Table):
    """[forces.electrostatics]"""

    method: Annotated[str, _choice("auto", "ewald", "pme")] = "auto"
    accuracy: Annotated[Number, Field(ge=1e-14, le=0.1)] | None = None
    alpha_box: Annotated[Number, Field(gt=0, le=100)] | None = None
    max_index_squared: Annotated[Count, Field(ge=1, le=10_000)] | None = None
    alpha: q.InverseLength | None = None
    k_cutoff: q.InverseLength | None = None
    mesh: Annotated[list[Annotated[Count, Field(ge=8)]], BeforeValidator(_cells)] | None = None


class ForcesTable(Table):
    """[forces]"""

    model: (
        Annotated[
            str,
            _choice("tosi-fumi", "spce", "tersoff", "stillinger-weber", "lennard-jones", "custom"),
        ]
        | None
    ) = None
    potential: str | Callable[..., Any] | None = None
    elements: dict[str, Name] | None = None
    cutoff: Annotated[
        float | str | None,
        BeforeValidator(_cutoff),
        PlainSerializer(lambda x: q.spell(x, q.LENGTH) if isinstance(x, float) else x),
    ] = None
    tail_correction: bool = True
    repulsive_core: bool | None = None
    precision: Annotated[str, _choice("mixed", "double")] = "mixed"
    electrostatics: Electrostatics = Field(default_factory=Electrostatics)
    pairs: dict[str, dict[str, Any]] | None = None


class ThermostatTable(Table):
    """stage.thermostat"""

    short_form = "kind"
    kind: Annotated[str, _choice(*THERMOSTATS)]
    time: q.Time | None = None
    feedback: q.Feedback | None = None


class HeatField(Table):
    """stage.heat_field. No strengths means "auto"."""

    short_form = "strength"
    strength: Annotated[
        Annotated[list[q.FieldStrength], Field(min_length=1, max_length=20)] | None,
        BeforeValidator(lambda x: None if plain_key(x) == "auto" else _listed(x)),
    ] = None
    direction: Direction = (0.0, 0.0, 1.0)
    zero_current: bool = False


class ElectricField(Table):
    """stage.electric_field"""

    short_form = "amplitude"
    amplitude: q.Amplitude
    frequency: q.Frequency = 0.0
    direction: Direction = (1.0, 0.0, 0.0)


class Barostat(Table):
    """stage.pressure"""

    short_form = "target"
    target: q.Pressure
    time: q.Time | None = None
    compressibility: q.Compressibility | None = None


SHORT_FORMS = {
    "thermostat": ThermostatTable.short_form,
    "heat_field": HeatField.short_form,
    "electric_field": ElectricField.short_form,
    "pressure": Barostat.short_form,
}


def _enthalpies(value: Any) -> Any:
    if not isinstance(value, dict):
        return match_choice(value, ("mean", "fluctuations"))
    return {name: q.spell(q.parse(given, q.ENERGY), q.ENERGY) for name, given in value.items()}


def _until(value: Any) -> Any:
    if not isinstance(value, dict):
        raise ValueError('must name results, as in { thermal_conductivity = "3 %" }')
    return value


Measure = Annotated[str, _choice("green-kubo", "static-seebeck", "diffusion", "structure")]


class Stage(Table):
    """[[stage]]"""

    name: Name | None = None
    duration: q.Time
    timestep: q.Time | None = None
    temperature: q.Temperature | None = None
    sample_every: q.Time | None = None
    trajectory_every: q.Time | None = None
    integrator: Annotated[str, _choice("verlet", "gear")] = "verlet"
    measure: Annotated[list[Measure], BeforeValidator(_listed)] = Field(default_factory=list)
    thermostat: ThermostatTable | None = None
    pressure: Barostat | None = None
    enthalpies: Annotated[str | dict[str, str], BeforeValidator(_enthalpies)] | None = None
    heat_field: HeatField | None = None
    electric_field: ElectricField | None = None
    observables: dict[str, Function] | None = None
    until: Annotated[dict[str, Any], BeforeValidator(_until)] | None = None


class Deck(Table):
    """A whole deck, or one point of its sweep."""

    format_version: Count = FORMAT_VERSION
    title: Annotated[str, Field(max_length=1000)] | None = None
    seed: Annotated[Count, Field(ge=0, lt=2**63)] = 1
    replicas: Annotated[Count, Field(ge=1, le=MAX_REPLICAS)] = 1
    system: SystemTable
    forces: ForcesTable = Field(default_factory=ForcesTable)
    stage: Annotated[list[Stage], BeforeValidator(_listed), Field(max_length=100)] = Field(
        default_factory=list
    )
    sweep: None = None  # expanded before a deck is checked; listed so that it can be suggested


_PLACES: dict[str, type[Table]] = {
    "[system]": SystemTable,
    "[forces]": ForcesTable,
    "[forces.electrostatics]": Electrostatics,
    "a [[stage]]": Stage,
    "the top of the deck, before any [table]": Deck,
}


def _where_else(key: str, table: type[Table]) -> str:
    for place, other in _PLACES.items():
        if key in other.model_fields:
            return f"It belongs in {place}."
    return suggest(key, table.model_fields)


def _location(parts: Iterable[Any], raw: Any) -> str:
    """Return a dotted key, in which a stage goes by its name."""
    names = []
    for part in parts:
        if isinstance(raw, dict):
            raw = {plain_key(key): value for key, value in raw.items()}.get(plain_key(part))
        elif isinstance(raw, list) and isinstance(part, int):
            raw = raw[part]
        if not isinstance(part, int):
            names.append(str(part)[:80])
        elif names == ["stage"]:
            names.append(str(raw.get("name", part + 1) if isinstance(raw, dict) else part + 1))
    return ".".join(names)


def validate(raw: dict[str, Any]) -> Deck:
    """Check the keys and values of a deck, and name the first fault."""
    version = raw.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"format_version: {version} is unknown to this release. Upgrade mdtrans.")
    try:
        return Deck.model_validate(raw)
    except ValidationError as failure:
        error = failure.errors()[0]
    cause, location = error.get("ctx", {}).get("error"), list(error["loc"])
    if isinstance(cause, _KeyError):
        location.append(cause.key)
    if cause:
        message = str(cause)
    elif error["type"] == "missing":
        message = "is missing. Add it; `mdtrans new nacl` writes a deck to start from"
    elif error["type"] in ("model_type", "dict_type"):
        message = "must be a table of keys and values"
    else:
        message = f"{error['msg'].replace('Input should', 'must')}, not {str(error['input'])[:80]}"
    end = "" if message.endswith((".", "?")) else "."
    raise InputError(f"{_location(location, raw)}: {message}{end}")
