"""The steady response to one heat field: its transient, its error, and whether it runs away."""

from dataclasses import dataclass, replace

import numpy as np

from mdtrans.analysis.motion_of_atoms import freezing
from mdtrans.analysis.replicas import Replicas
from mdtrans.dynamics.field_strength import DRIFTING, LINEAR, RUNAWAY, excess_kurtosis
from mdtrans.estimators.estimate import Estimate, spell_time
from mdtrans.estimators.green_kubo import integrate
from mdtrans.estimators.means import block_sums, mean_samples, transient
from mdtrans.units import BOLTZMANN, AnyArray, FloatArray
from mdtrans.warnings import ShortRun

SHORTEST_TRANSIENT = 400  # samples
# The entries of a response: L_EQ, L_QQ, the holding field over TF, then L_xQ of each current.
ENERGY, HEAT, HOLDING, CURRENTS = range(4)
_FLUXES = ("energy_flux", "dissipative_flux", "holding_field", "charge_flux", "species_current")
_FEWEST_SAMPLES = 2000
_FEWEST_WINDOWS = 10  # of a crystal's Green-Kubo integral, in a steady response
_UNSETTLED = "the response does not settle"


@dataclass(frozen=True)
class Response:
    """The coefficients at one field, or at zero field, with their covariance."""

    values: FloatArray
    covariance: FloatArray

    def estimate(self, entry: int) -> Estimate:
        """Return one coefficient, in internal units."""
        return Estimate(float(self.values[entry]), float(np.sqrt(self.covariance[entry, entry])))


@dataclass(frozen=True)
class Leg:
    """The steady part of the run at one field."""

    replicas: Replicas
    field: float
    response: Response
    fault: str = ""  # why it cannot be used
    alone: str = ""  # why it cannot stand for zero field
    too_short: ShortRun | None = None
    crystal: bool = False


def _response(replicas: Replicas, vector: FloatArray) -> Response:
    def along(*fluxes: AnyArray) -> AnyArray:
        energy, dissipative, holding, charge, species = fluxes
        heat = replicas.heat_flux(dissipative, species)
        own = np.stack([energy, heat, holding * replicas.volume], axis=1)
        return np.concatenate([own, replicas.currents(charge, species)], axis=1) @ vector

    samples = mean_samples(replicas.rows(*_FLUXES, combine=along))
    samples /= replicas.filled_volume * replicas.temperature * (vector @ vector)
    return Response(samples[0], np.cov(samples[1:].T, ddof=0) * (len(samples) - 2))


def _of_fluid(leg: Leg) -> Leg:
    sums, counts = block_sums(leg.replicas.rows("kurtosis"), 16)
    excess = excess_kurtosis(sums / counts, leg.replicas.atoms)
    if excess.mean() > RUNAWAY or excess.max() > 4 * RUNAWAY:
        fault = "the response runs away, with a few atoms taking most of the kinetic energy"
        return replace(leg, fault=fault)
    alone = (
        "the system is visibly out of equilibrium, and the value may differ from that at zero "
        "field by more than its error"
    )
    return replace(leg, alone=alone * bool(excess.mean() > LINEAR))


def _of_crystal(leg: Leg, vector: FloatArray) -> Leg:
    """Allow for phonons that outlive the blocks of an average, and for one that takes over.

    The flux fluctuates as in equilibrium, so its mean over a time t has the variance 2VkT²λ/t.
    That needs no correlation time, and the blocks' own scatter counts only if it is larger.
    """
    replicas, axes = leg.replicas, leg.replicas.directions
    rows = replicas.rows("dissipative_flux", combine=lambda flux: (flux @ axes.T)[:, None])
    integral = integrate(rows, replicas.conditions.sample_interval)
    window, shortest = integral.window * integral.interval, min(map(len, rows))
    more = min(round(window / replicas.conditions.sample_interval), shortest // 2)
    replicas = replace(replicas, skipped=replicas.skipped + more)
    values, covariance = (response := _response(replicas, vector)).values, response.covariance
    volume, t = replicas.filled_volume, replicas.temperature
    unit = 2 * BOLTZMANN / (volume * leg.field**2 * replicas.duration)  # the variance over λ
    fluctuations = integral.plateau()[0, 0, 0] / (volume * BOLTZMANN * t**2)
    lacking = unit * max(values[HEAT], fluctuations) - covariance[HEAT, HEAT]
    covariance[:HOLDING, :HOLDING] += max(0.0, lacking)
    leg = replace(leg, replicas=replicas, response=Response(values, covariance), crystal=True)

    # A runaway may come and go, so each eighth of the run is held to the limit too.
    most = DRIFTING * replicas.debye.greatest_flux(replicas.atoms, t) / (volume * t * leg.field)
    driven = replicas.rows("dissipative_flux", combine=lambda flux: flux @ vector)
    parts = np.divide(*block_sums(driven, 8)) / (volume * t * leg.field**2)
    noise = np.sqrt(unit * most)
    if values[HEAT] > most + 2 * noise or parts.max() > most + 4 * noise * len(parts) ** 0.5:
        return replace(leg, fault="the response runs away, with a few phonons taking over")
    alone = "nothing shows whether a crystal's response is linear, which takes a second field"
    needed = max(_FEWEST_WINDOWS / len(rows), 4) * window
    if replicas.duration / len(rows) >= needed:
        return replace(leg, alone=alone)
    too_short = ShortRun(
        f"The run is too short: at {leg.field:g} 1/Å the phonons' lifetime calls for at least "
        f"{spell_time(needed + window)} in each replica. The value may be too low."
    )
    return replace(leg, alone=alone, too_short=too_short)


def steady_leg(replicas: Replicas) -> Leg:
    """Drop the transient, average the rest, and judge it."""
    vector = np.array(replicas.motion.heat_field)
    field = float(np.linalg.norm(vector))
    if replicas.failures:
        nothing = Response(np.full(CURRENTS, np.nan), np.zeros((CURRENTS, CURRENTS)))
        return Leg(replicas, field, nothing, "the run blew up")
    driven = replicas.rows("dissipative_flux", combine=lambda flux: flux @ vector)
    skipped, steady = transient(driven, SHORTEST_TRANSIENT)
    replicas = replace(replicas, skipped=skipped)
    leg = Leg(replicas, field, _response(replicas, vector), "" if steady else _UNSETTLED)
    if replicas.duration < _FEWEST_SAMPLES * replicas.conditions.sample_interval:
        warning = "The run is too short for a reliable error bar: it takes {} steady samples."
        leg = replace(leg, too_short=ShortRun(warning.format(_FEWEST_SAMPLES)))
    return _of_crystal(leg, vector) if freezing(replicas).expected else _of_fluid(leg)
