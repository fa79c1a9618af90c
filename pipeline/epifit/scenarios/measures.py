"""What a scenario changes and when: its own measure, and those of the scenarios that it includes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from epifit.clock import Clock
from epifit.errors import InputError, suggest
from epifit.messages import tr
from epifit.models.groups import GroupedModel
from epifit.models.model import bare
from epifit.parameters.declarations import number
from epifit.parameters.space import Changes, ParameterSpace
from epifit.parameters.time_functions import Spline, Steps
from epifit.solvers.schedule import Schedule
from epifit.study.schema import Scenario

MOST_TIMINGS = 8  # different ones in a scenario, each of which doubles its cost


@dataclass(frozen=True)
class Measure:
    """New values and factors, by column, from `first` up to `until`."""

    name: str
    fixed: dict[str, float]
    factors: dict[str, float]
    first: float
    until: float
    ramp: float

    @property
    def timing(self) -> tuple[float, float, float]:
        return self.first, self.until, self.ramp


def columns_of(space: ParameterSpace, name: str, key: str) -> dict[str, float]:
    """The columns that a name addresses, each with its portion of one value."""
    model, declared, name = space.model, space.declared, name.removeprefix("contacts.")
    if bare(name) not in space.columns and bare(name) not in declared.split:
        known = dict.fromkeys(bare(name) for name in space.columns if "." not in name)
        raise InputError(tr("scenario.no_parameter", key=key, name=name, hint=suggest(name, known)))
    if name == bare(name):
        return ({name: 1.0} if name in space.columns else {}) | declared.followers.get(name, {})
    if not isinstance(model, GroupedModel):
        raise InputError(tr("scenario.no_groups", key=key, name=name))
    portions = model.portions(bare(name))
    portions = portions[chosen := model.groups.select(name)] / (portions[chosen].sum() if portions.min() < 1 else 1)
    return dict(zip(model.groups.each(name), portions.tolist(), strict=True))


def set_to(columns: Mapping[str, float], levels: np.ndarray) -> Changes:
    """The changes that set each column to its portion of a level, with one level for each table of a batch."""
    return {name: partial(_replaced, portion * levels[:, None]) for name, portion in columns.items()}


def _replaced(new: np.ndarray, _: np.ndarray) -> np.ndarray:
    return new


def measures_of(
    name: str, spec: Scenario, others: Mapping[str, Scenario], space: ParameterSpace, clock: Clock, end: float
) -> tuple[Measure, ...]:
    """A scenario's own `from` and `until` also limit those that it includes. One included twice acts once."""
    found = {one.name: one for one in _included((name,), spec, others, space, clock, end, (clock.start, np.inf))}
    for a, b in combinations(found.values(), 2):
        for column in a.fixed.keys() & b.fixed.keys() if max(a.first, b.first) < min(a.until, b.until) else ():
            raise InputError(
                tr(
                    "scenario.set_twice",
                    name=name,
                    first=a.name,
                    second=b.name,
                    parameter=column,
                    time=clock.label(max(a.first, b.first)),
                )
            )
    if len({one.timing for one in found.values()}) > MOST_TIMINGS:
        raise InputError(tr("scenario.too_many_times", name=name, limit=MOST_TIMINGS))
    return tuple(found.values())


def _included(
    path: tuple[str, ...], spec: Scenario, others: Mapping[str, Scenario], space: ParameterSpace, clock: Clock,
    end: float, outer: tuple[float, float],
) -> Iterator[Measure]:  # fmt: skip
    key = f"scenarios.{path[-1]}"
    first = clock.start if spec.first is None else clock.time(spec.first, f"{key}.from")
    until = np.inf if spec.until is None else clock.time(spec.until, f"{key}.until", end=True)
    if until <= first:
        raise InputError(tr("scenario.ends_first", key=key))
    if first >= end:
        raise InputError(tr("scenario.begins_late", key=key, time=clock.label(end)))
    span = (first if len(path) == 1 else max(first, outer[0])), min(until, outer[1])
    fixed, factors = dict[str, float](), dict[str, float]()
    for name, value in spec.values.items():
        level = number(value, f"{key}.set.{name}", clock.constants)
        fixed |= {column: level * portion for column, portion in columns_of(space, name, key).items()}
    for name, factor in spec.scale.items():
        factors |= {column: factors.get(column, 1.0) * factor for column in columns_of(space, name, key)}
    for name in [*spec.values, *spec.scale] if span[0] > clock.start or spec.ramp else ():
        if space.declared.behind(*space.model.parameters).isdisjoint(columns_of(space, name, key)):
            raise InputError(tr("scenario.only_at_start", key=key, name=name))
    if (fixed or factors) and span[0] < span[1]:
        yield Measure(path[-1], fixed, factors, *span, spec.ramp)
    for name in spec.include:
        if name not in others:
            raise InputError(tr("scenario.no_scenario", key=key, name=name, hint=suggest(name, others)))
        if name in path or others[name].sweep or others[name].cut:
            problem = tr("scenario.includes_itself") if name in path else tr("scenario.cannot_be_included")
            raise InputError(tr("scenario.bad_include", key=key, name=name, problem=problem))
        yield from _included((*path, name), others[name], others, space, clock, end, span)


def changes_of(measures: Sequence[Measure]) -> Changes:
    fixed, factors = dict[str, float](), dict[str, float]()
    for one in measures:
        fixed |= one.fixed
        factors |= {name: factors.get(name, 1.0) * factor for name, factor in one.factors.items()}
    return {name: lambda old, name=name: fixed.get(name, old) * factors.get(name, 1.0) for name in fixed | factors}


def blend(old: Schedule, new: Schedule, first: float, until: float, ramp: float, initial: np.ndarray) -> Schedule:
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
