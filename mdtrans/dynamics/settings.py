"""The equations of motion of a stage."""

from dataclasses import dataclass

import numpy as np

from mdtrans.dynamics.state import Control, Thermostat
from mdtrans.kernels.constraints import constraints_of
from mdtrans.measure.sample import atoms_of
from mdtrans.system.atoms import System
from mdtrans.units import BOLTZMANN, FloatArray

Vector = tuple[float, float, float]

THERMOSTATS = {
    "none": Thermostat.NONE,
    "gaussian": Thermostat.GAUSSIAN,
    "gaussian-peculiar": Thermostat.GAUSSIAN,
    "gaussian-braked": Thermostat.GAUSSIAN,
    "nose-hoover": Thermostat.NOSE_HOOVER,
    "bussi": Thermostat.BUSSI,
    "configurational": Thermostat.CONFIGURATIONAL,
    "braga-travis": Thermostat.BRAGA_TRAVIS,
}
CONFIGURATIONAL = ("configurational", "braga-travis")
PECULIAR = ("gaussian-peculiar", "gaussian-braked")
FLOW_PRESERVING = (
    "none",
    "gaussian-peculiar",
    *CONFIGURATIONAL,
)  # no friction on the species' flows


@dataclass(frozen=True)
class Motion:
    """Integrator, thermostat, barostat and fields, in eV, Å, ps, K and V."""

    timestep: float
    temperature: float
    integrator: str = "verlet"
    thermostat: str = "none"
    response_time: float = 0.1
    feedback: float = 0.0
    heat_field: Vector = (0.0, 0.0, 0.0)
    zero_current: bool = False
    electric_field: Vector = (0.0, 0.0, 0.0)
    frequency: float = 0.0
    pressure: float | None = None  # None keeps the volume
    compliance: float = 0.0  # the barostat's compressibility over its time
    strains: tuple[float, ...] = ()  # the barostat's 3×3 matrices, unless it only scales the cell

    @property
    def strain_matrices(self) -> FloatArray:
        """The strains (n, 3, 3) by which the barostat may deform the cell."""
        return np.reshape(self.strains or np.eye(3) / np.sqrt(3), (-1, 3, 3))

    @property
    def driven(self) -> bool:
        """Whether there is a field."""
        return any(self.heat_field + self.electric_field)

    @property
    def peculiar(self) -> bool:
        """Whether the temperature is that of the motion about each species' own flow."""
        flowing = any(self.electric_field) and self.thermostat in (*CONFIGURATIONAL, "none")
        return flowing or self.zero_current or self.thermostat in PECULIAR


def control_of(system: System, motion: Motion) -> Control:
    """Return the constants of the step loop."""
    atoms = atoms_of(system)
    groups = atoms.species if motion.peculiar else np.ones((1, system.size))
    weights = groups * system.mass
    return Control(
        atoms=atoms,
        constraints=constraints_of(system),
        rigid=bool(len(system.molecules)),
        timestep=float(motion.timestep),
        gear=motion.integrator == "gear",
        thermostat=THERMOSTATS[motion.thermostat],
        thermal_energy=BOLTZMANN * motion.temperature,
        response_time=float(motion.response_time),
        feedback=float(motion.feedback),
        groups=groups,
        group_weights=weights / weights.sum(axis=1, keepdims=True),
        freedom=system.degrees_of_freedom - 3.0 * (len(groups) - 1),
        brakes_flow=motion.thermostat == "gaussian-braked",
        zero_current=motion.zero_current,
        heat_field=np.array(motion.heat_field, dtype=float),
        electric_field=np.array(motion.electric_field, dtype=float),
        angular_frequency=2 * np.pi * motion.frequency,
        heat_driven=any(motion.heat_field),
        driven=motion.driven,
    )
