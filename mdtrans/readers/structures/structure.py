"""The contents of a structure file, and the deck's options for reading it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mdtrans.system.atoms import Periodic
from mdtrans.units import FloatArray, IntArray
from mdtrans.warnings import MdtransWarning

VELOCITY_UNITS = {"metal": 1.0, "real": 1000.0}  # Å/ps and Å/fs, in Å/ps


class Options(NamedTuple):
    """The keys of `system.structure`, and the names of the species that the deck defines."""

    units: str | None = None
    atom_style: str | None = None
    types: Sequence[str] | None = None
    defined_species: Sequence[str] = ()


@dataclass(frozen=True)
class Structure:
    """The atoms of a file, in the order of their lines or of their ids."""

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
        """Return `counts` copies along the edges of the cell, listed one copy after another."""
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


def cell_from_parameters(lengths: Sequence[float], angles: Sequence[float]) -> FloatArray:
    """Return the cell with a along x and b in the xy plane. Impossible angles give NaN."""
    alpha, beta, gamma = np.round(np.cos(np.radians(angles)), 15)
    with np.errstate(all="ignore"):
        sine = np.sqrt(1 - gamma**2)
        y = (alpha - beta * gamma) / sine
        unit = [[1, 0, 0], [gamma, sine, 0], [beta, y, np.sqrt(1 - beta**2 - y**2)]]
        return np.asarray(np.array(unit) * np.array(lengths)[:, None])
