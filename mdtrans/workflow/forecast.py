"""Rough forecasts of a run's time and disk space, made without running or compiling anything."""

from collections import defaultdict

from mdtrans.deck.plan import Plan
from mdtrans.forces.ewald import wave_vector_count
from mdtrans.forces.model import ForceField
from mdtrans.simd import HAS_AVX512
from mdtrans.system.cell import image_shifts
from mdtrans.workflow.segments import Segment, segments_of

# Seconds in mixed precision with AVX-512, fitted to the speeds in docs/performance.md.
_PER_ATOM, _PER_PAIR, _PER_WAVE, _PER_BONDED_ATOM = 5e-8, 5e-10, 1.3e-10, 6e-8
_SAMPLE = 1.4  # what a step costs more if it gives per-atom energies and virials


def _segments(plan: Plan) -> list[Segment]:
    return segments_of(plan, defaultdict(lambda: 1.0))  # the cost is the same at any field


def step_seconds(plan: Plan) -> float:
    """Return the time of a step that needs forces alone."""
    forces, atoms = plan.forces, plan.system.size
    slower_pairs, slower = (8, 2) if forces.double else (1, 1) if HAS_AVX512 else (3, 2)
    if not isinstance(forces, ForceField):
        return _PER_BONDED_ATOM * atoms * slower
    pairs = atoms**2 / 2 * len(image_shifts(plan.system.cell, forces.cutoff))
    waves = atoms * wave_vector_count(plan.system, forces.splitting) if forces.splitting else 0
    return _PER_ATOM * atoms + _PER_PAIR * pairs * slower_pairs + _PER_WAVE * waves * slower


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
