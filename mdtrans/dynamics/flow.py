"""The flow of each group of atoms (Petravic 2003, eq. 1), and array arithmetic."""

from mdtrans.dynamics.state import Control
from mdtrans.jit import helper
from mdtrans.measure.sample import dot
from mdtrans.units import FloatArray


@helper
def add_scaled(target: FloatArray, factor: float, source: FloatArray) -> None:
    """Add factor × source to target, both (3, atoms)."""
    for axis in range(3):
        for i in range(target.shape[1]):
            target[axis, i] += factor * source[axis, i]


@helper
def set_scaled(target: FloatArray, factor: float, source: FloatArray) -> None:
    """Set target to factor × source, both (3, atoms)."""
    for axis in range(3):
        for i in range(target.shape[1]):
            target[axis, i] = factor * source[axis, i]


@helper
def rescale(field: FloatArray, factor: float) -> None:
    """Multiply `field` (3, atoms) by a factor."""
    for axis in range(3):
        for i in range(field.shape[1]):
            field[axis, i] *= factor


@helper
def mass_dot(control: Control, first: FloatArray, second: FloatArray) -> float:
    """Return Σ mᵢ aᵢ·bᵢ of two (3, atoms) arrays."""
    total = 0.0
    for axis in range(3):
        for i in range(first.shape[1]):
            total += control.atoms.inertia[i] * first[axis, i] * second[axis, i]
    return total


@helper
def add_flow(control: Control, field: FloatArray, factor: float, flow: FloatArray) -> None:
    """Add factor × its group's flow to each atom's entry of `field` (3, atoms)."""
    for group in range(len(control.groups)):
        for axis in range(3):
            shift = factor * flow[group, axis]
            for i in range(field.shape[1]):
                field[axis, i] += shift * control.groups[group, i]


@helper
def take_flow(control: Control, field: FloatArray, flow: FloatArray) -> None:
    """Move each group's mass-weighted mean out of `field` (3, atoms) and into `flow`."""
    for group in range(len(control.groups)):
        for axis in range(3):
            flow[group, axis] = dot(control.group_weights[group], field[axis])
    add_flow(control, field, -1.0, flow)


@helper
def flow_energy(control: Control, velocities: FloatArray) -> float:
    """Return the kinetic energy of the groups' flows."""
    energy = 0.0
    for group in range(len(control.groups)):
        inertia = dot(control.groups[group], control.atoms.inertia)
        for axis in range(3):
            energy += 0.5 * inertia * dot(control.group_weights[group], velocities[axis]) ** 2
    return energy
