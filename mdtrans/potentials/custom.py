"""The user's own pair potential, a Python function that `forces.potential` names."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mdtrans.deck.schema import ForcesTable
from mdtrans.deck.user_code import Function, load_function
from mdtrans.errors import InputError
from mdtrans.forces.pair_tables import Curves
from mdtrans.kernels.table import Curve
from mdtrans.potentials.common.pair import ByPair, PairPotential, Parameters, label_of
from mdtrans.potentials.common.potential import Context
from mdtrans.system.atoms import System
from mdtrans.units import FloatArray


def _users_curve(function: Function, parameters: Parameters, label: str) -> Curve:
    """Return u(r) for arrays, also if the user's function takes one number at a time."""
    bound = partial(function, **parameters)
    trial = np.linspace(2.0, 5.0, 7)
    candidates: list[Callable[[FloatArray], Any]] = [bound, np.vectorize(bound, otypes=[float])]
    for candidate in candidates:

        def curve(r: FloatArray, call: Callable[[FloatArray], Any] = candidate) -> FloatArray:
            with np.errstate(all="ignore"):
                return np.broadcast_to(np.asarray(call(r.copy()), dtype=float), r.shape)

        try:
            curve(trial)
            return curve
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
    raise InputError(
        f"forces.potential: raised {failure} for the pair {label}. It gets r in Å, and the keys "
        f"of forces.pairs.{label} as arguments."
    )


class Custom(PairPotential):
    """The function gets the keys of each pair exactly as the deck gives them."""

    name = "custom"
    parameters = {}
    reads_potential = True
    times_ionic_bonds = False  # A stored run must keep the step that it began with.

    def read(self, name: str, value: Any) -> tuple[str, Any]:
        return name, value

    def written(self, parameters: Parameters) -> dict[str, Any]:
        return parameters

    def takes(self, name: str, table: ForcesTable, context: Context) -> bool:
        if not table.potential or table.potential_file:
            return False
        function, _ = load_function(table.potential, context.folder, "forces.potential")
        try:
            inspect.signature(function).bind_partial(None, **{name: None})
        except (TypeError, ValueError):
            return False
        return True

    def curves(self, table: Any, system: System, pairs: ByPair, context: Context) -> Curves:
        if not table.potential or table.potential_file:
            raise InputError(
                'forces.potential: is missing. Name a function, as in "morse.py:energy".'
            )
        function, table.potential = load_function(
            table.potential, context.folder, "forces.potential"
        )
        return {p: _users_curve(function, given, label_of(system, p)) for p, given in pairs.items()}
