"""Pair potentials: a function u(r) with parameters for each pair of species, plus point charges."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mdtrans.deck import quantities as q
from mdtrans.deck.schema import ForcesTable
from mdtrans.deck.values import match_choice
from mdtrans.errors import InputError
from mdtrans.forces import ewald
from mdtrans.forces.pair_model import PairModel
from mdtrans.forces.pair_tables import TABLE_TOLERANCE, Curves
from mdtrans.potentials.common.electrostatics import resolve_electrostatics
from mdtrans.potentials.common.potential import Context, Potential, Resolved
from mdtrans.system import salts
from mdtrans.system.atoms import Pair, System, species_pairs
from mdtrans.system.cell import half_box, widths
from mdtrans.units import FloatArray
from mdtrans.warnings import InaccurateForces, MdtransWarning

MAX_IMAGES = 2000
_BAROSTAT_MARGIN = 0.9  # the cutoff over the half box, so that the volume can shrink by a quarter

Parameters = dict[str, Any]
ByPair = dict[Pair, Parameters]


def label_of(system: System, pair: Pair) -> str:
    """Return a pair's key in `forces.pairs`, such as "Na-Cl"."""
    return "-".join(system.species[index] for index in pair)


def _pair_named(label: str, system: System) -> Pair:
    if len(names := re.split(r"[-–_ ]+" if "-" not in label else "-", label)) != 2:
        raise ValueError(f'name two species, as in "{label_of(system, (0, -1))}"')
    known = [n if n in system.species else match_choice(n, system.species) for n in names]
    a, b = sorted(map(system.species.index, known))
    return a, b


def _cutoff(table: ForcesTable, system: System, usual: float | None, barostat: bool) -> float:
    half = half_box(system.cell) * (1 - 1e-12)  # stays inside when it is rounded
    if barostat and isinstance(table.cutoff, str):
        raise InputError(
            'forces.cutoff: "half-box" is not defined when a pressure changes the box. Remove the '
            f'key, or give a length such as "{_BAROSTAT_MARGIN * half:.1f} angstrom".'
        )
    if table.cutoff is not None:
        cutoff = half if isinstance(table.cutoff, str) else table.cutoff
    else:
        largest = half * (_BAROSTAT_MARGIN if barostat else 1)
        cutoff = usual or (min(largest, 12.0) if half >= 6 else 9.0)
    if not 1 <= cutoff <= 100:
        raise InputError(f"forces.cutoff: {cutoff:g} Å is outside the range of 1 to 100 Å.")
    if len(system.molecules) and cutoff < 3:
        raise InputError(f"forces.cutoff: {cutoff:g} Å does not reach the next molecule.")
    images = np.prod(2 * np.ceil(cutoff / widths(system.cell) - 0.5 - 1e-9) + 1)
    if images > MAX_IMAGES:
        raise InputError(
            f"forces.cutoff: {cutoff:g} Å reaches {images:.0f} images of the cell, past the limit "
            f"of {MAX_IMAGES}. Shorten it, or use a larger cell."
        )
    return q.round_off(cutoff)


def _warnings(forces: Any, table: ForcesTable) -> Iterator[MdtransWarning]:
    system, far = forces.system, forces.cutoff * np.array([1.0, 100.0, 1000.0])
    for pair, u in forces.short_range.items():
        with np.errstate(all="ignore"):
            at_cutoff, distant, remote = np.abs(u(far)) * far**3
        if not np.isfinite(at_cutoff):
            raise InputError(f"forces: the potential of {label_of(system, pair)} is not finite.")
        if forces.tail_correction and not remote <= 0.2 * distant + 1e-12:
            raise InputError(
                f"forces.tail_correction: the potential of {label_of(system, pair)} does not fall "
                "off as 1/r⁴ or faster, so its tail has no finite sum. Set tail_correction = "
                "false, and give charges in [system.species] instead of a 1/r term."
            )
    if not math.isfinite(error := forces.tables.error):
        raise InputError("forces: the potential is not finite at every distance up to the cutoff.")
    if error > 10 * TABLE_TOLERANCE:
        yield InaccurateForces(
            f"The pair forces are tabulated with errors up to {error:.1g} of their size: "
            "the potential has a kink or a step inside the cutoff."
        )
    if forces.splitting and table.electrostatics.accuracy is None:
        error = ewald.estimated_error(system, forces.cutoff, forces.splitting)
        if error > 1e-3:
            yield InaccurateForces(
                f"The Ewald settings leave a relative force error of about {error:.1g}."
            )


class PairPotential(Potential):
    """A subclass gives `energy` and its `parameters`. It is tabulated, so it needs no kernel."""

    energy: ClassVar[Callable[..., FloatArray]]  # a static method u(r, **parameters), in eV and Å
    parameters: ClassVar[dict[str, q.Kind]]  # the keys of each pair in `forces.pairs`
    signed: ClassVar[Collection[str]] = ()  # those that may be negative

    def built_in(self, system: System, pair: Pair, like_pairs: ByPair) -> Parameters:
        """Return the defaults of a pair. Those of unlike pairs may mix the `like_pairs`."""
        return {}

    def why_not_built_in(self, system: System) -> str:
        """Return a sentence for the error about missing parameters, or nothing."""
        return ""

    def default_cutoff(self, system: System, pairs: ByPair) -> float | None:
        """Return the customary cutoff, if there is one. Otherwise it follows from the cell."""
        return None

    def modified(self, forces: PairModel, table: Any, pairs: ByPair, context: Context) -> Resolved:
        """Return the model, after any change that the potential's own keys ask for."""
        return Resolved(forces, table, [], [])

    def charges(self, species: Collection[str]) -> dict[str, float]:
        """Return the formal charges of an alkali halide or a mixture of them."""
        ionic = len(species) > 1 and set(species) <= {*salts.CATIONS, *salts.ANIONS}
        return {name: 1.0 if name in salts.CATIONS else -1.0 for name in species if ionic}

    def read(self, name: str, value: Any) -> tuple[str, Any]:
        """Return a parameter's proper name and its value in eV and Å, or raise ValueError."""
        name = match_choice(name, self.parameters)
        if (number := q.parse(value, self.parameters[name])) < 0 and name not in self.signed:
            raise ValueError("must be above zero")
        return name, number

    def curves(self, table: Any, system: System, pairs: ByPair, context: Context) -> Curves:
        """Return u(r) of each pair, and write the parameters into the resolved `table`."""
        if table.potential:
            raise InputError(f'forces.potential: goes with model = "custom", not "{self.name}".')
        table.pairs = {
            label_of(system, pair): {
                n: q.format_quantity(values[n], kind) for n, kind in self.parameters.items()
            }
            for pair, values in pairs.items()
        }
        return {pair: partial(type(self).energy, **values) for pair, values in pairs.items()}

    def _pairs(self, table: ForcesTable, system: System) -> ByPair:
        """Return each pair's parameters: the deck's, or else the built-in ones."""
        given: ByPair = {}
        for label, entry in (table.pairs or {}).items():
            key = f"forces.pairs.{label}"
            try:
                if (pair := _pair_named(label, system)) in given:
                    raise ValueError("this pair is given twice")
                given[pair] = {}
                for name, value in entry.items():
                    key = f"forces.pairs.{label}.{name}"
                    given[pair].update([self.read(name, value)])
            except ValueError as error:
                raise InputError(f"{key}: {str(error).rstrip('.')}.".replace("?.", "?")) from None
        order, done = species_pairs(len(system.species)), ByPair()
        for pair in sorted(order, key=lambda pair: pair[0] != pair[1]):
            done[pair] = self.built_in(system, pair, done) | given.get(pair, {})
            if missing := [name for name in self.parameters if name not in done[pair]]:
                raise InputError(
                    f"forces.pairs.{label_of(system, pair)}: needs {', '.join(missing)}. "
                    f"{self.why_not_built_in(system)}Add the pair under [forces.pairs]."
                )
        return {pair: done[pair] for pair in order}

    def resolve(self, table: Any, system: System, context: Context) -> Resolved:
        """Build the tables and the Ewald sum."""
        if table.elements:
            raise InputError("forces.elements: names the sets in a potential file. Remove it.")
        pairs, table, splitting = self._pairs(table, system), table.model_copy(), None
        curves = self.curves(table, system, pairs, context)
        usual = self.default_cutoff(system, pairs)
        table.cutoff = cutoff = _cutoff(table, system, usual, context.barostat)
        if system.species_charge.any():
            splitting, table.electrostatics = resolve_electrostatics(
                table.electrostatics, system, cutoff
            )
        double = table.precision == "double"
        forces = PairModel(system, cutoff, double, curves, splitting, table.tail_correction)
        try:
            with np.errstate(all="ignore"):
                resolved = self.modified(forces, table, pairs, context)
                resolved.warnings.extend(_warnings(resolved.forces, table))
                return resolved
        except (ArithmeticError, ValueError) as error:
            raise InputError(
                f"forces.potential: raised {type(error).__name__}: {error}. It must return a "
                "number for every r above zero; NumPy's functions do."
            ) from None
