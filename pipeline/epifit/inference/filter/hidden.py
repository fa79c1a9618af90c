"""The hidden states of a fitted random process, given the rows so far, and what they lead to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from epifit.errors import NumericalError
from epifit.inference.filter.maximum import Filtered
from epifit.inference.filter.state_space import StateSpace
from epifit.inference.quantities import NUMBERS, Derived
from epifit.inference.uncertainty.estimates import summary
from epifit.messages import tr
from epifit.observation.model import ObservationModel
from epifit.results.estimate import Estimate
from epifit.runtime.parallel import in_threads
from epifit.solvers.kernels.layout import LANES
from epifit.solvers.schedule import Schedule

SETS, RUNS = 100, 10  # parameter sets, and states for each
MOST_VALUES = 100_000_000


@dataclass(frozen=True, eq=False)
class Hidden:
    """`draws` are full vectors. A path has the compartments, then each flow's count since the start."""

    fit: Filtered
    draws: np.ndarray
    seed: int
    at_maximum: bool
    count: int = SETS

    @cached_property
    def sets(self) -> np.ndarray:
        return self.draws[np.linspace(0, len(self.draws) - 1, self.count).astype(int)]

    @cached_property
    def states(self) -> np.ndarray:
        """At each of the process's stops, shaped (runs, stops, path)."""
        return self.paths(self.fit.process.stops)

    def paths(self, times: np.ndarray, until: float = np.inf, schedules: list[Schedule] | None = None) -> np.ndarray:
        """Shaped (runs, times, path): filtered up to `until`, and from there simulated, with `schedules` if given.

        While it is filtered, each time is a new draw. From `until` on, a run is one path.
        """
        density, model = self.fit.process.density, self.fit.process.density.space.model
        extra = np.concatenate([times, *[one.edges[one.edges < times[-1]] for one in schedules or ()]])
        process = replace(self.fit.process, tally=True, extra=extra, until=min(until, density.end))
        width = len(model.compartments) + len(model.flows)
        if len(times) * width * SETS * RUNS > MOST_VALUES:
            raise NumericalError(tr("fit.too_many_times", count=len(times)))
        own = schedules or [density.space.until(times[-1]).schedule(x[: density.size]) for x in self.sets]
        stops = process.stop_of(times)
        process.particles(self.sets[0], LANES, [0], 0, own[0])  # fills the process's caches before threads share it
        found = in_threads(lambda k: self._runs(process, k, own[k])[stops, :, :width], range(self.count))
        return np.concatenate(found, axis=1).swapaxes(0, 1)

    def numbers(self, name: Derived, times: np.ndarray) -> np.ndarray:
        """Rt or the growth rate at some of the stops, shaped (runs, times)."""
        density, model = self.fit.process.density, self.fit.process.density.space.model
        states = self.states[:, self.fit.process.stop_of(times), : len(model.compartments)]
        values = density.space.split(density.space.table_at(self.sets[:, : density.size], times))[1].repeat(RUNS, 0)
        found = NUMBERS[name](model, np.concatenate(states), np.concatenate(values), np.tile(times, len(states)))
        return found.reshape(len(states), -1)

    def estimates(self, name: Derived, times: np.ndarray) -> list[Estimate]:
        """Their central 95%. The value is the median; for a maximum, that over the states with the best parameters."""
        found = [summary(values) for values in self.numbers(name, times).T]
        if not self.at_maximum:
            return found
        best = np.median(self._best.numbers(name, times), axis=0).tolist()
        return [
            replace(one, value=value, lower=min(one.lower, value), upper=max(one.upper, value))
            if one.lower is not None and one.upper is not None else one
            for one, value in zip(found, best, strict=True)
        ]  # fmt: skip

    @cached_property
    def _best(self) -> "Hidden":
        return replace(self, draws=self.fit.x[None], count=SETS // 10)

    @property
    def ended(self) -> float | None:
        """The chance that no one is infected at the end of the data."""
        model = self.fit.process.density.space.model
        return float(np.mean(~self.states[:, -1, model.rows(model.infected)].any(axis=1))) if model.infected else None

    def observed(self, paths: np.ndarray, times: np.ndarray, series: int, one: ObservationModel) -> np.ndarray:
        """What `one`, which stands for this series, would count of the paths: shaped (runs, rows)."""
        density, model = self.fit.process.density, self.fit.process.density.space.model
        weights = np.array([one.outputs.count(name) for name in model.compartments + model.flow_names])
        first, last = ((paths @ weights)[:, times.searchsorted(t - 1e-9)] for t in (one.t0, one.t1))
        observations = (*density.observations[:series], one, *density.observations[series + 1 :])
        other, rng = replace(density, observations=observations), np.random.default_rng([self.seed, 7, 7])
        found = []
        for x, truth in zip(self.sets, np.split(last if one.is_prevalence else last - first, self.count), strict=True):
            share, level = other.shares(x[: density.size])[other.parts[series][1]], density.dispersions_in(x)[series]
            if one.spec.noise == "binomial":
                found.append(rng.binomial(truth.clip(0).astype(int), share.clip(0, 1)))
            else:
                found.append(one.noise.draw(rng, np.maximum(truth * share, one.floor), level))
        return np.concatenate(found)

    def table(self) -> pd.DataFrame:
        """states.csv."""
        process, model = self.fit.process, self.fit.process.density.space.model
        days = process.density.clock.days(process.stops)
        frames = []
        for name in model.wholes(model.compartments):
            level = self.states[..., model.rows(model.members(name))].sum(axis=-1)
            lower, upper = np.quantile(level, [0.025, 0.975], axis=0, method="inverted_cdf")
            columns = {"time": process.stops, "date": days, "value": level.mean(axis=0), "lower": lower, "upper": upper}
            frames.append(pd.DataFrame({"compartment": name} | columns))
        return pd.concat(frames, ignore_index=True)

    def _runs(self, process: StateSpace, number: int, schedule: Schedule) -> np.ndarray:
        """Shaped (stops, RUNS, state)."""
        x, seed, count = self.sets[number], [self.seed, 7, 6, number], self.fit.likelihood.particles
        if count or not len(process.order):
            for more in (1, 4):
                run = process.particles(x, more * max(count, LANES), seed, RUNS, schedule)
                if run.impossible is None:
                    return run.states
        return _from_moments(process, x, seed, schedule)


def _from_moments(process: StateSpace, x: np.ndarray, seed: list[int], schedule: Schedule) -> np.ndarray:
    """Whole people from the Gaussian filter, where particles cannot follow the rows; then simulated onwards."""
    model, last = process.density.space.model, int(process.stop_of(np.array(process.until)))
    moments = process.gaussian(x, keep=True).moments[: last + 1]
    sizes, axes = np.linalg.eigh(moments[:, 1:])
    standard = np.random.default_rng(seed).normal(size=(len(moments), RUNS, sizes.shape[1]))
    noise = standard * np.sqrt(sizes.clip(0))[:, None]
    past = np.rint(moments[:, :1] + noise @ axes.swapaxes(1, 2)).clip(0)
    if last + 1 == len(process.stops):
        return np.asarray(past)
    count, runs = len(model.compartments), []
    for k, state in enumerate(past[-1]):
        run = process.onwards(x, last, replace(schedule, initial=state[:count]), [*seed, k])
        runs.append(run + np.append(np.zeros(count), state[count:]))
    return np.concatenate([past, np.stack(runs, axis=1)[1:]])
