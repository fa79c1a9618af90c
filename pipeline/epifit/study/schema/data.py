"""The tables that say how files are read and cleaned."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from epifit.messages import tr
from epifit.study.schema.values import Moment, Section, Texts, as_list


def _sources(value: Any) -> str | list[str] | None:
    if value is None or (value and all(isinstance(item, str) and item for item in as_list(value))):
        return value if value is None or isinstance(value, str) else list(value)
    raise ValueError(tr("study.not_sources", value=value))


Sources = Annotated[Any, PlainValidator(_sources)]
Checksum = Annotated[str, Field(pattern=r"^[0-9a-fA-F]{64}$")]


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


class Input(Data):
    """Without a `source` of its own, an input is read from the rows that [data] selects."""

    column: str | None = None
    kind: Literal["incidence", "cumulative", "level"] = "level"
    counted_from: Moment = None
    per: Literal["row", "phase"] = "row"
    scale: float = 1.0


class Clean(Section):
    gaps: Literal["auto", "unknown", "zero", "carried"] = "auto"
    zeros: Literal["auto", "real", "unreported"] = "auto"
    negatives: Literal["merge", "drop", "error"] = "merge"
    spikes: Literal["warn", "drop", "keep"] = "warn"
    backlogs: Annotated[list[Moment], BeforeValidator(as_list)] = []
    drop_last: int = Field(default=0, ge=0)
    weekly: bool = False
