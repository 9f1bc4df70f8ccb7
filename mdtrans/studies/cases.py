"""The simulations of a study, whichever deck they are points of."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mdtrans.analysis.run import RunAnalysis
from mdtrans.analysis.sweep import Analysis, Point
from mdtrans.deck import quantities
from mdtrans.deck.values import plain_key
from mdtrans.observables.common.results import Plot, Result
from mdtrans.units import FloatArray
from mdtrans.workflow.manifest import dotted


def _same(wanted: str, value: Any) -> bool:
    if plain_key(wanted) == plain_key(value):
        return True
    for kind in quantities.KINDS:
        with suppress(ValueError):
            return quantities.parse(wanted, kind) == quantities.parse(value, kind)
    return False


@dataclass(frozen=True)
class Case:
    """One point of one deck."""

    deck: str
    folder: Path
    point: Point

    @property
    def analysis(self) -> RunAnalysis:
        """The analysis of the case's run."""
        return self.point.analysis

    @property
    def label(self) -> str:
        """Its swept title, or else its swept values, or else its own title."""
        values = {plain_key(key): value for key, value in self.point.values.items()}
        if not self.analysis.settings:
            return self.point.name or self.deck
        if "title" in values or not values or "system.cells" in values:
            return self.analysis.title
        return ", ".join(str(value) for key, value in values.items() if "duration" not in key)

    @cached_property
    def keys(self) -> dict[str, Any]:
        """The resolved deck by dotted keys. `stage.KEY` is a key of the main stage."""
        keys, prefix = dotted(self.analysis.settings), f"stage.{self.analysis.main.stage}."
        keys |= {key.replace(prefix, "stage.", 1): value for key, value in keys.items()}
        return {plain_key(key): value for key, value in keys.items()}

    def number(self, key: str) -> float:
        """Return a key's number in the unit of the resolved deck, or 0 if it is not set."""
        return float(str(self.keys.get(key, 0)).split()[0])

    def has(self, where: dict[str, str]) -> bool:
        """Return whether its deck has these values, in any unit or spelling."""
        return all(key in self.keys and _same(text, self.keys[key]) for key, text in where.items())

    def result(self, name: str, estimator: str = "") -> Result | None:
        """Return a result or a diagnostic, if there is one, by the default estimator or another."""
        main = self.analysis.main
        results = main.results | main.diagnostics
        name = next((key for key in results if plain_key(key) == plain_key(name)), name)
        return main.estimators.get(name, {}).get(estimator, results.get(name))

    def known(self, *names: str) -> bool:
        """Return whether all these results have values."""
        return all((result := self.result(name)) and result.value is not None for name in names)

    def pair(self, name: str, estimator: str = "") -> tuple[float, float]:
        """Return the value and the error of a result, or NaN for what it lacks."""
        result = self.result(name, estimator)
        if result is None or result.value is None:
            return float("nan"), float("nan")
        return result.value, result.error or 0.0

    def curve(self, name: str) -> dict[str, FloatArray]:
        """Return the columns of a curve, or none."""
        return self.analysis.main.curves.get(name, {})

    def plots(self, title: str, new_title: str) -> list[Plot]:
        """Return the plot with this title under a new one, if the case has it."""
        return [replace(p, title=new_title) for p in self.analysis.main.plots if p.title == title]


def cases_of(folder: Path, analyses: dict[str, Analysis]) -> list[Case]:
    """Return the points of the decks in a study's output folder."""
    cases = []
    for deck, analysis in analyses.items():
        points = [Point("", {}, analysis)] if isinstance(analysis, RunAnalysis) else analysis.points
        cases += [Case(deck, folder / deck / point.name, point) for point in points]
    return cases
