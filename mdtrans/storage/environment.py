"""The hardware and software that affect a run's rounding, and the warning when they change."""

from collections.abc import Iterable

from mdtrans.warnings import ChangedEnvironment

# By name: a processor, a version or a count as text, or an instruction set as a list of features.
Environment = dict[str, str | list[str]]

_FEATURES_SHOWN = 4


def _difference(values: list[str | list[str]]) -> str:
    """Return the values that one entry has had, or the features that they do not share."""
    if all(isinstance(value, str) for value in values):
        return " and ".join(map(str, values))
    sets = [set(value) for value in values]
    features = sorted(set.union(*sets) - set.intersection(*sets))
    more = len(features) - _FEATURES_SHOWN
    return ", ".join(features[:_FEATURES_SHOWN]) + f" and {more} more" * (more > 0)


def changes_among(environments: Iterable[Environment]) -> list[ChangedEnvironment]:
    """Return a warning if the environments differ. An entry that one of them lacks is no change."""
    seen: dict[str, list[str | list[str]]] = {}
    for environment in environments:
        for name, value in environment.items():
            if value not in seen.setdefault(name, []):
                seen[name].append(value)
    changes = [f"{name} ({_difference(values)})" for name, values in seen.items() if values[1:]]
    text = (
        f"Parts of this run differ in: {'; '.join(changes)}. The results are as valid, but "
        "their bits may differ from those of an unbroken run in one environment."
    )
    return [ChangedEnvironment(text)] if changes else []
