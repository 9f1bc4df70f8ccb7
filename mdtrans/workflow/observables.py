"""Calling the user's observables."""

from collections.abc import Mapping

import numpy as np

from mdtrans.deck.plan import Plan
from mdtrans.deck.user_code import Function
from mdtrans.errors import InputError
from mdtrans.forces.term import Evaluation
from mdtrans.measure.snapshot import Snapshot
from mdtrans.units import FloatArray
from mdtrans.workflow.segments import initial_state


def observe(
    plan: Plan,
    functions: Mapping[str, Function],
    cell: FloatArray,
    time: float,
    point: tuple[FloatArray, FloatArray],
    out: Evaluation,
    shapes: Mapping[str, tuple[int, ...]],
) -> dict[str, FloatArray]:
    """Return each observable's value, which must keep its shape if `shapes` has one."""
    system, values = plan.system, {}
    arrays = [cell, np.array(system.species)[system.kind], system.mass, system.charge]
    arrays += [*point, out.force.T, out.energy, out.virial.transpose(2, 0, 1)]
    for name, function in functions.items():
        try:
            returned = function(Snapshot(time, *(array.copy() for array in arrays)))
            if returned is None:
                raise TypeError("it returned nothing")
            values[name] = np.asarray(returned, dtype=float)
            if shapes.get(name, values[name].shape) != values[name].shape or not values[name].size:
                raise ValueError(f"it returned the shape {values[name].shape}")
        except Exception as error:
            raise InputError(
                f'{plan.name}: the observable "{name}" raised {type(error).__name__}: {error}. It '
                "gets one snapshot, and returns a number or an array of a fixed shape."
            ) from None
    return values


def shapes_of(plan: Plan, functions: Mapping[str, Function]) -> dict[str, tuple[int, ...]]:
    """Try the observables on the first state of the run, and return their shapes."""
    if not functions:
        return {}
    point = initial_state(plan, replica=1)
    out = plan.forces.evaluate(point[0])
    values = observe(plan, functions, plan.system.nominal_cell, 0.0, point, out, {})
    return {name: value.shape for name, value in values.items()}
