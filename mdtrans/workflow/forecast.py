"""Rough forecasts of a run's time, memory and disk space, made without taking a step."""

import math
from dataclasses import replace
from weakref import WeakKeyDictionary

from mdtrans.dynamics.simulation import FRAME_EVERY
from mdtrans.observables.common.observable import Sampler
from mdtrans.planning.plan import Plan
from mdtrans.planning.segments import SAMPLE_COST, Segment
from mdtrans.workflow.recorder import samplers_of

_SAMPLED_ATOM = 1100  # bytes per atom for a snapshot and what is computed from it
_SAMPLERS: WeakKeyDictionary[Plan, dict[str, list[Sampler]]] = WeakKeyDictionary()


def samplers_by_segment(plan: Plan) -> dict[str, list[Sampler]]:
    """Return what the observables sample in each segment.

    It is kept for each plan, because finding it may evaluate the forces and the user's code.
    """
    if plan not in _SAMPLERS:
        _SAMPLERS[plan] = {one.name: samplers_of(plan, one, plan.system) for one in plan.segments}
    return _SAMPLERS[plan]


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
    sampling = (
        _SAMPLED_ATOM * plan.system.size + sum(map(_kept_bytes, samplers))
        for samplers in samplers_by_segment(plan).values()
        if samplers
    )
    return plan.forces.memory_bytes() + max(sampling, default=0)


def _kept_bytes(sampler: Sampler) -> int:
    return sum(array.nbytes for array in sampler.memory.values())


def segment_bytes(plan: Plan, segment: Segment) -> int:
    """Return about how much disk one replica of a segment takes."""
    system = plan.system
    row = 8 * (17 + 3 * len(system.species) + 9 * any(segment.motion.heat_field))
    samplers = samplers_by_segment(plan)[segment.name]
    datasets = (dataset for one in samplers for dataset in one.datasets.values())
    sparse = sum(8 * math.prod(one.shape) / one.every for one in datasets)
    sparse += 12 * len(segment.tracers(system.kind, plan.defaults_version)) / FRAME_EVERY
    frames = segment.steps // segment.trajectory_every if segment.trajectory_every else 0
    samples = segment.steps // segment.sample_every
    checkpoint = 370 * system.size + sum(map(_kept_bytes, samplers))
    return int((row + sparse) * samples + 24 * frames * system.size + checkpoint)


def disk_bytes(plan: Plan) -> int:
    """Return the size of the output folder."""
    files = sum(segment_bytes(plan, segment) + 20_000 for segment in plan.segments)
    return plan.deck.replicas * files + 500_000


def format_bytes(size: float) -> str:
    """Return a size such as "12 MB"."""
    return f"{size / 1e6:.1f} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"
