"""Andersen's RATTLE for rigid triangles, with each molecule's three sides solved together."""

from mdtrans.dynamics.state import Control, State
from mdtrans.jit import helper
from mdtrans.kernels.constraints import (
    dot3,
    lagrange_multipliers,
    products,
    pull,
    pulled,
    shifted,
    sides,
)

_ITERATIONS = 12  # of Newton's method, which takes two or three
_TOLERANCE = 1e-11  # Å²


@helper
def constrain_positions(control: Control, state: State) -> bool:
    """After a drift, restore the sides' lengths by impulses along their directions before it.

    Return False if a molecule has turned so far that there are no such impulses.
    """
    constraints, h, converged = control.constraints, control.timestep, True
    d2 = constraints.squares
    for n in range(len(constraints.atoms)):
        atoms, w = constraints.atoms[n], constraints.mobility[n]
        r = sides(state.positions, atoms)
        before, total = shifted(r, -h, sides(state.velocities, atoms)), (0.0, 0.0, 0.0)
        for _ in range(_ITERATIONS):
            r2 = products(r, r)
            excess = (r2[0] - d2[0]) / 2, (r2[1] - d2[1]) / 2, (r2[2] - d2[2]) / 2
            if dot3(excess, excess) < _TOLERANCE**2:
                break
            t = lagrange_multipliers(r, before, w, excess)
            r, total = pulled(r, w, t, before), (total[0] + t[0], total[1] + t[1], total[2] + t[2])
        else:
            converged = False
        pull(state.positions, atoms, w, total, before)
        pull(state.velocities, atoms, w, (total[0] / h, total[1] / h, total[2] / h), before)
    return converged


@helper
def constrain_velocities(control: Control, state: State) -> None:
    """Take out of the velocities whatever would change the sides' lengths."""
    constraints = control.constraints
    for n in range(len(constraints.atoms)):
        atoms, w = constraints.atoms[n], constraints.mobility[n]
        r = sides(state.positions, atoms)
        stretching = products(r, sides(state.velocities, atoms))
        pull(state.velocities, atoms, w, lagrange_multipliers(r, r, w, stretching), r)
