"""The results for each kind of ion obey their identities, in a binary and in a ternary salt."""

from itertools import product

import numpy as np
import pytest
from helpers import plan_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

import mdtrans
from mdtrans.errors import InputError
from mdtrans.observables.electrolyte import madelung_constant

CHARGES = {"Li": 1, "K": 1, "Na": 1, "Cl": -1}
MASSES = {"Li": 6.94, "K": 39.0983, "Na": 22.98977, "Cl": 35.45}
SALTS = {
    "binary": ({"material": "NaCl"}, {"Na": 32, "Cl": 32}),
    "ternary": ({"composition": {"LiCl": 0.5, "KCl": 0.5}}, {"Li": 16, "K": 16, "Cl": 32}),
}


@pytest.fixture(scope="module", params=SALTS)
def salt(request, tmp_path_factory):
    system, counts = SALTS[request.param]
    stage = {"duration": "300 ps", "timestep": "4 fs", "thermostat": "bussi"}
    stages = [stage | {"duration": "10 ps"}, stage | {"name": "s", "measure": "electrolyte"}]
    deck = {"system": system | {"atoms": 64, "temperature": "1400 K"}, "stage": stages}
    folder = tmp_path_factory.mktemp("salt")
    results = mdtrans.run(deck, folder, quiet=True)["results"]
    values = {name: one["value"] for name, one in results.items()}
    size = abs(np.linalg.det(plan_of(deck).system.cell)) * 1e-30
    return counts, values, results, size, folder


def onsager(values, a, b):
    return values.get(f"onsager_{a}_{b}") or values[f"onsager_{b}_{a}"]


def test_the_onsager_coefficients_give_the_conductivity_and_conserve_momentum(salt):
    counts, values, *_ = salt
    sigma = sum(CHARGES[a] * CHARGES[b] * onsager(values, a, b) for a, b in product(counts, counts))
    assert sigma == pytest.approx(values["electrical_conductivity"], rel=1e-4)
    for a in counts:
        momenta = [MASSES[b] * onsager(values, a, b) for b in counts]
        assert abs(sum(momenta)) < 1e-3 * max(map(abs, momenta))


def test_transference_numbers_are_the_shares_of_the_current(salt):
    counts, values, results, *_ = salt
    assert sum(values[f"transference_{a}"] for a in counts) == pytest.approx(1)
    for a in counts:
        carried = sum(CHARGES[a] * CHARGES[b] * onsager(values, a, b) for b in counts)
        share = carried / values["electrical_conductivity"]
        assert values[f"transference_{a}"] == pytest.approx(share, rel=1e-3)
        assert (results[f"transference_{a}"]["error"] > 0) == (len(counts) > 2)
        assert "centre of mass" in results[f"transference_{a}"]["method"]


def test_a_coefficient_matches_a_plain_integral_of_its_current(salt):
    counts, values, _, size, folder = salt
    series, first = mdtrans.load(folder).series("s"), next(iter(counts))
    kind = [key.split("_")[1] for key in values if key.startswith("transference")].index(first)
    current, interval = series["species_current"][:, kind], series["time"][0]
    moved = np.cumsum(current, axis=0) * interval * 1e-10
    lag = round(1.0 / interval)
    one, two = (np.mean((moved[n:] - moved[:-n]) ** 2) for n in (lag, 2 * lag))
    slope = (two - one) / (2 * lag * interval * 1e-12)
    expected = constants.e**2 * slope / (size * constants.k * values["temperature"])
    assert onsager(values, first, first) == pytest.approx(expected, rel=0.35)


def test_the_nernst_einstein_conductivity_and_the_haven_ratio(salt):
    counts, values, results, size, _ = salt
    total = sum(count * values[f"diffusion_{name}"] for name, count in counts.items())
    ideal = constants.e**2 * total / (size * constants.k * values["temperature"])
    assert values["nernst_einstein_conductivity"] == pytest.approx(ideal, rel=1e-5)
    assert values["haven_ratio"] == pytest.approx(
        ideal / values["electrical_conductivity"], rel=1e-5
    )
    haven, sigma = (
        results[name]["error"] / values[name] for name in ("haven_ratio", "electrical_conductivity")
    )
    assert sigma < haven < 1.5 * sigma


def test_diffusion_gets_yeh_and_hummers_correction(salt):
    counts, values, results, size, _ = salt
    more = 2.837297 * constants.k * values["temperature"] / (6 * np.pi * size ** (1 / 3))
    for name in (f"diffusion_{name}" for name in counts):
        added = values[f"{name}_infinite"] - values[name]
        assert added == pytest.approx(more / values["shear_viscosity"], rel=1e-5)
        assert results[f"{name}_infinite"]["error"] > results[name]["error"]


@given(edge=st.floats(5, 500), shear=st.tuples(*[st.integers(-2, 2)] * 3))
def test_the_correction_depends_on_the_lattice_and_not_on_its_basis(edge, shear):
    basis = np.array([[1, 0, 0], [shear[0], 1, 0], [*shear[1:], 1]])
    assert madelung_constant(edge * basis) * edge == pytest.approx(2.837297, rel=1e-6)
    # Wigner's face-centred lattice has the energy 0.895874 e²/r_s for each charge.
    fcc = basis @ (edge * (1 - np.eye(3)))
    radius = (3 * abs(np.linalg.det(fcc)) / (4 * np.pi)) ** (1 / 3)
    assert madelung_constant(fcc) * radius / 2 == pytest.approx(0.895874, rel=1e-6)


@pytest.mark.parametrize(("material", "kelvin"), [("Ar", 90), ("SPC/E", 300)])
def test_a_system_without_free_ions_is_refused(material, kelvin):
    stage = {"duration": "1 ps", "measure": "electrolyte"}
    with pytest.raises(InputError, match="needs free ions"):
        plan_of({"system": {"material": material, "temperature": f"{kelvin} K"}, "stage": stage})
