"""What an analysis delivers."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from mdtrans.estimators.estimate import Estimate, NoEstimate
from mdtrans.units import FloatArray
from mdtrans.warnings import MdtransWarning, NotFinite, as_json


@dataclass
class Result:
    """One entry of results.json. Without a value, the warnings say why."""

    value: float | None
    error: float | None
    unit: str
    method: str
    warnings: list[MdtransWarning] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        """Return the entry, with each warning's code beside its text."""
        return asdict(self) | as_json(self.warnings)


@dataclass(frozen=True)
class Line:
    """A curve with an error band, or points with error bars."""

    x: FloatArray
    y: FloatArray
    error: FloatArray | None = None
    label: str = ""
    style: str = "line"  # or "dashed", "points", or "hollow" for points that were left out
    colour: int | None = None  # lines with the same number share a colour
    marker: str = "o"  # matplotlib's, for points


@dataclass(frozen=True)
class Plot:
    """A panel of the report."""

    title: str
    x_label: str
    y_label: str
    lines: list[Line]
    window: tuple[float, float] | None = None  # a range of x to shade
    log_x: bool = False
    log_y: bool = False
    from_zero: bool = False  # in y
    ticks: tuple[str, ...] = ()  # names for x = 0, 1, …


@dataclass
class Findings:
    """The analysis of one stage."""

    stage: str
    measured: bool = False
    results: dict[str, Result] = field(default_factory=dict)
    diagnostics: dict[str, Result] = field(default_factory=dict)
    warnings: list[MdtransWarning] = field(default_factory=list)
    curves: dict[str, dict[str, FloatArray]] = field(default_factory=dict)
    plots: list[Plot] = field(default_factory=list)
    traces: list[Plot] = field(default_factory=list)
    estimators: dict[str, dict[str, Result]] = field(default_factory=dict)  # by result and method
    at_field: float = 0.0  # in 1/Å or V/m, if the results are for one constant field

    def add(self, name: str, estimate: Estimate, unit: str, method: str) -> None:
        """Add a result."""
        self.results[name] = result_of(estimate, unit, method)

    def refuse(self, units: Mapping[str, str], why: MdtransWarning) -> None:
        """Add results, by name and unit, that cannot be estimated."""
        for name, unit in units.items():
            self.results[name] = Result(None, None, unit, "not estimated", [why])

    @contextmanager
    def attempt(self, units: Mapping[str, str]) -> Iterator[None]:
        """Refuse these results if the block finds that the series allow no estimate."""
        try:
            yield
        except NoEstimate as error:
            self.refuse(units, error.reason)

    def doubt(self, names: Iterable[str], warning: MdtransWarning) -> None:
        """Attach a warning to the stage, and to those of the results that it has."""
        self.warnings.append(warning)
        for name in names:
            if name in self.results and warning not in self.results[name].warnings:
                self.results[name].warnings.append(warning)


def result_of(estimate: Estimate, unit: str, method: str) -> Result:
    """Return the result of an estimate in SI, which is never NaN."""
    value, error, warnings = estimate
    if not (math.isfinite(value) and math.isfinite(error)):
        return Result(
            None, None, unit, method, [*warnings, NotFinite("The series give no finite value.")]
        )
    return Result(float(value), float(error), unit, method, list(warnings))


def plain(values: FloatArray) -> list[Any]:
    """Return an array as JSON holds it, to six digits."""
    return [float(f"{x:.6g}") if math.isfinite(x) else None for x in np.asarray(values, float)]
