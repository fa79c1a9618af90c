"""Estimates with intervals and a verdict on whether the data fix them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from epifit.inference.bootstrap import bootstrap
from epifit.inference.descent import Optimum
from epifit.inference.noise import NegativeBinomial
from epifit.inference.problem import Problem
from epifit.inference.profile import Profile, Quantity, profile
from epifit.inference.quantities import per_phase
from epifit.inference.uncertainty import Uncertainty

# On the fitting scale. A Wald interval that reaches further is checked by profile likelihood.
DOUBTFUL_REACH = 1.0
# An interval whose ends differ by more than a hundredfold tells nothing of use.
WIDEST = math.log(100)


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval. A bound is None where the data set no limit."""

    value: float | None
    stderr: float | None = None
    lower: float | None = None
    upper: float | None = None
    fixed: bool = False
    identified: bool = True


@dataclass
class Estimator:
    problem: Problem
    optimum: Optimum
    uncertainty: Uncertainty
    others: list[Optimum]  # where the starts ended
    draws: int
    seed: int
    may_profile: bool = True
    profiles: dict[str, list[tuple[float, float]]] = field(default_factory=dict)

    @cached_property
    def refits(self) -> np.ndarray:
        return bootstrap(self.problem, self.optimum, self.uncertainty.correlations, self.draws, self.seed)

    @cached_property
    def rivals(self) -> list[Optimum]:
        """Optima that the data do not reject, though they lie far outside the best one's own interval."""
        best, found = self.optimum, list[Optimum]()
        for other in self.others:
            apart = min(self.uncertainty.distance(other.theta - one.theta) for one in (best, *found))
            if 2 * (best.log_likelihood - other.log_likelihood) < self.uncertainty.cutoff < apart / 4:
                found.append(other)
        return found

    @cached_property
    def unknowns(self) -> dict[str, Estimate]:
        return {unknown.name: self._entry(j) for j, unknown in enumerate(self.problem.layout.unknowns)}

    def per_phase(self, name: str, label: str) -> list[Estimate]:
        """Estimates of a derived quantity. A positive one gets its interval on the log scale."""
        problem, theta = self.problem, self.optimum.theta
        found = per_phase(problem, theta, name)
        drawn = None
        if self.uncertainty.method == "bootstrap" and found[1:].any():
            drawn = np.array([per_phase(problem, refit, name, gradient=False)[0] for refit in self.refits])
        estimates = []
        for phase, value in enumerate(found[0].tolist()):
            if not math.isfinite(value) or not np.any(np.abs(found[1:, phase]) > 1e-7 * abs(value)):
                estimates.append(
                    Estimate(value, fixed=True) if math.isfinite(value) else Estimate(None, identified=False)
                )
                continue

            def quantity(at: np.ndarray, phase: int = phase, value: float = value) -> tuple[float, np.ndarray]:
                row = (found if at is theta else per_phase(problem, at, name))[:, phase]
                with np.errstate(all="ignore"):
                    return (
                        (np.log(row[0]), row[1:] / row[0])
                        if value > 0
                        else (row[0] / abs(value or 1), row[1:] / abs(value or 1))
                    )

            def natural(scaled: float, value: float = value) -> float:
                return math.exp(min(scaled, 700)) if value > 0 else scaled * abs(value or 1)

            own = label if found.shape[1] == 1 else f"{label}_{phase + 1}"
            estimates.append(
                self._estimate(own, quantity, natural, None if drawn is None else drawn[:, phase], value <= 0)
            )
        return estimates

    def noise_level(self, series: int) -> Estimate:
        observation, rows = self.problem.parts[series]
        level, noise = self.optimum.levels[series], observation.noise
        information = 2.0 * max(len(observation.y) - self.problem.size, 1)
        if isinstance(noise, NegativeBinomial):
            information = -noise.level_slopes(observation.y, self.optimum.mean[rows], level)[1]
        if information < 0.25:
            # As good as Poisson noise: the data set a lower limit only.
            def excess(log: float) -> float:
                scores = [
                    noise.log_likelihood(observation.y, self.optimum.mean[rows], k) for k in (level, math.exp(log))
                ]
                return 2 * (scores[0] - scores[1]) - 3.841

            return Estimate(level, lower=math.exp(brentq(excess, -12, math.log(level))) if excess(-12) > 0 else None)
        error = math.sqrt(self.uncertainty.correlations[series].inflation / information)
        return Estimate(level, level * error, level * math.exp(-1.96 * error), level * math.exp(1.96 * error))

    def _entry(self, j: int) -> Estimate:
        layout, unknown = self.problem.layout, self.problem.layout.unknowns[j]
        unit = np.eye(1, self.problem.size, j)[0]

        def natural(scaled: float) -> float:
            if unknown.scale == "linear":
                return scaled * unknown.unit
            grown = math.exp(min(scaled, 700))
            return grown / (1 + grown) if unknown.scale == "logit" else grown

        drawn = layout.natural(self.refits)[:, j] if self.uncertainty.method == "bootstrap" else None
        limits = self.problem.box[0][j], self.problem.box[1][j]
        return self._estimate(
            unknown.name, lambda theta: (theta[j], unit), natural, drawn, unknown.scale == "linear", limits
        )

    def _estimate(
        self, name: str, quantity: Quantity, natural: Callable[[float], float], drawn: np.ndarray | None,
        linear: bool, limits: tuple[float, float] = (-math.inf, math.inf),
    ) -> Estimate:  # fmt: skip
        uncertainty = self.uncertainty
        centre, gradient = quantity(self.optimum.theta)
        error = math.sqrt(max(gradient @ uncertainty.covariance @ gradient, 0))
        reach = uncertainty.reach * error
        ends: list[float | None] = [max(centre - reach, limits[0]), min(centre + reach, limits[1])]
        plain = max(math.sqrt(max(gradient @ uncertainty.plain @ gradient, 0)), 1e-150)
        doubtful = (
            2 * plain > DOUBTFUL_REACH or reach > WIDEST or centre - reach < limits[0] or centre + reach > limits[1]
        )
        if self.may_profile and not name.startswith("break_") and (doubtful or uncertainty.method == "profile"):
            widening = max(error / plain, uncertainty.widening) ** 2 if uncertainty.widening > 1 else 1.0
            found = profile(self.problem, self.optimum, quantity, plain, uncertainty.cutoff * widening)
            self.profiles[name] = [(natural(value), rise / widening) for value, rise in found.points]
            ends = [found.lower, found.upper]
            if not linear and (found.lower is None or found.upper is None or found.upper - found.lower > WIDEST):
                ends = _opened(found, quantity(self.problem.typical)[0])
        if (low := ends[0]) is not None and (high := ends[1]) is not None:
            beyond = [rival for rival in self.rivals if not low <= quantity(rival.theta)[0] <= high]
            if beyond:
                return Estimate(
                    natural(centre),
                    None,
                    *self._spanning(beyond, quantity, natural, plain, [low, high]),
                    identified=False,
                )
        lower, upper = (None if end is None else natural(end) for end in ends)
        if None in ends or len(self.problem.y) <= self.problem.size:
            return Estimate(
                natural(centre), None, *((lower, upper) if None in ends else (None, None)), identified=False
            )
        if drawn is not None:
            return Estimate(natural(centre), float(np.nanstd(drawn)), *np.nanquantile(drawn, [0.025, 0.975]).tolist())
        return Estimate(natural(centre), error * (natural(centre + 1e-6) - natural(centre - 1e-6)) / 2e-6, lower, upper)

    def _spanning(
        self,
        rivals: list[Optimum],
        quantity: Quantity,
        natural: Callable[[float], float],
        error: float,
        ends: list[float],
    ) -> tuple[float | None, float | None]:
        """One interval that holds the best optimum's and each rival's."""
        for rival in rivals:
            left = self.uncertainty.cutoff - 2 * max(self.optimum.log_likelihood - rival.log_likelihood, 0)
            found = profile(self.problem, rival, quantity, error, left)
            ends = [
                *ends,
                -math.inf if found.lower is None else found.lower,
                math.inf if found.upper is None else found.upper,
            ]
        lower, upper = (natural(end) if math.isfinite(end) else None for end in (min(ends), max(ends)))
        return lower, upper


def _opened(found: Profile, usual: float) -> list[float | None]:
    """On a ridge the estimate may lie anywhere, so an end is judged by how far it is from a usual value."""
    lower = found.lower if found.lower is not None and found.lower > usual - WIDEST else None
    upper = found.upper if found.upper is not None and found.upper < usual + WIDEST else None
    if lower is not None and upper is not None:
        return [lower, None] if upper - usual > usual - lower else [None, upper]
    return [lower, upper]
