"""Partial enthalpies, which tell heat from the energy that particles carry along."""

from typing import NamedTuple

import numpy as np

from mdtrans import units
from mdtrans.analysis.findings import Findings
from mdtrans.analysis.replicas import Replicas
from mdtrans.deck import quantities
from mdtrans.estimators.estimate import Estimate, TooShort, jackknife
from mdtrans.estimators.means import BLOCKS, mean_samples
from mdtrans.units import AnyArray, FloatArray


class Enthalpies(NamedTuple):
    """Each kind of particle's enthalpy in eV, and where it comes from."""

    samples: FloatArray  # (1 + blocks, kinds) for the jackknife
    method: str

    def describe(self, replicas: Replicas) -> str:
        """Return the values in words."""
        pairs = zip(kinds(replicas), self.samples[0], strict=True)
        return ", ".join(f"h({name}) = {value:.4f} eV" for name, value in pairs)


def kinds(replicas: Replicas) -> list[str]:
    """Return the names of the kinds of particle."""
    return ["H2O"] if replicas.conditions.molecules else replicas.conditions.species


def debenedetti(products: FloatArray, counts: FloatArray, enthalpy: FloatArray) -> FloatArray:
    """Return (…, kinds) from the covariances (…, 1 + kinds, 1 + kinds) of E and Nₛ in a subvolume.

    With C the numbers' covariance, a = C⁻¹⟨δN δE⟩ is ∂E/∂Nₛ at constant volume, and C⁻¹N is
    proportional to the partial volumes (Kirkwood and Buff). Letting the volume follow shares the
    rest of the total `enthalpy` in that proportion (Debenedetti, J. Chem. Phys. 86, 7126).
    """
    inverse = np.linalg.inv(products[..., 1:, 1:])
    at_constant_volume = (inverse @ products[..., 1:, :1])[..., 0]
    share = inverse @ counts
    rest = (enthalpy - at_constant_volume @ counts) / (share @ counts)
    return np.asarray(at_constant_volume + share * rest[..., None])


def partial_enthalpies(replicas: Replicas) -> Enthalpies:
    """Return the enthalpies that the deck asks for."""

    def total(kinetic: AnyArray, potential: AnyArray, pressure: AnyArray) -> AnyArray:
        return np.asarray(kinetic + potential + pressure[:, :3].mean(axis=1) * replicas.volume)

    names = "kinetic_energy", "potential_energy", "pressure_tensor"
    enthalpy, chosen = mean_samples(replicas.rows(*names, combine=total)), replicas.enthalpies
    if isinstance(chosen, dict):
        values = [quantities.parse(chosen[name], quantities.ENERGY) for name in kinds(replicas)]
        return Enthalpies(np.tile(values, (len(enthalpy), 1)), "given in the deck")
    if chosen == "mean":
        samples = np.outer(enthalpy / replicas.particles, np.ones(len(kinds(replicas))))
        return Enthalpies(samples, "the mean, (E + PV)/N")
    products = shell_samples(replicas, "half_box_products")
    samples = debenedetti(products, np.array(replicas.conditions.counts, dtype=float), enthalpy)
    return Enthalpies(samples, "Debenedetti's fluctuations, in half boxes")


def shell_samples(replicas: Replicas, name: str) -> FloatArray:
    """Return jackknife samples of a dataset of densities, with as many blocks as any other's."""
    rows = replicas.rows(name)
    if sum(map(len, rows)) < BLOCKS:
        raise TooShort("There are too few samples of the densities for an error bar.")
    return mean_samples(rows)


def add_enthalpies(replicas: Replicas, enthalpies: Enthalpies, findings: Findings) -> None:
    """Add them to the results, since a Seebeck coefficient means nothing without them."""
    for name, samples in zip(kinds(replicas), enthalpies.samples.T, strict=True):
        estimate = jackknife(samples) if np.ptp(samples) else Estimate(float(samples[0]), 0.0)
        findings.add(
            f"enthalpy_{name}", estimate.times(units.ELECTRON_VOLT), "J", enthalpies.method
        )
