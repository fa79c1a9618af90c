"""The parametric bootstrap: refit data drawn from the fitted model."""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy import special

from epifit.errors import NumericalError
from epifit.inference.autocorrelation import Correlation
from epifit.inference.density import Levels, Problem
from epifit.inference.optimize.gauss_newton import Optimum, descend
from epifit.parallel import each

DRAWS_PER_TASK = 50


def draw_data(
    problem: Problem, mean: np.ndarray, levels: Levels, rng: np.random.Generator,
    correlations: list[Correlation] | None = None,
) -> np.ndarray:  # fmt: skip
    """New observations. Correlated ones keep their distribution, and take their ranks from correlated noise."""
    drawn = np.empty(len(mean))
    for index, (observation, rows) in enumerate(problem.parts):
        if correlations and correlations[index].found:
            shares = special.ndtr(correlations[index].draw(rng)).clip(1e-9, 1 - 1e-9)
            drawn[rows] = observation.noise.quantile(shares, mean[rows], levels[index])
        else:
            drawn[rows] = observation.noise.draw(rng, mean[rows], levels[index])
    return drawn


def bootstrap(problem: Problem, best: Optimum, correlations: list[Correlation], draws: int, seed: int) -> np.ndarray:
    """One refitted theta per row. Each draw has its own random stream, so the workers do not matter."""
    # A fitted standard deviation is too small by the share of the data that the fit used up.
    grow = np.sqrt(len(problem.y) / problem.freedom)
    levels = tuple(k if o.noise.counts else k * grow for o, k in zip(problem.observations, best.levels, strict=True))
    tasks = [range(first, min(first + DRAWS_PER_TASK, draws)) for first in range(0, draws, DRAWS_PER_TASK)]
    work = partial(_refit, problem, best, levels, correlations, seed)
    thetas = [theta for batch in each(work, tasks, "Bootstrap") for theta in batch]
    if len(thetas) < 0.9 * draws:
        raise NumericalError(f'{draws - len(thetas)} of {draws} bootstrap fits failed. Use fit.intervals = "profile".')
    return np.array(thetas)


def _refit(
    problem: Problem, best: Optimum, levels: Levels, correlations: list[Correlation], seed: int, numbers: range
) -> list[np.ndarray]:
    thetas = []
    for number in numbers:
        y = draw_data(problem, best.mean, levels, np.random.default_rng([seed, 1, number]), correlations)
        with suppress(NumericalError):
            thetas.append(descend(problem.with_values(y), best.theta, best.levels, tolerance=1e-3).theta)
    return thetas
