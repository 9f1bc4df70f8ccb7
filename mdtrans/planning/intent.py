"""The phase that a deck seems to mean. The analysis warns if it measures another."""

from mdtrans.planning import materials
from mdtrans.planning.plan import Plan
from mdtrans.planning.segments import Segment

_COOLED = 0.8  # of an earlier temperature, under which a stage may be meant to solidify
_SUPERCOOLED = 0.7  # of a built-in liquid's melting point, which a eutectic mixture lowers


def intended_phase(plan: Plan, segment: Segment) -> str | None:
    """Return "crystal", "liquid", or None if the deck could mean a liquid or a solid."""
    temperature, table = segment.motion.temperature, plan.deck.system
    earlier = [table.temperature or 0.0, *(one.motion.temperature for one in plan.before(segment))]
    cooled = temperature < _COOLED * max(earlier)
    if plan.crystalline:
        return None if cooled else "crystal"
    if plan.structure:  # It may be a glass, unless its potential was made for melts.
        return "liquid" if plan.potential.name in ("tosi-fumi", "spce") and not cooled else None
    melting = [materials.liquid_range(name)[0] for name in materials.fractions_of(table)]
    above_melting = melting and temperature > _SUPERCOOLED * min(melting)
    return "liquid" if above_melting or not cooled else None
