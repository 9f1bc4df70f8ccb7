"""A pair potential from a file for LAMMPS's pair_style table.

The force is a cubic spline through the listed forces, and the energy is its integral from the last
row. So energy is conserved even if the file's energies have few digits.
"""

from typing import Any

import numpy as np

from mdtrans.deck.values import match_choice
from mdtrans.errors import InputError, prefix_errors
from mdtrans.forces.pair_tables import Curves
from mdtrans.kernels.table import Curve
from mdtrans.potentials.common.files import potential_path
from mdtrans.potentials.common.pair import ByPair, PairPotential, Parameters, label_of
from mdtrans.potentials.common.potential import Context
from mdtrans.readers.pair_table import PairTable, read_pair_tables
from mdtrans.system.atoms import Pair, System
from mdtrans.units import FloatArray

_REACHED = 20.0  # eV from the last row, up to which the energies are compared with the forces
_MISMATCH = 0.02  # of the energies' range. A plain cutoff inside a table is a smaller jump.


class _Spline:
    """u(r) of one section."""

    def __init__(self, rows: PairTable) -> None:
        from scipy.interpolate import CubicSpline

        # In −r, the integral starts at the outer end, and the wall's huge values cost no digits.
        self._integral = CubicSpline(-rows.distances[::-1], rows.forces[::-1]).antiderivative()
        self.rows = rows

    def __call__(self, r: FloatArray) -> FloatArray:
        return np.asarray(self.rows.energies[-1] + self._integral(-r))

    def mismatch(self) -> str:
        """Describe the row in which the energy is furthest from the forces' integral, if far."""
        r, energies = self.rows.distances, self.rows.energies
        beyond = np.flatnonzero(np.abs(energies - energies[-1]) > _REACHED)
        r, energies = (column[beyond.max(initial=0) :] for column in (r, energies))
        errors = np.abs(self(r) - energies)
        if errors.max() <= _MISMATCH * np.ptp(energies) + 1e-9:
            return ""
        n = int(np.argmax(errors))
        return f"at {r[n]:g} Å it lists {energies[n]:.5g} eV, and they give {self(r[n]):.5g} eV"


class Table(PairPotential):
    """Each pair names its section. By default that is the one with the pair's name."""

    name = "table"
    parameters = {}
    file_styles = ("table",)
    reads_potential = True

    def read(self, name: str, value: Any) -> tuple[str, Any]:
        return match_choice(name, ["section"]), str(value)

    def written(self, parameters: Parameters) -> dict[str, Any]:
        return parameters

    def known_between(self, u: Curve) -> tuple[float, float]:
        assert isinstance(u, _Spline)
        return float(u.rows.distances[0]), float(u.rows.distances[-1])

    def curves(self, table: Any, system: System, pairs: ByPair, context: Context) -> Curves:
        path = potential_path(table, context.folder, "a file for pair_style table")
        with prefix_errors("forces.potential: "):
            sections = read_pair_tables(path)
        curves = {}
        for pair, parameters in pairs.items():
            name = parameters["section"] = _section(system, pair, parameters, list(sections))
            curves[pair] = spline = _Spline(sections[name])
            if mismatch := spline.mismatch():
                raise InputError(
                    f"forces.potential: {path}: line {spline.rows.line}: the energies of {name} "
                    f"are not the integral of its forces: {mismatch}. The fourth column must be "
                    "−dE/dr, and the rows close enough to follow it."
                )
        return curves


def _section(system: System, pair: Pair, parameters: Parameters, sections: list[str]) -> str:
    """Return the section that a pair names, or else the one that bears its name."""
    key = f"forces.pairs.{label_of(system, pair)}"
    if given := parameters.get("section"):
        with prefix_errors(f"{key}.section: ", ValueError):
            return given if given in sections else match_choice(given, sections)
    a, b = (system.species[kind].lower() for kind in pair)
    names = {f"{x}{between}{y}" for x, y in ((a, b), (b, a)) for between in ("-", "_", "")}
    named = [name for name in sections if name.lower() in names]
    if len(named) == 1 or len(sections) == len(system.species) == 1:
        return (named or sections)[0]
    raise InputError(
        f'{key}: needs its section of the table, as in {{ section = "{sections[0]}" }}. The file '
        f"has {', '.join(sections[:30])}."
    )
