"""One table from several: files or sheets that follow each other in time, and a second table that adds columns."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from epifit.cases.log import Log
from epifit.cases.parse.columns import value_columns
from epifit.cases.parse.layouts import Reader
from epifit.cases.parse.places import by_place
from epifit.cases.parse.table import Table, find_table
from epifit.cases.parse.time.dates import is_date
from epifit.cases.parse.time.spacing import as_dates
from epifit.cases.parse.years import unstacked
from epifit.cases.read.coded import Coded
from epifit.cases.read.grid import Grid
from epifit.cases.words import TOTAL, YEAR, fold, key, words, years_in
from epifit.errors import InputError, listing
from epifit.messages import tr
from epifit.study.schema import Data


def open_reader(
    grids: list[Grid], data: Data, columns: list[str], unit: str, log: Log, setting: str = "data",
    second: Grid | None = None,
) -> Reader:  # fmt: skip
    """`columns` are those that the study names, and `second` is the table of `data.join`."""
    named = [*columns, *(data.time or ()), *data.where]
    tables = [by_place(unstacked(find_table(grid, named, log), data, columns, log), data, log) for grid in grids]
    if len(tables) > 1:
        names = [f"{grid.name} ({grid.sheet})" if grid.sheet else grid.name for grid in grids]
        tables = [_long(replace(one, name=name), data, unit, log) for one, name in zip(tables, names, strict=True)]
        data = data.model_copy(update={"layout": "long"}) if data.layout == "wide" else data
    table = _stacked(tables) if len(tables) > 1 else tables[0]
    if data.join and second:
        table = _joined(table, find_table(second, data.join.on, Log()), data.join.on, log)
    reader = Reader(table, data, unit, log, setting)
    if table.parts:
        _check_overlap(reader)
    return reader


def _long(table: Table, data: Data, unit: str, log: Log) -> Table:
    """A part with its times in its rows. Where those name no year, it is that of its title or else of its name."""
    years = years_in(table.title) or years_in(table.name)
    table = replace(table, title=f"{years[0]} {table.title}") if len(years) == 1 else table
    reader = Reader(table, data.model_copy(update={"time": None, "layout": None}), unit, log)
    if reader.layout != "wide" or data.layout == "line_list":
        is_dated = any(
            words(name) & YEAR or any(map(is_date, table.sample(i)[:5])) for i, name in enumerate(table.header)
        )
        year = [np.full(len(table.lines), str(years[0]), dtype=object)] if len(years) == 1 and not is_dated else []
        return replace(table, header=[*["year"] * len(year), *table.header], columns=[*year, *table.columns])

    across, periods = reader.time_columns, reader.periods
    if periods.kind == "number":
        raise InputError(tr("table.numbered_columns", file=table.name))
    values, rows = reader.wide_values(log)
    others = [i for i, name in enumerate(table.header) if i not in across and not TOTAL.fullmatch(fold(name))]
    # Beside the periods stand totals and unknown periods, whose headings differ from year to year.
    others = [i for i in others if i not in value_columns(table, across, data) or i < min(across) - 1]
    first, last = (as_dates(days).astype(str) for days in (periods.begin, periods.end - 1))
    times = np.array(first if periods.kind == "day" else np.strings.add(np.strings.add(first, "/"), last), dtype=object)
    columns = [np.repeat(table.columns[i][rows], len(across)) for i in others]
    header = [*[table.header[i] for i in others], "date", "cases"]
    lines = np.repeat(table.lines[rows], len(across))
    return replace(table, header=header, columns=[*columns, np.tile(times, len(rows)), values.ravel()], lines=lines)


def _stacked(tables: list[Table]) -> Table:
    """The columns are matched by name, so their order does not matter."""
    first = tables[0]
    headings = [{key(name): i for i, name in enumerate(one.header) if name} for one in tables]
    for table, own in zip(tables, headings, strict=True):
        if own.keys() != headings[0].keys():
            lacking = [first.header[i] for name, i in headings[0].items() if name not in own]
            added = [table.header[i] for name, i in own.items() if name not in headings[0]]
            raise InputError(
                tr(
                    "table.columns_differ",
                    first=first.name,
                    second=table.name,
                    only_first=listing(lacking) or tr("table.none"),
                    only_second=listing(added) or tr("table.none"),
                )
            )
    columns = [
        np.concatenate([one.columns[own[name]] for one, own in zip(tables, headings, strict=True)], dtype=object)
        for name in headings[0]
    ]
    starts = np.cumsum([0, *[len(one.lines) for one in tables]]).tolist()
    return replace(
        first, name=f"{first.name} … {tables[-1].name}", header=[first.header[i] for i in headings[0].values()],
        columns=columns, lines=np.concatenate([one.lines for one in tables]), title="", full_header=(),
        parts=list(zip(starts, [one.name for one in tables], strict=False)),
    )  # fmt: skip


def _check_overlap(reader: Reader) -> None:
    """No row may stand in two parts. In a line list, where two people may look alike, only a few may."""
    table, begin = reader.table, reader.periods.begin
    counts = [] if reader.layout == "line_list" else value_columns(table, reader.time_columns, reader.data)
    others = [i for i in range(len(table.header)) if i not in counts and i not in reader.time_columns]
    marks = pd.util.hash_pandas_object(
        pd.DataFrame({-1: begin} | {i: table.distinct(i)[0] for i in others}), index=False
    )
    starts = [first for first, _ in table.parts]
    rows = [own[np.isfinite(begin[own])] for own in np.split(np.arange(len(begin)), starts[1:])]
    for (first, earlier), (second, later) in combinations(enumerate(rows), 2):
        again = later[np.isin(marks.to_numpy()[later], marks.to_numpy()[earlier])]
        if len(again) > (0 if counts else 0.2 * min(len(earlier), len(later))):
            ends = [reader.periods.label(time) for time in (begin[again].min(), begin[again].max())]
            raise InputError(
                tr(
                    "table.files_overlap",
                    first=table.parts[first][1],
                    second=table.parts[second][1],
                    begin=ends[0],
                    end=ends[1],
                )
            )


def _joined(table: Table, second: Table, on: list[str], log: Log) -> Table:
    """Each row gains the other columns of its match. Codes match whatever their leading zeros."""
    own, theirs = (_match_keys(one, [one.index(name, "data.join.on") for name in on]) for one in (table, second))
    added = [i for i, name in enumerate(second.header) if name and key(name) not in map(key, table.header)]
    places: dict[str, int] = {}
    for row, name in enumerate(theirs.cells[theirs.codes].tolist()):
        first = places.setdefault(name, row)
        if name and any(second.columns[i][row] != second.columns[i][first] for i in added):
            lines = second.lines[[first, row]]
            raise InputError(
                tr("table.same_key_twice", file=second.name, first=lines[0], second=lines[1], names=listing(on))
            )
    matches = np.array([places.get(name, -1) if name else -1 for name in own.cells])
    firsts = np.unique(own.codes, return_index=True)[1]
    lost = [
        " ".join(table.columns[table.index(name, "")][row] for name in on)
        for row in firsts[(matches < 0) & (own.cells != "")]
        if not table.is_total(row) and sum(map(bool, table.row(row))) > 1
    ]
    if matches.max() < 0:
        raise InputError(
            tr("table.nothing_joins", names=listing(on), file=table.name, second=second.name, values=listing(lost, 4))
        )
    if lost:
        log.warn("unmatched_keys", count=len(lost), names=listing(lost, 8), table=second.name)
    columns = [np.append(second.columns[i], "").astype(object)[matches][own.codes] for i in added]
    header = [second.header[i] for i in added]
    joined = {len(table.header) + k: own.codes for k in range(len(added))}
    return replace(table, header=table.header + header, columns=table.columns + columns, joined=joined)


def _match_keys(table: Table, columns: list[int]) -> Coded:
    codes, names = np.zeros(len(table.lines), int), [""]
    for column in columns:
        own = [name.lstrip("0") or "0" if name.isdecimal() else name for name in table.keys(column)]
        codes, pairs = pd.factorize(codes * len(own) + table.distinct(column)[0])
        names = [f"{names[pair // len(own)]} {own[pair % len(own)]}".strip() for pair in pairs]
    return Coded(codes, np.array(names, dtype=object))
