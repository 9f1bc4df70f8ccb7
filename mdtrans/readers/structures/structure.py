"""What a structure file says, and what a deck may add where the file is silent."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from mdtrans.errors import InputError
from mdtrans.system.atoms import Periodic
from mdtrans.units import FloatArray, IntArray
from mdtrans.warnings import MdtransWarning

VELOCITY_UNITS = {"metal": 1.0, "real": 1000.0}  # Å/ps and Å/fs, in Å/ps


class Options(NamedTuple):
    """The keys of `system.structure`, and the names of the species that the deck defines."""

    units: str | None = None
    atom_style: str | None = None
    types: Sequence[str] | None = None
    own_species: Sequence[str] = ()

    def refuse(self, path: Path, form: str, *keys: str) -> None:
        """Refuse those of `keys` that are given, since this format has no use for them."""
        for key in (key for key in keys if getattr(self, key) is not None):
            raise InputError(f"{path}: is {form}, to which {key} does not apply. Remove the key.")


@dataclass(frozen=True)
class Structure:
    """The atoms of a file, in its order or in that of their ids."""

    species: tuple[str, ...]  # in the order of their first atoms
    kind: IntArray  # (atoms,) index into `species`
    positions: FloatArray  # (atoms, 3) Å
    cell: FloatArray | None = None  # an edge that is not periodic may be zero
    periodic: Periodic = (True, True, True)
    velocities: FloatArray | None = None  # (atoms, 3) Å/ps
    masses: FloatArray | None = None  # (atoms,) u
    charges: FloatArray | None = None  # (atoms,) e
    assumed_units: str | None = None  # of the velocities, if neither file nor deck states them
    warnings: tuple[MdtransWarning, ...] = ()

    @property
    def symbols(self) -> list[str]:
        """Each atom's species."""
        return [self.species[kind] for kind in self.kind]

    def repeated(self, counts: Sequence[int]) -> Self:
        """Return so many copies along each edge of the cell, one whole copy after another."""
        assert self.cell is not None
        shifts = np.indices(counts).reshape(3, -1).T @ self.cell
        tiled = {
            name: np.concatenate([values] * len(shifts))
            for name in ("kind", "velocities", "masses", "charges")
            if (values := getattr(self, name)) is not None
        }
        positions = (shifts[:, None] + self.positions).reshape(-1, 3)
        cell = self.cell * np.array(counts)[:, None]
        return replace(self, positions=positions, cell=cell, **tiled)  # type: ignore[arg-type]


def species_of(names: Sequence[str], types: IntArray) -> tuple[tuple[str, ...], IntArray]:
    """Return the species and each atom's index into them. Types of one name are one species."""
    used, first = np.unique(types, return_index=True)
    species = tuple(dict.fromkeys(names[n] for n in used[np.argsort(first)]))
    index = {name: n for n, name in enumerate(species)}
    return species, np.array([index.get(name, -1) for name in names], np.int64)[types]


def cell_from_parameters(lengths: Sequence[float], angles: Sequence[float]) -> FloatArray:
    """Return the cell with a along x and b in the xy plane. Impossible angles give NaN."""
    alpha, beta, gamma = np.round(np.cos(np.radians(angles)), 15)
    with np.errstate(all="ignore"):
        sine = np.sqrt(1 - gamma**2)
        y = (alpha - beta * gamma) / sine
        unit = [[1, 0, 0], [gamma, sine, 0], [beta, y, np.sqrt(1 - beta**2 - y**2)]]
        return np.asarray(np.array(unit) * np.array(lengths)[:, None])
