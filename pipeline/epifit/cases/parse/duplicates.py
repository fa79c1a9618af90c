"""Make one value per time out of the selected cells: drop copies, add up rows, or ask."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epifit.cases.log import Log
from epifit.cases.parse.cells import Cells
from epifit.cases.parse.columns import describes, is_panel, names_counts
from epifit.cases.parse.coverage import completed
from epifit.cases.parse.numbers import is_number
from epifit.cases.parse.splits import cannot_be_added, case_labels, check_splits, status_question
from epifit.cases.parse.subtotals import without_totals
from epifit.cases.parse.table import Table
from epifit.cases.parse.time.dates import is_date
from epifit.cases.parse.time_columns import follows
from epifit.cases.question import Option, Question, rows_of
from epifit.cases.words import MONTH, POPULATION, TOTAL, WEEK, describes_people, fold, key, words
from epifit.errors import InputError
from epifit.messages import tr
from epifit.study.schema import Data

FEWEST_TOTALS = 15  # rising numbers, to be taken for a running total


def combine(
    table: Table, cells: Cells, time_columns: list[int], where: Mapping[str, Sequence[str]], data: Data, log: Log
) -> Cells:
    """The cells in order of time, one for each."""
    cells = cells.take(np.argsort(cells.periods.begin, kind="stable"))
    if np.all(np.diff(cells.periods.begin) > 0):
        return cells
    others = [i for i in range(len(table.header)) if i not in time_columns and i not in cells.columns]
    cells = _without_copies(table, cells, others, data.sum_rows, log)
    chosen = {key(name) for name, values in where.items() if len(values) == 1}
    varying = [i for i in others if key(table.header[i]) not in chosen and _parts_a_time(table, cells, i)]
    texts = [i for i in varying if not all(map(is_number, set(table.sample(i)) - set(data.missing or ())))]
    labels = texts + [
        i for i in varying if i not in texts and describes(table.header[i]) and not words(table.header[i]) & POPULATION
    ]
    if data.sum_rows:
        check_splits(table, np.unique(cells.row), list(where), cells.columns, log)
        places = [i for i in labels if not any(map(is_date, table.sample(i)))]
        cells = without_totals(table, cells, places, log)
        cells = completed(table, cells, places, log) if places or len(cells.columns) > 1 else cells
    else:
        cells = _latest_totals(table, _without_own_total(table, cells, texts, log), log)
    first = np.flatnonzero(np.diff(cells.periods.begin, prepend=-np.inf) > 0)
    if len(first) == len(cells.row):
        return cells
    if not data.sum_rows:
        raise _question(table, cells, time_columns, labels or varying, data)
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


def _without_own_total(table: Table, cells: Cells, labels: list[int], log: Log) -> Cells:
    """Drop the rows of a total where they stand beside those of just one other label."""
    for column in labels:
        codes, names = table.distinct(column)
        groups = np.unique(codes[cells.row]).tolist()
        for code in [code for code in groups if len(groups) == 2 and TOTAL.fullmatch(fold(names[code]))][:1]:
            log.change("total_row", table.lines[cells.row[codes[cells.row] == code][0]], text=names[code])
            cells = cells.take(codes[cells.row] != code)
    return cells


def _latest_totals(table: Table, cells: Cells, log: Log) -> Cells:
    """A running total that was published twice on a few of its days stands at the later figure."""
    earlier = np.append(np.diff(cells.periods.begin) == 0, False)
    known = cells.value[np.isfinite(cells.value)]
    rises = len(known) >= FEWEST_TOTALS and np.mean(np.diff(known) < 0) <= 1 / 30 and known[-1] > known[0]
    if not rises or earlier.mean() > 0.1 or len(cells.columns) > 1:
        return cells
    for row, value in zip(cells.row[earlier], cells.value[earlier], strict=True):
        log.change("updated_total", table.lines[row], old=value)
    return cells.take(~earlier)


def _question(table: Table, cells: Cells, times: list[int], labels: list[int], data: Data) -> InputError:
    at = int(np.argmax(np.diff(cells.periods.begin) == 0))
    first, second = table.lines[cells.row[at : at + 2]]
    if cells.row[at] == cells.row[at + 1]:
        return InputError(tr("table.same_date_twice", file=table.name, header_line=table.header_line))
    problem = tr("table.same_time_twice", file=table.name, first=first, second=second)
    rows = np.unique(cells.row)
    add = Option({"data.sum_rows": True}, tr("table.add_rows"))
    listed = Option({"data.layout": "line_list", "observe.column": None}, tr("table.one_case_a_row"))
    is_counted = len(cells.columns) > 1 or names_counts(table.header[cells.columns[0]]) or is_panel(cells.periods.begin)
    are_people = not is_counted and describes_people(table.header)
    if not labels:
        problem = tr("table.values_differ", problem=problem)
        return Question(problem, [add, *[listed] * (not is_counted)])

    unchosen = [i for i in labels if key(table.header[i]) not in map(key, data.where)]
    if is_counted and (of_status := status_question(table, unchosen, rows)):  # before anything is added up
        return of_status

    dates = [i for i in labels if any(map(is_date, table.sample(i)))]
    late = [i for i in dates if len(times) == 1 and len(cells.columns) == 1 and follows(table, times[0], i, data)]
    finer = [i for i in labels if cells.periods.kind == "year" and words(table.header[i]) & (WEEK | MONTH)]
    apart = [i for i in labels if i not in dates and cannot_be_added(table, i, rows)]
    named = [i for i in labels if i not in dates and any(map(str.isalpha, "".join(table.sample(i))))]
    column = (late or apart or finer or named or [i for i in labels if i not in dates] or labels)[0]
    name, tally = table.header[column], table.tally(column, rows)
    problem = tr("table.column_tells_apart", problem=problem, name=name)
    if column in late:
        options = [Option({"data.reported": name}, tr("table.says_when_reported"))]
        return Question(
            problem, options + [listed] * are_people, [(one, rows_of(tally[one])) for one in list(tally)[:3]]
        )
    sums = np.bincount(table.distinct(column)[0][cells.row], np.nan_to_num(cells.value))
    largest = (
        sorted(tally, key=lambda one: -sums[table.matches(column, one)[: len(sums)]].sum())
        if len(tally) < 400
        else list(tally)
    )
    some = [Option({"data.where": {name: [one]}}) for one in case_labels(largest)[: 4 if column in apart else 1]]
    if column in apart:
        options = some
    elif column in finer:
        options = [Option({"data.time": [table.header[i] for i in (*times, column)]}), add]
    else:
        options = [add, *some, Option({"data.by": name}, tr("table.fit_each"))]
    options = [listed, *options] if are_people else options + [listed] * (not is_counted)
    evidence = [(label, rows_of(tally[label])) for label in largest]
    return Question(problem, options, evidence[: 3 if column in dates else None])
