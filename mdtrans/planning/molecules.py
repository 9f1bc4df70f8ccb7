"""The rigid water molecules of a deck's system."""

from dataclasses import replace

import numpy as np

from mdtrans.errors import InputError
from mdtrans.readers.structures.structure import Structure
from mdtrans.system import water
from mdtrans.units import FloatArray, IntArray
from mdtrans.warnings import MdtransWarning, ReshapedMolecules

_VISIBLE = 2e-3  # Å: more than a file's rounding


def molecules_of(
    structure: Structure | None, cell: FloatArray, atoms: int, warnings: list[MdtransWarning]
) -> tuple[IntArray, Structure | None]:
    """Return each molecule's atoms, and the structure with no molecule split by its boundary."""
    if structure is None:
        return np.arange(atoms).reshape(-1, 3), None
    try:
        molecules, whole = water.find_molecules(structure.symbols, structure.positions, cell)
    except ValueError as error:
        raise InputError(f"system.structure: is not rigid water: {error}.") from None
    if (off := np.abs(water.shaped(whole[molecules]) - whole[molecules]).max()) > _VISIBLE:
        warnings.append(
            ReshapedMolecules(
                f"The structure's molecules do not have the shape of {water.NAME}. A run moves "
                f"their hydrogens by up to {off:.2g} Å to give it to them."
            )
        )
    return molecules, replace(structure, positions=whole)
