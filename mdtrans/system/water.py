"""SPC/E water (Berendsen, Grigera and Straatsma, J. Phys. Chem. 91, 6269)."""

import math

import numpy as np

from mdtrans.system.cell import widths
from mdtrans.units import FloatArray, IntArray

NAME = "SPC/E"
ALIASES = ("SPCE", "water", "H2O")
BOND, ANGLE = 1.0, math.radians(109.47)
SIDES = (BOND, 2 * BOND * math.sin(ANGLE / 2), BOND)  # O-H, H-H, H-O
LIQUID = (273.15, 423.15)  # K, the range of `density`

_LONGEST_BOND = 1.25  # Å; a hydrogen bond is over 1.4
_APART = 1.4  # Å between the hydrogens of a random start
_KELL = (999.83952, 16.945176, -7.9870401e-3, -46.170461e-6, 105.56302e-9, -280.54253e-12)


def density(temperature: float) -> float:
    """Return real water's density at 1 atm in g/cm³ (Kell, J. Chem. Eng. Data 20, 97)."""
    t = temperature - 273.15
    return sum(a * t**n for n, a in enumerate(_KELL)) / (1 + 16.879850e-3 * t) / 1000


def _unit(vectors: FloatArray) -> FloatArray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def with_model_geometry(sites: FloatArray) -> FloatArray:
    """Give molecules (molecules, O H H, 3) the model's shape, keeping O, bisector and plane."""
    first, second = (_unit(sites[:, n] - sites[:, 0]) for n in (1, 2))
    along = BOND * math.cos(ANGLE / 2) * _unit(first + second)
    across = BOND * math.sin(ANGLE / 2) * _unit(first - second)
    return sites[:, :1] + np.stack([0 * along, along + across, along - across], axis=1)


def random_orientations(oxygens: FloatArray, edge: float, rng: np.random.Generator) -> FloatArray:
    """Return molecules (molecules, O H H, 3) in a cube, turned at random until none touch."""
    from scipy.spatial import KDTree

    sites, turn = np.repeat(oxygens[:, None], 3, axis=1), np.arange(len(oxygens))
    for _ in range(1000):  # at a density far too high, the run's first step reports the overlap
        sites[turn, 1:] = sites[turn, :1] + rng.standard_normal((len(turn), 2, 3))
        sites[turn] = with_model_geometry(sites[turn])
        tree = KDTree(sites[:, 1:].reshape(-1, 3) % edge % edge, boxsize=edge)
        turn = np.unique(tree.query_pairs(_APART, output_type="ndarray") // 2)
        if not len(turn):
            break
    return sites


def find_molecules(
    symbols: list[str], positions: FloatArray, cell: FloatArray
) -> tuple[IntArray, FloatArray]:
    """Return each molecule's atoms (molecules, O H H), and positions that leave none split.

    Raises ValueError with the atom that belongs to no water molecule.
    """
    from scipy.spatial import KDTree

    oxygens, hydrogens = (np.flatnonzero(np.array(symbols) == name) for name in "OH")
    if widths(cell).min() < 4 * BOND:
        raise ValueError(f"the cell is under {4 * BOND:g} Å wide, too narrow for a molecule")
    fractional = positions @ np.linalg.inv(cell)
    images = np.mgrid[-1:2, -1:2, -1:2].reshape(3, -1, 1).transpose(1, 2, 0)
    tree = KDTree((fractional[oxygens] % 1 + images).reshape(-1, 3) @ cell)
    distance, nearest = tree.query(fractional[hydrogens] % 1 @ cell)
    for atom in hydrogens[distance > _LONGEST_BOND][:1]:
        raise ValueError(f"atom {atom + 1} (H) has no oxygen within {_LONGEST_BOND} Å")
    owner = nearest % len(oxygens)
    counts = np.bincount(owner, minlength=len(oxygens))
    for n in np.flatnonzero(counts != 2)[:1]:
        raise ValueError(f"atom {oxygens[n] + 1} (O) has {counts[n]} hydrogens instead of 2")
    whole = positions.copy()
    whole[hydrogens] -= np.round(fractional[hydrogens] - fractional[oxygens[owner]]) @ cell
    pairs = hydrogens[np.argsort(owner, kind="stable")].reshape(-1, 2)
    molecules = np.column_stack([oxygens, pairs])
    sides = np.linalg.norm(whole[molecules] - whole[np.roll(molecules, -1, axis=1)], axis=2)
    distorted = (np.abs(sides / SIDES - 1) > 0.25).any(axis=1)
    straight = sides[:, 1] > 0.99 * (sides[:, 0] + sides[:, 2])
    for n in np.flatnonzero(distorted | straight)[:1]:
        raise ValueError(f"the molecule of atom {oxygens[n] + 1} (O) is far from water's shape")
    return molecules, whole
