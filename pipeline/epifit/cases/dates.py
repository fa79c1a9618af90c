"""Read a column of times. One format holds for the whole column, and an open choice is a question."""

import calendar
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np
from epiweeks import Week

from epifit.cases import numbers
from epifit.cases import words as vocabulary
from epifit.cases.log import Log
from epifit.cases.words import MONTHS, WEEKDAYS, fold, words
from epifit.errors import InputError
from epifit.study.schema import Data

_CLOCK = re.compile(r"(?:t|\s)\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.? ?m\.?)?\s*(z|utc|gmt|[+-]\d\d(:?\d\d)?)?$")
_FILLERS = {"de", "del", "of", "st", "nd", "rd", "th", "o", "x", "m"}
_ORDERS = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}
_EXCEL_ZERO = date(1899, 12, 30).toordinal()
Span = tuple[float, float]
UNREAD: Span = (math.nan, math.nan)


@dataclass(frozen=True)
class Periods:
    """What each label covers, from `begin` up to `end`: day ordinals, or the number itself. NaN if unread."""

    kind: str  # day, week, month, year or number
    begin: np.ndarray
    end: np.ndarray

    def take(self, rows: np.ndarray) -> "Periods":
        return Periods(self.kind, self.begin[rows], self.end[rows])


@dataclass(frozen=True)
class Label:
    """A cell taken apart. The parts are digits; `month` is a month given by name."""

    form: str  # iso, triple, named_day, month, week, number or none
    parts: tuple[str, ...] = ()
    month: int = 0
    system: str | None = None


@lru_cache(maxsize=100_000)
def label(cell: str) -> Label:
    if len(cell) > 60:
        return Label("none")
    cell = _CLOCK.sub("", fold(cell)).strip("'=\" ")
    if re.fullmatch(r"\d{4}[./](0[1-9]|1[012])", cell) and "/" in cell:
        return Label("month", (cell[:4],), int(cell[5:]), system="numbered")
    if numbers.is_number(cell):
        return Label("number", (numbers.bare(cell),))
    tokens = [token for token in re.findall(r"\d+|[^\W\d_]+", cell) if token not in _FILLERS]
    digits = tuple(token for token in tokens if token.isdecimal())
    letters = [token for token in tokens if not token.isdecimal()]
    # "mar" is both Tuesday and March: it is the weekday only if another month is there.
    months = [MONTHS[word] for word in letters if word in MONTHS][-1:]
    others = {word for word in letters if word not in MONTHS and word not in WEEKDAYS}
    if any(len(part) > 4 for part in digits):
        return Label("none")
    if len(digits) == 2 and others and others <= vocabulary.WEEK | vocabulary.YEAR | {"w", "s", "iso"}:
        system = "cdc" if others & vocabulary.CDC_WEEK else "iso" if others & {"w", "iso", "kw"} else None
        return Label("week", digits if len(digits[0]) == 4 else digits[::-1], system=system)
    if others:
        return Label("none")
    if len(digits) == 3:
        return Label("iso" if len(digits[0]) == 4 else "triple", digits)
    if months and len(digits) in (1, 2):
        return Label("named_day" if len(digits) == 2 else "month", digits, months[0])
    if len(digits) == 2 and [len(part) == 4 for part in digits].count(True) == 1:
        year, month = digits if len(digits[0]) == 4 else digits[::-1]
        return Label("month", (year,), int(month), system="numbered")
    return Label("none")


def is_date(cell: str) -> bool:
    return label(cell).form not in ("number", "none")


def read_periods(cells: Sequence[str], heading: str, data: Data, unit: str, where: str, log: Log) -> Periods:
    """Read the distinct cells of a time column. `heading` is its name, and `where` its place in messages."""
    labels = [label(cell) for cell in cells]
    hints = words(heading)
    families = {"iso": "day", "triple": "day", "named_day": "day"}
    forms = Counter(families.get(item.form, item.form) for item in labels if item.form != "none")
    form = forms.most_common(1)[0][0] if forms else "day"
    if form == "number":
        kind, spans = _numbered(labels, hints, data, unit, where, log)
    elif form == "day":
        kind, spans = "day", _days(labels, cells, data, where, log)
    elif form == "week" or (hints & vocabulary.WEEK and any(item.system for item in labels)):
        kind, spans = "week", _weeks(labels, hints, data, where, log)
    else:
        kind, spans = "month", _months(labels, cells, where)
    return Periods(kind, *np.array(spans, dtype=float).reshape(-1, 2).T)


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < 69 else 1900)


def _day(year: int, month: int, day: int) -> Span:
    try:
        ordinal = date(year, month, day).toordinal()
    except ValueError:
        return UNREAD
    return ordinal, ordinal + 1


def _month(year: int, month: int) -> Span:
    begin = _day(year, month, 1)[0]
    return UNREAD if math.isnan(begin) else (begin, begin + calendar.monthrange(year, month)[1])


def _months(labels: list[Label], cells: Sequence[str], where: str) -> list[Span]:
    named = [(item, cell) for item, cell in zip(labels, cells, strict=True) if item.form == "month"]
    short = {item.parts[0] for item, _ in named if len(item.parts[0]) < 3}
    if len(short) > max(2, len({item.month for item, _ in named})) and max(map(int, short)) <= 31:
        raise InputError(f'{where}: dates such as "{named[0][1]}" have no year. Add it, as in 2020-03-01.')
    return [_month(_year(item.parts[0]), item.month) if item.form == "month" else UNREAD for item in labels]


def _days(labels: list[Label], cells: Sequence[str], data: Data, where: str, log: Log) -> list[Span]:
    def reading(order: str) -> list[Span]:
        return [_day_in(order, item) for item in labels]

    open_rows = [row for row, item in enumerate(labels) if item.form == "triple"]
    if data.date_order or not open_rows:
        return reading(data.date_order or "day_first")
    readings = {order: np.array(reading(order))[open_rows, 0] for order in _ORDERS}
    fewest = min(np.isnan(days).sum() for days in readings.values())
    valid = {order: days for order, days in readings.items() if np.isnan(days).sum() == fewest}
    regular = [order for order, days in valid.items() if _is_regular(days)]
    plausible = regular or [order for order in valid if order != "year_first"] or list(valid)
    example = cells[open_rows[-1]]
    if any(not np.array_equal(valid[order], valid[plausible[0]], equal_nan=True) for order in plausible):
        choices = " or ".join(f'"{order}"' for order in plausible)
        raise InputError(
            f'{where}: dates such as "{example}" are ambiguous: the day or the month could come first. '
            f"Set data.date_order to {choices}."
        )
    if len(valid) > 1 and regular and {"day_first", "month_first"} <= valid.keys():
        log.change("date_order", example=example, order=plausible[0])
    return reading(plausible[0])


def _day_in(order: str, item: Label) -> Span:
    if item.form == "named_day":
        year_first = len(item.parts[0]) == 4 or (order == "year_first" and len(item.parts[1]) < 4)
        day, year = item.parts[::-1] if year_first else item.parts
        return _day(_year(year), item.month, int(day))
    if item.form in ("iso", "triple"):
        year, month, day = (item.parts[i] for i in _ORDERS["year_first" if item.form == "iso" else order])
        return _day(_year(year), int(month), int(day)) if len(year) in (2, 4) else UNREAD
    if item.form == "number" and item.parts[0].isdecimal() and 20_000 <= int(item.parts[0]) < 80_000:
        return _serial(int(item.parts[0]))
    return UNREAD


def _is_regular(days: np.ndarray) -> bool:
    """Whether dates follow each other by days, weeks or months, with no gap of most of a year."""
    steps = np.diff(np.unique(days[np.isfinite(days)]))
    if len(steps) < 2:
        return False
    usual = max(np.mean(steps <= 3), np.mean(steps == 7), np.mean((steps >= 28) & (steps <= 31)))
    return bool(usual > 0.6 and steps.max() < max(20, 4 * np.median(steps)))


def _weeks(labels: list[Label], hints: set[str], data: Data, where: str, log: Log) -> list[Span]:
    def reading(system: str) -> list[Span]:
        return [_week(item, system) for item in labels]

    written = {item.system for item in labels} & {"iso", "cdc"}
    named = (
        {"iso"} if hints & {"iso", "isoweek", "meldewoche", "kw"} else {"cdc"} if hints & vocabulary.CDC_WEEK else set()
    )
    systems = {data.weeks} if data.weeks else named or written
    if not systems:
        # A week 53 exists in different years in the two systems, and may settle it.
        unread = {system: np.isnan(reading(system)).sum() for system in ("iso", "cdc")}
        systems = {system for system, count in unread.items() if count == min(unread.values())}
    if len(systems) != 1:
        raise InputError(
            f"{where}: these could be ISO weeks (from Monday) or CDC epidemiological weeks (from Sunday). "
            'Set data.weeks to "iso" or "cdc".'
        )
    system = str(systems.pop())
    if not data.weeks:
        log.change("week_system", system=system.upper())
    return reading(system)


def _week(item: Label, system: str) -> Span:
    if item.form != "week" and item.system != "numbered":
        return UNREAD
    try:
        number = int(item.parts[1]) if item.form == "week" else item.month
        begin = Week(_year(item.parts[0]), number, system).startdate().toordinal()
    except (ValueError, OverflowError):
        return UNREAD
    return begin, begin + 7


def _serial(value: float) -> Span:
    return _EXCEL_ZERO + math.floor(value), _EXCEL_ZERO + math.floor(value) + 1


def _numbered(
    labels: list[Label], hints: set[str], data: Data, unit: str, where: str, log: Log
) -> tuple[str, list[Span]]:
    """Plain numbers, unless they spell years, compact dates, weeks or months, or are Excel's day numbers."""
    cells = [item.parts[0] if item.form == "number" else "" for item in labels]
    values = numbers.read_numbers(cells, data.decimal or numbers.decimal_mark(cells, None, False)[0] or ".")
    known = values[np.isfinite(values)]
    low, high, whole = known.min(initial=np.inf), known.max(initial=-np.inf), bool(np.all(known % 1 == 0))

    def each(read: Callable[[int], Span]) -> list[Span]:
        return [read(int(value)) if np.isfinite(value) else UNREAD for value in values]

    if whole and low >= 1000_01_01 and high <= 2200_12_31:
        return "day", each(lambda n: _day(n // 10_000, n // 100 % 100, n % 100))
    if whole and low >= 1900_01 and high <= 2200_53:
        if hints & vocabulary.WEEK or (known % 100).max() > 12:
            split = [Label("week", (cell[:4], cell[4:6])) if cell else Label("none") for cell in cells]
            return "week", _weeks(split, hints, data, where, log)
        return "month", each(lambda n: _month(n // 100, n % 100))
    if low >= 20_000 and high < 80_000:
        log.change("excel_dates", example=f"{low:g}", date=date.fromordinal(int(_serial(low)[0])).isoformat())
        return "day", each(_serial)
    counts_steps = hints & (vocabulary.DAY | vocabulary.WEEK | vocabulary.MONTH | {"t"}) and unit != "year"
    if (
        whole
        and not counts_steps
        and low >= (1000 if hints & vocabulary.YEAR or unit == "year" else 1900)
        and high <= 2200
    ):
        return "year", each(lambda n: (_day(n, 1, 1)[0], _day(n + 1, 1, 1)[0]))
    return "number", [(value, value) if np.isfinite(value) else UNREAD for value in values]
