"""Interval censoring: rows of which only a range is known, as in "<5"."""

import numpy as np

from epifit.observation.noise import Array, Noise


class Censored(Noise):
    """Another noise model, on a series in which a row with a `margin` scores log P(y - margin <= Y <= y + margin)."""

    def __init__(self, noise: Noise, y: Array, margin: Array) -> None:
        self.noise, self.rows = noise, np.flatnonzero(margin)
        self.dispersion_name, self.counts = noise.dispersion_name, noise.counts
        self.lower, self.upper = (y - margin)[self.rows].clip(0), (y + margin)[self.rows]

    def log_density(self, y: Array, mean: Array, dispersion: float) -> Array:
        found = self.noise.log_density(y, mean, dispersion)
        found[self.rows] = self._log_chance(mean[self.rows], dispersion)
        return found

    def cdf(self, y: Array, mean: Array, dispersion: float) -> Array:
        return self.noise.cdf(y, mean, dispersion)

    def weights(self, mean: Array, dispersion: float) -> Array:
        """A censored row has its observed information, which is at most that of an exact one."""
        found = self.noise.weights(mean, dispersion)
        found[self.rows] = np.minimum(found[self.rows], np.sqrt((-self._derivatives(mean, dispersion)[2]).clip(0)))
        return found

    def quantile(self, share: Array | float, mean: Array, dispersion: float, stderr: Array | float = 0.0) -> Array:
        return self.noise.quantile(share, mean, dispersion, stderr)

    def floor(self, y: Array) -> float:
        return self.noise.floor(y)

    def residuals(self, y: Array, mean: Array, dispersion: float) -> tuple[Array, Array]:
        """A censored row's is sqrt(-2 log P), which keeps the sum of squares a deviance."""
        residuals, slopes = self.noise.residuals(y, mean, dispersion)
        value, slope, _ = self._derivatives(mean, dispersion)
        residuals[self.rows] = root = np.sqrt(-2 * value + 1e-12)
        slopes[self.rows] = -slope / root
        return residuals, slopes

    def fit_dispersion(self, y: Array, mean: Array, dispersion: float | None) -> float:
        start = self.noise.fit_dispersion(y, mean, dispersion)
        return super().fit_dispersion(y, mean, dispersion or start) if self.dispersion_name else start

    def draw(self, rng: np.random.Generator, mean: Array, dispersion: float) -> Array:
        return self.noise.draw(rng, mean, dispersion)

    def _log_chance(self, mean: Array, dispersion: float) -> Array:
        half = 0.5  # so that whole numbers at both ends are inside, for counts and for densities
        below, upto = (self.noise.cdf(end, mean, dispersion) for end in (self.lower - half, self.upper + half))
        chance = upto - below
        # Far in a tail the difference is lost, and the range's nearer end holds nearly all of it.
        nearer_end = np.where(mean > self.upper, self.upper, self.lower.clip(1e-9))
        nearest = self.noise.log_density(nearer_end, mean, dispersion)
        lost = chance < np.where(mean > self.upper, 1e-290, 1e-9)
        return np.where(lost, nearest, np.log(chance.clip(1e-300))).clip(max=0)

    def _derivatives(self, mean: Array, dispersion: float) -> tuple[Array, Array, Array]:
        """The censored rows' log chance, and its first two derivatives by the mean, by central differences."""
        own = mean[self.rows]
        step = 1e-3 * np.abs(own) + 1e-100
        low, middle, high = (self._log_chance(own + k * step, dispersion) for k in (-1, 0, 1))
        return middle, (high - low) / (2 * step), (high - 2 * middle + low) / step**2
