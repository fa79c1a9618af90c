"""Find the number of change points that the data support, and their times.

A random-walk fit follows the data closely, so the problem is nearly linear around it. Change points are chosen in
that linear problem by subset selection, then refined in the real likelihood.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from epifit.errors import InputError, NumericalError
from epifit.inference.autocorrelation import lag_one
from epifit.inference.changepoints.selection import SubsetSelection
from epifit.inference.density import LogDensity
from epifit.inference.optimize.gauss_newton import gauss_newton
from epifit.inference.optimize.random_walk import Candidate, fit_random_walk
from epifit.messages import spoken, text, tr
from epifit.parameters.blocks import Role
from epifit.study.schema import Phases

MOST_CELLS = 130
MOST_PHASES = 40
# Residuals that follow each other more closely than this are a wave that the fit has missed, not noise.
MOST_CORRELATION = 0.7
# What a break has to gain in deviance. The best date in pure noise gains as much about once in a hundred.
PRICE = 10.5
PATIENCE = 3


def penalised_deviance(candidate: Candidate) -> float:
    """-2 log L + n log(1 - 2 a r + a^2) + PRICE * breaks: a penalised deviance with AR(1) errors.

    r is the residuals' lag-one correlation, and a the same, capped at MOST_CORRELATION.
    """
    density, optimum = candidate.density, candidate.optimum
    residuals = density.signed_residuals(optimum.mean, optimum.dispersions)
    score = -2 * optimum.log_likelihood
    for observation, rows in density.parts:
        own = residuals[rows]
        if observation.noise.dispersion_name is None and own @ own > len(own):
            # Poisson noise has no level to take up extra scatter, which must not pass for phases.
            score += len(own) * (1 + math.log(own @ own / len(own))) - own @ own
        seen = max(lag_one(own), 0)
        allowed = min(seen, MOST_CORRELATION)
        score += len(own) * math.log(1 - 2 * allowed * seen + allowed**2)
    return score + PRICE * len(density.space.breaks)


def shortest_phase(density: LogDensity, spec: Phases) -> float:
    return spec.shortest or max(2 * density.clock.constants["week"], 3 * density.observations[0].step)


def search(single: Candidate, spec: Phases) -> tuple[LogDensity, np.ndarray]:
    """From the best fit with one phase, the problem with the chosen breaks and a start for it."""
    density, shortest = single.density, shortest_phase(single.density, spec)
    candidates = [
        one for one in (single, *_candidates(single, spec, shortest)) if spec.count in (None, len(one.values))
    ]
    if not candidates:
        units = text(f"word.{density.clock.unit}s", spoken.get())
        raise InputError(tr("fit.phases_do_not_fit", count=spec.count, shortest=shortest, text=units))
    best = min(candidates, key=lambda one: -one.optimum.log_likelihood if spec.count else penalised_deviance(one))
    best = _refine(best, best.breaks, best.values, shortest, 1e-5)
    found = density.with_breaks(best.breaks.round(3))
    return found, best.theta_for(found, best.values)


def _candidates(single: Candidate, spec: Phases, shortest: float) -> list[Candidate]:
    density, start, step = single.density, single.density.space.start, _grain(single.density)
    width = step * math.ceil(max(shortest / 4, (density.end - start) / MOST_CELLS) / step - 1e-9)
    grid = np.arange(start + width, density.end - width / 2, width)
    allowed = np.flatnonzero((grid >= start + shortest - 1e-9) & (grid <= density.end - shortest + 1e-9))
    if not len(allowed) or spec.count == 1:
        return []
    flexible = fit_random_walk(density.with_breaks(grid), single)
    linear = _Linear(flexible, allowed, shortest)

    def refined(choices: list[list[int]]) -> Iterator[Candidate]:
        for chosen in filter(None, choices):
            with suppress(NumericalError):
                yield _refine(flexible, grid[allowed[chosen]], linear.values(chosen), shortest)

    if spec.count:
        sets = linear.steps.best_sets(spec.count + 2)
        found, size = list(refined(sets[spec.count - 1 : spec.count])), spec.count - 1
    else:
        most = min(MOST_PHASES - 1, (len(density.y) - density.size) // 3)
        sets, found = linear.steps.best_sets(min(linear.steps.useful(PRICE, most) + 2, most)), []
        # From many breaks, where the linear problem is accurate, to fewer, until that stops paying.
        for candidate in refined(sets[::-1]):
            found.append(candidate)
            if min(map(penalised_deviance, found[-PATIENCE:])) > min(map(penalised_deviance, found)):
                break
        size = len(min([single, *found], key=penalised_deviance).breaks)
    # Far from the flexible fit the linear problem misleads, so its runners-up get a hearing too.
    return [*found, *refined(linear.steps.rivals(sets, size))]


class _Linear:
    """The fit as a linear function of steps in transmission, near the flexible fit."""

    def __init__(self, flexible: Candidate, allowed: np.ndarray, shortest: float) -> None:
        density, optimum, space = flexible.density, flexible.optimum, flexible.density.space
        cells, values = space.entries(space.phased), flexible.values
        weights = density.weights(optimum.mean, optimum.dispersions)
        slopes = optimum.prediction[1:] * weights
        per_unit = (space.transform.natural(optimum.theta + 1e-20j).imag * 1e20)[cells]
        by_value = slopes[cells] / per_unit[:, None]
        target = (density.y - optimum.mean) * weights + values @ by_value
        onward = np.cumsum(by_value[::-1], axis=0)[::-1]
        others = np.delete(slopes, cells, axis=0)
        # The other unknowns are free to move, within the reach of the linear approximation.
        others = np.hstack([others, np.eye(len(others))])
        columns = np.pad(np.vstack([onward[:1], onward[1:][allowed], target]), ((0, 0), (0, len(others))))
        basis = np.linalg.qr(others.T)[0]
        columns -= columns @ basis @ basis.T
        self.gram = columns @ columns.T
        first = self.gram[0] / math.sqrt(self.gram[0, 0] + 1e-100)
        rest = (self.gram - np.outer(first, first))[1:, 1:]
        times = np.array(space.breaks)[allowed]
        self.steps = SubsetSelection(rest[:-1, :-1], rest[-1, :-1], np.abs(times[:, None] - times) < shortest - 1e-9)
        self.floor = values.min() / 2 if values.min() > 0 else -math.inf

    def values(self, chosen: list[int]) -> np.ndarray:
        rows = [0, *[k + 1 for k in chosen]]
        steps = np.linalg.lstsq(self.gram[np.ix_(rows, rows)], self.gram[-1, rows], rcond=1e-13)[0]
        return np.cumsum(steps).clip(self.floor)


def _refine(
    flexible: Candidate, breaks: np.ndarray, values: np.ndarray, shortest: float, tolerance: float = 0.01
) -> Candidate:
    """Free the breaks, each within a range that keeps every phase long enough, and recentre those ranges."""
    density = flexible.density.with_breaks(breaks, shortest)
    entries, theta = density.space.entries(Role.BREAK), flexible.theta_for(density, values)
    dispersions = flexible.optimum.dispersions
    lower, upper = (side.copy() for side in density.box)
    for _ in range(4):
        at = theta[entries]
        slack = (np.diff([density.space.start / shortest, *at, density.end / shortest]) - 1).clip(0)
        slack[1:-1] /= 2
        lower[entries], upper[entries] = at - slack[:-1], at + slack[1:]
        optimum = gauss_newton(density, theta, dispersions, box=(lower, upper), tolerance=tolerance, most=40)
        theta, dispersions = optimum.theta, optimum.dispersions
        if ((theta > lower) & (theta < upper) | np.isclose(lower, upper))[entries].all():
            break
    return Candidate(density, optimum)


def _grain(density: LogDensity) -> float:
    """The finest grid that is searched: days, or the data's own steps if those are shorter."""
    day, step = density.clock.constants["day"], density.observations[0].step
    return day if density.clock.origin else min(step, max(day, step / 7))
