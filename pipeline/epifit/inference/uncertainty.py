"""The covariance of theta, and which kind of interval suits the data."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from epifit.inference.correlation import Correlation, measure_correlation
from epifit.inference.descent import Optimum
from epifit.inference.problem import Problem

# The standard error given to a direction that the data do not see at all.
UNSEEN = 1e3
MOST_ROWS_FOR_PROFILE = 120
MOST_UNKNOWNS_FOR_PROFILE = 5


@dataclass(frozen=True)
class Uncertainty:
    """An interval reaches `reach` standard errors, or a rise of `cutoff` in deviance.

    `plain` is the covariance that independent residuals would give. `slopes` are the weighted means' derivatives.
    """

    method: str
    reason: str
    covariance: np.ndarray
    plain: np.ndarray
    reach: float
    cutoff: float
    correlations: list[Correlation]
    scatter: list[float]  # per series: Pearson's statistic over its degrees of freedom, where it is too high, or 1
    widening: float
    slopes: np.ndarray

    def distance(self, step: np.ndarray) -> float:
        """The rise in deviance that a step in theta would bring, were the problem linear."""
        moved = step @ self.slopes
        return float(moved @ moved)

    def error(self, gradient: np.ndarray) -> np.ndarray:
        """The standard error of quantities with these gradients, shaped (theta, ...)."""
        return np.sqrt(np.sum(gradient * (self.covariance @ gradient), axis=0).clip(0))


def assess(problem: Problem, optimum: Optimum, asked: str) -> Uncertainty:
    rows, smooth = len(problem.y), len(problem.layout.unknowns)
    freedom = max(rows - problem.size, 1)
    weights = problem.weights(optimum.mean, optimum.levels)
    residuals = problem.residuals(optimum.mean, optimum.levels)[0]
    pearson = (optimum.mean - problem.y) * weights
    correlations, scatter = [], []
    for observation, own in problem.parts:
        count = len(observation.y)
        # What is left of an exact fit, or of counts near zero, is smooth but is not noise.
        noisy = np.mean(residuals[own] ** 2) > 0.2
        series = _centred(residuals[own], optimum.mean[own]) if observation.noise.counts else residuals[own]
        correlations.append(measure_correlation(series * noisy, round(smooth * count / rows)))
        told = optimum.mean[own] >= 1
        statistic, left = float(np.sum(pearson[own][told] ** 2)), max(told.sum() * freedom / rows, 1)
        excessive = observation.spec.noise == "poisson" and special.chdtrc(left, statistic) < 0.005
        scatter.append(statistic / left if excessive else 1.0)

    slopes = optimum.prediction[1:] * weights
    inverse = _inverse(slopes)
    # Least squares estimates its own scale, hence Student's t and Fisher's F. Counts use the likelihood ratio.
    counts = all(observation.noise.counts for observation in problem.observations)
    plain = inverse if counts else inverse * rows / freedom
    reach = float(special.ndtri(0.975) if counts else special.stdtrit(freedom, 0.975))
    cutoff = reach**2 if counts else rows * math.log1p(reach**2 / freedom)
    correlated, overdispersed = any(c.found for c in correlations), max(scatter) > 1
    if asked != "auto" or not (correlated or overdispersed):
        small = rows <= MOST_ROWS_FOR_PROFILE and smooth <= MOST_UNKNOWNS_FOR_PROFILE and not problem.layout.break_unit
        method, reason = (asked, "asked") if asked != "auto" else ("profile", "small") if small else ("wald", "large")
        return Uncertainty(method, reason, plain, plain, reach, cutoff, correlations, scatter, 1.0, slopes)

    # The sandwich: the same estimates, with the covariance that such residuals give them.
    influence = inverse @ slopes
    extra = sum(
        s * c.spread(influence[:, own]) - influence[:, own] @ influence[:, own].T
        for (_, own), c, s in zip(problem.parts, correlations, scatter, strict=True)
    )
    covariance = plain + extra * (1 if counts else rows / freedom)
    covariance = covariance + np.diag(
        (plain.diagonal() - covariance.diagonal()).clip(0) * (np.arange(problem.size) < smooth)
    )
    inflation = max(c.inflation for c in correlations)
    wide = max(float(special.stdtrit(max(freedom / inflation, min(freedom, 4)), 0.975)), reach)
    widening = float(np.median(np.sqrt(covariance.diagonal() / plain.diagonal())[: max(smooth, 1)])) * wide / reach
    reason = "correlated" if correlated else "overdispersed"
    return Uncertainty("wald", reason, covariance, plain, wide, cutoff, correlations, scatter, widening, slopes)


def _centred(residuals: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Deviance residuals of small counts lean one way, which would look like correlation: fade them out."""
    return residuals * np.minimum(mean, 1)


def _inverse(slopes: np.ndarray) -> np.ndarray:
    """The inverse of the information, by singular values, so that a blind direction spoils no other."""
    _, sizes, axes = np.linalg.svd(np.linalg.qr(slopes.T, mode="r"))
    sizes = np.append(sizes, np.zeros(len(axes) - len(sizes)))
    sizes[sizes < 1e-8 * sizes.max(initial=0)] = 0
    return (axes.T / (sizes**2 + UNSEEN**-2)) @ axes
