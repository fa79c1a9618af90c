"""The covariance of theta, with the same methods in two forms: a dense matrix, or the factor of a chain."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epifit.inference.autocorrelation import Autoregression
from epifit.inference.chain.curvature import Curvature
from epifit.inference.chain.tape import Factor, Linearised, Rows, Taped
from epifit.inference.optimize.smoothing import RIDGE

NUDGE = 1e-4  # of the weights, whose effect on a variance is the sandwich's
Patterns = tuple[tuple[slice, Autoregression, float], ...]  # each series' rows, correlation R and overdispersion s


@dataclass(frozen=True, eq=False)
class DenseSpread:
    """`plain` is the covariance that independent residuals would give. `slopes` are the weighted means' derivatives."""

    covariance: np.ndarray
    plain: np.ndarray
    slopes: np.ndarray
    scale: float = 1.0  # by which `plain` exceeds the inverse of the information

    def with_patterns(self, patterns: Patterns, count: int) -> "DenseSpread":
        """The sandwich. None of the first `count` entries gets a smaller variance from it."""
        influence = self.plain @ self.slopes
        extra = sum(
            s * c.covariance_of(influence[:, own]) - influence[:, own] @ influence[:, own].T for own, c, s in patterns
        )
        covariance = self.plain + extra / self.scale
        floor = (self.diagonal - covariance.diagonal()).clip(0) * (np.arange(len(covariance)) < count)
        return replace(self, covariance=covariance + np.diag(floor))

    @property
    def diagonal(self) -> np.ndarray:
        return self.covariance.diagonal()

    def variance(self, gradients: np.ndarray, is_plain: bool = False) -> np.ndarray:
        """Of quantities with these gradients, shaped (theta, ...)."""
        return np.sum(gradients * ((self.plain if is_plain else self.covariance) @ gradients), axis=0).clip(0)

    def variance_of(self, found: Linearised) -> np.ndarray:
        return self.variance(found[1:])

    def influence(self, gradients: np.ndarray) -> np.ndarray:
        """What each weighted row does to estimates with these gradients, shaped (estimates, theta)."""
        return np.asarray(gradients @ self.plain @ self.slopes)

    def effect(self, entry: int) -> float:
        """The most that a step of 1 in this entry moves a row, in the row's standard errors."""
        return float(np.abs(self.slopes[entry]).max())

    def steps(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Normal draws around zero, shaped (count, theta)."""
        sizes, axes = np.linalg.eigh(self.covariance)
        return np.asarray(rng.normal(size=(count, len(sizes))) @ (axes * np.sqrt(sizes.clip(0))) @ axes.T)


@dataclass(frozen=True, eq=False)
class ChainSpread:
    """The same, in linear time: scale * H^-1, where H is the `curvature`.

    With `patterns` in the residuals, it is the sandwich H^-1 (H + E) H^-1 for E = J'(s R - I) J.
    The dense matrices are made only if something asks for them.
    """

    curvature: Curvature
    scale: float
    patterns: Patterns = ()
    floor: np.ndarray | float = 0.0  # added to the diagonal, where the sandwich would narrow an entry

    def with_patterns(self, patterns: Patterns, count: int) -> "ChainSpread":
        found = replace(self, patterns=patterns)
        return replace(found, floor=(self.diagonal - found.diagonal).clip(0) * (np.arange(self._size) < count))

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self._variances(self.curvature)[: self._size]

    def variance(self, gradients: np.ndarray, is_plain: bool = False) -> np.ndarray:
        moved = self.scale * self.factor.solve(gradients) if is_plain else self._times(gradients)
        return np.sum(gradients * moved, axis=0).clip(0)

    def variance_of(self, found: Linearised) -> np.ndarray:
        if not isinstance(found, Taped):
            return self.variance(found[1:])
        return self._variances(self.curvature.with_rows(found.rows, 0.0))[self.curvature.tape.rows.size :]

    def influence(self, gradients: np.ndarray) -> np.ndarray:
        return self.scale * self.moved_rows(self.factor.solve(gradients.T)).T

    def effect(self, entry: int) -> float:
        return float(np.abs(self.moved_rows(np.eye(1, self._size, entry)[0])).max())

    def steps(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """By perturbing each term of the cost, and solving (Papandreou and Yuille, 2010)."""
        weights, data = self.curvature.weights + RIDGE * self._is_input, self.curvature.data
        noise = rng.normal(size=(len(weights), count))
        for rows, correlation, scatter in self.patterns:
            drawn = (
                np.array([correlation.draw(rng) for _ in range(count)]).T if correlation.found else noise[data][rows]
            )
            noise[data][rows] = drawn * np.sqrt(scatter * correlation.first_covariances[0])
        steps = self.factor.solve(self.curvature.tape.backward(noise * np.sqrt(weights)[:, None])).T
        return np.asarray(np.sqrt(self.scale) * steps + np.sqrt(self.floor) * rng.normal(size=steps.shape))

    def moved_rows(self, steps: np.ndarray) -> np.ndarray:
        """J steps, for steps shaped (theta, ...)."""
        return np.asarray((self.curvature.tape.forward(steps)[self.curvature.data].T * self._roots).T)

    def pulled(self, rows: np.ndarray) -> np.ndarray:
        """J' rows, for rows shaped (rows, ...)."""
        weights = np.zeros((len(self.curvature.weights) - self.curvature.data.start, *rows.shape[1:]))
        weights[: len(rows)] = (rows.T * self._roots).T
        return self.curvature.tape.backward(weights)

    @cached_property
    def factor(self) -> Factor:
        return self.curvature.factor(RIDGE)

    @cached_property
    def covariance(self) -> np.ndarray:
        return self._times(np.eye(self._size))

    @cached_property
    def plain(self) -> np.ndarray:
        return self.scale * self.factor.solve(np.eye(self._size))

    @cached_property
    def slopes(self) -> np.ndarray:
        return self.moved_rows(np.eye(self._size)).T

    def _times(self, gradients: np.ndarray) -> np.ndarray:
        found = self.factor.solve(gradients)
        if self.patterns:
            rows = self.moved_rows(found)
            for own, correlation, scatter in self.patterns:
                rows[own] = scatter * correlation.times(rows[own]) - rows[own]
            found = found + self.factor.solve(self.pulled(rows))
        return np.asarray(self.scale * found + (self.floor * gradients.T).T)

    def _variances(self, curvature: Curvature) -> np.ndarray:
        """Of the tape's variables. The sandwich's part is minus the derivative of (H + e E)^-1 by e."""
        factor = self.factor if curvature is self.curvature else curvature.factor(RIDGE)
        found = factor.variances()
        if self.patterns:
            found += (found - self._nudged(curvature).factor(RIDGE).variances()[: len(found)]) / NUDGE
        if np.any(self.floor):
            independent = Factor(curvature.tape, 0 * factor.gains, 1 / np.maximum(self.floor, 1e-300))
            return np.asarray(self.scale * found.clip(0) + independent.variances())
        return self.scale * found.clip(0)

    def _nudged(self, curvature: Curvature) -> Curvature:
        """H + NUDGE E. The form u'Ru is the sum of squares of u passed through the autoregression, until it fades."""
        weights = curvature.weights.copy()
        for rows, correlation, scatter in self.patterns:
            weights[curvature.data][rows] *= 1 + NUDGE * (scatter * (not correlation.found) - 1)
        curvature = replace(curvature, weights=weights)
        for rows, correlation, scatter in [one for one in self.patterns if one[1].found]:
            count, lags = correlation.count, np.arange(1, len(correlation.coefficients) + 1)
            steps = np.arange(count + np.count_nonzero(correlation.covariances))[:, None]
            own = curvature.data.start + rows.start + steps.clip(max=count - 1)
            parents = np.hstack([own, curvature.tape.rows.size + steps - lags])
            roots = np.pad(self._roots[rows], (0, len(steps) - count))[:, None]
            factors = np.hstack([roots, correlation.coefficients * (steps >= lags)])
            curvature = curvature.with_rows(
                Rows.of(parents, factors), NUDGE * scatter * correlation.innovation_variance
            )
        return curvature

    @property
    def _size(self) -> int:
        return self.curvature.tape.inputs

    @property
    def _is_input(self) -> np.ndarray:
        return np.arange(len(self.curvature.weights)) < self._size

    @cached_property
    def _roots(self) -> np.ndarray:
        return np.sqrt(self.curvature.weights[self.curvature.data])


Spread = DenseSpread | ChainSpread
