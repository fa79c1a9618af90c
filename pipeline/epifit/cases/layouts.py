"""Pull one series out of a table, whether it runs down a column or along a row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from epifit.cases import numbers
from epifit.cases.combining import Cells, combine
from epifit.cases.dates import Periods, read_periods
from epifit.cases.line_list import count_cases
from epifit.cases.log import Log
from epifit.cases.series import Series
from epifit.cases.spacing import covered
from epifit.cases.table import Table, dated_headings, value_key
from epifit.cases.timing import row_periods, time_columns
from epifit.errors import InputError, listing
from epifit.study.schema import Data

Where = Mapping[str, Sequence[str]]


@dataclass
class Reader:
    """A table as one [data] section reads it. Columns are parsed once, however many series are taken."""

    table: Table
    data: Data
    unit: str
    log: Log
    setting: str = "data"

    def __post_init__(self) -> None:
        self._numbers: dict[tuple[int, ...], np.ndarray] = {}

    @cached_property
    def layout(self) -> str:
        return self.data.layout or ("wide" if dated_headings(self.table.header) and not self.data.time else "long")

    @cached_property
    def time_columns(self) -> list[int]:
        if self.layout != "wide":
            return time_columns(self.table, self.data, self.setting)
        if not (columns := dated_headings(self.table.header)):
            raise InputError(f'{self.table.name}: the headings are not dates. Set {self.setting}.layout = "long".')
        return columns

    @cached_property
    def periods(self) -> Periods:
        """The period of each row, or of each dated column of a wide table."""
        table = self.table
        if self.layout != "wide":
            return row_periods(table, self.time_columns, self.data, self.unit, self.log)
        first, last = self.time_columns[0], self.time_columns[-1]
        where = f"{table.name}, line {table.header_line}"
        periods = read_periods(table.header[first : last + 1], "", self.data, self.unit, where, self.log)
        for column, heading in enumerate(table.header[first : last + 1], first):
            if np.isnan(periods.begin[column - first]) and (column in self.time_columns or heading[:1].isdigit()):
                raise InputError(f'{where}: the heading "{heading}" is not a date like the others. Correct it.')
        return periods.take(np.array(self.time_columns) - first)

    def series(self, column: str | None, where: Where, counts: bool, log: Log) -> Series:
        rows = self.table.select(where, f"{self.setting}.where")
        if self.layout == "line_list":
            return self._counted(rows, column, log)
        cells = self._wide(rows, counts, log) if self.layout == "wide" else self._long(rows, column, counts, log)
        if not len(cells.row):
            raise InputError(f"{self.table.name} has no row of data under its header.")
        cells = combine(self.table, cells, self.time_columns, where, self.data.sum_rows, log)
        begin, end = covered(cells.periods, self.data)
        if self.data.end and self.layout == "long":
            begin, end = self._with_ends(cells, begin, end)
        return Series(
            str(log.series), cells.periods.kind != "number", begin, end, cells.value, self.table.lines[cells.row]
        )

    def regions(self) -> list[str]:
        """The values of the column `by` in the selected rows that hold data, in the order of the file."""
        column = self.table.index(str(self.data.by), f"{self.setting}.by")
        rows = self.table.select(self.data.where, f"{self.setting}.where")
        wide = self.layout == "wide"
        filled = (
            np.isfinite(self.numbers(self.time_columns, True)).any(axis=1) if wide else np.isfinite(self.periods.begin)
        )
        codes, cells = self.table.distinct(column)
        names: dict[str, str] = {}
        for code in pd.unique(codes[rows[filled[rows]]]):
            names.setdefault(value_key(cells[code]), cells[code])
        if not any(names):
            raise InputError(f'{self.table.name}: column "{self.data.by}" names no region. Check {self.setting}.by.')
        return [name for name in names.values() if name]

    def _counted(self, rows: np.ndarray, column: str | None, log: Log) -> Series:
        if column:
            raise InputError(
                "A line list has one row per case, so leave out observe.column. To add up a column instead, "
                f'set {self.setting}.layout = "long" and {self.setting}.sum_rows = true.'
            )
        return count_cases(self.table, self.time_columns, self.periods, rows, self.data, log)

    def constant(self, name: str, where: Where) -> float:
        """The one number that a column holds for the selected rows, or its sum over rows that are added up."""
        column = self.table.index(name, "a parameter's column")
        cells = self._constant_cells(column, where)
        if self.layout != "line_list":
            cells = combine(
                self.table, cells, self.time_columns, where, self.data.sum_rows or self.layout == "wide", Log()
            )
        values = np.unique(cells.value[np.isfinite(cells.value)])
        if len(values) != 1:
            raise InputError(
                f'{self.table.name}: column "{name}" has {len(values)} different numbers in the selected rows, '
                "not one. Give the parameter's value in the study instead."
            )
        return float(values[0])

    def _constant_cells(self, column: int, where: Where) -> Cells:
        rows = self.table.select(where, f"{self.setting}.where")
        if self.layout != "wide":
            return self._long(rows, self.table.header[column], True, Log())
        rows = np.unique(self._wide(rows, True, Log()).row)
        values = self._checked(self.numbers([column], True)[rows], rows, [column])[:, 0]
        return Cells(self.periods.take(np.zeros(len(rows), dtype=int)), values, rows, [column])

    def numbers(self, columns: Sequence[int], counts: bool) -> np.ndarray:
        """Whole columns as numbers, shaped (rows, columns): NaN if missing, infinite if not a number."""
        if tuple(columns) not in self._numbers:
            codes, distinct = pd.factorize(np.concatenate([self.table.columns[i] for i in columns], dtype=object))
            cells = [numbers.bare(cell) for cell in distinct]
            decimal, doubtful = numbers.decimal_mark(cells, self.table.separator, counts)
            if doubtful and not self.data.decimal:
                column, row = divmod(int(np.argmax(codes == cells.index(doubtful))), len(self.table.lines))
                if decimal is None:
                    raise InputError(
                        f'{self.table.place(row, columns[column])}: "{doubtful}" is ambiguous: the mark may be a '
                        f'decimal or separate thousands. Set {self.setting}.decimal to "." or ",".'
                    )
                self.log.change(
                    "thousands", self.table.lines[row], new=numbers.number(doubtful, decimal), text=doubtful
                )
            values = numbers.read_numbers(cells, self.data.decimal or decimal or ".")
            self._numbers[tuple(columns)] = values[codes].reshape(len(columns), -1).T
        return self._numbers[tuple(columns)]

    def value_columns(self) -> list[int]:
        """The columns of a long table that hold numbers and are not times."""
        others = [i for i, name in enumerate(self.table.header) if i not in self.time_columns and name != self.data.end]
        cells = {i: [cell for cell in self.table.distinct(i)[1][:200] if cell] for i in others}
        return [i for i in others if cells[i] and np.mean([numbers.is_number(cell) for cell in cells[i]]) >= 0.5]

    def _long(self, rows: np.ndarray, name: str | None, counts: bool, log: Log) -> Cells:
        columns = self.value_columns() if name is None else [self.table.index(name, "observe.column")]
        if len(columns) != 1:
            advice = f"to one of {listing((self.table.header[i] for i in columns), 40)}" if columns else "to its name"
            advice += f', or {self.setting}.layout = "line_list" if each row is one case'
            raise InputError(f"{self.table.name}: say which column holds the cases. Set observe.column {advice}.")
        values = self.numbers(columns, counts)
        rows = self._dated_rows(rows, np.isfinite(values[:, 0]), log)
        self._check_overflow(rows)
        return Cells(self.periods.take(rows), self._checked(values[rows], rows, columns)[:, 0], rows, columns)

    def _wide(self, rows: np.ndarray, counts: bool, log: Log) -> Cells:
        values = self.numbers(self.time_columns, counts)
        filled = np.isfinite(values[rows]).any(axis=1)
        for row in rows[~filled]:
            self._skip(row, log)
        rows = rows[filled]
        self._check_overflow(rows)
        values = self._checked(values[rows], rows, self.time_columns)
        periods = self.periods.take(np.tile(np.arange(values.shape[1]), len(rows)))
        return Cells(periods, values.ravel(), np.repeat(rows, values.shape[1]), self.time_columns)

    def _dated_rows(self, rows: np.ndarray, has_value: np.ndarray, log: Log) -> np.ndarray:
        """Leave out totals, notes and empty rows. Any other row without a time is an error."""
        dated = np.isfinite(self.periods.begin[rows])
        last = rows[dated].max(initial=-1)
        for row in rows[~dated]:
            cell = "/".join(self.table.columns[column][row].strip() for column in self.time_columns).strip("/")
            below = row > last >= 0 and not cell[:1].isdigit()
            if has_value[row] and not below and not self.table.is_total(row):
                raise InputError(
                    f'{self.table.place(row, self.time_columns[0])}: "{cell}" is not a date or time like the others. '
                    f"Correct the cell, or check {self.setting}.date_order and {self.setting}.weeks."
                )
            self._skip(row, log)
        return rows[dated]

    def _skip(self, row: int, log: Log) -> None:
        if text := " ".join(filter(None, self.table.row(row))):
            log.change("total_row" if self.table.is_total(row) else "note", self.table.lines[row], text=text[:80])

    def _check_overflow(self, rows: np.ndarray) -> None:
        """A cell past the last heading is the mark of a separator inside a number or a name."""
        named = max(i for i, heading in enumerate(self.table.header) if heading)
        for column in range(named + 1, len(self.table.header)):
            for row in rows[self.table.columns[column][rows] != ""]:
                if self.table.separator and numbers.is_number(self.table.columns[column][row]):
                    raise InputError(
                        f"{self.table.name}, line {self.table.lines[row]}: there are more cells than headings. "
                        f'Put quotes around any cell that holds "{self.table.separator}", or name the last column.'
                    )

    def _checked(self, values: np.ndarray, rows: np.ndarray, columns: Sequence[int]) -> np.ndarray:
        for row, column in np.argwhere(np.abs(values) > 1e15)[:1]:
            cell = self.table.columns[columns[column]][rows[row]].strip()
            raise InputError(
                f'{self.table.place(rows[row], columns[column])}: "{cell[:40]}" is not a number that can be a count. '
                "Correct the cell, or leave it empty if unknown."
            )
        return values

    def _with_ends(self, cells: Cells, begin: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows with a cell in the `end` column run from their label to there."""
        column = self.table.index(str(self.data.end), f"{self.setting}.end")
        ends = row_periods(self.table, [column], self.data, self.unit, Log()).take(cells.row)
        given = np.array([bool(cell.strip()) for cell in self.table.columns[column][cells.row]])
        begin, end = np.where(given, cells.periods.begin, begin), np.where(given, ends.end, end)
        mixed = (ends.kind == "number") != (cells.periods.kind == "number")
        for row in cells.row[~(end > begin) | (given & mixed) | (end > np.append(begin[1:], np.inf))][:1]:
            raise InputError(
                f"{self.table.place(row, column)}: this is not a date between the row's own and the next row's. "
                "Correct the cell."
            )
        return begin, end
