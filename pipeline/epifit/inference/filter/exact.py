"""The exact likelihood of a Markov chain whose every compartment is seen, from its master equation."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from epifit.errors import InputError, NumericalError
from epifit.inference.filter.state_space import StateSpace
from epifit.messages import tr
from epifit.models.disease_free import live_rows
from epifit.models.model import Model
from epifit.parameters.declarations import reporting_name
from epifit.solvers.codegen.cache import kernel
from epifit.solvers.schedule import Schedule
from epifit.solvers.stochastic.chain import build_chain

MOST_WORK = 2e7  # states times events, over all rows: a tenth of a second
MOST_EVENTS = 1e5  # in one row or passage, were the fastest state held
MOST_STATES = 20_000  # of a chain that has to be built whole


@dataclass(frozen=True)
class _Passage:
    """From one seen state to the next. A target of -1 is a state from which the next cannot be reached."""

    times: np.ndarray
    states: np.ndarray
    targets: np.ndarray
    first: int
    last: int


@dataclass(frozen=True, eq=False)
class Exact:
    process: StateSpace
    passages: list[_Passage]

    def __call__(self, x: np.ndarray) -> float:
        space, total = self.process.density.space, 0.0
        schedule, changes = space.schedule(x[: self.process.density.size]), space.model.stoichiometry.T
        for passage in self.passages:
            mass = np.eye(1, len(passage.states), passage.first)[0]
            possible = np.all(passage.states[:, None] + changes >= 0, axis=2)
            for (begin, end), values in zip(pairwise(passage.times), schedule.at(passage.times + 1e-9), strict=False):
                rates = np.where(possible, space.model.rates(passage.states, values).clip(0), 0)
                if not rates.sum(axis=1).max() * (end - begin) < MOST_EVENTS:
                    return -math.inf
                kernel("master_equation").uniformise(mass, passage.targets, rates, end - begin)
            total += math.log(mass[passage.last]) if mass[passage.last] > 0 else -math.inf
        return total


def exact_likelihood(process: StateSpace, x: np.ndarray) -> Exact | None:
    """None unless exact counts give the whole state at each row, and the chain between rows is small enough."""
    density, space, model = process.density, process.density.space, process.density.space.model
    schedule, times = space.schedule(x[: density.size]), density.observations[0].t1
    is_counted_exactly = all(
        one.is_prevalence and one.spec.noise == "binomial" and not one.margin.any() and np.array_equal(one.t1, times)
        and np.all(one.exposure == 1) and space.declared.values(reporting_name(i)) == [1]
        for i, one in enumerate(density.observations)
    )  # fmt: skip
    if not (is_counted_exactly and process.is_plain_chain(schedule)):
        return None
    seen = np.array([[one.outputs.count(name) for name in model.compartments] for one in density.observations], float)
    rank, changes = np.linalg.matrix_rank, model.stoichiometry
    if rank(seen @ changes) < rank(np.vstack([seen @ changes, changes[live_rows(model)]])):
        return None
    values = np.column_stack([seen @ schedule.initial, [one.y for one in density.observations]]).T
    passages, state, work, edges = [], schedule.initial, 0.0, np.append(space.start, times)
    for row, rise in enumerate(np.diff(values, axis=0)):
        events = np.linalg.lstsq(seen @ changes, rise, rcond=None)[0]
        stops = process.stops[process.stop_of(edges[row]) : process.stop_of(edges[row + 1]) + 1]
        after, acyclic = np.rint(state + changes @ events), rank(seen @ changes) == len(model.flows)
        if work + np.prod(np.abs(events) + 1) * np.abs(events).sum() > MOST_WORK:
            return None
        possible = np.allclose(seen @ (after - state), rise) and after.min() >= 0
        if possible and acyclic:
            passage = _lattice(model, stops, state, np.rint(events).astype(int))
        else:
            try:
                passage = _whole(model, schedule, stops, state, after) if possible else None
            except InputError:
                return None
        if not passage or not Exact(process, [passage])(x) > -math.inf:
            culprit = int(np.abs(rise).argmax())
            raise impossible(process, density.parts[culprit][1].start + row)
        rates = model.rates(passage.states, schedule.at(stops[:1])[0]).sum(axis=1).max()
        passages.append(passage)
        state, work = after, work + len(passage.states) * (rates * np.ptp(stops) + 50)
    return Exact(process, passages) if work < MOST_WORK else None


def impossible(process: StateSpace, row: int) -> NumericalError:
    place = process.describe(row)
    return NumericalError(tr("fit.impossible_row", value=place["value"], series=place["series"], time=place["time"]))


def _lattice(model: Model, stops: np.ndarray, state: np.ndarray, events: np.ndarray) -> _Passage | None:
    """Where the change of state fixes each flow's number of events, the chain counts up to them (Ho et al., 2018)."""
    if events.min() < 0:
        return None
    counts = np.indices(events + 1).reshape(len(events), -1).T
    states = state + counts @ model.stoichiometry.T
    kept = states.min(axis=1) >= 0
    number = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
    strides = np.append(np.cumprod(events[:0:-1] + 1)[::-1], 1)
    targets = number[np.where(counts < events, np.arange(len(counts))[:, None] + strides, -1)]
    return _Passage(stops, states[kept], targets[kept].astype(np.int32), 0, int(kept.sum()) - 1)


def _whole(
    model: Model, schedule: Schedule, stops: np.ndarray, state: np.ndarray, after: np.ndarray
) -> _Passage | None:
    freedom = int(np.linalg.matrix_rank(model.stoichiometry))
    if math.comb(int(state.sum()) + freedom, freedom) > MOST_STATES:
        raise InputError(tr("fit.too_many_states"))
    chain = build_chain(model, Schedule(state, schedule.edges, schedule.values), stops)
    last = np.flatnonzero(np.all(chain.states == after, axis=1))
    return _Passage(stops, chain.states, chain.targets, 0, int(last[0])) if len(last) else None
