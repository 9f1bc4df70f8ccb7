"""Independent runs of molten NaCl, whose pooled estimate stands in for a known answer."""

from pathlib import Path

import numpy as np

import mdtrans
from benchmarks.common import nacl
from mdtrans.units import FloatArray

REPLICAS = 40


def salt_replicas(folder: Path) -> FloatArray:
    """Return the energy and charge fluxes (replicas, samples, 2, 3), every 5 fs.

    The runs are made in `folder`, or resumed there. A thermostat gives them all one temperature.
    """
    deck = nacl(216) | {"seed": 2007, "replicas": REPLICAS}
    deck["stage"] = [
        {"name": "equilibrate", "duration": "20 ps", "thermostat": "nose-hoover"},
        {
            "name": "fluxes",
            "duration": "150 ps",
            "thermostat": "gaussian",
            "measure": ["green-kubo"],
        },
    ]
    mdtrans.run(deck, folder, jobs=1, quiet=True)
    run = mdtrans.load(folder)
    series = (run.series("fluxes", replica) for replica in range(1, REPLICAS + 1))
    return np.array([np.stack([one["energy_flux"], one["charge_flux"]], axis=1) for one in series])
