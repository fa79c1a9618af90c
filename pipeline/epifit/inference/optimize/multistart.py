"""Fit from several starts, and choose the optimum to report."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from epifit.errors import NumericalError
from epifit.inference.density import LogDensity
from epifit.inference.optimize.gauss_newton import Optimum, gauss_newton
from epifit.messages import tr

Optimiser = Callable[[LogDensity, np.ndarray], Optimum]  # from a start, to where it ends
Reached = list[Optimum | None]  # None where a start failed
# Along a direction with a larger standard error on the fitting scale, theta is all but unidentifiable.
NULL_STDERR = 5.0
NEAR, FAR = 2.0, math.log(100)
AS_WELL = 0.01  # in log-likelihood: no difference that a result could show
ABOUT_AS_WELL = 3.0  # in log-likelihood: what two parameters gain from noise once in twenty times


def best_start(density: LogDensity, starts: list[np.ndarray], way: Optimiser = gauss_newton) -> tuple[Optimum, Reached]:
    """The best optimum, and what each start reached."""
    found: Reached = []
    reason = ""
    for theta in starts:
        try:
            found.append(way(density, theta))
        except NumericalError as error:
            found.append(None)
            reason = str(error)
    if not any(found):
        raise NumericalError(tr("fit.every_start_failed", reason=reason))
    best = max(filter(None, found), key=lambda one: one.log_posterior + 1e-3 * one.converged)
    return best, found


def optimise(density: LogDensity, starts: list[np.ndarray], way: Optimiser = gauss_newton) -> tuple[Optimum, Reached]:
    """The optimum to report, and what each start reached. One that has not converged is an error."""
    from epifit.inference.optimize.minimizers import least_squares

    best, reached = best_start(density, starts, way)
    if way is gauss_newton and not density.prior:
        best = least_squares(density, best)
    best = _regularised_on_ridge(density, best, starts[0])
    if not best.converged:
        advice = tr("fit.fix_one") if way is gauss_newton else tr("fit.use_least_squares")
        raise NumericalError(tr("fit.not_converged", iterations=best.iterations, advice=advice))
    return best, reached


def _regularised_on_ridge(density: LogDensity, best: Optimum, usual: np.ndarray) -> Optimum:
    """Along a ridge a fit slides to absurd values, where it picks up noise and the ridge is hard to see.

    Find the ridge's point nearest to the first start, by Tikhonov regularisation. Report it if it fits as well,
    or about as well where the optimum is absurdly FAR from usual values. A warning then gives both.
    """
    # No value is absurd between two limits that the study gives.
    is_open = [None in (one.block.lower, one.block.upper) for one in density.space.coordinates]
    moved = np.abs(best.theta - usual).max(where=is_open, initial=0)
    if moved < NEAR or (moved < FAR and not _null_directions(density, best).size):
        return best
    penalty_rows = np.eye(density.size) / 3
    with suppress(NumericalError):
        near = gauss_newton(
            density, usual, best.dispersions, penalty=lambda theta: (penalty_rows @ (theta - usual), penalty_rows)
        )
        if (held := 100 * _null_directions(density, near)).size:
            # Only the ridge's own direction stays held: the others go to their optimum.
            back = gauss_newton(
                density, near.theta, near.dispersions, penalty=lambda theta: ((theta - near.theta) @ held, held)
            )
            if back.log_posterior > best.log_posterior - (ABOUT_AS_WELL if moved >= FAR else AS_WELL):
                return replace(back, iterations=best.iterations)
    return best


def _null_directions(density: LogDensity, at: Optimum) -> np.ndarray:
    """The eigenvectors of the Fisher information, as columns, along which theta is not identifiable."""
    slopes = at.prediction[1:] * density.weights(at.mean, at.dispersions)
    sizes, axes = np.linalg.eigh(slopes @ slopes.T + density.prior.quadratic(at.theta)[1])
    return axes[:, sizes < NULL_STDERR**-2]
