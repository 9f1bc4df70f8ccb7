"""Green-Kubo results of a stage: conductivities, σ(ω) and viscosity."""

import numpy as np

from mdtrans.analysis.findings import Findings
from mdtrans.analysis.integrals import add_conductivities, add_spectrum, add_viscosity
from mdtrans.analysis.motion_of_atoms import Freezing
from mdtrans.analysis.replicas import Replicas
from mdtrans.estimators.means import block_sums
from mdtrans.estimators.onsager import SI, onsager_matrix
from mdtrans.units import AnyArray

_FLUXES = ("energy_flux", "charge_flux", "species_current")


def _stacked(replicas: Replicas, energy: AnyArray, *currents: AnyArray) -> AnyArray:
    return np.concatenate([energy[:, None], replicas.currents(*currents)], axis=1)


def _solid(replicas: Replicas, findings: Findings) -> None:
    """Add λ of a solid, where no current flows and so there is nothing to project out.

    The currents are then time derivatives, which add only oscillations to the energy flux.
    Taking off its regression on them leaves the integral alone and removes most of that noise.
    """

    def products(*fluxes: AnyArray) -> AnyArray:
        stacked = _stacked(replicas, *fluxes)
        return np.asarray(np.einsum("nic,njc->nij", stacked, stacked))

    covariance = block_sums(replicas.rows(*_FLUXES, combine=products), 1)[0][0]
    weights = np.append(1.0, -np.linalg.pinv(covariance[1:, 1:], 1e-8) @ covariance[1:, 0])

    def quiet(*fluxes: AnyArray) -> AnyArray:
        return np.asarray(np.einsum("nic,i->nc", _stacked(replicas, *fluxes), weights)[:, None])

    rows, interval = replicas.rows(*_FLUXES, combine=quiet), replicas.conditions.sample_interval
    onsager = onsager_matrix(rows, interval, replicas.volume, replicas.temperature, False)
    add_conductivities(onsager, findings)


def conductivities(replicas: Replicas, findings: Findings, frozen: Freezing) -> None:
    """Add the Onsager coefficients and what follows from them."""
    names = SI if replicas.charged else ("thermal_conductivity", "L_EE")
    wanted = {name: SI[name][0] for name in names}
    if frozen.spoils:
        findings.refuse(wanted, frozen.warning)
        if frozen.share == 1:
            with findings.attempt(wanted):
                _solid(replicas, findings)
        return
    with findings.attempt(wanted):
        rows = replicas.rows(*_FLUXES, combine=lambda *fluxes: _stacked(replicas, *fluxes))
        interval, temperature = replicas.conditions.sample_interval, replicas.temperature
        onsager = onsager_matrix(rows, interval, replicas.volume, temperature, replicas.charged)
        add_conductivities(onsager, findings)
        if replicas.charged:
            add_spectrum(onsager, findings)


def _shear(pressure: AnyArray) -> AnyArray:
    """Return the five traceless components, which are equivalent in an isotropic fluid."""
    xx, yy, zz, xy, xz, yz = pressure.T
    parts = [xy, xz, yz, (xx - yy) / 2, (xx + yy - 2 * zz) / 12**0.5]
    return np.stack(parts, axis=1)[:, None]


def viscosity(replicas: Replicas, findings: Findings, frozen: Freezing) -> None:
    """Add the shear viscosity of a fluid."""
    name, unit = "shear_viscosity", "Pa s"
    if frozen.spoils:
        findings.refuse({name: unit}, frozen.warning)
        return
    with findings.attempt({name: unit}):
        rows = replicas.rows("pressure_tensor", combine=_shear)
        interval = replicas.conditions.sample_interval
        add_viscosity(rows, interval, replicas.volume, replicas.temperature, findings)
