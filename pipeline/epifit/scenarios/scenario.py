"""From a fit's values to the schedule of each scenario."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from epifit.clock import Clock
from epifit.errors import InputError
from epifit.inference.density import LogDensity
from epifit.messages import tr
from epifit.parameters.space import Changes, ParameterSpace
from epifit.scenarios.measures import Measure, blend, changes_of, measures_of
from epifit.scenarios.policy import Alarms, make_alarms
from epifit.solvers.schedule import Schedule
from epifit.study.schema import Policy, Scenario, Study


@dataclass(frozen=True)
class Intervention:
    """One scenario, ready to be applied to any theta. A plan has `levels` by column, one between each two `steps`."""

    name: str
    spec: Scenario
    policy: Policy | None
    space: ParameterSpace
    clock: Clock
    end: float
    data_end: float
    measures: tuple[Measure, ...] = ()
    steps: np.ndarray = field(default_factory=lambda: np.empty(0))
    levels: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def key(self) -> str:
        return f"{'plans' if self.levels else 'scenarios'}.{self.name}"

    @cached_property
    def span(self) -> tuple[float, float]:
        first = self.clock.start if self.spec.first is None else self.clock.time(self.spec.first)
        return first, np.inf if self.spec.until is None else self.clock.time(self.spec.until, end=True)

    @property
    def in_force(self) -> float:
        """When the scenario's values first hold in full."""
        moments = [one.first + one.ramp for one in self.measures] or [self.span[0] + self.spec.ramp]
        return float(max(*moments, *self.steps[:1], self.clock.start))

    @property
    def leaves_data(self) -> float:
        """When it stops following the data: at their end, or at its first measure if that is earlier."""
        return min([self.data_end, *[one.first for one in self.measures]])

    def schedule(self, theta: np.ndarray) -> Schedule:
        if self.levels:
            return self._planned(theta)
        return alarms.deterministic() if (alarms := self.alarms(theta)) else self._measured(theta, {})

    def alarms(self, theta: np.ndarray) -> Alarms | None:
        span, schedule = (self.data_end, self.end), partial(self._measured, theta)
        return make_alarms(self.policy, self.space, self.clock, span, schedule) if self.policy else None

    def _measured(self, theta: np.ndarray, more: Changes) -> Schedule:
        """Each timing blends the schedules with and without its measures, so that formulas follow all of them."""

        def joined(timings: list[tuple[float, float, float]], acting: list[Measure]) -> Schedule:
            if not timings:
                return self.space.schedule(theta, {**changes_of(acting), **more})
            (first, until, ramp), *rest = timings
            without = joined(rest, acting)
            changed = joined(rest, acting + [one for one in self.measures if one.timing == timings[0]])
            initial = changed.initial if first <= self.clock.start and not ramp else without.initial
            return blend(without, changed, first, until, ramp, initial)

        return joined(list(dict.fromkeys(one.timing for one in self.measures)), [])

    def _planned(self, theta: np.ndarray) -> Schedule:
        edges = np.union1d(self.space.grid(theta)[0], self.steps)
        within, design = self.space.refined(theta, edges)
        step = self.steps.searchsorted(within, side="right") - 1
        inside = (step >= 0) & (step < len(self.steps) - 1)
        levels = {name: own.take(step, mode="clip") for name, own in self.levels.items()}
        changes: Changes = {name: partial(_within, inside, own) for name, own in levels.items()}
        values = self.space.split(self.space.table(theta, design, changes))[1]
        return Schedule.through(self.space.schedule(theta).initial, edges, values)


def _within(inside: np.ndarray, level: np.ndarray, old: np.ndarray) -> np.ndarray:
    return np.where(inside, level, old)


def interventions(study: Study, density: LogDensity, end: float) -> Iterator[Intervention]:
    """The baseline, then each scenario, a sweep giving one for each of its values."""
    space, clock = density.space.until(end), density.clock
    for name, spec in ({"baseline": Scenario()} | study.scenarios).items():
        changed = spec.cut or spec.values or spec.scale or spec.sweep or spec.ramp or spec.include
        if (bool(spec.cut) != bool(study.chain) and changed) or (spec.cut and spec.include):
            raise InputError(tr("scenario.cut_or_set", name=name))
        specs = {} if spec.sweep else {name: spec}
        for parameter, values in spec.sweep.items():
            for value in values:
                label = f"{name}: {parameter} = {value if isinstance(value, str) else format(value, '.10g')}"
                specs[label] = spec.model_copy(update={"values": spec.values | {parameter: value}})
        for label, one in specs.items():
            measures = measures_of(name, one, study.scenarios, space, clock, end)
            policy = study.policy if one.policy else None
            yield Intervention(label, one, policy, space, clock, end, density.end, measures)
