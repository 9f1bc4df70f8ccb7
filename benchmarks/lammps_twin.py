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

from mdtrans.forces.many_body_model import ManyBodyModel
from mdtrans.planning.plan import Plan
from mdtrans.system import water
from mdtrans.system.cell import volume
from mdtrans.units import FloatArray, IntArray

_BAR = 1 / 1.6021765e6  # in eV/Å³, as LAMMPS has it
_ROOM_FOR_BONDS = (
    "bond/types 1 angle/types 1 extra/bond/per/atom 2 extra/angle/per/atom 1 "
    "extra/special/per/atom 2"
)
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


def _pair_style(plan: Plan) -> list[str]:
    forces, names = plan.deck.forces, plan.system.species
    style = {"tosi-fumi": "born/coul/long", "spce": "lj/cut/coul/long"}.get(str(forces.model))
    lines = [f"pair_style {style or 'lj/cut'} {plan.forces.cutoff!r}"]
    for label, table in (forces.pairs or {}).items():
        a, b = (names.index(name) + 1 for name in label.split("-"))
        values = [float(text.split()[0]) * (-1 if key == "D" else 1) for key, text in table.items()]
        lines.append(f"pair_coeff {a} {b} {' '.join(map(repr, values))}")
    return [*lines, f"pair_modify tail {'yes' if forces.tail_correction else 'no'}"]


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
    """Yield LAMMPS with the plan's atoms and potential. The cell must be lower triangular."""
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
        for kind, charge in enumerate(system.species_charge):
            engine.command(f"mass {kind + 1} {system.mass[system.kind == kind][0]}")
            engine.command(f"set type {kind + 1} charge {charge}")
        if isinstance(plan.forces, ManyBodyModel):
            with tempfile.TemporaryDirectory() as folder:
                engine.commands_list(_many_body(plan.forces, plan.potential, style, folder))
        else:
            engine.commands_list(_pair_style(plan))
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
