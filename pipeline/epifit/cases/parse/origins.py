"""Cases that a line list marks as infected elsewhere. They pass for local spread (Thompson et al., 2019)."""

import re

import numpy as np

from epifit.cases.log import Log
from epifit.cases.parse.table import Table
from epifit.cases.question import Option, Question, rows_of
from epifit.cases.words import AUTOCHTHONOUS, FROM_ABROAD, NO, YES, fold, words
from epifit.messages import tr

MOST_LABELS = 24
FEWEST_IMPORTED, NOTABLE = 3, 0.1  # cases, and their share of all, from which a warning tells of them
LAST_CASES, DOMINANT = 30, 1 / 3  # with such a share of the last cases, Rt now would be the imports'
# Not a case that is only linked to an imported one, nor "no importado".
_IMPORTED = re.compile(
    r"(cas[eo]s? )?(import(ed|ad[oa]s?|at[oi]|iert|e)?|overseas|travel(.(related|associated))?)"
    r"( cases?| acquired)?( ?[(,:].*| (from|de|desde) .*)?"
)


def check_origins(table: Table, rows: np.ndarray, chosen: list[str], times: np.ndarray, log: Log) -> None:
    """Of the `rows` that are counted, unless the study has `chosen` by their origin."""
    marks = {i: found for i in range(len(table.header)) if (found := _imported_labels(table, i))}
    if not marks or marks.keys() & {table.index(name, "") for name in chosen}:
        return
    column, imported = next(iter(marks.items()))
    name, labels = table.header[column], table.tally(column, rows)
    dated = rows[np.isfinite(times[rows])]
    last = dated[np.argsort(times[dated], kind="stable")][-LAST_CASES:]
    codes, cells = table.distinct(column)
    is_imported = np.array([fold(cell) in imported for cell in cells])[codes]
    count, lately = int(is_imported[rows].sum()), int(is_imported[last].sum())
    local = [one for one in labels if fold(one) not in imported]
    if local and lately >= max(FEWEST_IMPORTED, DOMINANT * len(last)):
        answers = {tr("table.local"): local, tr("table.all_of_them"): list(labels)}
        options = [Option({"data.where": {name: own}}, says) for says, own in answers.items()]
        problem = tr("table.which_origin", file=table.name, name=name, count=lately, last=len(last))
        log.doubt(Question(problem, options, [(label, rows_of(own)) for label, own in labels.items()]))
    elif count >= max(FEWEST_IMPORTED, NOTABLE * len(rows)):
        log.warn("imported_cases", count=count, total=len(rows), name=name)


def _imported_labels(table: Table, column: int) -> set[str]:
    """Those that say so themselves; or that say yes under a heading that does, or no under "autochthonous"."""
    if len(set(table.sample(column))) > MOST_LABELS or len(cells := table.distinct(column)[1]) > MOST_LABELS:
        return set()
    about = words(table.header[column])
    answers = YES if about & FROM_ABROAD else NO if about & AUTOCHTHONOUS else frozenset()
    return {one for one in map(fold, cells) if _IMPORTED.fullmatch(one) or one in answers}
