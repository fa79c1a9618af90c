"""Write a first study for a file."""

import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from epifit.cases.inspecting import Inspection, inspect
from epifit.cases.reading import Files
from epifit.cases.sources import fetch
from epifit.cases.tidy import tidy
from epifit.cases.words import DEATHS, words
from epifit.clock import DAYS
from epifit.errors import InputError
from epifit.inference.posing import pose
from epifit.stages.clean import summarise_changes
from epifit.study.loading import check_study, is_url
from epifit.study.schema import Data

_FLAGS = (
    (r'data\.where = \{ "(.*?)" = "(.*?)" \}', r'--where "\1=\2"'),
    (r"(?:set )?data\.sum_rows = true", "--sum-rows"),
    (r'data\.layout = "(\w+)"', r"--layout \1"),
    (r"observe\.column", "--column"),
    (r"data\.date_order", "--date-order"),
    (r"data\.(time|sheet|weeks|decimal|where|from|to|by|encoding)\b", r"--\1"),
)


def draft_study(
    source: str,
    target: Path,
    settings: dict[str, Any],
    column: str | None,
    kind: str | None,
    population: str,
    days: float,
) -> tuple[str, list[str]]:
    """The study's text, and what was found in the file. `settings` are keys of [data]."""
    try:
        data = check_study({"data": {"source": source, **settings}, "observe": [{}]}, "The flags").data or Data()
        content = fetch(data, "data", offline=False)
        found = inspect(content, data, column, population)
        kind = kind or ("cumulative" if found.running_total else "incidence")
        path = source if is_url(source) else Path(os.path.relpath(source, target.parent)).as_posix()
        text = _text(Path(content.name).stem, {"source": path, **settings}, found, kind, population, days)
        study = check_study(tomllib.loads(text), target.name)
        opened = Files(study, {"data": content})
        cleaned = tidy(study, opened.read(opened.regions()[0] if data.by else None))
        pose(study, cleaned.table)
    except InputError as error:
        message = str(error)
        for setting, flag in _FLAGS:
            message = re.sub(setting, flag, message)
        raise InputError(message) from None
    series = found.series
    what = {"cumulative": "a running total", "incidence": "new cases", "prevalence": "a level"}[kind]
    told = [
        f"Found a {found.layout} table: {len(series):,} rows from {series.when(0)} to {series.when(-1)}.",
        f'Reading "{found.column or "cases"}" as {what} (--kind changes that)'
        + (
            "."
            if kind == "prevalence"
            else f": {cleaned.table['value'].sum():,.0f} cases to fit{' in the first region' * bool(data.by)}."
        ),
        *[f"Cleaning: {line}" for line in summarise_changes(cleaned.record["changes"])],
        *[f"Warning: {warning['message']}" for warning in cleaned.record["warnings"]],
        *_cautions(found, cleaned.table, kind, _people(population), days),
        f"Assuming an infectious period of {days:g} days (--infectious-days). R0 depends on it.",
    ]
    return text, told


def _cautions(found: Inspection, table: pd.DataFrame, kind: str, people: int | None, days: float) -> Iterator[str]:
    if people and (table["value"].max() if kind == "prevalence" else table["value"].sum()) > people:
        yield "Warning: that is more than the population. Check --population, --column and --kind."
    if words(found.column or "") & DEATHS:
        yield "Warning: these look like deaths. Set `reporting` in the study to the share of infections that are fatal."
    if (table["t1"] - table["t0"]).median() * DAYS[found.time_unit] > 10 * days:
        yield "Warning: each row spans many infectious periods, so R0 will be near 1 whatever the disease."


def _text(title: str, data: dict[str, Any], found: Inspection, kind: str, population: str, days: float) -> str:
    series = found.series
    data |= {"layout": found.layout} | (
        {"time": found.time[0] if len(found.time) == 1 else found.time} if found.time else {}
    )
    where = ", ".join(
        f"{_value(name)} = {_value(v[0] if len(v) == 1 else v)}" for name, v in data.pop("where", {}).items()
    )
    people = _people(population)
    cases = np.nanmax(series.value) if kind != "incidence" else np.nansum(series.value)
    # Without waning, a long series would run out of people to infect.
    wanes = (series.end[-1] - series.begin[0]) * DAYS[found.time_unit] > 730 or (people and cases > people)
    lines = [
        f"title = {_value(title)}",
        *([f'time_unit = "{found.time_unit}"'] if found.time_unit != "day" else []),
        'language = "en"  # or "es"',
        "\n[data]",
        *[f"{key} = {_value(value)}" for key, value in data.items()],
        *([f"where = {{ {where} }}"] if where else []),
        "\n[model]",
        f'name = "{"sirs" if wanes else "sir"}"  # `epifit models` lists the others',
        "\n[parameters]",
        f"N = {people:_}" if people else f"N = {{ column = {_value(population)} }}",
        'beta = "estimate"',
        f'gamma = "1 / ({days:g} * day)"  # assumed: one over the infectious period. R0 depends on it',
        *(['omega = "1 / year"  # assumed: one over the time that immunity lasts'] if wanes else []),
        '\n[initial]\nI = "estimate"',
        "\n[[observe]]",
        *([f"column = {_value(found.column)}"] if found.column else []),
        f'kind = "{kind}"  # incidence: new cases. cumulative: their running total. prevalence: a level',
        'of = "I"' if kind == "prevalence" else 'of = "recovery"  # a case is counted on leaving I',
        "reporting = 1  # assumed: the share of infections that are counted",
        *(["weekday = true"] if series.is_daily and len(series) >= 28 and kind != "prevalence" else []),
        '\n[phases]\nbreaks = "auto"  # or dates, or [] for constant transmission',
    ]
    return "\n".join(lines) + "\n"


def _people(population: str) -> int | None:
    """None if the text is no number, and so names a column."""
    if re.fullmatch(r"\d{1,3}([,._ ]\d{3})+", population):
        return int(re.sub(r"\D", "", population))
    try:
        people = float(population)
    except ValueError:
        return None
    if not 1 <= people < 1e12:
        raise InputError(f"--population is {population}. Give the number of people, or the column that holds it.")
    return round(people)


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()
