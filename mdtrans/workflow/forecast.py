"""Rough forecasts of a run's time, memory and disk space, made without taking a step."""

import math
from dataclasses import replace
from weakref import WeakKeyDictionary

from mdtrans.dynamics.simulation import FRAME_EVERY
from mdtrans.planning.plan import Plan
from mdtrans.planning.segments import SAMPLE_COST, Segment
from mdtrans.storage.series import Dataset
from mdtrans.workflow.recorder import samplers_of

_SAMPLED_ATOM = 1100  # bytes per atom for a snapshot and what is computed from it
_DATASETS: WeakKeyDictionary[Plan, dict[str, list[Dataset]]] = WeakKeyDictionary()


def sampled_datasets(plan: Plan) -> dict[str, list[Dataset]]:
    """Return the datasets that the observables add, by segment.

    They are kept for each plan, because finding them may evaluate the forces and the user's code.
    """
    if plan not in _DATASETS:
        samplers = {one.name: samplers_of(plan, one, plan.system) for one in plan.segments}
        _DATASETS[plan] = {
            name: [dataset for one in own for dataset in one.datasets.values()]
            for name, own in samplers.items()
        }
    return _DATASETS[plan]


def as_expected(plan: Plan) -> Plan:
    """Return the plan with the segments of a goal at their likely length, not their greatest."""
    segments = [s.for_stage_of(plan.expected_steps(s.plan)) if s.plan else s for s in plan.segments]
    return replace(plan, segments=segments) if plan.goal else plan


def core_seconds(plan: Plan) -> float:
    """Return the computing time of all replicas together."""
    steps = sum(s.steps * s.cost * (1 + SAMPLE_COST / s.sample_every) for s in plan.segments)
    return plan.deck.replicas * steps * plan.forces.step_seconds()


def memory_bytes(plan: Plan) -> int:
    """Return what one running simulation holds at most, besides the interpreter and libraries."""
    sampled = any(sampled_datasets(plan).values())
    return plan.forces.memory_bytes() + sampled * _SAMPLED_ATOM * plan.system.size


def segment_bytes(plan: Plan, segment: Segment) -> int:
    """Return about how much disk one replica of a segment takes."""
    system = plan.system
    row = 8 * (17 + 3 * len(system.species) + 9 * any(segment.motion.heat_field))
    datasets = sampled_datasets(plan)[segment.name]
    sparse = sum(8 * math.prod(one.shape) / one.every for one in datasets)
    sparse += 12 * len(segment.tracers(system.kind)) / FRAME_EVERY
    frames = segment.steps // segment.trajectory_every if segment.trajectory_every else 0
    samples = segment.steps // segment.sample_every
    return int((row + sparse) * samples + (24 * frames + 370) * system.size)


def disk_bytes(plan: Plan) -> int:
    """Return the size of the output folder."""
    files = sum(segment_bytes(plan, segment) + 20_000 for segment in plan.segments)
    return plan.deck.replicas * files + 500_000


def format_bytes(size: float) -> str:
    """Return a size such as "12 MB"."""
    return f"{size / 1e6:.1f} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"
