"""Fit from several starts, and choose the optimum to report."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from epifit.errors import NumericalError
from epifit.inference.density import Problem
from epifit.inference.optimize.gauss_newton import Optimum, descend

Reached = list[Optimum | None]  # None where a start failed
# Along a direction with a larger standard error on the fitting scale, the data are all but blind.
BLIND = 5.0
NEAR, FAR = 2.0, math.log(100)
ABOUT_AS_WELL = 3.0  # in log-likelihood: what two parameters gain from noise once in twenty times


def best_start(
    problem: Problem, starts: list[np.ndarray], way: Callable[[Problem, np.ndarray], Optimum] = descend
) -> tuple[Optimum, Reached]:
    """The best optimum, and what each start reached."""
    found: Reached = []
    reason = ""
    for theta in starts:
        try:
            found.append(way(problem, theta))
        except NumericalError as error:
            found.append(None)
            reason = str(error)
    if not any(found):
        raise NumericalError(f"The fit failed from every start. {reason} Give `start` values under [parameters].")
    best = max(filter(None, found), key=lambda one: one.log_likelihood + 1e-3 * one.converged)
    return best, found


def optimise(problem: Problem, starts: list[np.ndarray], method: str) -> tuple[Optimum, Reached]:
    from epifit.inference.optimize.minimizers import least_squares, nelder_mead

    best, reached = best_start(problem, starts, nelder_mead if method == "nelder_mead" else descend)
    if method == "least_squares":
        best = least_squares(problem, best)
    best = _off_the_far_end(problem, best, starts[0])
    if not best.converged:
        advice = 'Use fit.method = "least_squares"' if method == "nelder_mead" else "Fix a parameter that is known"
        raise NumericalError(
            f"The fit did not converge in {best.iterations} iterations. {advice}, or give `start` values."
        )
    return best, reached


def _off_the_far_end(problem: Problem, best: Optimum, usual: np.ndarray) -> Optimum:
    """Along a ridge a fit slides to absurd values, where it picks up noise and the ridge is hard to see.

    If there is a ridge near the first start and it fits about as well, report a point on it instead.
    """
    moved = np.abs(best.theta - usual).max()
    if moved < NEAR or (moved < FAR and not _blind_axes(problem, best).size):
        return best
    pull = np.eye(problem.size) / 3
    with suppress(NumericalError):
        near = descend(problem, usual, best.levels, penalty=lambda theta: (pull @ (theta - usual), pull))
        if (held := 100 * _blind_axes(problem, near)).size:
            # Only the ridge's own direction stays held: the others go to their optimum.
            back = descend(problem, near.theta, near.levels, penalty=lambda theta: ((theta - near.theta) @ held, held))
            if back.log_likelihood > best.log_likelihood - ABOUT_AS_WELL:
                return replace(back, iterations=best.iterations)
    return best


def _blind_axes(problem: Problem, at: Optimum) -> np.ndarray:
    slopes = at.prediction[1:] * problem.weights(at.mean, at.levels)
    sizes, axes = np.linalg.eigh(slopes @ slopes.T)
    return axes[:, sizes < BLIND**-2]
