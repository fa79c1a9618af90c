"""A plan as a study states it, checked: its controls, its steps, its objective and its limits."""

import math
import re
from dataclasses import dataclass
from itertools import product

import numpy as np

from epifit.clock import Clock
from epifit.errors import InputError, suggest
from epifit.formulas.expressions import Expression, Node, parse, renamed, rewrite
from epifit.messages import tr
from epifit.models.groups import GroupedModel
from epifit.models.model import Model, bare
from epifit.models.terms import written_out
from epifit.parameters.declarations import number
from epifit.parameters.formula import added, resolved
from epifit.parameters.space import ParameterSpace
from epifit.scenarios.measures import columns_of
from epifit.study.schema import Plan

FUNCTIONALS = ("integral", "total", "peak", "final")
MOST_LEVELS = 400  # steps times controls


@dataclass(frozen=True)
class Functional:
    """A number from a path: the `formula`, in which "#k" is the k-th of `terms`, each a kind and what it is of."""

    text: str
    formula: Expression
    terms: tuple[tuple[str, Expression], ...]


@dataclass(frozen=True)
class Limit:
    """sign * (value - bound) <= 0."""

    text: str
    value: Functional
    sign: int
    bound: float

    @property
    def along_path(self) -> Expression | None:
        """What has to stay under the bound at every moment, if that is all that the limit asks."""
        capped = self.sign > 0 and self.value.formula.tree == "#0" and self.value.terms[0][0] == "peak"
        return self.value.terms[0][1] if capped else None


@dataclass(frozen=True, eq=False)
class Statement:
    """Each control sets its columns to their portions of its level. `ranges` is shaped (2, controls)."""

    key: str
    controls: dict[str, dict[str, float]]
    ranges: np.ndarray
    steps: np.ndarray
    objective: Functional
    limits: tuple[Limit, ...]
    confidence: float

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.steps) - 1, len(self.controls)

    def levels(self, x: np.ndarray) -> np.ndarray:
        """From shares of each control's range, step by step."""
        return np.asarray(self.ranges[0] + x.reshape(self.shape) * (self.ranges[1] - self.ranges[0]))

    def by_column(self, levels: np.ndarray) -> dict[str, np.ndarray]:
        owns = enumerate(self.controls.values())
        return {column: levels[..., k] * portion for k, own in owns for column, portion in own.items()}


def state_plan(name: str, spec: Plan, space: ParameterSpace, clock: Clock, data_end: float) -> Statement:
    key, controls, ranges = f"plans.{name}", dict[str, dict[str, float]](), []
    for given, ends in spec.control.items():
        low, high = (number(end, f"{key}.control.{given}", clock.constants) for end in ends)
        if not low < high or (bare(given) in space.model.plain.fractions and not 0 <= low < high <= 1):
            raise InputError(tr("scenario.control_range", key=key, given=given))
        for control in _by_group(given, spec.each, space, key):
            columns = columns_of(space, control, f"{key}.control")
            if space.declared.behind(*space.model.parameters).isdisjoint(columns):
                raise InputError(tr("scenario.control_idle", key=key, control=control))
            if any(own.keys() & columns.keys() for own in controls.values()):
                raise InputError(tr("scenario.control_twice", key=key, control=control))
            controls[control] = columns
            ranges.append((low, high))
    first = data_end if spec.first is None else clock.time(spec.first, f"{key}.from")
    until = clock.time(spec.until, f"{key}.until", end=True)
    if not clock.start <= first < until:
        raise InputError(tr("scenario.plan_start", key=key, time=clock.label(first)))
    every = (until - first) / 20 if spec.every is None else number(spec.every, f"{key}.every", clock.constants)
    if not every > 0 or (until - first) / every * len(controls) > MOST_LEVELS + 1e-6:
        raise InputError(tr("scenario.too_many_steps", key=key, limit=MOST_LEVELS))
    steps = np.append(first + every * np.arange(math.ceil((until - first) / every - 1e-9)), until)
    objective = functional(spec.minimise, f"{key}.minimise", space, clock)
    limits = tuple(_limit(text, f"{key}.subject_to", space, clock) for text in dict.fromkeys(spec.subject_to))
    return Statement(key, controls, np.array(ranges).T, steps, objective, limits, spec.confidence)


def functional(text: str, key: str, space: ParameterSpace, clock: Clock) -> Functional:
    terms: list[tuple[str, Expression]] = []
    model = space.model

    def taken(node: Node) -> Node:
        if not isinstance(node, tuple) or node[0] not in FUNCTIONALS:
            return node
        names = Expression("", node[1]).names
        if any(name[0] == "#" for name in names):
            raise InputError(tr("scenario.nested_outcomes", key=key, text=text, names=", ".join(FUNCTIONALS)))
        inner = _counted(node[1], key, model) if node[0] == "total" else resolved(node[1], key, model, space.declared)
        terms.append((node[0], Expression(text, inner)))
        return f"#{len(terms) - 1}"

    tree = rewrite(parse(written_out(text, model.definitions), key, clock.constants, FUNCTIONALS).tree, taken)
    formula = Expression(text, _with_constants(tree, key, text, space))
    if not terms:
        raise InputError(tr("scenario.needs_outcome", key=key, text=text, names=", ".join(FUNCTIONALS)))
    return Functional(text, formula, tuple(terms))


def _with_constants(tree: Node, key: str, text: str, space: ParameterSpace) -> Node:
    values: dict[str, Node] = {}
    for name in [name for name in Expression("", tree).names if name[0] != "#"]:
        if len(space.declared.values(name)) != 1:
            raise InputError(
                tr("scenario.outside_outcome", key=key, text=text, name=name, names=", ".join(FUNCTIONALS))
            )
        values[name] = space.declared.values(name)[0]
    return renamed(tree, values)


def _limit(text: str, key: str, space: ParameterSpace, clock: Clock) -> Limit:
    parts = re.split(r"(<=|>=|≤|≥|<|>)(?![^[]*\])", text)
    if len(parts) != 3:
        raise InputError(tr("scenario.needs_comparison", key=key, text=text))
    left, sign, right = parts
    has_outcome = re.compile(rf"\b({'|'.join(FUNCTIONALS)})\s*\(").search
    direction = 1 if sign[0] in "<≤" else -1
    if has_outcome(left) and has_outcome(right):
        return Limit(text, functional(f"{left} - ({right})", key, space, clock), direction, 0.0)
    if has_outcome(right):
        left, right, direction = right, left, -direction
    bound = Expression(right, _with_constants(parse(right, key, clock.constants).tree, key, text, space)).evaluate({})
    return Limit(text, functional(left, key, space, clock), direction, float(bound))


def _counted(tree: Node, key: str, model: Model) -> Node:
    """With the stages and the groups of each flow in its place."""
    members = {name: model.members(name) for name in Expression("", tree).names}
    for name in [name for name, own in members.items() if not set(own) <= set(model.flow_names)]:
        hint = suggest(name, model.plain.flow_names)
        raise InputError(tr("scenario.total_of_flows", key=key, name=name, hint=hint))
    return renamed(tree, {name: added(list(own)) for name, own in members.items()})


def _by_group(name: str, groupings: list[str], space: ParameterSpace, key: str) -> list[str]:
    names = space.model.groups.names if isinstance(space.model, GroupedModel) else {}
    for other in set(groupings) - names.keys():
        raise InputError(tr("scenario.no_grouping", key=key, other=other, hint=suggest(other, names)))
    cells = product(*[labels for grouping, labels in names.items() if grouping in groupings])
    return [f"{name}[{', '.join(cell)}]" for cell in cells] if groupings and name == bare(name) else [name]
