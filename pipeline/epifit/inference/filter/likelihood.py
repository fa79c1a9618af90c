"""A smooth log-likelihood of the random process, by the means that suits the problem.

A particle filter's estimate is noisy, which defeats optimisers and profiles. The Gaussian filter's is smooth and has
nearly the right shape. So particles are run at points around the maximum, and a quadratic regression of their
difference from the Gaussian filter corrects it, much as Ionides et al. (2017) smooth a Monte Carlo profile.

Particles then check the result at the ends of its intervals. Where they disagree, an emulator takes its place.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from epifit.inference.filter.emulator import DISPERSION, LOG, MOST_UNKNOWNS, SHARE, Emulator, Warp, emulate
from epifit.inference.filter.exact import Exact, exact_likelihood, impossible
from epifit.inference.filter.projection import Projection, projection
from epifit.inference.filter.quasi_newton import Box, curvature, maximise
from epifit.inference.filter.state_space import StateSpace
from epifit.runtime.parallel import in_threads
from epifit.solvers.codegen.cache import kernel
from epifit.solvers.kernels.layout import LANES
from epifit.solvers.ode.solution import solve

Means = Literal["exact", "gaussian", "particle"]
LARGE = 1000  # events in the busiest flow, from which the Gaussian filter is tried
AGREED = 0.2  # in standard errors: how far particles may move the maximum for the Gaussian filter to stand
SPREAD = 0.7  # the standard deviation wanted of one run's log-likelihood
MOST_WORK = 4e7  # random draws in one run: a third of a second
PILOTS, REPLICATES = 8, 16
REACH, WIDEST = 1.3, 1.5  # of the design: in standard errors, and at most on the fitting scale
MOST_WITH_PRODUCTS = 7  # entries
CAPS = (12, 18, 27, 40, 60, 90, 135, 200, 300)  # on the people infected at once, tried in turn for a projection
FLAT_LOGIT = 3.5  # a share of 97%
END = 2.4  # standard errors: a little beyond an interval's end
CHECKS, CONFIRMED = 4, 0.6  # runs at each end, and how far their mean may miss beyond its own error


class Correction(NamedTuple):
    """A quadratic in z = (x - centre) @ whiten, which levels off beyond the design."""

    centre: np.ndarray
    whiten: np.ndarray
    coefficients: np.ndarray

    def features(self, x: np.ndarray) -> np.ndarray:
        z = (x - self.centre) @ self.whiten
        z = z / (1 + (z / 4) ** 4) ** 0.25
        size = len(self.centre)
        i, j = np.triu_indices(size) if size <= MOST_WITH_PRODUCTS else np.diag_indices(size)
        return np.concatenate([np.ones((*z.shape[:-1], 1)), z, z[..., i] * z[..., j]], axis=-1)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """`particles` is how many a run needs, or 0 if that is too many; `unchecked` is then the hardest row.

    It is `unconfirmed` if particles disagree with it at the ends of the intervals, and nothing better can be had.
    """

    process: StateSpace
    exact: Exact | Projection | None = None
    correction: Correction | None = None
    particles: int = 0
    unchecked: int | None = None
    emulator: Emulator | None = None
    unconfirmed: bool = False

    @property
    def means(self) -> Means:
        return "exact" if self.exact else "particle" if self.correction or self.emulator else "gaussian"

    def __call__(self, x: np.ndarray) -> float:
        if not self.is_possible(x):
            return -math.inf
        if self.exact:
            return self.exact(x)
        if self.emulator:
            return float(self.emulator(x)[0])
        found = self.process.gaussian(x).log_likelihood
        return found + float(self.correction.features(x) @ self.correction.coefficients) if self.correction else found

    def is_possible(self, x: np.ndarray) -> bool:
        """Whether the initial values leave anyone for the rest."""
        density = self.process.density
        return not density.space.model.rest or bool(density.space.schedule(x[: density.size]).initial.min() >= 0)

    def off_flat_ends(self, x: np.ndarray) -> np.ndarray:
        """With each share that has run to 1 moved back to where a search can feel its slope."""
        shares = [j for j, one in enumerate(self.process.density.space.coordinates) if one.block.scale == "logit"]
        return np.where(np.isin(np.arange(len(x)), shares) & (x > FLAT_LOGIT), np.maximum(FLAT_LOGIT, self.box[0]), x)

    def log_prior(self, x: np.ndarray) -> float:
        return float(kernel("priors").log_prior(x.copy(), self._priors, 0 * x)) if len(self._priors) else 0.0

    def log_posterior(self, x: np.ndarray) -> float:
        return self(x) + self.log_prior(x)

    def runs(self, points: np.ndarray, seed: list[int]) -> np.ndarray:
        """A particle filter's estimate at each."""
        tasks = list(enumerate(points))
        found = in_threads(lambda task: self.process.particles(task[1], self.particles, [*seed, task[0]]), tasks)
        return np.array([one.log_likelihood for one in found])

    def replicated(self, x: np.ndarray, seed: int) -> tuple[float, float | None]:
        """The log-likelihood, and its Monte Carlo error if it comes from particles."""
        if self.exact or not self.particles:
            return self(x), None
        logs = self.runs(np.tile(x, (REPLICATES, 1)), [seed, 7, 0])
        weights = np.exp(logs - logs.max())
        error = weights.std(ddof=1) / weights.mean() / math.sqrt(REPLICATES)
        return float(special.logsumexp(logs) - math.log(REPLICATES)), float(error)

    @cached_property
    def box(self) -> Box:
        density = self.process.density
        sizes = [(one.noise.counts, 1 + np.abs(one.y).max()) for one in density.observations if one.own_dispersion]
        ends = np.log([(1e-2, 1e4 * size) if counts else (1e-3, 1e2 * size) for counts, size in sizes]).reshape(-1, 2)
        return np.append(density.box[0], ends[:, 0]), np.append(density.box[1], ends[:, 1])

    @cached_property
    def _priors(self) -> np.ndarray:
        return self.process.density.prior.rows(full=True)


def scatter(likelihood: Likelihood, x: np.ndarray) -> np.ndarray:
    """A root of the covariance at a maximum, as rows. No direction is wider than WIDEST."""
    sizes, axes = np.linalg.eigh(curvature(likelihood.log_posterior, x))
    return np.asarray((axes / np.sqrt(sizes + WIDEST**-2)).T)


def best_likelihood(process: StateSpace, x: np.ndarray, seed: int) -> tuple[Likelihood, np.ndarray]:
    """From the Gaussian filter's maximum, the likelihood to use and its maximum."""
    if exact := exact_likelihood(process, x):
        likelihood = Likelihood(process, exact)
        return likelihood, maximise(likelihood.log_posterior, x, likelihood.box, tolerance=1e-8)[0]
    if projected := _projected(process, x, seed):
        return projected
    likelihood, x = _corrected(process, x, seed)
    if not likelihood.particles or not len(x):
        return likelihood, x
    ends, is_small = _ends(likelihood, x), len(x) <= MOST_UNKNOWNS
    # Near a bound, or where a share has run to 1, the curvature does not show what ridge leads away from there.
    room = np.minimum(ends - likelihood.box[0], likelihood.box[1] - ends).min(axis=0)
    is_at_edge = (likelihood.off_flat_ends(x) < x) | (room < 1e-3)
    hides_a_ridge = is_small and is_at_edge[: len(process.density.space.unknowns)].any()
    if not hides_a_ridge and _is_confirmed(likelihood, x, ends, seed):
        return likelihood, x
    return _emulated(likelihood, x, ends, seed) if is_small else (replace(likelihood, unconfirmed=True), x)


def _ends(likelihood: Likelihood, x: np.ndarray) -> np.ndarray:
    """For each entry and side, where its interval would about end, with the other entries at their best for it."""
    root = scatter(likelihood, x)
    covariance = root.T @ root
    steps = END * covariance / np.sqrt(covariance.diagonal())[:, None]
    return np.array([_inside(likelihood, x, step) for step in (*steps, *-steps)]).reshape(-1, len(x))


def _projected(process: StateSpace, x: np.ndarray, seed: int) -> tuple[Likelihood, np.ndarray] | None:
    """With the least cap that a larger one does not improve on, as far as the ends of the intervals."""
    smaller = None
    for cap in CAPS:
        if not (larger := projection(process, x, cap)):
            if smaller or cap > CAPS[2]:
                return None
            continue
        likelihood = Likelihood(process, larger)
        x = maximise(likelihood.log_posterior, x, likelihood.box, tolerance=1e-6)[0]
        points = [x, *_ends(likelihood, x)] if len(x) else [x]
        if smaller and all(larger(point) - smaller(point) < 0.02 for point in points):
            return replace(likelihood, particles=_with_particles(process, x, seed).particles), x
        smaller = larger
    return None


def _is_confirmed(likelihood: Likelihood, x: np.ndarray, ends: np.ndarray, seed: int) -> bool:
    """Whether particles find the same fall in log-likelihood from the maximum to each end."""
    points = np.vstack([x, x, ends])
    logs = likelihood.runs(points.repeat(CHECKS, axis=0), [seed, 7, 8]).reshape(len(points), CHECKS)
    found, expected = special.logsumexp(logs, axis=1), np.array([likelihood(point) for point in points])
    # Far below the top it is enough that both are low.
    falls, foreseen = (np.minimum(one[:2].mean() - one[2:], END**2 / 2 + 1) for one in (found, expected))
    error = np.median(np.std(np.nan_to_num(logs, neginf=-1e3), axis=1, ddof=1)) * math.sqrt(1.5 / CHECKS)
    return bool(np.all(np.abs(falls - foreseen) < CONFIRMED + 2 * error))


def _emulated(likelihood: Likelihood, x: np.ndarray, ends: np.ndarray, seed: int) -> tuple[Likelihood, np.ndarray]:
    density, rng = likelihood.process.density, np.random.default_rng([seed, 7, 9])
    kinds = [SHARE if one.block.scale == "logit" else LOG for one in density.space.coordinates]
    kinds += [DISPERSION if one.noise.counts else LOG for one in density.observations if one.own_dispersion]
    warp, box, count = Warp(np.array(kinds), x), likelihood.box, 6 * len(x) + 6
    around = x + 2 * rng.normal(size=(count, len(x))) @ scatter(likelihood, x)
    wide = warp.inverse(warp(x) + 0.3 * rng.normal(size=(count, len(x))), box)

    def estimate(points: np.ndarray, turn: int) -> np.ndarray:
        found = likelihood.runs(points, [seed, 7, 10, turn])
        return np.where([likelihood.is_possible(point) for point in points], found, -np.inf)

    emulator, x = emulate(estimate, likelihood.log_prior, np.vstack([x, ends, around, wide]).clip(*box), warp, box, rng)
    likelihood = replace(likelihood, correction=None, emulator=emulator)
    return likelihood, maximise(likelihood.log_posterior, x, box)[0]


def _corrected(process: StateSpace, x: np.ndarray, seed: int) -> tuple[Likelihood, np.ndarray]:
    """The Gaussian filter, with a correction unless the outbreak is large and particles agree with it."""
    density, model = process.density, process.density.space.model
    schedule = density.space.schedule(x[: density.size])
    large = solve(model, schedule, np.array([density.end]), model.flow_names, rtol=1e-4).max() >= LARGE
    gaussian = _with_particles(process, x, seed, MOST_WORK / (5 if large else 1))
    if gaussian.unchecked is not None:
        if not large:
            raise impossible(process, gaussian.unchecked)
        return gaussian, x
    if not len(x):
        return replace(gaussian, correction=Correction(x, np.empty((0, 0)), np.zeros(1))), x
    likelihood, points, gaps = gaussian, np.empty((0, len(x))), np.empty(0)
    for turn in range(5):
        root, rng = scatter(likelihood, x), np.random.default_rng([seed, 7, 1, turn])
        frame = Correction(x, np.linalg.inv(root), np.empty(0))
        half = 4 * len(x) + 8 if not turn else len(frame.features(x)) + 3 * len(x) + 10
        steps = rng.normal(size=(half, len(x))) @ root * REACH
        new = np.array([_inside(likelihood, x, step) for step in (*steps, *-steps)])
        found = gaussian.runs(new, [seed, 7, 2, turn]) - [gaussian(point) for point in new]
        points, gaps = np.vstack([points, new[np.isfinite(found)]]), np.append(gaps, found[np.isfinite(found)])
        if len(gaps) < half:
            return replace(gaussian, particles=0, unchecked=_hardest(process, x)), x
        coefficients, errors = _regression(frame.features(points), gaps, len(x))
        slopes = slice(1, 1 + len(x))
        if large and not turn and np.all(np.abs(coefficients[slopes]) < AGREED + errors[slopes]):
            return gaussian, x
        likelihood = replace(gaussian, correction=frame._replace(coefficients=coefficients))
        x = maximise(likelihood.log_posterior, x, likelihood.box)[0]
        if turn and np.abs(frame.features(x)[slopes]).max() < 0.7:
            break
    return likelihood, x


def _with_particles(process: StateSpace, x: np.ndarray, seed: int, work: float = MOST_WORK) -> Likelihood:
    """Enough particles for a run's log-likelihood to vary by about SPREAD, as far as `work` allows."""
    count, most = 2 * LANES, max(int(work / process.work) // LANES, 2) * LANES
    while True:
        seeds = [[seed, 7, 3, count, k] for k in range(PILOTS)]
        runs = in_threads(lambda own, count=count: process.particles(x, count, own), seeds)  # type: ignore[misc]
        failed = [run.impossible for run in runs if run.impossible is not None]
        spread = 3 * SPREAD if failed else float(np.std([run.log_likelihood for run in runs], ddof=1))
        if spread < SPREAD or (count == most and len(failed) < 3 and (failed or spread < 3)):
            return Likelihood(process, particles=count)
        if count == most:
            return Likelihood(process, unchecked=max(failed, key=failed.count) if failed else _hardest(process, x))
        count = min(count * min(math.ceil((spread / SPREAD) ** 2), 6), most)


def _hardest(process: StateSpace, x: np.ndarray) -> int:
    found = process.gaussian(x)
    return int(np.argmax((process.density.y - found.mean) ** 2 / (found.variance + 0.25)))


def _inside(likelihood: Likelihood, x: np.ndarray, step: np.ndarray) -> np.ndarray:
    """No interval reaches where the likelihood is far lower, and particles fail there."""
    least = likelihood.log_posterior(x) - 6 - len(x)
    while not likelihood.log_posterior(point := (x + step).clip(*likelihood.box)) >= least:
        step = 0.7 * step
    return np.asarray(point)


def _regression(features: np.ndarray, gaps: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and their standard errors, with Huber's weights: a run now and then falls far short.

    A weak ridge, of 1 on slopes and 0.15 on second-order terms, steadies a small design.
    """
    precision = np.concatenate([[0], np.ones(size), np.full(features.shape[1] - size - 1, 0.15**-2)])
    weights, spread = np.ones(len(gaps)), SPREAD
    for _ in range(6):
        covariance = np.linalg.inv((features.T * weights) @ features / spread**2 + np.diag(precision))
        coefficients = covariance @ (features.T * weights) @ gaps / spread**2
        misses = np.abs(gaps - features @ coefficients) + 1e-12
        spread = max(1.48 * float(np.median(misses)) / math.sqrt(max(1 - len(precision) / len(gaps), 0.3)), 0.02)
        weights = np.minimum(1, 2 * spread / misses)
    return coefficients, np.sqrt(covariance.diagonal())
