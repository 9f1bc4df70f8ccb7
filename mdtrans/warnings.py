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


def with_code(code: str, text: str) -> MdtransWarning:
    """Return a stored warning. A code from a later release is kept as it is."""
    known = {kind.code: kind for kind in MdtransWarning.__subclasses__()}
    kind = known.get(code) or type(code, (MdtransWarning,), {"code": code})
    return kind(text)


def need_longer_run(warnings: Iterable[MdtransWarning]) -> bool:
    """Return whether any of the warnings is one that a longer run would lift."""
    return any(warning.lifted_by_longer_run for warning in warnings)


def any_of(kind: type[MdtransWarning], warnings: Iterable[MdtransWarning]) -> bool:
    """Return whether there is a warning of this kind."""
    return any(isinstance(warning, kind) for warning in warnings)


# The input


class IgnoredInFile(MdtransWarning):
    """A file says something that is not used."""

    code = "ignored-in-file"

    @classmethod
    def about(cls, path: PathLike[str] | str, unused: str, advice: str = "") -> Self:
        """Name what is `unused` in the file, and say why or how to use it."""
        return cls(f"{path}: mdtrans does not use {unused}. {advice}".strip())


class GuessedInFile(MdtransWarning):
    """A file leaves something open, such as an element or an origin, and it has been guessed."""

    code = "guessed-in-file"


class MisreadStructure(MdtransWarning):
    """A stored run goes on with atoms that an earlier release read wrongly."""

    code = "misread-structure"


class DoubtfulUnits(MdtransWarning):
    """The size of a quantity suggests that it is in other units than those assumed."""

    code = "doubtful-units"


class ExtrapolatedDensity(MdtransWarning):
    """The default density is taken outside the temperatures at which it was measured."""

    code = "extrapolated-density"


class RoundedComposition(MdtransWarning):
    """So few atoms cannot have the fractions that the deck asks for."""

    code = "rounded-composition"


class ReshapedMolecules(MdtransWarning):
    """A structure's molecules have to be moved into the rigid shape of their model."""

    code = "reshaped-molecules"


class UnrelaxedLattice(MdtransWarning):
    """A crystal runs at the lattice constant that it has at 0 K."""

    code = "unrelaxed-lattice"


class VacuumInVolume(MdtransWarning):
    """The conductivity of a wire or a film is divided by a volume that includes vacuum."""

    code = "vacuum-in-volume"


class InaccurateForces(MdtransWarning):
    """The tables or the Ewald sum give the forces less accurately than usual."""

    code = "inaccurate-forces"


class RepulsiveCore(MdtransWarning):
    """The potential is changed at short range, so that ions cannot collapse."""

    code = "repulsive-core"


class SharpCutoff(MdtransWarning):
    """The energy jumps at a distance that atoms of the run can reach."""

    code = "sharp-cutoff"


class AsymmetricPotential(MdtransWarning):
    """Two entries of a potential file give different values for the same term."""

    code = "asymmetric-potential"


class DoubtfulPotential(MdtransWarning):
    """A potential file seems to be meant for another form than the one that it is read as."""

    code = "doubtful-potential"


class NoStages(MdtransWarning):
    """The deck has nothing to run."""

    code = "no-stages"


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


class AnisotropicStress(MdtransWarning):
    """The shear stresses are not those of an isotropic fluid at rest."""

    code = "anisotropic-stress"


class NormalisedFlux(MdtransWarning):
    """A log's flux may be divided by the number of atoms, and cannot be multiplied back."""

    code = "normalised-flux"


class UnusedOption(MdtransWarning):
    """An option has no effect on the results that were asked for."""

    code = "unused-option"


# The run


class ChangedEnvironment(MdtransWarning):
    """A run went on with another processor, library or number of threads."""

    code = "changed-environment"


class CannotRunHere(MdtransWarning):
    """This machine has too little memory or disk space for the deck."""

    code = "cannot-run-here"


class NoFileLocks(MdtransWarning):
    """The file system cannot keep a second run out of the output folder."""

    code = "no-file-locks"


class Unfinished(MdtransWarning):
    """The run has not taken all its steps."""

    code = "unfinished"


class BlowUp(MdtransWarning):
    """A replica became unstable and was stopped."""

    code = "blow-up"


class UnreadableRun(MdtransWarning):
    """The files of one point of a sweep cannot be read."""

    code = "unreadable-run"


class TargetMissed(MdtransWarning):
    """A stage has reached its duration before the precision of `until`."""

    code = "target-missed"


# The estimates


class ShortRun(MdtransWarning):
    """The series is too short for a value, or for a reliable error bar."""

    code = "too-short"
    lifted_by_longer_run = True


class NotSettled(MdtransWarning):
    """The volume or the response to a field is not steady yet."""

    code = "not-settled"
    lifted_by_longer_run = True


class EstimatorsDisagree(MdtransWarning):
    """The Green-Kubo estimators differ by more than their errors."""

    code = "estimators-disagree"
    lifted_by_longer_run = True


class Aliasing(MdtransWarning):
    """The samples are too far apart for the fastest motion."""

    code = "aliasing"


class PoorFit(MdtransWarning):
    """The model that an estimator assumes does not describe the data."""

    code = "poor-fit"


class NotFinite(MdtransWarning):
    """The series give no finite value."""

    code = "not-finite"


# The state of the system


class Frozen(MdtransWarning):
    """The atoms of what was meant to be a liquid do not diffuse."""

    code = "frozen"


class Molten(MdtransWarning):
    """The atoms of what was meant to be a crystal diffuse."""

    code = "molten"


class Solid(MdtransWarning):
    """The result has no meaning for a solid."""

    code = "solid"


class Insulator(MdtransWarning):
    """The result has no meaning without a current of charge."""

    code = "insulator"


class EnergyDrift(MdtransWarning):
    """The conserved quantity drifts."""

    code = "energy-drift"


class WrongTemperature(MdtransWarning):
    """The measured temperature is not that of the stage."""

    code = "wrong-temperature"


class Classical(MdtransWarning):
    """A solid is so cold that its real phonons are not all excited."""

    code = "classical"


class SmallCell(MdtransWarning):
    """The cell is too small for the result."""

    code = "small-cell"


class Screening(MdtransWarning):
    """The charge fluctuations miss their known limit at long wavelengths."""

    code = "screening"


class DifferentQuantities(MdtransWarning):
    """The static and the Green-Kubo Seebeck coefficient need not agree."""

    code = "different-quantities"


class MeanEnthalpies(MdtransWarning):
    """A mixture's Seebeck coefficient is computed with one enthalpy for all species."""

    code = "mean-enthalpies"


# Driven runs


class StrongField(MdtransWarning):
    """The electric field is beyond the range of linear response."""

    code = "strong-field"


class SingleField(MdtransWarning):
    """One strength of the heat field cannot stand for zero field."""

    code = "single-field"


class FieldLeftOut(MdtransWarning):
    """One strength of a field is not used in the result."""

    code = "field-left-out"


class NoThermostat(MdtransWarning):
    """A field heats the system, and nothing takes the heat away."""

    code = "no-thermostat"


class SlowThermostat(MdtransWarning):
    """The thermostat does not hold the temperature through a cycle of the field."""

    code = "slow-thermostat"


class Streaming(MdtransWarning):
    """The field accelerates the ions faster than friction slows them."""

    code = "streaming"


class OnsagerMismatch(MdtransWarning):
    """The two cross coefficients, which must be equal, are not."""

    code = "onsager-mismatch"


class HeldCurrents(MdtransWarning):
    """The result needs the currents that the stage holds at zero."""

    code = "held-currents"


# Studies


class QuickForm(MdtransWarning):
    """The study ran in its short form, which is no test of the paper."""

    code = "quick-form"


class NotCompared(MdtransWarning):
    """A published value has no result to be compared with."""

    code = "not-compared"


class EfficiencyByScatter(MdtransWarning):
    """Two methods compare differently by their replicas' scatter than by their stated errors."""

    code = "efficiency-by-scatter"
