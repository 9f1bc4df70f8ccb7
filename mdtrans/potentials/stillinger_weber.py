"""Stillinger and Weber's potential (Phys. Rev. B 31, 5262), with the parameters of LAMMPS's files.

Uᵢ = ½ Σⱼ Aε [B (σ/r)ᵖ − (σ/r)^q] e^(σ/(r − aσ)) + Σⱼ<ₖ λε (cos θ − cos θ₀)² w(rᵢⱼ) w(rᵢₖ),

with w = e^(γσ/(r − aσ)). Both terms end at r = aσ, or sooner if `tol` is given. The entry i j j has
the parameters of the bond, and the entry i j k has λ, ε and cos θ₀ of the angle.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mdtrans.deck.schema import Deck
from mdtrans.forces.many_body_model import Entries, Entry, ManyBodyModel
from mdtrans.kernels import bonds
from mdtrans.kernels.bonds import Bonds, bend, cosine, get, of_pair, of_triple, stretch
from mdtrans.kernels.site_loop import site_energy_for
from mdtrans.kernels.vector_math import exp, log
from mdtrans.potentials.common.many_body import NEGLIGIBLE, ManyBodyPotential
from mdtrans.readers.potential_styles import Rows, Style, declared_style
from mdtrans.simd import LANES, store, where, zeros
from mdtrans.units import FloatArray
from mdtrans.warnings import DoubtfulPotential, MdtransWarning

_SILICON = (2.1683, 2.0951, 1.8, 21.0, 1.2, -1 / 3, 7.049556277, 0.6022245584, 4, 0, 0)
_DICHALCOGENIDES = {(metal, x, x) for metal in ("mo", "w") for x in ("s", "se", "te")}
_W, _W_SLOPE = bonds.SPARE, bonds.SPARE + 1
_MIN_EXPONENT = -28.0  # a term below this is dropped before its products underflow
_LARGEST_TOL = 0.01  # LAMMPS takes a larger one as this
_ABRUPT = 1e-4  # an exponential that is cut off above this leaves a jump of about 1 meV


class StillingerWeberOptions(NamedTuple):
    """The site energy has no options, so this type only selects it."""


class StillingerWeber(ManyBodyPotential):
    """Silicon is built in."""

    name = "stillinger-weber"
    citations = ("Three-body potential: Stillinger and Weber, Phys. Rev. B 31, 5262 (1985)",)
    columns = ("epsilon", "sigma", "a", "lambda", "gamma", "costheta0", "A", "B", "p", "q", "tol")
    energies = ("epsilon",)
    file_styles = ("sw",)

    def built_in(self, atom: str, bonded: str, third: str) -> Entry:
        silicon = {("Si",) * 3: _SILICON}[atom, bonded, third]
        return dict(zip(self.columns, silicon, strict=True))

    def style_of(self, path: Path, text: str, rows: Rows) -> Style | None:
        """Tell the plain form from sw/mod, which switches off the angles that are far from θ₀.

        The six bonds of the metal in MoS₂ make angles of 82° and 136°. With one label for the
        sulphur, an acute θ₀ can only be meant for sw/mod.
        """
        if len(rows[0][1]) != len(self.columns):
            return None
        cited = r"sw[/._]mod|Acta Mech\W+Solida\W+Sin\w*\W+32, 17"
        if style := declared_style("sw/mod", path, r"sw[._ -]?mod", text, cited):
            return style
        for labels, (epsilon, _, _, strength, _, cos, *_) in rows:
            if tuple(map(str.lower, labels)) in _DICHALCOGENIDES and epsilon * strength * cos > 0:
                return Style("sw/mod", f"the acute angle of its entry {' '.join(labels)}")
        # Tersoff's entries may be cut off after R, which is far too large for a `tol`.
        truncated = all(row[0] in (1, 3) and row[10] >= 1 for _, row in rows)
        return None if truncated else Style(self.name, "its 11 numbers an entry")

    def options(self, entries: Entries) -> StillingerWeberOptions:
        return StillingerWeberOptions()

    def cutoff(self, p: Entry, is_bond: bool = True) -> float:
        """Return the distance at which a bond ends, or 0 for an entry that only describes an angle.

        With `tol`, that is where the slower of the two exponentials has fallen to it.
        """
        early = min(p["gamma"], 1) / math.log(min(p["tol"], _LARGEST_TOL)) if p["tol"] else 0.0
        return max(p["a"] + early, 0.0) * p["sigma"] if is_bond else 0.0

    def dimer(self, p: Entry, r: FloatArray) -> FloatArray:
        x, gap = p["sigma"] / r, np.minimum(r - p["a"] * p["sigma"], -1e-3)
        fade = np.exp(p["sigma"] / gap) * (r < self.cutoff(p))
        return np.asarray(p["A"] * p["epsilon"] * (p["B"] * x ** p["p"] - x ** p["q"]) * fade)

    def ends_abruptly(self, p: Entry, is_bond: bool) -> bool:
        unfaded = p["tol"] > _ABRUPT or (p["lambda"] and not p["gamma"])
        return bool(self.cutoff(p, is_bond) and p["epsilon"] and unfaded)

    def entry_error(self, p: Entry, is_bond: bool) -> str | None:
        negative = [name for name in self.columns if p[name] < 0 and name != "costheta0"]
        return f"{negative[0]} must not be negative" if negative else None

    def pair_rows(self, p: Entry) -> list[list[float]]:
        half, end = p["A"] * p["epsilon"] / 2, p["a"] * p["sigma"]
        return [
            [end, p["sigma"], p["gamma"], math.log(p["sigma"] or 1.0)],
            [half * p["B"], p["p"], half, p["q"]],
            [min(self.cutoff(p), end - 1e-4), 0, 0, 0],
        ]

    def triple_rows(self, p: Entry, swapped: Entry) -> list[list[float]]:
        """Return λε and cos θ₀ of an angle, as means over its entries i j k and i k j.

        LAMMPS takes one or the other by the order of its neighbour list, which is no function of
        the positions. Each cos θ₀ is weighted by its λε.
        """
        first, second = (entry["lambda"] * entry["epsilon"] for entry in (p, swapped))
        shift = (swapped["costheta0"] - p["costheta0"]) * second / (first + second or 1.0)
        return [[(first + second) / 2, p["costheta0"] + shift, 0, 0]]

    def asymmetries(self, forces: ManyBodyModel) -> Iterator[tuple[tuple[int, ...], ...]]:
        yield from super().asymmetries(forces)
        for (i, j, k), entry in forces.entries.items():
            bonded = all(self.cutoff(forces.entries[i, n, n]) for n in (j, k))
            first, second = (
                p["lambda"] * p["epsilon"] * (np.array([-1, 0, 1]) - p["costheta0"]) ** 2
                for p in (entry, forces.entries[i, k, j])
            )
            if j < k and bonded and not np.allclose(first, second, rtol=1e-4, atol=NEGLIGIBLE):
                yield (i, j, k), (i, k, j)

    def check(self, deck: Deck, forces: Any, positions: FloatArray | None) -> list[MdtransWarning]:
        warnings = super().check(deck, forces, positions)
        acute = any(p["lambda"] and p["costheta0"] >= 0 for p in forces.entries.values())
        if acute and positions is not None and forces.evaluate(positions).energy.sum() > 0:
            warnings.append(
                DoubtfulPotential(
                    f"{deck.forces.potential}: gives the structure a positive energy, and has an "
                    "ideal angle of 90° or less. Such files are usually for LAMMPS's sw/mod, which "
                    "leaves out the wide angles. mdtrans has only the plain form, which is wrong "
                    "for them."
                )
            )
        return warnings


@site_energy_for(StillingerWeberOptions)
def site_energy(options: StillingerWeberOptions, b: Bonds, count: int) -> Any:
    """Return Uᵢ and add its gradients."""
    rows = b.rows
    energy = zero = zeros(rows, LANES)
    for j in range(count):
        end, sigma, gamma, log_sigma = of_pair(b, 0, j)
        strength_p, p, strength_q, q = of_pair(b, 1, j)
        r = get(rows, j, bonds.LENGTH)
        inside = r < of_pair(b, 2, j)[0]
        inverse = 1.0 / where(inside, r - end, -1.0)
        x, log_ratio = sigma * inverse, log_sigma - log(r)
        fade = where(inside & (zero + _MIN_EXPONENT < x), exp(x), zero)
        repulsion, attraction = strength_p * exp(p * log_ratio), strength_q * exp(q * log_ratio)
        bond = (repulsion - attraction) * fade
        energy += bond
        slope = (q * attraction - p * repulsion) * fade * get(rows, j, bonds.INVERSE)
        stretch(rows, j, slope - bond * x * inverse)
        w = where(inside & (zero + _MIN_EXPONENT < gamma * x), exp(gamma * x), zero)
        store(rows, (j, _W, 0), w)
        store(rows, (j, _W_SLOPE, 0), zero - w * gamma * x * inverse)
        for k in range(j):
            strength, ideal, _, _ = of_triple(b, 0, j, k)
            cos_theta, other = cosine(rows, j, k), get(rows, k, _W)
            pull = strength * (cos_theta - ideal)
            strain = pull * (cos_theta - ideal)
            energy += strain * w * other
            by_j, by_k = get(rows, j, _W_SLOPE) * other, w * get(rows, k, _W_SLOPE)
            bend(rows, j, k, cos_theta, 2.0 * pull * w * other, strain * by_j, strain * by_k)
    return energy
