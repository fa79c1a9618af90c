"""From a fit's values to the schedule of each scenario."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epifit.clock import Clock
from epifit.errors import InputError, suggest
from epifit.inference.density import LogDensity
from epifit.models.groups import GroupedModel
from epifit.models.model import bare
from epifit.parameters.declarations import number
from epifit.parameters.space import Changes, ParameterSpace
from epifit.parameters.time_functions import Spline, Steps
from epifit.solvers.ode.solution import solve
from epifit.solvers.schedule import Schedule
from epifit.study.schema import Policy, Scenario, Study

MOST_REVIEWS = 2000


@dataclass(frozen=True)
class Intervention:
    """One scenario, ready to be applied to any theta."""

    name: str
    spec: Scenario
    policy: Policy | None
    space: ParameterSpace
    clock: Clock
    end: float
    data_end: float

    @property
    def key(self) -> str:
        return f"scenarios.{self.name}"

    @cached_property
    def span(self) -> tuple[float, float]:
        first = self.clock.start if self.spec.first is None else self.clock.time(self.spec.first, f"{self.key}.from")
        until = np.inf if self.spec.until is None else self.clock.time(self.spec.until, f"{self.key}.until", end=True)
        if until <= first:
            raise InputError(f"{self.key}: `until` has to come after `from`.")
        if first >= self.end:
            raise InputError(
                f"{self.key} begins after the simulation ends ({self.clock.label(self.end)}). Raise simulate.until."
            )
        return first, until

    @property
    def in_force(self) -> float:
        """When the scenario's values first hold in full."""
        return max(self.span[0] + self.spec.ramp, self.clock.start)

    @cached_property
    def changes(self) -> Changes:
        fixed, factors = dict[str, float](), dict[str, float]()
        for name, value in self.spec.values.items():
            level = number(value, f"{self.key}.set.{name}", self.clock.constants)
            fixed |= {column: level * portion for column, portion in self.columns(name, self.key).items()}
        for name, factor in self.spec.scale.items():
            factors |= {column: factors.get(column, 1.0) * factor for column in self.columns(name, self.key)}
        for name in [*self.spec.values, *self.spec.scale]:
            acting = self.space.declared.behind(*self.space.model.parameters)
            if acting.isdisjoint(self.columns(name, self.key)) and not self._from_the_start:
                raise InputError(f"{self.key}: {name} acts only at the start, so it takes no `from` or `ramp`.")
        return {name: lambda old, name=name: fixed.get(name, old) * factors.get(name, 1.0) for name in fixed | factors}

    def schedule(self, theta: np.ndarray) -> Schedule:
        schedule = self._scenario(theta, {})
        return self._reviewed(theta, schedule, self.policy) if self.policy else schedule

    @property
    def _from_the_start(self) -> bool:
        return self.span[0] <= self.clock.start and not self.spec.ramp

    def _scenario(self, theta: np.ndarray, more: Changes) -> Schedule:
        schedule = self.space.schedule(theta, more)
        if not self.changes:
            return schedule
        changed = self.space.schedule(theta, {**self.changes, **more})
        initial = changed.initial if self._from_the_start else schedule.initial
        return _blend(schedule, changed, *self.span, self.spec.ramp, initial)

    def _reviewed(self, theta: np.ndarray, schedule: Schedule, policy: Policy) -> Schedule:
        """At each review, move towards the level that the watched compartments then call for."""
        model = self.space.model
        moved = self.columns(policy.parameter, "policy.parameter")
        watched = model.members(policy.watch)
        for name in set(watched) - set(model.compartments):
            raise InputError(f'policy.watch: there is no compartment "{name}". {suggest(name, model.compartments)}')
        first = self.data_end if policy.first is None else self.clock.time(policy.first, "policy.from")
        if (self.end - first) / policy.every > MOST_REVIEWS:
            raise InputError(f"policy.every makes more than {MOST_REVIEWS} reviews. Raise it, or lower simulate.until.")
        current = None
        for review in np.arange(max(first, self.clock.start), self.end, policy.every):
            seen = solve(model, schedule, np.array([review]), watched).sum()
            alarms = [a for a in policy.above if seen > a.threshold] or [a for a in policy.below if seen < a.threshold]
            alarm = min(alarms, key=lambda a: abs(seen - a.threshold), default=current)
            if alarm and alarm is not current:
                level = number(alarm.level, "policy", self.clock.constants)
                target = self._scenario(theta, {name: lambda _, to=level * share: to for name, share in moved.items()})
                schedule, current = _blend(schedule, target, review, np.inf, policy.ramp, schedule.initial), alarm
        return schedule

    def columns(self, name: str, key: str) -> dict[str, float]:
        """The columns that a name addresses, each with its portion of one value."""
        model, declared, name = self.space.model, self.space.declared, name.removeprefix("contacts.")
        if bare(name) not in self.space.columns and bare(name) not in declared.split:
            known = dict.fromkeys(bare(name) for name in self.space.columns if "." not in name)
            raise InputError(f'{key}: there is no parameter "{name}". {suggest(name, known)}')
        if name == bare(name):
            return ({name: 1.0} if name in self.space.columns else {}) | declared.followers.get(name, {})
        if not isinstance(model, GroupedModel):
            raise InputError(f'{key}: "{name}" names a group, and the study has no [groups].')
        portions = model.portions(bare(name))
        portions = portions[chosen := model.groups.select(name)] / (portions[chosen].sum() if portions.min() < 1 else 1)
        return dict(zip(model.groups.each(name), portions.tolist(), strict=True))


def interventions(study: Study, density: LogDensity, end: float) -> Iterator[Intervention]:
    """The baseline, then each scenario, a sweep giving one for each of its values."""
    for name, spec in ({"baseline": Scenario()} | study.scenarios).items():
        if bool(spec.cut) != bool(study.chain) and (spec.cut or spec.values or spec.scale or spec.sweep or spec.ramp):
            raise InputError(
                f"scenarios.{name}: a [chain] is changed by `cut` alone, and a model by `set`, `scale` or `sweep`."
            )
        specs = {} if spec.sweep else {name: spec}
        for parameter, values in spec.sweep.items():
            for value in values:
                label = f"{name}: {parameter} = {value if isinstance(value, str) else format(value, '.10g')}"
                specs[label] = spec.model_copy(update={"values": spec.values | {parameter: value}})
        yield from (
            Intervention(
                label,
                one,
                study.policy if one.policy else None,
                density.space.until(end),
                density.clock,
                end,
                density.end,
            )
            for label, one in specs.items()
        )


def _blend(old: Schedule, new: Schedule, first: float, until: float, ramp: float, initial: np.ndarray) -> Schedule:
    """Move from `old` to `new` in a straight line over the ramp, and back at once at `until`."""
    edges = np.unique(np.concatenate([old.edges, new.edges, [first, first + ramp, until]]).clip(old.edges[0]))
    edges = edges[np.isfinite(edges)]
    widths = np.append(np.diff(edges), 1.0)

    onset = Spline(np.array([first, first + ramp])) if ramp else Steps(np.array([first]))

    def values(times: np.ndarray) -> np.ndarray:
        share = (onset(np.array([0.0, 1.0]), times) * (times < until))[:, None]
        return old.at(times) * (1 - share) + new.at(times) * share

    if not ramp and old.slopes is None and new.slopes is None:
        return Schedule(initial, edges, values(edges))
    return Schedule(initial, edges, values(edges), (values(edges + widths / 2) - values(edges)) / (widths[:, None] / 2))
