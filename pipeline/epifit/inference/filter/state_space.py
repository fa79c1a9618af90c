"""A model and its data as a partially observed Markov process, with the two filters that score it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from epifit.inference.density import LogDensity
from epifit.models.model import bare
from epifit.parameters.declarations import noise_name
from epifit.solvers.codegen.cache import kernel
from epifit.solvers.codegen.rates import rates_function
from epifit.solvers.kernels.layout import BINOMIAL, COUNTS, LANES, LOGNORMAL, NORMAL
from epifit.solvers.schedule import Schedule

KINDS = {"binomial": BINOMIAL, "negative_binomial": COUNTS, "poisson": COUNTS, "normal": NORMAL, "lognormal": LOGNORMAL}


class Gaussian(NamedTuple):
    """For each row, given those before: its `mean`, the variance of that mean, and its own `variance`."""

    log_likelihood: float
    mean: np.ndarray
    mean_variance: np.ndarray
    variance: np.ndarray
    moments: np.ndarray  # (stops, 1 + state, state): the filtered mean, then the covariance


class Particles(NamedTuple):
    log_likelihood: float
    impossible: int | None  # the row that no particle produced
    states: np.ndarray  # (stops, kept, state)


class _Layout(NamedTuple):
    """How flows, series and rows bear on the state. It does not depend on the parameters."""

    sources: np.ndarray  # each flow's source, or -1 less its target
    effects: np.ndarray  # (flows, state)
    seen: np.ndarray  # (series, state): what each series sees
    resets: np.ndarray  # (stops, state): the entries that each stop sets to zero
    firsts: np.ndarray  # where each stop's rows begin
    rows: np.ndarray  # (rows, 4): series, value, margin and kind of noise


class _FilterInputs(NamedTuple):
    """The first arguments of both filters' kernels, in their order."""

    rates: int  # the address of the compiled function
    stops: np.ndarray
    values: np.ndarray  # the parameters as each stop begins
    slopes: np.ndarray
    initial: np.ndarray
    flow_noise: np.ndarray
    steps: np.ndarray
    sources: np.ndarray
    effects: np.ndarray
    seen: np.ndarray
    resets: np.ndarray
    firsts: np.ndarray
    shares: np.ndarray  # of each row, the share that is reported
    row_scores: np.ndarray  # filled in by the kernel
    rows: np.ndarray
    dispersions: np.ndarray

    def unobserved_from(self, stop: int) -> "_FilterInputs":
        """From this stop on, with no row to score."""
        return self._replace(
            stops=self.stops[stop:],
            values=self.values[stop:],
            slopes=self.slopes[stop:],
            steps=self.steps[stop:],
            resets=self.resets[stop:],
            firsts=np.zeros(len(self.stops) - stop + 1, int),
            rows=self.rows[:0],
        )


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The process moves in steps no longer than `step` between *stops*: the rows' edges, breaks and `extra` times.

    Its state is the compartments, then with `tally` each flow's count, then each incidence's count in its current row.
    Rows that end after `until` are not scored. x is the density's full vector.
    """

    density: LogDensity
    step: float
    tally: bool = False
    extra: np.ndarray = field(default_factory=lambda: np.empty(0))
    until: float = math.inf

    @cached_property
    def stops(self) -> np.ndarray:
        density, edges = self.density, self.density.space.schedule(self.density.typical).edges
        times = np.concatenate([self.extra, *[t for one in density.observations for t in (one.t0, one.t1)]])
        return np.unique(np.append(times, edges[edges < times.max()]).clip(density.space.start).round(10))

    @cached_property
    def steps(self) -> np.ndarray:
        return np.ceil(np.diff(self.stops) / self.step - 1e-6).astype(int).clip(1)

    @property
    def work(self) -> int:
        """Random draws for one particle."""
        return int(self.steps.sum()) * len(self.density.space.model.flows)

    @cached_property
    def order(self) -> np.ndarray:
        """The density's rows that are scored, in the order of their ends."""
        ends = np.concatenate([one.t1 for one in self.density.observations])
        return np.argsort(ends, kind="stable")[: np.sum(ends <= self.until + 1e-9)]

    def is_plain_chain(self, schedule: Schedule) -> bool:
        """Whether the master equation applies: a given start of whole people, and stepwise rates without noise."""
        space, model = self.density.space, self.density.space.model
        is_given = not space.declared.behind(*model.initial_names.values()) & space.estimated.keys()
        is_stepwise = schedule.slopes is None and not model.uses_time and not model.noise
        return is_given and is_stepwise and bool(np.all(schedule.initial % 1 == 0))

    def stop_of(self, times: np.ndarray) -> np.ndarray:
        return self.stops.searchsorted(times - 1e-9).clip(max=len(self.stops) - 1)

    def gaussian(self, x: np.ndarray, keep: bool = False) -> Gaussian:
        size, predicted = self._layout.effects.shape[1], np.zeros((len(self.order), 3))
        moments = np.empty((len(self.stops) * keep, 1 + size, size))
        total = kernel("linear_noise").run(*self._arguments(x, None), predicted, moments)
        mean, mean_variance, variance = predicted[self._ranks].T.copy()
        return Gaussian(total if math.isfinite(total) else -math.inf, mean, mean_variance, variance, moments)

    def particles(
        self, x: np.ndarray, count: int, seed: Sequence[int], keep: int = 0, schedule: Schedule | None = None
    ) -> Particles:
        """An unbiased estimate of the likelihood. A `schedule` stands in for x's own; its edges have to be stops."""
        model, total = self.density.space.model, np.zeros(1)
        streams = _streams(seed, count)
        states = np.zeros((len(self.stops), keep, self._layout.effects.shape[1]))
        rest = model.compartments.index(model.rest) if model.rest else -1
        failed = kernel("particles").run(*self._arguments(x, schedule), rest, *self._survival, streams, states, total)
        if failed >= 0:
            return Particles(-math.inf, int(self.order[failed]), states)
        return Particles(float(total[0]), None, states)

    def onwards(self, x: np.ndarray, first: int, schedule: Schedule, seed: Sequence[int]) -> np.ndarray:
        """One path, shaped (stops, state), from the stop `first`, where it has the schedule's initial state."""
        arguments = self._arguments(x, schedule).unobserved_from(first)
        states = np.zeros((len(arguments.stops), 1, self._layout.effects.shape[1]))
        kernel("particles").run(*arguments, -1, *self._survival, _streams(seed, 1), states, np.zeros(1))
        return states[:, 0]

    def describe(self, row: int) -> dict[str, str]:
        one, rows = next(part for part in self.density.parts if part[1].start <= row < part[1].stop)
        return {"series": one.name, "time": one.label(row - rows.start), "value": f"{self.density.seen[row]:g}"}

    def _arguments(self, x: np.ndarray, schedule: Schedule | None) -> _FilterInputs:
        density, theta = self.density, x[: self.density.size]
        schedule = schedule or density.space.schedule(theta)
        begins = self.stops + 1e-9
        slopes = schedule.values * 0 if schedule.slopes is None else schedule.slopes
        layout = self._layout
        noise = np.zeros(len(layout.effects))
        if noisy := density.space.model.noise:
            first, names = density.first_values(theta), density.space.model.flow_names
            for f in [f for f, name in enumerate(names) if bare(name) in noisy]:
                noise[f] = first[density.space.columns[noise_name(bare(names[f]))]]
        return _FilterInputs(
            rates=self._rates.address,
            stops=self.stops,
            values=schedule.at(begins),
            slopes=slopes[schedule.edges.searchsorted(begins) - 1],
            initial=schedule.initial.clip(0),
            flow_noise=noise,
            steps=self.steps,
            shares=density.shares(theta)[self.order],
            row_scores=np.empty(len(layout.rows)),
            dispersions=np.array(density.dispersions_in(x)),
            **layout._asdict(),
        )

    @cached_property
    def _survival(self) -> tuple[np.ndarray, float]:
        """The infected compartments, and the time until which the rows show that someone was in them."""
        model, needed = self.density.space.model, -math.inf
        rows = np.array(model.rows(model.infected), dtype=int)
        states, values, times = model.probes
        healthy = states * ~np.isin(model.compartments, model.infected)
        idle = np.abs(model.rates(healthy, values, times)).max(axis=0) == 0  # the flows that stop without the infected
        if len(rows) and idle[(model.stoichiometry[rows] > 0).any(axis=0)].all():
            telling = {*model.infected, *[name for name, none in zip(model.flow_names, idle, strict=True) if none]}
            for one in self.density.observations:
                seen = (one.y > one.margin) & (one.t1 <= self.until + 1e-9)
                if not one.spec.signed and telling.issuperset(one.outputs):
                    needed = (one.t1 if one.is_prevalence else one.t0)[seen].max(initial=needed)
        return rows, float(needed) + 1e-9

    @cached_property
    def _rates(self) -> Any:
        return rates_function(self.density.space.model, LANES)

    @cached_property
    def _ranks(self) -> np.ndarray:
        return np.argsort(self.order)

    @cached_property
    def _layout(self) -> _Layout:
        model, observations = self.density.space.model, self.density.observations
        counted = [[one.outputs.count(name) for name in model.flow_names] for one in observations]
        tally = np.eye(len(model.flows))[: None if self.tally else 0]
        incidences = [i for i, one in enumerate(observations) if not one.is_prevalence]
        effects = np.vstack([model.stoichiometry, tally, *[counted[i] for i in incidences]]).T.copy()
        seen, resets = np.zeros((len(observations), effects.shape[1])), np.zeros((len(self.stops), effects.shape[1]))
        for series, one in enumerate(observations):
            seen[series, : len(model.compartments)] = [one.outputs.count(name) for name in model.compartments]
        for column, series in enumerate(incidences, effects.shape[1] - len(incidences)):
            seen[series, column] = resets[self.stop_of(observations[series].t0), column] = 1
        place = model.compartments.index
        sources = np.array([place(f.source) if f.source else -1 - place(str(f.target)) for f in model.flows])
        columns = [np.broadcast_arrays(i, o.y, o.margin, KINDS[o.spec.noise], o.t1) for i, o in enumerate(observations)]
        rows = np.hstack(columns).T[self.order]
        firsts = self.stop_of(rows[:, 4]).searchsorted(np.arange(len(self.stops) + 1))
        return _Layout(sources, effects, seen, resets, firsts, rows[:, :4].copy())


def _streams(seed: Sequence[int], particles: int) -> np.ndarray:
    """A random generator's four words of state for each particle, shaped (batches, 4, LANES)."""
    return np.random.SFC64(np.random.SeedSequence(seed)).random_raw((math.ceil(particles / LANES), 4, LANES))
