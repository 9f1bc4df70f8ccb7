"""Andersen's RATTLE for rigid triangles, with each molecule's three sides solved together."""

from mdtrans.dynamics.state import Control, State
from mdtrans.jit import helper
from mdtrans.kernels.constraints import dot3, lagrange_multipliers, products, pull, shifted, sides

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
        before = shifted(sides(state.positions, atoms), -h, sides(state.velocities, atoms))
        for _ in range(_ITERATIONS):
            r = sides(state.positions, atoms)
            r2 = products(r, r)
            excess = (r2[0] - d2[0]) / 2, (r2[1] - d2[1]) / 2, (r2[2] - d2[2]) / 2
            if dot3(excess, excess) < _TOLERANCE**2:
                break
            t = lagrange_multipliers(r, before, w, excess)
            pull(state.positions, atoms, w, t, before)
            pull(state.velocities, atoms, w, (t[0] / h, t[1] / h, t[2] / h), before)
        else:
            converged = False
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
