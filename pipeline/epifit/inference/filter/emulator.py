"""A smooth log-likelihood from particle filters alone, where the Gaussian filter has the wrong shape.

A Gaussian process is fitted to their noisy estimates, and new ones are made wherever it could still be near its top:
the history matching of Wilkinson (2014). So the design follows a ridge for as far as that goes.
"""

from collections.abc import Callable
from itertools import product, starmap
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from epifit.inference.filter.quasi_newton import Box

MOST_UNKNOWNS = 6
FEWEST_ROUNDS, MOST_ROUNDS = 3, 12
NEAR, DEEP = 5.0, 8.0  # below the top: where the shape matters, and from where only the sign of a slope does
SURE = 0.3  # the standard deviation wanted of the emulator near the top
BEYOND, STILL = (1.2, 1.6), 1.1  # how far scouts go, and the growth of the good points' range that counts as none
LENGTHS, SIZES, NOISES = (1.0, 1.7, 3.0, 5.0), (3.0, 9.0), (0.4, 0.9)  # among which the marginal likelihood chooses
LOG, SHARE, DISPERSION = range(3)  # kinds of entry


class Warp(NamedTuple):
    """Coordinates in which ridges are straight and flat ends are short.

    They are the log of a share, the log of 1 / k + 0.05 for a dispersion k, and else x, compressed far from `centre`.
    """

    kinds: np.ndarray
    centre: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        shares, dispersions = -np.logaddexp(0, -x), -np.logaddexp(-x, np.log(0.05))
        return np.choose(self.kinds.astype(int), [3 * np.arcsinh((x - self.centre) / 3), shares, dispersions])

    def inverse(self, warped: np.ndarray, box: Box) -> np.ndarray:
        grid = np.linspace(np.maximum(box[0], self.centre - 40), np.minimum(box[1], self.centre + 40), 2000)
        return np.column_stack([np.interp(*column) for column in zip(warped.T, self(grid).T, grid.T, strict=True)])


class Emulator(NamedTuple):
    """top + trend(z) + Matérn(z, points / length) @ weights, for z = (warp(x) - middle) @ whiten."""

    kinds: np.ndarray
    centre: np.ndarray
    middle: np.ndarray
    whiten: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    length: np.ndarray
    top: np.ndarray

    def whitened(self, x: np.ndarray) -> np.ndarray:
        return np.asarray((Warp(self.kinds, self.centre)(np.atleast_2d(x)) - self.middle) @ self.whiten)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """At each row of x."""
        z = self.whitened(x)
        return np.asarray(self.top + _trend(z) + _matern(cdist(z, self.points) / self.length) @ self.weights)


class _Fitted(NamedTuple):
    emulator: Emulator
    factor: np.ndarray  # of the points' covariance, over size^2
    size: float

    def deviation(self, x: np.ndarray) -> np.ndarray:
        near = _matern(cdist(self.emulator.points, self.emulator.whitened(x)) / self.emulator.length)
        known = np.sum(linalg.solve_triangular(self.factor, near, lower=True) ** 2, axis=0)
        return np.asarray(self.size * np.sqrt((1 - known).clip(0)))


def emulate(
    estimate: Callable[[np.ndarray, int], np.ndarray], log_prior: Callable[[np.ndarray], float], points: np.ndarray,
    warp: Warp, box: Box, rng: np.random.Generator,
) -> tuple[Emulator, np.ndarray]:  # fmt: skip
    """From some first `points`, the emulator and the best point of its design. `estimate` takes points and a round."""
    values, size = estimate(points, 0), points.shape[1]
    smooth, extents = values, [np.zeros(size)] * 2
    for turn in range(1, MOST_ROUNDS + 2):
        priors = np.array([log_prior(point) for point in points])
        posterior = smooth + priors
        near = np.argsort(-posterior)[: max(np.sum(posterior > posterior.max() - NEAR), 3 * size + 3)]
        fitted = _fit(warp, points, values, near)
        smooth = fitted.emulator(points)
        if turn > MOST_ROUNDS:
            break

        trials = warp.inverse(_proposals(warp(points[near]), 200 * size, rng), box)
        posterior = smooth + priors
        depths = posterior.max() - fitted.emulator(trials) - [log_prior(trial) for trial in trials]
        deviations = fitted.deviation(trials)
        doubtful = deviations[depths - deviations < NEAR / 2]
        good = warp(points[posterior >= posterior.max() - NEAR / 2])
        extents.append(np.ptp(good, axis=0))
        is_spreading = np.any(extents[-1] > STILL * extents[-3])  # over two rounds: a scout may miss a narrow ridge
        if turn > FEWEST_ROUNDS and not is_spreading and (not len(doubtful) or np.quantile(doubtful, 0.9) < SURE):
            break
        chances = deviations**2 * np.where(depths - 1.5 * deviations < NEAR - 1, 1, 1e-6) + 1e-12
        new = trials[rng.choice(len(trials), 8 * size + 8, replace=False, p=chances / chances.sum())]
        new = np.vstack([new, warp.inverse(_scouts(good), box)])
        found = estimate(new, turn)
        points, values = np.vstack([points, new]), np.append(values, found)
        smooth = np.append(smooth, found - 1)  # one run may be lucky
    return fitted.emulator, points[np.argmax(smooth + priors)]


def _proposals(good: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """As in differential evolution: a good point, moved along the difference of two others, and a little at random."""
    base, first, second = good[rng.integers(len(good), size=(3, count))]
    jitter = rng.normal(size=base.shape) @ np.linalg.cholesky(_covariance(good)).T
    return np.asarray(base + rng.uniform(0, 0.8, (count, 1)) * (first - second) + 0.35 * jitter)


def _scouts(good: np.ndarray) -> np.ndarray:
    """Past the outermost good points. The emulator's trend falls there, whether or not the ridge does."""
    middle, outermost = good.mean(axis=0), np.unique([good.argmin(axis=0), good.argmax(axis=0)])
    return np.vstack([middle + factor * (good[outermost] - middle) for factor in BEYOND])


def _fit(warp: Warp, points: np.ndarray, values: np.ndarray, near: np.ndarray) -> _Fitted:
    """The Gaussian process of greatest marginal likelihood. Runs far below the top are noisier, and weigh less."""
    middle = warp(points[near]).mean(axis=0)
    whiten = np.linalg.inv(np.linalg.cholesky(_covariance(warp(points[near])))).T
    z, top = (warp(points) - middle) @ whiten, np.quantile(values[near][np.isfinite(values[near])], 0.9)
    heights = _compressed(np.maximum(values - top, -1e3))
    left, distances = heights - _trend(z), cdist(z, z)
    noisier = 1 + (heights.clip(max=0) / NEAR) ** 2

    def with_evidence(length: float, size: float, noise: float) -> tuple[float, _Fitted]:
        factor = np.linalg.cholesky(_matern(distances / length) + np.diag(noisier * (noise / size) ** 2))
        weights = linalg.cho_solve((factor, True), left)
        evidence = -left @ weights / (2 * size**2) - np.log(size * factor.diagonal()).sum()
        emulator = Emulator(*warp, middle, whiten, z, weights, np.array(length), np.array(top))
        return evidence, _Fitted(emulator, factor, size)

    return max(starmap(with_evidence, product(LENGTHS, SIZES, NOISES)), key=lambda one: one[0])[1]


def _covariance(points: np.ndarray) -> np.ndarray:
    return np.asarray(np.atleast_2d(np.cov(points.T)) + 1e-6 * np.eye(points.shape[1]))


def _trend(z: np.ndarray) -> np.ndarray:
    """Points that fill an ellipsoid evenly, with variance 1, reach a squared radius of d + 2."""
    return _compressed(-NEAR * np.sum(z**2, axis=1) / (z.shape[1] + 2))


def _compressed(heights: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(heights, -DEEP) - 2 * np.log1p((-DEEP - heights).clip(0) / 2))


def _matern(distances: np.ndarray) -> np.ndarray:
    """The correlation of order 5/2."""
    scaled = np.sqrt(5) * distances
    return np.asarray((1 + scaled + scaled**2 / 3) * np.exp(-scaled))
