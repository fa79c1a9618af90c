"""The ensemble's second member: a ridge regression over all places and all past weeks.

Counts are taken as z = (count / the place's mean)^(1/4). The change in z up to each coming week is regressed on its
last changes and its level, on the same for the mean of the places, and on the time of year. With little to learn
from, it repeats the last count.
"""

from datetime import date

import numpy as np
from scipy import optimize, special

from epifit.forecast.scores import LEVELS

YEAR, POWER = 365.25 / 7, 0.25
# These were chosen on the series that docs/forecasts.md names.
SEASONS = 1.5  # years of history from which past seasons are used
PENALTY, CALENDAR_PENALTY = 10.0, 30.0  # in weeks of data
HIGH = 1.25  # the z from which a wave is taken to be nearer its turn, as far as past seasons show that
NOISY = 0.05  # a week whose Poisson noise in z is this large counts half
SHRINK = 0.9  # of the predicted change, since no season repeats the last
TAILS, WIDTH = 4, 1.05  # Student's t: degrees of freedom, and scale over the mean absolute error


def regression_counts(counts: np.ndarray, doubts: np.ndarray, origin: date, weeks: int) -> tuple[np.ndarray, float]:
    """From counts shaped (places, weeks) with NaN where unknown, and the standard deviation of each place's last:
    quantiles shaped (places, weeks ahead, levels), and how many independent weeks they were learnt from."""
    known = np.isfinite(counts)
    scale = (np.nansum(counts.clip(0), axis=1, keepdims=True) + 1) / known.sum(axis=1, keepdims=True).clip(1)
    z = ((counts.clip(0) + 0.3) / scale) ** POWER
    carried = np.take_along_axis(z, np.maximum.accumulate(np.where(known, np.arange(z.shape[1]), 0), axis=1), axis=1)
    # The standard deviation that Poisson noise gives z.
    noise = POWER * carried / np.sqrt(carried ** (1 / POWER) * scale + 0.7)
    features, penalties = _features(carried, noise, origin)
    found, lessons = np.empty((len(z), weeks, len(LEVELS))), 0.0
    for h in range(1, weeks + 1):
        rises, x = z[:, h:] - z[:, :-h], features[:, :-h]
        usable = np.isfinite(rises + x.sum(axis=2))
        lessons = max(lessons, usable.any(axis=0).sum() * min(len(z), 9) ** 0.5)
        x, y, weights = x[usable], rises[usable], 1 / (1 + (noise[:, :-h][usable] / NOISY) ** 2)
        weights *= lessons / max(weights.sum(), 1e-300)
        gram = (x.T * weights) @ x
        ridge = np.diag(penalties * (gram.diagonal() / max(lessons, 1) + 1e-3))
        coefficients = SHRINK * np.linalg.solve(gram + ridge, (x.T * weights) @ y)
        # Nothing was learnt beyond the range of the past.
        now = np.nan_to_num(features[:, -1]).clip(x.min(axis=0, initial=0), x.max(axis=0, initial=0))
        change, fitted = now @ coefficients, x @ coefficients
        past = np.column_stack([noise[:, :-h][usable], carried[:, :-h][usable], np.abs(fitted), np.ones(len(y))])
        present = np.column_stack([noise[:, -1], carried[:, -1], np.abs(change), np.ones(len(z))])
        spread = _spread(y - fitted, past, present, h, lessons)
        unsure = POWER * carried[:, -1] * doubts / (carried[:, -1] ** (1 / POWER) * scale[:, 0])
        spread = np.sign(spread) * np.hypot(spread, np.outer(unsure, special.ndtri(LEVELS)))
        found[:, h - 1] = ((carried[:, -1] + change)[:, None] + spread).clip(0) ** (1 / POWER) * scale - 0.3
    return np.sort(np.nan_to_num(found).clip(0), axis=2), lessons


def _features(z: np.ndarray, noise: np.ndarray, origin: date) -> tuple[np.ndarray, np.ndarray]:
    """Shaped (places, weeks, features), with each one's penalty."""

    def recent(series: np.ndarray) -> list[np.ndarray]:
        before = [series[:, (np.arange(z.shape[1]) - lag).clip(0)] for lag in (1, 2, 4)]
        return [*[series - one for one in before], series - 0.9]

    trust = np.nan_to_num(1 / (1 + (noise / NOISY) ** 2))
    common = np.broadcast_to(np.nansum(z * trust, axis=0) / trust.sum(axis=0).clip(1e-9), z.shape)
    own = recent(z)
    columns = [*own, own[0] * (1 - trust), *recent(common) * (len(z) > 2)]
    count = len(columns)
    if z.shape[1] > SEASONS * YEAR:
        angle = 2 * np.pi * (origin.toordinal() / 7 + np.arange(1 - z.shape[1], 1)) / YEAR
        waves = [np.broadcast_to(wave(k * angle), z.shape) for k in (1, 2) for wave in (np.cos, np.sin)]
        columns += [np.ones(z.shape), *waves, *[(one - HIGH).clip(0) for one in (z, common)[: 1 + (len(z) > 2)]]]
    return np.stack(columns, axis=2), np.where(np.arange(len(columns)) < count, PENALTY, CALENDAR_PENALTY)


def _spread(errors: np.ndarray, past: np.ndarray, present: np.ndarray, horizon: int, lessons: float) -> np.ndarray:
    """The errors' quantiles for each place. Their size is regressed on the columns, and their shape is Student's t."""
    usual = present[:, 0] + 0.04 * horizon**0.8 * present[:, 1]
    if len(errors) >= 8:
        sizes = optimize.nnls(past, np.abs(errors))[0]
        usual += lessons / (lessons + 10) * (present @ sizes * (1 + 10 / lessons) - usual)
    return np.outer(np.nan_to_num(usual), special.stdtrit(TAILS, LEVELS) * WIDTH)
