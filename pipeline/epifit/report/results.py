"""A version's results, as the report reads them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any

import pandas as pd

from epifit.clock import Clock
from epifit.messages import text
from epifit.models.construction import model_of
from epifit.models.model import Model
from epifit.report import formats
from epifit.study.schema import Study


@dataclass(frozen=True)
class Results:
    """`region_fit` loads one region's fitted.csv by its folder, so that they are never all in memory."""

    study: Study
    fit: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    analysis: dict[str, Any] = field(default_factory=dict)
    cleaning: dict[str, Any] = field(default_factory=dict)
    manifest: dict[str, Any] = field(default_factory=dict)
    version: str = ""
    region_fit: Callable[[str], pd.DataFrame] | None = None

    @cached_property
    def model(self) -> Model:
        """Without its groups."""
        return model_of(self.study).plain

    @cached_property
    def clock(self) -> Clock:
        first = self.fit["phases"][0]
        return Clock(self.study.time_unit, first["start"] and date.fromisoformat(first["start"]), first["t0"])

    @property
    def scenarios(self) -> dict[str, dict[str, Any]]:
        return dict(self.analysis.get("scenarios", {}))

    @property
    def baseline(self) -> dict[str, Any]:
        return self.scenarios.get("baseline", {})

    def rows(self, table: str, scenario: str = "baseline") -> pd.DataFrame:
        return self.tables[table][self.tables[table]["scenario"] == scenario]

    def say(self, key: str, /, **values: object) -> str:
        return text(key, self.study.language, **values)

    def number(self, value: float | None, digits: int = 3) -> str:
        return formats.number(value, digits, self.study.language)

    def estimate(self, estimate: dict[str, Any]) -> str:
        return formats.with_interval(estimate, self.study.language)

    def ranged(self, value: float | None, span: list[float] | None) -> str:
        """A value that has an interval gets no more digits than the interval's width supports."""
        if not span or not value or not span[1] - span[0] > 1e-9 * abs(value):
            return self.number(value)
        digits = max(math.ceil(math.log10(abs(value) / (span[1] - span[0]))) + 1, 3)
        middle, low, high = (float(f"{one:.{digits}g}") for one in (value, *span))
        return f"{self.number(middle, digits)} ({formats.interval(low, high, digits, self.study.language)})"

    def day(self, day: date | str) -> str:
        day = date.fromisoformat(day) if isinstance(day, str) else day
        return f"{day.day} {self.say('word.month_names').split()[day.month - 1]} {day.year}"

    def moment(self, time: float) -> str:
        if day := self.clock.day(time):
            return self.day(day)
        return f"{self.say('word.step' if self.study.chain else f'word.{self.clock.unit}')} {self.number(time)}"

    def when(self, time: float) -> str:
        """A moment as it stands in a sentence, with its article."""
        return self.say(
            "word.the_week" if self.clock.unit == "week" and not self.clock.origin else "word.the_date",
            at=self.moment(time),
        )

    def scenario_name(self, name: str) -> str:
        return self.say("word.baseline") if name == "baseline" else name

    def series_name(self, name: str) -> str:
        return self.say("word.cases") if name == "cases" else name
