"""Lack of fit. The noise is judged without the fitted dispersion, which would absorb the miss."""

import numpy as np
from scipy import special

from epifit.messages import Notice
from epifit.observation.model import ObservationModel

BLOCKS, FEW_ROWS = 15, 4  # of a series; and in a block that is not rounded to whole weeks
# A miss has to be this large, and also this many standard errors.
TOTAL_FACTOR, PEAK_FACTOR, SURE = 1.25, 1.6, 4.0


def misfit(observation: ObservationModel, mean: np.ndarray, dispersion: float) -> Notice | None:
    """The first of the total, the peak and the 95% band that is far off."""
    y = mean.clip(observation.y - observation.margin, observation.y + observation.margin)
    if len(y) < 8 or y.min() < 0 or not y.any():
        return None
    # Successive differences leave the noise, whatever slow miss lies under it (von Neumann, 1941).
    variance = np.append(0, np.diff(y - mean) ** 2 / 2) + observation.noise.counts * np.minimum(y, mean)
    about = {"series": observation.name}
    if _far(y.sum(), mean.sum(), variance.sum(), TOTAL_FACTOR):
        return Notice("poor_fit", about | _totals(mean.sum(), y.sum()), "total")
    size = max(len(y) // BLOCKS, 2)
    window = np.ones(7 * round(size / 7) if size > FEW_ROWS else size)
    seen, fitted, noise, widths = (
        np.convolve(part, window, "valid") for part in (y, mean, variance, observation.widths)
    )
    if observation.noise.counts and size <= FEW_ROWS:
        # So few rows say little of their own noise. The whole series' ratio of variance to mean sets its floor.
        noise = np.maximum(noise, fitted * np.mean(np.diff(y - mean) ** 2 / 2) / mean.mean())
    for top in (np.argmax(seen / widths), np.argmax(fitted / widths)):
        if _far(seen[top], fitted[top], noise[top], PEAK_FACTOR):
            return Notice("poor_fit", about | _totals(fitted[top], seen[top]), "peak")
    below, upto = (observation.noise.cdf(y - step, mean, dispersion) for step in (observation.noise.counts, 0))
    outside = int(np.sum((below > 0.975) | (upto < 0.025)))
    if outside > 0.25 * len(y) and special.bdtrc(outside - 1, len(y), 0.05) < 1e-3:
        return Notice("poor_fit", about | {"share": f"{outside / len(y):.0%}"}, "band")
    return None


def _totals(fitted: float, seen: float) -> dict[str, float]:
    return {"fitted": float(f"{fitted:.3g}"), "seen": seen}


def _far(seen: float, fitted: float, variance: float, factor: float) -> bool:
    return max(seen, fitted) > factor * min(seen, fitted) and (seen - fitted) ** 2 > SURE**2 * variance
