"""Find the table in a grid: its header, its columns by name, and the rows that a study selects."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epifit.cases.dates import is_date, label
from epifit.cases.decoding import Grid
from epifit.cases.log import Log
from epifit.cases.numbers import is_number
from epifit.cases.words import TOTAL, fold, key
from epifit.errors import InputError, suggest

HEADER_SEARCH = 100


@dataclass(frozen=True)
class Table:
    name: str
    header: list[str]
    columns: list[np.ndarray]
    lines: np.ndarray
    header_line: int
    separator: str | None
    _distinct: dict[int, tuple[np.ndarray, list[str]]] = field(default_factory=dict)
    _keys: dict[int, np.ndarray] = field(default_factory=dict)

    def index(self, name: str, setting: str) -> int:
        """The column with this name, whatever its case, accents and spaces."""
        found = [i for i, heading in enumerate(self.header) if heading == name]
        found = found or [i for i, heading in enumerate(self.header) if key(heading) == key(name)]
        if not found:
            names = [heading for heading in self.header if heading and not is_date(heading)]
            raise InputError(f'{self.name} has no column "{name}" ({setting}). {suggest(name, names)}')
        if any(not np.array_equal(self.columns[i], self.columns[found[0]]) for i in found[1:]):
            raise InputError(f'{self.name} has {len(found)} columns named "{name}" ({setting}). Rename all but one.')
        return found[0]

    def distinct(self, column: int) -> tuple[np.ndarray, list[str]]:
        """The column's distinct cells, and which of them each row holds. Parsing is done on these."""
        if column not in self._distinct:
            codes, cells = pd.factorize(self.columns[column].astype(object, copy=False))
            self._distinct[column] = codes, [cell.strip() for cell in cells]
        return self._distinct[column]

    def select(self, where: Mapping[str, Sequence[str]], setting: str) -> np.ndarray:
        """The rows that hold one of the given values in each given column."""
        keep = np.ones(len(self.lines), dtype=bool)
        for name, values in where.items():
            column = self.index(name, setting)
            codes, cells = self.distinct(column)
            if column not in self._keys:
                self._keys[column] = np.array([value_key(cell) for cell in cells], dtype=object)
            wanted = np.zeros(len(cells), dtype=bool)
            for value in values:
                matches = self._keys[column] == value_key(value)
                if not matches.any():
                    known = [cell for cell in cells if 0 < len(cell) < 60]
                    raise InputError(f'{self.name}: no row has {name} = "{value}" ({setting}). {suggest(value, known)}')
                wanted |= matches
            keep &= wanted[codes]
        if not keep.any():
            raise InputError(f"{self.name}: no row has all the values that {setting} asks for. Loosen it.")
        return np.flatnonzero(keep)

    def row(self, row: int) -> list[str]:
        return [column[row].strip() for column in self.columns]

    def is_total(self, row: int) -> bool:
        return any(TOTAL.fullmatch(fold(cell)) for cell in self.row(row) if cell[:1].isalpha())

    def place(self, row: int, column: int) -> str:
        return f'{self.name}, line {self.lines[row]}, column "{self.header[column]}"'


def value_key(cell: str) -> str:
    """What is compared when a value is looked up. A code is the same with or without leading zeros."""
    folded = key(cell)
    return folded.lstrip("0") or "0" if folded.isdecimal() else folded


def find_table(grid: Grid, named: Sequence[str], log: Log) -> Table:
    """`named` are columns that the study mentions; a row that holds them all is the header."""
    top = [[column[row].strip() for column in grid.columns] for row in range(min(len(grid.lines), HEADER_SEARCH))]
    at = _header_row(top, {key(name) for name in named})
    if at is None:
        raise InputError(
            f"{grid.name} holds no table with a header row above dates and numbers. "
            "Put a name above each column, and check that this is the right file."
        )
    for row in range(at):
        if any(top[row]):
            log.change("title", grid.lines[row], text=" ".join(filter(None, top[row]))[:80])
    header = [" ".join(cell.split()) for cell in top[at]]
    columns = [column[at + 1 :] for column in grid.columns]
    return Table(grid.name, header, columns, grid.lines[at + 1 :], int(grid.lines[at]), grid.separator)


def dated_headings(header: Sequence[str]) -> list[int]:
    """The columns whose headings are times, if there are enough of them to make a wide table."""
    forms = [label(cell).form for cell in header]
    dated = [i for i, form in enumerate(forms) if form not in ("number", "none")]
    if len(dated) >= 2:
        return dated
    numbered = [i for i, form in enumerate(forms) if form == "number"]
    steps = np.diff([float(header[i]) for i in numbered if header[i].isdecimal()])
    return numbered if len(steps) == len(numbered) - 1 >= 2 and (np.all(steps > 0) or np.all(steps < 0)) else []


def _header_row(top: list[list[str]], named: set[str]) -> int | None:
    filled = [sum(map(bool, row)) for row in top]
    valued = [sum(is_date(cell) or is_number(cell) for cell in row[:60] if cell) for row in top]
    widths = Counter(count for count, values in zip(filled, valued, strict=True) if values)
    if not widths:
        return None
    width = max(widths, key=lambda count: widths[count] * count)
    full = [row for row, count in enumerate(filled) if count >= min(width, max(2, width / 2))]
    for row in full:
        if named and named <= {key(cell) for cell in top[row]}:
            return row
    for position, row in enumerate(full):
        if not valued[row]:
            continue
        below = [top[other] for other in full[position + 1 : position + 2]]
        above = full[position - 1] if position and not valued[full[position - 1]] else None
        dated = dated_headings(top[row])
        heads_values = dated and below and not any(is_date(below[0][i]) for i in dated)
        if heads_values and (above is None or filled[above] < filled[row]):
            return row
        # A row with a value is data once the next rows have values too; before that it is a dated title.
        if all(valued[other] for other in full[position + 1 : position + 3]) and above is not None:
            return above
    return None
