"""Find the column, or columns, that say when each row happened, and read them."""

import numpy as np
import pandas as pd

from epifit.cases import words as vocabulary
from epifit.cases.dates import Periods, is_date, read_periods
from epifit.cases.log import Log
from epifit.cases.numbers import is_number
from epifit.cases.table import Table
from epifit.cases.words import MISSING, fold, words
from epifit.errors import InputError, listing
from epifit.study.schema import Data


def sample(table: Table, column: int) -> list[str]:
    """Some filled cells from all along a column."""
    cells = table.columns[column]
    return [cell for cell in map(str.strip, cells[:: max(1, len(cells) // 200)]) if fold(cell) not in MISSING]


def time_columns(table: Table, data: Data, setting: str) -> list[int]:
    if data.time:
        return [table.index(name, f"{setting}.time") for name in data.time]
    end = table.index(data.end, f"{setting}.end") if data.end else None
    samples = {i: cells for i in range(len(table.header)) if i != end and (cells := sample(table, i))}
    dated = [i for i, cells in samples.items() if np.mean([is_date(cell) for cell in cells]) > 0.5]
    numeric = [i for i, cells in samples.items() if np.mean([is_number(cell) for cell in cells]) > 0.5]

    def named(names: frozenset[str], among: list[int]) -> list[int]:
        # "cases per day" names no time: the heading has to begin with the word, or hold little else.
        allowed = names | vocabulary.WEEK | {"iso", "n", "no", "nro", "num", "numero", "number", "of", "de"}
        found = [i for i in among if words(table.header[i]) & names]
        return [i for i in found if words(table.header[i]) <= allowed or _first_word(table.header[i]) in names]

    years, days = named(vocabulary.YEAR, numeric), named(vocabulary.DAY, numeric)
    weeks = [i for i in named(vocabulary.WEEK, list(samples)) if i not in years]
    months = named(vocabulary.MONTH, list(samples))
    candidates = dated or named(vocabulary.DATE, numeric)
    if not candidates and len(years) == 1:
        return years + (months + days if len(months) == len(days) == 1 else weeks[:1] or months[:1])
    candidates = candidates or days + weeks + months + years + named(vocabulary.TIME, numeric)
    if len(candidates) == 1:
        return candidates
    names = listing(table.header[i] for i in candidates or samples)
    problem = "several columns hold times" if candidates else "no column holds dates that can be read"
    raise InputError(f"{table.name}: {problem}. Set {setting}.time to one of {names}; write dates as 2020-03-01.")


def _first_word(heading: str) -> str:
    return (fold(heading).replace("_", " ").split() or [""])[0]


def row_periods(table: Table, columns: list[int], data: Data, unit: str, log: Log) -> Periods:
    """The period of every row."""
    codes, cells = table.distinct(columns[0])
    for column in columns[1:]:
        more_codes, more = table.distinct(column)
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(more) + more_codes)
        cells = [f"{cells[pair // len(more)]}/{more[pair % len(more)]}" for pair in pairs]
    if any(":" in cell for cell in cells[:5]) and len(cells) > 10_000:
        # Time stamps are all different; their days are few.
        days, cells = pd.factorize(np.array([_without_clock(cell) for cell in cells], dtype=object))
        codes = days[codes]
    heading = " ".join(table.header[column] for column in columns)
    where = f'{table.name}, column "{heading}"'
    return read_periods(list(cells), heading, data, unit, where, log).take(codes)


def _without_clock(cell: str) -> str:
    colon = cell.find(":")
    return cell[: colon - 2].rstrip("T ") if colon > 7 else cell
