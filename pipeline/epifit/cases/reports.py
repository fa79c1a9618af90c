"""A series with the day on which each part of each count became known."""

from dataclasses import dataclass, replace

import numpy as np

from epifit.cases.series import Series


@dataclass(frozen=True)
class Reports:
    """On `day`, the count of `row` changed by `change`. Days are ordinals, or plain times.

    With `versions`, the series was published whole on those days, and a row is unknown until its first report.
    Otherwise cases trickle in, and a row that has begun holds zero until they do.
    """

    rows: Series
    row: np.ndarray
    day: np.ndarray
    change: np.ndarray
    now: float
    versions: np.ndarray | None = None

    def counts(self, day: float) -> np.ndarray:
        """Each row's count as it stood at the end of that day; NaN if there was none."""
        known = self.day <= day + 1e-9
        counts = np.bincount(self.row[known], self.change[known], len(self.rows)).astype(float)
        if self.versions is None:
            begun = (self.rows.begin if self.rows.dated else self.rows.end) <= day + 1e-9
            return np.where(begun, counts, np.nan)
        return np.where(np.bincount(self.row[known], minlength=len(counts)), counts, np.nan)

    def until(self, day: float) -> "Reports":
        """As things stood when the row that ends with this day first appeared."""
        if self.versions is None:
            return replace(self, now=min(day, self.now))
        shown = self.day[(self.rows.end[self.row] > day) & (self.day <= self.now)].min(initial=self.now)
        return replace(self, now=shown, versions=self.versions[self.versions <= shown])

    @property
    def series(self) -> Series:
        counts = self.counts(self.now)
        return replace(self.rows, value=counts).take(slice(np.flatnonzero(np.isfinite(counts)).max(initial=-1) + 1))

    def earlier_days(self, most: int) -> np.ndarray:
        """Days that are like today, the latest first: for a daily series, on the same weekday if there are enough."""
        step = float(np.median(self.rows.end - self.rows.begin))
        days = self.now - step * np.arange(1, len(self.rows)) if self.versions is None else self.versions[-2::-1]
        alike = days[(self.now - days) % 7 == 0] if self.rows.is_daily else days
        return (alike if len(alike) >= 4 else days)[:most]
