"""From stage.pressure to the barostat's constants, and a density for it to start from."""

import numpy as np

from mdtrans import units
from mdtrans.deck.schema import Barostat, Stage
from mdtrans.dynamics.barostat import steps_between
from mdtrans.forces.model import ForceField
from mdtrans.system.cell import volume
from mdtrans.units import BOLTZMANN

BAR = 1e5 / units.PRESSURE  # in eV/Å³
THERMOSTATS = ("bussi", "nose-hoover", "gaussian")
_USUAL_TIME = 1000  # default steps
_FEWEST_MOVES = 10  # of the walls, within the barostat's time
# A dense liquid has about this share of the ideal gas's compressibility, and none is softer than
# argon, in 1/bar. The guess sets only the barostat's pace.
_STIFFER, _SOFTEST = 0.06, 2e-4
# From the distance at which two atoms alone are at rest to (V/N)^⅓. Both err on the dense side,
# since a cell that shrinks much gets too small for its cutoff.
_SPACING, _IONIC_SPACING = 0.95, 1.25
_WATER = 10.0  # Å³ an atom


def refuse_undefined(stage: Stage, thermostat: str) -> None:
    """Raise ValueError if the stage has something that a changing cell rules out."""
    fields = [name for name in ("heat_field", "electric_field") if getattr(stage, name)]
    for key in ["measure"] * bool(stage.measure) + fields:
        raise ValueError(
            f"{key}: needs a fixed cell, so it cannot be combined with pressure. Move it to a "
            "later stage, which runs at this one's mean volume."
        )
    if stage.integrator == "gear":
        raise ValueError('integrator: "gear" is not defined with pressure. Use "verlet".')
    if thermostat not in THERMOSTATS:
        raise ValueError(f'thermostat: "{thermostat}" is not defined with pressure. Use "bussi".')


def resolve_barostat(
    given: Barostat,
    forces: ForceField,
    temperature: float,
    natural: float,
    timestep: float,
    sample_every: int,
) -> tuple[Barostat, float]:
    """Return the table with its defaults, and its compressibility over its time in Å³/(eV ps)."""
    system, shortest = forces.system, _FEWEST_MOVES * steps_between(sample_every) * timestep
    particles = len(system.molecules) or system.size
    ideal = BAR * volume(system.cell) / (particles * BOLTZMANN * temperature)
    compressibility = given.compressibility or float(f"{min(_STIFFER * ideal, _SOFTEST):.2g}")
    time = given.time or float(f"{max(_USUAL_TIME * natural, 5 * shortest):.6g}")
    if time < shortest * (1 - 1e-9):
        raise ValueError(
            f"pressure.time: {time:g} ps is too short for a cell that changes every "
            f"{shortest / _FEWEST_MOVES:g} ps. Use {shortest:g} ps or more."
        )
    filled = given.model_copy(update={"time": time, "compressibility": compressibility})
    return filled, compressibility / BAR / time


def roomy_volume(forces: ForceField) -> float:
    """Return a guess of a dense phase's volume per atom, in Å³, from the potentials alone."""
    system, total, weight = forces.system, 0.0, 0.0
    if len(system.molecules):
        return _WATER
    for a, b in forces.short_range:
        r = np.linspace(forces.floors[a, b], forces.cutoff, 2000)
        energy = forces.with_coulomb((a, b))(r)
        if system.species_charge[a] * system.species_charge[b] <= 0:
            # Within 1 meV of the minimum, so that a potential that only repels has a size too.
            share = system.counts[a] * system.counts[b] * (1 + (a != b))
            total += share * r[np.argmax(energy < energy.min() + 1e-3)] ** 3
            weight += share
    spacing = _IONIC_SPACING if system.species_charge.any() else _SPACING
    return max(2.0, spacing**3 * float(total / weight))
