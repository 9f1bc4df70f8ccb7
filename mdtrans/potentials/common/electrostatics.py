"""From [forces.electrostatics] to a splitting, with the choice of plain sum or mesh."""

import math

from mdtrans.deck.quantities import round_off
from mdtrans.deck.schema import Electrostatics
from mdtrans.errors import InputError
from mdtrans.forces import costs, ewald, mesh
from mdtrans.forces.ewald import Splitting
from mdtrans.system.atoms import System
from mdtrans.system.cell import volume

DEFAULT_ACCURACY = 1e-5
_KEY = "forces.electrostatics"


def _refuse_contradictions(table: Electrostatics) -> None:
    plain = [key for key in ("k_cutoff", "alpha_box", "max_index_squared") if getattr(table, key)]
    if plain and (table.mesh or table.method == "pme"):
        raise InputError(
            f'{_KEY}.{plain[0]}: is for the plain sum, not for "pme". Give an accuracy, or alpha '
            "and mesh."
        )
    if table.mesh and table.method == "ewald":
        raise InputError(f'{_KEY}.mesh: is for method = "pme". Remove one of them.')
    reciprocal = "mesh" if table.mesh or table.method == "pme" else "k_cutoff"
    for names in ("alpha_box", "max_index_squared"), ("alpha", reciprocal):
        if sum(getattr(table, name) is None for name in names) == 1:
            raise InputError(f"{_KEY}: give both {names[0]} and {names[1]}, or neither.")
    if table.alpha_box and table.accuracy:
        raise InputError(f"{_KEY}: give either accuracy or alpha_box and max_index_squared.")


def _excess(system: System, splitting: Splitting) -> str:
    """Return what a splitting has too many of, if anything."""
    if splitting.mesh:
        count, limit, what = math.prod(splitting.mesh), mesh.MAX_POINTS, "mesh points"
    else:
        count = round(ewald.wave_vector_count(system, splitting))
        limit, what = ewald.MAX_WAVE_VECTORS, "wave vectors"
    return f"{count} {what}, past the limit of {limit}" * (count > limit)


def _for_accuracy(system: System, cutoff: float, accuracy: float, method: str) -> Splitting:
    plain = ewald.splitting_for(system, cutoff, accuracy)
    if method == "ewald":
        return plain
    on_mesh = ewald.on_mesh(system, plain.alpha, accuracy)
    return min(
        [on_mesh] if method == "pme" else [plain, on_mesh],
        key=lambda one: (bool(_excess(system, one)), costs.reciprocal_seconds(system, one)),
    )


def resolve_electrostatics(
    table: Electrostatics, system: System, cutoff: float
) -> tuple[Splitting, Electrostatics]:
    """Return the splitting, and the table with the method, α and the k cutoff or the mesh."""
    _refuse_contradictions(table)
    table = table.model_copy()
    if table.alpha:
        splitting = Splitting(table.alpha, table.k_cutoff or 0.0, tuple(table.mesh or ()) or None)
    elif table.alpha_box and table.max_index_squared:
        edge = volume(system.cell) ** (1 / 3)
        k_cutoff = 2 * math.pi * math.sqrt(table.max_index_squared) / edge
        splitting = Splitting(table.alpha_box / edge, k_cutoff)
    else:
        table.accuracy = table.accuracy or DEFAULT_ACCURACY
        splitting = _for_accuracy(system, cutoff, table.accuracy, table.method)
    if excess := _excess(system, splitting):
        other = ', method = "pme",' * (table.method == "ewald")
        raise InputError(
            f"{_KEY}: these settings need {excess}. Use a longer forces.cutoff{other} or a lower "
            "accuracy."
        )
    splitting = Splitting(round_off(splitting.alpha), round_off(splitting.k_cutoff), splitting.mesh)
    table.method, table.alpha = "pme" if splitting.mesh else "ewald", splitting.alpha
    table.k_cutoff, table.mesh = splitting.k_cutoff or None, list(splitting.mesh or ()) or None
    return splitting, table
