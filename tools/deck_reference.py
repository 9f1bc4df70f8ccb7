"""Write docs/reference/deck-keys.md from the schema: python -m tools.deck_reference"""

import json
from collections.abc import Iterator
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from mdtrans.deck.quantities import Range
from mdtrans.deck.schema import Deck
from mdtrans.deck.table import Table
from mdtrans.deck.values import OneOf
from mdtrans.planning.validation import deck_schema

PATH = Path(__file__).parent.parent / "docs/reference/deck-keys.md"
_PLAIN = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_BOUNDS = {"ge": "from", "gt": "over", "le": "to"}
_HEAD = """# Deck keys

Every key of [a deck](deck.md). `make reference` writes this page from `mdtrans/deck/schema.py`.
A quantity may be in any unit of its kind; its range is there to catch a wrong one.
"""


def _takes(kind: Any, marks: list[Any]) -> str:
    """Return a type in words."""
    origin, arguments = get_origin(kind), get_args(kind)
    marks = [
        x for mark in marks for x in (mark.metadata if isinstance(mark, FieldInfo) else [mark])
    ]
    if origin is Annotated:
        return _takes(arguments[0], [*marks, *arguments[1:]])
    if origin in (Union, UnionType):
        return " or ".join(filter(None, (_takes(one, marks) for one in arguments)))
    for mark in marks:
        if isinstance(mark, OneOf):
            return ", ".join(f'`"{choice}"`' for choice in mark.choices)
        if isinstance(mark, Range):
            unit = mark.kind.unit.replace("angstrom", "Å")
            return f"{mark.kind.name}, {'±' * mark.signed}{mark.low:g} to {mark.high:g} {unit}"
    if origin is list:
        return f"one or more of: {_takes(arguments[0], [])}"
    if origin is tuple:
        return "a direction"
    if isinstance(kind, type) and issubclass(kind, Table) and kind.short_form:
        return f"its `{kind.short_form}`, or a table"
    if origin is dict or (isinstance(kind, type) and issubclass(kind, Table)):
        return "a table"
    bounds = (
        f" {word} {getattr(mark, name):g}"
        for mark in marks
        for name, word in _BOUNDS.items()
        if hasattr(mark, name)
    )
    return "" if kind is NoneType else _PLAIN.get(kind, "") + "".join(bounds)


def _default(field: FieldInfo) -> str:
    if field.title or field.is_required():
        return field.title or "required"
    return (
        ""
        if field.default in (None, {}) or field.default_factory
        else f"`{json.dumps(field.default)}`"
    )


def _tables_in(kind: Any) -> Iterator[type[Table]]:
    if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Table):
        yield kind
    for argument in get_args(kind):
        yield from _tables_in(argument)


def _section(table: type[Table]) -> Iterator[str]:
    yield "## Top level\n" if issubclass(table, Deck) else f"## `{table.__doc__}`\n"
    yield "| Key | Takes | Default | Meaning |\n|---|---|---|---|"
    for name, field in table.model_fields.items():
        takes = "a length or text" if name == "cutoff" else _takes(field.annotation, field.metadata)
        yield f"| `{name}` | {takes or 'a table'} | {_default(field)} | {field.description} |"
    yield ""
    for field in table.model_fields.values():
        for inner in _tables_in(field.annotation):
            yield from _section(inner)


def reference() -> str:
    """Return the page."""
    return "\n".join([_HEAD, *_section(deck_schema())])


if __name__ == "__main__":
    PATH.write_text(reference(), encoding="utf-8")
