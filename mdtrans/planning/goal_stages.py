"""The stages for a goal, chosen from its targets and from what its pilot run has measured.

One stage equilibrates. Each method then has a stage that starts from it and runs `until` its
targets are met, so any of them can be extended later.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from mdtrans.deck.targets import OVERSHOOT, allowed_error
from mdtrans.deck.wall_time import format_duration
from mdtrans.errors import InputError
from mdtrans.observables.common.replicas import FEWEST_STEADY
from mdtrans.observables.common.results import ELECTRICAL, THERMAL
from mdtrans.planning import timestep as steps
from mdtrans.planning.goal import (
    ELECTRIC_FIELD,
    GREEN_KUBO,
    HEAT_FIELD,
    Choice,
    Goal,
    Table,
    measures,
    methods,
    units_of,
    unused_name,
)
from mdtrans.planning.plan import Plan, with_stages
from mdtrans.planning.segments import HEAT_FIELD_COST, SAMPLE_COST
from mdtrans.storage.pilot import Pilot, RoughResult
from mdtrans.system.cell import volume
from mdtrans.units import ANGSTROM, BOLTZMANN, ELECTRON_VOLT, PICOSECOND

# Of two fields, half the strongest and the strongest, these shares of the time give the limit at
# zero field its least variance, which is this multiple of that at the strongest alone.
_SHARES, _EXTRAPOLATION = [0.8, 0.2], 9.44
_FIELD_GAIN, _STRONGEST_FIELD = 3.3, 0.4  # in kT over an atomic spacing, and in V/Å
_CRYSTAL_FIELD = 4e-4  # 1/Å, silicon's strongest stable heat field, for forecasts
_FEWEST_SAMPLES = 3000  # in a replica, before a result is usually reliable
_BAROSTAT_STEPS = 40_000
# A stage's duration over its forecast, without a time limit: with a rough result, and with none.
_RESERVE, _BLIND_RESERVE = 50, 1000
_HOPELESS = 4  # the forecast over the time limit, from which a goal is refused
_TIME_USED = 0.85  # of the time limit. The rest is for starting, checks and the report.
_MOST_STEPS = 10**10


def _ps(time: float) -> str:
    return f"{time:.6g} ps"


def _fs(time: float) -> str:
    return f"{1000 * time:.6g} fs"


def _in_ps(text: str) -> float:
    number, unit = text.split()
    return float(number) / (1000 if unit == "fs" else 1)


def _method(stage: Table) -> str:
    driven = HEAT_FIELD if "heat_field" in stage else ELECTRIC_FIELD
    return GREEN_KUBO if "measure" in stage else driven


@dataclass(frozen=True)
class _Planner:
    """The system, the targets and the pilot run that the stages follow from."""

    plan: Plan
    goal: Goal
    pilot: Pilot

    @property
    def _thermal_energy(self) -> float:
        return BOLTZMANN * self.plan.stages[-1].motion.temperature

    @property
    def _spacing(self) -> float:
        return float(volume(self.plan.system.nominal_cell) / self.plan.system.size) ** (1 / 3)

    def _rough(self, name: str) -> RoughResult:
        return self.pilot.results.get(name, RoughResult())

    def _electric_field(self, names: list[str]) -> float:
        """Return the strongest field in V/Å. The term in E⁴ that it leaves suits the target."""
        charge = float(abs(self.plan.system.species_charge).max())
        field = _FIELD_GAIN * self._thermal_energy / (charge * self._spacing)
        if ELECTRICAL in names and (sigma := self._rough(ELECTRICAL).value):
            share = allowed_error(self.goal.targets[ELECTRICAL], sigma) / abs(sigma)
            field *= min(1.0, share / 0.01) ** 0.25
        return steps.two_digits(min(field, _STRONGEST_FIELD))

    def sampled_time(self, name: str, method: str) -> float:
        """Return the time in ps, of all replicas together, that a result needs by a method."""
        driven = {HEAT_FIELD: THERMAL, ELECTRIC_FIELD: ELECTRICAL}.get(method)
        rough, target = self._rough(name), self.goal.targets[name]
        if rough.value is None or not rough.error:
            share = allowed_error(target, 1.0) if target.endswith("%") else 0.1
            return self.pilot.duration * (0.3 / share) ** 2
        size = max(abs(rough.value), rough.error)
        variance = rough.error**2 * self.pilot.duration
        if name == driven:  # The mean of a flux has the variance of its fluctuations, over F² t.
            if method == HEAT_FIELD:
                field = _CRYSTAL_FIELD if self.pilot.solid else 0.6 / self._spacing
                energy = BOLTZMANN
            else:
                field, energy = self._electric_field([name]), self._thermal_energy
            size_of_cell = volume(self.plan.system.nominal_cell) * ANGSTROM * PICOSECOND
            variance = 2 * energy * ELECTRON_VOLT * size / (size_of_cell * field**2)
            variance *= _EXTRAPOLATION
        return variance / allowed_error(target, size) ** 2

    def step_seconds(self, stage: Table) -> float:
        """Return the computing time of one step of a stage."""
        if "heat_field" in stage:
            return self.pilot.step_seconds * HEAT_FIELD_COST
        every = _in_ps(stage["sample_every"]) / _in_ps(stage["timestep"])
        return self.pilot.step_seconds * (1 + SAMPLE_COST / every)

    def expected(self, stage: Table) -> float:
        """Return the likely duration of a stage in each replica, in ps."""
        time = max(self.sampled_time(name, _method(stage)) for name in stage["until"])
        interval = _in_ps(stage["sample_every"])
        if "measure" not in stage:
            time = max(time, FEWEST_STEADY * interval / min(_SHARES))
        return max(OVERSHOOT * time / self.plan.deck.replicas, _FEWEST_SAMPLES * interval)

    def is_blind(self, stage: Table) -> bool:
        """Return whether the pilot run was too short to say how long a stage will take."""
        return not all(self._rough(name).converged for name in stage["until"])

    def by_method(self, names: list[str], sampled: float) -> dict[str, list[str]]:
        """Give each result the quickest method, beside a Green-Kubo stage of `sampled` ps."""
        available = methods(self.plan.forces, self.plan.cubic)
        if self.pilot.solid and not self.plan.system.solid:
            available = {GREEN_KUBO: available[GREEN_KUBO]}
        fields: dict[str, str] = {THERMAL: HEAT_FIELD, ELECTRICAL: ELECTRIC_FIELD}
        driven = {name: fields[name] for name in names if fields.get(name) in available}
        chosen = {}
        for name in (name for name in names if name not in driven):
            chosen[name] = next((by for by in available if name in available[by]), GREEN_KUBO)
            if chosen[name] == GREEN_KUBO:
                sampled = max(sampled, self.sampled_time(name, GREEN_KUBO))
        for name, method in driven.items():
            extra = self.sampled_time(name, GREEN_KUBO) - sampled
            shared = sampled and extra < self.sampled_time(name, method)
            chosen[name] = GREEN_KUBO if shared and method not in chosen.values() else method
        order = HEAT_FIELD, ELECTRIC_FIELD, GREEN_KUBO
        groups = {method: [name for name in names if chosen[name] == method] for method in order}
        return {method: group for method, group in groups.items() if group}

    def _measure(self, names: list[str]) -> list[str]:
        """Return the fewest values of `measure` that give these results."""
        measure, forces = [GREEN_KUBO], self.plan.forces
        for more in measures():
            gained = units_of({"measure": [*measure, more]}, forces).keys()
            measure += [more] * bool((gained - units_of({"measure": measure}, forces)) & set(names))
        return measure

    def production(self, method: str, names: list[str]) -> tuple[Table, list[str]]:
        """Return the stage that gives these results by a method, and the reasons for it."""
        pilot, targets = self.pilot, self.goal.targets
        step, tightest = min((steps.step_for(n, targets[n], pilot), n) for n in names)
        every = steps.steps_per_sample(pilot, step)
        keys: Table
        if method == HEAT_FIELD:
            # Every step computes the flux anyway, and a fluid's transient is counted in samples.
            every = every * 2 if pilot.solid else max(1, every // 2)
            keys = {"heat_field": {"strength": "auto", "shares": _SHARES}}
            why = "The heat field gives λ sooner than Green-Kubo does. Two strengths are"
            why += " extrapolated to zero."
        elif method == ELECTRIC_FIELD:
            field = self._electric_field(names) / ANGSTROM
            amplitudes = [f"{field / 2:.6g} V/m", f"{field:.6g} V/m"]
            keys = {"electric_field": {"amplitude": amplitudes, "shares": _SHARES}}
            why = "An electric field gives σ sooner than Green-Kubo does. Two strengths are"
            why += " extrapolated to zero."
        else:
            time = steps.two_digits((5000 if pilot.solid else 500) * pilot.timestep)
            keys = {"thermostat": {"kind": "bussi", "time": _ps(time)}}
            keys["measure"] = self._measure(names)
            why = f"Fluctuations in equilibrium give {', '.join(names)}, under a thermostat that is"
            why += " too weak to change them."
        limit = "the longest that the pilot run has shown to be safe"
        if step < pilot.timestep:
            limit = f"the longest that keeps the bias of {tightest} under a third of its target"
        stage = {"timestep": _fs(step), "sample_every": _fs(every * step), **keys}
        return stage | {"until": dict.fromkeys(names)}, [
            why,
            f"The step of {_fs(step)} is {limit}.",
        ]

    def equilibration(self, step: float) -> tuple[Table, list[str]]:
        """Return the stage that all others start from, and the reasons for it."""
        pilot, time = self.pilot, self.pilot.equilibration
        stage: Table = {"timestep": _fs(step)}
        stage["thermostat"] = {"kind": "bussi", "time": _ps(25 * pilot.timestep)}
        seen = "its energy settle" + " and its atoms diffuse past their neighbours" * (
            not pilot.solid
        )
        why = [f"A pilot run of {pilot.duration:.3g} ps saw {seen} within {time:.3g} ps."]
        if not pilot.settled:
            why = [f"A pilot run of {pilot.duration:.3g} ps did not see {seen}."]
        if self.goal.barostat:
            time, stage["pressure"] = (
                max(time, _BAROSTAT_STEPS * self.plan.default_timestep),
                "1 bar",
            )
            why.append("The deck gives no lattice constant, so a barostat finds it at 1 bar.")
        return {"duration": _ps(math.ceil(time / step) * step), **stage}, why


def _check_possible(goal: Goal, pilot: Pilot) -> None:
    for name in goal.targets:
        if refusal := pilot.results.get(name, RoughResult()).refusal:
            raise InputError(f"goal.{name}: the pilot run shows that it has no value. {refusal}")


def _can_take(stage: Table, wanted: Table) -> bool:
    """Return whether a stage that has begun can give the results of the one that is `wanted`."""
    same = _method(stage) == _method(wanted)
    measured = set(wanted.get("measure", ())) <= set(stage.get("measure", ()))
    return same and measured and _in_ps(stage["timestep"]) <= _in_ps(wanted["timestep"])


def _stages(planner: _Planner, earlier: dict[str, Any]) -> tuple[list[Table], dict[str, list[str]]]:
    """Return the `earlier` choice's stages, with those that new targets need, and the reasons."""
    goal, reasons = planner.goal, dict(earlier.get("reasons", {}))
    stages = [dict(stage) for stage in earlier.get("stages", ())]
    known = [name for stage in stages[1:] for name in stage["until"]]
    if lost := [name for name in known if name not in goal.targets]:
        raise InputError(
            f"goal: the folder holds a run that also aims for {lost[0]}. A goal can gain results "
            "and change their targets, but not lose any. Choose another folder with -o."
        )
    replicas = planner.plan.deck.replicas
    sampled = (replicas * planner.expected(one) for one in stages[1:] if "measure" in one)
    groups = planner.by_method([n for n in goal.targets if n not in known], max(sampled, default=0))
    wanted = {method: planner.production(method, names) for method, names in groups.items()}

    def add(name: str, stage: Table, why: list[str]) -> None:
        own = [one.name for one in planner.plan.stages[: goal.own_stages]]
        name = unused_name(name, own + [one["name"] for one in stages])
        origin = {"from_stage": stages[0]["name"]} if stages else {}
        stages.append({"name": name} | origin | stage)
        reasons[name] = why

    if not stages:
        shortest = min(_in_ps(stage["timestep"]) for stage, _ in wanted.values())
        add("equilibrate", *planner.equilibration(shortest))
    for method, (stage, why) in wanted.items():
        if begun := next((one for one in stages[1:] if _can_take(one, stage)), None):
            begun["until"] = begun["until"] | stage["until"]
        else:
            add(method, stage, why)
    for stage in stages[1:]:
        stage["until"] = {name: goal.targets[name] for name in stage["until"]}
    return stages, reasons


def _forecast(goal: Goal, seconds: float, cores: int, blind: bool) -> str:
    """Return what the goal will take, or refuse it if its time limit is far too short."""
    about = "very roughly" if blind else "about"
    text = (
        f"The goal will take {about} {format_duration(seconds)} on {cores} core{'s' * (cores > 1)}"
    )
    if not goal.time_limit or seconds <= goal.time_limit:
        return f"{text}."
    text += (
        f", and its time_limit is {format_duration(goal.time_limit)}. In that time the errors "
        f"would be {about} {math.sqrt(seconds / goal.time_limit):.2g} times their targets."
    )
    if seconds > _HOPELESS * (10 if blind else 1) * goal.time_limit:
        raise InputError(f"goal: {text} Raise time_limit, loosen the targets, or use more cores.")
    return f"Warning: {text}"


def check_time_limit(plan: Plan, pilot_seconds: float) -> None:
    """Refuse a goal whose pilot run alone would take far more than its time limit."""
    if plan.goal and plan.goal.time_limit and pilot_seconds > _HOPELESS * plan.goal.time_limit:
        raise InputError(
            f"goal.time_limit: the pilot run alone takes about {format_duration(pilot_seconds)}. "
            "Raise the limit to several times that, or use fewer atoms."
        )


def plan_goal(plan: Plan, pilot: Pilot, earlier: dict[str, Any] | None = None) -> Plan:
    """Return the plan with the stages for its goal. Those of an `earlier` choice are kept."""
    assert plan.goal
    goal, planner, replicas = plan.goal, _Planner(plan, plan.goal, pilot), plan.deck.replicas
    _check_possible(goal, pilot)
    (first, *stages), reasons = _stages(planner, earlier or {})
    expected = {stage["name"]: planner.expected(stage) for stage in stages}
    cores = min(pilot.cores, replicas * len(stages))
    before = sum(one.steps for one in plan.segments if one.stage != plan.stages[-1].name)
    before += round(_in_ps(first["duration"]) / _in_ps(first["timestep"]))
    fixed = pilot.seconds + before * pilot.step_seconds * replicas / min(cores, replicas)
    work = sum(
        expected[s["name"]] / _in_ps(s["timestep"]) * planner.step_seconds(s) for s in stages
    )
    sampling = work * replicas / cores
    forecast = _forecast(goal, fixed + sampling, cores, any(map(planner.is_blind, stages)))
    units = {n: unit for by in methods(plan.forces, plan.cubic).values() for n, unit in by.items()}
    biases: dict[str, str] = {}
    for stage in stages:
        reserve: float = _BLIND_RESERVE if planner.is_blind(stage) else _RESERVE
        if goal.time_limit:
            reserve = (_TIME_USED * goal.time_limit - fixed) / sampling
        step, interval = _in_ps(stage["timestep"]), _in_ps(stage["sample_every"])
        most = max(reserve * expected[stage["name"]], _FEWEST_SAMPLES / 3 * interval)
        stage["duration"] = _ps(steps.two_digits(min(most, _MOST_STEPS * step)))
        biases |= {name: steps.bias(name, units[name], pilot, step) for name in stage["until"]}
    choice = Choice(pilot, [first, *stages], reasons, expected, biases, fixed + sampling, forecast)
    return replace(with_stages(plan, choice.stages), goal=replace(goal, choice=choice))
