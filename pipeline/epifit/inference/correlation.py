"""Residuals that are correlated in time: how strongly, and what that does to sums of them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import matmul_toeplitz, toeplitz

FEWEST_ROWS = 12
LONGEST_LAG = 14


@dataclass(frozen=True)
class Correlation:
    """An autoregression fitted to the residuals. Without `coefficients`, they pass for independent."""

    lag_one: float
    coefficients: np.ndarray
    covariances: np.ndarray  # at every lag, relative to the residuals' mean square

    @property
    def found(self) -> bool:
        return len(self.coefficients) > 0

    @property
    def inflation(self) -> float:
        """How many times the variance of a long sum exceeds that of independent terms."""
        return max(float(2 * self.covariances.sum() - self.covariances[0]), 1.0)

    def spread(self, weights: np.ndarray) -> np.ndarray:
        """The covariance of weighted sums of the residuals, one sum per row of `weights`."""
        return weights @ (matmul_toeplitz(self.covariances, weights.T) if self.found else weights.T)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Standard normal noise with this correlation, by embedding it in a circle."""
        circle = np.concatenate([self.covariances, self.covariances[-2:0:-1]]) / self.covariances[0]
        spectrum = np.sqrt(np.fft.rfft(circle).real.clip(0))
        return np.fft.irfft(spectrum * np.fft.rfft(rng.normal(size=len(circle))), len(circle))[: len(self.covariances)]


def lag_one(residuals: np.ndarray) -> float:
    return float(residuals[1:] @ residuals[:-1] / max(residuals @ residuals, 1e-300))


def measure_correlation(residuals: np.ndarray, fitted: int) -> Correlation:
    """`fitted` is the number of smooth effects that the fit took out, which hides some of the correlation."""
    count, first = len(residuals), lag_one(residuals)
    longest = min(LONGEST_LAG, count // 8)
    seen = np.array([residuals[lag:] @ residuals[: count - lag] for lag in range(longest + 1)])
    seen /= max(seen[0], 1e-300)
    # The first test is one-sided at 2.5%. The second finds slow swings under a zigzag.
    if count < FEWEST_ROWS or (first + fitted / count < 2 / np.sqrt(count) and seen[1:].sum() < 3 * np.sqrt(longest / count)):
        return Correlation(first, np.empty(0), np.eye(1, count)[0])
    order = min(range(1, longest + 1), key=lambda p: count * np.log(_autoregress(seen[: p + 1])[1]) + np.log(count) * p)
    covariances = seen[: order + 1]
    for _ in range(2):
        coefficients, innovation = _autoregress(covariances)
        hidden = min(fitted / count * innovation / (1 - coefficients.sum()) ** 2, 1.0)
        covariances = seen[: order + 1] + hidden
    coefficients = _autoregress(covariances)[0]
    extended = np.append(covariances, np.zeros(count - order - 1))
    for lag in range(order + 1, count):
        extended[lag] = coefficients @ extended[lag - 1 : lag - order - 1 : -1]
        if np.abs(extended[lag - order : lag + 1]).max() < 1e-4:
            break
    return Correlation(first, coefficients, extended)


def _autoregress(covariances: np.ndarray) -> tuple[np.ndarray, float]:
    """The Yule-Walker coefficients, and the variance that they leave."""
    coefficients = np.linalg.solve(toeplitz(covariances[:-1]), covariances[1:])
    return coefficients, max(float(covariances[0] - coefficients @ covariances[1:]), 1e-12)
