"""A deck as it was written: reading the file, and setting dotted keys in it."""

import copy
import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mdtrans.deck.schema import DEFAULTS_VERSION, SHORT_FORMS
from mdtrans.deck.values import plain_key
from mdtrans.errors import InputError, prefix_errors, suggest
from mdtrans.readers.text import read_text

MAX_MEGABYTES = 1


@dataclass(frozen=True)
class Source:
    """The unchecked contents of a deck."""

    name: str  # for messages
    folder: Path  # that its paths are relative to
    raw: dict[str, Any]
    defaults_version: int = DEFAULTS_VERSION

    def with_values(self, values: Mapping[str, Any]) -> "Source":
        """Return a copy with dotted keys set. Stages go by name, or by number from 1."""
        raw = _copied(self.raw)
        for key, value in values.items():
            with prefix_errors(f"{self.name}: {key}: ", ValueError):
                _set(raw, key.strip().split("."), _copied(value))
        return replace(self, raw=raw)


def _copied(value: Any) -> Any:
    """Copy the tables and lists of a deck, turning NumPy values and paths into plain ones."""
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_copied(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else copy.copy(value)


def existing_key(table: dict[str, Any], key: str) -> str:
    """Return `key` as it is written in `table`, where its letter case and separators may differ."""
    return key if key in table else next((k for k in table if plain_key(k) == plain_key(key)), key)


def _stage(stages: Any, parts: list[str]) -> tuple[dict[str, Any], list[str]]:
    stages = [s for s in (stages if isinstance(stages, list) else [stages]) if isinstance(s, dict)]
    names = [str(s.get(existing_key(s, "name"), f"stage-{n + 1}")) for n, s in enumerate(stages)]
    for end in range(1, len(parts)):  # a name may hold dots
        wanted = plain_key(".".join(parts[:end]))
        for label in names, [str(n + 1) for n in range(len(stages))]:
            if wanted in (keys := [plain_key(name) for name in label]):
                return stages[keys.index(wanted)], parts[end:]
    if len(parts) < 2 or not names:
        raise ValueError("name a stage of the deck and its key, as in stage.production.duration.")
    raise ValueError(f'there is no stage "{parts[0]}". {suggest(parts[0], names)}')


def _set(table: dict[str, Any], parts: list[str], value: Any) -> None:
    if plain_key(parts[0]) == "stage":
        table, parts = _stage(table.get(existing_key(table, "stage"), []), parts[1:])
    for part in parts[:-1]:
        key = existing_key(table, part)
        if not isinstance(table.setdefault(key, {}), dict):
            if plain_key(key) not in SHORT_FORMS:
                raise ValueError(f"{part} is not a table.")
            table[key] = {SHORT_FORMS[plain_key(key)]: table[key]}
        table = table[key]
    key = existing_key(table, parts[-1])
    short = SHORT_FORMS.get(plain_key(key))
    # A new strength keeps the field's other keys; a new thermostat has constants of its own.
    if short not in (None, "kind") and isinstance(table.get(key), dict) and type(value) is not dict:
        table, key = table[key], existing_key(table[key], str(short))
    table[key] = value


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split the KEY=VALUE of `--set`. A value that is not TOML is a string."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f'--set {setting}: write KEY=VALUE, as in "system.temperature=1200 K".')
    try:
        return key, tomllib.loads(f"value = {text}")["value"] if key != "title" else text
    except (tomllib.TOMLDecodeError, RecursionError, ValueError):
        return key, text.strip()


def _hint(line: str) -> str:
    """Return advice on a line that TOML has refused."""
    with suppress(ValueError, RecursionError):
        if "=" in line and tomllib.loads(line):  # valid by itself, so its key is given twice
            return ""
    if re.search("[“”‘’„]", line):
        return " Replace the curly quotes by straight ones."
    if re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        return " Write true and false in lower case."
    if "\\" in line:
        return " Write paths with / instead of \\."
    if re.search(r"=\s*[+-]?\d+,\d", line):
        return " Write numbers with a decimal point and no commas."
    if re.fullmatch(r"\s*\[stage\]\s*", line):
        return " Each stage starts with [[stage]], in double brackets."
    if match := re.fullmatch(r"\s*([\w.]+)\s*=\s*([^\"'\[{#]*[^\"'\[{#\s])\s*(#.*)?", line):
        return f' Text and quantities go in quotes: {match[1]} = "{match[2]}".'
    return ""


def read_source(deck: str | os.PathLike[str] | Mapping[str, Any]) -> Source:
    """Read a deck file, or take a dictionary of the same shape."""
    if isinstance(deck, Mapping):
        return Source("deck", Path.cwd(), _copied(deck))
    path = Path(deck)
    text = read_text(path, MAX_MEGABYTES)
    try:
        return Source(str(path), path.absolute().parent, _copied(tomllib.loads(text)))
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply.") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1][:200] if found else ""
        hint = _hint(line)
        shown = f" The line is: {line.strip()}" if line and not hint else ""
        raise InputError(f"{path}: not valid TOML: {error}.{hint}{shown}") from None
