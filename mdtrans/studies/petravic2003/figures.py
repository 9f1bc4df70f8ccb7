"""The paper's figures: the response to constant and alternating fields, by thermostat."""

from dataclasses import replace

import numpy as np

from mdtrans.observables.common.results import Line, Plot, Result
from mdtrans.report.text_table import TextTable
from mdtrans.studies.cases import Case
from mdtrans.studies.figures import Figures, against, formatted, grouped, has_warning, in_time, look
from mdtrans.studies.published import Published
from mdtrans.units import ANGSTROM, PICOSECOND, FloatArray

_AMPLITUDE, _FREQUENCY = "stage.electric_field.amplitude", "stage.electric_field.frequency"
_FEEDBACK, _THZ = "stage.thermostat.feedback", "frequency (THz)"
_REAL, _IMAGINARY, _PEAK = "conductivity_in_phase", "conductivity_out_of_phase", "peak_conductivity"
_THERMOSTATS = ("gaussian-braked", "configurational", "gaussian-peculiar")  # in order of colour
_GIGA = 1e-9 / ANGSTROM  # from V/Å to GV/m


def _thermostat(case: Case) -> str:
    return str(case.keys["stage.thermostat.kind"])


def _colour(thermostat: str) -> int:
    return (*_THERMOSTATS, thermostat).index(thermostat)


def _field(amplitude: float) -> str:
    return f"{amplitude * _GIGA:g} GV/m"


def _by_thermostat(cases: list[Case], key: str, name: str, scale: float = 1.0) -> list[Line]:
    lines = []
    for kind, group in grouped(cases, _thermostat).items():
        lines += against(group, key, name, look(kind, _colour(kind)), scale)
    return lines


def _spectrum(equilibrium: list[Case]) -> dict[str, tuple[FloatArray, FloatArray, FloatArray]]:
    """Return the frequencies, values and errors of Re σ, Im σ and |σ|, up to 25 THz."""
    if not equilibrium:
        return {}
    curve = equilibrium[0].curve("conductivity_spectrum")
    shown = curve["frequency_Hz"] * PICOSECOND < 25
    x, real, imaginary = (curve[name][shown] for name in ("frequency_Hz", "real", "imaginary"))
    errors = [curve[f"{name}_error"][shown] for name in ("real", "imaginary")]
    size = np.hypot(real, imaginary)
    return {
        _REAL: (x * PICOSECOND, real, errors[0]),
        _IMAGINARY: (x * PICOSECOND, imaginary, errors[1]),
        _PEAK: (x * PICOSECOND, size, np.hypot(real * errors[0], imaginary * errors[1]) / size),
    }


def _resonance(frequency: FloatArray, size: FloatArray, error: FloatArray) -> Result:
    """Return where |σ| peaks. The error spans the frequencies that are within one error of it."""
    top = int(np.argmax(size))
    near = np.flatnonzero(size >= size[top] - error[top])
    low, high = frequency[np.clip([near[0] - 1, near[-1] + 1], 0, len(size) - 1)]
    value, spread = frequency[top] / PICOSECOND, (high - low) / 2 / PICOSECOND
    return Result(float(value), float(spread), "Hz", "peak of |σ(ω)| in equilibrium")


def _quasi_static(case: Case, direct: list[Case]) -> list[Line]:
    """Return the current that constant fields give through a cycle, as far as they reach."""
    group = [one for one in direct if _thermostat(one) == _thermostat(case) and one.known(_REAL)]
    if not group:
        return []
    points = sorted((one.number(_AMPLITUDE), one.pair(_REAL)[0]) for one in group)
    fields, sigma = np.array(points).T
    phase = np.linspace(0, 1, 25)
    field = case.number(_AMPLITUDE) * np.cos(2 * np.pi * phase)
    reached = np.abs(field) <= fields[-1] * (1 + 1e-9)
    current = np.interp(np.abs(field), fields, sigma) * field / ANGSTROM / 1e12
    time = phase / case.number(_FREQUENCY)
    return [Line(time[reached], current[reached], None, "constant fields", "points", 1, "D")]


def _wave_form(case: Case, direct: list[Case]) -> Plot:
    title = f"Fig. 5: {_thermostat(case)}, {_field(case.number(_AMPLITUDE))}"
    lines = in_time(case, "cycle", "current_density", "alternating field", 1e-12)
    return Plot(title, "t (ps)", "j (10¹² A/m²)", lines + _quasi_static(case, direct))


def _dissipation(title: str, cases: list[Case]) -> Plot:
    """Set the heat removed beside E₀a₁/2 (eq. 18), and beside that of a harmonic current."""
    x, lines = np.array([case.number(_FREQUENCY) for case in cases]), []
    half_square = (cases[0].number(_AMPLITUDE) / ANGSTROM) ** 2 / 2
    for name, factor, label, marker in (
        ("dissipation_rate", 1.0, "heat removed", "^"),
        (_REAL, half_square, "from the first harmonic", "x"),
        (_PEAK, half_square, "from the peak current", "v"),
    ):
        y, error = np.array([case.pair(name) for case in cases]).T * factor / 1e21
        lines.append(Line(x, y, error, label, "points", None, marker))
    return Plot(title, _THZ, "10²¹ W/m³", lines, log_x=True)


def _balance(title: str, case: Case) -> Plot:
    lines = in_time(case, "cycle", "work_rate", "work", 1e-21)
    lines += in_time(case, "cycle", "dissipation_rate", "heat", -1e-21)
    lines.append(Line(lines[0].x, lines[0].y + lines[1].y, None, "dH₀/dt", "dashed"))
    return Plot(title, "t (ps)", "10²¹ W/m³", lines)


def _in_phase_cell(case: Case) -> str:
    return formatted(case.pair(_REAL)) + " !" * has_warning(case.result(_REAL))


def _harmonics(case: Case) -> list[str]:
    if not (cycle := case.curve("cycle")):
        return ["blew up" if case.analysis.failed else "-", *[""] * 5]
    first, *others = (
        np.hypot(case.pair(f"harmonic_a{n}"), case.pair(f"harmonic_b{n}")) for n in (1, 2, 3, 5)
    )
    held = "configurational" if case.number(_FEEDBACK) else "kinetic"
    swing = np.abs(cycle[f"{held}_temperature"] / case.number("stage.temperature") - 1).max()
    sizes = (formatted((size, error / 2**0.5), 100 / first[0]) for size, error in others)
    return [_in_phase_cell(case), formatted(case.pair(_IMAGINARY)), *sizes, f"{swing * 100:.1f}"]


def _slowest(cases: list[Case]) -> TextTable:
    rows = []
    for case in cases:
        constant = f", {case.number(_FEEDBACK):g} Å²/ps²" * bool(case.number(_FEEDBACK))
        field = f"{case.number(_AMPLITUDE) * _GIGA:g}"
        rows.append([field, _thermostat(case) + constant, *_harmonics(case)])
    heads = ["GV/m", "Thermostat", "Re σ, S/m", "Im σ, S/m", "Second, %", "Third, %", "Fifth, %"]
    note = (
        "Harmonics are sizes relative to the first. The last column is how far the temperature "
        "that the thermostat holds strays from its target during a cycle. ! marks a warning."
    )
    title = "Harmonics and feedback at the longest period"
    return TextTable(title, [*heads, "Strays, %"], rows, note)


def _constant(cases: list[Case]) -> TextTable:
    kinds, rows = list(grouped(cases, _thermostat)), []
    for amplitude, group in sorted(grouped(cases, lambda case: case.number(_AMPLITUDE)).items()):
        cells = {_thermostat(case): _in_phase_cell(case) for case in group}
        rows.append([f"{amplitude * _GIGA:g}", *(cells.get(kind, "") for kind in kinds)])
    note = "In S/m. ! marks a warning."
    return TextTable("Conductivity in a constant field", ["GV/m", *kinds], rows, note)


def _strongest_field(cases: list[Case], direct: list[Case]) -> list[Plot]:
    """Return Figs. 4 to 7 for each thermostat, at the strongest field of its longest period."""
    plots = []
    for kind, of_kind in grouped(cases, _thermostat).items():
        slowest = min(of_kind, key=lambda case: (case.number(_FREQUENCY), -case.number(_AMPLITUDE)))
        group = [case for case in of_kind if case.number(_AMPLITUDE) == slowest.number(_AMPLITUDE)]
        about = f"{kind}, {_field(amplitude := slowest.number(_AMPLITUDE))}"
        lines = against(group, _FREQUENCY, _PEAK, look("peak current", 0))
        lines += against(group, _FREQUENCY, _REAL, look("first harmonic, in phase", 1, "s"))
        for case in direct:
            if (_thermostat(case), case.number(_AMPLITUDE)) == (kind, amplitude):
                x = np.array([group[0].number(_FREQUENCY), group[-1].number(_FREQUENCY)])
                y = np.full(2, case.pair(_REAL)[0])
                lines.append(Line(x, y, None, "constant field", "dashed", 4))
        plots.append(Plot(f"Fig. 4: {about}", _THZ, "current over E₀ (S/m)", lines, log_x=True))
        plots += [_wave_form(group[0], direct), _dissipation(f"Fig. 6: {about}", group)]
        frequencies = np.array([case.number(_FREQUENCY) for case in group])
        for n in dict.fromkeys(np.abs(np.log(frequencies / f)).argmin() for f in (10, 1.25, 0.125)):
            plots.append(_balance(f"Fig. 7: {about}, {frequencies[n]:g} THz", group[n]))
    return plots


def _feedback(cases: list[Case]) -> list[Plot]:
    plots = []
    for amplitude, group in grouped(cases, lambda case: case.number(_AMPLITUDE)).items():
        if len(group) > 1:
            labels, lines = [f"{case.number(_FEEDBACK):g} Å²/ps²" for case in group], []
            for case, label in zip(group, labels, strict=True):
                lines += in_time(case, "cycle", "configurational_temperature", label)
            title = f"Fig. 8a: feedback at {_field(amplitude)}"
            plots.append(Plot(title, "t (ps)", "configurational T (K)", lines))
            plots.append(_balance(f"Fig. 8b: {_field(amplitude)}, {labels[0]}", group[0]))
    return plots


def figures_of(cases: list[Case], published: list[Published]) -> Figures:
    """Return the figures and tables."""
    shown = Figures()
    equilibrium = [case for case in cases if case.curve("conductivity_spectrum")]
    direct = [case for case in cases if case.number(_AMPLITUDE) and not case.number(_FREQUENCY)]
    driven = [case for case in cases if case.number(_FREQUENCY)]
    driven.sort(key=lambda case: [case.number(key) for key in (_AMPLITUDE, _FREQUENCY, _FEEDBACK)])
    cycling = [case for case in driven if case.curve("cycle")]
    # Of several feedback constants at one field, the strongest holds the temperature best.
    best = {(_thermostat(c), c.number(_AMPLITUDE), c.number(_FREQUENCY)): c for c in cycling}
    sweeps = grouped(best.values(), lambda case: case.number(_AMPLITUDE))
    sweeps = {e: g for e, g in sweeps.items() if len({c.number(_FREQUENCY) for c in g}) > 1}
    spectrum = _spectrum(equilibrium)

    lines = _by_thermostat(direct, _AMPLITUDE, _REAL, _GIGA)
    for case in equilibrium[:1]:
        sigma = case.pair("electrical_conductivity", "direct")
        lines.append(Line.point(0.0, sigma, "Green-Kubo", 4, "s"))
        shown.derived["resonance"] = _resonance(*spectrum[_PEAK])
    title = "Fig. 1: constant fields"
    shown.plots.append(Plot(title, "E (GV/m)", "σ (S/m)", lines, from_zero=True))
    lines = [x for case in equilibrium[:1] for x in in_time(case, "correlation", "charge")]
    shown.plots.append(Plot("Fig. 2a: correlation of the current", "t (ps)", "C(t)/C(0)", lines))
    for number, (amplitude, group) in enumerate(sweeps.items()):
        if number:
            title, names = f"Fig. 3: peak current at {_field(amplitude)}", [_PEAK]
        else:
            title, names = f"Fig. 2b: Re σ and Im σ at {_field(amplitude)}", [_REAL, _IMAGINARY]
        lines = []
        for name in names:
            more = [Line(*spectrum[name], "equilibrium", colour=4)] if spectrum else []
            more += _by_thermostat(group, _FREQUENCY, name)
            lines += [replace(line, label="") for line in more] if lines else more
        shown.plots.append(Plot(title, _THZ, "current over E₀ (S/m)", lines, log_x=True))
    shown.plots += _strongest_field(list(best.values()), direct)
    lowest = min((case.number(_FREQUENCY) for case in driven), default=0.0)
    slowest = [case for case in driven if case.number(_FREQUENCY) == lowest]
    shown.plots += _feedback([c for c in slowest if c.number(_FEEDBACK) and c.curve("cycle")])
    shown.tables += [_constant(direct), _slowest(slowest)]
    return shown
