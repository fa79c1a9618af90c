"""The covariance of theta, and which kind of interval suits the data."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg.lapack import dgeqrf

from epifit.formulas.distributions import Z95
from epifit.inference.autocorrelation import Autoregression, fit_autoregression
from epifit.inference.chain.curvature import Curvature
from epifit.inference.chain.tape import Taped
from epifit.inference.density import LogDensity
from epifit.inference.optimize import smoothing
from epifit.inference.optimize.gauss_newton import Optimum
from epifit.inference.uncertainty.spread import ChainSpread, DenseSpread, Spread
from epifit.observation.model import ObservationModel

# The standard error given to a direction that the data do not see at all.
UNSEEN = 1e3
MOST_ROWS_FOR_PROFILE = 120
MOST_UNKNOWNS_FOR_PROFILE = 5


@dataclass(frozen=True)
class Uncertainty:
    """An interval spans `critical` standard errors, or a rise of `cutoff` in deviance.

    `overdispersion` has each series' Pearson statistic over its degrees of freedom where that is too high, or else 1.
    """

    method: str
    reason: str
    spread: Spread
    critical: float
    cutoff: float
    correlations: list[Autoregression]
    overdispersion: list[float]
    widening: float = 1.0

    def distance(self, step: np.ndarray) -> float:
        """The rise in deviance that a step in theta would bring, were the problem linear."""
        moved = step @ self.spread.slopes
        return float(moved @ moved)

    def error(self, gradient: np.ndarray, is_plain: bool = False) -> float:
        """The standard error of a quantity with this gradient."""
        return math.sqrt(self.spread.variance(gradient, is_plain))


def assess(density: LogDensity, optimum: Optimum, asked: str) -> Uncertainty:
    """The covariance (J'WJ)^-1 of theta, and the method for its intervals.

    Where the residuals have a correlation matrix R, or Poisson counts an overdispersion s, it is the sandwich
    (J'WJ)^-1 J'W^(1/2) s R W^(1/2) J (J'WJ)^-1 (Liang and Zeger, 1986), with Student's t on the effective sample size.
    """
    rows, unknowns, freedom = len(density.y), len(density.space.unknowns), density.degrees_of_freedom
    correlations, scatter = _residual_patterns(density, optimum)
    # Least squares estimates its own scale, hence Student's t and Fisher's F. Counts use the likelihood ratio.
    counts = all(
        one.noise.counts or not (one.own_dispersion or i in density.tied) for i, one in enumerate(density.observations)
    )
    scale = 1.0 if counts else rows / freedom
    plain = _plain(density, optimum, scale)
    critical = Z95 if counts else float(special.stdtrit(freedom, 0.975))
    cutoff = critical**2 if counts else rows * math.log1p(critical**2 / freedom)
    correlated, overdispersed = any(c.found for c in correlations), max(scatter) > 1
    if asked != "auto" or not (correlated or overdispersed):
        small = rows <= MOST_ROWS_FOR_PROFILE and unknowns <= MOST_UNKNOWNS_FOR_PROFILE and not density.space.break_unit
        if asked != "auto":
            method, reason = asked, "asked"
        elif density.prior:
            method, reason = ("laplace", "prior") if density.prior.marginals else ("wald", "smooth")
        else:
            method, reason = ("profile", "small") if small else ("wald", "large")
        return Uncertainty(method, reason, plain, critical, cutoff, correlations, scatter)

    patterns = tuple((own, c, s) for (_, own), c, s in zip(density.parts, correlations, scatter, strict=True))
    spread = plain.with_patterns(patterns, unknowns)
    inflation = max(c.inflation for c in correlations)
    wide = max(float(special.stdtrit(max(freedom / inflation, min(freedom, 4)), 0.975)), critical)
    widening = float(np.median(np.sqrt(spread.diagonal / plain.diagonal)[: max(unknowns, 1)])) * wide / critical
    reason = "correlated" if correlated else "overdispersed"
    method = "laplace" if density.prior.marginals else "wald"
    reason = f"prior_{reason}" if density.prior.marginals else reason
    return Uncertainty(method, reason, spread, wide, cutoff, correlations, scatter, widening)


def _plain(density: LogDensity, optimum: Optimum, scale: float) -> Spread:
    """With a prior it is the posterior covariance, whose bands hold on average along a curve (Nychka, 1988)."""
    weights, prior, theta = density.weights(optimum.mean, optimum.dispersions), density.prior, optimum.theta
    if isinstance(optimum.prediction, Taped) and density.is_chain:
        diagonal = prior.marginal_quadratic(theta)[1] + prior.lacking_curvature(theta)
        return ChainSpread(Curvature.of(optimum.prediction, weights, diagonal, prior.smooth.values()), scale)
    slopes = optimum.prediction[1:] * weights
    if beyond := density.beyond_residuals(theta, optimum.mean, optimum.dispersions):
        inverse = smoothing.inverse(slopes @ slopes.T + beyond[1] + np.diag(prior.lacking_curvature(theta)))
    else:
        inverse = _inverse(slopes)
    return DenseSpread(scale * inverse, scale * inverse, slopes, scale)


def _residual_patterns(density: LogDensity, optimum: Optimum) -> tuple[list[Autoregression], list[float]]:
    residuals, rows = density.signed_residuals(optimum.mean, optimum.dispersions), len(density.y)
    correlations, scatter = [], []
    for observation, own in density.parts:
        series, mean, count = residuals[own], optimum.mean[own], len(observation.y)
        # What is left of an exact fit, or of counts near zero, is smooth but is not noise.
        noisy = series @ series > 0.2 * count
        if observation.noise.counts:
            # Deviance residuals of small counts lean one way, which would look like correlation: fade them out.
            series = series * np.minimum(mean, 1)
        correlations.append(fit_autoregression(series * noisy, round(density.model_freedom * count / rows)))
        poisson = observation.spec.noise in ("poisson", "binomial")
        scatter.append(_overdispersion(observation, mean, density.degrees_of_freedom / rows) if poisson else 1.0)
    return correlations, scatter


def _overdispersion(series: ObservationModel, mean: np.ndarray, free_share: float) -> float:
    """Pearson's statistic over its degrees of freedom, if that is too high for Poisson or binomial noise; else 1."""
    told = (mean >= 1) & (series.margin == 0)
    pearson = (series.y - mean) * series.plain_noise.weights(mean, math.inf)
    statistic, freedom = float(np.sum(pearson[told] ** 2)), max(told.sum() * free_share, 1)
    return statistic / freedom if special.chdtrc(freedom, statistic) < 0.005 else 1.0


def _inverse(slopes: np.ndarray) -> np.ndarray:
    """Invert the Fisher information by SVD, isolating non-identifiable directions. `slopes` is (theta, rows)."""
    _, sizes, axes = np.linalg.svd(np.triu(dgeqrf(slopes.T)[0][: len(slopes)]))
    sizes = np.append(sizes, np.zeros(len(axes) - len(sizes)))
    sizes[sizes < 1e-8 * sizes.max(initial=0)] = 0
    return (axes.T / (sizes**2 + UNSEEN**-2)) @ axes
