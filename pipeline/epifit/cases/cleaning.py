"""The steps from a series as read to a series that can be fitted, in order."""

from datetime import date

import numpy as np

from epifit.cases.log import Log
from epifit.cases.series import Series
from epifit.cases.totals import difference
from epifit.clock import Moment
from epifit.errors import InputError
from epifit.study.schema import Data


def clean(series: Series, kind: str, counted_from: Moment | None, data: Data, log: Log) -> Series:
    missing = np.isnan(series.value)
    for row in np.flatnonzero(missing):
        log.change("missing", *series.at(row))
    series = _require_rows(series.take(~missing), "has no number in the selected rows")
    if kind == "cumulative":
        since = None if counted_from is None else position(series, counted_from, "counted_from")
        series = _require_rows(difference(series, since, log), "has only one total, so no count")
    for row in np.flatnonzero(series.value < 0)[:1]:
        raise InputError(f'"{series.name}", line {series.line[row]}: a count cannot be negative. Correct the cell.')
    return cut(series, data)


def cut(series: Series, data: Data) -> Series:
    """Keep the rows that lie wholly between `from` and `to`."""
    keep = np.ones(len(series), dtype=bool)
    if data.first is not None:
        keep &= (series.begin if series.dated else series.end) >= position(series, data.first, "data.from")
    if data.last is not None:
        keep &= series.end <= position(series, data.last, "data.to", end=True)
    span = f"{series.when(0)} to {series.when(-1)}"
    return _require_rows(series.take(keep), f"runs from {span}, so data.from and data.to leave nothing")


def position(series: Series, moment: Moment, key: str, end: bool = False) -> float:
    """Where a date, a year or a time of the study falls among the rows."""
    if series.dated and isinstance(moment, date):
        return moment.toordinal() + end
    if series.dated and isinstance(moment, int) and 1000 <= moment <= 2200:
        return date(moment + end, 1, 1).toordinal()
    if series.dated or isinstance(moment, date):
        raise InputError(f"{key} is {moment}, but the data's times are like {series.when(0)}. Write it the same way.")
    return moment


def _require_rows(series: Series, problem: str) -> Series:
    if not len(series):
        raise InputError(f'"{series.name}" {problem}.')
    return series
