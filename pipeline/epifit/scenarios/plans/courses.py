"""The paths that a plan leads to in each of some draws, with their derivatives by its levels.

This is direct single shooting: x holds each step's controls as shares of their ranges, and forward sensitivities give
the gradients. Integrals are by Gauss-Legendre quadrature on the solver's dense output.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from epifit.formulas.expressions import COMPLEX_STEP, Expression
from epifit.parameters.space import ParameterSpace
from epifit.scenarios.plans.statement import Functional, Statement
from epifit.solvers.ode.solution import solve
from epifit.solvers.schedule import Schedule, Tangents, segments

PANELS, NODES = 40, 4  # at least so many panels, each with its first edge and so many Gauss points
TOLERANCE = 1e-8


class Shooting:
    """What stays the same from one x to the next. Each draw starts from its own state at the plan's beginning."""

    def __init__(
        self, plan: Statement, space: ParameterSpace, thetas: np.ndarray, wanted: Sequence[Functional]
    ) -> None:
        self.plan, self.space, model, steps = plan, space, space.model, plan.steps
        names = dict.fromkeys(name for one in wanted for _, term in one.terms for name in term.names)
        self.outputs = (
            tuple(n for n in names if n in model.compartments or n in model.flow_names) or model.compartments[:1]
        )
        self.times, self.weights = quadrature(steps, PANELS)
        self.starts, edges, tables, within = [], [], [], []
        for theta in thetas:
            whole, own = space.schedule(theta), space.grid(theta)[0]
            self.starts.append(
                solve(model, whole, steps[:1], model.compartments)[:, 0, 0] if steps[0] > own[0] else whole.initial
            )
            # Searched breaks differ between draws. All are kept, so that each draw has as many segments.
            own = (
                own.clip(steps[0], steps[-1])
                if space.break_unit
                else np.setdiff1d(own[(own > steps[0]) & (own < steps[-1])], steps)
            )
            edges.append(np.sort(np.append(steps, own)))
            begins, design = space.refined(theta, edges[-1])
            tables.append(np.vstack([space.table(theta, design), space.table_at(theta, self.times)]))
            within.append(np.append(begins, self.times))
        self.edges, self.table = np.array(edges), np.array(tables)
        self.step = (steps.searchsorted(np.array(within) + 1e-9, side="right") - 1).clip(0, len(steps) - 2)
        controlled = {column for own in plan.controls.values() for column in own}
        self.formulas = {
            n: f
            for n, f in space.declared.formulas.items()
            if n not in controlled and space.declared.behind(n) & controlled
        }

    def course(self, x: np.ndarray | None, gradient: bool = True) -> "Course":
        """Without an x, that of doing nothing."""
        plan, model, count = self.plan, self.space.model, len(self.plan.controls) * gradient
        moved: dict[str, np.ndarray] = {}
        if x is not None:
            # A leading axis nudges each control in turn, for the complex step.
            nudges = (
                1j * COMPLEX_STEP * np.diag(np.ptp(plan.ranges, axis=0))[:, None, None]
                if gradient
                else np.zeros((1, 1, 1, 1))
            )
            moved = plan.by_column(plan.levels(x)[self.step] + nudges)
            for name, formula in self.formulas.items():
                scope = {n: moved[n] if n in moved else self.table[..., self.space.columns[n]] for n in formula.names}
                moved[name] = formula.evaluate(scope)
        points = self.table.shape[1] - len(self.times)
        values = self.table[:, :points, : len(model.parameters)].copy()
        slopes = np.zeros((*values.shape[:2], count, values.shape[2]))
        for name, own in moved.items():
            if (column := self.space.columns[name]) < values.shape[2]:
                values[..., column] = own[0, :, :points].real
                slopes[..., column] = own[:count, :, :points].imag.transpose(1, 2, 0) / COMPLEX_STEP
        paths = np.empty((len(values), len(self.outputs), 1 + plan.shape[0] * count, len(self.times)))
        still, fixed = np.zeros((paths.shape[2] - 1, len(model.compartments))), np.empty((self.edges.shape[1], 0))
        index = self.step[:, : self.edges.shape[1], None] * count + np.arange(count)
        for d, (start, edges) in enumerate(zip(self.starts, self.edges, strict=True)):
            tangents = Tangents(still, fixed, index[d], *segments(slopes[d], edges)) if gradient else None
            paths[d] = solve(
                model, Schedule.through(start, edges, values[d]), self.times, self.outputs, tangents, TOLERANCE
            )
        return Course(self, paths, {name: own[..., points:] for name, own in moved.items()}, gradient)


@dataclass(frozen=True, eq=False)
class Course:
    """`paths` is shaped (draws, outputs, 1 + x, times), and each of `moved` (controls, draws, times)."""

    shooting: Shooting
    paths: np.ndarray
    moved: dict[str, np.ndarray]
    differentiated: bool

    def series(self, expression: Expression) -> "_Series":
        own, scope = self.shooting, dict[str, np.ndarray]()
        for name in expression.names:
            if name in own.outputs:
                scope[name] = self.paths[:, own.outputs.index(name), 0]
            elif name in self.moved:
                scope[name] = self.moved[name][0].real
            else:
                scope[name] = own.times if name == "t" else own.table[:, -len(own.times) :, own.space.columns[name]]
        return _Series(self, expression, scope)

    def value(self, functional: Functional, sharpness: float = math.inf) -> tuple[np.ndarray, np.ndarray]:
        """In each draw, and its gradient shaped (draws, x). A finite `sharpness` smooths each peak by log-sum-exp."""
        scope, pulls = {}, []
        for k, (kind, expression) in enumerate(functional.terms):
            series = self.series(expression)
            values = series.values
            if kind == "peak":
                heights, mixes = crests(values, self.shooting.times)
                size = np.abs(heights).max(axis=1, keepdims=True) + 1e-300
                shares = special.softmax(
                    min(sharpness, 1e12) * (heights - heights.max(axis=1, keepdims=True)) / size, axis=1
                )
                weights = _spread_out(shares, *mixes, values.shape[1])
                top = (
                    special.logsumexp(sharpness * heights / size, axis=1) * size[:, 0] / sharpness
                    if sharpness < 1e9
                    else heights.max(axis=1)
                )
            else:
                weights = (
                    self.shooting.weights if kind == "integral" else np.eye(1, values.shape[1], values.shape[1] - 1)[0]
                )
                top = values @ weights
            scope[f"#{k}"] = top
            pulls.append(
                series.gradient(weights * np.ones(values.shape), "d")
                if self.differentiated
                else np.empty((len(top), 0))
            )
        found = functional.formula.evaluate(scope)
        partials = [_partial(functional.formula, scope, name) for name in scope]
        return found, np.sum([partial[:, None] * pull for partial, pull in zip(partials, pulls, strict=True)], axis=0)


@dataclass(frozen=True, eq=False)
class _Series:
    course: Course
    expression: Expression
    scope: dict[str, np.ndarray]

    @cached_property
    def values(self) -> np.ndarray:
        """Shaped (draws, times)."""
        return np.asarray(self.expression.evaluate(self.scope) * np.ones(self.course.paths[:, 0, 0].shape))

    def gradient(self, weights: np.ndarray, kept: str) -> np.ndarray:
        """Of the sum of weights * values, over the times if `kept` is "d", or over the draws if it is "t"."""
        course, own = self.course, self.course.shooting
        found = np.zeros((weights.shape["dt".index(kept)], course.paths.shape[2] - 1))
        for name in [name for name in self.scope if name in own.outputs or name in course.moved]:
            pull = weights * _partial(self.expression, self.scope, name)
            if name in own.outputs:
                found += np.einsum(f"dt,dxt->{kept}x", pull, course.paths[:, own.outputs.index(name), 1:])
            else:
                in_step = own.step[0, -len(own.times) :, None] == np.arange(own.plan.shape[0])
                local = (pull * course.moved[name].imag / COMPLEX_STEP).transpose(1, 2, 0)
                direct = in_step.T @ local if kept == "d" else in_step[..., None] * local.sum(axis=0)[:, None]
                found += direct.reshape(found.shape)
        return found


def quadrature(steps: np.ndarray, least: int) -> tuple[np.ndarray, np.ndarray]:
    """Times and Gauss-Legendre weights, in at `least` so many panels, none of which crosses a step's edge."""
    parts = math.ceil(least / (len(steps) - 1))
    panels = np.interp(np.arange((len(steps) - 1) * parts + 1) / parts, np.arange(len(steps)), steps)
    nodes, weights = special.roots_legendre(NODES)
    times = np.append(panels[:-1, None] + np.diff(panels)[:, None] * np.append(0, (nodes + 1) / 2), steps[-1])
    return times, np.append(np.outer(np.diff(panels), np.append(0, weights / 2)), 0)


def crests(values: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """The values at the panels' edges, then the highest inside each: the top of a parabola through three points.

    Each is a weighted sum of three values, whose places and weights come too. The weights serve the gradient as well,
    since moving the top changes nothing to first order.
    """
    edges = np.arange(0, len(times), NODES + 1)
    middle = edges[:-1] + 1 + values[:, :-1].reshape(len(values), -1, NODES + 1)[..., 1:].argmax(axis=2)
    places, rows = middle[..., None] + np.arange(-1, 2), np.arange(len(values))[:, None, None]
    (a, b, c), (fa, fb, fc) = np.moveaxis(times[places], 2, 0), np.moveaxis(values[rows, places], 2, 0)
    rise = (fb - fa) / (b - a)
    bend = ((fc - fb) / (c - b) - rise) / (c - a)
    at = np.where(bend < 0, (a + b) / 2 - rise / (2 * np.minimum(bend, -1e-200)), b).clip(
        (9 * a + b) / 10, (9 * c + b) / 10
    )
    lagrange = [(at - q) * (at - r) / ((p - q) * (p - r)) for p, q, r in ((a, b, c), (b, a, c), (c, a, b))]
    weights = np.concatenate(
        [np.broadcast_to([1.0, 0, 0], (len(values), len(edges), 3)), np.stack(lagrange, axis=2)], axis=1
    )
    places = np.concatenate([np.broadcast_to(edges[:, None], (len(values), len(edges), 3)), places], axis=1)
    return np.sum(values[rows, places] * weights, axis=2), (places, weights)


def _spread_out(shares: np.ndarray, places: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    found = np.zeros((len(shares), size))
    np.add.at(found, (np.arange(len(shares))[:, None, None], places), shares[..., None] * weights)
    return found


def _partial(expression: Expression, scope: dict[str, np.ndarray], name: str) -> np.ndarray:
    if expression.tree == name:
        return np.ones(np.shape(scope[name]))
    return np.asarray(np.imag(expression.evaluate(scope | {name: scope[name] + 1j * COMPLEX_STEP})) / COMPLEX_STEP)
