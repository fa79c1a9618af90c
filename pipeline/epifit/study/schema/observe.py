"""The table that links a series to the model."""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator
from pydantic import model_validator as validator

from epifit.messages import tr
from epifit.study.schema.data import Checksum
from epifit.study.schema.values import Amount, Moment, Positive, Section, Texts, as_amount, as_list, as_moment


def _dispersion(value: Any) -> float | str | None:
    if isinstance(value, dict):
        raise ValueError(tr("study.dispersion_table"))
    return None if value == "estimate" else as_amount(value)


def _holidays(value: Any) -> str | list[date | float]:
    if isinstance(value, str) and not value[:1].isdigit():
        return value
    days = [as_moment(item) for item in as_list(value)]
    if not all(isinstance(day, date) for day in days):
        raise ValueError(tr("study.bad_holidays"))
    return days


def _base(value: Any) -> float | bool:
    if value is False or (isinstance(value, int | float) and value is not True and 0 < value < 1e15):
        return value
    raise ValueError(tr("study.not_a_base", value=value))


class Delay(Section):
    mean: Positive
    sd: float = Field(ge=0)


class Observe(Section):
    source: str | None = None
    sha256: Checksum | None = None
    name: Annotated[str, Field(min_length=1)] | None = None
    column: str | None = None
    time: str | None = None
    where: dict[str, Texts] = {}
    group: dict[str, str] = {}
    kind: Literal["incidence", "cumulative", "prevalence", "survey"] = "incidence"
    of: str | None = None
    noise: Literal["negative_binomial", "poisson", "binomial", "normal", "lognormal"] = "negative_binomial"
    dispersion: Annotated[Any, PlainValidator(_dispersion)] = None
    reporting: Amount = 1.0
    delay: Delay | None = None
    weekday: bool = False
    holidays: Annotated[Any, PlainValidator(_holidays)] = None
    tested: str | None = None
    sensitivity: Amount = None
    specificity: Amount = None
    counted_from: Moment = None
    per: Annotated[Any, PlainValidator(_base)] = None
    mean_over: Positive | None = None
    sum_over: Positive | None = None

    @property
    def selection(self) -> str:
        """The groups that the series counts, as they stand after a name: "[60+]"."""
        labels = [self.where[column][0] for column in self.group.values()] or re.findall(r"\[(.*?)\]", self.of or "")
        return f"[{', '.join(labels)}]" if labels else ""

    @property
    def is_level(self) -> bool:
        """Whether a row says how things stand at its end, and not what happened in it."""
        return self.kind in ("prevalence", "survey")

    @property
    def counts(self) -> bool:
        """Whether the noise gives whole numbers."""
        return self.noise in ("negative_binomial", "poisson", "binomial")

    @property
    def signed(self) -> bool:
        """Whether the noise can give negative values."""
        return not self.counts and self.noise != "lognormal"

    @validator(mode="before")
    @classmethod
    def _surveys_are_binomial(cls, table: Any) -> Any:
        return {"noise": "binomial"} | table if isinstance(table, dict) and table.get("kind") == "survey" else table

    @validator(mode="after")
    def _survey_keys_agree(self) -> Self:
        if self.kind != "survey":
            if self.sensitivity is not None or self.specificity is not None:
                raise ValueError(tr("study.accuracy_needs_survey"))
            return self
        if not self.tested:
            raise ValueError(tr("study.survey_needs_tested"))
        of_counts = {"noise": self.noise != "binomial", "reporting": self.reporting != 1, "weekday": self.weekday}
        for key in [key for key, is_given in (of_counts | {"holidays": self.holidays}).items() if is_given]:
            raise ValueError(tr("study.not_for_surveys", key=key))
        accuracies = [1.0 if value is None else value for value in (self.sensitivity, self.specificity)]
        given = [value for value in accuracies if isinstance(value, float)]
        if any(not 0 < value <= 1 for value in given) or (len(given) == 2 and sum(given) <= 1):
            raise ValueError(tr("study.bad_accuracy"))
        return self

    @validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.dispersion is not None and self.noise in ("poisson", "binomial"):
            raise ValueError(tr("study.no_dispersion", noise=self.noise))
        if self.mean_over and self.sum_over:
            raise ValueError(tr("study.mean_and_sum"))
        if (self.mean_over or self.sum_over) and self.kind != "incidence":
            raise ValueError(tr("study.mean_needs_incidence"))
        return self
