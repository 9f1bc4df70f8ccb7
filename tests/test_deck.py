import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import deck, plan_of
from hypothesis import given, settings
from hypothesis import strategies as st

import mdtrans
from mdtrans.deck.source import Source, parse_setting, read_source
from mdtrans.errors import InputError
from mdtrans.planning.plan import resolve

EXAMPLES = sorted((Path(mdtrans.__file__).parent / "examples").glob("*.toml"))
INPUTS = Path(__file__).parent.parent / "inputs"
TEXT = """title = "Sel fondu, très chaud"
[system]
material = "NaCl"
temperature = "827 °C"
[forces]
cutoff = "9 Å"
[[stage]]
name = "run"
duration = "30 ps"
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_deck_means_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "d.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert plan_of(tmp_path / "d.toml").settings == plan_of(tomllib.loads(TEXT)).settings


def test_letter_case_does_not_matter():
    loud = {"System": {"MATERIAL": "nacl", "Temperature": "1100 k"}}
    loud["Stage"] = [{"Duration": "1 PS", "thermostat": "Nosé_Hoover"}]
    plain = deck({"duration": "1 ps", "thermostat": "nose-hoover"})
    plain["system"] = {"material": "NaCl", "temperature": "1100 K"}
    assert plan_of(loud).settings == plan_of(plain).settings


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("system.densty=1.5 g/cm3", ["system.densty", 'Did you mean "density"']),
        ("system.cutoff=9 A", ["belongs in [forces]"]),
        ("system.temperature=1100", ["system.temperature", '"1100 K"']),
        ("system.temperature=10³ K", ["not a temperature"]),
        ("system.density=1.5 K", ["system.density", "g/cm^3"]),
        ("system.density=1,5 g/cm3", ['"1.5 g/cm3"']),
        ("system.density=-1 g/cm3", ["system.density", "above zero"]),
        ("system.density=1542 g/cm3", ["system.density", "range"]),
        ("system.atoms=215", ["system.atoms", "214 or 216"]),
        ("system.atoms=1000000000000", ["limit of 2000000"]),
        ("system.atoms=true", ["must be a number"]),
        ("system.material=CsCl", ["CsCl has no Tosi-Fumi parameters"]),
        ("system.material=NaCI", ['Did you mean "Na']),
        ("system.composition={CsF=1, NaCl=1}", ["CsCl has no Tosi-Fumi parameters"]),
        ("system.composition={NaCl=1, KCl=0.001}", ["no room for KCl"]),
        ("system.temperature=5000 K", ["system.density", "no default"]),
        ("system.masses={K='39 u'}", ["system.masses", "Na, Cl"]),
        ("system.species.Na.charge=2", ["+108 e", "neutral"]),
        ("system.structure=absent.xyz", ["absent.xyz", "cannot be read"]),
        ("forces.cutoff=900 A", ["forces.cutoff", "range"]),
        ("forces.electrostatics.alpha_box=5.6", ["max_index_squared"]),
        ("forces.pairs.Na-Cl.rho=0.3", ["forces.pairs.Na-Cl.rho", "needs a unit"]),
        ("forces.potential=absent.py:u", ["forces.potential", "absent.py"]),
        ("stage.run.thermostat=nose-hover", ["stage.run.thermostat", '"nose-hoover"']),
        ("stage.run.sample_every=2.5 fs", ["stage.run.sample_every", '"2 fs"']),
        ("stage.run.temperature=1500 K", ["without a thermostat"]),
        ("stage.run.measure=green kubbo", ['"green-kubo"']),
        ("stage.rnu.duration=1 ps", ['no stage "rnu"', "run"]),
        ("stage.run.heat_field=0.05", ["stage.run.heat_field", '"0.05 1/angstrom"']),
        ("replicas=0", ["replicas", "greater than or equal to 1"]),
        ("format_version=2", ["Upgrade"]),
        ("sweep={'system.atoms'=[64, 65]}", ["65 ions", "system.atoms = 65"]),
        ("sweep={zip=true, seed=[1, 2], replicas=[1]}", ["same length"]),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_fix(tmp_path, setting, words):
    (tmp_path / "d.toml").write_text(TEXT, encoding="utf-8")
    with pytest.raises(InputError) as caught:
        resolve(read_source(tmp_path / "d.toml").with_values(dict([parse_setting(setting)])))
    for word in ["d.toml", *words]:
        assert word in str(caught.value)


@pytest.mark.parametrize(
    ("stage", "words"),
    [
        ({"thermostat": "bussi", "integrator": "gear"}, '"bussi" is not defined with integrator'),
        ({"thermostat": "configurational", "heat_field": "auto"}, "not defined with heat_field"),
        ({"heat_field": "auto", "electric_field": "1 V/nm"}, "combined with electric_field"),
        ({"heat_field": "auto", "measure": "green-kubo"}, "needs equilibrium"),
        ({"thermostat": {"kind": "gaussian", "time": "1 ps"}}, "no such constant"),
        (
            {"timestep": "1 fs", "electric_field": {"amplitude": "1 V/nm", "frequency": "50 THz"}},
            'Use timestep = "0.2 fs"',
        ),
    ],
)
def test_what_is_not_defined_is_refused_by_name(stage, words):
    with pytest.raises(InputError, match=words):
        plan_of(deck({"duration": "1 ps", **stage}))


def test_a_syntax_error_gives_its_line_and_the_fix(tmp_path):
    (tmp_path / "d.toml").write_text(TEXT.replace('"30 ps"', "30 ps"), encoding="utf-8")
    with pytest.raises(InputError, match=r'line 9.*duration = "30 ps"'):
        plan_of(tmp_path / "d.toml")


KEYS = [
    f"system.{k}" for k in ("material", "composition", "atoms", "molecules", "masses", "species")
]
KEYS += [f"forces.{k}" for k in ("model", "cutoff", "pairs", "electrostatics", "potential")]
KEYS += [
    f"stage.run.{k}" for k in ("name", "thermostat", "heat_field", "electric_field", "measure")
]
WORDS = st.sampled_from(
    ["Na", "Cl", "NaCl", "Na-Cl", "kind", "count", "A", "direction", "auto", "1 eV"]
)
VALUES = st.recursive(
    WORDS | st.integers(-2, 9) | st.floats() | st.booleans() | st.text(max_size=3) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=400)
@given(st.sampled_from([*KEYS, "system", "forces", "sweep", "seed", "title"]), VALUES)
def test_any_value_gives_a_plan_or_one_message(key, value):
    try:
        assert resolve(read_source(tomllib.loads(TEXT)).with_values({key: value}))[0].as_toml()
    except InputError as error:
        assert str(error).startswith("deck: ")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_in_inputs_and_its_resolved_deck_resolves_to_itself(path):
    assert (INPUTS / path.name).read_bytes() == path.read_bytes()
    if path.stem in ("nep", "li3ps4"):
        pytest.skip("The user supplies its files, and test_nep.py does so too.")
    plan = plan_of(path)
    assert plan_of(tomllib.loads(plan.as_toml())).settings == plan.settings


def test_default_density_is_the_measured_one_and_molar_volumes_add():
    def volume(**system):
        base = {"atoms": 200, "temperature": "1100 K", "density": None}
        return np.linalg.det(plan_of(deck(system=base | system)).system.cell)

    assert 100 * 58.44 / 0.602214 / volume() == pytest.approx(1.5420, abs=1e-4)
    mixed = volume(composition={"NaCl": 30, "KCl": 70})
    assert mixed == pytest.approx(0.3 * volume() + 0.7 * volume(material="KCl"))


def test_a_mixture_keeps_the_unlike_pairs_of_its_salts_and_averages_the_common_ion():
    def pairs(**system):
        return plan_of(deck(system=system)).settings["forces"]["pairs"]

    mixed, sodium, potassium = (
        pairs(composition={"NaCl": 1, "KCl": 3}),
        pairs(),
        pairs(material="KCl"),
    )
    assert (mixed["Na-Cl"], mixed["K-K"]) == (sodium["Na-Cl"], potassium["K-K"])
    assert mixed["Cl-Cl"]["rho"] == f"{(0.317 + 3 * 0.337) / 4:g} angstrom"


def test_sweep_lists_are_crossed_unless_zipped():
    lists = {
        "seed": [1, 2],
        "system": {"atoms": [8, 10]},
        "stage.1.duration": ["1 ps", "2 ps", "3 ps"],
    }
    assert len(resolve(read_source(deck(sweep=lists)))) == 12
    plans = resolve(read_source(deck(sweep=lists | {"zip": ["seed", "system.atoms"]})))
    assert [(p.deck.seed, p.system.size) for p in plans] == [(1, 8)] * 3 + [(2, 10)] * 3


@pytest.mark.parametrize(
    ("system", "forces", "message"),
    [
        ({"material": "water"}, {"repulsive_core": True}, 'does not apply to "spce"'),
        ({"material": "Si"}, {"elements": {"Si": "Si"}}, "forces.elements: .* Add forces.pot"),
        ({"material": "Ar"}, {"potential": "morse"}, "morse.py:energy"),
        ({"species": {"O": {"count": 1}, "H": {"count": 2}}}, {}, r"\[forces.pairs\]"),
        ({"structure": "a.data", "units": "real"}, {}, r"belongs in \[system.structure\]"),
    ],
)
def test_a_key_that_does_not_suit_the_deck_is_refused_with_its_fix(system, forces, message):
    with pytest.raises(InputError, match=message):
        plan_of({"system": {"temperature": "300 K", **system}, "forces": forces})


def test_keys_of_a_structure_are_obeyed_with_the_first_defaults(tmp_path):
    (tmp_path / "a.xyz").write_text('2\nLattice="9 0 0 0 9 0 0 0 9"\nAr 0 0 0\nAr 0 0 4\n')
    raw = {"system": {"structure": {"file": "a.xyz", "types": ["Si"]}}}
    [plan] = resolve(Source("deck", tmp_path, raw, defaults_version=1), need_stages=False)
    assert plan.system.species == ("Si",)
