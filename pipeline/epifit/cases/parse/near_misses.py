"""Labels that differ from a selected one by a slip of the pen."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from epifit.cases.log import Log
from epifit.cases.parse.table import Table

MOST_LABELS = 20_000


def warn_of_near_misses(table: Table, where: Mapping[str, Sequence[str]], begin: np.ndarray | None, log: Log) -> None:
    """`begin` holds each row's time in a long table, where a label with the same times is another series."""
    for name, values in where.items():
        column = table.index(name, "where")
        codes, cells = table.distinct(column)
        if len(cells) > MOST_LABELS:
            continue
        keys = table.keys(column)
        chosen = np.any([table.matches(column, value) for value in values], axis=0)
        others = {other: kept for other, kept in where.items() if other != name}
        for wanted in set(keys[chosen]):
            decorated = np.array([begin is not None and len(wanted) > 3 and wanted in one for one in keys])
            for code in [code for code in np.flatnonzero(~chosen) if decorated[code] or _is_slip(keys[code], wanted)]:
                rows = table.select(others, "where")
                own, theirs = rows[keys[codes[rows]] == wanted], rows[codes[rows] == code]
                fills = begin is not None and not np.isin(begin[theirs], begin[own]).any()
                same = _letters(keys[code]) == _letters(wanted) and not wanted[:1].isdigit()
                if len(theirs) and (fills or same or (begin is None and 20 * len(theirs) <= len(own))):
                    label = cells[list(keys).index(wanted)]
                    log.warn("near_miss", text=cells[code], label=label, line=table.lines[theirs[0]], count=len(theirs))


def _letters(label: str) -> str:
    return re.sub(r"[\W_]", "", label).lstrip("0")


def _is_slip(one: str, other: str) -> bool:
    """The same but for punctuation or leading zeros, or for one letter that is changed, added or swapped."""
    one, other = sorted(map(_letters, (one, other)), key=len)
    if one == other:
        return bool(one)
    if len(other) < 4 or len(other) - len(one) > 1 or re.findall(r"\d", one) != re.findall(r"\d", other):
        return False
    at = next((i for i, letter in enumerate(one) if letter != other[i]), len(one))
    swapped = other[:at] + other[at : at + 2][::-1] + other[at + 2 :]
    return one == swapped or one[at + (len(one) == len(other)) :] == other[at + 1 :]
