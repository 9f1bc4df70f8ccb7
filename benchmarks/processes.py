"""Gaussian series whose correlation integrals are known exactly. Times are in samples."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from mdtrans.estimators.coupling import project_out
from mdtrans.units import FloatArray


class Decay(NamedTuple):
    """The correlation `size` e^(−t/τ) cos(2πt/period)."""

    size: float
    tau: float
    period: float = np.inf

    def at(self, t: FloatArray) -> FloatArray:
        """Return the correlation at these lags."""
        return self.size * np.exp(-t / self.tau) * np.cos(2 * np.pi * t / self.period)

    def integral(self) -> float:
        """Return C(0)/2 + C(1) + C(2) + …"""
        ratio = np.exp(-1 / self.tau + 2j * np.pi / self.period)
        return float(self.size * (1 / (1 - ratio) - 0.5).real)


class PowerLaw(NamedTuple):
    """The correlation `size` (1 + t/τ)^(−power). Hydrodynamics gives the power 3/2."""

    size: float
    tau: float
    power: float = 1.5

    def at(self, t: FloatArray) -> FloatArray:
        """Return the correlation at these lags."""
        return self.size * (1 + t / self.tau) ** -self.power

    def integral(self) -> float:
        """Return C(0)/2 + C(1) + C(2) + …"""
        return float(self.size * (self.tau**self.power * special.zeta(self.power, self.tau) - 0.5))


@dataclass(frozen=True)
class Process:
    """Fluxes that mix independent sources. Without `mixing`, one flux is the sum of them all."""

    sources: tuple[Decay | PowerLaw, ...]
    mixing: tuple[tuple[float, ...], ...] = ()  # a row of the sources' weights for each flux

    def matrix(self) -> FloatArray:
        """Return the integrals of the fluxes' correlations."""
        mixing = np.array(self.mixing or [[1.0] * len(self.sources)])
        return np.asarray(mixing * [source.integral() for source in self.sources] @ mixing.T)

    def exact(self) -> float:
        """Return the first flux's integral with the others held at zero."""
        return float(project_out(self.matrix()))

    def draw(self, rng: np.random.Generator, samples: int) -> FloatArray:
        """Return (samples, fluxes, 3), as a stretch of a periodic series at least twice as long."""
        half = fft.next_fast_len(max(samples, int(20 * max(s.tau for s in self.sources))), True)
        own = np.array([source.at(np.arange(half + 1.0)) for source in self.sources])
        power = fft.dct(own if self.mixing else own.sum(axis=0, keepdims=True), 1)
        noise = fft.rfft(rng.standard_normal((len(power), 3, 2 * half)))
        series = fft.irfft(noise * np.sqrt(power.clip(0))[:, None])[..., :samples]
        return np.asarray(np.einsum("is,sct->tic", self.mixing or [[1.0]], series, order="C"))


def process(
    rng: np.random.Generator, samples: int, tau: float, period: float = np.inf
) -> tuple[FloatArray, float]:
    """Return (samples, 3) with the correlation e^(−t/τ) cos(2πt/period), and its integral."""
    single = Process((Decay(1.0, tau, period),))
    return single.draw(rng, samples)[:, 0], single.exact()


# The calibration's cases, with their short and long lengths. No constant is chosen on them.
CASES = {
    "exponential": (Process((Decay(1, 12),)), (5000, 100_000)),
    "oscillating": (Process((Decay(1, 20, 30),)), (5000, 100_000)),
    "two time scales": (Process((Decay(1, 5), Decay(0.2, 50))), (5000, 100_000)),
    "power-law tail": (Process((Decay(0.8, 8), PowerLaw(0.2, 8))), (5000, 100_000)),
    "coupled currents": (
        Process(
            (Decay(1, 8), Decay(1, 15, 40), Decay(1, 6), Decay(1, 10)),
            ((1, 20, 21, -8), (0, 1, 1, 0), (0, 0.5, 0.5, 1)),
        ),
        (5000, 100_000),
    ),
    "weak slow tail": (Process((Decay(1, 8), Decay(0.01, 200))), (20_000, 200_000)),
}
