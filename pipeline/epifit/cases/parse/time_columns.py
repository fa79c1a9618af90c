"""Find the column, or columns, that say when each row happened, and read them."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
import pandas as pd
from epiweeks import Week

from epifit.cases import words as vocabulary
from epifit.cases.log import Log
from epifit.cases.parse.numbers import is_number
from epifit.cases.parse.table import Table, dated_headings
from epifit.cases.parse.time.dates import Periods, is_date, label, read_periods
from epifit.cases.parse.time.spacing import label_by_heading, label_by_weekday
from epifit.cases.words import MISSING, fold, words
from epifit.errors import InputError, listing
from epifit.messages import tr
from epifit.study.schema import Data


def sample(table: Table, column: int) -> list[str]:
    """Some filled cells from all along a column."""
    cells = table.columns[column]
    return [cell for cell in map(str.strip, cells[:: max(1, len(cells) // 200)]) if fold(cell) not in MISSING]


def time_columns(table: Table, data: Data, setting: str) -> list[int]:
    if data.time:
        return [table.index(name, f"{setting}.time") for name in data.time]
    others = [table.index(name, f"{setting}.{key}") for key in ("end", "reported") if (name := getattr(data, key))]
    samples = {i: cells for i in range(len(table.header)) if i not in others and (cells := sample(table, i))}
    dated = [i for i, cells in samples.items() if np.mean([is_date(cell) for cell in cells]) > 0.5]
    numeric = [i for i, cells in samples.items() if np.mean([is_number(cell) for cell in cells]) > 0.5]

    def named(names: frozenset[str], among: list[int]) -> list[int]:
        # "cases per day" names no time: the heading has to begin with the word, or hold little else.
        allowed = names | vocabulary.WEEK | {"iso", "n", "no", "nro", "num", "numero", "number", "of", "de"}
        found = [i for i in among if words(table.header[i]) & names]
        return [i for i in found if words(table.header[i]) <= allowed or _first_word(table.header[i]) in names]

    def is_year(column: int) -> bool:
        """In "week_of_year" and "semana del año", the year is not what is counted."""
        small = all(cell.isdecimal() and int(cell) <= 366 for cell in samples[column])
        return not (small and words(table.header[column]) & (vocabulary.WEEK | vocabulary.MONTH | vocabulary.DAY))

    years, days = list(filter(is_year, named(vocabulary.YEAR, numeric))), named(vocabulary.DAY, numeric)
    weeks = [i for i in named(vocabulary.WEEK, list(samples)) if i not in years]
    months = named(vocabulary.MONTH, list(samples))
    candidates = dated or named(vocabulary.DATE, numeric)
    if not candidates and len(years) == 1:
        return years + (months + days if len(months) == len(days) == 1 else weeks[:1] or months[:1])
    candidates = candidates or days + weeks + months + years + named(vocabulary.TIME, numeric)
    if len(candidates) == 1:
        return candidates
    names = listing(table.header[i] for i in candidates or samples)
    problem = tr("several columns hold times") if candidates else tr("no column holds dates that can be read")
    raise InputError(
        tr("{}: {}. Set {}.time to one of {}; write dates as 2020-03-01.", table.name, problem, setting, names)
    )


def _first_word(heading: str) -> str:
    return (fold(heading).replace("_", " ").split() or [""])[0]


def row_periods(table: Table, columns: list[int], data: Data, unit: str, log: Log) -> Periods:
    """The period of every row."""
    codes, cells = table.distinct(columns[0])
    for column in columns[1:]:
        more_codes, more = table.distinct(column)
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(more) + more_codes)
        cells = [f"{cells[pair // len(more)]}/{more[pair % len(more)]}" for pair in pairs]
    if any(":" in cell for cell in cells[:5]) and len(cells) > 10_000 and not data.timezone:
        # Time stamps are all different; their days are few.
        days, cells = pd.factorize(np.array([_without_clock(cell) for cell in cells], dtype=object))
        codes = days[codes]
    heading = " ".join(table.header[column] for column in columns)
    where = tr('{}, column "{}"', table.name, heading)
    if len(columns) == 2 and not data.weeks and not words(heading) & (vocabulary.WEEK | vocabulary.MONTH):
        heading += " " + _second_unit(cells, unit, where)
    return read_periods(list(cells), heading, data, unit, where, log, table.title).take(codes)


def _second_unit(cells: Sequence[str], unit: str, where: str) -> str:
    """Whether the numbers beside a year are weeks or months, where their heading does not say."""
    pairs = {(int(item.parts[0]), item.month) for item in map(label, cells) if item.system == "numbered"}
    if not pairs:
        return ""
    if max(number for _, number in pairs) > 12 or unit == "week":
        return "week"
    if unit == "month" or any(number == 12 and (year + 1, 1) in pairs for year, number in pairs):
        return "month"
    raise InputError(
        tr(
            '{}: the numbers beside the year could be weeks or months. For weeks, set data.weeks to "iso" or "cdc". '
            'For months, name the column "month".',
            where,
        )
    )


def week_label(table: Table, columns: list[int], periods: Periods, data: Data, totals: bool) -> tuple[str, str]:
    """Whether dates a week apart "start" or "end" their weeks, and what tells: the heading, a column or the weekday.

    A running total or a level, which `totals` marks, is read on its date whatever the weekday.
    """
    is_long = len(periods.begin) == len(table.lines) and not dated_headings(table.header)
    heading = " ".join(table.header[column] for column in columns) if is_long else ""
    if found := label_by_heading(heading):
        return found, "heading"
    rows, system = np.flatnonzero(np.isfinite(periods.begin)), data.weeks
    some = rows[:: max(len(rows) // 50, 1)]
    for column in set(range(len(table.header))) - set(columns) if is_long else ():
        cells, about = [str(cell) for cell in table.columns[column][some]], words(table.header[column])
        if found := _label_beside(periods.begin[some], cells, about):
            return found, "column"
        system = system or ("cdc" if about & vocabulary.CDC_WEEK else None)
    system = system or ("cdc" if words(heading) & vocabulary.CDC_WEEK else None)
    return "end" if totals else label_by_weekday(periods.begin[rows], system), "weekday"


def _label_beside(days: np.ndarray, cells: list[str], about: set[str]) -> str | None:
    """What another column says: the other end of each week, or the week's number."""
    labels, dates = [label(cell) for cell in cells], [date.fromordinal(int(day)) for day in days]
    if all(item.form in ("iso", "triple") for item in labels):
        for found, shift in (("start", 6), ("end", -6)):
            others = [day + timedelta(shift) for day in dates]
            if all({day.day, day.month} <= set(map(int, item.parts)) for day, item in zip(others, labels, strict=True)):
                return found
        return None
    if not all(item.form.endswith("week") or (about & vocabulary.WEEK and item.parts) for item in labels):
        return None
    numbers = [item.month or (int(part[-2:]) if (part := item.parts[-1]).isdecimal() else 0) for item in labels]
    fitting = set()
    for system in ("iso", "cdc"):
        weeks = [Week.fromdate(day, system) for day in dates]
        if np.mean([week.week == number for week, number in zip(weeks, numbers, strict=True)]) > 0.9:
            fitting.add({0: "start", 6: "end"}.get((dates[0] - weeks[0].startdate()).days))
    return fitting.pop() if len(fitting := fitting - {None}) == 1 else None


def _without_clock(cell: str) -> str:
    colon = cell.find(":")
    return cell[: colon - 2].rstrip("T ") if colon > 7 else cell
