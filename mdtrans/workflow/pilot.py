"""The short runs that choose the strength of a heat field set to "auto"."""

import math
from collections.abc import Callable

import numpy as np

from mdtrans.deck.plan import Plan
from mdtrans.deck.stages import StagePlan
from mdtrans.dynamics.field_strength import excess_kurtosis, strongest_linear
from mdtrans.dynamics.simulation import Simulation
from mdtrans.measure.sample import KURTOSIS
from mdtrans.system.cell import volume
from mdtrans.workflow.segments import initial_state, melting, settling_steps, with_heat_field

_SETTLE = 1000  # steps


def find_field(plan: Plan, stage: StagePlan, check_stop: Callable[[], None]) -> float:
    """Return the strongest field, in 1/Å, at which the stage's response is still nearly linear."""
    atoms = plan.system.size
    guess = 0.6 / (volume(plan.system.cell) / atoms) ** (1 / 3)

    def run(simulation: Simulation, until: int) -> float:
        """Return the excess kurtosis on the way to step `until`, or infinity after a blow-up."""
        kurtosis = []
        while simulation.step < until:
            check_stop()
            samples = simulation.run(min(until - simulation.step, 5 + 10**7 // atoms**2))
            if samples.failure:
                return math.inf
            kurtosis += samples.rows[:, KURTOSIS].tolist()
        return float(excess_kurtosis(np.array(kurtosis), atoms).mean())

    relaxed = Simulation(plan.forces, melting(plan, stage.motion.temperature), 50)
    relaxed.start(*initial_state(plan, replica=1))
    if run(relaxed, settling_steps(plan)) == math.inf:
        # No field is to blame. The run itself will stop with the cause, and spare other points.
        return float(f"{guess:.2g}")

    def excess_at(strength: float) -> float:
        trial = Simulation(plan.forces, with_heat_field(stage, strength), 5)
        trial.start(relaxed.positions, relaxed.velocities)
        steps = int(np.clip(12_000 * 216 / atoms, 2000, 50_000))
        return math.inf if run(trial, _SETTLE) == math.inf else run(trial, _SETTLE + steps)

    return strongest_linear(excess_at, guess)
