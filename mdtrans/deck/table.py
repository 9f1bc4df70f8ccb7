"""A checked table of keys, and the messages for its errors."""

from collections.abc import Iterable
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from mdtrans.deck.values import plain_key
from mdtrans.errors import suggest


class _KeyError(ValueError):
    """An error in one key of the table that is being checked."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Table(BaseModel):
    """A table whose keys are all known, in any letter case."""

    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)
    short_form: ClassVar[str | None] = None  # the key that is set if a value replaces the table

    def updated(self, **values: Any) -> Self:
        """Return a copy with these values, which are not validated."""
        return self.model_copy(update=values)

    @classmethod
    def hint(cls, key: str) -> str:
        """Return a sentence about what an unknown key may have meant."""
        return suggest(key, cls.model_fields)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return {cls.short_form: given} if cls.short_form else given
        table: dict[str, Any] = {}
        for key, value in given.items():
            if plain_key(key) in table:
                raise _KeyError(key, "is given twice")
            if plain_key(key) not in cls.model_fields:
                raise _KeyError(key, f"unknown key. {cls.hint(plain_key(key))}")
            table[plain_key(key)] = value
        return table


def _location(parts: Iterable[Any], raw: Any) -> str:
    """Return a dotted key, in which a stage goes by its name."""
    names = []
    for part in parts:
        if isinstance(raw, dict):
            raw = {plain_key(key): value for key, value in raw.items()}.get(plain_key(part))
        elif isinstance(raw, list) and isinstance(part, int):
            raw = raw[part]
        if not isinstance(part, int):
            names.append(str(part)[:80])
        elif names == ["stage"]:
            names.append(str(raw.get("name", part + 1) if isinstance(raw, dict) else part + 1))
    return ".".join(names)


def explain(failure: ValidationError, raw: dict[str, Any]) -> str:
    """Return the message for the first error in the deck `raw`, with its key."""
    error = failure.errors()[0]
    cause, location = error.get("ctx", {}).get("error"), list(error["loc"])
    if isinstance(cause, _KeyError):
        location.append(cause.key)
    if cause:
        message = str(cause)
    elif error["type"] == "missing":
        example = "; `mdtrans new nacl` writes a deck to start from" * (failure.title == "Deck")
        message = f"is missing. Add it{example}"
    elif error["type"] in ("model_type", "dict_type"):
        message = "must be a table of keys and values"
    else:
        message = f"{error['msg'].replace('Input should', 'must')}, not {str(error['input'])[:80]}"
    end = "" if message.endswith((".", "?")) else "."
    return f"{_location(location, raw)}: {message}{end}"
