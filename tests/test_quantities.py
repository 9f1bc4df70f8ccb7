"""Quantities and their units. The right factors come from scipy.constants, and not from pint."""

import math
import subprocess
import sys
import tomllib

import pytest
from click.testing import CliRunner
from helpers import DATA, deck, plan_of
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants as c

from mdtrans.cli import commands
from mdtrans.deck import quantities as q
from mdtrans.deck.unit_names import COMMON_FACTORS, registry
from mdtrans.deck.unit_products import factor_between, product_of
from mdtrans.errors import InputError
from mdtrans.report.comparisons import _axis

BOHR, HARTREE = c.value("Bohr radius"), c.value("Hartree energy")
ALL_KINDS = [kind for kind in vars(q).values() if isinstance(kind, q.Kind)]


def sizes(*groups):
    """Return a table from pairs of spellings, parted by commas, and their size in SI."""
    return {name: size for names, size in groups for name in names.split(", ")}


LENGTHS = sizes(
    ("Å, A, a, Ang, Angstroms, angstrom, Ångström", c.angstrom),
    ("nm, NM, Nm, nanometre, Nanometers", c.nano),
    ("pm, PM, Pm", c.pico),
    ("fm", c.femto),
    ("um, µm, micron", c.micro),
    ("cm, CM", c.centi),
    ("m, M, meter", 1),
    ("bohr, Bohr, BOHR, a0, a_0", BOHR),
)
TIMES = sizes(
    ("fs, FS, fsec, femtoseconds", c.femto),
    ("ps, Ps, PS, pS, psec, Psec, Picosecond", c.pico),
    ("ns, nS, Ns", c.nano),
    ("us, µs, μs", c.micro),
    ("ms", c.milli),
    ("s, S, sec", 1),
    ("yr", c.Julian_year),
)
MASSES = sizes(
    ("u, U, amu, AMU, Da, daltons, m_u, mu", c.atomic_mass),
    ("g, G, gr, gm, grams", c.gram),
    ("mg", c.milli * c.gram),
    ("Mg", c.mega * c.gram),
    ("kg, Kg", 1),
    ("m_e", c.m_e),
    ("lb", c.pound),
    ("grain", c.grain),
)
ENERGIES = sizes(
    ("eV, ev, EV, electron_volt, eV/atom", c.eV),
    ("meV", c.milli * c.eV),
    ("kJ/mol, KJ/Mole, kJ mol-1, kj/mol, kilojoules per mole", c.kilo / c.N_A),
    ("kcal/mol, Kcal/mole, kCal/Mol", c.kilo * c.calorie / c.N_A),
    ("cal/mol", c.calorie / c.N_A),
    ("hartree, Hartree, Hartrees, Ha, Eh, E_h", HARTREE),
    ("mHa, mEh", c.milli * HARTREE),
    ("Ry, Ryd, rydberg, Rydberg", HARTREE / 2),
    ("K, Kelvin, kB K, k_B K, K*kB, k K, R K", c.k),
    ("zJ", c.zepto),
)
PRESSURES = sizes(
    ("bar, Bar, BAR, bars", c.bar),
    ("mbar", c.milli * c.bar),
    ("kbar, Kbar", c.kilo * c.bar),
    ("Mbar", c.mega * c.bar),
    ("Pa, pa, Pascals, N/m^2", 1),
    ("hPa", c.hecto),
    ("MPa, Mpa, MPA, mpa", c.mega),
    ("GPa, gpa", c.giga),
    ("atm, Atm, atmospheres", c.atm),
    ("torr, Torr", c.torr),
    ("psi, PSI", c.psi),
    ("dyn/cm2", c.dyne / c.centi**2),
)
VOLTS = sizes(("V, v, volts", 1), ("mV", c.milli), ("kV, KV", c.kilo), ("MV", c.mega))
ANGLES = sizes(
    ("1, cycle, cycles, turn", 1), ("rad, rads, Radians", 1 / math.tau), ("deg", 1 / 360)
)
ONE = {"1": 1}
# Each kind as one table times a power of another, and the size of its own unit in SI.
PRODUCTS = [
    (q.LENGTH, LENGTHS, ONE, 0, c.angstrom),
    (q.TIME, TIMES, ONE, 0, c.pico),
    (q.MASS, MASSES, ONE, 0, c.atomic_mass),
    (q.ENERGY, ENERGIES, ONE, 0, c.eV),
    (q.PRESSURE, PRESSURES, ONE, 0, c.bar),
    (q.DENSITY, MASSES, LENGTHS, -3, c.gram / c.centi**3),
    (q.INVERSE_LENGTH, ONE, LENGTHS, -1, 1 / c.angstrom),
    (q.ELECTRIC_FIELD, VOLTS, LENGTHS, -1, 1 / c.angstrom),
    (q.FREQUENCY, ANGLES, TIMES, -1, c.tera),
    (q.DISPERSION_6, ENERGIES, LENGTHS, 6, c.eV * c.angstrom**6),
    (q.DISPERSION_8, ENERGIES, LENGTHS, 8, c.eV * c.angstrom**8),
]


def ways_to_write(first, second, power):
    raised = str(power).translate(str.maketrans("-13689", "⁻¹³⁶⁸⁹"))
    powers = [f"^{power}", f"**{power}", f"^({power})", f"^{{{power}}}", raised]
    if power > 0:
        return [f"{first}{sign}{second}{end}" for sign in " *·" for end in powers]
    ways = [f"{first}/{second}^{-power}", f"{first} / ({second}**{-power})"]
    start = "" if first == "1" else f"{first} "
    return [*ways, *(f"{start}{second}{end}" for end in powers)]


@settings(max_examples=600)
@given(st.sampled_from(PRODUCTS), st.floats(1e-3, 1e3), st.data())
def test_any_product_of_usual_units_has_the_size_that_codata_gives(product, value, data):
    kind, firsts, seconds, power, own = product
    first, second = (data.draw(st.sampled_from(list(table))) for table in (firsts, seconds))
    unit = data.draw(st.sampled_from(ways_to_write(first, second, power))) if power else first
    number = value * own / (firsts[first] * seconds[second] ** power)
    assert q.parse(f"{number!r} {unit}", kind) == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize(
    ("kind", "value", "texts"),
    [
        (q.DENSITY, 1.542, "1542 kg/m3, 1.542 g cm-3, 1.542g/cc, 1.542 G/CM³, 1.542 g/ml"),
        (q.DENSITY, 1.542, "1.542 g/(cm^3), 1.542 g cm^(-3), 1.542 g.cm−3, 1.542 kg/L"),
        (q.LENGTH, 9, "9 Å, 9 \u212b, 9 A\u030a, 0.9 nm, 900 pm, 0.9*nanometer"),
        (q.TEMPERATURE, 1100.15, "827 °C, 827 degC, 827 C, 827℃, 827 degrees Celsius"),
        (q.TEMPERATURE, 1100.15, "1100.15 k, 1100.15 deg K, 1520.6 °F, 1520.6 F, 1100150 mK"),
        (q.TIME, 30, "0.03 ns, 3e4 FS, 3d-11 s, 30 picoseconds, 30_000 fs"),
        (q.INVERSE_LENGTH, 0.05, "0.05 1/Å, 0.05/A, 0.5 nm^-1, 0.05 Å⁻¹, 0.05 rad/Å"),
        (q.INVERSE_LENGTH, math.tau, "2 pi/Å, 1 cycle/Å"),
        (q.ELECTRIC_FIELD, 0.488, "4.88e9 V/m, 4.88 GV/m, 4.88 V/nm, 4.88e9 N/C"),
        (q.ENERGY, 119.8 * c.k / c.eV, "119.8 K, 119.8 k, 119.8 deg K, 119.8 °K"),
        (q.ENERGY, 100 * c.h * c.c / c.eV, "1 cm^-1, 1 1/cm, 1 kayser"),
        (q.ENERGY, 1, "96.4853321 kJ/mol, 1000 meV, 1e-6 MeV, 1.602176634e-12 erg"),
        (q.DISPERSION_6, 1e-60 * c.erg * c.centi**6 / c.eV / c.angstrom**6, "1e-60 erg cm^6"),
        (q.MASS, 35.453, "35.453 u, 35.453 g/mol, 35.453 gr/mol, 35.453 kg/kmol"),
        (q.CHARGE, -0.8, "-0.8 e, −0.8e, -1.2817413e-19 C"),
        (q.FREQUENCY, 1, "1000 GHz, 1 1/ps, 1 cycle/ps, 2 pi rad/ps, 1e12 cps, 6e13 rpm"),
        (q.FREQUENCY, 100 * c.c / c.tera, "1 cm^-1, 1 cm⁻¹"),
        (q.FEEDBACK, 100, "100 Å^2/ps**2, 1 (nm/ps)^2, 1e6 J/kg"),
        (q.COMPRESSIBILITY, 4.5e-5, "4.5e-5 1/bar, 4.5e-5 bar^-1, 0.45 /GPa"),
        (q.VOLUME, 12167, "12.167nm^3, 12167 A3, 1.2167e-20 cc"),
    ],
)
def test_quantities_are_read_in_their_usual_spellings(kind, value, texts):
    for text in texts.split(", "):
        assert q.parse(text, kind) == pytest.approx(value, rel=1e-7), text


@pytest.mark.parametrize(
    ("kind", "texts", "fix"),
    [
        (q.PRESSURE, "100 mPa, 100 mPA, 100 mPas, 100 mpascal", "Write MPa"),
        (q.COMPRESSIBILITY, "4.5e-4 1/mPa", "Write MPa"),
        (q.PRESSURE, "1 MBAR, 1 MBar, 1 at", "letter case"),
        (q.PRESSURE, "10 kb, 1 psig", "such as bar"),
        (q.ENERGY, "10.3 MeV", "Write meV"),
        (q.ENERGY, "10.3 MEV, 238 Cal/mol", "letter case"),
        (q.ENERGY, "1 kT, 1 kBT, 1 k_B T, 1 RT, 119.8 kB", '"119.8 kB K"'),
        (q.ENERGY, "0.238 kcal, 0.996 kJ, 1e300 eV", "If it is per mole"),
        (q.DISPERSION_6, "161 kcal Å^6", "If it is per mole"),
        (q.ENERGY, "0.01 eV/mol, 0.001 hartree/mole", "leave out the mole"),
        (q.ENERGY, "20 °C, 1 nm^-1, 1 THz", "such as eV"),
        (q.FREQUENCY, "2 pi/ps, 2π THz, 1 meV/hbar", "2π"),
        (q.FREQUENCY, "1 count/ps, 1 bit/ps, 1 Bq, 1 1/Å, 1 rad^2/ps, 1 mil/ps", "such as THz"),
        (q.TIME, "1000 cycles, 1000 steps, 5 fm, 10 percent ps, 1 rad ps", "such as ps"),
        (q.TIME, "5 pd, 2 fa, 1 nh", "not among the units"),
        (q.ELECTRIC_FIELD, "5 mv/m, 5 Mv/cm", "letter case"),
        (q.TEMPERATURE, "300 degrees, 300 °, 300 R, 1 eV", "such as K"),
        (q.LENGTH, "1 mil, 2.5 sigma, 1 r_e, 1 Å m^0", "such as angstrom"),
        (q.VOLUME, "37.9 cm^3/mol, 20 Å^3/atom", "such as angstrom^3"),
        (q.DENSITY, "1.5 g/cm-3, 26 mol/L, 1.5 g/(cm3, 1.5 g/cm3), 1.5 g/()", "such as g/cm^3"),
        (q.CHARGE, "1 qe, 1 me", "such as e"),
        (q.ELECTRIC_FIELD, "4.88 x 10^9 V/m, 4.88×10⁹ V/m, 10^9 V/m, 1 000 V/m", '"1.5e3 V/m"'),
    ],
)
def test_a_spelling_in_doubt_is_refused_with_the_fix(kind, texts, fix):
    for text in texts.split(", "):
        with pytest.raises(ValueError) as caught:
            q.parse(text, kind)
        assert f'"{text}"' in str(caught.value) and fix in str(caught.value)


@pytest.mark.parametrize(
    ("kind", "size"),
    [
        (q.TEMPERATURE, HARTREE / c.k),
        (q.TIME, c.value("atomic unit of time") / c.pico),
        (q.LENGTH, BOHR / c.angstrom),
        (q.VOLUME, (BOHR / c.angstrom) ** 3),
        (q.DENSITY, c.m_e / BOHR**3 / 1000),
        (q.MASS, c.m_e / c.atomic_mass),
        (q.CHARGE, 1),
        (q.ENERGY, HARTREE / c.eV),
        (q.DISPERSION_6, HARTREE / c.eV * (BOHR / c.angstrom) ** 6),
        (q.DISPERSION_8, HARTREE / c.eV * (BOHR / c.angstrom) ** 8),
        (q.INVERSE_LENGTH, c.angstrom / BOHR),
        (q.ELECTRIC_FIELD, c.value("atomic unit of electric field") * c.angstrom),
        (q.FREQUENCY, c.value("hartree-hertz relationship") / c.tera),
        (q.FEEDBACK, (c.value("atomic unit of velocity") * c.pico / c.angstrom) ** 2),
        (q.PRESSURE, HARTREE / BOHR**3 / c.bar),
        (q.COMPRESSIBILITY, c.bar * BOHR**3 / HARTREE),
    ],
)
def test_atomic_units_are_refused_with_a_spelling_that_gives_them(kind, size):
    for unit in "au", "a.u.", "AU", "atomic units":
        with pytest.raises(ValueError) as caught:
            q.parse(f"1 {unit}", kind)
        assert f'write "{kind.atomic}"' in str(caught.value)
    assert q.parse(f"1 {kind.atomic}", kind) == pytest.approx(size, rel=1e-7)


@pytest.mark.parametrize(("unit", "kind"), [("cm^-1", q.FREQUENCY), ("1/Å", q.INVERSE_LENGTH)])
def test_the_axis_of_a_sweep_tells_a_wavenumber_from_an_inverse_length(unit, kind):
    assert _axis([f"10 {unit}", f"20 {unit}"])[1] == f" ({kind.unit})"


def test_no_pure_number_of_pints_registry_vanishes_from_a_product():
    pure = [name for name in dir(registry()) if name.isalpha() and name in registry()]
    pure = [name for name in pure if not registry().get_dimensionality(name)]
    assert {"rad", "byte", "count", "percent", "ppm", "mil", "dB", "AU", "alpha"} < set(pure)
    for name in sorted(set(pure) - {"pi", "π"}):
        with pytest.raises(ValueError, match="is not a time"):
            q.parse(f"1 ps {name}", q.TIME)


@pytest.mark.parametrize(
    ("text", "kind", "stored"),
    [
        ("0.238 kcal/mol", q.ENERGY, "0.01032065680955 eV"),
        ("119.8 K", q.ENERGY, "0.01032356524805 eV"),
        ("1.68e-60 erg cm^6", q.DISPERSION_6, "1.048573524509 eV angstrom^6"),
        ("6.4 bohr", q.LENGTH, "3.386734147481 angstrom"),
        ("35.453 g/mol", q.MASS, "35.45299996272 u"),
        ("0.93 u/Å^3", q.DENSITY, "1.544301334096 g/cm^3"),
        ("760 mmHg", q.PRESSURE, "1.013250144354 bar"),
    ],
)
def test_a_deck_resolves_to_the_digits_that_earlier_runs_stored(text, kind, stored):
    """A run goes on only if its deck resolves as it did."""
    assert q.format_quantity(q.parse(text, kind), kind) == stored


@given(st.floats(-1e9, 1e9), st.sampled_from(ALL_KINDS))
def test_a_resolved_quantity_is_read_back_exactly(number, kind):
    assert q.parse(q.format_quantity(number, kind), kind) == q.round_off(number)


PIECES = ["(", ")", "/", "*", "^", "**", "^9", "^-9", "9", "1", "-", ".", " ", ",", "e", "°", "%"]
PIECES += ["m", "ym", "Pm", "Å", "K", "g", "ps", "eV", "mol", "rad", "dB", "reaumur", "bohr", "nan"]
NONSENSE = st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=8)


@settings(max_examples=300)
@given(NONSENSE, st.sampled_from(ALL_KINDS))
def test_any_text_is_a_number_or_a_plain_refusal(text, kind):
    try:
        assert math.isfinite(q.parse(f"2{text}", kind))
    except ValueError as error:
        assert str(error).startswith('"2') or "needs a unit" in str(error)
    assert q.parse_exactly(f"1 {text}", text) in (None, 1) or not text.strip()


@pytest.mark.parametrize(
    "unit",
    [
        "m^9^9^9^9",
        "m**999999999999",
        "9**9**9**9 m",
        "(" * 15 + "nm" + ")^9" * 15,
        "m" + " Pm^9/ym^9" * 7,
        "m" + " ym^9/Pm^9" * 7,
        "(" * 70 + "m",
        "m " * 10**5,
    ],
    ids=lambda unit: unit[:20],
)
def test_huge_powers_are_refused_and_not_worked_out(unit):
    with pytest.raises(ValueError, match=r'^"1 .*" is not a'):
        q.parse(f"1 {unit}", q.LENGTH)
    assert q.parse_exactly(f"1 {unit}", "m") is None


@pytest.mark.parametrize(
    ("unit", "size", "spellings"),
    [
        ("W/(m K)", 1, "W/mK, W/(mK), W/m K, W/m/K, W/m-K, W/m·K, W/m.K, W m⁻¹ K⁻¹, W/(m*K)"),
        ("W/(m K)", 1, "W/m°C, W/(m °K), W (m K)^-1, Watt/(meter Kelvin), J/(s m K)"),
        ("W/(m K)", 1, "W/(m degC), W/(m delta_degC)"),
        ("W/(m K)", 0.1, "mW/cmK, mW/(cm K)"),
        ("W/(m K)", 100 * c.calorie, "cal/(cm s K), cal/cm/s/K"),
        ("S/m", 100, "S/cm, S cm-1, 1/(ohm cm), (Ω cm)^-1, Ohm^-1 cm^-1, mho/cm"),
        ("S/m", 0.1, "mS/cm"),
        ("S/m", 1e6, "MS/m"),
        ("Pa s", 1e-3, "mPa s, mPa·s, mPa.s, mPa-s, mPas, cP, cp, centipoise"),
        ("Pa s", 0.1, "P, Poise, g/(cm s)"),
        ("m²/s", 1e-8, "Å^2/ps, A^2/ps, A2/ps"),
        ("V/K", 1e-6, "µV/K, uV/K, μV/°C"),
        ("V/K", c.k / c.e, "kB/e"),
        ("A/(m K)", 1, "A/mK, A/m/K"),
        ("J", c.kilo / c.N_A, "kJ/mol"),
        ("kg/m³", 1000, "g/cm3, gr/cm3, g/cc"),
        ("rad", c.degree, "deg, degrees"),
        ("rad", 1, "1"),
        ("THz", 1 / math.tau, "rad/ps"),
        ("THz", 1, "cycle/ps, 1/ps"),
        ("THz", 100 * c.c / c.tera, "cm^-1"),
        ("1", 0.01, "%, percent"),
    ],
)
def test_a_result_converts_from_and_to_the_units_of_papers(unit, size, spellings):
    for other in spellings.split(", "):
        assert q.parse_exactly(f"2 {other}", unit) == pytest.approx(2 * size, 1e-9, 0), other
        assert q.parse_exactly(f"2 {unit}", other) == pytest.approx(2 / size, 1e-9, 0), other


@pytest.mark.parametrize(
    ("other", "unit"),
    [
        ("°C", "K"),
        ("degC", "K"),
        ("ms/cm", "S/m"),
        ("MS/CM", "S/m"),
        ("mPa", "Pa s"),
        ("ppm", "rad"),
        ("deg", "1"),
        ("byte", "1"),
        ("K", "J"),
    ],
)
def test_a_result_does_not_convert_to_what_only_looks_like_its_unit(other, unit):
    assert q.parse_exactly(f"1 {other}", unit) is None
    assert q.parse_exactly(f"1 {unit}", other) is None


def resolved_target(name, target):
    stage = {"duration": "1 ps", "measure": "green-kubo", "until": {name: target}}
    return plan_of(deck(stage)).settings["stage"][0]["until"][name]


@pytest.mark.parametrize(
    ("name", "target", "resolved"),
    [
        ("thermal_conductivity", "0.02 W/mK", "0.02 W/(m K)"),
        ("thermal_conductivity", "3 per cent", "3 %"),
        ("shear_viscosity", "0.1 cP", "0.0001 Pa s"),
        ("electrical_conductivity", "0.001 MS/m", "1000 S/m"),
        ("pressure", "5 MPa", "5000000 Pa"),
        ("potential_energy_per_atom", "1 meV", "1.602176634e-22 J"),
    ],
)
def test_a_target_takes_the_units_of_papers(name, target, resolved):
    assert resolved_target(name, target) == resolved_target(name, resolved) == resolved


@pytest.mark.parametrize(
    ("name", "target", "fix"),
    [
        ("seebeck", "0.02 MV/K", "write m"),
        ("shear_viscosity", "0.1 MPa s", "write m"),
        ("electrical_conductivity", "10 MS/cm", "write m"),
        ("potential_energy_per_atom", "1 MeV", "write m"),
        ("potential_energy_per_atom", "0.01 kJ", "per mole"),
        ("thermal_conductivity", "3 k%", '"3 %"'),
    ],
)
def test_a_target_with_a_slip_in_its_unit_is_refused(name, target, fix):
    with pytest.raises(InputError, match=f"until.{name}: .*{fix}"):
        resolved_target(name, target)


def checked(name):
    """Return the deck that `mdtrans check` prints. A warning of NumPy's would fail the command."""
    done = CliRunner().invoke(commands, ["check", str(DATA / "inputs/quantities" / name)])
    assert done.exit_code == 0, done.output
    return tomllib.loads(done.stdout)


def number_in(unit, text):
    assert text.split(" ", 1)[1] == unit
    return float(text.split()[0])


def test_a_field_in_radians_per_picosecond_has_that_angular_frequency():
    frequency = checked("deck.toml")["stage"][0]["electric_field"]["frequency"]
    assert number_in("THz", frequency) == pytest.approx(1 / math.tau)


def test_gr_in_a_density_is_the_gram():
    assert checked("grams.toml")["system"]["density"] == "1.542 g/cm^3"


def test_kb_in_an_energy_is_boltzmanns_constant():
    epsilon = checked("boltzmann.toml")["forces"]["pairs"]["Ar-Ar"]["epsilon"]
    assert number_in("eV", epsilon) == pytest.approx(119.8 * c.k / c.eV)


@pytest.mark.parametrize("epsilon", [82.59, 1e4])
def test_a_very_deep_well_keeps_its_bottom_and_makes_numpy_say_nothing(epsilon):
    argon = {"material": "Ar", "temperature": "90 K"}
    pairs = {"Ar-Ar": {"epsilon": f"{epsilon} eV", "sigma": "3.405 Å"}}
    forces = plan_of(deck(system=argon, forces={"pairs": pairs})).forces
    assert 3.405 < forces.minimum_distances[0, 0] < 2 ** (1 / 6) * 3.405


def test_a_deck_in_the_units_that_are_kept_does_not_load_pint():
    code = (
        "import sys; from mdtrans.deck import quantities as q;"
        "q.parse('827 °C', q.TEMPERATURE); q.parse('0.01 eV', q.ENERGY);"
        "print('pint' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.parametrize(("given", "wanted"), COMMON_FACTORS)
def test_the_factors_that_spare_loading_pint_are_those_of_pint(given, wanted):
    products = (product_of(unit, any_case=True) for unit in (given, wanted))
    expected = pytest.approx(factor_between(*products), rel=1e-15, abs=0)
    assert COMMON_FACTORS[given, wanted] == expected
