"""bands.csv: the spread of a stochastic epidemic over time, whichever method found it."""

import math

import numpy as np
import pandas as pd

from epifit.models.model import Model

QUANTILES = {"q025": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q975": 0.975}
BAND_ROWS = 200


def band_rows(count: int) -> np.ndarray:
    return np.unique(np.append(np.arange(0, count, math.ceil(count / BAND_ROWS)), count - 1))


def bands_table(
    model: Model, times: np.ndarray, mean: np.ndarray, ode: np.ndarray, columns: dict[str, np.ndarray]
) -> pd.DataFrame:
    """`columns` are shaped (band rows, compartments)."""
    rows, count = band_rows(len(times)), len(model.compartments)
    columns = {"mean": mean[rows, :count], **columns, "ode": ode[rows, :count]}
    labels = {"compartment": np.repeat(model.compartments, len(rows)), "time": np.tile(times[rows], count)}
    return pd.DataFrame(labels | {name: values.T.ravel() for name, values in columns.items()})
