"""The radial distribution function g(r) of each pair of species."""

from typing import Any

import numpy as np

from mdtrans import units
from mdtrans.estimators.estimate import leave_one_out, with_errors
from mdtrans.estimators.structure import radial_distribution
from mdtrans.observables.common.observable import Observable, StageData
from mdtrans.observables.common.results import Line, Plot, StageAnalysis
from mdtrans.system.atoms import System
from mdtrans.system.cell import half_box
from mdtrans.units import FloatArray
from mdtrans.warnings import ShortRun

_MOST_FRAMES = 512
_LONGEST_DISTANCE = 15.0  # Å


class RadialDistribution(Observable):
    """g(r) is averaged over frames that are spread evenly over the run."""

    measure = ("structure",)
    needs_equilibrium = has_results = False
    needs_all_positions = True

    def resolve(self, stage: Any, system: System, defaults_version: int) -> dict[str, Any]:
        if "structure" in stage.measure and not all(system.periodic):
            text = 'measure: g(r) has no meaning with an open direction. Remove "structure".'
            raise ValueError(text)
        return {}

    def analyse(self, data: StageData, analysis: StageAnalysis) -> None:
        replicas = data.replicas
        kinds = [series.tracer_species for series in replicas.series]
        all_rows = replicas.rows("position")
        ends = np.cumsum([len(rows) for rows in all_rows])
        count = int(min(ends[-1], _MOST_FRAMES, max(32, 2**18 // len(kinds[0]))))
        if count < 8:
            analysis.warn([], ShortRun("The run is too short for g(r): it takes eight frames."))
            return
        groups = min(count, 16)
        cells = [np.array(series.conditions.cell) for series in replicas.series]
        reach = min(_LONGEST_DISTANCE, *map(half_box, cells))
        sums: dict[int, FloatArray] = {}
        for n, frame in enumerate(np.arange(count) * ends[-1] // count):
            rows = all_rows[replica := int(np.searchsorted(ends, frame, side="right"))]
            first = frame - ends[replica] + len(rows)
            positions = rows[first : first + 1][0]
            r, g = radial_distribution(positions, kinds[replica], cells[replica], reach=reach)
            sums[n * groups // count] = sums.get(n * groups // count, 0) + g
        sizes = np.bincount(np.arange(count) * groups // count).astype(float)
        samples = leave_one_out(np.array(list(sums.values())), sizes)
        names = replicas.conditions.species
        indices = zip(*np.triu_indices(len(names)), strict=True)
        pairs = {f"{names[a]}-{names[b]}": samples[:, a, b] for a, b in indices}
        analysis.curves["radial_distribution"] = {"r_m": r * units.ANGSTROM} | with_errors(pairs)
        lines = [Line.of(r, pair, label) for label, pair in pairs.items()]
        analysis.plots.append(Plot("Radial distribution", "r (Å)", "g(r)", lines))
