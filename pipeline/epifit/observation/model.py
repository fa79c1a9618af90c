"""How a series was counted: of what, over which intervals, how late, and on which weekdays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from epifit.clock import Clock
from epifit.errors import InputError, suggest
from epifit.models.model import Model
from epifit.observation.censoring import Censored
from epifit.observation.noise import NOISES, Noise
from epifit.study.schema import Delay, Observe

MOST_DELAY_CELLS = 20_000


@dataclass(frozen=True, eq=False)
class ObservationModel:
    """`weekdays` holds, for Mondays, Tuesdays and so on, their share of each row's days."""

    name: str
    spec: Observe
    outputs: tuple[str, ...]
    start: float
    t0: np.ndarray
    t1: np.ndarray
    y: np.ndarray
    margin: np.ndarray
    weekdays: np.ndarray | None
    pinned: bool = False  # whether the weekday weights are held in the middle of their range

    @cached_property
    def noise(self) -> Noise:
        noise = NOISES[self.spec.noise]
        return Censored(noise, self.y, self.margin) if self.margin.any() else noise

    def with_values(self, y: np.ndarray) -> "ObservationModel":
        """With other values, hidden where they fall in the narrowest range that the file hides."""
        if not self.margin.any():
            return replace(self, y=y)
        row = np.where(self.margin > 0, self.margin, np.inf).argmin()
        hidden = np.abs(y - self.y[row]) <= self.margin[row]
        return replace(self, y=np.where(hidden, self.y[row], y), margin=hidden * self.margin[row])

    @cached_property
    def weekday_range(self) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on the log weights of Tuesday to Sunday over Monday's, so that they cannot absorb a misfit.

        A day's count over its week's mean shows the pattern without any model. The bounds lie four standard errors
        and a fifth beyond that.
        """
        assert self.weekdays is not None
        wide = np.full(6, -15.0), np.full(6, 15.0)
        if len(self.y) < 14 or self.weekdays.max(axis=0).min() < 1:
            return wide
        weekly = np.convolve(self.y, np.full(7, 1 / 7), "valid")
        rows = np.flatnonzero((weekly > 0) & (self.t1[6:] - self.t0[:-6] < 7.5 * self.step))
        days, ratios = self.weekdays[:, rows + 3], self.y[rows + 3] / weekly[rows]
        trust = days * (weekly[rows] / (weekly[rows] + 20))
        if (days.sum(axis=1) < 2).any():
            return wide
        seen = (trust @ ratios / (total := trust.sum(axis=1))).clip(1e-7)
        scatter = np.sum(trust * (ratios - seen[:, None]) ** 2) / max(len(rows) - 7, 1)
        variance = np.maximum(scatter, 0.01 * seen) / total / seen**2
        centre, reach = np.log(seen[1:] / seen[0]), 0.2 + 4 * np.sqrt(variance[1:] + variance[0])
        reach = 0 * reach if self.pinned else reach
        return (centre - reach).clip(-15, 15), (centre + reach).clip(-15, 15)

    @property
    def is_prevalence(self) -> bool:
        return self.spec.kind == "prevalence"

    @cached_property
    def floor(self) -> float:
        return self.noise.floor(self.y)

    @cached_property
    def step(self) -> float:
        widths = np.sort(self.t1 - self.t0)
        return float(widths[len(widths) // 2] + widths[(len(widths) - 1) // 2]) / 2 or 1.0

    @property
    def middles(self) -> np.ndarray:
        """The moment that each row stands for."""
        return self.t1 if self.is_prevalence else (self.t0 + self.t1) / 2

    @property
    def widths(self) -> np.ndarray:
        """How many usual steps each row counts."""
        return np.ones(len(self.y)) if self.is_prevalence else (self.t1 - self.t0) / self.step

    @cached_property
    def times(self) -> np.ndarray:
        """When the model's outputs are needed."""
        if self.is_prevalence:
            return self.t1
        if not self.spec.delay:
            return np.append(self.t0[0], self.t1) if self._adjoining else np.union1d(self.t0, self.t1)
        cells = np.ceil((self.t1[-1] - self.start) / min(self.step, self.spec.delay.mean) - 1e-9) * 2
        return np.linspace(self.start, self.t1[-1], int(min(cells, MOST_DELAY_CELLS)) + 1)

    def collect(self, path: np.ndarray) -> np.ndarray:
        """From the outputs' sum at `times`, on the last axis, what each row would count in full."""
        if self.is_prevalence:
            return path
        if self.spec.delay:
            return (self._delayed @ np.diff(path).T).T
        return path[:, 1:] - path[:, :-1] if self._adjoining else path[:, self._ends[1]] - path[:, self._ends[0]]

    @cached_property
    def _adjoining(self) -> bool:
        return bool((self.t0[1:] == self.t1[:-1]).all())

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        return np.searchsorted(self.times, self.t0), np.searchsorted(self.times, self.t1)

    @cached_property
    def _delayed(self) -> Any:
        """The share of each cell's events, spread evenly in it, that each row reports."""
        delay, grid = self.spec.delay, self.times
        assert delay
        reach = delay.mean + 12 * delay.sd * max(1, delay.sd / delay.mean)
        first = np.maximum(np.searchsorted(grid, self.t0 - reach) - 1, 0)
        counts = np.minimum(np.searchsorted(grid, self.t1), len(grid) - 1) - first
        row = np.repeat(np.arange(len(counts)), counts)
        cell = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts - first, counts)
        by = [_waited(t[row] - grid[cell], delay) - _waited(t[row] - grid[cell + 1], delay) for t in (self.t0, self.t1)]
        shares = np.maximum(by[1] - by[0], 0) / (grid[1] - grid[0])
        return sparse.csr_array((shares, (row, cell)), shape=(len(counts), len(grid) - 1))


def _waited(time: np.ndarray, delay: Delay) -> np.ndarray:
    """The integral of the gamma distribution function of the delay."""
    if delay.sd < 1e-3 * delay.mean:
        return np.maximum(time - delay.mean, 0)
    shape, time = (delay.mean / delay.sd) ** 2, np.maximum(time, 0)
    scaled = time * shape / delay.mean
    return time * special.gammainc(shape, scaled) - delay.mean * special.gammainc(shape + 1, scaled)


def make_observation(
    key: str,
    name: str,
    spec: Observe,
    model: Model,
    clock: Clock,
    t0: np.ndarray,
    t1: np.ndarray,
    y: np.ndarray,
    margin: np.ndarray,
) -> ObservationModel:
    level = spec.kind == "prevalence"
    known = model.compartments if level else model.flow_names
    if spec.of is None:
        raise InputError(f'{key}.of is missing: say what "{name}" counts. {suggest("", known)}')
    outputs = tuple(part.strip() for part in spec.of.split("+"))
    for part in outputs:
        if part not in known:
            needs = "a compartment" if level else "a flow"
            raise InputError(f'{key}.of: {spec.kind} is of {needs}, and "{part}" is not one. {suggest(part, known)}')
    if level and spec.delay:
        raise InputError(f"{key}.delay applies to counts of events. For a prevalence, add a compartment instead.")
    refused = y <= 0 if spec.noise == "lognormal" else (y < 0) & (spec.noise != "normal")
    if refused.any():
        raise InputError(
            f'{key}.noise: "{name}" is {y[refused][0]:g} at {clock.label(t0[refused][0])}, which {spec.noise} '
            'noise cannot give. Use "negative_binomial" for counts with zeros, or "normal".'
        )
    weekdays = _weekdays(key, clock, t0, t1, level) if spec.weekday else None
    return ObservationModel(name, spec, outputs, clock.start, t0, t1, y, margin, weekdays)


def _weekdays(key: str, clock: Clock, t0: np.ndarray, t1: np.ndarray, level: bool) -> np.ndarray | None:
    """None where the rows are whole weeks or longer, which the weights could not change."""
    first, end = (np.rint(t / clock.constants["day"]).astype(np.int64) for t in (t0, t1))
    first = end - 1 if level else first
    if (shortest := (end - first).min()) >= 7:
        return None
    if clock.unit not in ("day", "week") or shortest < 1:
        raise InputError(f'{key}.weekday needs rows of whole days, and time_unit "day" or "week". Turn it off.')
    offset = (clock.origin.weekday() if clock.origin else 0) + 6 - np.arange(7)[:, None]
    return ((end + offset) // 7 - (first + offset) // 7) / (end - first)
