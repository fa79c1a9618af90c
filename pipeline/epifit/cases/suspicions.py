"""Patterns in counts that may be faults, but that only the user can judge."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epifit.cases.log import Log
from epifit.cases.series import Series


def never_falls(values: np.ndarray) -> bool:
    """A real running total is revised downwards now and then."""
    falls = np.count_nonzero(np.diff(values) < 0)
    return bool(
        len(values) >= 5
        and falls <= len(values) // 30
        and values[-1] > values[0]
        and values[-1] >= 0.9 * np.median(values[-5:]) > 0
    )


def spikes(series: Series) -> np.ndarray:
    """Rows at over four times the rate of any of the seven on either side."""
    rate = series.rate
    around = sliding_window_view(np.pad(rate, 7), 15)
    highest = np.maximum(around[:, :7].max(axis=1), around[:, 8:].max(axis=1))
    # From one week to the next, a fourfold rise at the end of the data may well be real.
    inner = (np.arange(len(series)) % max(len(series) - 1, 1) > 0) | series.is_daily
    return (rate > 4 * highest) & (series.value > 30) & inner & (len(series) >= 8)


def warn_of_gaps(series: Series, log: Log) -> None:
    """Unknown gaps are the wrong reading if the reports after them hold the missing days too."""
    after = np.flatnonzero(series.gaps > 0)
    if len(after) >= 3:
        higher = np.median((series.value[after] + 1) / (series.value[after - 1] + 1)) > 1.7
        if higher or len(after) > 0.6 * len(series):
            log.warn("regular_gaps", count=len(after))


def warn_of_tail(series: Series, log: Log) -> None:
    """Compare the last rows with what the rows before lead one to expect, weekday by weekday if daily."""
    rate, count = series.rate, len(series)
    if count < 8:
        return
    if series.is_daily and count >= 21:
        expected = rate[-14:-7] * min((rate[-14:-7].sum() + 1) / (rate[-21:-14].sum() + 1), 1)
    else:
        fall = min((rate[-6:-4].sum() + 1) / (rate[-8:-6].sum() + 1), 1)
        expected = rate[-6:-4].mean() * fall ** (np.arange(1.5, 5) / 2)
    share = (rate[-len(expected) :] + 1) / (expected + 1)
    if expected[-1] >= 20 and (share[-1] < 0.15 or (share[-1] < 0.35 and share[-1] < share[-2] < 0.7)):
        log.warn("incomplete_tail", count=int(np.argmax(np.append(share[::-1], 1) > 0.92)))
