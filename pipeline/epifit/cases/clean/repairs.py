"""Repairs to counts. Merging rows into one longer interval keeps the total and invents no number."""

from dataclasses import replace
from datetime import date

import numpy as np

from epifit.cases.log import Log
from epifit.cases.series import Series


def _merged(series: Series, joins: np.ndarray) -> Series:
    """Join each row marked in `joins` to the one after it."""
    last = np.flatnonzero(~np.append(joins[:-1], False))
    first = np.append(0, last[:-1] + 1)
    value, margin = np.add.reduceat([series.value, series.margin], first, axis=1)
    tested = None if series.tested is None else np.add.reduceat(series.tested, first)
    return replace(series.take(last), begin=series.begin[first], value=value, margin=margin, tested=tested)


def set_aside(series: Series, rows: np.ndarray, code: str, log: Log) -> Series:
    for row in np.flatnonzero(rows):
        log.change(code, *series.at(row), old=series.value[row])
    return series.take(~rows)


def fill_gaps(series: Series, how: str, log: Log) -> Series:
    """`how` is "zero" or "carried"."""
    after = np.flatnonzero(series.gaps > 0)
    if how == "carried":
        return _carry(series, after, "long_interval", log)
    step = np.min(series.end - series.begin)
    for row in after[::-1]:
        edges = np.linspace(series.end[row - 1], series.begin[row], max(round(series.gaps[row] / step), 1) + 1)
        edges = edges.round() if series.dated else edges
        log.change("zero_filled", *series.at(row), new=0, since=series.when(row - 1))
        zeros = np.zeros(len(edges) - 1, int)
        added = {"begin": edges[:-1], "end": edges[1:], "value": zeros, "line": zeros, "margin": zeros}
        added |= {} if series.tested is None else {"tested": zeros}
        series = replace(series, **{name: np.insert(getattr(series, name), row, v) for name, v in added.items()})  # type: ignore[arg-type]
    return series


def weekly_reports(series: Series, log: Log) -> Series:
    """Among daily rows, a stretch of rows a week apart covers whole weeks if its counts are about seven days' worth."""
    weekly = np.flatnonzero((series.gaps == 6) & (series.end - series.begin == 1))
    for stretch in np.split(weekly, np.flatnonzero(np.diff(weekly) > 2) + 1) if series.dated and len(weekly) else ():
        before, after = series.value[max(stretch[0] - 7, 0) : stretch[0]], series.value[stretch[-1] + 1 :][:7]
        daily, report = (before, stretch[0]) if len(before) > 2 else (after, stretch[-1])
        if len(stretch) >= 2 and len(daily) > 2 and series.value[report] > np.sqrt(7) * daily.mean():
            series = _carry(series, stretch, "weekly_report", log)
            if stretch[0] == 1:
                series.begin[0] -= 6
    return series


def unreported_zeros(series: Series, always: bool, log: Log) -> Series:
    """Zeros that are days without a report join the next report; those after the last one are set aside.

    Unless `always`, that takes daily rows, and zeros that recur each week or interrupt large counts.
    """
    value, zero = series.value, series.value == 0
    reports = np.flatnonzero(~zero)
    if not len(reports) or not (always or series.is_daily):
        return series
    runs = np.diff(reports, prepend=reports[0] - 1) - 1
    length_by_day = dict(zip(series.end[reports].tolist(), runs.tolist(), strict=True))
    joins, longest = np.zeros(len(series), dtype=bool), 0
    for row, run in zip(reports[runs > 0].tolist(), runs[runs > 0].tolist(), strict=True):
        recurs = any(length_by_day.get(series.end[row] + days) == run for days in (-7, 7))
        weekly = recurs and run <= 6 and value[row] >= (5 if run >= 5 else 12 * (run + 1))
        before = value[row - run - 1]
        interrupts = run <= 13 and before >= 30 and value[row] >= max(30, 0.6 * before * (run + 1) if run < 3 else 0)
        if (always or weekly or interrupts) and not series.gaps[row - run + 1 : row + 1].any():
            joins[row - run : row], longest = True, run if row > len(series) - 14 else longest
            log.change("unreported", *series.at(row), 0, value[row], since=series.when(row - run - 1))
    result = _merged(series, joins)
    if series.is_daily and len(reports) > 1 and runs[1] == 6 and joins[reports[0] + 1]:
        result = _first_week(result, int(reports[0]), log)
    trailing = result.end > series.end[reports[-1]]
    return set_aside(result, trailing & (always or trailing.sum() <= longest), "not_yet_reported", log)


def _first_week(series: Series, first: int, log: Log) -> Series:
    """The second report covers a week. So does the first, if zeros come before it or its count is as large."""
    if not first and series.value[0] <= series.value[1] / np.sqrt(7):
        return series
    end, value = series.end[first], series.value[first]
    log.change("weekly_report", *series.at(first), value, value, since=date.fromordinal(int(end) - 8))
    result = _merged(series, (series.begin >= end - 7) & (series.end < end))
    return replace(result, begin=np.where(result.end == end, end - 7, result.begin))


def merge_negatives(series: Series, log: Log) -> Series:
    """A negative count corrects earlier ones, so it joins the rows before it until their sum is not negative."""
    while len(negative := np.flatnonzero(series.value < 0)):
        first = last = int(negative[0])
        while series.value[first : last + 1].sum() < 0:
            if first and not series.gaps[first]:
                first -= 1
            elif last + 1 < len(series) and not series.gaps[last + 1]:
                last += 1
            else:
                break
        rows, total = np.arange(len(series)), series.value[first : last + 1].sum()
        if total < 0:
            series = set_aside(series, rows == negative[0], "negative_dropped", log)
        else:
            log.change(
                "negative_merged", *series.at(negative[0]), series.value[negative[0]], total, rows=last - first + 1
            )
            series = _merged(series, (rows >= first) & (rows < last))
    return series


def sum_weeks(series: Series, last_weekday: int, log: Log) -> Series:
    """A week with days missing stays as the shorter intervals that are known. Monday is 0."""
    week = (series.end - 3 - last_weekday) // 7 if series.dated else np.ceil(series.end / 7)
    result = _merged(series, np.append((np.diff(week) == 0) & (series.gaps[1:] == 0), False))
    if len(result) < len(series):
        log.change("weekly_sums", old=series.value.sum(), new=result.value.sum(), rows=len(series), weeks=len(result))
    return result


def _carry(series: Series, rows: np.ndarray, code: str, log: Log) -> Series:
    begin = series.begin.copy()
    begin[rows] = series.end[rows - 1]
    for row in rows:
        log.change(code, *series.at(row), series.value[row], series.value[row], since=series.when(row - 1))
    return replace(series, begin=begin)
