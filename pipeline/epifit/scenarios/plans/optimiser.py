"""Minimise a plan's mean objective over draws within its limits, by sequential quadratic programming (Kraft, 1988).

A limit has to hold in a share of the draws. It is imposed as mean + kappa * standard deviation, at each moment if it is
on a peak, which is smooth. Kappa is then moved until that share holds (back-offs; Paulson and Mesbah, 2018).
"""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from epifit.errors import NumericalError
from epifit.messages import tr
from epifit.scenarios.plans.courses import Course, Shooting, crests
from epifit.scenarios.plans.statement import Limit, Statement

SLACK = 2e-4  # the share of its bound by which a limit may be passed and still count as met


class Point(NamedTuple):
    """`excess` is how far each of the limits' rows is above its bound, as a share of that."""

    x: np.ndarray
    objective: float
    slope: np.ndarray
    excess: np.ndarray
    slopes: np.ndarray

    @property
    def feasible(self) -> bool:
        return bool(self.excess.max(initial=0) <= SLACK)

    @property
    def rank(self) -> tuple[float, float]:
        return (0, self.objective) if self.feasible else (float(self.excess.max()), 0)


@dataclass
class Programme:
    """`tied` maps the optimiser's variables to x, as for a measure that is constant."""

    shooting: Shooting
    plan: Statement
    kappas: np.ndarray
    tied: np.ndarray | None = None
    sharpness: float = 1000.0
    _last: Point | None = field(default=None, init=False)
    _sizes: list[float] = field(default_factory=list, init=False)

    def at(self, x: np.ndarray) -> Point:
        x = x.clip(0, 1)  # SLSQP may pass a bound by a rounding error, which would make a share negative
        if self._last is None or not np.array_equal(x, self._last.x):
            course = self.shooting.course(x if self.tied is None else self.tied @ x)
            values, slopes = course.value(self.plan.objective, self.sharpness)
            rows = [self._rows(course, k) for k in range(len(self.plan.limits))]
            excess = np.concatenate([np.empty(0), *[row[0] for row in rows]])
            both = np.vstack([slopes.mean(axis=0), *[row[1] for row in rows]])
            both = both if self.tied is None else both @ self.tied
            if not np.isfinite(both.sum() + excess.sum() + values.sum()):
                raise NumericalError(tr("scenario.plan_not_finite", key=self.plan.key))
            self._last = Point(x, float(values.mean()), both[0], excess, both[1:])
        return self._last

    def solve(self, x: np.ndarray, tolerance: float = 1e-6, most: int = 300) -> Point:
        """The objective is scaled so that its gradient is of the size of x, which suits the first Hessian."""
        best, self._last = None, None
        first = self.at(x)
        scale = max(float(np.abs(first.slope).mean()) * 2, 1e-3 * abs(first.objective) / len(x), 1e-300)
        limits = {"type": "ineq", "fun": lambda z: -self.at(z).excess, "jac": lambda z: -self.at(z).slopes}

        def objective(z: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best
            point = self.at(z)
            best = min(best or point, point, key=lambda one: one.rank)
            return point.objective / scale, point.slope / scale

        options = {"maxiter": most, "ftol": tolerance * max(abs(first.objective) / scale, 1e-3)}
        with suppress(NumericalError):
            found = optimize.minimize(
                objective, x, jac=True, method="SLSQP", bounds=[(0, 1)] * len(x), options=options,
                constraints=[limits] * bool(len(first.excess)),
            )  # fmt: skip
            if found.success and self.at(found.x).feasible:
                return self.at(found.x)
        return best or first

    def closest(self, x: np.ndarray) -> Point:
        """The plan whose worst excess is least."""

        def room(z: np.ndarray) -> np.ndarray:
            return np.asarray(z[-1] - np.arcsinh(self.at(z[:-1]).excess))

        def slopes(z: np.ndarray) -> np.ndarray:
            point = self.at(z[:-1])
            return np.column_stack([-point.slopes / np.hypot(1, point.excess)[:, None], np.ones(len(point.excess))])

        self._last, unit = None, np.eye(1, len(x) + 1, len(x))[0] * len(x)
        start = self.at(x)
        with suppress(NumericalError):
            found = optimize.minimize(
                lambda z: (z @ unit, unit), np.append(x, np.arcsinh(start.excess.max())), jac=True, method="SLSQP",
                bounds=[(0, 1)] * len(x) + [(-0.01, None)], constraints={"type": "ineq", "fun": room, "jac": slopes},
            )  # fmt: skip
            return min(start, self.at(found.x[:-1]), key=lambda one: one.excess.max())
        return start

    def best(self, starts: list[np.ndarray]) -> Point:
        """Each start gets a rough solution, and the best of them is finished."""
        found = min((self.solve(x, 1e-3, 30) for x in starts), key=lambda one: one.rank) if len(starts) > 1 else None
        found = self.solve(found.x if found else starts[0])
        if not found.feasible and (found := self.closest(found.x)).feasible:
            return min(found, self.solve(found.x), key=lambda one: one.rank)
        return found

    def _rows(self, course: Course, k: int) -> tuple[np.ndarray, np.ndarray]:
        limit, kappa = self.plan.limits[k], self.kappas[k]
        if expression := limit.along_path:
            series = course.series(expression)
            level, weights = _backed_off(series.values, kappa)
            (heights,), ((places,), (mixes,)) = crests(level[None], self.shooting.times)
            value, slopes = heights, np.sum(series.gradient(weights, "t")[places] * mixes[..., None], axis=1)
        else:
            values, gradients = course.value(limit.value, self.sharpness)
            value, weights = _backed_off(limit.sign * values[:, None], kappa)
            slopes = limit.sign * weights.T @ gradients
        if len(self._sizes) == k:
            self._sizes.append(abs(limit.bound) or float(np.abs(value).max()) or 1.0)
        return (value - limit.sign * limit.bound) / self._sizes[k], slopes / self._sizes[k]


def _backed_off(values: np.ndarray, kappa: float) -> tuple[np.ndarray, np.ndarray]:
    """Mean + kappa * standard deviation over the draws on the first axis, and its derivatives by the values."""
    if len(values) == 1:
        return values[0], np.ones(values.shape)
    mean = values.mean(axis=0)
    spread = np.sqrt(values.var(axis=0) + (1e-9 * mean) ** 2 + 1e-200)
    return mean + kappa * spread, (1 + kappa * (values - mean) / spread) / len(values)


def holds(course: Course, limit: Limit) -> np.ndarray:
    """In each draw."""
    return np.asarray(limit.sign * (course.value(limit.value)[0] - limit.bound) <= 2 * SLACK * abs(limit.bound) + 1e-9)


def robust(programme: Programme, x: np.ndarray, wider: Shooting) -> Point:
    """The best plan whose limits each hold in the asked share of `wider`'s draws. The search starts from `x`."""
    plan, found = programme.plan, None
    programme.kappas = np.full(len(plan.limits), special.ndtri(plan.confidence))
    for _ in range(6):
        found = programme.best([found.x if found else x])
        whole = found.x if programme.tied is None else programme.tied @ found.x
        course, own = wider.course(whole, False), programme.shooting.course(whole, False)
        moves = np.array(
            [
                _shortfall(course, own, limit, kappa, plan.confidence)
                for limit, kappa in zip(plan.limits, programme.kappas, strict=True)
            ]
        )
        if np.abs(moves).max(initial=0) < 0.03:
            break
        programme.kappas = programme.kappas + moves.clip(-1, 2)
    assert found
    return found


def _shortfall(course: Course, own: Course, limit: Limit, kappa: float, confidence: float) -> float:
    """How far kappa has to move for that share of the draws to stay under the highest backed-off level."""
    expression = limit.along_path
    wide, narrow = (
        one.series(expression).values if expression else limit.sign * one.value(limit.value)[0][:, None]
        for one in (course, own)
    )
    level, spread = _backed_off(narrow, kappa)[0], narrow.std(axis=0)
    is_far_below = level.max() < limit.sign * limit.bound - 0.5 * abs(limit.bound)
    draws_differ = spread.max() > 1e-6 * np.abs(narrow).max()
    if is_far_below or not draws_differ:
        return 0.0
    return float(np.quantile(np.max((wide - level.max()) / (spread + 1e-3 * spread.max()), axis=1), confidence))
