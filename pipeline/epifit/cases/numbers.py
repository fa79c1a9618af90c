"""Read a column of numbers, deciding from the whole column what its points and commas mean."""

import math
import re
from collections.abc import Sequence

import numpy as np

from epifit.cases.words import MISSING, fold

_SPACED = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d+)?")
_DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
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
    if any(len(cell) > 3 for cell in whole) or (not counts and mark == usual_decimal):
        return mark, None
    # Counts below 1000 written bare, beside larger ones with exactly three digits after a mark, are grouped.
    if counts and (other == usual_decimal or sum(len(cell) == 3 for cell in whole) >= 2):
        return other, doubtful[0]
    return None, doubtful[0]


def read_numbers(cells: Sequence[str], decimal: str) -> np.ndarray:
    return np.array([number(cell, "." if cell.endswith("e0") else decimal) for cell in cells], dtype=float)
