"""Which columns of a long table could hold the counts, and whether its rows are single cases."""

import numpy as np

from epifit.cases import words as vocabulary
from epifit.cases.parse import numbers
from epifit.cases.parse.table import Table
from epifit.cases.parse.time_columns import sample
from epifit.cases.words import key, words
from epifit.study.schema import Data

_CALENDAR = vocabulary.DAY | vocabulary.WEEK | vocabulary.MONTH | vocabulary.YEAR | {"weekday", "quarter", "iso"}


def value_columns(table: Table, times: list[int], data: Data) -> list[int]:
    """The columns of numbers that are not times, ages, places or identifiers."""
    taken = {key(name) for name in (data.end, data.by, *data.where) if name}
    found = []
    for column, heading in enumerate(table.header):
        if column in times or key(heading) in taken or _describes(heading):
            continue
        cells = [numbers.bare(cell) for cell in sample(table, column) or table.distinct(column)[1][:200] if cell]
        hidden = [bool(numbers.censored(cell)) and not cell[0].isdigit() for cell in cells]
        if cells and np.mean(np.logical_or(hidden, list(map(numbers.is_number, cells)))) >= 0.5:
            found.append(column)
    return found


def counts_column(table: Table, candidates: list[int]) -> int | None:
    """The only candidate, or the only one that is plainly named cases."""
    if len(candidates) == 1:
        return candidates[0]
    about = {column: words(table.header[column]) for column in candidates}
    plain = [i for i in candidates if about[i] & vocabulary.CASES and about[i] <= vocabulary.CASES | vocabulary.FILLERS]
    plain = [i for i in plain if not any(c.isdigit() or c == "%" for c in table.header[i])]
    if len(plain) > 1:
        plain = [i for i in plain if about[i] <= vocabulary.CASES - {"n", "count", "confirmed", "confirmados"}]
    return plain[0] if len(plain) == 1 else None


def is_line_list(table: Table, begin: np.ndarray, candidates: list[int]) -> bool:
    """Whether no column could be a count, or the rows have identifiers and fall unevenly on their dates."""
    if not candidates:
        return True
    if any(words(table.header[i]) & (vocabulary.CASES | vocabulary.DEATHS | {"value", "total"}) for i in candidates):
        return False
    per_date = np.unique(begin[np.isfinite(begin)], return_counts=True)[1]
    about = [words(heading) for heading in table.header]
    own = [i for i, found in enumerate(about) if found & vocabulary.IDENTIFIER]
    identified = any(len(set(cells := sample(table, i))) == len(cells) > 0 for i in own)
    return identified and len(per_date) > 1 and per_date.std() > 0.2 * per_date.mean()


def _describes(heading: str) -> bool:
    about = words(heading)
    if about & (vocabulary.CASES - {"n"} | vocabulary.DEATHS):
        return False
    if about & (vocabulary.IDENTIFIER - {"unnamed", "index"}) or (about and about <= vocabulary.IDENTIFIER):
        return True
    plain = _CALENDAR | vocabulary.PERSONAL | {"of", "de", "del", "in", "en", "n", "no", "num", "number", "onset"}
    return bool(about & (_CALENDAR | vocabulary.PERSONAL)) and about <= plain and not any(map(str.isdigit, heading))
