"""The positions and velocities that a replica starts from."""

import numpy as np

from mdtrans.planning.plan import Plan
from mdtrans.system import water
from mdtrans.system.atoms import constrained_velocities, thermal_velocities
from mdtrans.system.melt import random_positions
from mdtrans.units import FloatArray


def initial_state(plan: Plan, replica: int) -> tuple[FloatArray, FloatArray]:
    """Return the initial positions and velocities for `plan.of_replica(replica)`.

    Only the first replica takes a file's velocities, and only if the file is not repeated.
    """
    system, structure = plan.system, plan.structure
    rng = np.random.default_rng([plan.deck.seed, replica, 2**31])
    edge, molecules = system.nominal_cell[0, 0], system.molecules
    if plan.positions is not None:
        positions = plan.positions.copy()
        positions[molecules] = water.with_model_geometry(positions[molecules])
    elif len(molecules):
        positions = np.empty((system.size, 3))
        positions[molecules] = water.random_orientations(
            random_positions(len(molecules), edge, rng), edge, rng
        )
    else:
        positions = random_positions(system.size, edge, rng)
    copies = np.prod(plan.deck.system.cells or 1)
    if structure and structure.velocities is not None and replica == copies == 1:
        velocities = constrained_velocities(system, positions, structure.velocities)
        if np.abs(velocities).max() > 1e-9:
            return positions, velocities
    temperature = plan.deck.system.temperature or 0.0
    return positions, thermal_velocities(system, positions, temperature, rng)
