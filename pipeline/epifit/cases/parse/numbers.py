"""Read a column of numbers, deciding from the whole column what its points and commas mean."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from epifit.cases.words import MISSING, fold

_SPACED = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d+)?")
_DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_BELOW = re.compile(r"(?:(<=|=<|≤)|<|less than|fewer than|under|menos de|menor (?:a|de|que)) ?(\d{1,4})")
_BETWEEN = re.compile(r"(\d{1,3}) ?(?:-|–|to|a) ?(\d{1,3})")
_CODE = re.compile(r"-(9+[789]|88+|777+)")
_FORMS = {
    decimal: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}({re.escape(group)}\d{{2,3}})*{re.escape(group)}\d{{3}})?"
        rf"({re.escape(decimal)}\d*)?(e[+-]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}


def bare(cell: str) -> str:
    """A cell without the decoration that spreadsheets put around a number."""
    if cell.isascii() and cell.isdigit():
        return cell
    cell = fold(cell).replace("−", "-").removeprefix("'")
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    return re.sub("[ '’]", "", cell) if _SPACED.fullmatch(cell) else cell


def number(cell: str, decimal: str) -> float:
    """The value of a bare cell: NaN if it is missing, and infinite if it is not a number."""
    if cell in MISSING:
        return math.nan
    if not _FORMS[decimal].fullmatch(cell):
        return math.inf
    try:
        return float(cell.replace("," if decimal == "." else ".", "").replace(",", "."))
    except ValueError:
        return math.inf


def is_number(cell: str) -> bool:
    cell = bare(cell)
    return math.isfinite(number(cell, ".")) or math.isfinite(number(cell, ","))


def censored(cell: str) -> tuple[int, int] | None:
    """The least and the greatest count that a bare cell such as "<5" or "1-4" allows."""
    if found := _BELOW.fullmatch(cell):
        return 0, max(int(found[2]) - (not found[1]), 0)
    found = _BETWEEN.fullmatch(cell)
    return (int(found[1]), int(found[2])) if found and int(found[1]) < int(found[2]) else None


def missing_codes(values: np.ndarray, counts: bool) -> list[float]:
    """The negative values that stand for "unknown": runs of nines, and a value that recurs as no correction does."""
    negatives, times = np.unique(values[values < 0], return_counts=True)
    codes = np.array([bool(_CODE.fullmatch(f"{value:g}")) for value in negatives], dtype=bool)
    codes &= (times > 1) | (negatives < -900)
    if counts:
        codes |= (times > 2) & (times >= 0.3 * times[~codes].sum()) & ((negatives < -2) | (len(times[~codes]) < 3))
    return list(negatives[codes].tolist())


def decimal_mark(cells: Sequence[str], separator: str | None, counts: bool) -> tuple[str | None, str | None]:
    """The decimal mark of some bare cells, or None if they leave it open; and a cell that could go both ways."""
    marked = [cell for cell in cells if "." in cell or "," in cell]
    doubtful = [cell for cell in marked if _DOUBTFUL.fullmatch(cell)]
    # A workbook's own numbers end in "e0": they say nothing of how its text cells were typed.
    telling = [cell for cell in marked if not _DOUBTFUL.fullmatch(cell) and not cell.endswith("e0")]
    votes = {mark: sum(math.isfinite(number(cell, mark)) for cell in telling) for mark in ".,"}
    if votes["."] != votes[","]:
        return max(votes, key=votes.__getitem__), None
    if not doubtful:
        return ".", None
    marks = {cell[-4] for cell in doubtful}
    mark, other = (".", ",") if "." in marks else (",", ".")
    usual_decimal = {";": ",", ",": "."}.get(separator or "")
    whole = [cell for cell in cells if cell.isdecimal()]
    if len(marks) > 1:
        return None, doubtful[0]
    small = _joins_as_decimal(cells, mark)
    if mark == usual_decimal and not counts and small is not False:
        return mark, None
    if counts and other == usual_decimal:
        return other, doubtful[0]
    if small:
        return (mark, None) if not counts else (None, doubtful[0])
    # Counts are whole numbers. Only where nothing but points is seen could they be anything.
    grouped = small is False or (counts and (bool(whole) or (mark == "," and mark != usual_decimal)))
    return other if grouped else None, doubtful[0]


def _joins_as_decimal(cells: Sequence[str], mark: str) -> bool | None:
    """Whether cells such as 1.234 are nearer in size to the whole numbers beside them as decimals, or as thousands."""
    sized = [cell for cell in cells if _DOUBTFUL.fullmatch(cell) or (cell.isdecimal() and cell.strip("0"))]
    pairs = [sorted(pair, key=str.isdecimal) for pair in pairwise(sized) if pair[0].isdecimal() != pair[1].isdecimal()]
    if not pairs:
        return None
    gap = np.median([math.log10(abs(number(marked, mark))) - math.log10(int(whole)) for marked, whole in pairs])
    return True if gap > -0.7 else False if gap < -2 else None


def read_numbers(cells: Sequence[str], decimal: str) -> np.ndarray:
    return np.array([number(cell, "." if cell.endswith("e0") else decimal) for cell in cells], dtype=float)
