"""The forecast hubs' conventions: quantile levels, the weighted interval score, and their baseline."""

from typing import Any

import numpy as np

LEVELS = np.array([0.01, 0.025, *[round(0.05 * k, 2) for k in range(1, 20)], 0.975, 0.99])
BASELINE_DRAWS = 5000


def interval_score(quantiles: np.ndarray, observed: np.ndarray | float) -> np.ndarray:
    """The weighted interval score (Bracher et al., 2021): the mean over levels tau of 2 (1[y <= q] - tau) (q - y).

    The last axis of `quantiles` follows LEVELS.
    """
    error = quantiles - np.asarray(observed)[..., None]
    return np.mean(2 * ((error >= 0) - LEVELS) * error, axis=-1)


def baseline(history: np.ndarray, weeks: int) -> np.ndarray:
    """The last weekly count, spread by sums of past weekly changes with either sign, and cut at zero."""
    changes = np.diff(history)
    changes = changes[np.isfinite(changes)]
    steps = np.concatenate([changes, -changes]) if len(changes) else np.zeros(1)
    drawn = np.random.default_rng(0).choice(steps, (weeks, BASELINE_DRAWS)).cumsum(axis=0)
    return (history[np.isfinite(history)][-1] + np.quantile(np.hstack([drawn, -drawn]), LEVELS, axis=1).T).clip(0)


def track_record(forecasts: np.ndarray, baselines: np.ndarray, observed: np.ndarray) -> dict[str, Any]:
    """Forecasts are shaped (origins, horizons, levels). `observed` is NaN where the outcome is not known."""
    known = np.isfinite(observed)

    def summary(rows: np.ndarray) -> dict[str, Any]:
        ours, seen = forecasts[rows], observed[rows]
        score, other = (float(interval_score(q, seen).mean()) for q in (ours, baselines[rows]))
        covered = {
            f"coverage_{size}": float(np.mean((ours[:, k] <= seen) & (seen <= ours[:, -1 - k])))
            for size, k in ((50, 6), (95, 1))
        }
        return {
            "forecasts": len(seen),
            "score": score,
            "baseline_score": other,
            "ratio": score / other if other else None,
            **covered,
        }

    horizons = [h for h in range(known.shape[1]) if known[:, h].any()]
    return {
        "origins": len(observed),
        "horizons": [{"horizon": h + 1, **summary(known & (np.arange(known.shape[1]) == h))} for h in horizons],
        "overall": summary(known),
    }
