"""A version's results, as the report reads them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Literal

import pandas as pd

from epifit.clock import DAYS, Clock
from epifit.messages import catalogue, text
from epifit.models.construction import model_of
from epifit.models.model import Model
from epifit.report import formats
from epifit.report.finding import Finding
from epifit.results.analysis import Analysis, ScenarioRecord
from epifit.results.estimate import Estimate
from epifit.results.fit import FitRecord, RegionsRecord
from epifit.results.plan import scenarios_of
from epifit.results.provenance import Cleaning, Manifest
from epifit.study.schema import Study

Outcome = Literal["final_size", "infections_averted", "deaths_averted"]


@dataclass(frozen=True)
class Results:
    """`region` loads one region's results by its folder, so that they are never all in memory.

    `earlier` is the version before this one, with its clean table and its forecast. `total` is the sum of all regions.
    """

    study: Study
    stored: FitRecord | RegionsRecord | None = None  # None where only the study is drawn
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    analysis: Analysis = field(default_factory=Analysis)
    cleaning: Cleaning = field(default_factory=Cleaning)
    stored_manifest: Manifest | None = None
    version: str = ""
    region: "Callable[[str], Results] | None" = None
    earlier: "Results | None" = None
    total: "Results | None" = None

    @cached_property
    def model(self) -> Model:
        """Without its groups."""
        return model_of(self.study).plain

    @property
    def model_name(self) -> str:
        if self.model.has_generation:
            return self.say("finding.generation_model")
        name = self.model.name.upper() if self.model.name.isalpha() and self.model.name[0] in "sm" else self.model.name
        return self.say("finding.named_model", name=name) if self.study.model.name else self.say("finding.own_model")

    @cached_property
    def clock(self) -> Clock:
        origin = date.fromisoformat(self.fit.origin) if self.fit.origin else None
        return Clock(self.study.time_unit, origin, self.fit.phases[0].t0)

    @property
    def record(self) -> FitRecord | RegionsRecord:
        assert self.stored
        return self.stored

    @property
    def fit(self) -> FitRecord:
        """Of a single series."""
        assert isinstance(self.stored, FitRecord)
        return self.stored

    @property
    def overall(self) -> RegionsRecord | None:
        """Of a study with regions."""
        return self.stored if isinstance(self.stored, RegionsRecord) else None

    @property
    def manifest(self) -> Manifest:
        assert self.stored_manifest
        return self.stored_manifest

    @property
    def scenarios(self) -> dict[str, ScenarioRecord]:
        return self.analysis.scenarios

    @property
    def baseline(self) -> ScenarioRecord:
        return self.scenarios["baseline"]

    @property
    def own_scenarios(self) -> list[str]:
        """The baseline and the study's scenarios, without those that its plans became."""
        planned = {name for plan in self.study.plans for name in scenarios_of(plan).values()}
        return [name for name in self.scenarios if name not in planned]

    @property
    def regions(self) -> "Iterator[tuple[str, Results]]":
        for row in self.tables["summary"].query("status == 'ok'").itertuples():
            assert self.region
            yield row.region, self.region(row.folder)

    @property
    def equilibria_matter(self) -> bool:
        """Whether to show equilibria. With data, only if one is endemic and the parameters stay constant."""
        endemic = any(one.kind != "disease_free" for one in self.baseline.equilibria)
        drifts = len(self.fit.phases) > 1 or self.fit.varying
        return not self.study.data or (endemic and not drifts)

    @cached_property
    def counts_cases(self) -> bool:
        """Whether the model's infections are just the reported cases, since it takes all to be reported."""
        first = self.study.observe[0] if self.study.data else None
        return bool(first and first.reporting == 1 and not first.is_level)

    def course(self, name: str) -> pd.DataFrame:
        """A quantity's rows of varying.csv, from the first case on. Before it, a curve only carries itself back."""
        rows, fitted = self.tables["varying"][self.tables["varying"]["parameter"] == name], self.tables["fitted"]
        first = fitted["t0"][fitted["value"] != 0].min()
        return rows[~(rows["time"] < first - 1e-9)]

    def rows(self, table: str, scenario: str = "baseline") -> pd.DataFrame:
        return self.tables[table][self.tables[table]["scenario"] == scenario]

    @cached_property
    def forecast(self) -> pd.DataFrame:
        return by_week(self.tables["forecast"])

    @cached_property
    def silent(self) -> dict[str, str]:
        """The regions that have stopped reporting, each with its last day or time."""
        table = self.tables["summary"]
        rows = table[table["reporting"] == "no"].itertuples() if "reporting" in table else ()
        return {row.region: self.day_or_time(row.last_report) for row in rows}

    @property
    def reporting(self) -> pd.DataFrame:
        """The rows of summary.csv whose last Rt is that of now."""
        return self.tables["summary"][~self.tables["summary"]["region"].isin(self.silent)]

    def last_count(self, region: str | None = None) -> float:
        """That of the last whole week before the forecast, with the reports that are still expected."""
        week, reported = [*self.observed_weeks(region).items()][-1]
        return float(self.filling_weeks(region).get(week, [reported])[0])

    def filling_weeks(self, region: str | None = None) -> dict[str, list[float]]:
        """The nowcast and its interval, of the weeks that late reports will still change."""
        forecast = self.analysis.forecast if region is None else self.analysis.regions[region].forecast
        return forecast.expected if forecast else {}

    def observed_weeks(self, region: str | None = None) -> dict[str, float]:
        """The counts that a forecast follows, by each week's last day."""
        forecast = self.analysis.forecast if region is None else self.analysis.regions[region].forecast
        return forecast.observed if forecast else {}

    def say(self, key: str, /, **values: object) -> str:
        """A sentence about infections has a twin about reported cases, in the section `reported`."""
        twin = key.replace(".", "_")
        if self.counts_cases and twin in catalogue("en")["reported"]:
            key = f"reported.{twin}"
        return text(key, self.study.language, **values)

    def tell(self, finding: Finding) -> str:
        return self.say(finding.code, **finding.numbers).replace("….", "…")

    def chance(self, share: float) -> str:
        return formats.chance(share, self.study.language)

    def number(self, value: float | None, digits: int = 3) -> str:
        return formats.number(value, digits, self.study.language)

    def about(self, value: float, digits: int = 3) -> str:
        """Rounded to so many digits, a large number too, and without zeros after the point."""
        shown = self.number(float(f"{value:.{digits}g}"), digits)
        return shown.rstrip("0") if "." in shown and "e" not in shown else shown

    def estimate(self, estimate: Estimate) -> str:
        return formats.with_interval(estimate, self.study.language)

    def ranged(self, value: float | None, span: list[float] | None) -> str:
        """A value that has an interval gets no more digits than the interval's width supports."""
        if not span or not value or not span[1] - span[0] > 1e-9 * abs(value):
            return self.number(value)
        return "{} ({})".format(*formats.supported(value, span[0], span[1], self.study.language))

    def counts(self, median: float, lower: float, upper: float) -> str:
        """A forecast or a nowcast. It keeps its interval at zero too."""
        if median or not upper:
            return self.ranged(median, [lower, upper])
        return f"0 ({self.say('word.between', lower=0, upper=self.number(upper))})"

    def outcome(self, scenario: ScenarioRecord, name: Outcome) -> str:
        return self.ranged(getattr(scenario, name), scenario.intervals.get(name))

    def duration(self, time: float, span: list[float] | None = None) -> str:
        days = [
            formats.duration(one * DAYS[self.study.time_unit], self.study.language) for one in (time, *(span or ()))
        ]
        if len(set(days)) == 1:
            return days[0]
        amount, unit = days[1].rsplit(" ", 1)
        lower = amount if days[2].endswith(unit) else days[1]
        return f"{days[0]} ({self.say('word.between', lower=lower, upper=days[2])})"

    def day(self, day: date | str) -> str:
        return formats.day(day, self.study.language)

    def day_or_time(self, stored: str) -> str:
        """An ISO date in words. A time stays as it is, a negative one too."""
        return self.day(stored) if "-" in stored[1:] else stored

    def moment(self, time: float) -> str:
        if day := self.clock.day(time):
            return self.day(day)
        unit = self.say("word.step" if self.study.chain else f"word.{self.clock.unit}")
        return f"{unit} {self.number(time) if abs(time) >= 100 else self.about(time)}"

    def span(self, t0: float, t1: float) -> str:
        """The first and last day of a row."""
        return self.say("word.between", lower=self.moment(t0), upper=self.moment(t1 - 1e-5))

    def when(self, time: float) -> str:
        """A moment as it stands in a sentence, with its article."""
        return self.say(
            "word.the_week" if self.clock.unit == "week" and not self.clock.origin else "word.the_date",
            at=self.moment(time),
        )

    def last_moment(self, end: float) -> str:
        """The last day before a time, as it stands in a sentence."""
        return self.when(end - 1e-5 * bool(self.clock.origin))

    def scenario_name(self, name: str) -> str:
        for plan in self.study.plans:
            if name == scenarios_of(plan)["constant"]:
                return f"{plan}: {self.say('legend.effort_constant').lower()}"
        return self.say("word.baseline") if name == "baseline" else name

    def series_name(self, name: str) -> str:
        return self.say("word.cases") if name == "cases" else name


def by_week(forecast: pd.DataFrame) -> pd.DataFrame:
    """Whole counts, with a row for each week ahead and a column for each quantile."""
    return forecast.pivot(index="target_end_date", columns="output_type_id", values="value").round()
