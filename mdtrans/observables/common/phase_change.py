"""The signs that a solid is no longer the one that the run began with."""

import numpy as np

from mdtrans import units
from mdtrans.estimators.means import trace
from mdtrans.observables.common.replicas import Replicas
from mdtrans.observables.common.tracers import Tracers
from mdtrans.units import BOLTZMANN
from mdtrans.warnings import MdtransWarning, PhaseChange

_NEW_STRUCTURE = 0.1  # kT per atom
_NEW_VOLUME = 0.2  # relative. A potential's own lattice and thermal expansion account for less.
_LOW_PRESSURE = 1e9 / units.PRESSURE  # 1 GPa
_FEWEST_ATOMS, _FEWEST_FRAMES, _LONGEST_EDGE = 64, 32, 100.0  # Å, for Bragg peaks to be seen
_AMORPHOUS = PhaseChange(
    "The crystal has lost its Bragg peaks, so the results are probably those of an amorphous "
    "solid. Start from the potential's own relaxed structure, and look at a trajectory."
)


def _check_energy(replicas: Replicas) -> list[MdtransWarning]:
    """Return a warning if a solid's structure changes in any replica.

    Vibrations share their energy equally, so the potential less the kinetic energy is that of the
    structure alone, at any temperature.
    """
    names, thermal = ("potential_energy", "kinetic_energy"), replicas.atoms * BOLTZMANN
    for rows in replicas.rows(*names, combine=np.subtract):
        if len(rows) >= 32 * 16:
            blocks = trace(rows, 32)[1] / (thermal * replicas.temperature)
            change = blocks[-4:].mean() - blocks[4:8].mean()  # The start may still be relaxing.
            if abs(change) > max(_NEW_STRUCTURE, 6 * np.median(np.abs(np.diff(blocks)))):
                text = (
                    f"The solid's structure changes during the stage: its energy moves by "
                    f"{change:.2g} kT per atom. The results mix the states before and after. "
                    "Equilibrate for longer, and check that this is the phase that you mean."
                )
                return [PhaseChange(text)]
    return []


def _is_amorphous(replicas: Replicas) -> bool:
    """Return whether what began as a bulk crystal is without order in every replica."""
    edges = np.linalg.norm(replicas.conditions.cell, axis=1)
    visible = replicas.atoms >= _FEWEST_ATOMS and edges.max() < _LONGEST_EDGE
    if not (replicas.conditions.crystal and visible and len(replicas.directions) == 3):
        return False
    interval, pairs = replicas.interval("position"), (replicas.series, replicas.rows("position"))
    return all(
        len(frames) >= _FEWEST_FRAMES
        and not Tracers(series, frames, interval, replicas.directions).crystalline()
        for series, frames in zip(*pairs, strict=True)
    )


def check_structure(replicas: Replicas) -> list[MdtransWarning]:
    """Return the warnings about a solid in a fixed cell."""
    return _check_energy(replicas) + [_AMORPHOUS] * _is_amorphous(replicas)


def check_volume(replicas: Replicas) -> list[MdtransWarning]:
    """Return a warning if a barostat takes a crystal far from the volume that it began with."""
    pressure, change = replicas.motion.pressure, replicas.volume / replicas.volumes.mean() - 1
    if pressure is None or abs(pressure) > _LOW_PRESSURE or not replicas.conditions.crystal:
        return []
    text = (
        f"The crystal's volume changes by {change:+.0%} under the barostat, so it may have become "
        "another phase. Check the potential and the cell, and look at a trajectory."
    )
    return [PhaseChange(text)] * bool(abs(change) > _NEW_VOLUME)
