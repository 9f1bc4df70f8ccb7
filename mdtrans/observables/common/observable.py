"""The base class of the observables, and the data that its methods take."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from mdtrans.deck.schema import Stage
from mdtrans.deck.user_code import Function
from mdtrans.dynamics.settings import Motion
from mdtrans.estimators.onsager import Onsager
from mdtrans.forces.model import ForceModel
from mdtrans.measure.snapshot import Snapshots
from mdtrans.observables.common.phase import Phase
from mdtrans.observables.common.replicas import Replicas
from mdtrans.observables.common.results import Quantity, StageAnalysis
from mdtrans.storage.series import Dataset
from mdtrans.system.atoms import System
from mdtrans.units import AnyArray


class Sampling(NamedTuple):
    """What an observable needs to set up its sampling."""

    system: System
    motion: Motion
    sample_every: int  # steps
    functions: Mapping[str, Function]  # the user's, by name
    start: Callable[[], Snapshots]  # computes the first state of the run


class Sampler(NamedTuple):
    """Datasets that an observable adds to the series. They all have the same `every`."""

    datasets: dict[str, Dataset]
    compute: Callable[[Snapshots], Mapping[str, AnyArray]]  # a row of each, for each instant
    constants: Mapping[str, AnyArray] = {}
    # Arrays that checkpoints keep. With them, `compute` sees every sample and returns whole rows.
    memory: Mapping[str, AnyArray] = {}

    @property
    def every(self) -> int:
        """The number of samples between two instants that `compute` is given."""
        return 1 if self.memory else next(iter(self.datasets.values())).every


@dataclass
class StageData:
    """What an observable analyses."""

    settings: dict[str, Any]  # the stage's table in the resolved deck
    fields: list[tuple[Replicas, Phase]]  # one for each strength of a heat field, or else just one
    replicas: Replicas  # of the first field. A driven observable drops their transient.
    phase: Phase
    onsager: Onsager | None = None  # of a conducting fluid, once the conductivities are known
    # Under a heat field, the steady runs whose responses add up to λ with these weights.
    zero_field: list[tuple[float, Replicas]] = field(default_factory=list)


class Observable(ABC):
    """Something that a stage measures. Without `measure` or `stage_key`, every stage does."""

    measure: ClassVar[tuple[str, ...]] = ()  # the values of `stage.measure` that ask for it
    stage_key: ClassVar[str] = ""  # or the key of a stage that does
    keys: ClassVar[type[Stage]] = Stage  # a subclass adds keys, which may only affect the analysis
    needs_equilibrium: ClassVar[bool] = True
    needs_all_positions: ClassVar[bool] = False  # in the dataset `position`, not just 64 atoms
    has_results: ClassVar[bool] = True  # and not only curves

    @abstractmethod
    def analyse(self, data: StageData, analysis: StageAnalysis) -> None:
        """Add the results, curves and plots."""

    def resolve(self, stage: Any, system: System, defaults_version: int) -> dict[str, Any]:
        """Return the values of `keys` for any stage, or raise ValueError if it is invalid."""
        return {}

    def sampler(self, stage: Stage, sampling: Sampling) -> Sampler | None:
        """Return what has to be sampled besides the energies, pressure and fluxes."""
        return None

    def targets(self, stage: Stage, forces: ForceModel) -> list[Quantity]:
        """Return the results that `until` can use, because their errors fall with time."""
        return []

    def citations(self, stage: dict[str, Any]) -> list[str]:
        """Return the sources of the methods that a resolved stage uses."""
        return []
