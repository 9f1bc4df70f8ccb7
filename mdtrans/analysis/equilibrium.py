"""Green-Kubo results of a stage: conductivities, σ(ω), viscosity and permittivity."""

import numpy as np

from mdtrans.analysis import solid
from mdtrans.analysis.findings import Findings
from mdtrans.analysis.integrals import (
    add_conductivities,
    add_spectrum,
    add_viscosity,
    shear_stresses,
)
from mdtrans.analysis.motion_of_atoms import Freezing
from mdtrans.analysis.replicas import Replicas
from mdtrans.estimators.estimate import TooShort
from mdtrans.estimators.onsager import SI, Onsager, onsager_matrix
from mdtrans.estimators.slow_mean import slow_mean
from mdtrans.storage.series import Rows
from mdtrans.units import BOLTZMANN, COULOMB, INERTIA, AnyArray, FloatArray
from mdtrans.warnings import Insulator

_FLUXES = ("energy_flux", "charge_flux", "species_current")
_SLOW = 2.0  # ps: long beside a molecule's librations, short beside the dipoles' relaxation
_ROUNDING = 1e-10  # of the variance that a current has in thermal motion
_INSULATOR = Insulator(
    "The liquid is an insulator: no charge current flows, so there is no conductivity and no "
    "Green-Kubo Seebeck coefficient."
)


def _stacked(energy: AnyArray, charge: AnyArray, species: AnyArray) -> AnyArray:
    return np.concatenate([energy[:, None], charge[:, None], species], axis=1)


def _quiet_flux(replicas: Replicas, rows_in_one: int) -> solid.Flux:
    """Return the heat flux where no current flows to be projected out.

    In a solid or a pure molecular liquid the currents are time derivatives, which add nothing to
    the integral in the end. Until then they add oscillations and, in a polar liquid, a tail as slow
    as the dipoles' relaxation. Both go with the energy flux's regression on them, taken over means
    of `rows_in_one` samples. With isotopes, the velocities of even a single species sum to one.
    """
    covariance, count = 0.0, 0
    for rows in replicas.rows(*_FLUXES, combine=_stacked):
        size = max(1, min(rows_in_one, len(rows) // 50))
        step = size * max(500, 20_000 // size)
        for first in range(0, len(rows) - size + 1, step):
            piece = rows[first : first + step]
            piece = piece[: len(piece) // size * size].reshape(-1, size, *piece.shape[1:])
            if size > 1:  # sharp ends would let the fast oscillations leak in
                piece = piece * np.hanning(size + 2)[1:-1, None, None]
            covariance += np.einsum("nic,njc->ij", *[piece.sum(axis=1)] * 2)
            count += len(piece)
    if not count:
        raise TooShort("There are too few samples for a correlation function.")
    matrix = np.asarray(covariance) / count
    # A current that is zero but for rounding gets no weight.
    thermal = replicas.atoms * BOLTZMANN * replicas.temperature / (INERTIA * replicas.masses.min())
    currents = matrix[1:, 1:] + _ROUNDING * thermal * np.eye(len(matrix) - 1)
    weights = np.append(1.0, -np.linalg.solve(currents, matrix[1:, 0]))

    def along(axes: FloatArray, shape: tuple[int, int]) -> list[Rows]:
        def quiet(*fluxes: AnyArray) -> AnyArray:
            flux = np.einsum("nic,i->nc", _stacked(*fluxes), weights) @ axes.T
            return np.asarray(flux.reshape(len(flux), *shape))

        return replicas.rows(*_FLUXES, combine=quiet)

    return along


def _without_currents(replicas: Replicas, findings: Findings, is_solid: bool) -> None:
    interval, axes = replicas.conditions.sample_interval, replicas.directions
    flux = _quiet_flux(replicas, round(_SLOW / interval) if replicas.conditions.molecules else 1)
    state = replicas.filled_volume, replicas.temperature
    onsager = onsager_matrix(flux(axes, (1, len(axes))), interval, *state, False)
    add_conductivities(onsager, findings)
    if is_solid:
        solid.add_tensor(replicas, flux, onsager, findings)


def conductivities(replicas: Replicas, findings: Findings, frozen: Freezing) -> Onsager | None:
    """Add the Onsager coefficients and what follows from them. Return a conductor's matrix."""
    heat = {name: SI[name][0] for name in ("thermal_conductivity", "L_EE")}
    wanted = {name: SI[name][0] for name in SI} if replicas.charged else heat
    interval, molecular = replicas.conditions.sample_interval, bool(replicas.conditions.molecules)
    if frozen.spoils:
        findings.refuse(wanted, frozen.warning)
    if molecular:
        findings.refuse({n: unit for n, unit in wanted.items() if n not in heat}, _INSULATOR)
    if frozen.solid or (molecular and not frozen.spoils):
        with findings.attempt(heat):
            _without_currents(replicas, findings, frozen.solid)
    elif not frozen.spoils:
        with findings.attempt(wanted):
            rows = replicas.rows(*_FLUXES, combine=replicas.energy_and_currents)
            state = replicas.volume, replicas.temperature, replicas.charged
            onsager = onsager_matrix(rows, interval, *state)
            add_conductivities(onsager, findings)
            if replicas.charged:
                add_spectrum(onsager, findings)
            return onsager
    return None


def dielectric_constant(replicas: Replicas, findings: Findings, frozen: Freezing) -> None:
    """Add ε = 1 + ⟨M²⟩/3ε₀VkT, which holds for conducting boundaries. ⟨M⟩ is zero by symmetry."""
    wanted = {"dielectric_constant": "1"}
    if frozen.spoils:
        findings.refuse(wanted, frozen.warning)
        return
    with findings.attempt(wanted):
        rows = replicas.rows("dipole", combine=np.square)
        # A square is skewed: a short run misses its peaks, and with them most of its error.
        square = slow_mean(rows, replicas.conditions.sample_interval, enough=150)
        estimate = square.times(
            4 * np.pi * COULOMB / (replicas.volume * BOLTZMANN * replicas.temperature)
        )
        estimate = estimate._replace(value=1 + estimate.value)
        findings.add("dielectric_constant", estimate, "1", "fluctuation of the cell's dipole")


def viscosity(replicas: Replicas, findings: Findings, frozen: Freezing) -> None:
    """Add the shear viscosity of a fluid."""
    name, unit = "shear_viscosity", "Pa s"
    if frozen.expected:
        return
    if frozen.spoils:
        findings.refuse({name: unit}, frozen.warning)
        return
    with findings.attempt({name: unit}):
        rows = replicas.rows("pressure_tensor", combine=shear_stresses)
        interval = replicas.conditions.sample_interval
        add_viscosity(rows, interval, replicas.volume, replicas.temperature, findings)
