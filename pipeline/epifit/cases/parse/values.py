"""The numbers in some columns of a table, with what their marks, codes and dashes stand for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epifit.cases.log import Log
from epifit.cases.parse import numbers
from epifit.cases.parse.table import Table
from epifit.cases.question import Option, Question
from epifit.cases.words import TOTAL, fold
from epifit.messages import tr
from epifit.study.schema import Data


@dataclass(frozen=True)
class Values:
    """Shaped (rows, columns). A value is NaN if missing, and infinite if it is not a number.

    A censored count lies within `margin` of its value, which is the middle of its range.
    """

    value: np.ndarray
    margin: np.ndarray


def read_values(table: Table, columns: Sequence[int], counts: bool, data: Data, setting: str, log: Log) -> Values:
    """Each question is settled from the whole columns, whichever rows are selected."""
    codes, distinct = pd.factorize(np.concatenate([table.columns[i] for i in columns], dtype=object))
    cells = [numbers.bare(cell) for cell in distinct]

    def first(which: np.ndarray) -> tuple[int, int]:
        column, row = divmod(int(np.argmax(which[codes])), len(table.lines))
        return row, columns[column]

    def note(code: str, which: np.ndarray, new: float | None = None) -> dict[str, object]:
        row, column = first(which)
        about: dict[str, object] = {"text": table.columns[column][row].strip(), "count": which[codes].sum()}
        log.change(code, table.lines[row], None, None, new, **about)
        return about | {"series": table.header[column] if len(columns) == 1 else table.name}

    decimal, doubtful = numbers.decimal_mark(cells, table.separator, counts)
    if doubtful and not data.decimal:
        which = np.arange(len(cells)) == cells.index(doubtful)
        if decimal is None:
            problem = tr("table.which_decimal", place=table.place(*first(which)), doubtful=doubtful)
            marks = sorted(".,", key=lambda mark: (mark in doubtful) == counts)
            says = [tr("table.value_is", number=numbers.number(doubtful, mark)) for mark in marks]
            raise Question(
                problem, [Option({f"{setting}.decimal": mark}, one) for mark, one in zip(marks, says, strict=True)]
            )
        note("thousands", which, new=numbers.number(doubtful, decimal))
    value = numbers.read_numbers(cells, data.decimal or decimal or ".")
    if data.missing is not None:
        given = [numbers.bare(code) for code in data.missing]
        named = np.array([cell in given for cell in cells], dtype=bool)
        value[named | np.isin(value, [numbers.number(code, ".") for code in given if numbers.is_number(code)])] = np.nan
    else:
        for code in numbers.missing_codes(value[codes], counts):
            log.warn("missing_code", "", **note("missing_code", value == code))
            value[value == code] = np.nan
        dashes = np.array([cell in ("-", "–") for cell in cells], dtype=bool)
        if dashes.any() and _dashes_are_zeros(table, value, wide=len(columns) > 1):
            note("dash", dashes, new=0)
            value[dashes] = 0
    margin, shows_zero = np.zeros(len(cells)), bool((value == 0).any())
    for at in np.flatnonzero(np.isinf(value)):
        if ends := numbers.censored(cells[at]):
            low = min(max(ends[0], shows_zero), ends[1])  # where zeros are shown, a hidden count is not one
            value[at], margin[at] = (low + ends[1]) / 2, (ends[1] - low) / 2
    if margin.any():
        note("censored_above_zero" if shows_zero else "censored", margin > 0)
    return Values(*(part[codes].reshape(len(columns), -1).T for part in (value, margin)))


def _dashes_are_zeros(table: Table, value: np.ndarray, wide: bool) -> bool:
    """Cross-tabulations, as Brazil's TabNet writes them, have totals and never write 0."""
    known = value[np.isfinite(value)]
    if (known == 0).any() or (known % 1).any():
        return False
    if wide and any(TOTAL.fullmatch(fold(heading)) for heading in table.header):
        return True
    last = range(max(len(table.lines) - 30, 0), len(table.lines))
    return bool(known.min(initial=np.inf) <= 5) and any(map(table.is_total, last))
