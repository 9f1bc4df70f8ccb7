"""The same system in LAMMPS, for tests and benchmarks."""

import ctypes
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mdtrans.forces.embedded_atom_model import EmbeddedAtomModel
from mdtrans.forces.many_body_model import ManyBodyModel
from mdtrans.forces.pair_model import PairModel
from mdtrans.planning.plan import Plan
from mdtrans.readers.eam import read_eam
from mdtrans.system import water
from mdtrans.system.cell import volume
from mdtrans.units import FloatArray, IntArray

_BAR = 1 / 1.6021765e6  # in eV/Å³, as LAMMPS has it
_ROOM_FOR_BONDS = (
    "bond/types 1 angle/types 1 extra/bond/per/atom 2 extra/angle/per/atom 1 "
    "extra/special/per/atom 2"
)
_PAIR_STYLES = {"lennard-jones": "lj/cut", "spce": "lj/cut", "tosi-fumi": "born"}
_PAIR_STYLES |= {"buckingham": "buck", "morse": "morse", "table": "table", "none": ""}
_SHIFTED_FORCE = {"lj/cut": "lj/smooth/linear", "morse": "morse/smooth/linear"}
# The styles that have a form with coul/long, and their coefficients for a pair without a force.
# Its cutoff is so short that LAMMPS spends no time on it.
_NO_FORCE = {"lj/cut": "0 1 0.1", "born": "0 1 0 0 0 0.1", "buck": "0 1 0 0.1"}
_TABLE = "table spline 100000"  # LAMMPS resamples a table, and this many points lose nothing.
_FLUX = """
compute ke all ke/atom
compute pe all pe/atom
compute stress all stress/atom NULL virial
compute flux all heat/flux ke pe stress
compute virial all pressure NULL virial
"""


def _many_body(forces: ManyBodyModel, potential: Any, style: str | None, folder: str) -> list[str]:
    """Write the potential's parameters as a file, and return the commands that read it."""
    names, columns = forces.system.species, potential.columns
    with open(path := Path(folder, "potential"), "w") as file:
        for triple, entry in forces.entries.items():
            print(*(names[n] for n in triple), *(entry[name] for name in columns), file=file)
    style = style or potential.file_styles[0]
    return [f"pair_style {style}", f'pair_coeff * * "{path}" {" ".join(names)}']


def _embedded_atom(plan: Plan, style: str | None) -> list[str]:
    """Return the commands that read the deck's own file."""
    forces = plan.deck.forces
    form = read_eam(path := Path(str(forces.potential))).form
    labels = [] if form == "eam" else list((forces.elements or {}).values())
    return [f"pair_style {style or form}", f'pair_coeff * * "{path}" {" ".join(labels)}']


def _pair_rows(plan: Plan) -> Iterator[tuple[str, str, str]]:
    """Yield each pair's two types, its style (empty if it has no force), and its coefficients."""
    table, forces = plan.deck.forces, plan.forces
    assert isinstance(forces, PairModel)
    truncation = getattr(table, "truncation", None) or "plain"
    for (a, b), keys in zip(forces.limits, (table.pairs or {}).values(), strict=True):
        style = _PAIR_STYLES[str(keys.get("model", table.model))]
        if style == "table":
            values = [f'"{table.potential}"', keys["section"]]
        else:
            texts = {key: text for key, text in keys.items() if key not in ("model", "cutoff")}
            signs = {"D": -1 if style == "born" else 1}
            values = [signs.get(key, 1) * float(text.split()[0]) for key, text in texts.items()]
        if style and truncation == "shifted-force" and style in _SHIFTED_FORCE:
            style = _SHIFTED_FORCE[style]
        elif style and truncation != "plain" and (truncation != "shifted" or style == "table"):
            raise ValueError(f'LAMMPS has no "{truncation}" form of pair_style {style}.')
        yield f"{a + 1} {b + 1}", style, " ".join(map(str, [*values, forces.limits[a, b].cutoff]))


def _pair_style(plan: Plan, chosen: str | None) -> list[str]:
    """Return the commands for one plain style where LAMMPS has one, and else for an overlay.

    The twin has no repulsive core, and LAMMPS gives Morse's potential no tail correction.
    """
    rows, cutoff, table = list(_pair_rows(plan)), plan.forces.cutoff, plan.deck.forces
    styles = list(dict.fromkeys(style for _, style, _ in rows if style))
    charged = bool(plan.system.species_charge.any())
    idle = not all(style for _, style, _ in rows)

    def with_arguments(style: str) -> str:
        name = chosen if chosen and len(styles) == 1 else style
        return _TABLE if name == "table" else name if style == "table" else f"{name} {cutoff}"

    if len(styles) == 1 and (styles[0] in _NO_FORCE or not (charged or idle)):
        lines = [f"pair_style {with_arguments(styles[0] + '/coul/long' * charged)}"]
        for types, style, values in rows:
            lines.append(f"pair_coeff {types} {values if style else _NO_FORCE[styles[0]]}")
    else:
        whole = {style: with_arguments(style) for style in styles}
        everywhere = "coul/long" if charged else "zero"
        lines = [f"pair_style hybrid/overlay {everywhere} {cutoff} {' '.join(whole.values())}"]
        lines.append(f"pair_coeff * * {everywhere}")
        for types, style, values in rows:
            lines += [f"pair_coeff {types} {whole[style].split()[0]} {values}"] if style else []
    shift = "yes" if getattr(table, "truncation", None) == "shifted" else "no"
    return [*lines, f"pair_modify tail {'yes' if table.tail_correction else 'no'} shift {shift}"]


def _bonds(molecules: IntArray) -> list[str]:
    """Return the commands that make molecules, which `fix shake` or `rattle` can keep rigid."""
    lines = ["bond_style zero", f"bond_coeff 1 {water.BOND}"]
    lines += ["angle_style zero", f"angle_coeff 1 {np.degrees(water.ANGLE)}"]
    for o, first, second in molecules + 1:
        lines += [f"create_bonds single/bond 1 {o} {h} special no" for h in (first, second)]
        lines.append(f"create_bonds single/angle 1 {first} {o} {second} special no")
    return [*lines[:-1], lines[-1].replace("special no", "special yes")]


def start_lammps(log: str = "none") -> Any:
    """Return a LAMMPS that prints nothing, and that the caller closes."""
    for library in Path(sys.prefix, "lib").glob("libmpi.so.12"):  # the MPI wheel's, off the path
        ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
    from lammps import lammps

    return lammps(cmdargs=["-log", log, "-screen", "none", "-nocite"])


@contextmanager
def twin(
    plan: Plan, positions: FloatArray, velocities: FloatArray, extra: str, style: str | None = None
) -> Iterator[Any]:
    """Yield LAMMPS with the plan's atoms and potential. The cell must be lower triangular.

    `style` replaces the name of the potential's one pair style, as "eam/alloy/opt" does. For a
    table it includes the arguments, as in "table linear 2000".
    """
    system = plan.system
    (x, _, _), (xy, y, _), (xz, yz, z) = system.cell
    shape = f"0 {x} 0 {y} 0 {z}"
    shape = f"prism {shape} {xy} {xz} {yz}" if xy or xz or yz else f"block {shape}"
    engine = start_lammps()
    try:
        atoms, room = ("full", _ROOM_FOR_BONDS) if len(system.molecules) else ("charge", "")
        engine.commands_list(["units metal", f"atom_style {atoms}", "atom_modify map array"])
        engine.command(f"region cell {shape}")
        engine.command(f"create_box {len(system.species)} cell {room}")
        inside = positions @ np.linalg.inv(system.cell) % 1 @ system.cell
        ids, types = list(range(1, system.size + 1)), (system.kind + 1).tolist()
        engine.create_atoms(
            system.size, ids, types, inside.ravel().tolist(), velocities.ravel().tolist()
        )
        if isinstance(plan.forces, ManyBodyModel):
            with tempfile.TemporaryDirectory() as folder:
                engine.commands_list(_many_body(plan.forces, plan.potential, style, folder))
        elif isinstance(plan.forces, EmbeddedAtomModel):
            engine.commands_list(_embedded_atom(plan, style))
        else:
            engine.commands_list(_pair_style(plan, style))
        # The masses come after the potential, because an EAM file sets its own.
        for kind, charge in enumerate(system.species_charge):
            engine.command(f"mass {kind + 1} {system.mass[system.kind == kind][0]}")
            engine.command(f"set type {kind + 1} charge {charge}")
        if len(system.molecules):
            engine.commands_list(_bonds(system.molecules))
        engine.commands_string(_FLUX + extra)
        yield engine
    finally:
        engine.close()


def by_id(engine: Any, values: FloatArray) -> FloatArray:
    """Return LAMMPS's per-atom `values` in the plan's order."""
    return values[np.argsort(engine.numpy.extract_atom("id")[: engine.get_natoms()])]


def lammps_point(
    plan: Plan, positions: FloatArray, velocities: FloatArray, extra: str = ""
) -> dict[str, Any]:
    """Return what `mdtrans energy --json` should give, after the `extra` commands."""
    ewald = "pair_modify table 0\nkspace_style ewald 1e-10\n" * bool(
        plan.system.species_charge.any()
    )
    output = "compute sum all reduce sum c_pe\nthermo_style custom pe c_flux[1] c_virial[1] c_sum"
    with twin(plan, positions, velocities, f"{extra}\n{ewald}{output}\nrun 0") as engine:
        get = engine.numpy
        xx, yy, zz, xy, xz, yz = (
            get.extract_compute("virial", 0, 1) * _BAR * volume(plan.system.cell)
        )
        return {
            "potential_energy": engine.get_thermo("pe"),
            "forces": by_id(engine, get.extract_atom("f")),
            "per_atom_energy": by_id(engine, get.extract_compute("pe", 1, 1)),
            "virial": np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]),
            "energy_flux": get.extract_compute("flux", 0, 1)[:3].copy(),
        }


def timed(
    plan: Plan,
    point: tuple[FloatArray, FloatArray],
    settings: str,
    steps: int,
    style: str | None = None,
    timestep: float | None = None,
    energy_flux: bool = True,
) -> float:
    """Return the µs of a step, with the pressure tensor and the energy flux written every fifth."""
    with tempfile.NamedTemporaryFile() as file:
        columns = "c_flux[*] " * energy_flux + "c_virial[*]"
        output = f"fix out all ave/time 5 1 5 {columns} file {file.name}"
        timestep = timestep or plan.default_timestep
        setup = f"timestep {timestep}\nfix move all nve\n{settings}\n{output}\nrun 20"
        with twin(plan, *point, setup, style) as engine:
            start = time.perf_counter()
            engine.command(f"run {steps} pre no post no")
            return 1e6 * (time.perf_counter() - start) / steps
