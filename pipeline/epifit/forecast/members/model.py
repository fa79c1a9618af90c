"""The study's model, with its growth damped and its errors widened as past forecasts showed they should be."""

import numpy as np
from scipy import special

from epifit.forecast.members.member import Opinion, Panel
from epifit.forecast.outlook import Outlook
from epifit.forecast.scores import LEVELS, MEDIAN

# These were chosen on the series that docs/calibration.md names.
MEMORY = 0.65  # the share of a week's growth that the next week keeps
STEADY = 0.015  # weekly growth that changes by less than this is carried on in full
TAILS, SPREAD = 5, 0.88  # degrees of freedom and scale of Student's t
CAUTION = 1.0  # times the variance, off the log of the median: a count's mean, not its median, follows the trend
SATURATION = 0.5  # people react to a steep rise, so a rise of u in log counts becomes log(1 + s u) / s
SURPRISE = 0.12  # a weekly change in growth that the last weeks need not have shown


def model(panel: Panel) -> Opinion:
    none = np.full((panel.weeks, len(LEVELS)), np.nan)
    return Opinion(np.array([_model_counts(one.outlook) if one and one.outlook else none for one in panel.snapshots]))


def _model_counts(outlook: Outlook) -> np.ndarray:
    """Shaped (weeks ahead, levels): Student's t on the log of the mean, with Poisson noise added on the root scale."""
    steady = np.exp(-((outlook.shock / STEADY) ** 2))
    kept = (MEMORY + (1 - MEMORY) * steady) ** np.arange(len(outlook.change))
    change = np.cumsum(np.diff(outlook.change, prepend=0) * kept * kept[min(1, len(kept) - 1)] ** 0.5)
    shocks = (outlook.shock**2 + (SURPRISE * (1 - steady)) ** 2) * np.cumsum((np.cumsum(kept) - 0.5) ** 2)
    variance = outlook.variance * (np.cumsum(kept) / np.arange(1, len(kept) + 1)) ** 2 + shocks
    spread = np.minimum(SPREAD * np.sqrt(variance), 2)[:, None] * special.stdtrit(TAILS, LEVELS)
    changes, bend = (change - CAUTION * np.minimum(variance, 1))[:, None] + spread, SATURATION * (1 - steady) + 1e-9
    roots = np.exp((outlook.log_now + changes.clip(max=0) + np.log1p(bend * changes.clip(0)) / bend) / 2)
    median = roots[:, [MEDIAN]]
    return (median + np.sign(spread) * np.hypot(roots - median, special.ndtri(LEVELS) / 2)).clip(0) ** 2
