"""Look at a file that no study describes yet, and say what is in it."""

from dataclasses import dataclass

import numpy as np

from epifit.cases.cleaning import cut
from epifit.cases.decoding import decode
from epifit.cases.log import Log
from epifit.cases.reading import open_reader
from epifit.cases.series import Series
from epifit.cases.sources import Source
from epifit.cases.suspicions import never_falls
from epifit.cases.words import MONTH, WEEK, YEAR, key, words
from epifit.study.schema import Data

_TOTALS = {"cumulative", "cum", "total", "totals", "acumulado", "acumulados", "acumuladas", "acum", "totale", "removed"}


@dataclass(frozen=True)
class Inspection:
    layout: str
    time: list[str]
    column: str | None
    time_unit: str
    running_total: bool
    series: Series


def inspect(source: Source, data: Data, column: str | None, population: str) -> Inspection:
    log = Log()
    grid = decode(source, data)
    reader = open_reader(grid, data, [column] if column else [], "day", log)
    if reader.layout == "long" and not data.layout and not column and not reader.value_columns():
        reader = open_reader(grid, data.model_copy(update={"layout": "line_list"}), [], "day", log)
    if reader.layout == "long" and not column:
        names = [reader.table.header[i] for i in reader.value_columns()]
        others = [name for name in names if key(name) not in map(key, [population, data.by or "", *data.where])]
        column = others[0] if len(others) == 1 else None
    where = {**data.where, data.by: reader.regions()[:1]} if data.by else data.where
    series = reader.series(column, where, True, log.about(column or "cases"))
    header = reader.table.header
    if reader.layout == "long":
        column = header[reader.table.index(column, "--column") if column else reader.value_columns()[0]]
    time = [] if reader.layout == "wide" else [header[i] for i in reader.time_columns]
    hints = set() if series.dated else words(" ".join(time))
    unit = next((name for name, names in (("week", WEEK), ("month", MONTH), ("year", YEAR)) if hints & names), "day")
    values = series.value[np.isfinite(series.value)]
    # A few rising counts are common early in an outbreak, so a short series needs its name to say so too.
    total = (
        reader.layout != "line_list"
        and never_falls(values)
        and (len(values) >= 15 or bool(words(column or "") & _TOTALS))
    )
    return Inspection(reader.layout, time, column, unit, total, cut(series, data))
