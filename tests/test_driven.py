"""Whole driven runs, against equilibrium, each other, and free ions."""

from contextlib import suppress

import numpy as np
import pytest
from helpers import apart, deck, sigmas

import mdtrans

NACL = {"atoms": 216, "temperature": "1100 K", "density": "1.542 g/cm3"}
LONG_STEP = {"timestep": "2.5 fs"}
WARM = {"name": "warm", "duration": "5 ps", "thermostat": "gaussian"}


def run(folder, *stages, **rest):
    return mdtrans.run(deck(WARM, *stages, **rest), folder, quiet=True)


def alternating(frequency, amplitude="1.22e9 V/m", **stage):
    return {"electric_field": {"amplitude": amplitude, "frequency": frequency}, **stage}


@pytest.mark.long
def test_auto_heat_field_agrees_with_green_kubo_and_an_independent_program(tmp_path, equilibrium):
    results = run(tmp_path, {"duration": "100 ps", "heat_field": "auto"} | LONG_STEP, system=NACL)
    assert sigmas(results["heat_field_conductivity"], 0.617, 0.004) < 4
    assert results["thermal_conductivity"]["error"] < 0.015
    for name in "thermal_conductivity", "alpha_h":
        assert apart(results[name], equilibrium[1][name]) < 4
    assert "extrapolated to zero" in results["thermal_conductivity"]["method"]
    assert 0.12e10 < max(results["curves"]["heat_field"]["field_per_m"]) < 0.3e10


@pytest.mark.long
def test_a_runaway_field_is_left_out_of_a_list_and_never_a_conductivity(tmp_path):
    fields = ["0.1 1/A", "0.6 1/A", "0.15 1/A"]
    listed = run(tmp_path / "list", {"duration": "20 ps", "heat_field": fields}, system=NACL)
    assert listed["curves"]["heat_field"]["used"] == [1, 1, 0]
    assert sigmas(listed["heat_field_conductivity"], 0.617) < 4
    assert "At 0.6 1/Å" in " ".join(listed["heat_field_conductivity"]["warnings"])
    with suppress(mdtrans.RunFailed):  # By chance, the fastest ions may also collapse.
        run(tmp_path / "one", {"duration": "20 ps", "heat_field": "0.5 1/A"}, system=NACL)
    alone = mdtrans.load(tmp_path / "one").results
    assert (
        alone["heat_field_conductivity"]["value"] is alone["thermal_conductivity"]["value"] is None
    )
    assert alone["heat_field_conductivity"]["warning_codes"][0] == "field-left-out"


@pytest.mark.parametrize(
    "system", [{"material": "LiI"}, {"composition": {"LiI": 1, "KI": 1}}], ids=str
)
@pytest.mark.long
def test_free_and_held_currents_give_one_conductivity_with_very_unequal_masses(tmp_path, system):
    system = system | {"temperature": "1000 K", "density": None, "atoms": 96}
    free = {"name": "free", "duration": "200 ps", "heat_field": "0.04 1/A"}
    held = {"duration": "100 ps", "heat_field": {"strength": "0.04 1/A", "zero_current": True}}
    results = run(tmp_path, free | LONG_STEP, held | LONG_STEP, system=system)
    projected = results["other_stages"]["free"]["results"]
    assert apart(results["thermal_conductivity"], projected["thermal_conductivity"]) < 4
    assert apart(projected["heat_field_conductivity"], projected["thermal_conductivity"]) > 4
    if "material" in system:
        assert apart(results["alpha_h"], projected["alpha_h"]) < 4


@pytest.mark.long
def test_the_two_cross_coefficients_agree(tmp_path):
    system = {"material": "LiI", "temperature": "1000 K", "density": None, "atoms": 96}
    heat = {"duration": "100 ps", "heat_field": "0.08 1/A"}
    results = run(
        tmp_path, heat, {"duration": "150 ps", "electric_field": "4e8 V/m"}, system=system
    )
    assert apart(results["L_ZQ"], results["L_QZ"]) < 4
    assert abs(results["L_ZQ"]["value"]) > 2 * results["onsager_mismatch"]["error"]
    assert "standard errors" in results["onsager_mismatch"]["method"]
    assert "together" in results["thermal_conductivity"]["method"]


@pytest.mark.parametrize("thermostat", ["gaussian-peculiar", "configurational", "braga-travis"])
@pytest.mark.long
def test_a_driven_point_lies_on_the_equilibrium_spectrum(tmp_path, equilibrium, thermostat):
    stage = alternating("6 THz", "4e8 V/m", duration="20 ps", thermostat=thermostat)
    results = run(tmp_path, stage, system=NACL)
    spectrum = equilibrium[1]["curves"]["conductivity_spectrum"]
    for name, part in ("conductivity_in_phase", "real"), ("conductivity_out_of_phase", "imaginary"):
        value, error = (
            np.interp(6e12, spectrum["frequency_Hz"], spectrum[k]) for k in (part, f"{part}_error")
        )
        assert sigmas(results[name], value, error) < 4 and results[name]["error"] < 80
    joule = 0.5 * results["conductivity_in_phase"]["value"] * 4e8**2
    assert results["work_rate"]["value"] == pytest.approx(joule, rel=0.01)
    assert apart(results["work_rate"], results["dissipation_rate"]) < 4
    # The work is summed step by step and the current is sampled, so the two are independent.
    cycle = {name: np.array(column) for name, column in results["curves"]["cycle"].items()}
    power = cycle["current_density"] * 4e8 * np.cos(2 * np.pi * 6e12 * cycle["time_s"])
    np.testing.assert_allclose(cycle["work_rate"], power, atol=0.03 * power.max())
    assert cycle["dissipation_rate"][:-1].mean() == pytest.approx(
        results["dissipation_rate"]["value"], rel=0.02
    )


@pytest.mark.long
def test_constant_fields_are_doubted_alone_and_extrapolated_together(tmp_path):
    sweep = {"stage.x.electric_field": ["0.6e9 V/m", "1.2e9 V/m", "3e9 V/m"]}
    results = run(
        tmp_path, {"name": "x", "duration": "60 ps"} | LONG_STEP, system=NACL, sweep=sweep
    )
    limit, name = results["electrical_conductivity"], "electrical_conductivity"
    assert sigmas(limit, 363, 6) < 4 and "extrapolated to zero" in limit["method"]
    assert limit["warnings"] == ["3e+09 V/m is beyond the linear range and is left out."]
    assert "The field is strong" in results["points"][1]["results"][name]["warnings"][0]


def test_at_high_frequency_the_ions_are_free(tmp_path):
    # The thermal current leaks into the response by 1.4 % over the time that is averaged, in ps.
    results = run(tmp_path, alternating("200 THz", "5e9 V/m", duration="6 ps"))
    pairs = 1400 / (58.43977 * 1.660539e-27)
    free = pairs * 1.602177e-19**2 * (1 / 22.98977 + 1 / 35.45) / 1.660539e-27 / (2 * np.pi * 2e14)
    assert results["conductivity_out_of_phase"]["value"] == pytest.approx(-free, rel=0.02)
    assert results["phase_lag"]["value"] == pytest.approx(np.pi / 2, abs=0.02)
    assert results["peak_conductivity"]["value"] == pytest.approx(free, rel=0.02)


@pytest.mark.parametrize(("feedback", "warned"), [("5 A^2/ps^2", True), (None, False)])
@pytest.mark.long
def test_slow_feedback_is_flagged(tmp_path, feedback, warned):
    thermostat = {"kind": "configurational"} | ({"feedback": feedback} if feedback else {})
    results = run(
        tmp_path, alternating("0.5 THz", "4e9 V/m", duration="20 ps", thermostat=thermostat)
    )
    assert ("feedback is too slow" in " ".join(results["warnings"])) == warned


@pytest.mark.long
def test_a_strong_slow_field_gives_odd_harmonics_if_braked_and_a_warning_if_not(tmp_path):
    stage = alternating("0.25 THz", "12.2e9 V/m", duration="200 ps", thermostat="gaussian-braked")
    braked = run(tmp_path / "braked", stage)
    assert max(sigmas(braked[f"harmonic_{part}3"], 0) for part in "ab") > 5
    assert max(sigmas(braked[f"harmonic_{part}2"], 0) for part in "ab") < 4
    assert braked["warnings"] == []
    spared = run(tmp_path / "spared", {"duration": "3 ps", "electric_field": "12.2e9 V/m"})
    assert "outrun their friction" in " ".join(spared["electrical_conductivity"]["warnings"])


def test_a_list_of_constant_fields_is_the_extrapolation_of_its_single_runs(tmp_path):
    def stage(amplitude, duration, **more):
        field = {"amplitude": amplitude, **more}
        return {"duration": duration, "electric_field": field} | LONG_STEP

    both = run(tmp_path / "both", stage(["1e9 V/m", "2e9 V/m"], "30 ps", shares=[2, 1]))
    weak, strong = (
        run(tmp_path / str(n), stage(f"{n}e9 V/m", f"{30 - 10 * n} ps"))["electrical_conductivity"]
        for n in (1, 2)
    )
    sigma = both["electrical_conductivity"]
    assert sigma["value"] == pytest.approx((4 * weak["value"] - strong["value"]) / 3)
    assert sigma["error"] == pytest.approx(np.hypot(4 * weak["error"], strong["error"]) / 3)
    assert "strong-field" in strong["warning_codes"] and sigma["warning_codes"] == ["too-short"]


def test_a_branch_starts_where_its_stage_ended_and_its_targets_are_results(tmp_path):
    side = {"name": "side", "duration": "1 ps", "heat_field": "0.1 1/A", "temperature": "1600 K"}
    side["until"] = {"L_QQ": "1 %"}
    last = {"name": "last", "duration": "1 ps", "measure": ["diffusion"]}
    straight = run(tmp_path / "straight", last)
    branched = run(tmp_path / "branched", side, last | {"from_stage": "WARM"})
    assert branched["pressure"] == straight["pressure"]
    assert branched["L_QQ"] == branched["other_stages"]["side"]["results"]["L_QQ"]
    longer = run(tmp_path / "branched", side | {"duration": "2 ps"}, last | {"from_stage": "warm"})
    assert longer["complete"] and longer["L_QQ"]["value"] != branched["L_QQ"]["value"]


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ({"from_stage": "worm"}, 'no earlier stage is named "worm". Did you mean "warm"'),
        ({"heat_field": {"strength": ["0.1 1/A"], "shares": [1, 1]}}, "one number for each"),
        ({"electric_field": {"amplitude": ["2 V/nm", "1 V/nm"], "shares": [1, 4]}}, "in order"),
        (alternating("1 THz", ["1 V/nm", "2 V/nm"]), "only constant fields"),
    ],
)
def test_branches_and_shares_that_do_not_fit_are_refused(stage, message, tmp_path):
    with pytest.raises(mdtrans.InputError, match=message):
        run(tmp_path, {"duration": "1 ps"} | stage)
