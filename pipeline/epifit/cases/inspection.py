"""Look at a file that no study describes yet, and say what is in it."""

from dataclasses import dataclass, replace

import numpy as np

from epifit.cases.clean.anomalies import never_falls
from epifit.cases.clean.steps import cut
from epifit.cases.files import open_reader
from epifit.cases.log import Log
from epifit.cases.parse.columns import is_line_list, value_columns
from epifit.cases.read.grid import decode
from epifit.cases.read.sources import Source
from epifit.cases.series import Series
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
    week_label: str | None
    others: list[str]  # a long table's other headings


def inspect(
    source: Source, data: Data, column: str | None, population: str, kind: str | None, whole: bool
) -> Inspection:
    """`kind` is the user's word for what the numbers are, and `whole` says that they are plain counts."""
    log, named = Log(), [column] if column else []
    grid = decode(source, data, named)
    reader = open_reader(grid, data, named, "day", log)
    header = reader.table.header
    if reader.layout == "long" and not data.layout and not column:
        found = [i for i in value_columns(reader.table, reader.time_columns, data) if key(header[i]) != key(population)]
        if is_line_list(reader.table, reader.periods.begin, found):
            reader = open_reader(grid, data.model_copy(update={"layout": "line_list"}), [], "day", log)
    if reader.layout == "long":
        column = header[reader.table.index(column, "--column") if column else reader.counts_column([population])]
    where = {**data.where, data.by: reader.regions()[:1]} if data.by else data.where
    series = reader.series(column, where, whole, log.about(column or "cases"), kind not in (None, "incidence"))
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
    if total and not kind:
        return replace(inspect(source, data, column, population, "cumulative", whole), running_total=True)
    others = [name for name in header if name not in (column, *time)] if reader.layout == "long" else []
    label = next(iter(reader.week_labels.values()), None)
    return Inspection(reader.layout, time, column, unit, total, cut(series, data), label, others)
