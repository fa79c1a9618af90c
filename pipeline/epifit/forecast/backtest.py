"""The forecast and its backtest. Each origin cleans the data anew, so that nothing later reaches it."""

from datetime import date, timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epifit.cases.cases import Cases
from epifit.cases.clean.tidy import tidy
from epifit.cases.files import Reading
from epifit.errors import InputError, NumericalError
from epifit.forecast.process import process_counts
from epifit.forecast.quantiles import forecast_counts
from epifit.forecast.scores import LEVELS, baseline, track_record
from epifit.forecast.weeks import weekly_counts
from epifit.messages import text
from epifit.parallel import each
from epifit.study.schema import Study

FEWEST_WEEKS = 4
FEWEST_WEEKS_FOR_BACKTEST = 16


def forecast_tables(
    study: Study, reading: Reading, cases: Cases, location: str
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """forecast.csv and backtest.csv by name, and the entry for analysis.json."""
    assert study.forecast
    weeks, counts = study.forecast.weeks, weekly_counts(study, cases)
    if len(counts) < FEWEST_WEEKS:
        raise InputError(f"[forecast] needs at least {FEWEST_WEEKS} whole weeks of data, and there are {len(counts)}.")
    days = list(counts)
    target = f"wk inc {study.series_names[0]}"
    tables = {"forecast": _hub_table(days[-1:], forecast_from(study, reading, days[-1])[0][None], target, location)}
    entry: dict[str, Any] = {"reference_date": days[-1].isoformat(), "backtest": None, "undefined": {}}
    entry["observed"] = {day.isoformat(): count for day, count in counts.items() if np.isfinite(count)}
    if study.forecast.backtest:
        origins = days[FEWEST_WEEKS_FOR_BACKTEST - 1 : -1]
        made = dict(zip(origins, each(partial(_attempt, study, reading), origins, "Backtest"), strict=True))
        kept = {origin: pair for origin, pair in made.items() if pair}
        ours, theirs = (np.array([pair[k] for pair in kept.values()]).reshape(-1, weeks, len(LEVELS)) for k in (0, 1))
        observed = np.array([[counts.get(day + timedelta(7 * h), np.nan) for h in range(1, weeks + 1)] for day in kept])
        tables["backtest"] = _hub_table(list(kept), ours, target, location)
        if np.isfinite(observed).any():
            entry["backtest"] = track_record(ours, theirs, observed) | {"failed_origins": len(made) - len(kept)}
        else:
            entry["undefined"]["backtest"] = text("undefined.short_history", study.language)
    return tables, entry


def forecast_from(study: Study, reading: Reading, origin: date) -> tuple[np.ndarray, np.ndarray]:
    """The model's quantiles and the baseline's, from the data up to the origin."""
    assert study.forecast
    weeks = study.forecast.weeks
    # The last rows are incomplete only at the end of the file, which lies after every origin.
    study = _cleaning(study, drop_last=0)
    cases = tidy(study, reading, origin).cases
    history = np.array(list(weekly_counts(study, cases).values()))
    if not np.isfinite(history).any():
        raise InputError("[forecast] needs whole weeks, and every week here has a gap. See clean.gaps.")
    if study.clean.spikes == "warn":
        # One day's backlog would pass for a wild swing in transmission, and widen the forecasts for months.
        cases = tidy(_cleaning(study, spikes="drop"), reading, origin).cases
    method = process_counts if study.fit.process == "stochastic" else forecast_counts
    return method(study, cases, origin, weeks), baseline(history, weeks)


def _cleaning(study: Study, **rules: object) -> Study:
    return study.model_copy(update={"clean": study.clean.model_copy(update=rules)})


def _attempt(study: Study, reading: Reading, origin: date) -> tuple[np.ndarray, np.ndarray] | None:
    try:
        return forecast_from(study, reading, origin)
    except (InputError, NumericalError):
        return None


def _hub_table(origins: list[date], values: np.ndarray, target: str, location: str) -> pd.DataFrame:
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
