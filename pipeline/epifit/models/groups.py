"""Groups of people, and a model that exists once in each."""

import hashlib
import re
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from epifit.clock import Clock
from epifit.errors import InputError, suggest
from epifit.formulas.expressions import GROUP_SUMS, Expression, Node, evaluate_all, parse, renamed, rewrite
from epifit.messages import tr
from epifit.models.dimensions import dimensions
from epifit.models.model import Flow, Model, bare
from epifit.results.estimate import Key
from epifit.study.schema import Grouping

MOST_GROUPS = 200


@dataclass(frozen=True, eq=False)
class Groups:
    """One grouping, or two crossed. `contacts` has a matrix by setting; "" is the setting of proportional mixing."""

    names: dict[str, list[str]]
    population: np.ndarray
    contacts: dict[str, np.ndarray]
    moves: list[tuple[int, int, float]]  # from, to, and the rate per person

    @cached_property
    def cells(self) -> list[tuple[str, ...]]:
        return list(product(*self.names.values()))

    @cached_property
    def labels(self) -> list[str]:
        return [", ".join(cell) for cell in self.cells]

    @property
    def shares(self) -> np.ndarray:
        return np.asarray(self.population / self.population.sum())

    def select(self, name: str) -> list[int]:
        """The groups that a name addresses. Labels of one grouping add up, and those of two narrow each other."""
        chosen = {label.strip() for label in name.partition("[")[2].removesuffix("]").split(",")} - {""}
        known = [label for names in self.names.values() for label in names]
        for label in chosen.difference(known):
            raise InputError(tr("model.no_group", name=name, label=label, hint=suggest(label, known)))
        allowed = [chosen.intersection(names) or set(names) for names in self.names.values()]
        return [g for g, cell in enumerate(self.cells) if all(map(set.__contains__, allowed, cell))]

    def each(self, *names: str) -> tuple[str, ...]:
        """Each name once for each group that it addresses: I[young] and I[old] for I."""
        return tuple(f"{bare(name)}[{self.labels[g]}]" for name in names for g in self.select(name))


def make_groups(specs: dict[str, Grouping], unit: str) -> Groups:
    """Crossed contacts are the product of each grouping's. One without a matrix mixes in proportion to its people."""
    names = {key: spec.names for key, spec in specs.items()}
    shape, population = tuple(map(len, names.values())), _population(specs)
    if population.size > MOST_GROUPS:
        raise InputError(tr("model.too_many_groups", size=population.size, limit=MOST_GROUPS))
    for label in set.intersection(*map(set, names.values())) if len(specs) > 1 else ():
        raise InputError(tr("model.group_twice", label=label))
    places, contacts = np.indices(shape).reshape(len(shape), -1), {}
    given: list[list[tuple[str, Any]]] = [[*spec.contacts.items()] or [("", None)] for spec in specs.values()]
    free = tuple(axis for axis, spec in enumerate(specs.values()) if not spec.contacts)
    for chosen in product(*given):
        matrix = np.tile((population / population.sum(axis=free, keepdims=True)).ravel(), (population.size, 1))
        for place, (_, own) in zip(places, chosen, strict=True):
            matrix *= 1 if own is None else np.array(own)[np.ix_(place, place)]
        contacts[" * ".join(dict.fromkeys(setting for setting, _ in chosen if setting))] = matrix
    moves, index = [], np.arange(population.size).reshape(shape)
    for axis, (key, spec) in enumerate(specs.items()):
        for move in spec.moves:
            rate = parse(move.rate, f"groups.{key}.moves", Clock(unit).constants).tree
            if not isinstance(rate, float) or rate < 0 or move.source == move.target:
                raise InputError(tr("model.bad_move", key=key))
            ends = (index.take(spec.names.index(end), axis).ravel().tolist() for end in (move.source, move.target))
            moves += [(source, target, rate) for source, target in zip(*ends, strict=True)]
    return Groups(names, population.ravel(), contacts, moves)


def _population(specs: dict[str, Grouping]) -> np.ndarray:
    (key, first), *others = specs.items()
    shape = tuple(len(spec.names) for spec in specs.values())
    rows = first.population or []
    if {len(row) if isinstance(row, list) else None for row in rows} == {shape[-1]} and others:
        return np.array(rows)
    for name, spec in specs.items():
        if not spec.population or isinstance(spec.population[0], list):
            both = tr("model.population_by_rows", key=key) * bool(others)
            raise InputError(tr("model.needs_population", name=name, both=both))
    if not others:
        return np.array(rows)
    second = np.array(others[0][1].population)
    if not np.isclose(second.sum(), np.sum(rows), rtol=0.01) and not np.isclose(second.sum(), 1):
        raise InputError(tr("model.populations_differ", first=np.sum(rows), second=second.sum()))
    return np.outer(rows, second / second.sum())


@dataclass(frozen=True, eq=False)
class GroupedModel(Model):
    """Every compartment, flow and parameter of `base` once for each group, and then the moves between groups.

    `terms` are the base's rates, in which the name "#k" stands for matrix @ value of the k-th of `sums`. If people
    move, the last sums are their arrivals in each limited compartment.
    """

    base: Model
    groups: Groups
    terms: tuple[Node, ...]
    sums: tuple[tuple[Node, np.ndarray], ...]

    @property
    def plain(self) -> Model:
        return self.base

    @cached_property
    def structure(self) -> object:
        sums = [(node, hashlib.sha256(matrix.tobytes()).hexdigest()) for node, matrix in self.sums]
        return self.base.structure, self.terms, sums, len(self.groups.labels), self.local, self.moves.tolist()

    @cached_property
    def local(self) -> tuple[str, ...]:
        """The parameters that each group has."""
        return tuple(dict.fromkeys([*self.base.parameters, *re.findall(r"\w+", " ".join(self.groups.contacts))]))

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return self.groups.each(*self.local)

    @cached_property
    def infectious(self) -> tuple[str, ...]:
        return self.groups.each(*self.base.infectious)

    @cached_property
    def initial_names(self) -> dict[str, str]:
        return {name: self.base.initial_names[bare(name)] + name[len(bare(name)) :] for name in self.compartments}

    @cached_property
    def limited_flows(self) -> tuple[Flow, ...]:
        return tuple(flow for flow in self.flows if bare(flow.name) in {one.name for one in self.base.limited_flows})

    @cached_property
    def moves(self) -> np.ndarray:
        """A row for each flow between groups: the rows of its source and its target, and its rate per person."""
        moving = [flow for flow in self.flows if flow.between_groups]
        rows = [[*self.rows([str(f.source), str(f.target)]), f.rate.evaluate({str(f.source): 1})] for f in moving]
        return np.array(rows).reshape(-1, 3)

    def members(self, expression: str) -> tuple[str, ...]:
        found: list[str] = []
        for part in map(str.strip, re.split(r"\+(?![^[]*\])", expression)):
            for name in self.base.members(bare(part)):
                known = name in self.base.compartments + self.base.flow_names
                found += self.groups.each(name + part[len(bare(part)) :]) if known else [part]
        return tuple(found)

    def key_of(self, name: str) -> Key:
        return Key(bare(name), group=name[len(bare(name)) + 1 : -1] or None)

    def portions(self, name: str) -> np.ndarray:
        people = name in self.base.initial_names.values() or dimensions(self.base).get(name, (0, 0))[0] == 1
        return self.groups.shares if people else np.ones(len(self.groups.labels))

    def rates(self, states: np.ndarray, values: np.ndarray, times: np.ndarray | float = 0.0) -> np.ndarray:
        size = len(self.groups.labels)
        scope: dict[str, np.ndarray] = {"t": np.asarray(times)[..., None]}
        for names, array in ((self.base.compartments, states), (self.local, values)):
            scope |= {name: array[..., i * size : (i + 1) * size] for i, name in enumerate(names)}
        shape = np.broadcast(states[..., 0], np.empty(values.shape[:-1]), times).shape
        with np.errstate(all="ignore"):
            for k, (node, matrix) in enumerate(self.sums):
                own = Expression("", node).evaluate(scope) * np.ones(size)
                scope[f"#{k}"] = (own.reshape(-1, size) @ matrix.T).reshape(own.shape)
        rates = np.empty((*shape, len(self.flows)), np.result_type(states, values, times, float))
        for k, rate in enumerate(evaluate_all([Expression("", term) for term in self.terms], scope)):
            rates[..., k * size : (k + 1) * size] = rate
        rates[..., len(self.terms) * size :] = states[..., self.moves[:, 0].astype(int)] * self.moves[:, 2]
        return rates


def in_groups(base: Model, groups: Groups, unit: str) -> GroupedModel:
    sums: dict[tuple[Node, str | None], str] = {}

    def resolved(node: Node) -> Node:
        if not isinstance(node, tuple) or node[0] not in GROUP_SUMS:
            return node
        if any(name[0] == "#" for name in Expression("", node[1]).names):
            raise InputError(tr("model.nested_mix"))
        whole: Node = 0.0
        for setting in groups.contacts if node[0] == "mix" else [None]:
            term: Node = sums.setdefault((node[1], setting), f"#{len(sums)}")
            term = ("*", parse(setting, "groups").tree, term) if setting else term
            whole = ("+", whole, term) if whole else term
        return whole

    trees = [parse(flow.rate.text, flow.name, Clock(unit).constants, GROUP_SUMS).tree for flow in base.flows]
    terms, size = tuple(rewrite(tree, resolved) for tree in trees), len(groups.labels)
    if any(groups.contacts) and not any(setting for _, setting in sums):
        raise InputError(tr("model.contacts_unused"))

    stages = {
        f"{name}[{label}]": tuple(f"{one}[{label}]" for one in parts)
        for name, parts in base.stages.items()
        for label in groups.labels
    }
    stages |= {name: groups.each(name) for name in base.compartments + base.flow_names}
    stages |= {name: groups.each(*parts) for name, parts in base.stages.items()}
    own: dict[str, Any] = {field.name: getattr(base, field.name) for field in fields(base)}
    own |= {key: groups.each(*own[key]) for key in ("compartments", "infected", "fractions", "deaths", "not_people")}
    own |= {"flows": _flows(base, groups), "stages": stages, "rest": base.rest and groups.each(base.rest)[0]}
    matrices = tuple((node, np.ones((size, size)) if key is None else groups.contacts[key]) for node, key in sums)
    arrivals = np.zeros((size, size))
    for source, target, speed in groups.moves:
        arrivals[target, source] += speed
    matrices += tuple((name, arrivals) for name in base.limited_compartments if groups.moves)
    return GroupedModel(**own, base=base, groups=groups, terms=terms, sums=matrices)


def _flows(base: Model, groups: Groups) -> tuple[Flow, ...]:
    """A rate here says which names matter. `GroupedModel.rates` gives its value."""
    found = []
    for flow, label in product(base.flows, groups.labels):
        names = {name: f"{name}[{label}]" for name in (*base.compartments, *base.parameters)}
        rate = Expression(flow.rate.text, renamed(flow.rate.tree, names))
        leaves, enters = names.get(str(flow.source)), names.get(str(flow.target))
        found.append(Flow(f"{flow.name}[{label}]", leaves, enters, rate, flow.infection))
    dead = {flow.target for flow in base.flows if flow.name in base.deaths}
    for name in [name for name in base.compartments if name not in dead and name not in base.not_people]:
        for source, target, speed in groups.moves:
            old, new = (f"{name}[{groups.labels[g]}]" for g in (source, target))
            rate = Expression(f"{speed:g} * {old}", ("*", speed, old))
            found.append(Flow(f"{old} to {new}", old, new, rate, infection=False, between_groups=True))
    return tuple(found)
