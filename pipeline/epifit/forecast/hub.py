"""Forecasts as tables of quantiles, and as the files that a hub takes."""

from calendar import SATURDAY
from datetime import date

import numpy as np
import pandas as pd

from epifit.errors import InputError
from epifit.forecast.scores import LEVELS
from epifit.messages import tr
from epifit.study.schema import Forecast

LAST_HORIZON = 3


def quantile_table(origins: list[date], values: np.ndarray, target: str, location: str) -> pd.DataFrame:
    """forecast.csv: the reference date ends the last week of data, and horizon 1 is the week after."""
    origin, horizon, level = np.indices(values.shape).reshape(3, -1)
    reference = np.array(origins, dtype="datetime64[D]")[origin]
    return pd.DataFrame(
        {
            "reference_date": reference,
            "target": target,
            "horizon": horizon + 1,
            "target_end_date": reference + 7 * (horizon + 1),
            "location": location,
            "output_type": "quantile",
            "output_type_id": LEVELS[level],
            "value": values.ravel(),
        }
    )


def check_hub(spec: Forecast, last: date) -> None:
    if spec.hub and last.weekday() != SATURDAY:
        raise InputError(
            tr(
                'forecast.hub = "{}" needs weeks that end on Saturday, and these end on {}. Check data.week_label '
                "and data.weeks.",
                spec.hub,
                tr("Monday Tuesday Wednesday Thursday Friday Saturday Sunday").split()[last.weekday()],
            )
        )


def hub_tables(spec: Forecast, tables: list[pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """A table for each round, by its file's name. FluSight's reference date ends the first week that is forecast."""
    if not spec.hub or not tables:
        return {}
    rows = pd.concat(tables, ignore_index=True).query(f"horizon <= {LAST_HORIZON + 1}")
    rows = rows.assign(
        reference_date=rows["reference_date"] + np.timedelta64(7, "D"),
        target=spec.target or "wk inc flu hosp",
        horizon=rows["horizon"] - 1,
        location=rows["location"].str.replace(r"^(\d)$", r"0\1", regex=True),
        value=rows["value"].round().astype("int64"),
    )
    return {f"hub/{day:%Y-%m-%d}-{spec.team}-{spec.model}": own for day, own in rows.groupby("reference_date")}
