"""Noise models: the distribution of one observation about its mean.

Each has at most one *level*, a dispersion or a standard deviation. Arrays are shaped (rows,).
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from epifit.solvers.codegen.cache import kernel

Array = np.ndarray
# A model that expects nothing where cases were seen gets a bad likelihood, but a finite one.
SMALLEST_MEAN = 1e-10


class Noise(ABC):
    """The four abstract methods define a noise model. The rest follow numerically, unless it has closed forms."""

    level_name: str | None = "noise_sd"
    counts = False

    @abstractmethod
    def log_density(self, y: Array, mean: Array, level: float) -> Array:
        """Of each row, with its constants."""

    @abstractmethod
    def cdf(self, y: Array, mean: Array, level: float) -> Array:
        """P(Y <= y), which scores censored rows."""

    @abstractmethod
    def weights(self, mean: Array, level: float) -> Array:
        """The square root of each row's Fisher information on its mean."""

    @abstractmethod
    def quantile(self, share: Array | float, mean: Array, level: float, stderr: Array | float = 0.0) -> Array:
        """A quantile of a new observation, when the mean itself has this standard error."""

    def floor(self, y: Array) -> float:
        """The least mean that can be scored."""
        return -math.inf

    def usual_level(self, mean: Array) -> float:
        """A level for artificial data."""
        return 0.02 * float(mean.max())

    def log_likelihood(self, y: Array, mean: Array, level: float) -> float:
        return float(self.log_density(y, mean, level).sum())

    def residuals(self, y: Array, mean: Array, level: float) -> tuple[Array, Array]:
        """Deviance residuals, r = sign(m - y) sqrt(2 (l(y; y) - l(y; m))), and dr/dm.

        Their squares add up to the deviance, so least squares on them is maximum likelihood (McCullagh and Nelder,
        1989, section 2.4).
        """
        weights, best = self.weights(mean, level), self.log_density(y, y, level)
        low, found, high = (
            np.sign(at - y) * np.sqrt(2 * np.abs(best - self.log_density(y, at, level)))
            for at in (mean - 1e-4 / weights, mean, mean + 1e-4 / weights)
        )
        return found, (high - low) * weights / 2e-4

    def fit_level(self, y: Array, mean: Array, level: float | None) -> float:
        """The maximum-likelihood level, by Newton's method on its logarithm, from `level` if given."""
        size = 1 + float(np.abs(y).max())
        level = level or (10.0 if self.counts else float(np.std(y - mean)) + 1e-7 * size)
        lowest, highest = (1e-3, 1e4 * size) if self.counts else (1e-7 * size, math.inf)
        for _ in range(40):
            slope, curve = self.level_slopes(y, mean, level)
            step = min(max(-slope / curve if curve < 0 else math.copysign(2, slope), -2), 2)
            level = min(max(level * math.exp(step), lowest), highest)
            if abs(step) < 0.02 or level in (lowest, highest):
                break
        return level

    def level_slopes(self, y: Array, mean: Array, level: float) -> tuple[float, float]:
        """The first two derivatives of the log-likelihood by the log of the level."""
        low, middle, high = (self.log_likelihood(y, mean, level * math.exp(step)) for step in (-0.01, 0, 0.01))
        return (high - low) / 0.02, (high - 2 * middle + low) / 0.01**2

    def level_information(self, y: Array, mean: Array, level: float, fitted: int) -> float:
        """The information on the log of the level, after `fitted` parameters of the mean."""
        return -self.level_slopes(y, mean, level)[1]

    def draw(self, rng: np.random.Generator, mean: Array, level: float) -> Array:
        return self.quantile(rng.random(mean.shape), mean, level)


class Normal(Noise):
    def log_density(self, y: Array, mean: Array, level: float) -> Array:
        return -(self.residuals(y, mean, level)[0] ** 2) / 2 - math.log(level * math.sqrt(2 * math.pi))

    def cdf(self, y: Array, mean: Array, level: float) -> Array:
        return special.ndtr(-self.residuals(y, mean, level)[0])

    def weights(self, mean: Array, level: float) -> Array:
        return np.full(len(mean), 1 / level)

    def quantile(self, share: Array | float, mean: Array, level: float, stderr: Array | float = 0.0) -> Array:
        return mean + special.ndtri(share) * np.hypot(level, stderr)

    def residuals(self, y: Array, mean: Array, level: float) -> tuple[Array, Array]:
        return (mean - y) / level, self.weights(mean, level)

    def fit_level(self, y: Array, mean: Array, level: float | None) -> float:
        # Exact data would send the level to zero, and the solver's own error would then pass for signal.
        return max(float(np.sqrt(np.mean((mean - y) ** 2))), 1e-7 * float(np.abs(y).max()), 1e-100)

    def level_slopes(self, y: Array, mean: Array, level: float) -> tuple[float, float]:
        squares = float(np.sum(self.residuals(y, mean, level)[0] ** 2))
        return squares - len(y), -2 * squares

    def level_information(self, y: Array, mean: Array, level: float, fitted: int) -> float:
        return 2.0 * max(len(y) - fitted, 1)


class Lognormal(Normal):
    """The model gives the median."""

    def log_density(self, y: Array, mean: Array, level: float) -> Array:
        return super().log_density(y, mean, level) - np.log(y)

    def weights(self, mean: Array, level: float) -> Array:
        return 1 / (level * mean)

    def quantile(self, share: Array | float, mean: Array, level: float, stderr: Array | float = 0.0) -> Array:
        return mean * np.exp(special.ndtri(share) * np.hypot(level, np.minimum(stderr / mean, 10)))

    def floor(self, y: Array) -> float:
        return SMALLEST_MEAN * float(y.min())

    def usual_level(self, mean: Array) -> float:
        return 0.1

    def residuals(self, y: Array, mean: Array, level: float) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return np.log(mean / np.maximum(y, 0)) / level, self.weights(mean, level)

    def fit_level(self, y: Array, mean: Array, level: float | None) -> float:
        return max(float(np.sqrt(np.mean(np.log(mean / y) ** 2))), 1e-7)


class NegativeBinomial(Noise):
    """Variance m + m^2 / k, where the level is the dispersion k."""

    level_name: str | None = "dispersion"
    counts = True

    def log_density(self, y: Array, mean: Array, level: float) -> Array:
        choose = -special.betaln(level, y + 1) - np.log(y + level)
        return choose - level * np.log1p(mean / level) - y * np.log1p(level / mean)

    def cdf(self, y: Array, mean: Array, level: float) -> Array:
        return np.where(y < 0, 0, special.betainc(level, np.floor(y).clip(0) + 1, level / (level + mean)))

    def weights(self, mean: Array, level: float) -> Array:
        return 1 / np.sqrt(mean * (1 + mean / level))

    def quantile(self, share: Array | float, mean: Array, level: float, stderr: Array | float = 0.0) -> Array:
        from scipy.stats import nbinom

        size = 1 / np.clip(1 / level + (stderr / mean) ** 2 * (1 + 1 / level), 1e-5 / (1 + mean), 100)
        return nbinom.ppf(share, size, np.minimum(size / (size + mean), 1 - 1e-15))

    def floor(self, y: Array) -> float:
        return SMALLEST_MEAN

    def usual_level(self, mean: Array) -> float:
        return 20.0

    def residuals(self, y: Array, mean: Array, level: float) -> tuple[Array, Array]:
        residuals, slopes = np.empty(len(y)), np.empty(len(y))
        kernel("counts").deviance_residuals(y, mean, level, residuals, slopes)
        return residuals, slopes

    def fit_level(self, y: Array, mean: Array, level: float | None) -> float:
        return kernel("counts").best_dispersion(y, mean, level or 0.0)

    def level_slopes(self, y: Array, mean: Array, level: float) -> tuple[float, float]:
        return kernel("counts").dispersion_slopes(y, mean, level)

    def draw(self, rng: np.random.Generator, mean: Array, level: float) -> Array:
        return rng.poisson(np.minimum(mean * rng.gamma(level, 1 / level, mean.shape), 1e18)).astype(float)


class Poisson(NegativeBinomial):
    """The limit of infinite k."""

    level_name = None

    def log_density(self, y: Array, mean: Array, level: float) -> Array:
        return y * np.log(mean) - mean - special.gammaln(y + 1)

    def cdf(self, y: Array, mean: Array, level: float) -> Array:
        return np.where(y < 0, 0, special.gammaincc(np.floor(y).clip(0) + 1, mean))

    def usual_level(self, mean: Array) -> float:
        return math.inf

    def fit_level(self, y: Array, mean: Array, level: float | None) -> float:
        return math.inf

    def draw(self, rng: np.random.Generator, mean: Array, level: float) -> Array:
        return rng.poisson(np.minimum(mean, 1e18)).astype(float)


NOISES = {"normal": Normal(), "lognormal": Lognormal(), "negative_binomial": NegativeBinomial(), "poisson": Poisson()}
