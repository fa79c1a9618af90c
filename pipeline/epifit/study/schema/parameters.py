"""The tables that give parameters, their phases, and how they are fitted."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, PlainValidator, Tag
from pydantic import model_validator as validator

from epifit.messages import tr
from epifit.study.schema.values import (
    Amount,
    AmountOrDate,
    Moment,
    Positive,
    Section,
    Texts,
    as_amount,
    as_list,
    as_moment,
)


def _prior(value: Any) -> str:
    if isinstance(value, str) and value.strip():
        return value
    raise ValueError(tr("study.not_a_prior", value=value))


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
    breaks: Annotated[list[Moment], BeforeValidator(as_list), Field(min_length=1)] | None = None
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
        key: [[*map(as_amount, item)] if isinstance(item, list) else as_amount(item) for item in items]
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


def _breaks(value: Any) -> str | list[date | float]:
    return value if value == "auto" else [as_moment(item) for item in as_list(value)]


def _names(value: Any) -> str | list[str]:
    if not value or not all(isinstance(item, str) for item in as_list(value)):
        raise ValueError(tr("study.not_names", value=value))
    return value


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
