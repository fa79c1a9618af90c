"""The exact likelihood of a few counted events, by the forward algorithm on the master equation.

The chain is cut to the states near the initial one: the finite state projection of Munsky and Khammash (2006). Within a
row, a state is paired with the number of events reported so far, and mass that passes the row's count is lost.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from epifit.inference.filter.exact import MOST_EVENTS
from epifit.inference.filter.state_space import StateSpace
from epifit.models.disease_free import live_rows
from epifit.models.model import Model
from epifit.parameters.declarations import reporting_name
from epifit.solvers.codegen.cache import kernel

MOST_CASES, MOST_STATES = 60, 60_000
MOST_WORK = 6e7  # nodes times steps, over all rows: a fifth of a second


@dataclass(frozen=True)
class _Passage:
    """From the end of one row to the end of the next; rows of zeros are joined. `row` is None in a gap.

    A node is a state with a number of reports. Its moves are the flows unreported, then the counted ones reported.
    """

    times: np.ndarray
    row: int | None
    states: np.ndarray  # (nodes,): each node's state
    targets: np.ndarray  # (nodes, moves), with -1 for mass that is lost
    firsts: np.ndarray  # the nodes with no report
    lasts: np.ndarray  # those with the row's count


@dataclass(frozen=True, eq=False)
class Projection:
    """At most `cap` people are infected at once. State 0 is the initial one."""

    process: StateSpace
    cap: int
    states: np.ndarray
    counted: np.ndarray  # (flows,): whether the series counts each
    passages: list[_Passage]

    def __call__(self, x: np.ndarray) -> float:
        density, theta = self.process.density, x[: self.process.density.size]
        schedule, shares = density.space.schedule(theta), density.shares(theta).clip(max=1)
        by_phase = [_rates(density.space.model, self.states, values) for values in schedule.values]
        mass, total = np.eye(1, len(self.states))[0], 0.0
        for passage in self.passages:
            share = 0.0 if passage.row is None else shares[passage.row]
            own = np.zeros(len(passage.states))
            own[passage.firsts] = mass[passage.states[passage.firsts]]
            for begin, end in pairwise(passage.times):
                flows = by_phase[schedule.edges.searchsorted(begin + 1e-9) - 1][passage.states]
                rates = np.hstack([flows * (1 - share * self.counted), flows[:, self.counted] * share])
                if not flows.sum(axis=1).max() * (end - begin) < MOST_EVENTS:
                    return -math.inf
                kernel("master_equation").uniformise(own, passage.targets, np.ascontiguousarray(rates), end - begin)
            mass = np.bincount(passage.states[passage.lasts], own[passage.lasts], len(self.states))
            if not (left := mass.sum()) > 0:
                return -math.inf
            mass, total = mass / left, total + math.log(left)
        return total

    def work(self, x: np.ndarray) -> float:
        space = self.process.density.space
        values = space.schedule(x[: self.process.density.size]).values
        fastest = max(_rates(space.model, self.states, one).sum(axis=1).max() for one in values)
        return float(sum(len(one.states) * (fastest * np.ptp(one.times) + 100) for one in self.passages))


def projection(process: StateSpace, x: np.ndarray, cap: int) -> Projection | None:
    """None unless one series counts a few events with binomial noise, from a given state of whole people."""
    density, space, model = process.density, process.density.space, process.density.space.model
    schedule, one = space.schedule(x[: density.size]), density.observations[0]
    is_counted = len(density.observations) == 1 and one.spec.noise == "binomial" and not one.is_prevalence
    is_small = one.y.sum() <= MOST_CASES and not one.margin.any()
    if not (is_counted and is_small and model.infected and process.is_plain_chain(schedule)):
        return None

    all_seen = space.declared.values(reporting_name(0)) == [1] and bool(np.all(one.exposure == 1))
    share = float(density.shares(x[: density.size]).mean())
    reach = cap * (1 if all_seen else 2) + one.y.sum() / share
    if not (lattice := _lattice(model, schedule.initial, schedule.values, cap, reach)):
        return None
    states, targets = lattice
    counted = np.isin(model.flow_names, one.outputs)
    passages, present = [], np.zeros(1, int)
    for begin, end, row in _stretches(process):
        times = np.union1d([begin, end], schedule.edges[(schedule.edges > begin) & (schedule.edges < end)])
        count = 0 if row is None else int(one.y[row])
        passages.append(_passage(times, row, count, present, targets, counted, all_seen and row is not None))
        if not len(present := passages[-1].states[passages[-1].lasts]):
            return None
    found = Projection(process, cap, states, counted, passages)
    return found if found.work(x) < MOST_WORK else None


def _rates(model: Model, states: np.ndarray, values: np.ndarray) -> np.ndarray:
    possible = np.all(states[:, None] + model.stoichiometry.T >= 0, axis=2)
    return np.where(possible, np.nan_to_num(model.rates(states, values)).clip(0), 0)


def _lattice(
    model: Model, initial: np.ndarray, values: np.ndarray, cap: int, reach: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The states with at most `cap` infected and within `reach` of the first, and where each flow leads from each."""
    live, infected = live_rows(model), model.rows(model.infected)
    changes = model.stoichiometry.T
    numbers, levels, targets = {initial[live].tobytes(): 0}, [initial[None]], []
    while len(levels[-1]):
        acts = np.any([_rates(model, levels[-1], one) > 0 for one in values], axis=0)
        after = levels[-1][:, None] + changes
        inside = (after[..., infected].sum(axis=2) <= cap) & (np.abs(after - initial)[..., live].max(axis=2) <= reach)
        found, fresh = np.full(acts.shape, -1), []
        for row, flow in np.argwhere(acts & inside).tolist():
            known = len(numbers)
            found[row, flow] = numbers.setdefault(after[row, flow, live].tobytes(), known)
            if len(numbers) > known:
                fresh.append(after[row, flow])
        if len(numbers) > MOST_STATES:
            return None
        targets.append(found)
        levels.append(np.reshape(fresh, (-1, len(initial))))
    return np.vstack(levels), np.vstack(targets)


def _stretches(process: StateSpace) -> list[tuple[float, float, int | None]]:
    space, one = process.density.space, process.density.observations[0]
    found: list[tuple[float, float, int | None]] = []
    for row, (begin, end) in enumerate(zip(one.t0.tolist(), one.t1.tolist(), strict=True)):
        before = found[-1][1] if found else space.start
        is_alike = row and one.exposure[row] == one.exposure[row - 1] and not space.varies(reporting_name(0))
        if begin > before + 1e-9:
            found.append((before, begin, None))
        elif is_alike and not one.y[row - 1 : row + 1].any():
            begin = found.pop()[0]
        found.append((begin, end, row))
    return found


def _passage(
    times: np.ndarray, row: int | None, count: int, present: np.ndarray, targets: np.ndarray, counted: np.ndarray,
    all_seen: bool,
) -> _Passage:  # fmt: skip
    """The nodes that the `present` states lead to. If `all_seen`, no counted event goes unreported."""
    size, reports = len(targets), np.arange(count + 1)[:, None, None]
    unreported = np.where((targets >= 0) & ~(counted & all_seen), targets + size * reports, -1)
    reported = np.where((targets[:, counted] >= 0) & (reports < count), targets[:, counted] + size * (reports + 1), -1)
    moves = np.concatenate([unreported, reported], axis=2).reshape(size * (count + 1), -1)
    # One more node leads to all that are present, so that one search serves.
    nodes, move = np.nonzero(moves >= 0)
    edges = np.append(nodes, np.full(len(present), len(moves))), np.append(moves[nodes, move], present)
    graph = sparse.csr_array((np.ones(len(edges[0])), edges), shape=(len(moves) + 1,) * 2)
    kept = np.sort(breadth_first_order(graph, len(moves), return_predecessors=False)[1:])
    numbers = np.full(len(moves) + 1, -1, np.int32)
    numbers[kept] = np.arange(len(kept))
    firsts, lasts = np.flatnonzero(kept < size), np.flatnonzero(kept >= size * count)
    return _Passage(times, row, kept % size, numbers[moves[kept]], firsts, lasts)
