"""The fitted curve beside the data, with its bands: what fitted.csv holds."""

import math

import numpy as np
import pandas as pd

from epifit.cases.cases import Cases
from epifit.inference.fit import Fit
from epifit.inference.uncertainty.covariance import Z95


def fitted_table(fit: Fit, cases: Cases) -> pd.DataFrame:
    """`lower` and `upper` hold 95% of new observations; `curve_lower` and `curve_upper` the fitted curve."""
    density, optimum = fit.density, fit.optimum
    uncertainty = fit.estimator.uncertainty if fit.estimator else None
    doubt = np.zeros(len(density.y))
    if uncertainty:
        doubt = uncertainty.error(optimum.prediction[1:]) * uncertainty.reach / Z95
    residuals = -density.signed_residuals(optimum.mean, optimum.dispersions) if density.observations else doubt
    frames = []
    for (observation, rows), dispersion in zip(density.parts, optimum.dispersions, strict=True):
        mean, noise = optimum.mean[rows], observation.noise
        if uncertainty and not noise.counts:
            dispersion *= math.sqrt(len(density.y) / density.degrees_of_freedom) * uncertainty.reach / Z95
        low, high = mean - Z95 * doubt[rows], mean + Z95 * doubt[rows]
        if observation.floor > 0:
            factor = np.exp(np.minimum(Z95 * doubt[rows] / mean, 20))
            low, high = mean / factor, mean * factor
        lower, upper = (noise.quantile(share, mean, dispersion, doubt[rows]) for share in (0.025, 0.975))
        if min(observation.y.min(), mean.min()) >= 0:
            lower, low = lower.clip(0), low.clip(0)
        # A band reaches past the population only as far as the model or the data do, through repeated infections.
        most = np.maximum(density.population, np.maximum(mean, observation.y))
        upper, high = np.fmin(upper, most), np.fmin(high, most)
        own = cases.table.iloc[cases.index(observation.name)].assign(series=observation.name)
        frames.append(
            own.assign(
                fitted=mean, lower=lower, upper=upper, curve_lower=low, curve_upper=high, residual=residuals[rows]
            )
        )
    empty = dict.fromkeys(["fitted", "lower", "upper", "curve_lower", "curve_upper", "residual"], 0.0)
    return pd.concat(frames, ignore_index=True) if frames else cases.table.iloc[:0].assign(**empty)
