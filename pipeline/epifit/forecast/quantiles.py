"""Quantiles of the coming weeks' counts.

Weekly growth follows a damped autoregression, and each week's counts have a passing error of their own.
How large both are is learnt from the series' past, by marginal likelihood.
"""

from contextlib import suppress
from datetime import date
from itertools import product

import numpy as np
from scipy import special
from scipy.linalg import cho_factor, cho_solve

from epifit.cases.cases import Cases
from epifit.errors import NumericalError
from epifit.forecast.linearisation import MEMORY, Linearisation, linearise
from epifit.forecast.scores import LEVELS
from epifit.study.schema import Study

SHOCKS = 0.02 * 1.5 ** np.arange(9)
PASSING_ERRORS = (0.01, 0.04, 0.08, 0.16, 0.32)
# These were chosen on the series that docs/forecasts.md names, as was MEMORY.
MOMENTUM = 0.15  # the share of the last change in growth that is repeated
PRIOR_AGAINST_STEADY = 4.0  # the log evidence at which growth that never fades is as likely as growth that does
WINDOW = 30  # weeks from which the sizes are learnt
TAILS, SPREAD = 5, 0.88  # degrees of freedom and scale of Student's t
CAUTION = 0.6  # times the variance, off the log of the median: a count's mean, not its median, follows the trend
SATURATION = 0.3  # people react to a steep rise, so a rise of u in log counts becomes log(1 + s u) / s


def forecast_counts(study: Study, cases: Cases, origin: date, weeks: int) -> np.ndarray:
    """Shaped (weeks ahead, levels). No count is above the population."""
    linear, found = linearise(study, cases, origin, weeks), np.array(np.nan)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        found = quantiles(linear)
    if not np.isfinite(found).all():
        raise NumericalError("[forecast]: the model gives no finite forecast here. Check it against the last weeks.")
    return found.clip(max=np.floor(linear.population))


def quantiles(linear: Linearisation) -> np.ndarray:
    """Shaped (weeks ahead, levels): those of fading and of steady growth, averaged by their evidence."""
    fading, steady = _outlook(linear, MEMORY, MOMENTUM), _outlook(linear, 1.0, 0.0)
    share = special.expit(steady[0] - fading[0] - PRIOR_AGAINST_STEADY)
    counts = _counts(linear.log_now, *fading[1:], SATURATION), _counts(linear.log_now, *steady[1:], 1e-9)
    return np.rint(np.expm1((1 - share) * np.log1p(counts[0]) + share * np.log1p(counts[1])))


def _outlook(linear: Linearisation, memory: float, momentum: float) -> tuple[float, np.ndarray, np.ndarray]:
    """The log evidence for this kind of growth, and the mean and variance of the change in log counts."""
    count, weeks = len(linear.growth), len(linear.log_ahead)
    steps = np.eye(count) - (memory + momentum) * np.eye(count, k=-1) + momentum * np.eye(count, k=-2)
    learnt = (np.arange(count) >= count - weeks - WINDOW) & (np.arange(count) >= 2)
    surprise = steps @ linear.growth
    evidence, centres, variances = [], [], []
    for shock, error in product(SHOCKS, PASSING_ERRORS):
        firm, passing = np.where(learnt, shock, 0.4) ** -2.0, np.where(learnt, error, 0.1) ** -2.0
        precision, score = linear.information.copy(), linear.score.copy()
        precision[:count, :count] += steps.T * firm @ steps
        precision[np.arange(count, 2 * count), np.arange(count, 2 * count)] += passing
        score[:count] -= steps.T @ (firm * surprise)
        factor = cho_factor(precision, check_finite=False)
        solved = cho_solve(factor, np.column_stack([score, linear.ahead.T]), check_finite=False)
        fit = score @ solved[:, 0] - firm @ surprise**2 + np.log(firm * passing).sum()
        evidence.append(fit / 2 - np.log(factor[0].diagonal()).sum())
        centres.append(linear.ahead @ solved[:, 0])
        variances.append(np.sum(linear.ahead.T * solved[:, 1:], axis=0))
    weights = special.softmax(evidence)
    centre = weights @ centres
    variance = weights @ (variances + (centres - centre) ** 2) + linear.variance + linear.overdispersion
    return float(special.logsumexp(evidence)), linear.log_ahead + centre - linear.log_now, variance


def _counts(log_now: float, change: np.ndarray, variance: np.ndarray, saturation: float) -> np.ndarray:
    """Student's t on the log of the mean, with Poisson noise added on the root scale, where it is constant."""
    spread = np.minimum(SPREAD * np.sqrt(variance), 2)[:, None] * special.stdtrit(TAILS, LEVELS)
    changes = (change - CAUTION * np.minimum(variance, 1))[:, None] + spread
    roots = np.exp((log_now + changes.clip(max=0) + np.log1p(saturation * changes.clip(0)) / saturation) / 2)
    median = roots[:, [len(LEVELS) // 2]]
    return (median + np.sign(spread) * np.hypot(roots - median, special.ndtri(LEVELS) / 2)).clip(0) ** 2
