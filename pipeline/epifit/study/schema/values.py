"""What all of a study's tables share: the kinds of value, and the refusal of unknown keys."""

import math
import re
from datetime import date, datetime
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator
from pydantic import model_validator as validator

from epifit.errors import suggest
from epifit.messages import tr


def as_moment(value: Any) -> date | float:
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


def as_amount(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return float(value)
    raise ValueError(tr("study.not_an_amount", value=value))


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _amount_or_date(value: Any) -> float | str | date:
    is_date = isinstance(value, date) or (isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value))
    return as_moment(value) if is_date else as_amount(value)


def _texts(value: Any) -> list[str]:
    return [str(item) for item in as_list(value)]


Moment = Annotated[Any, PlainValidator(as_moment)]
Amount = Annotated[Any, PlainValidator(as_amount)]
AmountOrDate = Annotated[Any, PlainValidator(_amount_or_date)]
Texts = Annotated[list[str], BeforeValidator(_texts)]
Positive = Annotated[float, Field(gt=0)]
Range = Annotated[list[Amount], Field(min_length=2, max_length=2)]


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
