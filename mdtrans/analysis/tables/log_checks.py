"""Mistakes that a LAMMPS log reveals in the fluxes, the dynamics and the choice of currents."""

import re
from collections.abc import Iterator

from mdtrans.estimators.means import trace
from mdtrans.readers.tables.columns import Flux, columns_of
from mdtrans.readers.tables.log import DAMPING, DRIVING
from mdtrans.readers.tables.log_system import LoggedSystem
from mdtrans.readers.tables.names import shown
from mdtrans.readers.tables.table import Table
from mdtrans.warnings import ContradictsFile, MdtransWarning, UnprojectedCurrent, WrongManyBodyFlux

# Pair styles with terms of three or more atoms. Each also stands for its variants, such as
# tersoff/zbl and sw/omp. The embedded-atom styles have forces along pairs, and are not among them.
_MANY_BODY = """
    agni aip airebo allegro amoeba atm bop chgnet comb comb3 deepmd drip e3b e3gnn edip extep flare
    grace gw hbond hdnnp hippo ilp kolmogorov/crespi/full lcbop m3gnet mace meam mgpt mliap mlip mtp
    nb3b nep nequip nnp pace pod polymorphic quip rann reax reaxff rebo rebomos saip smtbq snap sw
    tersoff threebody uf3 vashishta
"""
_SMALL_MOLECULE = 5  # atoms
# The mean squared displacement of atoms that keep to their sites is below this, in Å² or σ².
_SITE = {"metal": 1.5, "real": 1.5, "lj": 0.15}
# A component of a compute or of the pressure, and any factors before and after it.
_PRODUCT = re.compile(r"-?(.+\*)?(?:(c_\w+)\[(\d)\]|(?i:p[xyz]{2}))([*/].+)?")
_ROLES = {"heat/flux": "energy flux", "pressure": "pressure tensor"}


def _many_body_styles(system: LoggedSystem) -> list[str]:
    words = system.styles.get("pair", [])
    if words[1:3] == ["threebody", "off"]:
        return []
    families = tuple(f"{family}/" for family in _MANY_BODY.split())
    return [f"pair_style {w}" for w in dict.fromkeys(words) if f"{w}/".startswith(families)][:1]


def _molecular_terms(system: LoggedSystem) -> Iterator[str]:
    """Yield the terms and constraints of more than two atoms."""
    for kind in "angle", "dihedral", "improper":
        style = (system.styles.get(kind) or ["none"])[0]
        # A data file's counts are all printed, unless they are zero.
        absent = system.from_file and system.topology and not system.topology.get(f"{kind}s")
        if style not in ("none", "zero") and not absent:
            yield f"{kind}_style {style}"
    for name, (_, style, *arguments) in system.definitions.items():
        holds_angles = style.startswith(("shake", "rattle")) and "a" in arguments
        if name.startswith("f_") and (holds_angles or style.startswith("rigid")):
            yield f"fix {style}"


def _misreading(system: LoggedSystem, role: str, name: str, single_term: bool) -> str:
    """Return what a column is, if its definition shows that it is not the flux of this role."""
    match system.definitions.get(name.partition("[")[0]):
        case [_, "ave/time", *arguments] if {"running", "window"} & set(arguments):
            return "is a running average, whose rows share their samples. Use ave one"
    formula = system.formula(name)
    if not (product := _PRODUCT.fullmatch(formula)):
        return ""
    before, compute, index, after = product.groups("")
    style = system.definitions.get(compute, ["", ""])[1]
    actual = _ROLES.get("pressure" if compute in ("", "c_thermo_press") else style)
    # A formula with other computes or with sums may be a flux that the user has corrected.
    if actual is None or re.search(r"\b[cf]_|[^eE(*/^][-+]", before + after):
        return ""
    if actual != role:
        return f"is a component of the {actual}. Check the columns"
    if not (re.fullmatch(r"[*/]?(1\.?0*)?\*?", before + after) or system.per_volume(name)):
        return f"is {shown(formula)}, and the factor is not undone. Give the {role} itself"
    if style == "heat/flux" and int(index) > 3 and single_term:
        return f"is only the convective part. The whole flux is {compute}[1] to {compute}[3]"
    return ""


def misread_columns(table: Table, role: str, flux: Flux) -> Iterator[ContradictsFile]:
    """Warn if the columns of a flux are defined as something else."""
    for column in columns_of(flux):
        name = table.layout.names[column]
        if text := _misreading(table.block.system, role, name, len(flux) == 1):
            yield ContradictsFile(f"The column {name} is read as the {role}, but it {text}.")
            return


def altered_dynamics(table: Table) -> Iterator[ContradictsFile]:
    """Warn of fixes under which the fluxes do not fluctuate and decay as in equilibrium."""
    for name, (_, style, *_) in table.block.system.definitions.items():
        if name.startswith("f_") and DRIVING.match(style):
            yield ContradictsFile(
                f"The run has fix {shown(style)}, which drives it. Green-Kubo needs equilibrium, "
                "so record the fluxes without it."
            )
        elif name.startswith("f_") and DAMPING.match(style):
            yield ContradictsFile(
                f"The run has fix {shown(style)}, whose friction changes transport coefficients "
                "unless it is far slower than the decay of the fluxes. Record them under fix nve "
                "or fix nvt."
            )


def wrong_flux(table: Table) -> Iterator[MdtransWarning]:
    """Warn if the stress that compute heat/flux is given does not make it the energy flux.

    It must lack the kinetic term. With forces that are not those of pairs, it cannot be
    stress/atom, which shares the virial of a term equally among its atoms. That gives the right
    pressure but not the right flux (Fan 2015; Surblys 2019).
    """
    system, sources = table.block.system, dict[str, list[str]]()
    for column in columns_of(table.layout.vectors[0]):
        sources |= system.sources(table.layout.names[column])
    # A column that was renamed is taken to come from the log's heat/flux compute.
    fluxes = [w for w in (sources or system.definitions).values() if w[1] == "heat/flux"]
    stresses = [system.definitions.get(f"c_{words[-1]}", ["", ""])[1:] for words in fluxes]
    # After the ID of a temperature come the terms to include. Without any, all are.
    if any("ke" in rest or rest == ["NULL"] for style, *rest in stresses if "stress/atom" in style):
        yield ContradictsFile(
            "The log gives compute heat/flux a stress that includes the kinetic term, which adds "
            'Σ m v² v to the energy flux. End the stress compute with "NULL virial".'
        )
    if not any(style.startswith("stress/atom") for style, *_ in stresses):
        return
    start = "The log computes the heat flux from stress/atom, which is right only for pair forces"
    for style in _many_body_styles(system):
        yield WrongManyBodyFlux(
            f"{start}, but it has the many-body {style}. The thermal conductivity can be off by "
            "far more than its error. Use centroid/stress/atom if the style supports it, or else "
            "a program with the many-body flux, as mdtrans run has for Tersoff and "
            "Stillinger-Weber potentials."
        )
    if terms := list(_molecular_terms(system)):
        yield WrongManyBodyFlux(
            f"{start}, but it has {' and '.join(terms)}. The thermal conductivity can be off by "
            "more than its error. Use centroid/stress/atom instead."
        )


def _kinds_of_atom(system: LoggedSystem) -> int:
    """Return how many kinds of atom there are at least. Types of one element and mass are one."""
    types = system.created
    if not types or system.from_file or system.templates:
        types = {str(n + 1) for n in range(min(system.types, 1000))}
    elements = {str(n): element for n, element in enumerate(system.elements, start=1)}
    return len({(elements.get(kind, kind), system.masses.get(kind)) for kind in types})


def _one_kind_of_molecule(system: LoggedSystem) -> bool:
    """Return whether the counts of atoms, bonds and angles are those of one small molecule."""
    if system.templates and not system.from_file:
        return len(system.templates) == 1 and not system.created
    molecules = system.atoms - system.topology.get("bonds", 0)  # if they have no rings
    if molecules <= 0 or any(n % molecules for n in (system.atoms, *system.topology.values())):
        return False
    size = system.atoms // molecules
    return size <= _SMALL_MOLECULE and system.types <= min(2, size - 1)


def _atoms_keep_their_sites(table: Table) -> bool:
    """Return whether the table has the mean squared displacement of all atoms, and it is level."""
    column = table.layout.extras.get("msd")
    if column is None or len(table.series) < 100:
        return False
    definition = table.block.system.definitions.get(table.layout.names[column].partition("[")[0])
    quarters = trace(table.column(column), 4)[1]
    # In a liquid it grows in proportion to the time since the compute was defined.
    site = _SITE.get(table.block.conditions.units or "", 0.0)
    level = quarters[3] < min(1.1 * quarters[1], site)
    return bool(level and definition and definition[:2] == ["all", "msd"])


def unprojected_currents(table: Table, currents: int) -> Iterator[UnprojectedCurrent]:
    """Warn if the log shows more species than `currents` independent currents account for."""
    system = table.block.system
    if not table.log.recognised or _atoms_keep_their_sites(table):
        return
    kspace = (system.styles.get("kspace") or ["none"])[0]
    charged = not kspace.startswith(("none", "pppm/disp", "ewald/disp")) or any(
        "coul" in word for word in system.styles.get("pair", [])
    )
    rigid = any(words[1].startswith("rigid") for words in system.definitions.values())
    if system.topology.get("bonds") or system.templates or rigid:
        if _one_kind_of_molecule(system):
            return
        species = max(2, len(system.templates) + len(system.created) * bool(system.templates))
        shows, unless = "molecules, which may be of several kinds", "a pure liquid or a solid"
    else:
        kinds = _kinds_of_atom(system)
        species = max(kinds, 2 * (charged and system.from_file))
        shows = f"{kinds} atom types" if kinds > 1 else "charged atoms"
        shows += f" and kspace_style {kspace}" * (kspace != "none")
        unless = "a solid, or a pure liquid whose molecules stay whole"
    if currents < species - 1:
        fix = "Give --charge-flux (Σ q v), and" if charged and not currents else "Give"
        yield UnprojectedCurrent(
            f"The log shows {shows}. In a fluid of {species} species, the thermal conductivity "
            f"needs {species - 1} independent current{'s' * (species > 2)} held at zero, and here "
            f"it has {currents or 'none'}. It then includes the energy that diffusion carries, and "
            f"can be several times too large. {fix} --other-flux (Σ v of a species) for each "
            f"current that is still missing. This does not apply to {unless}."
        )
