"""The tables that ask for results beyond the fit: scenarios, plans, forecasts and analyses."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field
from pydantic import model_validator as validator

from epifit.messages import tr
from epifit.study.schema.values import Amount, Moment, Positive, Range, Section, Texts, as_list


class Simulate(Section):
    until: Moment = None
    every: Positive | None = None
    method: Literal["ode", "gillespie", "binomial", "markov"] = "ode"
    runs: int = Field(default=1000, ge=1, le=10_000_000)
    step: Positive | None = None


class Cut(Section):
    source: str = Field(alias="from")
    target: str = Field(alias="to")
    by: float = Field(ge=0, le=1)
    give_to: Texts = Field(min_length=1)


class Scenario(Section):
    values: dict[str, Amount] = Field(default={}, alias="set")
    scale: dict[str, Annotated[float, Field(ge=0)]] = {}
    sweep: dict[str, Annotated[list[Amount], Field(min_length=1, max_length=200)]] = Field(default={}, max_length=1)
    cut: Annotated[list[Cut], BeforeValidator(as_list)] = []
    first: Moment = Field(default=None, alias="from")
    until: Moment = None
    ramp: float = Field(default=0.0, ge=0)
    policy: bool = True
    include: Texts = []


class Plan(Section):
    control: dict[str, Range] = Field(min_length=1)
    each: Texts = []
    first: Moment = Field(default=None, alias="from")
    until: Moment
    every: Amount = None
    minimise: str
    subject_to: Texts = []
    confidence: float = Field(default=0.9, ge=0.5, le=0.99)


class Alarm(Section):
    threshold: float
    level: Amount


class Policy(Section):
    watch: str = "I"
    parameter: str = "beta"
    every: Positive
    ramp: float = Field(default=0.0, ge=0)
    above: Annotated[list[Alarm], BeforeValidator(as_list)] = []
    below: Annotated[list[Alarm], BeforeValidator(as_list)] = []
    first: Moment = Field(default=None, alias="from")

    @validator(mode="after")
    def _consistent(self) -> Self:
        if self.ramp > self.every:
            raise ValueError(tr("study.ramp_too_long"))
        if any(low.threshold > high.threshold for low in self.below for high in self.above):
            raise ValueError(tr("study.thresholds_cross"))
        return self


class Column(Section):
    column: str


class Forecast(Section):
    weeks: int = Field(default=4, ge=1, le=8)
    backtest: bool = False
    hub: Literal["flusight"] | None = None
    target: str | None = None
    location: Annotated[str | Column | None, BeforeValidator(lambda v: f"{v:02}" if type(v) is int else v)] = None
    team: str = Field(default="epifit", pattern=r"^[A-Za-z0-9_]{1,16}$")
    model: str = Field(default="ensemble", pattern=r"^[A-Za-z0-9_]{1,16}$")


class Channel(Section):
    years: int = Field(default=7, ge=3, le=50)
    exclude: Annotated[list[int], BeforeValidator(as_list)] = []
    method: Literal["quartiles", "geometric"] = "quartiles"


class Sensitivity(Section):
    of: Texts = Field(default=["R0"], min_length=1, max_length=12)
    ranges: dict[str, Range] = Field(default={}, max_length=40)
    method: Literal["prcc", "sobol"] = "prcc"
    runs: int = Field(default=4000, ge=100, le=1_000_000)


class Bifurcation(Section):
    parameter: str
    range: Range
