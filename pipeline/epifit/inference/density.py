"""A model and its data as a function of theta: the expected observations, and how well they fit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from epifit.clock import Clock
from epifit.errors import NumericalError
from epifit.observation.model import ObservationModel
from epifit.observation.noise import NOISES
from epifit.parameters.declarations import reporting_name
from epifit.parameters.space import BREAK, ParameterSpace
from epifit.solvers.ode.solution import solve

Dispersions = tuple[float, ...]
TOLERANCE = 1e-9  # of the solver; far below the noise of any count


@dataclass(frozen=True, eq=False)
class LogDensity:
    """Theta is the space's unknowns, then six weekday logits for each series that has weights.

    `limits` maps each unknown's target to its typical value and the range searched, on the natural scale.
    """

    space: ParameterSpace
    observations: tuple[ObservationModel, ...]
    clock: Clock
    limits: dict[str, tuple[float, float, float]]

    def with_breaks(self, breaks: np.ndarray | tuple[float, ...], unit: float | None = None) -> "LogDensity":
        return replace(self, space=replace(self.space, breaks=tuple(map(float, breaks)), break_unit=unit))

    def with_values(self, y: np.ndarray) -> "LogDensity":
        return replace(self, observations=tuple(o.with_values(y[rows]) for o, rows in self.parts))

    def with_weekdays_pinned(self, theta: np.ndarray) -> "LogDensity":
        """Weights that ran to their bounds were making up for the model. Hold them at the data's own pattern."""
        observations, places = list(self.observations), self.weekday_weights(theta)
        for index, one in enumerate(self.observations):
            if one.weekdays is not None:
                logits, ends = theta[places[one.name][0]], np.array(one.weekday_range)
                held = logits.any() and np.abs(logits - ends.mean(axis=0)).max() < 1e-12
                if held or ((logits == ends) & (np.abs(ends) < 15)).any():
                    observations[index] = replace(one, pinned=True)
        return replace(self, observations=tuple(observations)) if any(o.pinned for o in observations) else self

    @cached_property
    def parts(self) -> list[tuple[ObservationModel, slice]]:
        """Each observation, and its rows among those of all series."""
        ends = np.cumsum([len(o.y) for o in self.observations]).tolist()
        return [(o, slice(end - len(o.y), end)) for o, end in zip(self.observations, ends, strict=True)]

    @cached_property
    def y(self) -> np.ndarray:
        return np.concatenate([np.empty(0), *[o.y for o in self.observations]])

    @cached_property
    def end(self) -> float:
        return max((float(o.t1[-1]) for o in self.observations), default=self.space.start)

    @cached_property
    def size(self) -> int:
        return len(self.space.unknowns) + 6 * sum(o.weekdays is not None for o in self.observations)

    @property
    def degrees_of_freedom(self) -> int:
        """The rows that are left once theta has used up its share."""
        return max(len(self.y) - self.size, 1)

    @cached_property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of theta."""
        ranges = [self.limits.get(u.target, (0, self.space.start, self.end))[1:] for u in self.space.unknowns]
        lower, upper = self.space.scaled(np.array(ranges).reshape(-1, 2).T)
        lower, upper = np.hstack(
            [[lower, upper], *[o.weekday_range for o in self.observations if o.weekdays is not None]]
        )
        return lower, upper

    @property
    def population(self) -> float:
        """N where it is fixed, and otherwise infinite."""
        return max(self.space.declared.values("N"), default=math.inf)

    @property
    def typical(self) -> np.ndarray:
        """Theta at the study's start values, or else at values of a usual size."""
        known = [
            self.limits[u.target][0] if u.target != BREAK else self.space.breaks[(u.phase or 0) - 1]
            for u in self.space.unknowns
        ]
        return np.append(self.space.scaled(np.array(known)), np.zeros(self.size - len(known)))

    def weekday_weights(self, theta: np.ndarray) -> dict[str, tuple[slice, np.ndarray]]:
        """For each series that has them, its logits' place in theta and its weights from Monday on."""
        found, at = {}, len(self.space.unknowns)
        for observation in self.observations:
            if observation.weekdays is not None:
                grown = [1.0, *map(math.exp, theta[at : at + 6].tolist())]
                found[observation.name] = slice(at, at + 6), np.multiply(grown, 7 / sum(grown))
                at += 6
        return found

    def predict(self, theta: np.ndarray) -> np.ndarray:
        """The expected observations in row 0, and their derivative by each entry of theta in the rows below."""
        schedule, directions, first = self.space.differentiate(theta)
        if not schedule.initial.min() >= 0 and self.space.model.rest:
            raise NumericalError("The initial values add up to more than N.")
        times, outputs, picks = self._plan
        paths = solve(self.space.model, schedule, times, outputs, directions, TOLERANCE)
        weights = self.weekday_weights(theta)
        result = np.zeros((1 + self.size, len(self.y)))
        for index, ((observation, rows), (which, when)) in enumerate(zip(self.parts, picks, strict=True)):
            counted = observation.collect((paths[which[0]] if len(which) == 1 else paths[which].sum(axis=0))[:, when])
            share = first[:, self.space.columns[reporting_name(index)]]
            block, factor = result[: len(first), rows], 1.0
            if observation.weekdays is not None:
                place, weight = weights[observation.name]
                factor = weight @ observation.weekdays
                by_logit = np.subtract(observation.weekdays[1:], factor / 7, out=result[1:][place, rows])
                by_logit *= weight[1:, None] * (share[0] * counted[0])
            np.multiply(counted, share[0] * factor, out=block)
            if np.count_nonzero(share[1:]):
                block[1:] += share[1:, None] * (counted[0] * factor)
            np.maximum(block[0], observation.floor, out=block[0])
        if not np.vdot(result, result) < 1e200:
            raise NumericalError("The model's counts, or their derivatives, are not finite numbers.")
        return result

    def dispersions(self, mean: np.ndarray, near: Dispersions | None = None) -> Dispersions:
        """The noise level that suits each series best."""
        return tuple(
            [
                o.noise.fit_dispersion(o.y, mean[rows], near[i] if near else None)
                for i, (o, rows) in enumerate(self.parts)
            ]
        )

    def residuals(self, mean: np.ndarray, dispersions: Dispersions) -> tuple[np.ndarray, np.ndarray]:
        """Deviance residuals, positive where the model is too high, and their derivatives by the mean."""
        found = [o.noise.residuals(o.y, mean[rows], k) for (o, rows), k in zip(self.parts, dispersions, strict=True)]
        return found[0] if len(found) == 1 else tuple(np.hstack(found))

    def signed_residuals(self, mean: np.ndarray, dispersions: Dispersions) -> np.ndarray:
        """The residuals as a reader judges them: a censored row's is zero while the mean lies in its range."""
        found = []
        for (o, rows), level in zip(self.parts, dispersions, strict=True):
            nearest = mean[rows].clip(o.y - o.margin, o.y + o.margin)
            found.append(NOISES[o.spec.noise].residuals(nearest, mean[rows], level)[0])
        return np.concatenate(found)

    def weights(self, mean: np.ndarray, dispersions: Dispersions) -> np.ndarray:
        return np.concatenate(
            [o.noise.weights(mean[rows], k) for (o, rows), k in zip(self.parts, dispersions, strict=True)]
        )

    def log_likelihood(self, mean: np.ndarray, dispersions: Dispersions) -> float:
        return sum(
            o.noise.log_likelihood(o.y, mean[rows], k) for (o, rows), k in zip(self.parts, dispersions, strict=True)
        )

    @cached_property
    def _plan(self) -> tuple[np.ndarray, tuple[str, ...], list[tuple[list[int], np.ndarray | slice]]]:
        """When the solver is asked for which outputs, and which of those each observation takes."""
        times = reduce(np.union1d, [o.times for o in self.observations])
        outputs = tuple(dict.fromkeys(name for o in self.observations for name in o.outputs))
        whiches = [[outputs.index(name) for name in o.outputs] for o in self.observations]
        whens = [slice(None) if o.times is times else times.searchsorted(o.times) for o in self.observations]
        return times, outputs, list(zip(whiches, whens, strict=True))
