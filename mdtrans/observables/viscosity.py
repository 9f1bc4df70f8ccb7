"""The shear viscosity of a fluid, by Green-Kubo."""

from collections.abc import Sequence

import numpy as np

from mdtrans import units
from mdtrans.deck.schema import Stage
from mdtrans.estimators.estimate import Rows
from mdtrans.estimators.green_kubo import integrate
from mdtrans.forces.model import ForceModel
from mdtrans.observables.common.green_kubo import MEASURE, add_single_flux, correlation_plot
from mdtrans.observables.common.observable import Observable, StageData
from mdtrans.observables.common.results import Quantity, StageAnalysis
from mdtrans.units import BOLTZMANN, AnyArray

VISCOSITY = Quantity("shear_viscosity", "Shear viscosity η", "Pa s", main=True)
_COMPONENTS = {1: "one component", 2: "two components", 3: "three components", 5: "five components"}


def shear_stresses(pressure: AnyArray) -> AnyArray:
    """Return the five traceless components, which are equivalent in an isotropic fluid."""
    xx, yy, zz, xy, xz, yz = pressure.T
    parts = [xy, xz, yz, (xx - yy) / 2, (xx + yy - 2 * zz) / 12**0.5]
    return np.stack(parts, axis=1)[:, None]


def add_viscosity(
    rows: Sequence[Rows],
    interval: float,
    volume: float,
    temperature: float,
    analysis: StageAnalysis,
    reduced: bool = False,
) -> None:
    """Add η = (V/kT) ∫ ⟨P_xy(t) P_xy(0)⟩ dt, from rows of (1, n) shear stresses in eV/Å³."""
    integral = integrate(rows, interval, reduced=reduced)
    factor = volume / (BOLTZMANN * temperature)
    factor *= units.PRESSURE * units.PICOSECOND
    method = f"Green-Kubo, {_COMPONENTS[rows[0][:1].shape[2]]}"
    plot = correlation_plot("Correlation of the shear stress", integral, {"": (0, 0)})
    analysis.plots.append(plot)
    add_single_flux(VISCOSITY, integral, factor, method, analysis)


class Viscosity(Observable):
    """η is the mean over the five traceless components of the pressure tensor."""

    measure = MEASURE

    def targets(self, stage: Stage, forces: ForceModel) -> list[Quantity]:
        return [VISCOSITY]

    def analyse(self, data: StageData, analysis: StageAnalysis) -> None:
        replicas = data.replicas
        # A solid's results do not list a viscosity, unless it could be taken for a liquid.
        asked = VISCOSITY in data.settings.get("until", ())
        if data.phase.expected and not (asked or replicas.mobile):
            return
        if data.phase.require_fluid(analysis, VISCOSITY):
            with analysis.attempt(VISCOSITY):
                rows = replicas.rows("pressure_tensor", combine=shear_stresses)
                interval = replicas.conditions.sample_interval
                add_viscosity(rows, interval, replicas.volume, replicas.temperature, analysis)
