"""A trust-region Gauss-Newton descent, for the many refits behind starts, phases and intervals.

lmfit finishes the best start. Its set-up alone costs as much as one of these whole descents.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epifit.errors import NumericalError
from epifit.inference.problem import Levels, Problem

# Extra residuals at theta, and their derivatives shaped (theta, residuals).
Penalty = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Optimum:
    theta: np.ndarray
    levels: Levels
    prediction: np.ndarray
    log_likelihood: float
    converged: bool = True
    iterations: int = 0

    @property
    def mean(self) -> np.ndarray:
        return self.prediction[0]


def evaluate(problem: Problem, theta: np.ndarray, near: Levels | None = None) -> Optimum:
    """The fit at a given theta, with the best noise levels."""
    prediction = problem.predict(theta)
    levels = problem.levels(prediction[0], problem.levels(prediction[0], near))
    return Optimum(theta, levels, prediction, problem.log_likelihood(prediction[0], levels))


def descend(
    problem: Problem,
    theta: np.ndarray,
    levels: Levels | None = None,
    *,
    box: tuple[np.ndarray, np.ndarray] | None = None,
    penalty: Penalty | None = None,
    tolerance: float = 1e-5,
    most: int = 300,
) -> Optimum:
    """Go downhill until a step promises less than `tolerance` of deviance. Equal bounds hold an entry."""
    lower, upper = box or problem.box
    theta = np.clip(theta, lower, upper)
    prediction = problem.predict(theta)
    levels = problem.levels(prediction[0], levels)
    extra, extra_slopes = penalty(theta) if penalty else (np.empty(0), np.empty((len(theta), 0)))
    radius, converged, iteration = 1.0, False, 0
    while not converged and iteration < most:
        iteration += 1
        residuals, slopes = problem.residuals(prediction[0], levels)
        cost, jacobian = residuals @ residuals + extra @ extra, prediction[1:] * slopes
        gradient, curvature = jacobian @ residuals, jacobian @ jacobian.T
        if penalty:
            gradient, curvature = gradient + extra_slopes @ extra, curvature + extra_slopes @ extra_slopes.T
        if not cost + curvature.trace() < 1e120:
            raise NumericalError("The likelihood is not a finite number at the start values.")
        free = np.flatnonzero(((theta > lower) | (gradient < 0)) & ((theta < upper) | (gradient > 0)))
        sizes, axes = np.linalg.eigh(curvature if len(free) == len(theta) else curvature[np.ix_(free, free)])
        sizes, pull = sizes.clip(0), gradient[free] @ axes
        while True:
            move = _within(sizes, pull, radius)
            promise, length = -(2 * pull + sizes * move) @ move, math.sqrt(move @ move)
            if converged := not promise > tolerance or radius < 1e-12:
                break
            trial = theta.copy()
            trial[free] += axes @ move
            trial = np.minimum(np.maximum(trial, lower), upper)
            try:
                tried = problem.predict(trial)
                added = penalty(trial) if penalty else (extra, extra_slopes)
                left = problem.residuals(tried[0], levels)[0]
                gain = cost - left @ left - added[0] @ added[0]
            except NumericalError:
                gain = -math.inf
            radius = min(max(radius, 2 * length), 3.0) if gain > 0.6 * promise else radius
            radius = radius if gain > 0.2 * promise else length / 3
            if gain > 0:
                theta, prediction, (extra, extra_slopes) = trial, tried, added
                levels = problem.levels(prediction[0], levels)
                break
    return Optimum(theta, levels, prediction, problem.log_likelihood(prediction[0], levels), converged, iteration)


def _within(sizes: np.ndarray, pull: np.ndarray, radius: float) -> np.ndarray:
    """The Gauss-Newton step on the curvature's own axes, damped until it is about as short as the radius."""
    damping = 1e-9 + 1e-15 * sizes.max(initial=0)
    for _ in range(30):
        move = -pull / (sizes + damping)
        length = math.sqrt(move @ move)
        if length <= 1.1 * radius:
            break
        damping += (length / radius - 1) * length**2 / (move @ (move / (sizes + damping)))
    return move


def hold(box: tuple[np.ndarray, np.ndarray], theta: np.ndarray, entries: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The box with some entries held at their values in theta."""
    lower, upper = box[0].copy(), box[1].copy()
    lower[entries] = upper[entries] = theta[entries]
    return lower, upper
