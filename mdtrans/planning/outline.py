"""The points and replicas of a deck, which are found without planning any of them."""

import json
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mdtrans.deck.source import Source
from mdtrans.deck.sweep import expand
from mdtrans.errors import prefix_errors
from mdtrans.planning.validation import validate


@dataclass(frozen=True)
class Outline:
    """The points of a deck's sweep. A deck without a sweep has a single point with no values."""

    deck: str  # its name, for messages
    title: str | None
    values: list[dict[str, Any]]  # of each point's swept keys
    replicas: list[int]  # of each point

    @cached_property
    def folders(self) -> list[str]:
        """Each point's subfolder. It is named after the swept values, so a sweep can grow."""
        names: list[str] = []
        taken: set[str] = set()
        for values in self.values:
            words = "_".join(f"{key.split('.')[-1]}-{value}" for key, value in values.items())
            name = re.sub(r"[^\w.]+", "-", words.replace("Å", "A"), flags=re.ASCII)
            name = name.strip("-.")[:100]
            names.append(f"{name}-{len(names) + 1}" if name.lower() in taken else name)
            taken.add(names[-1].lower())
        return names

    @cached_property
    def tasks(self) -> dict[int, tuple[int, int]]:
        """The point's index and the replica of each task of a job array, by its number from 1."""
        pairs = ((p, r + 1) for p, count in enumerate(self.replicas) for r in range(count))
        return dict(enumerate(pairs, start=1))


def outline_of(source: Source) -> Outline:
    """Return the outline of a deck."""
    points = expand(source)
    with prefix_errors(f"{source.name}: "):
        decks = [validate(point.raw) for _, point in points]
    text = json.dumps([row for row, _ in points], default=lambda x: getattr(x, "__name__", str(x)))
    return Outline(source.name, decks[0].title, json.loads(text), [deck.replicas for deck in decks])
