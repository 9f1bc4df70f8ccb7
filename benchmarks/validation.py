"""The runs behind docs/reference/validation.md, about four hours of one core. They resume.

Usage: python -m benchmarks.validation FOLDER [PART]...
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import mdtrans
from benchmarks.common import nacl
from mdtrans.report.numbers import with_error
from mdtrans.units import DALTON

INPUTS = Path(__file__).parent.parent / "inputs"
WARM = {"name": "warm", "duration": "20 ps", "thermostat": "gaussian"}


def show(label: str, results: dict[str, Any], *names: str) -> None:
    """Print some results, and their warnings."""
    known = {name: results[name] for name in names if results[name]["value"] is not None}
    print(
        label,
        *(f"{n} = {with_error(r['value'], r['error'])}" for n, r in known.items()),
        sep="\n  ",
    )
    for name in names:
        if by_method := results.get("estimators", {}).get(name):
            others = {m: r for m, r in by_method.items() if r["value"] is not None}
            print(
                f"  {name}:",
                *(f"{m} {with_error(r['value'], r['error'])};" for m, r in others.items()),
            )
    for warning in dict.fromkeys(w for name in names for w in results[name]["warnings"]):
        print("  !", warning)


def lennard_jones(folder: Path) -> None:
    """Argon near its triple point, at the size of the published values."""
    larger = {"system.species.Ar.count": 1372}
    results = mdtrans.run(INPUTS / "argon.toml", folder / "argon.out", overrides=larger, quiet=True)
    show("argon", results, "temperature", "thermal_conductivity", "shear_viscosity")
    boltzmann, sigma = 1.380649e-23, 3.405e-10
    epsilon, mass = 119.8 * boltzmann, 39.948 * DALTON
    for name, unit in (
        ("thermal_conductivity", boltzmann * (epsilon / mass) ** 0.5 / sigma**2),
        ("shear_viscosity", (epsilon * mass) ** 0.5 / sigma**2),
    ):
        print("  reduced:", with_error(*(results[name][key] / unit for key in ("value", "error"))))


def water(folder: Path) -> None:
    """SPC/E at 300 K and 1 bar, and its energy at constant energy."""
    results = mdtrans.run(INPUTS / "water.toml", folder / "water.out", quiet=True)
    show("SPC/E, 1 bar", results["other_stages"]["equilibrate"]["results"], "density")
    show("SPC/E", results, *(n for n, r in results["results"].items() if r["value"] is not None))
    show("", results["diagnostics"], "screening", "energy_drift")
    system = {"material": "SPC/E", "molecules": 512, "temperature": "300 K"}
    deck = {"system": system, "stage": [WARM, {"duration": "100 ps"}]}
    free = mdtrans.run(deck, folder / "water-nve.out", quiet=True)
    show("SPC/E, constant energy", free["diagnostics"], "energy_drift")


def seebeck(folder: Path) -> None:
    """CsF with its own masses and with swapped ones, and the two estimators' efficiency."""
    swapped = {"system.masses": {"Cs": "18.998403163 u", "F": "132.90545196 u"}}
    for label, masses in ("csf", {}), ("csf-swapped", swapped):
        for enthalpies in "fluctuations", "mean":
            own = {"stage.production.duration": "4 ns", "stage.production.enthalpies": enthalpies}
            results = mdtrans.run(
                INPUTS / "seebeck.toml", folder / f"{label}.out", overrides=own | masses, quiet=True
            )
            names = "seebeck", "seebeck_static", "enthalpy_Cs", "enthalpy_F"
            show(f"{label}, {enthalpies}", results, "temperature", *names)
        show("", results["diagnostics"], "screening")
        lowest = [
            results["curves"]["static_seebeck"][key][0] for key in ("seebeck", "seebeck_error")
        ]
        print("  lowest k:", with_error(*lowest))
        for name, error in ("limit", results["seebeck_static"]["error"]), ("lowest k", lowest[1]):
            print(f"  efficiency of the {name}: {(results['seebeck']['error'] / error) ** 2:.1f}")


def silicon_run(name: str, folder: Path) -> dict[str, Any]:
    """Return the results of "silicon-field" or "silicon" with 216 atoms and a step of 2 fs."""
    stage, duration = ("driven", "24 ns") if name == "silicon-field" else ("production", "35 ns")
    longer = {f"stage.{stage}.duration": duration, f"stage.{stage}.timestep": "2 fs"}
    deck, out = INPUTS / f"{name}.toml", folder / f"{name}.out"
    return mdtrans.run(deck, out, overrides=longer | {"system.cells": 3}, quiet=True)


def silicon(folder: Path) -> None:
    """Tersoff silicon of 216 atoms by both routes."""
    for name in "silicon-field", "silicon":
        results = silicon_run(name, folder)
        show(name, results, *(n for n in results["results"] if n.startswith("thermal")))
        show("", results["diagnostics"], "energy_drift", "debye_temperature")
        print(" ", results["curves"].get("heat_field", ""), results["performance"])


def crystal_drift(folder: Path) -> None:
    """A nanosecond at constant energy, in mixed precision and with the default time step."""
    for kelvin in 300, 500, 1000:
        system = {"material": "Si", "cells": 3, "temperature": f"{kelvin} K"}
        deck = {"system": system, "stage": [WARM, {"duration": "1 ns"}]}
        results = mdtrans.run(deck, folder / f"drift-{kelvin}.out", quiet=True)
        show(f"Si, {kelvin} K", results["diagnostics"], "energy_drift")


def heat_field(folder: Path) -> None:
    """NaCl at four fields, the strongest of which is beyond the linear range."""
    deck = nacl(216, duration="300 ps", heat_field=[f"{f} 1/Å" for f in (0.05, 0.1, 0.2, 0.4)])
    results = mdtrans.run(
        deck | {"stage": [WARM, *deck["stage"]]}, folder / "fields.out", quiet=True
    )
    show("NaCl", results, "heat_field_conductivity", "thermal_conductivity", "alpha_h")
    print(" ", results["curves"]["heat_field"])


def mesh(folder: Path) -> None:
    """NaCl of 512 ions under both fields, with the plain Ewald sum and on a mesh."""
    heat = {"name": "heat", "duration": "80 ps", "heat_field": "0.1 1/Å"}
    electric = {"name": "electric", "duration": "80 ps", "electric_field": "1e9 V/m"}
    for seed, method in enumerate(("ewald", "pme"), start=1):
        deck = nacl(512)
        deck.update(seed=seed, stage=[WARM | {"duration": "10 ps"}, heat, electric])
        deck["forces"]["electrostatics"] = {"method": method}
        results = mdtrans.run(deck, folder / f"{method}.out", quiet=True)
        show(method, results, "thermal_conductivity", "electrical_conductivity", "alpha_h")


def unequal_masses(folder: Path) -> None:
    """LiI by every route."""
    names = "thermal_conductivity", "alpha_h"
    both = mdtrans.run(INPUTS / "onsager.toml", folder / "onsager.out", quiet=True)
    show(
        "LiI, heat field",
        both["other_stages"]["heat"]["results"],
        *names,
        "heat_field_conductivity",
    )
    show("LiI, both fields", both, *names, "electrical_conductivity", "L_ZQ", "L_QZ")
    for label, stage in (
        ("held", {"duration": "200 ps", "heat_field": {"strength": "auto", "zero_current": True}}),
        ("green-kubo", {"duration": "1.5 ns", "thermostat": "gaussian", "measure": "green-kubo"}),
    ):
        system = {"material": "LiI", "temperature": "900 K"}
        deck = {"replicas": 2, "system": system, "stage": [WARM, stage]}
        show(f"LiI, {label}", mdtrans.run(deck, folder / f"lii-{label}.out", quiet=True), *names)


def spectrum(folder: Path) -> None:
    """Petravic's system in a weak alternating field, beside its equilibrium spectrum."""
    points = mdtrans.run(INPUTS / "spectrum.toml", folder / "spectrum.out", quiet=True)["points"]
    first = mdtrans.load(folder / "spectrum.out" / points[0]["folder"]).results
    equilibrium = first["other_stages"]["equilibrium"]
    show(
        "equilibrium",
        equilibrium["results"],
        "electrical_conductivity",
        "thermal_conductivity",
        "L_EZ",
    )
    curve = equilibrium["curves"]["conductivity_spectrum"]
    peak = curve["frequency_Hz"][np.argmax(np.hypot(curve["real"], curve["imaginary"]))]
    print(f"  |σ| peaks at {peak / 1e12:.1f} THz")
    for point in points:
        results, row = point["results"], [*point["values"].values()]
        for name, part in ("in_phase", "real"), ("out_of_phase", "imaginary"):
            at, driven = results["frequency"]["value"], results[f"conductivity_{name}"]
            value, error = (
                float(np.interp(at, curve["frequency_Hz"], curve[k]))
                for k in (part, f"{part}_error")
            )
            row += [with_error(driven["value"], driven["error"]), with_error(value, error)]
        print(" ", *row, sep=" | ")


def streaming(folder: Path) -> None:
    """Petravic's strongest and slowest field, under the thermostats that spare the flow."""
    for thermostat, periods in ("configurational", 5), ("gaussian-peculiar", 17):
        overrides = {
            "stage.driven.electric_field": {"amplitude": "12.2e9 V/m", "frequency": "125 GHz"},
            "stage.driven.duration": f"{8 * periods} ps",
            "stage.driven.thermostat": thermostat,
        }
        output = folder / f"strong-12.2e9-{thermostat}.out"
        results = mdtrans.run(INPUTS / "ac-field.toml", output, overrides=overrides, quiet=True)
        show(thermostat, results, "conductivity_in_phase", "conductivity_out_of_phase")


def main() -> None:
    """Run the parts that are named, or all."""
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for part in (
        lennard_jones,
        water,
        seebeck,
        silicon,
        crystal_drift,
        heat_field,
        mesh,
        unequal_masses,
        spectrum,
        streaming,
    ):
        if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            part(Path(sys.argv[1]))


if __name__ == "__main__":
    main()
