"""Headings of two parts: two rows, the upper with merged cells; or a period with a word beside it."""

import re
from collections import defaultdict
from itertools import pairwise

from epifit.cases.parse.numbers import is_number
from epifit.cases.parse.time.dates import is_date, label

FEWEST_PERIODS = 3


def periods_within(header: list[str]) -> dict[int, str]:
    """By column, the periods in headings that share their other words, as "cases_Jan" and "cases_Feb" do.

    Empty if there are two such sets, which are two measures.
    """
    sets: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for column, heading in enumerate(header):
        breaks = [found.span() for found in re.finditer(r"[ _.]+", heading)]
        splits = [(heading[:end], heading[end:], "") for _, end in breaks]
        splits += [("", heading[:start], heading[start:]) for start, _ in breaks]
        for before, period, after in sorted(splits, key=lambda split: -len(split[1])):
            if label(period).form not in ("number", "none"):
                sets[before, after][column] = period
                break
    found = [periods for periods in sets.values() if len(periods) >= FEWEST_PERIODS]
    return found[0] if len(found) == 1 else {}


def stacked(top: list[list[str]]) -> tuple[int, list[str], list[str]] | None:
    """The lower row's place among the file's first rows, the joined headings, and each in full; or None."""
    rows = [row for row, cells in enumerate(top) if any(cells)]
    for above, row, below in zip(rows, rows[1:], rows[2:], strict=False):
        upper, lower = top[above], top[row]
        if not any(top[below][1:]) and not (upper[0] or lower[0]) and below + 1 < len(top):
            lower = [top[below][0], *lower[1:]]  # pandas gives the first column's name a row of its own
            below += 1
        if row == above + 1 and sum(map(_is_value, top[below])) >= 2 and _are_headings(upper, lower):
            spread = [next(filter(None, upper[at::-1]), "") for at in range(len(upper))]
            full = [
                own or name if not name or name == own else f"{group} {name}".strip()
                for own, group, name in zip(upper, spread, lower, strict=True)
            ]
            if weeks := _weeks_under_months(spread, lower):
                return row, [weeks.get(at, name) for at, name in enumerate(full)], full
            alone = [name and lower.count(name) == 1 and label(name).form == "none" for name in lower]
            return row, [name if one else long for name, one, long in zip(lower, alone, full, strict=True)], full
        if sum(map(_is_value, lower)) >= 2 and not is_run(lower):
            return None
    return None


def _weeks_under_months(upper: list[str], lower: list[str]) -> dict[int, str]:
    """Numbers under the names of months are weeks of the year if each falls in its month or the next to it."""
    months = {at: label(name) for at, name in enumerate(upper) if lower[at].isdecimal()}
    if not months or not all(one.form in ("yearless_month", "month") for one in months.values()):
        return {}
    # Days of one month also count 1, 2, 3, but a month has no more than six weeks.
    is_near = [abs((int(lower[at]) * 12 / 52.2 + 0.4 - one.month + 6) % 12 - 6) < 1.2 for at, one in months.items()]
    years = {at: " ".join(one.parts) for at, one in months.items()}
    return {at: f"SE {lower[at]} {years[at]}".strip() for at in months} if all(is_near) else {}


def _is_value(cell: str) -> bool:
    return bool(cell) and (is_date(cell) or is_number(cell) or cell == "-")


def is_year(cell: str) -> bool:
    return len(cell) == 4 and cell.isdecimal() and 1800 <= int(cell) <= 2200


def is_run(cells: list[str]) -> bool:
    """Whether the values are numbers of weeks or months: 1, 2, 3, and perhaps from 1 again."""
    values = [cell for cell in cells if _is_value(cell)]
    if len(values) < 3 or not all(cell.isdecimal() and int(cell) <= 53 for cell in values):
        return False
    return all(int(after) in (int(before) + 1, 1) and after != before for before, after in pairwise(values))


def _are_headings(upper: list[str], lower: list[str]) -> bool:
    pairs = list(zip(upper, lower, strict=True))
    merged = any(name and not own and any(upper[1:at]) for at, (own, name) in enumerate(pairs))
    repeated = any(a[0] and a[0] == b[0] and a[1] != b[1] for a, b in pairwise(pairs))
    if not (merged or repeated) or any(_is_value(cell) and not is_year(cell) for cell in upper):
        return False
    if any(map(_is_value, lower)):
        words = [cell for own, cell in pairs if cell and not _is_value(cell) and own not in ("", cell)]
        return is_run(lower) and not words
    return sum(map(bool, lower)) >= 2
