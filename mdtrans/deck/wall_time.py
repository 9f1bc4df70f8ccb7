"""Times on the clock, as people write and read them."""

import re

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_PART = r"(\d+\.?\d*|\.\d+)\s*(s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:ours?|rs?)?|d(?:ays?)?)\s*"


def parse_duration(text: str) -> float:
    """Return the seconds of a time such as 90s, 1h30min or 1-12:00:00, or raise ValueError."""
    text = text.strip().lower()
    if clock := re.fullmatch(r"(?:(\d{1,9})-)?(\d{1,9}):(\d\d):(\d\d)", text):
        parts = zip(clock.groups(), "dhms", strict=True)
        return float(sum(int(n or 0) * _SECONDS[unit] for n, unit in parts))
    if len(text) > 40 or not re.fullmatch(f"(?:{_PART})+", text):
        raise ValueError(f'"{text[:80]}" is not a time such as 90s, 30min, 12h or 1-12:00:00.')
    return sum(float(number) * _SECONDS[unit[0]] for number, unit in re.findall(_PART, text))


def format_duration(seconds: float) -> str:
    """Return a time such as "42 s", "12 min" or "3.5 h"."""
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
