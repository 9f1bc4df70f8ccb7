"""Transport coefficients from the Onsager matrix of the energy flux and the currents."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mdtrans import units
from mdtrans.estimators.coupling import independent, project_out
from mdtrans.estimators.estimate import Estimate, LazyRows, Rows, finite_rows
from mdtrans.estimators.green_kubo import integrate
from mdtrans.estimators.integral import DEFAULT, Integral, check_method
from mdtrans.estimators.window import Selection
from mdtrans.units import BOLTZMANN, FloatArray

# Each coefficient's SI unit, and the factor from internal units.
_PER_LENGTH_AND_TIME = units.ELEMENTARY_CHARGE / (units.ANGSTROM * units.PICOSECOND)
SI = {
    "thermal_conductivity": ("W/(m K)", _PER_LENGTH_AND_TIME),
    "electrical_conductivity": ("S/m", _PER_LENGTH_AND_TIME),
    "L_EE": ("W/(m K)", _PER_LENGTH_AND_TIME),
    "L_EZ": ("A/(m K)", _PER_LENGTH_AND_TIME),
    "alpha_h": ("V/K", 1.0),
}


@dataclass(frozen=True)
class Onsager:
    """The integral of the fluxes: energy first, then charge if `charged`, then other currents."""

    integral: Integral
    currents: list[int]  # the independent ones
    charged: bool
    volume: float
    temperature: float

    def coefficients(self, integrals: FloatArray) -> dict[str, FloatArray]:
        """Turn integrals (…, fluxes, fluxes) into coefficients in SI.

        With I = ∫⟨J J⟩dt/3Vk: σ = I_ZZ/T, L_EZ = I_EZ/T², L_EE = I_EE/T² and α^h = L_EZ/σ
        (Galamba 2007, eqs. 19 to 21).
        """
        t = self.temperature
        matrix = integrals / (self.volume * BOLTZMANN * t)
        used = [0, *self.currents]
        values = {"thermal_conductivity": project_out(matrix[..., used, :][..., used]) / t}
        if self.charged:
            values["electrical_conductivity"] = matrix[..., 1, 1]
            values["L_EZ"] = matrix[..., 0, 1] / t
            with np.errstate(divide="ignore", invalid="ignore"):
                values["alpha_h"] = matrix[..., 0, 1] / matrix[..., 1, 1] / t
        values["L_EE"] = matrix[..., 0, 0] / t
        return {name: value * SI[name][1] for name, value in values.items()}

    def estimates(self, method: str = DEFAULT) -> dict[str, Estimate]:
        """Return the coefficients with their errors."""
        names = self.coefficients(self.integral.plateau())
        return {name: self.compare(name)[method] for name in names}

    def compare(self, name: str) -> dict[str, Estimate]:
        """Return one coefficient by every method."""
        return self.integral.compare(lambda integrals: self.coefficients(integrals)[name])


def onsager_matrix(
    replicas: Sequence[Rows],
    interval: float,
    volume: float,
    temperature: float,
    charged: bool,
    reduced: bool = False,
) -> Onsager:
    """Integrate rows of (fluxes, 3) in one window, long enough for λ and for every current."""
    currents: list[int] = []

    def selection_for(covariance: FloatArray) -> Selection:
        currents.extend(independent(covariance, range(1, len(covariance))))
        used = [0, *currents]

        def select(matrices: FloatArray) -> FloatArray:
            # L_EE need not reach a plateau, or the window would depend on the zeros of energy.
            diagonal = [matrices[..., flux, flux] for flux in currents]
            return np.stack([project_out(matrices[..., used, :][..., used]), *diagonal], axis=-1)

        return select

    integral = integrate(replicas, interval, selection_for, energy_first=True, reduced=reduced)
    return Onsager(integral, currents, charged, volume, temperature)


def transport_coefficients(
    energy_flux: ArrayLike,
    interval: float,
    volume: float,
    temperature: float,
    charge_flux: ArrayLike | None = None,
    other_fluxes: Sequence[ArrayLike] = (),
    method: str = DEFAULT,
) -> dict[str, Estimate]:
    """Return the Green-Kubo coefficients in SI, under the names of results.json.

    Fluxes are (samples, 3) sums over the cell, in eV Å/ps and e Å/ps, every `interval` ps;
    `volume` is in Å³. `thermal_conductivity` is at zero charge flux and zero `other_fluxes`,
    such as mass currents, whose units do not matter and which may depend on each other.
    `method` is "spectral", "direct", "lorentzian" or "exponentials".
    """
    check_method(method)
    if not min(interval, volume, temperature) > 0:
        raise ValueError("interval, volume and temperature must be above zero")
    charged, named = charge_flux is not None, {"energy_flux": energy_flux}
    named |= {} if charge_flux is None else {"charge_flux": charge_flux}
    named |= {f"other_fluxes[{n}]": flux for n, flux in enumerate(other_fluxes)}
    fluxes = [finite_rows(flux, name) for name, flux in named.items()]
    if len({flux.shape for flux in fluxes}) > 1:
        raise ValueError(f"the fluxes differ in shape: {[flux.shape for flux in fluxes]}")
    if charged and not np.ptp(fluxes[1], axis=0).any():
        raise ValueError("charge_flux is constant; leave it out")
    rows = LazyRows(len(fluxes[0]), lambda part: np.stack([x[part] for x in fluxes], axis=1))
    return onsager_matrix([rows], interval, volume, temperature, charged).estimates(method)
