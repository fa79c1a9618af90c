"""What a study file may say. docs/study.md describes every key."""

import math
import re
from datetime import date, datetime
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, PlainValidator, Tag
from pydantic import model_validator as validator

from epifit.errors import suggest
from epifit.messages import LANGUAGES, tr
from epifit.study.generation import with_defaults


def _moment(value: Any) -> date | float:
    if isinstance(value, str):
        try:
            return date.fromisoformat(value)
        except ValueError:
            pass
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return value
    raise ValueError(tr("study.not_a_moment", value=value))


def _amount(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return float(value)
    raise ValueError(tr("study.not_an_amount", value=value))


def _amount_or_date(value: Any) -> float | str | date:
    is_date = isinstance(value, date) or (isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value))
    return _moment(value) if is_date else _amount(value)


def _moment_or_name(value: Any) -> date | float | str:
    return value if isinstance(value, str) and value.isidentifier() else _moment(value)


def _base(value: Any) -> float | bool:
    if value is False or (isinstance(value, int | float) and value is not True and 0 < value < 1e15):
        return value
    raise ValueError(tr("study.not_a_base", value=value))


def _holidays(value: Any) -> str | list[date | float]:
    if isinstance(value, str) and not value[:1].isdigit():
        return value
    days = [_moment(item) for item in _listed(value)]
    if not all(isinstance(day, date) for day in days):
        raise ValueError(tr("study.bad_holidays"))
    return days


def _names(value: Any) -> str | list[str]:
    if not value or not all(isinstance(item, str) for item in _listed(value)):
        raise ValueError(tr("study.not_names", value=value))
    return value


def _prior(value: Any) -> str:
    if isinstance(value, str) and value.strip():
        return value
    raise ValueError(tr("study.not_a_prior", value=value))


def _dispersion(value: Any) -> float | str | None:
    if isinstance(value, dict):
        raise ValueError(tr("study.dispersion_table"))
    return None if value == "estimate" else _amount(value)


def _breaks(value: Any) -> str | list[date | float]:
    return value if value == "auto" else [_moment(item) for item in _listed(value)]


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _sources(value: Any) -> str | list[str] | None:
    if value is None or (value and all(isinstance(item, str) and item for item in _listed(value))):
        return value if value is None or isinstance(value, str) else list(value)
    raise ValueError(tr("study.not_sources", value=value))


def _texts(value: Any) -> list[str]:
    return [str(item) for item in _listed(value)]


Moment = Annotated[Any, PlainValidator(_moment)]
Amount = Annotated[Any, PlainValidator(_amount)]
AmountOrDate = Annotated[Any, PlainValidator(_amount_or_date)]
Texts = Annotated[list[str], BeforeValidator(_texts)]
Sources = Annotated[Any, PlainValidator(_sources)]
Positive = Annotated[float, Field(gt=0)]
Checksum = Annotated[str, Field(pattern=r"^[0-9a-fA-F]{64}$")]


class Section(BaseModel):
    """A TOML table that refuses keys it does not know."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            if key not in known:
                raise ValueError(tr("study.unknown_key", key=key, hint=suggest(key, known)))
        return table


class Earlier(Section):
    """A study's earlier clean tables in one file, which the first stage gathers."""

    source: str | None = None
    sha256: Checksum | None = None


class Join(Section):
    """A second table, whose rows are matched `on` columns that both tables have."""

    source: str
    sha256: Checksum | None = None
    on: Texts = Field(min_length=1)


class Data(Section):
    source: Sources = None
    sha256: Checksum | None = None
    join: Join | None = None
    layout: Literal["long", "wide", "line_list"] | None = None
    time: Texts | None = None
    end: str | None = None
    step: Literal["day", "week", "month", "year"] | None = None
    reported: str | None = None
    revisions: bool | None = None
    earlier: Annotated[
        Earlier | None, BeforeValidator(lambda on: {} if on is True else None if on is False else on)
    ] = None
    where: dict[str, Texts] = {}
    sum_rows: bool = False
    by: str | None = None
    sheet: str | int | list[str | int] | None = None
    encoding: str | None = None
    first: Moment = Field(default=None, alias="from")
    last: Moment = Field(default=None, alias="to")
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    weeks: Literal["iso", "cdc"] | None = None
    week_label: Literal["end", "start"] | None = None
    year: int | None = Field(default=None, ge=1000, le=2200)
    timezone: str | None = None
    missing: Texts | None = None
    decimal: Literal[".", ","] | None = None


class FlowSpec(Section):
    source: str | None = Field(default=None, alias="from")
    target: str | None = Field(default=None, alias="to")
    rate: Amount
    infection: bool | None = None


class Generation(Section):
    mean: Amount
    sd: Amount


class ModelSpec(Section):
    name: str | None = None
    generation: Generation | None = None
    assumed: Annotated[list[Literal["period", "immunity"]], BeforeValidator(_listed)] = []
    description: str = ""
    transmission: Literal["frequency", "density"] | None = None
    compartments: list[str] = []
    infected: list[str] = []
    rest: str | Literal[False] | None = None
    controls: dict[str, float] = {}
    fractions: list[str] = []
    signed: list[str] = []
    deaths: list[str] | None = None
    not_people: list[str] = []
    defaults: dict[str, Amount] = {}
    erlang: dict[str, Annotated[int, Field(ge=1, le=50)]] = {}
    noise: dict[str, Amount] = {}
    terms: dict[str, Amount] = {}
    introduced: Annotated[Any, PlainValidator(_moment_or_name)] = None
    flows: dict[str, FlowSpec] = {}

    @validator(mode="after")
    def _one_source_of_flows(self) -> Self:
        for key in ("name", "compartments", "erlang", "transmission") if self.generation else ():
            if getattr(self, key):
                raise ValueError(tr("study.generation_alone", key=key))
        return self


class ParameterTable(Section):
    start: AmountOrDate = None
    min: AmountOrDate = None
    max: AmountOrDate = None
    column: str | None = None
    prior: Annotated[Any, PlainValidator(_prior)] = None
    varies: Literal["smooth", "seasonal"] | None = None
    every: Amount = None
    period: Amount = None
    harmonics: Annotated[int, Field(ge=1, le=12)] | None = None
    breaks: Annotated[list[Moment], BeforeValidator(_listed), Field(min_length=1)] | None = None
    values: list[Amount] | None = None
    repeats: Amount = None
    each: Texts | None = None
    pooled: Literal["partial", "shared"] | None = None

    @validator(mode="after")
    def _one_kind(self) -> Self:
        for key, kind in (("every", "smooth"), ("period", "seasonal"), ("harmonics", "seasonal")):
            if key in self.model_fields_set and self.varies != kind:
                raise ValueError(tr("study.goes_with_varies", key=key, kind=kind))
        if self.varies and self.breaks:
            raise ValueError(tr("study.varies_and_breaks"))
        if self.values is not None and len(self.values) != len(self.breaks or ()) + 1:
            raise ValueError(tr("study.values_and_breaks"))
        if self.repeats is not None and not self.breaks:
            raise ValueError(tr("study.repeats_needs_breaks"))
        if self.pooled and self.prior:
            raise ValueError(tr("study.pooled_and_prior"))
        if self.column and self.model_fields_set != {"column"}:
            raise ValueError(tr("study.column_alone"))
        return self


def _by_group(value: Any) -> dict[str, list[Any]]:
    return {
        key: [[*map(_amount, item)] if isinstance(item, list) else _amount(item) for item in items]
        for key, items in value.items()
    }


def _parameter_kind(value: Any) -> str:
    by_group = isinstance(value, dict) and len(value) == 1 and not value.keys() & ParameterTable.model_fields.keys()
    if by_group and isinstance(next(iter(value.values())), list):
        return "<groups>"
    if isinstance(value, dict | ParameterTable):
        return "<table>"
    return "<list>" if isinstance(value, list) else "<value>"


Parameter = Annotated[
    Annotated[ParameterTable, Tag("<table>")]
    | Annotated[Annotated[Any, PlainValidator(_by_group)], Tag("<groups>")]
    | Annotated[list[Amount], Tag("<list>")]
    | Annotated[Amount, Tag("<value>")],
    Discriminator(_parameter_kind),
]


Matrix = list[list[Annotated[float, Field(ge=0)]]]


class Move(Section):
    source: str = Field(alias="from")
    target: str = Field(alias="to")
    rate: Amount


class Grouping(Section):
    names: Texts = Field(min_length=1)
    population: list[Positive] | list[list[Positive]] | None = None
    contacts: dict[str, Matrix] = {}
    moves: list[Move] = []

    @validator(mode="before")
    @classmethod
    def _one_setting(cls, table: Any) -> Any:
        alone = isinstance(table, dict) and isinstance(table.get("contacts"), list)
        return table | {"contacts": {"contacts": table["contacts"]}} if alone else table

    @validator(mode="after")
    def _sizes_agree(self) -> Self:
        count = len(self.names)
        for name in self.names:
            if self.names.count(name) > 1 or name != name.strip() or not name or set(name) & set("[],"):
                raise ValueError(tr("study.bad_group_name", name=name))
        if self.population is not None and len(self.population) != count:
            raise ValueError(tr("study.population_entries", count=len(self.population), names=count))
        for setting, matrix in self.contacts.items():
            if {len(matrix), *map(len, matrix)} != {count}:
                widths = tr("study.or").join(map(str, sorted(set(map(len, matrix))))) or 0
                raise ValueError(
                    tr("study.matrix_shape", setting=setting, rows=len(matrix), widths=widths, count=count)
                )
        for name in [end for move in self.moves for end in (move.source, move.target) if end not in self.names]:
            raise ValueError(tr("study.no_group_to_move", name=name, hint=suggest(name, self.names)))
        return self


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


class Input(Data):
    """Without a `source` of its own, an input is read from the rows that [data] selects."""

    column: str | None = None
    kind: Literal["incidence", "cumulative", "level"] = "level"
    counted_from: Moment = None
    per: Literal["row", "phase"] = "row"
    scale: float = 1.0


class Phases(Section):
    breaks: Annotated[Any, PlainValidator(_breaks)] = []
    count: int | None = Field(default=None, ge=1, le=60)
    shortest: Positive | None = None
    parameter: Annotated[Any, PlainValidator(_names)] = "beta"

    @validator(mode="after")
    def _count_agrees(self) -> Self:
        if self.count and self.breaks != "auto" and self.count != len(self.breaks) + 1:
            raise ValueError(tr("study.count_needs_auto"))
        return self


class FitSpec(Section):
    method: Literal["least_squares", "nelder_mead", "growth_rate", "bayes"] = "least_squares"
    process: Literal["deterministic", "stochastic"] = "deterministic"
    starts: int = Field(default=8, ge=1, le=1000)
    intervals: Literal["auto", "wald", "profile", "bootstrap"] = "auto"
    draws: int = Field(default=400, ge=40, le=100_000)
    chains: int = Field(default=4, ge=1, le=32)

    @validator(mode="before")
    @classmethod
    def _draws_per_chain(cls, table: Any) -> Any:
        return {"draws": 1000} | table if isinstance(table, dict) and table.get("method") == "bayes" else table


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
    cut: Annotated[list[Cut], BeforeValidator(_listed)] = []
    first: Moment = Field(default=None, alias="from")
    until: Moment = None
    ramp: float = Field(default=0.0, ge=0)
    policy: bool = True
    include: Texts = []


class Plan(Section):
    control: dict[str, Annotated[list[Amount], Field(min_length=2, max_length=2)]] = Field(min_length=1)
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
    above: Annotated[list[Alarm], BeforeValidator(_listed)] = []
    below: Annotated[list[Alarm], BeforeValidator(_listed)] = []
    first: Moment = Field(default=None, alias="from")

    @validator(mode="after")
    def _consistent(self) -> Self:
        if self.ramp > self.every:
            raise ValueError(tr("study.ramp_too_long"))
        if any(low.threshold > high.threshold for low in self.below for high in self.above):
            raise ValueError(tr("study.thresholds_cross"))
        return self


class ChainSpec(Section):
    states: list[str] = Field(min_length=2)
    matrix: list[list[float]]
    infected: list[str] = []

    @validator(mode="after")
    def _is_stochastic(self) -> Self:
        if {len(self.matrix), *map(len, self.matrix)} != {len(self.states)}:
            raise ValueError(tr("study.chain_shape", count=len(self.states)))
        for state, row in zip(self.states, self.matrix, strict=True):
            if min(row) < 0 or abs(sum(row) - 1) > 1e-6:
                raise ValueError(tr("study.chain_row", state=state, total=sum(row)))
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
    exclude: Annotated[list[int], BeforeValidator(_listed)] = []
    method: Literal["quartiles", "geometric"] = "quartiles"


Range = Annotated[list[Amount], Field(min_length=2, max_length=2)]


class Sensitivity(Section):
    of: Texts = Field(default=["R0"], min_length=1, max_length=12)
    ranges: dict[str, Range] = Field(default={}, max_length=40)
    method: Literal["prcc", "sobol"] = "prcc"
    runs: int = Field(default=4000, ge=100, le=1_000_000)


class Bifurcation(Section):
    parameter: str
    range: Range


class Clean(Section):
    gaps: Literal["unknown", "zero", "carried"] = "unknown"
    zeros: Literal["auto", "real", "unreported"] = "auto"
    negatives: Literal["merge", "drop", "error"] = "merge"
    spikes: Literal["warn", "drop", "keep"] = "warn"
    backlogs: Annotated[list[Moment], BeforeValidator(_listed)] = []
    drop_last: int = Field(default=0, ge=0)
    weekly: bool = False


class Study(Section):
    """A study, with `extends` and overrides applied and every path absolute."""

    title: str = ""
    notes: Texts = []
    reproduces: str | None = None
    time_unit: Literal["day", "week", "month", "year"] = "day"
    start: Moment = None
    seed: int = Field(default=1, ge=0, lt=2**63)
    language: Literal["en", "es"] = "en"
    data: Data | None = None
    clean: Clean = Clean()
    model: ModelSpec = ModelSpec()
    groups: dict[str, Grouping] = Field(default={}, max_length=2)
    parameters: dict[str, Parameter] = {}
    initial: dict[str, Parameter] = {}
    observe: Annotated[list[Observe], BeforeValidator(_listed)] = []
    inputs: dict[str, Input] = {}
    phases: Phases = Phases()
    fit: FitSpec = FitSpec()
    simulate: Simulate = Simulate()
    scenarios: dict[str, Scenario] = {}
    assumptions: dict[str, list[Amount]] = {}
    policy: Policy | None = None
    chain: ChainSpec | None = None
    plans: dict[str, Plan] = {}
    forecast: Forecast | None = None
    channel: Channel | None = None
    capacity: dict[str, Positive] = {}
    sensitivity: Sensitivity | None = None
    bifurcation: Bifurcation | None = None

    _files: tuple[str, ...] = ()  # as text, since a worker on another system could not unpickle a Path
    _prior_lines: dict[str, str] = {}
    _name: str = "study"

    @validator(mode="before")
    @classmethod
    def _in_its_language(cls, table: Any) -> Any:
        """A title or notes may be given by language. Where the study's is missing, the first stands in."""
        for key in ("title", "notes", "reproduces") if isinstance(table, dict) else ():
            if isinstance(given := table.get(key), dict) and given:
                for other in given.keys() - {*LANGUAGES}:
                    raise ValueError(tr("study.not_a_language", key=key, other=other, hint=suggest(other, LANGUAGES)))
                table = table | {key: given.get(str(table.get("language", "en")), next(iter(given.values())))}
        return table

    @validator(mode="before")
    @classmethod
    def _with_generation_defaults(cls, table: Any) -> Any:
        model = table.get("model") if isinstance(table, dict) else None
        return with_defaults(table) if isinstance(model, dict) and "generation" in model else table

    @validator(mode="after")
    def _one_series_per_group(self) -> Self:
        """An observation with `group` becomes one for each, selected by `where`. Doing that again changes nothing."""
        found = []
        for spec in self.observe:
            for name in spec.group.keys() - self.groups.keys():
                raise ValueError(tr("study.no_grouping", name=name, hint=suggest(name, self.groups)))
            chosen = [spec.where.get(column, self.groups[name].names) for name, column in spec.group.items()]
            for labels in (cells := list(product(*chosen))):
                where = spec.where | {
                    column: [label] for column, label in zip(spec.group.values(), labels, strict=True)
                }
                own = {"name": " ".join([spec.name, *labels])} if spec.name and len(cells) > 1 else {}
                found.append(spec.model_copy(update={"where": where} | own) if spec.group else spec)
        self.observe[:] = found
        for name, value in (self.parameters | self.initial).items():
            table = value if isinstance(value, ParameterTable) else ParameterTable()
            for key in set(value if isinstance(value, dict) else table.each or ()) - self.groups.keys():
                known = [*self.groups, *ParameterTable.model_fields]
                raise ValueError(tr("study.neither_key_nor_group", name=name, key=key, hint=suggest(key, known)))
            if table.pooled and not (self.data and self.data.by):
                raise ValueError(tr("study.pooled_needs_by", name=name))
        return self

    @validator(mode="after")
    def _data_is_observed(self) -> Self:
        if self.data and not self.observe:
            raise ValueError(tr("study.no_observe"))
        if self.data and self.data.reported and (self.data.earlier or any(spec.tested for spec in self.observe)):
            raise ValueError(tr("study.reported_conflicts"))
        if any(spec.time for spec in self.observe) and not (self.data and self.data.layout == "line_list"):
            raise ValueError(tr("study.time_needs_line_list"))
        if self.chain and (self.data or self.groups or self.model.model_fields_set):
            raise ValueError(tr("study.chain_alone"))
        for name in self.plans.keys() & {"baseline", *self.scenarios}:
            raise ValueError(tr("study.plan_name_taken", name=name))
        is_random = self.fit.process == "stochastic"
        if self.plans and (self.chain or self.policy or is_random):
            raise ValueError(tr("study.plans_conflict"))
        if self.model.introduced is not None and self.simulate.method != "ode":
            raise ValueError(tr("study.introduced_needs_ode", method=self.simulate.method))
        for key in ("sensitivity", "bifurcation"):
            if getattr(self, key) and (self.chain or self.policy):
                raise ValueError(tr("study.analysis_conflict", key=key))
        if self.policy and is_random:
            raise ValueError(tr("study.policy_with_process"))
        if "baseline" in self.scenarios and self.scenarios["baseline"] != Scenario():
            raise ValueError(tr("study.baseline_taken"))
        return self

    @property
    def files(self) -> tuple[Path, ...]:
        """The study's own file, then those that it extends or takes its model from."""
        return tuple(map(Path, self._files))

    @property
    def name(self) -> str:
        """That of its file, and of its folder of versions."""
        return self._name

    def line_of(self, prior: str) -> str:
        """Where a prior stands in the files, as the beginning of a message."""
        return self._prior_lines.get(prior, "")

    @property
    def tables(self) -> dict[str, Data]:
        """Every table that names a data file, by its dotted key."""
        inputs: dict[str, Data] = {f"inputs.{name}": table for name, table in self.inputs.items() if table.source}
        own = {
            f"observe.{i}": self.data.model_copy(update={"source": spec.source, "sha256": spec.sha256, "join": None})
            for i, spec in enumerate(self.observe)
            if spec.source and self.data
        }
        earlier = self.data and self.data.earlier
        own |= (
            {"data.earlier": Data(source=earlier.source, sha256=earlier.sha256)} if earlier and earlier.source else {}
        )
        tables = ({"data": self.data} if self.data else {}) | own | inputs
        joins = {key: table.join for key, table in tables.items() if table.join}
        return tables | {f"{key}.join": Data(source=one.source, sha256=one.sha256) for key, one in joins.items()}

    @property
    def series_names(self) -> list[str]:
        """The name of each observation's rows in the clean table."""
        names: list[str] = []
        for number, observation in enumerate(self.observe, 1):
            chosen = " ".join(value for values in observation.where.values() for value in values)
            name = observation.name or observation.time or chosen or observation.column or "cases"
            names.append(f"{name} {number}" if name in names else name)
        return names

    @property
    def main_series(self) -> list[int]:
        """The observations that add up to the counts that are forecast and watched: the first, in all its groups."""
        first = self.observe[0]
        alike = [
            (one.group, one.column, one.of, one.source) == (first.group, first.column, first.of, first.source)
            for one in self.observe
        ]
        return [number for number, is_alike in enumerate(alike) if is_alike] if first.group else [0]

    @property
    def main_name(self) -> str:
        return self.series_names[0] if len(self.main_series) == 1 else self.observe[0].column or "cases"

    def to_dict(self) -> dict[str, Any]:
        """The study as a TOML document, with its defaults written out."""
        document = self.model_dump(by_alias=True, exclude_none=True)
        document["model"] = self.model.model_dump(by_alias=True, exclude_none=True, exclude_unset=True)
        for table, observation in zip(document["observe"], self.observe, strict=True):
            if "reporting" not in observation.model_fields_set:  # to state a share of 1 silences a warning
                del table["reporting"]
        return document
