"""Tables that hold their years on one edge and their weeks or months on the other, as one long table."""

from dataclasses import replace

import numpy as np

from epifit.cases.log import Log
from epifit.cases.parse.headings import is_run, is_year
from epifit.cases.parse.table import Table
from epifit.cases.parse.time.dates import label
from epifit.cases.parse.totals import check_row_totals
from epifit.cases.question import Option, Question
from epifit.cases.words import CDC_WEEK, MONTH, TOTAL, WEEK, YEAR, fold, key, words
from epifit.messages import tr
from epifit.study.schema import Data


def unstacked(table: Table, data: Data, named: list[str], log: Log) -> Table:
    """With the columns `year`, `week` or `month`, and `cases`; or as it is, if the study reads it in another way."""
    if data.layout == "wide" or data.year:
        return table
    taken = {key(name) for name in named}
    years = [i for i, heading in enumerate(table.header) if is_year(heading)]
    if len(years) >= 2 and taken.isdisjoint(table.header[i] for i in years):
        for column in set(range(len(table.header))) - set(years):
            cells = [cell for cell in table.distinct(column)[1] if cell and not TOTAL.fullmatch(fold(cell))]
            if len(periods := _periods(cells)) >= max(3, 0.7 * len(cells)) and _counts_periods(table, column, periods):
                unit = _unit(table, table.header[column], [cells[i] for i in periods], data)
                log.change("years_unstacked", table.header_line)
                return melted(table, years, "year", {column: unit}, data, log)
    if len(across := _periods(table.header)) >= 3 and taken.isdisjoint(key(table.header[i]) for i in across):
        for column in set(range(len(table.header))) - set(across):
            cells = table.sample(column)
            if sum(map(is_year, cells)) >= 2 and (words(table.header[column]) & YEAR or all(map(is_year, cells[:-1]))):
                unit = _unit(table, "", [table.header[i] for i in across], data)
                log.change("years_unstacked", table.header_line)
                return melted(table, across, unit, {column: "year"}, data, log)
    return table


def _periods(cells: list[str]) -> list[int]:
    """The cells that name a week or a month without its year, or else count 1, 2, 3, up or down."""
    named = [i for i, cell in enumerate(cells) if label(cell).form.startswith("yearless")]
    numbered = [i for i, cell in enumerate(cells) if cell.isdecimal() and int(cell) <= 53]
    numbers = [cells[i] for i in numbered]
    return named or (numbered if is_run(numbers) or is_run(numbers[::-1]) else [])


def _counts_periods(table: Table, column: int, periods: list[int]) -> bool:
    """A column of row numbers beside a column of places counts the places."""
    others = [i for i, heading in enumerate(table.header) if i != column and not is_year(heading) and table.sample(i)]
    names_rows = any(len(table.distinct(i)[1]) >= len(periods) and table.sample(i)[0][0].isalpha() for i in others)
    return (
        bool(words(table.header[column]) & (WEEK | MONTH)) or not names_rows or not table.sample(column)[0].isdecimal()
    )


def _unit(table: Table, heading: str, cells: list[str], data: Data) -> str:
    """A heading for the weeks or months, which keeps what the file says of them."""
    first, about = label(cells[0]), words(heading) & (WEEK | MONTH) or words(table.title) & (WEEK | MONTH)
    if first.form == "yearless_month" or (first.form == "number" and data.step == "month"):
        return "month"
    if first.system == "cdc" or (about & CDC_WEEK and not first.system):
        return "epi week"
    if first.system == "iso":
        return "iso week"
    if first.form != "number" or data.weeks or data.step or about & WEEK or len(cells) > 31:
        return "week"
    if about or len(cells) == 12:
        return "month"
    problem = tr("table.which_periods", file=table.name, first=cells[0], last=cells[-1])
    steps = ["week", "month"][: 1 + (len(cells) < 12)]
    raise Question(problem, [Option({"data.step": step}) for step in steps], settles=True)


def melted(table: Table, across: list[int], name: str, renamed: dict[int, str], data: Data, log: Log) -> Table:
    """With a row for each cell of the columns `across`: its heading under `name`, and its value under `cases`."""
    check_row_totals(table, across, np.arange(len(table.lines)), data, log)
    totals = [i for i, heading in enumerate(table.header) if TOTAL.fullmatch(fold(heading))]
    others = [i for i in range(len(table.header)) if i not in across and i not in totals]
    headings = np.tile(np.array([table.header[i] for i in across], dtype=object), len(table.lines))
    values = np.array([np.asarray(table.columns[i]) for i in across], dtype=object).T.ravel()
    # A note under the table is one line, not one for each period.
    kept = (np.arange(len(values)) % len(across) == 0) | np.repeat(
        (values != "").reshape(-1, len(across)).any(1), len(across)
    )
    columns = [*[np.repeat(np.asarray(table.columns[i]), len(across)) for i in others], headings, values]
    header = [*[renamed.get(i, table.header[i]) for i in others], name, "cases"]
    lines = np.repeat(table.lines, len(across))[kept]
    return replace(table, header=header, columns=[column[kept] for column in columns], lines=lines, full_header=())
