"""Buckingham, Morse and tabulated pairs, their own models and cutoffs, and the truncations."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, make_supercell
from helpers import plan_of
from potential_helpers import (
    assert_resolves_to_itself,
    deck_of,
    energy_wander,
    errors_against_lammps,
    evaluated_by_threads,
    flux_and_rate_of_energy_moment,
    point_of,
    shaken,
    shipped,
)

import mdtrans
from benchmarks.lammps_twin import twin
from mdtrans.dynamics.settings import Motion
from mdtrans.dynamics.simulation import Simulation
from mdtrans.errors import InputError
from mdtrans.forces import costs
from mdtrans.kernels.cluster_loop import ClusterTerm
from mdtrans.measure.single_point import single_point

STAGE, NONE = {"duration": "1 ps"}, {"model": "none"}
# The limits of the errors in a force, and in the energy and the virial per atom, in eV and Å.
LIMITS = {"double": [1e-7, 1e-9, 1e-8], "mixed": [2e-4, 1e-5, 5e-5]}
# LAMMPS approximates erfc to about 1e-7.
EWALD_LIMITS = {"double": [2e-5, 3e-5, 3e-5], "mixed": [2e-4, 5e-5, 1e-4]}


def buckingham(A, rho, C, **more):
    return {"A": f"{A} eV", "rho": f"{rho} Å", "C": f"{C} eV Å^6", **more}


def morse(D, alpha, r0, **more):
    return {"D": f"{D} eV", "alpha": f"{alpha} 1/Å", "r0": f"{r0} Å", **more}


def with_cutoffs(pairs, *cutoffs):
    entries = zip(pairs.items(), cutoffs, strict=True)
    return {label: keys | ({"cutoff": f"{r} Å"} if r else {}) for (label, keys), r in entries}


def cristobalite(repeat):
    silicon = bulk("Si", a=7.45)
    oxygen = Atoms("O4", (silicon.positions[1] - [np.zeros(3), *silicon.cell]) / 2)
    return make_supercell(silicon + oxygen, 1 - 2 * np.eye(3, dtype=int)).repeat(repeat)


def fluorite(repeat):
    return bulk("CaF2", "fluorite", a=5.5, cubic=True).repeat(repeat)


def alloy(repeat):
    atoms = bulk("Cu", a=3.7, cubic=True).repeat(repeat)
    atoms.symbols = np.resize(["Cu", "Ni", "Ni"], len(atoms))
    return atoms


def solid_gas(repeat):
    atoms = bulk("Ar", a=5.4, cubic=True).repeat(repeat)
    atoms.symbols = np.resize(["Ar", "Kr", "Kr"], len(atoms))
    return atoms


CHARGES = {cristobalite: {"Si": 2.4, "O": -1.2}, fluorite: {"Ca": 2, "F": -1}}
BKS = {"Si-O": buckingham(18003.7572, 0.205205, 133.5381)}
BKS |= {"O-O": buckingham(1388.773, 0.362319, 175), "Si-Si": NONE}
FLUORITE = {"Ca-F": buckingham(674.3, 0.336, 0), "F-F": buckingham(1808, 0.293, 109.1)}
FLUORITE |= {"Ca-Ca": NONE}
GAS = {"Ar-Ar": buckingham(10500, 0.273, 63.7), "Ar-Kr": buckingham(11000, 0.285, 90)}
GAS |= {"Kr-Kr": buckingham(12000, 0.3, 128)}
METAL = {"Cu-Cu": morse(0.343, 1.359, 2.866), "Cu-Ni": morse(0.38, 1.39, 2.82)}
METAL |= {"Ni-Ni": morse(0.42, 1.42, 2.78)}
LENNARD_JONES = {"model": "lennard-jones", "epsilon": "0.014 eV", "sigma": "3.6 Å"}
MIXED_GAS = GAS | {"Ar-Kr": morse(0.012, 1.6, 3.9, model="morse"), "Kr-Kr": LENNARD_JONES}
MIXED_OXIDE = BKS | {"Si-O": morse(0.34, 2.0, 2.1, model="morse")}
PARTLY_TABLE = FLUORITE | {"Ca-F": {"model": "table"}}
TABLE = {"potential": "pairs.table"}
# LAMMPS has no tail correction for Morse's potential.
NO_TAIL, SMOOTH = {"tail_correction": False}, {"truncation": "shifted-force"}
MODELS = {
    "BKS": (cristobalite, {"pairs": BKS}),
    "BKS, own cutoffs": (cristobalite, {"pairs": with_cutoffs(BKS, 5.5, 6.3, None)}),
    "BKS, shifted": (
        cristobalite,
        {"pairs": with_cutoffs(BKS, 5.5, 5.5, None), "truncation": "shifted"},
    ),
    "CaF2": (fluorite, {"pairs": FLUORITE}),
    "Buckingham": (solid_gas, {"pairs": GAS}),
    "Buckingham, own cutoffs": (solid_gas, {"pairs": with_cutoffs(GAS, 5.5, None, 9.1)}),
    "Morse": (alloy, {"pairs": METAL, **NO_TAIL}),
    "Morse, shifted": (
        alloy,
        {"pairs": with_cutoffs(METAL, 4.6, 5.9, None), "truncation": "shifted"},
    ),
    "Morse, shifted force": (alloy, {"pairs": with_cutoffs(METAL, 4.6, 5.9, None), **SMOOTH}),
    "mixed": (solid_gas, {"pairs": with_cutoffs(MIXED_GAS, None, 6, 7), **NO_TAIL}),
    "mixed, charged": (
        cristobalite,
        {"pairs": with_cutoffs(MIXED_OXIDE, 5.5, None, None), **NO_TAIL},
    ),
    "table": (alloy, TABLE | {"pairs": {"Ni-Ni": {"section": "OTHER", "cutoff": "5.2 Å"}}}),
    "table, charged": (fluorite, TABLE | {"model": "buckingham", "pairs": PARTLY_TABLE}),
}


def section(name, energy, start=1.0, end=6.5, sign=1):
    r = np.linspace(start, end, 1000)
    force = -sign * energy(r + 1e-20j).imag / 1e-20
    rows = zip(range(1, 1001), r.tolist(), energy(r).tolist(), force.tolist(), strict=True)
    return "\n".join([name, "N 1000", "", *(" ".join(map(repr, row)) for row in rows), "", ""])


def well(depth):
    return lambda r: depth * (np.exp(-2.8 * (r - 2.8)) - 2 * np.exp(-1.4 * (r - 2.8)))


SECTIONS = section("Cu-Cu", well(0.34)) + section("NI_CU", well(0.38), 1.2, 6.0)
SECTIONS += section("OTHER", well(0.42)) + section("Ca-F", lambda r: 674.3 * np.exp(-r / 0.336))


@pytest.fixture
def planned(tmp_path):
    """A function that returns the plan of a shaken crystal, with more keys in [forces]."""
    (tmp_path / "pairs.table").write_text(SECTIONS)

    def plan(build, forces, repeat=2, cell=None, kelvin=None, **more):
        atoms, forces = shaken(build(repeat), shake=0.1), {"cutoff": "7.5 Å"} | forces | more
        forces = {key: value for key, value in forces.items() if value is not None}
        if cell:
            atoms.cell = [cell] * 3
        if forces.get("potential"):
            forces["potential"] = tmp_path / forces["potential"]
        system = {"temperature": f"{kelvin or 300} K"}
        if build in CHARGES:
            system["species"] = {name: {"charge": q} for name, q in CHARGES[build].items()}
        return plan_of(deck_of(tmp_path, atoms, forces, STAGE, **system))

    return plan


def limits_and_keys(build, precision):
    """Return the limits of the errors, and the keys that make an Ewald sum as good as exact."""
    if build not in CHARGES:
        return LIMITS[precision], {"precision": precision}
    exact = {"accuracy": 1e-10, "method": "ewald"}
    return EWALD_LIMITS[precision], {"precision": precision, "electrostatics": exact}


@pytest.mark.parametrize("precision", LIMITS)
@pytest.mark.parametrize("name", MODELS)
def test_all_pairs_match_lammps_in_a_cell_thinner_than_the_cutoff(planned, name, precision):
    limits, keys = limits_and_keys(MODELS[name][0], precision)
    plan = planned(*MODELS[name], repeat=(1, 2, 3), **keys)
    assert not plan.warnings and not costs.use_clusters(plan.system, plan.forces.cutoff)
    np.testing.assert_array_less(errors_against_lammps(plan), limits)


@pytest.mark.parametrize("precision", LIMITS)
@pytest.mark.parametrize("name", ["BKS, own cutoffs", "Morse, shifted force", "mixed", "table"])
def test_clusters_match_lammps_with_each_pairs_own_cutoff(planned, monkeypatch, name, precision):
    monkeypatch.setattr(costs, "use_clusters", lambda *_: True)
    build = MODELS[name][0]
    limits, keys = limits_and_keys(build, precision)
    plan = planned(*MODELS[name], repeat=(2, 2, 3) if build in CHARGES else 5, **keys)
    assert any(isinstance(term, ClusterTerm) for term in plan.forces.terms())
    np.testing.assert_array_less(errors_against_lammps(plan), limits)


@pytest.mark.parametrize("precision", LIMITS)
@pytest.mark.parametrize(("name", "edge"), [("He_He", 3.2), ("W_He", 2.9)])
def test_lammps_own_tables_match_lammps(tmp_path, name, edge, precision):
    forces = {"potential": shipped(f"{name}_JW2013.table"), "precision": precision}
    atoms = shaken(bulk("He", "fcc", a=edge, cubic=True).repeat((1, 4, 5)))
    errors = errors_against_lammps(plan_of(deck_of(tmp_path, atoms, forces)))
    # The energy is the integral of the forces here, and LAMMPS takes it from its own column.
    np.testing.assert_array_less(errors, [1e-4, 5e-4, 1e-5])


def test_the_twin_of_silica_is_lammps_quickest_style(planned):
    pytest.importorskip("lammps")
    plan = planned(*MODELS["BKS, own cutoffs"])
    with twin(plan, *point_of(plan), "") as engine:
        assert engine.extract_global("pair_style") == "buck/coul/long"


@pytest.mark.parametrize("name", ["Buckingham, own cutoffs", "table", "BKS, own cutoffs"])
def test_a_shifted_force_is_the_plain_one_less_its_value_at_the_cutoff(planned, name):
    plain, smooth = (planned(*MODELS[name], **keys).forces for keys in ({}, SMOOTH))
    assert not smooth.tail_correction
    for pair, (_, cutoff, _) in plain.limits.items():
        u, r = plain.short_range[pair], np.linspace(2, cutoff, 9)
        tangent = (u(r[-1:] + 1e-5) - u(r[-1:] - 1e-5)) / 2e-5
        expected = u(r) - u(r[-1:]) - tangent * (r - cutoff)
        np.testing.assert_allclose(smooth.short_range[pair](r), expected, atol=1e-8)


def test_the_tail_of_morse_is_its_integral_from_each_pairs_cutoff(planned):
    forces = {"pairs": with_cutoffs(METAL, 4.6, 5.9, None)}
    assert not planned(alloy, forces).forces.tail_correction  # unless it is asked for
    plan = planned(alloy, forces | {"tail_correction": True})
    counts, tail = dict(zip(plan.system.species, plan.system.counts, strict=True)), 0.0
    for (label, keys), cutoff in zip(METAL.items(), (4.6, 5.9, 7.5), strict=True):
        (a, b), (D, alpha, r0) = label.split("-"), (float(x.split()[0]) for x in keys.values())
        for weight, k in (D, 2 * alpha), (-2 * D, alpha):
            integral = np.exp(-k * (cutoff - r0)) * (cutoff**2 / k + 2 * cutoff / k**2 + 2 / k**3)
            tail += 2 * np.pi * (1 + (a != b)) * counts[a] * counts[b] * weight * integral
    point = single_point(plan.forces, *point_of(plan))
    assert point["terms"]["tail"] == pytest.approx(tail / np.linalg.det(plan.system.cell))
    assert sum(point["terms"].values()) == pytest.approx(point["potential_energy"], abs=1e-4)


def test_a_soft_pair_with_a_short_cutoff_fits_into_the_tables(planned):
    pairs = METAL | {"Ni-Ni": morse(0.01, 1.0, 2.8, cutoff="3 Å"), "Cu-Ni": NONE}
    assert not planned(alloy, {"pairs": pairs}, cutoff="10 Å").warnings


@pytest.mark.parametrize("clustered", [False, True])
def test_two_threads_agree_with_one(planned, monkeypatch, clustered):
    monkeypatch.setattr(costs, "use_clusters", lambda *_: clustered)
    plan = planned(
        *MODELS["BKS, own cutoffs"], electrostatics={"method": "pme" if clustered else "ewald"}
    )
    for got, expected in zip(*(evaluated_by_threads(plan, n) for n in (2, 1)), strict=True):
        np.testing.assert_allclose(got, expected, atol=2e-4)


@pytest.mark.parametrize("name", ["Buckingham, own cutoffs", "Morse", "mixed", "table"])
def test_energy_flux_of_a_cluster_is_the_rate_of_its_energy_moment(planned, name):
    plan = planned(*MODELS[name], cell=40, precision="double", tail_correction=False, **SMOOTH)
    flux, rate = flux_and_rate_of_energy_moment(plan)
    assert np.linalg.norm(flux) > 0.1
    np.testing.assert_allclose(flux, rate, atol=1e-5)


def test_energy_flux_of_a_charged_cluster_is_that_rate_but_for_its_images(planned):
    _, keys = limits_and_keys(cristobalite, "double")
    keys["electrostatics"]["accuracy"] = 1e-8
    plan = planned(
        *MODELS["BKS, own cutoffs"], repeat=1, cell=160, cutoff="75 Å", **keys, **NO_TAIL
    )
    flux, rate = flux_and_rate_of_energy_moment(plan)
    assert np.linalg.norm(flux - rate) < 2e-3 * np.linalg.norm(flux)


@pytest.mark.parametrize(
    ("name", "kelvin", "repeat"),
    [
        ("BKS, own cutoffs", 3000, (1, 2, 2)),
        ("CaF2", 1500, 2),
        ("Buckingham, own cutoffs", 100, 3),
        ("Morse, shifted force", 1500, 3),
        ("mixed", 100, 3),
        ("table", 1500, 3),
    ],
)
def test_energy_is_conserved_at_the_default_step(planned, name, kelvin, repeat):
    plan = planned(*MODELS[name], repeat=repeat, kelvin=kelvin, **SMOOTH)
    assert energy_wander(plan, kelvin) < 0.03


@pytest.mark.parametrize("kelvin", [300, 3000])
@pytest.mark.parametrize(("name", "step"), [("BKS", 0.001), ("CaF2", 0.002)])
def test_ionic_crystals_get_their_customary_steps(planned, name, step, kelvin):
    for core in False, True:
        assert planned(*MODELS[name], kelvin=kelvin, repulsive_core=core).default_timestep == step


def test_the_core_removes_the_collapse_of_silica_and_leaves_its_bonds_alone(planned):
    plain, cored = (planned(*MODELS["BKS"], repulsive_core=core) for core in (False, True))
    silicon, oxygen = map(plain.system.species.index, ("Si", "O"))
    for pair, nearest in {(0, 1): 1.45, (oxygen, oxygen): 2.1, (silicon, silicon): 1.0}.items():
        inside, outside = np.linspace(0.1, 1.3, 500), np.linspace(nearest, 7, 500)
        assert np.all(np.diff(cored.forces.dimer_energy(pair)(inside)) < 0)
        curves = (plan.forces.short_range[pair](outside) for plan in (cored, plain))
        np.testing.assert_allclose(*curves, rtol=0, atol=3e-3)
    assert plain.forces.dimer_energy((0, 1))(inside[:1]) < -1000
    assert "repulsive core" in cored.warnings[0]


def collision(plan, first, second):
    """Shoot two atoms of these species at each other, and return why the run failed, if it did."""
    names, (positions, _) = np.array(plan.system.species)[plan.system.kind], point_of(plan)
    i = np.flatnonzero(names == first)[0]
    d = positions - positions[i]
    r = np.where((names == second) & d.any(axis=1), np.linalg.norm(d, axis=1), np.inf)
    velocities, j = np.zeros_like(positions), np.argmin(r)
    velocities[[i, j]] = np.outer([1, -1], d[j] / r[j]) * 2000 / plan.system.mass[[i, j], None]
    simulation = Simulation(plan.forces, Motion(1e-4, 3000), 5)
    simulation.start(positions, velocities)
    return simulation.run(300).failure


def test_a_collapse_names_the_pair_and_the_core_that_prevents_it(planned):
    plain, cored = (planned(*MODELS["BKS"], repulsive_core=core) for core in (False, True))
    label = "-".join(plain.system.species)
    failure = collision(plain, "Si", "O")
    assert f"1.19 Å; forces.repulsive_core = true keeps {label} from collapsing" in failure
    assert collision(cored, "Si", "O") is None


def test_a_run_that_collapses_reports_the_fix_and_succeeds_with_it(tmp_path):
    species = {name: {"charge": q} for name, q in CHARGES[cristobalite].items()}
    stage = {"duration": "1 ps", "thermostat": "gaussian", "timestep": "0.25 fs"}
    system = {"species": species, "temperature": "30000 K"}
    given = deck_of(tmp_path, cristobalite(2), {"pairs": BKS}, stage, **system)
    with pytest.raises(mdtrans.RunFailed, match=r"repulsive_core = true keeps (Si|O)-O"):
        mdtrans.run(given, tmp_path / "plain", quiet=True)
    given["forces"]["repulsive_core"] = True
    mdtrans.run(given, tmp_path / "cored", quiet=True)


@pytest.mark.parametrize("name", MODELS)
def test_a_resolved_deck_resolves_to_itself(planned, name):
    core = {"repulsive_core": True} if name.startswith("BKS,") else {}
    assert_resolves_to_itself(planned(*MODELS[name], cutoff=None, **core))


@pytest.mark.parametrize(
    "signature", ["r, depth, cutoff, model", "r, depth, **more"], ids=["named", "any keyword"]
)
def test_a_users_function_keeps_its_keys_named_cutoff_and_model(tmp_path, signature):
    lookup = "    cutoff, model = more['cutoff'], more['model']\n" * ("more" in signature)
    body = "    return depth * {'none': 2}[model] * (cutoff / r) ** 12\n"
    (tmp_path / "own.py").write_text(f"def u({signature}):\n{lookup}{body}")
    keys = {"depth": 0.01, "cutoff": 3.0, "model": "none"}
    forces = {"potential": f"{tmp_path}/own.py:u", "pairs": {"Ar-Ar": keys}, "cutoff": "8 Å"}
    plan = plan_of({"system": {"material": "Ar", "temperature": "90 K"}, "forces": forces})
    assert list(plan.settings["forces"]["pairs"]["Ar-Ar"].items()) == list(keys.items())
    assert plan.forces.cutoff == 8
    assert plan.forces.short_range[0, 0](np.array([3.0])) == pytest.approx(0.02)


def test_a_users_function_without_such_keys_can_have_a_pairs_own_cutoff_and_model(tmp_path):
    (tmp_path / "own.py").write_text("def u(r, depth):\n    return depth * (3 / r) ** 12\n")
    pairs = {"Ar-Ar": {"depth": 0.01, "cutoff": "5 Å"}, "Ar-Kr": NONE, "Kr-Kr": LENNARD_JONES}
    forces = {"potential": f"{tmp_path}/own.py:u", "pairs": pairs, "cutoff": "8 Å"}
    plan = plan_of(deck_of(tmp_path, solid_gas(2), forces))
    assert [one.cutoff for one in plan.forces.limits.values()] == [5, 8, 8]
    assert_resolves_to_itself(plan)


@pytest.mark.parametrize(
    ("name", "pairs", "keys", "message"),
    [
        ("BKS", {"Si-Si": None}, {}, 'Si-Si: needs A, rho.* Si-Si = { model = "none" }'),
        ("BKS", {"O-O": buckingham(1, 0, 1)}, {}, "O-O.rho: must be above zero"),
        ("BKS", {"O-O": morse(1, 1, 1)}, {"model": "buckingham"}, 'O-O.D: "D" is not known'),
        ("BKS", {"O-O": {"model": "eam"}}, {}, 'O-O.model: "eam" is not known'),
        ("BKS", {"Si-Si": NONE | {"A": "1 eV"}}, {}, 'A: does not apply to the model "none"'),
        ("BKS", {"Si-Si": NONE | {"cutoff": 5}}, {}, "Si-Si.cutoff: 5 needs a unit"),
        ("BKS", {"Si-Si": NONE | {"cutoff": "5 pm"}}, {}, "Si-Si.cutoff: 0.05 Å is outside"),
        ("BKS", {"O-O": {"model": "table"}}, {}, "forces.potential: is missing"),
        ("BKS", {}, {"truncation": "shift"}, 'Did you mean "shifted"'),
        ("BKS", {}, SMOOTH | {"tail_correction": True}, '"shifted-force" potential has no tail'),
        ("Morse", {}, {"repulsive_core": True}, 'repulsive_core: does not apply to "morse"'),
        ("table", {"Ni-Ni": None}, {}, "Ni-Ni: needs its section.* Cu-Cu, NI_CU, OTHER, Ca-F"),
        ("table", {"Ni-Ni": {"section": "OTHRE"}}, {}, 'section: .* Did you mean "OTHER"'),
        ("table", {"Cu-Cu": {"cutoff": "7 Å"}}, {}, "Cu-Cu: .* 7 Å is outside .* 1 to 6.5 Å"),
        ("table", {"Cu-Ni": {"cutoff": "1.1 Å"}}, {}, "1.1 Å is outside its table"),
        ("table", dict.fromkeys(METAL, NONE), {}, "potential: every pair has another model"),
        ("table", {}, {"elements": {"Cu": "Ni"}}, "forces.elements: .* Remove it"),
    ],
)
def test_bad_keys_are_refused_by_name(planned, name, pairs, keys, message):
    build, forces = MODELS[name]
    pairs = {label: entry for label, entry in (forces["pairs"] | pairs).items() if entry}
    with pytest.raises(InputError, match=message):
        planned(build, forces, pairs=pairs, **keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (section("Cu-Cu", well(0.3), sign=-1), "line 1: .* not the integral .* must be −dE/dr"),
        (section("Cu-Cu", well(0.3), sign=23.06), "not the integral of its forces"),
        (section("Cu-Cu", well(0.3)).replace("N 1000", "N 1200"), "ends after 1000 rows"),
        (section("Cu-Cu", well(0.3)).replace("\n7 ", "\n7 x"), "line 10: "),
        (section("Cu-Cu", well(0.3)) * 2, '"Cu-Cu" is already on line 1'),
    ],
    ids=["sign", "unit", "cut short", "not a number", "twice"],
)
def test_a_damaged_table_is_refused_with_its_fault(tmp_path, text, message):
    (tmp_path / "p.table").write_text(text)
    with pytest.raises(InputError, match=f"forces.potential: .*p.table: .*{message}"):
        plan_of(deck_of(tmp_path, bulk("Cu").repeat(2), {"potential": tmp_path / "p.table"}))
