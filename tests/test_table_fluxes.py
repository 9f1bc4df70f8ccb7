"""Each flux of a table alone and with others: the pressure tensor, sums, and unit systems."""

import base64
import itertools
import re

import numpy as np
import pytest
from helpers import sigmas
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants
from scipy.signal import lfilter
from table_helpers import (
    ALL,
    LONG,
    STATE,
    analyse,
    conductivity,
    invoke,
    joined,
    lines,
    offered,
    read,
    same,
    table_of,
)

from benchmarks import table as known
from mdtrans.errors import InputError
from mdtrans.readers.tables.columns import Request, locate
from mdtrans.readers.tables.table import read_table

SHEAR, MEMORY = 300.0, 0.9  # bar, and the correlation of one row with the next
SIX = ["xx", "yy", "zz", "xy", "xz", "yz"]
NINE = [a + b for a in "xyz" for b in "xyz"]
VISCOSITY = (
    65e-27 / (constants.k * 1400) * (SHEAR * 1e5) ** 2 * 5e-15 * (1 + MEMORY) / (2 - 2 * MEMORY)
)


def autoregressive(seed, shape, memory):
    noise = np.random.default_rng(seed).normal(size=(shape[0] + 1, *shape[1:]))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise[1:], 0, memory * noise[:1])[0]


def isotropic_pressure(rows):
    """Return a symmetric tensor with a mean pressure, which has large fluctuations of its own."""
    noise = autoregressive(2, (rows, 3, 3), MEMORY)
    tensor = SHEAR * (noise + noise.transpose(0, 2, 1)) / np.sqrt(2)
    return tensor + np.eye(3) * (5000 + 900 * autoregressive(3, (rows, 1, 1), 0.99))


PRESSURE = isotropic_pressure(len(LONG))


def stress(order, tensor=PRESSURE):
    return np.column_stack([tensor[:, "xyz".index(a), "xyz".index(b)] for a, b in order])


def viscosity(path, columns, *options):
    return analyse(path, "--pressure-tensor", columns, *options)["results"]["shear_viscosity"]


@pytest.fixture(scope="module")
def six(save_table):
    return viscosity(save_table(stress(SIX)), "1,2,3,4,5,6")


@pytest.fixture(scope="module")
def together(save_table):
    return analyse(save_table(everything()), *ALL, "--pressure-tensor", "P")


def everything(factors=1):
    rows = np.column_stack([LONG, stress(SIX)]) * factors
    return table_of(rows, [*known.NAMES, *(f"P{c}" for c in SIX)])


@pytest.mark.parametrize(("columns", "count"), [("4,5,6", "three"), ("1,2,3,4,5,6", "five")])
def test_three_or_six_components_give_the_exact_viscosity(save_table, columns, count):
    found = viscosity(save_table(stress(SIX, isotropic_pressure(200_000))), columns)
    assert sigmas(found, VISCOSITY) < 3 and found["error"] < 0.05 * VISCOSITY
    assert f"{count} components" in found["method"] and not found["warnings"]


@pytest.mark.parametrize("order", [NINE, [*SIX, "yx", "zx", "zy"]])
def test_nine_unnamed_components_are_ordered_by_their_symmetry(save_table, six, order):
    found = viscosity(save_table(stress(order)), "1,2,3,4,5,6,7,8,9")
    assert found["value"] == pytest.approx(six["value"]) and not found["warnings"]


@given(
    st.permutations(NINE),
    st.sampled_from([SIX[3:], ["xy", "yz", "zx"], SIX, NINE]),
    st.sampled_from(
        [("P{}", "P"), ("v_p{}", "P"), ("Pres-{}", "P"), ("Pres {}", "Pres"), ("T_{} (bar)", "T")]
    ),
    st.sampled_from([str, str.upper]),
)
def test_components_are_found_by_name_in_any_order(shuffled, present, spelling, case):
    order, (form, stem) = [c for c in shuffled if c in present], spelling
    names = [form.format(case(c)) for c in order]
    for spec in stem, ",".join(names), ",".join(str(n + 1) for n in range(len(names))):
        [columns] = locate(Request((), {}, spec), names, len(names)).tensor
        expected = {3: SIX[3:], 6: SIX, 9: NINE}[len(order)]
        assert [sorted(order[n]) for n in columns] == list(map(sorted, expected))


@pytest.mark.parametrize(
    ("indices", "spec", "columns"),
    [
        ("123456", "c_thermo_press", range(6)),
        ("123456", "P", range(6)),
        ("123456", "c_thermo_press[4*6]", range(3, 6)),
        ("456", "c_thermo_press[*]", range(3)),
        ("654321", "1,2,3,4,5,6", range(5, -1, -1)),
    ],
)
def test_lammps_pressure_vector_is_found(indices, spec, columns):
    names = [f"c_thermo_press[{n}]" for n in indices]
    assert locate(Request((), {}, spec), names, len(names)).tensor == (tuple(columns),)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--pressure-tensor", "Pxx,Pyy,Pzz"], "needs xy, xz and yz"),
        (["--pressure-tensor", "Pxy,Pxz"], "all six or nine"),
        (["--pressure-tensor", "Pxy,Pxy,Pxy"], "given twice"),
        (["--pressure-tensor", "S"], 'no pressure tensor "S". The columns are: Step'),
        (["--pressure-tensor", "P+2,3,4"], "differ in their numbers of columns"),
        (["--energy-flux", "J+J"], "given twice"),
        (["--energy-flux", "J+K"], 'no vector "K"'),
        (["--other-flux", "M"], "--energy-flux c_flux (or --charge-flux, or --pressure-tensor)"),
        (["--energy-flux", "J", "--units", "lj"], "not a bare number"),
    ],
)
def test_fluxes_that_cannot_be_used_say_what_to_write(save_table, options, words):
    with pytest.raises(InputError, match=re.escape(words)):
        invoke(save_table(everything()[:5000].rpartition("\n")[0]), *STATE, *options)


def test_a_mean_shear_stress_is_subtracted_and_warned_of(save_table, six):
    found = viscosity(save_table(stress(SIX) + np.array([0, 0, 0, 0, 400, 0])), "1,2,3,4,5,6")
    assert found["value"] == pytest.approx(six["value"])
    assert found["warning_codes"] == ["anisotropic-stress"] and "Pxz" in found["warnings"][0]


@pytest.mark.parametrize("order", [SIX[:3], ["xx", "xy", "xz", "yy", "yz", "zz"]])
def test_diagonal_columns_in_the_place_of_shear_are_noticed_at_zero_pressure(save_table, order):
    path = save_table(stress(order, PRESSURE - 5000 * np.eye(3)))
    columns = ",".join(str(n + 1) for n in range(len(order)))
    assert "anisotropic-stress" in viscosity(path, columns)["warning_codes"]


def test_a_two_dimensional_fluid_has_the_viscosity_of_xy_alone(save_table):
    found = viscosity(save_table(stress(SIX) * [1, 1, 0, 1, 0, 0]), "1,2,3,4,5,6")
    assert sigmas(found, VISCOSITY) < 3 and "constant-flux" in found["warning_codes"]
    with pytest.raises(InputError, match="is constant"):
        viscosity(save_table(stress(SIX) * [1, 1, 1, 0, 0, 0]), "1,2,3,4,5,6")


def test_every_combination_of_fluxes_gives_its_own_results(save_table, together):
    gives = {"--energy-flux": "L_EE", "--charge-flux": "electrical_conductivity"}
    gives["--pressure-tensor"] = "shear_viscosity"
    path, columns = save_table(everything()), dict(zip(gives, "JQP", strict=True))
    for chosen in [*itertools.combinations(gives, 1), *itertools.combinations(gives, 2)]:
        found = analyse(path, *(word for option in chosen for word in (option, columns[option])))
        assert found["warnings"] == []
        assert found["results"].keys() & gives.values() == {gives[option] for option in chosen}
        assert ("conductivity_spectrum" in found["curves"]) == ("--charge-flux" in chosen)
        for name in map(gives.get, chosen):
            assert sigmas(found["results"][name], together["results"][name]["value"]) < 1


def test_a_current_without_an_energy_flux_is_named_as_unused(save_table):
    found = analyse(save_table(table_of(LONG)), "--charge-flux", "Q", "--other-flux", "M")
    assert found["warning_codes"] == ["unused-option"]


@pytest.mark.parametrize("spec", ["J+Q+M", "2,3,4 + Q + Mx,My,Mz"])
def test_a_sum_of_vectors_is_added_up(save_table, spec):
    rows = read(save_table(table_of(LONG[:60])), spec)[0]
    assert np.allclose(rows, LONG[:60, 1:].reshape(60, 3, 3).sum(axis=1), atol=1e-6)


def test_a_plus_sign_in_a_name_is_no_sum(save_table):
    path = save_table(joined("Step Na+x Na+y Na+z", lines()))
    assert same(read(path, "Na+")[0], LONG[:60, 1:4])


def test_a_sum_of_tensors_is_added_up(save_table, six):
    kinetic = stress(SIX)[::-1]
    path = save_table(np.column_stack([kinetic, stress(SIX) - kinetic]))
    assert viscosity(path, "1,2,3,4,5,6+7,8,9,10,11,12")["value"] == pytest.approx(six["value"])


MOLAR, GPUMD_SPEED = 1000 / constants.N_A, np.sqrt(constants.eV / constants.atomic_mass)


@pytest.mark.parametrize(
    ("units", "joules", "coulombs", "speed", "pascals", "volume", "interval"),
    [
        ("real", 4.184 * MOLAR, constants.e, 1e5, constants.atm, "65000", "5"),
        ("si", 1, 1, 1, 1, "6.5e-26", "5e-15"),
        ("gromacs", MOLAR, constants.e, 1e3, constants.bar, "65", "0.005"),
        ("gpumd", constants.eV, constants.e, GPUMD_SPEED, 1e9, "65000", "5"),
    ],
)
def test_every_unit_system_gives_the_same_results(
    save_table, together, units, joules, coulombs, speed, pascals, volume, interval
):
    fluxes = np.repeat([constants.eV / joules, constants.e / coulombs, 1], 3) * 100 / speed
    path = save_table(everything(np.array([1, *fluxes, *[constants.bar / pascals] * 6])))
    state = ["--volume", volume, "--sample-every", interval, "--units", units]
    found = analyse(path, *ALL, "--pressure-tensor", "P", *state)
    assert found["warnings"] == []
    for name, result in together["results"].items():
        assert found["results"][name]["value"] == pytest.approx(result["value"], rel=1e-6)


@pytest.mark.parametrize(
    ("unit", "size"), [("kJ/mol nm/ps", 9.648533), ("eV*Ang/fs", 1e-3), ("J m/s", 1.6021766e-17)]
)
def test_a_flux_unit_in_the_header_is_compared_with_the_options(save_table, unit, size):
    def found(unit, size):
        header = ",".join(["Step", *(f"J{axis} ({unit})" for axis in "xyz")])
        rows = lines(LONG[:, :4] * [1, size, size, size], ",")
        return analyse(save_table(joined(header, rows)), "--energy-flux", "J")

    right = found("eV Å/ps", 1)
    assert right["warnings"] == found("total", 1)["warnings"] == []
    value = conductivity(right)["value"]
    assert offered(found(unit, size), "In the unit of its name") == pytest.approx(value, rel=0.01)
    assert "is not used" in found("eV/Å^2/ps", 1)["warnings"][0]


def test_gigapascals_read_as_bar_are_noticed(save_table, six):
    found = analyse(save_table(stress(SIX) / 1e4), "--pressure-tensor", "1,2,3,4,5,6")
    assert offered(found, "With --units gpumd") == pytest.approx(six["value"], rel=0.01)


def test_a_pressure_unit_in_the_header_is_compared_with_the_options(save_table, six):
    rows = np.column_stack([LONG[:, 0], stress(SIX) / 10])
    path = save_table(table_of(rows, ["Step", *(f"P{c} (MPa)" for c in SIX)]))
    found = analyse(path, "--pressure-tensor", "P")
    assert offered(found, "In the unit of its name") == pytest.approx(six["value"], rel=0.01)


def test_reduced_results_are_those_of_si_over_their_units(save_table, together, tmp_path):
    energy, length, time, charge, k = 1.5e-20, 3e-10, 2e-12, 4e-20, constants.k
    flux = np.repeat([constants.eV / energy, constants.e / charge, 1], 3) * 100 * time / length
    path = save_table(everything(np.array([1, *flux, *[1e5 * length**3 / energy] * 6])))
    state = ["--volume", 65e-27 / length**3, "--temperature", 1400 * k / energy]
    state += ["--sample-every", 5e-15 / time, "--units", "lj", "--report", tmp_path / "r.html"]
    found = analyse(path, *ALL, "--pressure-tensor", "P", *state)
    sizes = {
        "kB/(σ τ)": k / (length * time),
        "q²/(ε σ τ)": charge**2 / (energy * length * time),
        "kB q/(ε σ τ)": k * charge / (energy * length * time),
        "kB/q": k / charge,
        "ε τ/σ³": energy * time / length**3,
        "ε/kB": energy / k,
    }
    assert found["warnings"] == [] and found["results"].keys() == together["results"].keys()
    for name, result in found["results"].items():
        size, si = sizes[result["unit"]], together["results"][name]
        assert result["value"] * size == pytest.approx(si["value"], rel=1e-6)
        assert result["error"] * size == pytest.approx(si["error"], rel=1e-6)
    for curve, column, own, size in [
        ("running_integral", "time_s", "time_tau", time),
        ("running_integral", "L_EE_error", "L_EE_error", sizes["kB/(σ τ)"]),
        ("conductivity_spectrum", "real", "real", sizes["q²/(ε σ τ)"]),
        ("conductivity_spectrum", "frequency_Hz", "frequency_per_tau", 1 / time),
    ]:
        values = np.array(found["curves"][curve][own]) * size
        assert values == pytest.approx(together["curves"][curve][column], rel=1e-4, abs=0)
    page = (tmp_path / "r.html").read_text("utf-8")
    images = [base64.b64decode(image).decode() for image in re.findall(r'base64,([^"]*)', page)]
    text = re.sub(r'base64,[^"]*', "", page) + "".join(images) + str(found)
    assert not re.findall(r"\b(?:ps|fs|THz|Pa|mPa|Å|S/m|W/\(m K\))\b", text) and "t (τ)" in text


def test_warnings_on_a_reduced_table_speak_of_reduced_time(save_table):
    state = ["--volume", "300", "--temperature", "12", "--sample-every", "0.1", "--units", "lj"]
    path = save_table(300 * autoregressive(1, (40, 3), 0.3))
    warnings = conductivity(analyse(path, "--energy-flux", "1,2,3", *state))["warnings"]
    assert warnings and all(" τ" in text and not re.search(" [fp]s", text) for text in warnings)


def correlation_of(series, lags):
    products = [series[lag:] * series[: len(series) - lag] for lag in range(lags)]
    return np.array([product.mean(axis=0) for product in products])


def is_correlation(path):
    return read_table(path, Request(("1,2,3",), {})).correlation


@given(st.integers(0, 99), st.sampled_from([0, 0.5, 0.95]), st.sampled_from([20, 100, 300]))
def test_a_correlation_function_is_known_by_its_values(save_table, seed, memory, lags):
    correlation = correlation_of(autoregressive(seed, (20_000, 3), memory), lags)
    assert is_correlation(save_table(correlation))
    assert is_correlation(save_table(np.vstack([correlation[:0:-1], correlation])))
    assert is_correlation(save_table(correlation / correlation[0]))


@pytest.mark.parametrize("memory", [0, 0.9, 0.999, 0.99999])
def test_slow_smooth_or_shifted_fluxes_are_not_taken_for_correlations(save_table, memory):
    for seed, rows in itertools.product(range(10), (40, 3000)):
        rough = autoregressive(seed, (rows + 500, 3), memory)
        smooth = lfilter([0.01], [1, -0.99], rough, axis=0)[500:]
        for flux in rough[500:], smooth, smooth + 10, smooth - smooth[0]:
            assert not is_correlation(save_table(flux))
