"""Make one value per time out of the selected cells: drop copies, add up rows, or ask."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epifit.cases.log import Log
from epifit.cases.parse.numbers import is_number
from epifit.cases.parse.table import Table
from epifit.cases.parse.time.dates import Periods
from epifit.cases.words import TOTAL, fold, key
from epifit.errors import InputError, listing
from epifit.messages import tr


@dataclass(frozen=True)
class Cells:
    periods: Periods
    value: np.ndarray
    margin: np.ndarray
    row: np.ndarray
    columns: Sequence[int]

    def take(self, keep: np.ndarray) -> "Cells":
        return Cells(self.periods.take(keep), self.value[keep], self.margin[keep], self.row[keep], self.columns)


def combine(
    table: Table, cells: Cells, time_columns: list[int], where: Mapping[str, Sequence[str]], add: bool, log: Log
) -> Cells:
    """The cells in order of time, one for each."""
    cells = cells.take(np.argsort(cells.periods.begin, kind="stable"))
    if np.all(np.diff(cells.periods.begin) > 0):
        return cells
    others = [i for i in range(len(table.header)) if i not in time_columns and i not in cells.columns]
    cells = _without_copies(table, cells, others, add, log)
    chosen = {key(name) for name, values in where.items() if len(values) == 1}
    varying = [i for i in others if key(table.header[i]) not in chosen and _parts_a_time(table, cells, i)]
    labels = sorted(varying, key=lambda i: all(is_number(cell) for cell in table.columns[i][cells.row[:50]]))
    for column in labels:
        cells = _without_totals(table, cells, column, add, log)
    first = np.flatnonzero(np.diff(cells.periods.begin, prepend=-np.inf) > 0)
    if len(first) == len(cells.row):
        return cells
    if not add:
        raise _question(table, cells, labels)
    value, margin = np.add.reduceat([cells.value, cells.margin], first, axis=1)
    return replace(cells.take(first), value=value, margin=margin)


def _parts_a_time(table: Table, cells: Cells, column: int) -> bool:
    codes = table.distinct(column)[0][cells.row]
    return bool(np.any((np.diff(cells.periods.begin) == 0) & (np.diff(codes) != 0)))


def _without_copies(table: Table, cells: Cells, others: list[int], add: bool, log: Log) -> Cells:
    frame = pd.DataFrame({"time": cells.periods.begin} | {i: table.distinct(i)[0][cells.row] for i in others})
    copies = frame.assign(value=cells.value).duplicated().to_numpy()
    # Where rows to be added up have nothing to tell them apart, two equal ones are two reports.
    if add and (not others or frame[~copies].duplicated().any()):
        return cells
    for row, at in zip(*np.unique(cells.row[copies], return_index=True), strict=True):
        value = cells.value[copies][at]
        log.change("duplicate", table.lines[row], old=value if len(cells.columns) == 1 and np.isfinite(value) else None)
    return cells.take(~copies)


def _without_totals(table: Table, cells: Cells, column: int, add: bool, log: Log) -> Cells:
    """Leave out a group of rows that is named as a total or, when adding up, is the sum of the others."""
    codes, names = table.distinct(column)
    codes = codes[cells.row]
    sums = np.bincount(codes, np.nan_to_num(cells.value))
    groups = np.unique(codes)
    halves = (sums > 0) & np.isclose(2 * sums, sums.sum(), rtol=0.01) & (len(groups) > 2)
    for code in groups.tolist() if len(groups) > 1 else ():
        is_sum = halves[code]
        if add and is_sum:
            moments = np.unique(cells.periods.begin, return_inverse=True)[1]
            balance = np.bincount(moments, np.where(codes == code, 1, -1) * np.nan_to_num(cells.value))
            is_sum = np.abs(balance).sum() <= 0.02 * sums[code] and np.count_nonzero(sums) > 2
        if (TOTAL.fullmatch(fold(names[code])) and (add or len(groups) == 2)) or (add and is_sum):
            log.change("total_row", table.lines[cells.row[codes == code][0]], text=names[code])
            return cells.take(codes != code)
    return cells


def _question(table: Table, cells: Cells, labels: list[int]) -> InputError:
    at = int(np.argmax(np.diff(cells.periods.begin) == 0))
    first, second = table.lines[cells.row[at : at + 2]]
    if first == second:
        return InputError(tr("{}, line {}: two columns have the same date. Remove one.", table.name, table.header_line))
    problem = tr("{}, lines {} and {}: two rows have the same time", table.name, first, second)
    if not labels:
        return InputError(
            tr("{} and different values. Remove one, or set data.sum_rows = true to add them up.", problem)
        )
    name = table.header[labels[0]]
    codes, distinct = table.distinct(labels[0])
    values = [distinct[code] for code in pd.unique(codes[cells.row])]
    return InputError(
        tr(
            '{}. Column "{}" tells them apart: {}. Choose one, as in data.where = {{ "{}" = "{}" }}, or set '
            'data.sum_rows = true to add them up, or data.by = "{}" to fit each.',
            problem,
            name,
            listing(values, 40),
            name,
            values[0],
            name,
        )
        + tr(' If each row is one case, set data.layout = "line_list".') * (len(values) == len(cells.row))
    )
