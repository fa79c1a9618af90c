"""The fitted curve beside the data, with its bands: what fitted.csv holds."""

import math

import numpy as np
import pandas as pd

from epifit.cases.cases import Cases
from epifit.inference.fit import Fit
from epifit.inference.sample.checks import replicates
from epifit.inference.sample.posterior import Posterior
from epifit.inference.uncertainty.covariance import Z95
from epifit.inference.uncertainty.draws import Band

COLUMNS = ("fitted", "lower", "upper", "curve_lower", "curve_upper", "residual")


def fitted_table(fit: Fit, cases: Cases) -> pd.DataFrame:
    """`lower` and `upper` hold 95% of new observations; `curve_lower` and `curve_upper` the fitted curve."""
    density, optimum = fit.density, fit.optimum
    if not density.observations:
        return cases.table.iloc[:0].assign(**dict.fromkeys(COLUMNS, 0.0))
    positive = np.concatenate([np.full(len(one.y), one.floor > 0) for one in density.observations])
    band = (
        fit.draws.band(density.predict, positive)
        if fit.draws
        else Band(optimum.mean, optimum.mean, 0 * optimum.mean, optimum.mean)
    )
    drawn = replicates(fit.estimator) if isinstance(fit.estimator, Posterior) else None
    residuals, frames = -density.signed_residuals(optimum.mean, optimum.dispersions), []
    for (observation, rows), dispersion in zip(density.parts, optimum.dispersions, strict=True):
        mean, noise = optimum.mean[rows], observation.noise
        if fit.estimator and not noise.counts:
            dispersion *= (
                math.sqrt(len(density.y) / density.degrees_of_freedom) * fit.estimator.uncertainty.critical / Z95
            )
        new = [noise.quantile(share, mean, dispersion, band.stderr[rows]) for share in (0.025, 0.975)]
        new = new if drawn is None else list(np.quantile(drawn[:, rows], [0.025, 0.975], axis=0, method="inverted_cdf"))
        curve = np.minimum(band.lower[rows], mean), np.maximum(band.upper[rows], mean)
        # A band reaches past the population only as far as the model or the data do, through repeated infections.
        most = np.maximum(density.population, np.maximum(mean, observation.y))
        ends = np.fmin([*new, *curve], most).clip(0 if min(observation.y.min(), mean.min()) >= 0 else -np.inf)
        columns = dict(zip(COLUMNS, [mean, *ends, residuals[rows]], strict=True))
        frames.append(cases.of(observation.name).assign(**columns))
    return pd.concat(frames, ignore_index=True)
