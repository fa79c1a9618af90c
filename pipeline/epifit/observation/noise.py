"""Noise models: the distribution of one observation about its mean.

Each has at most one *dispersion*: the negative binomial's k, or a scale. Arrays are shaped (rows,).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import special

from epifit.solvers.codegen.cache import kernel

Array = np.ndarray
Likelihood = Callable[[Array, float, Array], tuple[float, float]]
# A model that expects nothing where cases were seen gets a bad likelihood, but a finite one.
SMALLEST_MEAN = 1e-10


class Noise(ABC):
    """The four abstract methods define a noise model. The rest follow numerically, unless it has closed forms."""

    dispersion_name: str | None = "noise_sd"
    counts = False

    @abstractmethod
    def log_density(self, y: Array, mean: Array, dispersion: float) -> Array:
        """Of each row, with its constants."""

    @abstractmethod
    def cdf(self, y: Array, mean: Array, dispersion: float) -> Array:
        """P(Y <= y), which scores censored rows."""

    @abstractmethod
    def weights(self, mean: Array, dispersion: float) -> Array:
        """The square root of each row's Fisher information on its mean."""

    @abstractmethod
    def quantile(self, share: Array | float, mean: Array, dispersion: float, stderr: Array | float = 0.0) -> Array:
        """A quantile of a new observation, when the mean itself has this standard error."""

    def floor(self, y: Array) -> float:
        """The least mean that can be scored."""
        return -math.inf

    def usual_dispersion(self, mean: Array) -> float:
        """A dispersion for artificial data."""
        return 0.02 * float(mean.max())

    def log_likelihood(self, y: Array, mean: Array, dispersion: float) -> float:
        return float(self.log_density(y, mean, dispersion).sum())

    def residuals(self, y: Array, mean: Array, dispersion: float) -> tuple[Array, Array]:
        """Deviance residuals, r = sign(m - y) sqrt(2 (l(y; y) - l(y; m))), and dr/dm.

        Their squares add up to the deviance, so least squares on them is maximum likelihood (McCullagh and Nelder,
        1989, section 2.4).
        """
        weights, best = self.weights(mean, dispersion), self.log_density(y, y, dispersion)
        low, found, high = (
            np.sign(at - y) * np.sqrt(2 * np.abs(best - self.log_density(y, at, dispersion)))
            for at in (mean - 1e-4 / weights, mean, mean + 1e-4 / weights)
        )
        return found, (high - low) * weights / 2e-4

    def fit_dispersion(self, y: Array, mean: Array, dispersion: float | None) -> float:
        """The maximum-likelihood dispersion, by Newton's method on its logarithm, from `dispersion` if given."""
        size = 1 + float(np.abs(y).max())
        dispersion = dispersion or (10.0 if self.counts else float(np.std(y - mean)) + 1e-7 * size)
        lowest, highest = (1e-3, 1e4 * size) if self.counts else (1e-7 * size, math.inf)
        for _ in range(40):
            slope, curve = self.dispersion_slopes(y, mean, dispersion)
            step = min(max(-slope / curve if curve < 0 else math.copysign(2, slope), -2), 2)
            dispersion = min(max(dispersion * math.exp(step), lowest), highest)
            if abs(step) < 0.02 or dispersion in (lowest, highest):
                break
        return dispersion

    def dispersion_slopes(self, y: Array, mean: Array, dispersion: float) -> tuple[float, float]:
        """The first two derivatives of the log-likelihood by the log dispersion."""
        low, middle, high = (self.log_likelihood(y, mean, dispersion * math.exp(step)) for step in (-0.01, 0, 0.01))
        return (high - low) / 0.02, (high - 2 * middle + low) / 0.01**2

    def dispersion_information(self, y: Array, mean: Array, dispersion: float, fitted: int) -> float:
        """The information on the log dispersion, after `fitted` parameters of the mean."""
        return -self.dispersion_slopes(y, mean, dispersion)[1]

    def differentiable(self, y: Array) -> Likelihood:
        """The log-likelihood of these values and its derivative by the log dispersion. It writes the score too."""

        def likelihood(mean: Array, dispersion: float, score: Array) -> tuple[float, float]:
            residuals, slopes = self.residuals(y, mean, dispersion)
            np.multiply(residuals, -slopes, out=score)
            by_log = self.dispersion_slopes(y, mean, dispersion)[0] if self.dispersion_name else 0.0
            return self.log_likelihood(y, mean, dispersion), by_log

        return likelihood

    def draw(self, rng: np.random.Generator, mean: Array, dispersion: float) -> Array:
        return self.quantile(rng.random(mean.shape), mean, dispersion)


class Normal(Noise):
    def log_density(self, y: Array, mean: Array, dispersion: float) -> Array:
        return -(self.residuals(y, mean, dispersion)[0] ** 2) / 2 - math.log(dispersion * math.sqrt(2 * math.pi))

    def cdf(self, y: Array, mean: Array, dispersion: float) -> Array:
        return special.ndtr(-self.residuals(y, mean, dispersion)[0])

    def weights(self, mean: Array, dispersion: float) -> Array:
        return np.full(len(mean), 1 / dispersion)

    def quantile(self, share: Array | float, mean: Array, dispersion: float, stderr: Array | float = 0.0) -> Array:
        return mean + special.ndtri(share) * np.hypot(dispersion, stderr)

    def residuals(self, y: Array, mean: Array, dispersion: float) -> tuple[Array, Array]:
        return (mean - y) / dispersion, self.weights(mean, dispersion)

    def fit_dispersion(self, y: Array, mean: Array, dispersion: float | None) -> float:
        # Exact data would send the scale to zero, and the solver's own error would then pass for signal.
        return max(float(np.sqrt(np.mean((mean - y) ** 2))), 1e-7 * float(np.abs(y).max()), 1e-100)

    def dispersion_slopes(self, y: Array, mean: Array, dispersion: float) -> tuple[float, float]:
        squares = float(np.sum(self.residuals(y, mean, dispersion)[0] ** 2))
        return squares - len(y), -2 * squares

    def dispersion_information(self, y: Array, mean: Array, dispersion: float, fitted: int) -> float:
        return 2.0 * max(len(y) - fitted, 1)


class Lognormal(Normal):
    """The model gives the median."""

    def log_density(self, y: Array, mean: Array, dispersion: float) -> Array:
        return super().log_density(y, mean, dispersion) - np.log(y)

    def weights(self, mean: Array, dispersion: float) -> Array:
        return 1 / (dispersion * mean)

    def quantile(self, share: Array | float, mean: Array, dispersion: float, stderr: Array | float = 0.0) -> Array:
        return mean * np.exp(special.ndtri(share) * np.hypot(dispersion, np.minimum(stderr / mean, 10)))

    def floor(self, y: Array) -> float:
        return SMALLEST_MEAN * float(y.min())

    def usual_dispersion(self, mean: Array) -> float:
        return 0.1

    def residuals(self, y: Array, mean: Array, dispersion: float) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return np.log(mean / np.maximum(y, 0)) / dispersion, self.weights(mean, dispersion)

    def fit_dispersion(self, y: Array, mean: Array, dispersion: float | None) -> float:
        return max(float(np.sqrt(np.mean(np.log(mean / y) ** 2))), 1e-7)


class NegativeBinomial(Noise):
    """Variance m + m^2 / k, for the dispersion k."""

    dispersion_name: str | None = "dispersion"
    counts = True

    def log_density(self, y: Array, mean: Array, dispersion: float) -> Array:
        given = np.array(np.broadcast_arrays(y, mean, dispersion), float)
        found = np.empty(given.shape[1:])
        kernel("counts").log_probabilities(*given.reshape(3, -1), found.reshape(-1))
        return found

    def cdf(self, y: Array, mean: Array, dispersion: float) -> Array:
        return np.where(
            y < 0, 0, special.betainc(dispersion, np.floor(y).clip(0) + 1, dispersion / (dispersion + mean))
        )

    def weights(self, mean: Array, dispersion: float) -> Array:
        return 1 / np.sqrt(mean * (1 + mean / dispersion))

    def quantile(self, share: Array | float, mean: Array, dispersion: float, stderr: Array | float = 0.0) -> Array:
        """By bisection within Cantelli's bounds. scipy.stats has it too, but takes a third of a second to load."""
        size = 1 / np.clip(1 / dispersion + (stderr / mean) ** 2 * (1 + 1 / dispersion), 1e-5 / (1 + mean), 100)
        chance, sd = np.minimum(size / (size + mean), 1 - 1e-15), np.sqrt(mean * (1 + mean / size))
        below = np.floor(mean - sd * np.sqrt(1 / share - 1)).clip(0) - 1
        above = np.ceil(mean + sd * np.sqrt(share / (1 - share))) + 1
        while np.any(above - below > np.maximum(1, 1e-15 * above)):
            middle = np.ceil((below + above) / 2)
            enough = special.betainc(size, middle + 1, chance) >= share
            below, above = np.where(enough, below, middle), np.where(enough, middle, above)
        return above + 0.0  # never -0

    def floor(self, y: Array) -> float:
        return SMALLEST_MEAN

    def usual_dispersion(self, mean: Array) -> float:
        return 20.0

    def residuals(self, y: Array, mean: Array, dispersion: float) -> tuple[Array, Array]:
        residuals, slopes = np.empty(len(y)), np.empty(len(y))
        kernel("counts").deviance_residuals(y, mean, dispersion, residuals, slopes)
        return residuals, slopes

    def fit_dispersion(self, y: Array, mean: Array, dispersion: float | None) -> float:
        return kernel("counts").best_dispersion(y, mean, dispersion or 0.0)

    def dispersion_slopes(self, y: Array, mean: Array, dispersion: float) -> tuple[float, float]:
        return kernel("counts").dispersion_slopes(y, mean, dispersion)

    def draw(self, rng: np.random.Generator, mean: Array, dispersion: float) -> Array:
        return rng.poisson(np.minimum(mean * rng.gamma(dispersion, 1 / dispersion, mean.shape), 1e18)).astype(float)


class Poisson(NegativeBinomial):
    """The limit of infinite k."""

    dispersion_name = None

    def log_density(self, y: Array, mean: Array, dispersion: float) -> Array:
        return super().log_density(y, mean, math.inf)

    def cdf(self, y: Array, mean: Array, dispersion: float) -> Array:
        return np.where(y < 0, 0, special.gammaincc(np.floor(y).clip(0) + 1, mean))

    def usual_dispersion(self, mean: Array) -> float:
        return math.inf

    def fit_dispersion(self, y: Array, mean: Array, dispersion: float | None) -> float:
        return math.inf

    def draw(self, rng: np.random.Generator, mean: Array, dispersion: float) -> Array:
        return rng.poisson(np.minimum(mean, 1e18)).astype(float)


NOISES = {"normal": Normal(), "lognormal": Lognormal(), "negative_binomial": NegativeBinomial(), "poisson": Poisson()}
# A deterministic model gives only the mean of the events. They are about Poisson, and so are those that are seen.
NOISES["binomial"] = NOISES["poisson"]
