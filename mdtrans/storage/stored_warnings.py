"""The warnings about a run's input, as its manifest holds them."""

from typing import Any

from mdtrans import warnings as kinds
from mdtrans.warnings import MdtransWarning

# The first release stored warnings without codes. They are recognised by how they began then, so
# this table never changes. The only other one, `NoFileLocks`, begins with the folder's name.
_WITHOUT_CODES: dict[tuple[str, ...], type[MdtransWarning]] = {
    ("The default density of ",): kinds.ExtrapolatedDensity,
    ("With ", "On "): kinds.RoundedComposition,
    ("The structure's molecules ",): kinds.ReshapedMolecules,
    ("The lattice constant is ",): kinds.UnrelaxedLattice,
    ("The structure is a wire ",): kinds.VacuumInVolume,
    ("The pair forces are ", "The Ewald settings "): kinds.InaccurateForces,
    ("The potential has a repulsive ",): kinds.RepulsiveCore,
}


def _migrated(text: str) -> MdtransWarning:
    found = (kind for beginnings, kind in _WITHOUT_CODES.items() if text.startswith(beginnings))
    return next(found, kinds.NoFileLocks)(text)


def warnings_of(manifest: dict[str, Any]) -> list[MdtransWarning]:
    """Return the stored warnings, each with its kind."""
    if "warning_codes" not in manifest:
        return list(map(_migrated, manifest["warnings"]))
    return list(map(kinds.with_code, manifest["warning_codes"], manifest["warnings"]))
