"""Quantiles of the coming weeks' counts.

Weekly growth follows a damped autoregression, and each week's counts have a passing error of their own.
How large both are is learnt from the series' past, by marginal likelihood.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special
from scipy.linalg import cho_factor, cho_solve

from epifit.projection.scores import LEVELS
from epifit.projection.tracking import Tracked

SHOCKS = 0.02 * 1.5 ** np.arange(9)
PASSING_ERRORS = (0.01, 0.04, 0.08, 0.16, 0.32)


@dataclass(frozen=True)
class Settings:
    """Chosen on the series that docs/forecasts.md names."""

    memory: float = 0.85  # the share of this week's growth that the next keeps
    momentum: float = 0.0  # the share of the last change in growth that is repeated
    drift: float = 0.0  # the growth to which it returns
    window: int = 30  # weeks that the sizes are learnt from
    tails: float = 5.0  # degrees of freedom of Student's t
    spread: float = 1.0
    widening: float = 0.0
    caution: float = 0.0


def quantiles(tracked: Tracked, settings: Settings = Settings()) -> np.ndarray:  # noqa: B008 - frozen
    """Shaped (weeks ahead, levels)."""
    count, weeks = len(tracked.growth), len(tracked.log_ahead)
    steps = np.eye(count) - (settings.memory + settings.momentum) * np.eye(count, k=-1) + settings.momentum * np.eye(count, k=-2)
    learnt = (np.arange(count) >= count - weeks - settings.window) & (np.arange(count) >= 2)
    surprise = steps @ (tracked.growth - settings.drift)
    evidence, centres, variances = [], [], []
    for shock, error in product(SHOCKS, PASSING_ERRORS):
        firm, passing = np.where(learnt, shock, 0.4) ** -2.0, np.where(learnt, error, 0.1) ** -2.0
        precision, pull = tracked.information.copy(), tracked.pull.copy()
        precision[:count, :count] += steps.T * firm @ steps
        precision[np.arange(count, 2 * count), np.arange(count, 2 * count)] += passing
        pull[:count] -= steps.T @ (firm * surprise)
        factor = cho_factor(precision, check_finite=False)
        solved = cho_solve(factor, np.column_stack([pull, tracked.ahead.T]), check_finite=False)
        fit = pull @ solved[:, 0] - firm @ surprise**2 + np.log(firm * passing).sum()
        evidence.append(fit / 2 - np.log(factor[0].diagonal()).sum())
        centres.append(tracked.ahead @ solved[:, 0])
        variances.append(np.sum(tracked.ahead.T * solved[:, 1:], axis=0))
    weights = special.softmax(evidence)
    centre = weights @ centres
    variance = weights @ (variances + (centres - centre) ** 2) + tracked.doubt + tracked.scatter
    return _counts(tracked.log_ahead + centre, variance, settings)


def _counts(centre: np.ndarray, variance: np.ndarray, settings: Settings) -> np.ndarray:
    """Student's t on the log of the mean, with Poisson noise added on the root scale, where it is constant."""
    scale = np.sqrt(variance) * settings.spread * (1 + settings.widening * np.arange(len(centre)))
    centre = centre - settings.caution * np.minimum(variance, 1)
    root = np.exp(centre / 2)[:, None]
    shift = np.exp((centre[:, None] + np.minimum(scale, 2)[:, None] * special.stdtrit(settings.tails, LEVELS)) / 2) - root
    return np.rint((root + np.sign(shift) * np.hypot(shift, special.ndtri(LEVELS) / 2)).clip(0) ** 2)
