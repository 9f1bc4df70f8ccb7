"""Loading the potentials and the observables that their registries list."""

from importlib import import_module
from typing import Any


def load(package: str | None, lines: list[str]) -> list[Any]:
    """Return an instance for each line "module.Class", where the module is in `package`."""
    places = (line.split(".") for line in lines)
    return [getattr(import_module(f"{package}.{module}"), name)() for module, name in places]
