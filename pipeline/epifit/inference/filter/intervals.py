"""Likelihood intervals around the maximum of a random process."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special
from scipy.optimize import brentq

from epifit.formulas.distributions import Z95
from epifit.inference.autocorrelation import fit_autoregression
from epifit.inference.filter.likelihood import scatter
from epifit.inference.filter.maximum import Filtered
from epifit.inference.filter.quasi_newton import maximise
from epifit.inference.optimize.gauss_newton import Optimum, Penalty
from epifit.inference.uncertainty.covariance import MOST_UNKNOWNS_FOR_PROFILE, Uncertainty
from epifit.inference.uncertainty.estimates import Intervals
from epifit.inference.uncertainty.spread import DenseSpread
from epifit.results.estimate import Estimate


def assess_process(fit: Filtered, asked: str) -> Uncertainty:
    """From the observed information. The process itself makes rows correlated, so nothing is widened."""
    density = fit.process.density
    covariance = np.linalg.inv(fit.information)[: density.size, : density.size]
    small = len(density.space.unknowns) <= MOST_UNKNOWNS_FOR_PROFILE
    usual = "laplace" if density.prior else "profile" if small else "wald"
    method = usual if asked == "auto" else asked
    correlations = [fit_autoregression(fit.innovations[rows], 0) for _, rows in density.parts]
    spread = DenseSpread(covariance, covariance, np.linalg.cholesky(np.linalg.inv(covariance)))
    reason = fit.likelihood.means + "_unchecked" * (fit.likelihood.unchecked is not None)
    return Uncertainty(method, reason, spread, Z95, Z95**2, correlations, overdispersion=[1.0] * len(correlations))


@dataclass(kw_only=True)
class ProcessIntervals(Intervals):
    filtered: Filtered

    def __post_init__(self) -> None:
        self.optimum = replace(self.optimum, log_likelihood=self.filtered.likelihood(self.filtered.x))

    def refit(self, near: Optimum, penalty: Penalty, tolerance: float) -> Optimum:
        own, size = self.filtered.likelihood, self.density.size

        def padded(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            residuals, slopes = penalty(x[:size])
            return residuals, np.vstack([slopes, np.zeros((len(x) - size, len(residuals)))])

        start = own.off_flat_ends(self.density.full(near.theta, near.dispersions))
        x, value = maximise(own.log_posterior, start, own.box, self.filtered.information, padded, tolerance / 2)
        return Optimum(x[:size], self.density.dispersions_in(x), near.prediction, value)

    def sample(self) -> np.ndarray:
        return self.drawn[:, : self.density.size]

    @cached_property
    def drawn(self) -> np.ndarray:
        """Full vectors in proportion to their likelihood, by importance resampling of a widened normal."""
        own, x, rng = self.filtered.likelihood, self.filtered.x, np.random.default_rng([self.seed, 7, 5])
        z = rng.normal(size=(self.draws // 2, len(x)))
        z, wider = np.vstack([z, -z]), 1 + 0.8 / len(x)
        points = (x + wider * z @ scatter(own, x)).clip(*own.box)
        weights = special.softmax([own.log_posterior(one) for one in points] + np.sum(z**2, axis=1) / 2)
        weights = np.minimum(weights, 1 / math.sqrt(len(z)))  # truncated, after Ionides (2008)
        return np.asarray(points[np.cumsum(weights / weights.sum()).searchsorted((np.arange(len(z)) + 0.5) / len(z))])

    def noise_dispersion(self, series: int) -> Estimate:
        fit, dispersion = self.filtered, self.optimum.dispersions[series]
        j = self.density.size + sum(bool(one.own_dispersion) for one in self.density.observations[:series])
        if (error := math.sqrt(np.linalg.inv(fit.information)[j, j])) < 1:
            factor = math.exp(Z95 * error)
            return Estimate(dispersion, dispersion * error, dispersion / factor, dispersion * factor)
        # Chance explains the scatter by itself, so the data only limit how much more there could be.
        counts, top = self.density.observations[series].noise.counts, fit.likelihood(fit.x)

        def excess(log: float) -> float:
            return min(2 * (top - fit.likelihood(np.where(np.arange(len(fit.x)) == j, log, fit.x))) - Z95**2, 1e9)

        far = fit.likelihood.box[0 if counts else 1][j]
        end = math.exp(brentq(excess, far, fit.x[j], xtol=1e-3)) if excess(far) > 0 else None
        return Estimate(dispersion, lower=end) if counts else Estimate(dispersion, upper=end)
