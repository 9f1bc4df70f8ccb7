"""The squared displacements of each species, which tell a liquid from a solid."""

from typing import NamedTuple

import numpy as np

from mdtrans.units import AnyArray, FloatArray, IntArray

FAST_TIME = 10.0  # ps within which the atoms of an ordinary liquid leave their places
FEWEST_TRACERS = 8  # of a species, for its own drift to be known
_STILL = 0.15  # squared displacement over (V/N)^⅔: more than vibration, less than one hop
_MAJOR = 0.1  # the share of the atoms from which a species can hold the others in place


class Squares(NamedTuple):
    """Squared displacements (origins, species) in Å². Rare hops raise the mean alone."""

    median: FloatArray
    mean: FloatArray


def vibration_limit(volume: float, particles: int, dimensions: int) -> float:
    """Return the squared displacement beyond which an atom has left its place."""
    return float(_STILL * (volume / particles) ** (2 / 3) * dimensions / 3)


def major_species(counts: AnyArray) -> IntArray:
    """Return the species that are common enough to form a solid's frame."""
    return np.flatnonzero(counts >= min(_MAJOR * counts.sum(), counts.max()))


def evenly_by_species(kind: IntArray, count: int) -> IntArray:
    """Return `count` atoms that hold the species in proportion, or all if there are no more."""
    count = min(count, len(kind))
    return np.sort(np.argsort(kind, kind="stable")[np.arange(count) * len(kind) // count])


def with_every_species(kind: IntArray, atoms: IntArray) -> IntArray:
    """Return `atoms`, and more of any species of which they hold under FEWEST_TRACERS."""
    rare = np.flatnonzero(np.bincount(kind[atoms], minlength=kind.max() + 1) < FEWEST_TRACERS)
    more = (np.flatnonzero(kind == species)[:FEWEST_TRACERS] for species in rare)
    return np.unique(np.concatenate([atoms, *more]))


def squares_of(moved: FloatArray, kind: IntArray, species: int) -> Squares:
    """Return the squares of displacements (origins, atoms, dimensions).

    Each species' own drift is taken off, because a solid's frame recoils from the ions that move
    through it. A species without atoms gets zeros.
    """
    median, mean = np.zeros((2, len(moved), species))
    for one in np.unique(kind):
        own = moved[:, kind == one]
        drift = np.median(own if own.shape[1] >= FEWEST_TRACERS else moved, axis=1, keepdims=True)
        squares = np.sum((own - drift) ** 2, axis=2)
        median[:, one], mean[:, one] = np.median(squares, axis=1), squares.mean(axis=1)
    return Squares(median, mean)
