"""Independent runs of molten NaCl, whose pooled estimate stands in for a known answer."""

from pathlib import Path

import numpy as np

import mdtrans
from benchmarks.common import nacl
from mdtrans.observables.viscosity import shear_stresses
from mdtrans.units import FloatArray

REPLICAS = 40


def salt_replicas(folder: Path) -> tuple[FloatArray, FloatArray]:
    """Return the fluxes and the shear stresses, sampled every 8 fs.

    The energy and charge fluxes are (replicas, samples, 2, 3), and the stresses are
    (replicas, samples, 1, 5). The runs are made in `folder`, or resumed there. A thermostat gives
    them all one temperature.
    """
    deck = nacl(216) | {"seed": 2007, "replicas": REPLICAS}
    deck["stage"] = [
        {
            "name": "equilibrate",
            "duration": "20 ps",
            "timestep": "4 fs",
            "thermostat": "nose-hoover",
        },
        {
            "name": "fluxes",
            "duration": "240 ps",
            "timestep": "4 fs",
            "thermostat": "gaussian",
            "sample_every": "8 fs",
            "measure": ["green-kubo"],
        },
    ]
    mdtrans.run(deck, folder, jobs=1, quiet=True)
    run = mdtrans.load(folder)
    series = [run.series("fluxes", replica) for replica in range(1, REPLICAS + 1)]
    fluxes = [np.stack([one["energy_flux"], one["charge_flux"]], axis=1) for one in series]
    return np.array(fluxes), np.array([shear_stresses(one["pressure_tensor"]) for one in series])
