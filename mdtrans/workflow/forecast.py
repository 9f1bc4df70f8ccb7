"""Rough forecasts of a run's time and disk space, made without running or compiling anything."""

import math
from collections import defaultdict

from mdtrans.deck.plan import Plan
from mdtrans.forces import costs
from mdtrans.forces.ewald import wave_vector_count
from mdtrans.forces.model import ForceField
from mdtrans.simd import HAS_AVX512
from mdtrans.workflow.segments import Segment, segments_of

# Seconds in mixed precision with AVX-512, fitted to the speeds in docs/reference/performance.md.
_PER_ATOM, _PER_BONDED_ATOM = 4e-8, 9e-8
_SAMPLE = 0.9  # what a step costs more if it gives per-atom energies and virials


def _segments(plan: Plan) -> list[Segment]:
    return segments_of(plan, defaultdict(lambda: 1.0))  # the cost is the same at any field


def step_seconds(plan: Plan) -> float:
    """Return the time of a step that needs forces alone."""
    forces, atoms = plan.forces, plan.system.size
    slower_pairs, slower = (8, 2) if forces.double else (1, 1) if HAS_AVX512 else (3, 2)
    if not isinstance(forces, ForceField):
        return _PER_BONDED_ATOM * atoms * slower
    pairs = costs.pair_seconds(plan.system, forces.cutoff)
    waves = costs.reciprocal_seconds(plan.system, forces.splitting) if forces.splitting else 0
    return _PER_ATOM * atoms + pairs * slower_pairs + waves * slower


def memory_bytes(plan: Plan) -> int:
    """Return what one running simulation holds at most, besides the interpreter and libraries."""
    forces, atoms = plan.forces, plan.system.size
    size = 2 if forces.double else 1
    if not isinstance(forces, ForceField):
        return atoms * (1200 + 150 * size)
    reciprocal = 0.0
    if splitting := forces.splitting:
        waves = wave_vector_count(plan.system, splitting)
        reciprocal = 50 * math.prod(splitting.mesh) if splitting.mesh else 600 * waves + 600 * atoms
    reciprocal += 900 * atoms * any("static-seebeck" in s.table.measure for s in plan.stages)
    return int(atoms * (1300 + 300 * size) + size * reciprocal)


def core_seconds(plan: Plan) -> float:
    """Return the computing time of all replicas together."""
    steps = sum(s.steps * s.cost * (1 + _SAMPLE / s.sample_every) for s in _segments(plan))
    return plan.deck.replicas * steps * step_seconds(plan)


def disk_bytes(plan: Plan) -> int:
    """Return the size of the output folder."""
    files = sum(segment.bytes(plan.system.kind) + 20_000 for segment in _segments(plan))
    return plan.deck.replicas * files + 500_000


def spell_bytes(size: float) -> str:
    """Return a size such as "12 MB"."""
    return f"{size / 1e6:.1f} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"
