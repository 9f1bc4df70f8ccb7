"""The points of a [sweep]."""

import itertools
import math
from dataclasses import replace
from typing import Any

from mdtrans.deck.source import Source, existing_key
from mdtrans.deck.values import plain_key
from mdtrans.errors import prefix_errors, suggest

MAX_POINTS = 1000


def flattened(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return a table by dotted keys, which TOML reads as nested tables unless they are quoted."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        nested = isinstance(value, dict)
        flat |= flattened(value, f"{prefix}{key}.") if nested else {prefix + key: value}
    return flat


def _points(table: Any) -> list[dict[str, Any]]:
    if not isinstance(table, dict):
        raise ValueError("sweep: must be a table of dotted keys and lists.")
    lists = flattened(table)
    zipped = lists.pop(existing_key(lists, "zip"), False)
    for key, values in lists.items():
        if not isinstance(values, list) or not values:
            raise ValueError(f"sweep.{key}: must be a list of values, as in [1, 2].")
        if plain_key(key.split(".")[0]) == "sweep":
            raise ValueError(f"sweep.{key}: a sweep cannot sweep itself.")
    if isinstance(zipped, bool):
        zipped = list(lists) if zipped else []
    if not isinstance(zipped, list):
        raise ValueError("sweep.zip: must be true, or a list of the keys that change together.")
    for key in map(str, zipped):
        if key not in lists:
            raise ValueError(f'sweep.zip: "{key}" is not swept. {suggest(key, lists)}')
    if len({len(lists[key]) for key in zipped}) > 1:
        lengths = ", ".join(f"{key} has {len(lists[key])}" for key in zipped)
        raise ValueError(f"sweep.zip: zipped lists need the same length, but {lengths}.")
    groups = [zipped] * bool(zipped) + [[key] for key in lists if key not in zipped]
    sizes = [len(lists[group[0]]) for group in groups]
    if math.prod(sizes) > MAX_POINTS:
        raise ValueError(f"sweep: {math.prod(sizes)} points are past the limit of {MAX_POINTS}.")
    place = {key: n for n, group in enumerate(groups) for key in group}
    return [
        {key: values[indices[place[key]]] for key, values in lists.items()}
        for indices in itertools.product(*map(range, sizes))
    ]


def expand(source: Source) -> list[tuple[dict[str, Any], Source]]:
    """Return each point's swept values and deck. A deck without a sweep has a single point."""
    raw = dict(source.raw)
    with prefix_errors(f"{source.name}: ", ValueError):
        points = _points(raw.pop(existing_key(raw, "sweep"), {}))
    base = replace(source, raw=raw)
    return [(values, base.with_values(values)) for values in points]
