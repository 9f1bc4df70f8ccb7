"""What may be wrong with a Tersoff or Stillinger-Weber file for the atoms at hand."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mdtrans.deck.schema import Deck
from mdtrans.errors import InputError
from mdtrans.forces import neighbours, stillinger_weber
from mdtrans.forces.bond_model import POTENTIALS, BondModel
from mdtrans.system.atoms import System
from mdtrans.system.cell import lattice_points, widths
from mdtrans.units import BOLTZMANN, FloatArray, IntArray
from mdtrans.warnings import AsymmetricPotential, DoubtfulPotential, MdtransWarning, SharpCutoff

_STIFFNESS = 10.0  # eV/Å², of a bond in silicon
_AMPLITUDES = 6  # thermal amplitudes of such a bond, by which a distance in a solid may change
_NEGLIGIBLE = 1e-3  # eV, between two versions of a term


def _tree(points: FloatArray) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points)


def _with_images(
    system: System, positions: FloatArray, reach: float
) -> tuple[FloatArray, IntArray]:
    """Return the positions and species of the atoms, then of their images near the cell."""
    margin = reach / widths(system.cell)
    inside = positions @ np.linalg.inv(system.cell) % 1
    points, kinds = [], []
    for shift in lattice_points(np.ceil(margin)):
        near = (np.abs(inside + shift - 0.5) <= 0.5 + margin).all(axis=1)
        points.append((inside[near] + shift) @ system.cell)
        kinds.append(system.kind[near])
    return np.concatenate(points), np.concatenate(kinds)


def _refuse_crowding(forces: BondModel, positions: FloatArray, path: str) -> None:
    points, _ = _with_images(forces.system, positions, forces.cutoff)
    counts = _tree(points).query_ball_point(
        points[: len(positions)], forces.cutoff, return_length=True
    )
    if (most := counts.max() - 1) > neighbours.MOST:
        raise InputError(
            f"forces.potential: {path}: atom {counts.argmax() + 1} has {most} neighbours within "
            f"the cutoff of {forces.cutoff:.3g} Å, past the limit of {neighbours.MOST}. Check the "
            "density, or use a potential with a shorter cutoff."
        )


def _label(forces: BondModel, *kinds: int) -> str:
    return " ".join(forces.system.species[n] for n in kinds)


def _asymmetries(forces: BondModel) -> Iterator[str]:
    """Yield the pairs of entries that describe the same term, and differ."""
    potential, entries = POTENTIALS[forces.model], forces.entries
    for (i, j, k), entry in entries.items():
        if i < j == k:
            ends = [entry, entries[j, i, i]]
            r = np.linspace(0.6, 1, 50) * max(*map(potential.cutoff, ends), forces.floors[0, 0])
            first, second = (potential.pair_term(p, r) for p in ends)
            if not np.allclose(first, second, rtol=1e-4, atol=_NEGLIGIBLE):
                yield f"{_label(forces, i, j, j)} and {_label(forces, j, i, i)}"
        elif j < k and potential is stillinger_weber:
            bonded = all(potential.cutoff(entries[i, n, n]) for n in (j, k))
            first, second = (
                p["lambda"] * p["epsilon"] * (np.array([-1, 0, 1]) - p["costheta0"]) ** 2
                for p in (entry, entries[i, k, j])
            )
            if bonded and not np.allclose(first, second, rtol=1e-4, atol=_NEGLIGIBLE):
                yield f"{_label(forces, i, j, k)} and {_label(forces, i, k, j)}"


def _jumps(forces: BondModel, positions: FloatArray | None, temperature: float) -> Iterator[str]:
    """Yield the sharp cutoffs that heat can carry a pair across. In a melt, that is all of them."""
    potential, system = POTENTIALS[forces.model], forces.system
    sharp = {
        (min(i, k), max(i, k), potential.cutoff(p, j == k))
        for (i, j, k), p in forces.entries.items()
        if potential.ends_abruptly(p, j == k)
    }
    swing = _AMPLITUDES * math.sqrt(BOLTZMANN * temperature / _STIFFNESS)
    for a, b, cutoff in sorted(sharp):
        if positions is not None:
            points, kinds = _with_images(system, positions, cutoff + swing)
            atoms = _tree(points[: system.size][system.kind == a])
            radii = [max(cutoff - swing, forces.floors[0, 0]), cutoff + swing]
            if not np.ptp(atoms.count_neighbors(_tree(points[kinds == b]), radii)):
                continue
        yield f"{system.species[a]}-{system.species[b]} at {cutoff:.3g} Å"


def _needs_angle_cutoff(forces: BondModel, positions: FloatArray) -> bool:
    """Tell whether angles unbind a structure whose θ₀ is 90° or less, as in files for sw/mod."""
    acute = any(p.get("lambda") and p["costheta0"] >= 0 for p in forces.entries.values())
    return acute and bool(forces.evaluate(positions).energy.sum() > 0)


def check_potential_file(
    deck: Deck, forces: BondModel, positions: FloatArray | None
) -> list[MdtransWarning]:
    """Return the warnings about the deck's file, and refuse atoms with too many neighbours."""
    path, warnings = str(deck.forces.potential), list[MdtransWarning]()
    if positions is not None:
        _refuse_crowding(forces, positions, path)
        if _needs_angle_cutoff(forces, positions):
            warnings.append(
                DoubtfulPotential(
                    f"{path}: gives the structure a positive energy, and has an ideal angle of 90° "
                    "or less. Such files are usually for LAMMPS's sw/mod, which leaves out the "
                    "wide angles. mdtrans has only the plain form, which is wrong for them."
                )
            )
    if differing := list(_asymmetries(forces)):
        warnings.append(
            AsymmetricPotential(
                f"{path}: the entries {'; '.join(differing[:5])} describe the same term, and "
                "differ. LAMMPS takes one or the other by the order of the atoms, and mdtrans "
                "takes their mean. Make them equal."
            )
        )
    temperatures = [deck.system.temperature, *(stage.temperature for stage in deck.stage)]
    hottest = max(temperature or 0.0 for temperature in temperatures)
    if deck.stage and (jumps := list(_jumps(forces, positions, hottest))):
        warnings.append(
            SharpCutoff(
                f"{path}: the energy jumps at the cutoff of {', '.join(jumps[:5])}, which atoms "
                f"can cross at {hottest:g} K. Energy is then not conserved, and the heat flux "
                "misses the jumps. Use a potential that goes smoothly to zero: Tersoff's with "
                "D of about 0.1 Å, or Stillinger-Weber's with tol = 0."
            )
        )
    return warnings
