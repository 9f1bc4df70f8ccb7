"""The keys of a deck. None stands for a default that `resolve` fills in.

Potentials and observables add keys of their own, which planning/validation.py joins to these.
`make reference` writes docs/reference/deck-keys.md from the words here.
"""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from mdtrans.deck import quantities as q
from mdtrans.deck import values as v
from mdtrans.deck.table import Table
from mdtrans.deck.values import Count, Name, Number, OneOf
from mdtrans.dynamics.settings import THERMOSTATS

FORMAT_VERSION = 1
# Counts the changes to what a deck means where it is silent. A run keeps the one it began with.
# 2: structure files are read in full, and a mixture's enthalpies come from its fluctuations.
DEFAULTS_VERSION = 2
MAX_SPECIES = 10
MAX_REPLICAS = 10_000


def describe(usual: str, meaning: str, default: Any = None) -> Any:
    """Describe a key. `usual` is its default in words, where `default` does not say it."""
    given: Any = {"default_factory" if callable(default) else "default": default}
    return Field(**given, title=usual, description=meaning)


class DeckTable(Table):
    @classmethod
    def hint(cls, key: str) -> str:
        """Also look for the key in the deck's other tables."""
        tables = (
            (place, t) for place, own in _PLACES.items() for t in (own, *own.__subclasses__())
        )
        places = (place for place, table in tables if key in table.model_fields)
        return next((f"It belongs in {place}." for place in places), super().hint(key))


class Species(DeckTable):
    """system.species.NAME"""

    mass: q.Mass | None = describe("the element's", "Of one atom.")
    charge: v.Charge | None = describe("±1 for alkali and halide ions, else 0", "In units of e.")
    count: Annotated[Count, Field(ge=1)] | None = describe(
        "", "How many there are, if no material or structure says so."
    )


class StructureTable(DeckTable):
    """system.structure"""

    short_form = "file"
    file: str = describe("", "LAMMPS data, XYZ, CIF, POSCAR or PDB.", ...)
    units: Annotated[str, OneOf(("metal", "real"))] | None = describe(
        'what the file says, else `"metal"`', "Of velocities, as in LAMMPS: Å/ps or Å/fs."
    )
    atom_style: Name | None = describe(
        "from the file", 'Of LAMMPS data: a style\'s name, or columns as in `"id type x y z q"`.'
    )
    types: Annotated[list[Name], BeforeValidator(v.names)] | None = describe(
        "from the file's names or masses", 'The species by type number, as in `["Na", "Cl"]`.'
    )
    charges: Annotated[str, OneOf(("file", "deck"))] | None = describe(
        "the deck's, with a warning if the file has others", "Whose charges are used."
    )


class SystemTable(DeckTable):
    """system"""

    material: Name | None = describe(
        "",
        "One of 17 salts (the fluorides, chlorides, bromides and iodides of Li, Na, K and Rb, "
        'and CsF), `"Ar"`, [`"SPC/E"`](../theory/dynamics.md#water), or a crystal on the '
        'diamond lattice: `"C"`, `"Si"`, `"Ge"` or `"SiC"`.',
    )
    composition: dict[str, Annotated[Number, Field(ge=0)]] | None = describe(
        "",
        "A mixture of salts, as in `{ LiCl = 0.59, KCl = 0.41 }`, or a random alloy, as in `{ "
        "Si = 0.7, Ge = 0.3 }`. Fractions are normalised, and rounded to whole formula units.",
    )
    atoms: Annotated[Count, Field(ge=2)] | None = describe(
        "216", "Any neutral count up to 2 000 000."
    )
    molecules: Annotated[Count, Field(ge=1)] | None = describe(
        "216 of water", "In place of `atoms`. A salt's molecule is a formula unit."
    )
    density: q.Density | None = describe(
        "the measured one",
        "For salts, Janz's correlation (NIST SRD 27), with additive molar volumes in a mixture;"
        " for argon, the saturated liquid; for water, that at 1 atm. Extrapolating gives a "
        "warning. Changed masses keep the default's volume. A structure without a cell gets a "
        "cube of this density.",
    )
    temperature: q.Temperature | None = describe(
        "that of a structure's velocities",
        "Of the start, and of the stages unless they give their own.",
    )
    structure: StructureTable | None = describe(
        "", "Your own [structure file](../how-to/own-files.md)."
    )
    masses: dict[str, q.Mass] | None = describe("the elements'", 'As in `{ Na = "35.453 u" }`.')
    species: dict[str, Species] | None = describe(
        "from the keys above",
        'Up to 10, as in `A = { mass = "40 u", charge = 1, count = 100 }`. For a named '
        "material, it changes masses or charges.",
    )
    cells: v.Cells | None = describe(
        "4; 1 of a structure",
        "A crystal's cubic cells of 8 atoms, or the copies of a structure: one number, "
        "or `[nx, ny, nz]`.",
    )
    lattice_constant: q.Length | None = describe(
        "that at 0 K, by Vegard's law in an alloy",
        'For the one at temperature, give the first stage `pressure = "1 bar"`. The results '
        "give it.",
    )
    superlattice: dict[str, Annotated[Number, Field(gt=0, le=1000)]] | None = describe(
        "", "Layers along z, in cells, as in `{ Si = 2, Ge = 2 }`. Multiples of 0.25."
    )
    vacancies: Annotated[Number, Field(ge=0)] | None = describe(
        "0", "A number, or a fraction under 1."
    )
    isotopes: v.Isotopes | None = describe(
        "every atom has the mean mass",
        '`"natural"`, or abundances as in `{ 12C = 0.5, 13C = 0.5 }`.',
    )
    periodic: Annotated[list[bool], Field(min_length=3, max_length=3)] | None = describe(
        "what the file says, else all three",
        "The cell's edges that are periodic, as in `[true, true, false]`. The others are "
        "[open](../how-to/own-files.md#films-and-wires).",
    )
    thickness: q.Thickness | None = describe("", "Of a film, in place of `volume`.")
    volume: q.Volume | None = describe(
        "the cell's", "That of a wire or a film without its vacuum. It divides the conductivity."
    )


class Electrostatics(DeckTable):
    """forces.electrostatics"""

    method: Annotated[str, OneOf(("auto", "ewald", "pme"))] = describe(
        "",
        "The plain sum, the mesh, or "
        "[the quicker of them](../theory/dynamics.md#particle-mesh-ewald).",
        "auto",
    )
    accuracy: Annotated[Number, Field(ge=1e-14, le=0.1)] | None = describe(
        "1e-5", "RMS force error over the force of two unit charges 1 Å apart, as in LAMMPS."
    )
    alpha_box: Annotated[Number, Field(gt=0, le=100)] | None = describe(
        "", "A paper's αL in place of `accuracy`, with L = V^⅓."
    )
    max_index_squared: Annotated[Count, Field(ge=1, le=10_000)] | None = describe(
        "", "The largest n² that goes with `alpha_box`."
    )
    alpha: q.InverseLength | None = describe(
        "from the keys above",
        "The splitting itself. With `k_cutoff` or `mesh`, it overrules the others.",
    )
    k_cutoff: q.InverseLength | None = describe(
        "from the keys above", "The largest wave vector of the plain sum."
    )
    mesh: v.Mesh | None = describe("from the keys above", "Points along the three edges.")


class ForcesTable(DeckTable):
    """forces"""

    model: str | None = describe(
        "from the species", "[Theory](../theory/dynamics.md) has the formulas."
    )
    potential: str | Callable[..., Any] | None = describe(
        "",
        '`"file.py:function"`, [your own potential](../how-to/python.md#your-own-pair-potential). '
        "Or a [`.tersoff` or `.sw` file](../how-to/own-files.md#potential-files).",
    )
    elements: dict[str, Name] | None = describe(
        "", 'That file\'s labels, as in `{ Si = "Si(D)" }`.'
    )
    cutoff: v.Cutoff = describe(
        "half the box, at most 12 Å; 9 Å in a box under 12 Å; 2.5 σ for Lennard-Jones",
        'A length or `"half-box"`. Plain truncation. It may exceed the cell.',
    )
    tail_correction: bool = describe("", "Of energy and pressure.", True)
    precision: Annotated[str, OneOf(("mixed", "double"))] = describe(
        "", "Mixed has single-precision force terms and a double-precision state.", "mixed"
    )
    electrostatics: Electrostatics = describe("", "See below.", Electrostatics)
    pairs: dict[str, dict[str, Any]] | None = describe(
        "built in", "[Parameters by pair](deck.md#pair-parameters)."
    )

    @property
    def potential_file(self) -> str | None:
        """`potential`, if it names a file of parameters and not a Python function."""
        given = self.potential
        return given if isinstance(given, str) and ".py:" not in given.lower() else None


class ThermostatTable(DeckTable):
    """stage.thermostat"""

    short_form = "kind"
    kind: Annotated[str, OneOf(THERMOSTATS)] = describe(
        "", "[What each does](../theory/dynamics.md#thermostats).", ...
    )
    time: q.Time | None = describe(
        "100 default steps; 20 for `braga-travis`",
        "The response time of `nose-hoover`, `bussi` and `braga-travis`.",
    )
    feedback: q.Feedback | None = describe(
        "[by size and step](../theory/driven.md#configurational-thermostats)",
        "σ²/τ² of `configurational`.",
    )


class HeatField(DeckTable):
    """stage.heat_field"""

    short_form = "strength"
    strength: v.Strengths = describe('`"auto"`', 'One field, a list of up to 20, or `"auto"`.')
    direction: v.Direction = describe('`"z"`', "An axis, or three numbers.", (0.0, 0.0, 1.0))
    zero_current: bool = describe("", "Holds every species' flow at zero.", False)


class ElectricField(DeckTable):
    """stage.electric_field"""

    short_form = "amplitude"
    amplitude: q.Amplitude = describe("", "E₀ of E₀ cos 2πft.", ...)
    frequency: q.Frequency = describe("a constant field", "f.", 0.0)
    direction: v.Direction = describe('`"x"`', "An axis, or three numbers.", (1.0, 0.0, 0.0))


class Barostat(DeckTable):
    """stage.pressure"""

    short_form = "target"
    target: q.Pressure = describe(
        "", "Later stages run at the mean volume of this one's second half.", ...
    )
    time: q.Time | None = describe("400 default steps", "The volume's response time.")
    compressibility: q.Compressibility | None = describe(
        "a guess from the potential", "With `time` it sets only the pace, not the ensemble."
    )


SHORT_FORMS = {
    "structure": StructureTable.short_form,
    "thermostat": ThermostatTable.short_form,
    "heat_field": HeatField.short_form,
    "electric_field": ElectricField.short_form,
    "pressure": Barostat.short_form,
}


class Stage(DeckTable):
    """stage"""

    name: Name | None = describe("`stage-1`, …", "For files, `--set` and sweeps.")
    duration: q.Time = describe("", "Rounded to whole steps.", ...)
    timestep: q.Time | None = describe(
        "1 fs for salts, 2 fs for water",
        "For crystals, [by their phonons](../theory/dynamics.md#integrators). Otherwise about "
        "1/40 of the period of a collision of 10 kT, at most 5 fs. [Shorter in some driven "
        "stages](../theory/driven.md#electric-field).",
    )
    temperature: q.Temperature | None = describe(
        "that of the stage before", "Changing it takes a thermostat."
    )
    sample_every: q.Time | None = describe(
        "5 default steps",
        "3 for water, 10 for a pure crystal, 20 under a barostat and 50 in a stage that "
        "measures nothing. A whole number of steps.",
    )
    trajectory_every: q.Time | None = describe("", "Writes H5MD.")
    integrator: Annotated[str, OneOf(("verlet", "gear"))] = describe(
        "", "[Velocity Verlet, or Gear's fifth order](../theory/dynamics.md#integrators).", "verlet"
    )
    measure: list[str] = describe(
        "nothing", "A driven stage measures its response by itself.", list
    )
    thermostat: ThermostatTable | None = describe(
        '`"none"`',
        "A [driven stage](../theory/driven.md) and one with a barostat have other defaults.",
    )
    pressure: Barostat | None = describe(
        "", "Turns on the [barostat](../theory/dynamics.md#constant-pressure)."
    )
    heat_field: HeatField | None = describe(
        "", "See [driven runs](../theory/driven.md#heat-field)."
    )
    electric_field: ElectricField | None = describe(
        "", "See [driven runs](../theory/driven.md#electric-field)."
    )
    observables: dict[str, v.Function] | None = describe(
        "", "[Your own observables](../how-to/python.md#your-own-observable)."
    )
    until: v.Targets | None = describe(
        "",
        "[Stops at a standard error](../how-to/run.md#stop-at-a-given-precision), as in "
        '`{ thermal_conductivity = "3 %" }`, and at `duration` at the latest.',
    )


class Deck(DeckTable):
    """A whole deck, or one point of its sweep."""

    format_version: Count = describe("", "Of the deck.", FORMAT_VERSION)
    title: Annotated[str, Field(max_length=1000)] | None = describe(
        "from the system", "Heads the table and the report."
    )
    seed: Annotated[Count, Field(ge=0, lt=2**63)] = describe(
        "", "Decides the starts and Bussi's noise.", 1
    )
    replicas: Annotated[Count, Field(ge=1, le=MAX_REPLICAS)] = describe(
        "", "Independent runs, pooled in the results.", 1
    )
    system: SystemTable = describe("", "What is simulated.", ...)
    forces: ForcesTable = Field({}, validate_default=True, description="How its atoms interact.")
    stage: Annotated[list[Stage], BeforeValidator(v.listed), Field(max_length=100)] = describe(
        "",
        "Up to 100, each headed `[[stage]]`. They run in order, each from where the one before "
        "ended.",
        list,
    )
    sweep: None = describe(
        "",
        "[Dotted keys with lists of values](deck.md#sweeps). It is expanded before the rest is "
        "checked.",
    )


_PLACES: dict[str, type[Table]] = {
    "[system]": SystemTable,
    "[forces]": ForcesTable,
    "[forces.electrostatics]": Electrostatics,
    "a [[stage]]": Stage,
    "the top of the deck, before any [table]": Deck,
}
