"""A model and its data as a function of theta: the expected observations, and how well they fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epifit.clock import Clock
from epifit.errors import NumericalError
from epifit.inference.gradient import Adjoint, StiffError
from epifit.observation.calendar import WIDEST
from epifit.observation.model import ObservationModel, outputs_and_times
from epifit.observation.noise import NOISES
from epifit.parameters.blocks import Role
from epifit.parameters.declarations import reporting_name
from epifit.parameters.priors import JointPrior
from epifit.parameters.space import Design, ParameterSpace
from epifit.solvers.ode.solution import solve

Dispersions = tuple[float, ...]  # one per series
TOLERANCE = 1e-9  # of the solver; far below the noise of any count


@dataclass(frozen=True, eq=False)
class LogDensity:
    """The sum over series and rows of log p(y | mean(theta), dispersion).

    Least squares takes `predict` and `residuals`, with the dispersions profiled out. Other methods take
    `value_and_gradient`, in which they are unknowns like the rest. `shrinkage` is how many of theta's degrees of
    freedom the prior takes away.
    """

    space: ParameterSpace
    observations: tuple[ObservationModel, ...]
    clock: Clock
    shrinkage: float = 0.0

    @cached_property
    def prior(self) -> JointPrior:
        return JointPrior(self.space)

    def with_breaks(self, breaks: np.ndarray | tuple[float, ...], unit: float | None = None) -> "LogDensity":
        return replace(self, space=self.space.with_breaks(breaks, unit))

    def with_values(self, y: np.ndarray) -> "LogDensity":
        return replace(self, observations=tuple(o.with_values(y[rows]) for o, rows in self.parts))

    def with_weekdays_pinned(self, theta: np.ndarray) -> "LogDensity":
        """Weights that ran to their bounds were making up for the model. Hold them at the data's own pattern."""
        space = self.space
        for block in space.of_role(Role.CALENDAR):
            logits, limits = theta[space.calendar_entries(block.name)], np.array(block.limits)
            bounded, middle = np.abs(limits[1:]).min(axis=0) < WIDEST, limits[1:].mean(axis=0)
            held = logits[bounded].any() and np.abs(logits - middle)[bounded].max() < 1e-12
            if held or ((logits == limits[1:]) & (np.abs(limits[1:]) < WIDEST)).any():
                space = space.with_block(replace(block, limits=np.where(bounded, middle, limits)))
        return self if space is self.space else replace(self, space=space)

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
        return len(self.space.coordinates)

    @property
    def degrees_of_freedom(self) -> float:
        """Residual degrees of freedom, n - p, with the effective number p."""
        return max(len(self.y) - self.size + self.shrinkage, 1)

    @property
    def model_freedom(self) -> float:
        """The effective number of unknowns in the model, without the calendar's."""
        return len(self.space.unknowns) - self.shrinkage

    @cached_property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of theta."""
        return self.space.limits[1], self.space.limits[2]

    @property
    def typical(self) -> np.ndarray:
        """Theta at the study's start values, or else at values of a usual size."""
        return self.space.limits[0].copy()

    @property
    def population(self) -> float:
        """N where it is fixed, and otherwise infinite."""
        return max(self.space.declared.values("N"), default=math.inf)

    def predict(self, theta: np.ndarray, jacobian: bool = True) -> np.ndarray:
        """Shaped (1 + theta, rows): the means, then, if asked, their Jacobian by forward sensitivities."""
        space = self.space
        schedule, tangents = space.linearise(theta) if jacobian else (space.schedule(theta), None)
        if not schedule.initial.min() >= 0 and space.model.rest:
            raise NumericalError("The initial values add up to more than N.")
        outputs, times, picks = self._request
        paths = solve(space.model, schedule, times, outputs, tangents, TOLERANCE)
        result = np.zeros((1 + self.size * jacobian, len(self.y)))
        for index, ((observation, rows), (which, when)) in enumerate(zip(self.parts, picks, strict=True)):
            counted = observation.collect((paths[which[0]] if len(which) == 1 else paths[which].sum(axis=0))[:, when])
            (share, by_share), block, factor = self._share(theta, index), result[: len(counted), rows], np.ones(1)
            if observation.calendar:
                logits = space.calendar_entries(observation.name)
                factor, by_logit = observation.calendar.effects(theta[logits])
                if jacobian:
                    np.multiply(by_logit, share * counted[0] * observation.exposure, out=result[1:][logits, rows])
            factor = factor * observation.exposure
            np.multiply(counted, share * factor, out=block)
            if jacobian and by_share is not None:
                block[1:] += by_share * (counted[0] * factor)
            np.maximum(block[0], observation.floor, out=block[0])
        if not np.vdot(result, result) < 1e200:
            raise NumericalError("The model's counts, or their derivatives, are not finite numbers.")
        return result

    def value_and_gradient(self, rtol: float = TOLERANCE) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """A function of the `full` vector, for one thread. It uses the adjoint, unless the problem is stiff."""
        adjoint = Adjoint(self.space, self.observations, rtol)

        def function(x: np.ndarray) -> tuple[float, np.ndarray]:
            try:
                return adjoint(x)
            except StiffError:
                return self.forward_gradient(x)

        return function

    def forward_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The same from the Jacobian."""
        prediction, score, total, by_logs = self.predict(x[: self.size]), np.empty(len(self.y)), 0.0, list[float]()
        for (one, rows), dispersion in zip(self.parts, self.dispersions_in(x), strict=True):
            value, by_log = one.noise.differentiable(one.y)(prediction[0, rows], dispersion, score[rows])
            total, by_logs = total + value, by_logs + [by_log] * bool(one.noise.dispersion_name)
        return total, np.append(prediction[1:] @ score, by_logs)

    def full(self, theta: np.ndarray, dispersions: Dispersions) -> np.ndarray:
        """Theta, then the log of each dispersion that is estimated."""
        pairs = zip(self.observations, dispersions, strict=True)
        return np.append(theta, [math.log(k) for one, k in pairs if one.noise.dispersion_name])

    def dispersions_in(self, x: np.ndarray) -> Dispersions:
        logs = iter(x[self.size :].tolist())
        return tuple(math.exp(next(logs)) if one.noise.dispersion_name else math.inf for one in self.observations)

    def dispersions(self, mean: np.ndarray, near: Dispersions | None = None) -> Dispersions:
        """Each series' maximum-likelihood dispersion, given the means.

        A smooth curve takes up part of the noise, so there the residuals are first scaled by sqrt(n / (n - p)).
        """
        if self.shrinkage:
            stretched = self.y + (mean - self.y) * math.sqrt(min(len(self.y) / self.degrees_of_freedom, 4))
            mean = np.where(mean > 0, np.maximum(stretched, mean / 2), stretched)
        pairs = zip(self.parts, near or [None] * len(self.parts), strict=True)
        return tuple([o.noise.fit_dispersion(o.y, mean[rows], k) for (o, rows), k in pairs])

    def residuals(self, mean: np.ndarray, dispersions: Dispersions) -> tuple[np.ndarray, np.ndarray]:
        """Deviance residuals, positive where the model is too high, and their derivatives by the mean."""
        found = [o.noise.residuals(o.y, own, k) for o, own, k in self.by_series(mean, dispersions)]
        return found[0] if len(found) == 1 else tuple(np.hstack(found))

    def signed_residuals(self, mean: np.ndarray, dispersions: Dispersions) -> np.ndarray:
        """Those for diagnostics: a censored row's is zero while the mean lies in its range."""
        series = self.by_series(mean, dispersions)
        return np.concatenate(
            [NOISES[o.spec.noise].residuals(m.clip(o.y - o.margin, o.y + o.margin), m, k)[0] for o, m, k in series]
        )

    def weights(self, mean: np.ndarray, dispersions: Dispersions) -> np.ndarray:
        return np.concatenate([o.noise.weights(own, k) for o, own, k in self.by_series(mean, dispersions)])

    def log_likelihood(self, mean: np.ndarray, dispersions: Dispersions) -> float:
        return sum(o.noise.log_likelihood(o.y, own, k) for o, own, k in self.by_series(mean, dispersions))

    def by_series(self, mean: np.ndarray, dispersions: Dispersions) -> list[tuple[ObservationModel, np.ndarray, float]]:
        return [(one, mean[rows], k) for (one, rows), k in zip(self.parts, dispersions, strict=True)]

    def _share(self, theta: np.ndarray, series: int) -> tuple[np.ndarray, np.ndarray | None]:
        """The share reported, in all rows or in each, and its derivatives by the unknowns if there are any."""
        space, (times, design, estimated) = self.space, self._share_designs[series]
        column = space.columns[reporting_name(series)]
        design = space.design(theta, times) if space.break_unit and len(times) > 1 else design
        if not estimated:
            return design.constants[:, column], None
        table, derivatives = space.differentiate(theta, design)
        return table[:, column], design.dense(derivatives[..., column], len(space.unknowns))

    @cached_property
    def _share_designs(self) -> list[tuple[np.ndarray, Design, bool]]:
        space, found = self.space, []
        for name, one in zip(map(reporting_name, range(len(self.parts))), self.observations, strict=True):
            times = one.middles[: None if space.varies(name) else 1]
            found.append((times, space.design(self.typical, times), name in space.moving_formulas))
        return found

    @cached_property
    def _request(self) -> tuple[tuple[str, ...], np.ndarray, list[tuple[list[int], np.ndarray | slice]]]:
        """Which outputs the solver is asked for and when, and which of those each observation takes."""
        outputs, times = outputs_and_times(self.observations)
        whiches = [[outputs.index(name) for name in o.outputs] for o in self.observations]
        whens = [slice(None) if o.times is times else times.searchsorted(o.times) for o in self.observations]
        return outputs, times, list(zip(whiches, whens, strict=True))
