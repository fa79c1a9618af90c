"""A study's files as one clean table: `series, start, end, t0, t1, value`."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from epifit.cases.cleaning import clean
from epifit.cases.decoding import Grid, decode, from_frame
from epifit.cases.layouts import Reader
from epifit.cases.log import Log
from epifit.cases.series import Series
from epifit.cases.sources import Source
from epifit.cases.spacing import as_dates
from epifit.cases.table import find_table
from epifit.clock import Clock
from epifit.errors import InputError
from epifit.study.schema import Data, ParameterTable, Study

COLUMNS = ["series", "start", "end", "t0", "t1", "value"]


@dataclass(frozen=True)
class Cleaned:
    """The table, whose `attrs["constants"]` holds the values read from columns, and cleaning.json."""

    table: pd.DataFrame
    record: dict[str, Any]


def tidy(study: Study, sources: Mapping[str, Source], frame: pd.DataFrame | None = None) -> Cleaned:
    """Read and clean every series. A `frame` takes the place of the study's data file."""
    log = Log(study.language)
    series: list[Series] = []
    constants: dict[str, float] = {}
    if study.data or frame is not None:
        data = study.data or Data()
        grid = decode(sources["data"]) if frame is None else from_frame(frame)
        reader = open_reader(grid, data, [o.column for o in study.observe if o.column], study.time_unit, log)
        for name, observation in zip(study.series_names, study.observe, strict=True):
            counts = observation.noise in ("negative_binomial", "poisson")
            read = reader.series(observation.column, data.where | observation.where, counts, log.about(name))
            series.append(clean(read, observation.kind, observation.counted_from, data, log.about(name)))
        for value in [*study.parameters.values(), *study.initial.values()]:
            if isinstance(value, ParameterTable) and value.column:
                constants[value.column] = reader.constant(value.column, data.where)
    table = _table(study, series, log)
    table.attrs["constants"] = constants
    return Cleaned(table, {"format": 1, "constants": constants, "changes": log.changes, "warnings": log.warnings})


def open_reader(grid: Grid, data: Data, columns: list[str], unit: str, log: Log) -> Reader:
    return Reader(find_table(grid, [*columns, *(data.time or ()), *data.where], log), data, unit, log)


def _table(study: Study, series: list[Series], log: Log) -> pd.DataFrame:
    origin = study.start if isinstance(study.start, date) else None
    if series and series[0].dated and origin is None:
        if study.start is not None:
            raise InputError(f"start is {study.start}, but the data has dates. Write it as {series[0].when(0)}.")
        origin = date.fromordinal(max(1, int(min(one.begin[0] for one in series))))
    clock = Clock(study.time_unit, origin)
    frames = [_rows(one, clock) for one in series]
    if study.start is not None:
        start = clock.time(study.start)
        for i, observation in enumerate(study.observe[: len(series)]):
            early = frames[i]["t1" if observation.kind == "prevalence" else "t0"].to_numpy() < start - 1e-9
            if early.all():
                raise InputError(f'start is {study.start}, after all of "{series[i].name}". Move it earlier.')
            for row in np.flatnonzero(early):
                log.about(series[i].name).change("before_start", *series[i].at(row), old=series[i].value[row])
            frames[i] = frames[i][~early]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame({name: [] for name in COLUMNS})


def _rows(series: Series, clock: Clock) -> pd.DataFrame:
    if series.dated:
        start, end = as_dates(series.begin), as_dates(series.end - 1)
        t0, t1 = (np.array([clock.time_of_day(int(day)) for day in days]) for days in (series.begin, series.end))
    else:
        start = end = np.full(len(series), "NaT", dtype="datetime64[D]")
        t0, t1 = series.begin, series.end
    return pd.DataFrame(dict(zip(COLUMNS, [series.name, start, end, t0, t1, series.value], strict=True)))
