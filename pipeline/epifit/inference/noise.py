"""The four noise models. Each can score, draw, and fit its level: a dispersion or a standard deviation."""

import math

import numpy as np
from scipy import special

from epifit.engine.cache import kernel

Array = np.ndarray
# A model that expects nothing where cases were seen gets a bad likelihood, but a finite one.
SMALLEST_MEAN = 1e-10


class Normal:
    level_name: str | None = "noise_sd"
    counts = False

    def floor(self, y: Array) -> float:
        """The least mean that can be scored."""
        return -math.inf

    def residuals(self, y: Array, mean: Array, level: float) -> tuple[Array, Array]:
        """Residuals whose squares add up to the deviance, and their derivatives by the mean."""
        return (mean - y) / level, self.weights(mean, level)

    def weights(self, mean: Array, level: float) -> Array:
        """The square root of each observation's information on its mean."""
        return np.full(len(mean), 1 / level)

    def log_likelihood(self, y: Array, mean: Array, level: float) -> float:
        residuals = self.residuals(y, mean, level)[0]
        return float(-residuals @ residuals / 2 - len(y) * math.log(level * math.sqrt(2 * math.pi)))

    def fit_level(self, y: Array, mean: Array, level: float | None) -> float:
        # Exact data would send the level to zero, and the solver's own error would then pass for signal.
        return max(float(np.sqrt(np.mean((mean - y) ** 2))), 1e-7 * float(np.abs(y).max()), 1e-100)

    def quantile(self, share: Array | float, mean: Array, level: float, doubt: Array | float = 0.0) -> Array:
        """A quantile of a new observation, when the mean itself has the standard error `doubt`."""
        return mean + special.ndtri(share) * np.hypot(level, doubt)

    def draw(self, rng: np.random.Generator, mean: Array, level: float) -> Array:
        return self.quantile(rng.random(mean.shape), mean, level)


class Lognormal(Normal):
    """The model gives the median."""

    def floor(self, y: Array) -> float:
        return SMALLEST_MEAN * float(y.min())

    def residuals(self, y: Array, mean: Array, level: float) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return np.log(mean / y) / level, self.weights(mean, level)

    def weights(self, mean: Array, level: float) -> Array:
        return 1 / (level * mean)

    def log_likelihood(self, y: Array, mean: Array, level: float) -> float:
        return super().log_likelihood(y, mean, level) - float(np.log(y).sum())

    def fit_level(self, y: Array, mean: Array, level: float | None) -> float:
        return max(float(np.sqrt(np.mean(np.log(mean / y) ** 2))), 1e-7)

    def quantile(self, share: Array | float, mean: Array, level: float, doubt: Array | float = 0.0) -> Array:
        return mean * np.exp(special.ndtri(share) * np.hypot(level, np.minimum(doubt / mean, 10)))


class NegativeBinomial(Normal):
    """Variance m + m^2 / k, where the level is k."""

    level_name: str | None = "dispersion"
    counts = True

    def floor(self, y: Array) -> float:
        return SMALLEST_MEAN

    def residuals(self, y: Array, mean: Array, level: float) -> tuple[Array, Array]:
        residuals, slopes = np.empty(len(y)), np.empty(len(y))
        kernel("counts").deviance_residuals(y, mean, level, residuals, slopes)
        return residuals, slopes

    def weights(self, mean: Array, level: float) -> Array:
        return 1 / np.sqrt(mean * (1 + mean / level))

    def log_likelihood(self, y: Array, mean: Array, level: float) -> float:
        choose = -special.betaln(level, y + 1) - np.log(y + level)
        return float(np.sum(choose - level * np.log1p(mean / level) - y * np.log1p(level / mean)))

    def fit_level(self, y: Array, mean: Array, level: float | None) -> float:
        return kernel("counts").best_dispersion(y, mean, level or 0.0)

    def level_slopes(self, y: Array, mean: Array, level: float) -> tuple[float, float]:
        """The first two derivatives of the log-likelihood by log k."""
        return kernel("counts").dispersion_slopes(y, mean, level)

    def quantile(self, share: Array | float, mean: Array, level: float, doubt: Array | float = 0.0) -> Array:
        from scipy.stats import nbinom

        size = 1 / np.clip(1 / level + (doubt / mean) ** 2 * (1 + 1 / level), 1e-5 / (1 + mean), 100)
        return nbinom.ppf(share, size, np.minimum(size / (size + mean), 1 - 1e-15))

    def draw(self, rng: np.random.Generator, mean: Array, level: float) -> Array:
        return rng.poisson(np.minimum(mean * rng.gamma(level, 1 / level, mean.shape), 1e18)).astype(float)


class Poisson(NegativeBinomial):
    """The level is infinite."""

    level_name = None

    def log_likelihood(self, y: Array, mean: Array, level: float) -> float:
        return float(np.sum(y * np.log(mean) - mean - special.gammaln(y + 1)))

    def fit_level(self, y: Array, mean: Array, level: float | None) -> float:
        return math.inf

    def draw(self, rng: np.random.Generator, mean: Array, level: float) -> Array:
        return rng.poisson(np.minimum(mean, 1e18)).astype(float)


NOISES = {"normal": Normal(), "lognormal": Lognormal(), "negative_binomial": NegativeBinomial(), "poisson": Poisson()}
