"""Every kind of warning, each with the stable code that results.json gives beside its text.

Code that has to tell warnings apart asks for their type, and never reads their wording.
"""

from collections.abc import Iterable
from os import PathLike
from typing import ClassVar, Self


class MdtransWarning(str):
    """A reason to doubt an input or a result. It is a string, so that it prints as its text."""

    code: ClassVar[str]
    lifted_by_longer_run: ClassVar[bool] = False

    def prefixed(self, prefix: str) -> Self:
        """Return the same kind of warning, with `prefix` before its text."""
        return type(self)(prefix + self)


def as_json(warnings: Iterable[MdtransWarning]) -> dict[str, list[str]]:
    """Return the texts and the codes, as two lists in the same order."""
    listed = list(warnings)
    return {"warnings": list(map(str, listed)), "warning_codes": [one.code for one in listed]}


# The input


class IgnoredInFile(MdtransWarning):
    """A file says something that is not used."""

    code = "ignored-in-file"

    @classmethod
    def about(cls, path: PathLike[str] | str, unused: str, advice: str = "") -> Self:
        """Name what is `unused` in the file, and say why or how to use it."""
        return cls(f"{path}: mdtrans does not use {unused}. {advice}".strip())


class DoubtfulUnits(MdtransWarning):
    """The size of a quantity suggests that it is in other units than those assumed."""

    code = "doubtful-units"


# Other programs' tables


class RowsLeftOut(MdtransWarning):
    """Some lines of a table are not part of the series that is analysed."""

    code = "rows-left-out"


class RowsJoined(MdtransWarning):
    """Several parts of a table are analysed as one series."""

    code = "rows-joined"


class ConstantFlux(MdtransWarning):
    """A flux, or one of its components, never changes."""

    code = "constant-flux"


class DependentFluxes(MdtransWarning):
    """The energy flux is a combination of the other fluxes."""

    code = "dependent-fluxes"


class ContradictsFile(MdtransWarning):
    """An option disagrees with what the table or its log says."""

    code = "contradicts-file"


class UnprojectedCurrent(MdtransWarning):
    """The energy flux of a mixture is analysed without all of its species' currents."""

    code = "unprojected-current"


class WrongManyBodyFlux(MdtransWarning):
    """The flux comes from a per-atom stress that is wrong for a many-body potential."""

    code = "wrong-many-body-flux"


class CorrelationFunction(MdtransWarning):
    """The columns look like a correlation function, not like a flux."""

    code = "correlation-function"


# The run


class ChangedEnvironment(MdtransWarning):
    """A run went on with another processor, library or number of threads."""

    code = "changed-environment"
