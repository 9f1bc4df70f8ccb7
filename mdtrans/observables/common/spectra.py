"""Spectra of the atoms' own motion, which are taken while the run goes on.

The samples of every atom would fill a disk. So they are kept for one window at a time, and the
series stores one spectrum for each window.
"""

from collections.abc import Callable

import numpy as np

from mdtrans.measure.snapshot import Snapshots
from mdtrans.observables.common.observable import Sampler, Sampling
from mdtrans.observables.common.replicas import Replicas
from mdtrans.storage.series import Dataset
from mdtrans.units import AnyArray, FloatArray
from mdtrans.warnings import Aliasing

WINDOW = 512  # samples
FREQUENCIES = WINDOW // 2 + 1
_ALIASED = 0.02  # the share of a spectrum in its top tenth, above which more lies beyond it


def windowed_sampler(
    name: str,
    dataset: Dataset,
    sampling: Sampling,
    shape: tuple[int, ...],
    values: Callable[[Snapshots], AnyArray],
    spectrum: Callable[[AnyArray], AnyArray],
) -> Sampler:
    """Return a sampler that stores `spectrum` of each window (WINDOW, *shape) of `values`."""
    window, interval = (
        np.zeros((WINDOW, *shape), np.float32),
        sampling.sample_every * sampling.motion.timestep,
    )

    def compute(at: Snapshots) -> dict[str, AnyArray]:
        rows, new, place = [], values(at), (round(at.times[0] / interval) - 1) % WINDOW
        while len(new):
            count = min(len(new), WINDOW - place)
            window[place : place + count], new = new[:count], new[count:]
            if not (place := (place + count) % WINDOW):
                rows.append(spectrum(window))
        return {name: np.reshape(rows, (len(rows), *dataset.shape))}

    return Sampler(
        {name: dataset._replace(every=WINDOW)}, compute, memory={f"{name}_window": window}
    )


def frequencies(replicas: Replicas) -> FloatArray:
    """Return the frequencies of a stored spectrum, in THz."""
    return np.fft.rfftfreq(WINDOW, replicas.conditions.sample_interval)


def aliasing(replicas: Replicas, power: FloatArray) -> Aliasing | None:
    """Return a warning if a spectrum (FREQUENCIES,) of vibrations does not end before its top."""
    text = (
        f"The vibrations reach {frequencies(replicas)[-1]:.3g} THz, the highest frequency that the "
        "samples resolve, so the spectrum is folded over. Shorten sample_every."
    )
    return Aliasing(text) if power[-FREQUENCIES // 10 :].sum() > _ALIASED * power.sum() else None
