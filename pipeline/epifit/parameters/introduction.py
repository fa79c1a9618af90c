"""The time at which a model's infection is introduced: given, or estimated within limits that the data set."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from epifit.cases.cases import Rows
from epifit.clock import Clock
from epifit.errors import InputError, suggest
from epifit.messages import tr
from epifit.parameters.declarations import number
from epifit.study.schema import ParameterTable, Study

SPANS_BEFORE = 2  # without a limit, an introduction is looked for up to so many times the data's span before them


def with_introduction(study: Study, name: str, clock: Clock, series: Mapping[str, Rows]) -> tuple[Study, Clock]:
    """The study with times for that parameter's dates, and with both its limits.

    Unless the study gives a start, the clock's moves back to the earliest introduction.
    """
    is_named = isinstance(study.model.introduced, str)
    key = f"parameters.{name}" if is_named else "model.introduced"
    if is_named and name not in study.parameters:
        raise InputError(tr("parameter.no_introduction", name=name, hint=suggest(name, study.parameters)))

    def time(given: date | float | str) -> float:
        return clock.time(given, key) if isinstance(given, date) else number(given, key, clock.constants)

    value = study.parameters[name] if is_named else study.model.introduced
    value = ParameterTable() if value == "estimate" else value
    has_other_keys = any(getattr(value, one, None) for one in ("varies", "breaks", "each", "column"))
    if isinstance(value, list | dict) or has_other_keys:
        raise InputError(tr("parameter.one_introduction", key=key))
    if isinstance(value, ParameterTable):
        given = {end: time(own) for end in ("start", "min", "max") if (own := getattr(value, end)) is not None}
        first, last = _limits(study, clock, [series[one] for one in study.series_names if one in series])
        first = first if study.start is not None else min(first, given.get("start", first), given.get("max", last) - 1)
        value = value.model_copy(update={"min": first, "max": max(last, given.get("start", last))} | given)
        earliest = value.min
    else:
        value = earliest = time(value)
    if study.start is not None and earliest < clock.start:
        raise InputError(tr("parameter.introduced_early", key=key, time=clock.label(clock.start)))
    study = study.model_copy(update={"parameters": study.parameters | {name: value}})
    return study, replace(clock, start=min(clock.start, earliest))


def _limits(study: Study, clock: Clock, observed: list[Rows]) -> tuple[float, float]:
    """The range of an introduction. It ends with the first row that counts a case."""
    end = max((float(rows.t1[-1]) for rows in observed), default=clock.start + 1)
    counted = [rows for rows, spec in zip(observed, study.observe, strict=False) if spec.counts and not spec.is_level]
    last = min((float(rows.t1[np.argmax(rows.value > 0)]) for rows in counted if rows.value.any()), default=end)
    return clock.start - SPANS_BEFORE * (end - clock.start) * (study.start is None), last
