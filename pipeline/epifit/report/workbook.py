"""A version's tables as one workbook. Numbers are numbers, and text stays text, whatever it begins with."""

import io
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import astuple, fields
from datetime import datetime
from typing import Any

import pandas as pd
from xlsxwriter import Workbook

from epifit.report.results import Results
from epifit.report.tables.table import Table
from epifit.results.estimate import Estimate

# The stored tables that a reader would chart or quote. The long ones, such as draws and runs, stay CSV files.
STORED = ("summary", "fitted", "varying", "nowcast", "forecast", "channel", "plans", "sensitivity", "bifurcation")
MOST_ROWS = 50_000  # a longer sheet would take more time to write than the rest of the report


def workbook(r: Results, shown: dict[str, list[Table]]) -> bytes:
    """`shown` holds the report's own tables, by their section's heading."""
    out, taken = io.BytesIO(), set[str]()
    with Workbook(out, {"in_memory": True}) as book:
        book.set_properties({"title": r.study.title, "created": datetime.fromisoformat(r.manifest["created"])})
        bold, day = book.add_format({"bold": True}), book.add_format({"num_format": "yyyy-mm-dd"})
        for name, header, rows in _sheets(r, shown):
            name = re.sub(r"[][:*?/\\]", " ", name)[:28]
            name += f" {len(taken)}" * (name.lower() in taken)
            taken.add(name.lower())
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, len(header) - 1, 20)
            for column, heading in enumerate(header):
                sheet.write_string(0, column, heading, bold)
            for row, cells in enumerate(rows, 1):
                for column, cell in enumerate(cells):
                    _write(sheet, row, column, cell, day)
    return out.getvalue()


def _sheets(r: Results, shown: dict[str, list[Table]]) -> Iterator[tuple[str, list[str], Iterable[Iterable[Any]]]]:
    estimates = {} if r.overall else r.fit.numbers | r.fit.parameters
    if rows := [[name, *astuple(one)] for name, one in estimates.items() if one.value is not None]:
        yield "fit.json", ["parameter", *[one.name for one in fields(Estimate)]], rows
    for heading, tables in shown.items():
        for table in tables:
            yield heading, table.header, table.rows
    for name in STORED:
        if (stored := r.tables.get(name)) is not None and len(stored):
            if name == "varying":  # a parameter in phases has its values in the other sheets
                curves = [] if r.overall else list(r.fit.varying)
                stored = stored[stored["parameter"].isin(["Rt", *curves])]
            if len(stored) <= MOST_ROWS:
                yield f"{name}.csv", list(stored), stored.itertuples(index=False)


def _write(sheet: Any, row: int, column: int, cell: Any, day: Any) -> None:
    if isinstance(cell, str):
        sheet.write_string(row, column, cell)
    elif isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif isinstance(cell, pd.Timestamp):
        if cell.year > 1900:
            sheet.write_datetime(row, column, cell, day)
        else:  # before the first day that spreadsheets know
            sheet.write_string(row, column, cell.date().isoformat())
    elif isinstance(cell, int | float) and math.isfinite(cell):
        sheet.write_number(row, column, cell)
