"""Columns that split the rows into kinds that must not be counted together: a status, a disease or a measure."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from epifit.cases import words as vocabulary
from epifit.cases.log import Log
from epifit.cases.parse.numbers import is_number
from epifit.cases.parse.table import Table
from epifit.cases.parse.time.dates import is_date
from epifit.cases.question import Option, Question, rows_of
from epifit.cases.words import CONFIRMED, DISCARDED, UNCERTAIN, fold, key, words
from epifit.messages import tr

MOST_STATUSES, MOST_KINDS = 12, 300
_MEASURES = re.compile(
    r"\b(in[cz]iden|rate|tasa|taxa|porcent|percent|propor|deaths?|muert|fallecid|defunc|obitos|populat|poblac)"
)
_GENERAL = frozenset(
    {"de", "del", "con", "sin", "y", "of", "and", "fever", "fiebre", "febre", "virus", "disease", "aguda"}
)


def check_splits(table: Table, rows: np.ndarray, chosen: list[str], counts: Sequence[int], log: Log) -> None:
    """Of rows that are added up, or counted. The study has `chosen` by some columns, and others may hold `counts`."""
    taken = {key(name) for name in chosen}
    columns = [
        i for i, name in enumerate(table.header) if key(name) not in taken and i not in counts and _may_split(table, i)
    ]
    has_status = any(_status_rank(table, table.index(name, ""), np.arange(len(table.lines))) for name in chosen)
    ranks = {i: 0 if has_status else _status_rank(table, i, rows) for i in columns}
    for question in _questions(table, rows, ranks, bool(counts)):
        log.doubt(question)


def cannot_be_added(table: Table, column: int, rows: np.ndarray) -> bool:
    return _is_measure(table, column, rows) or _is_disease(table, column, rows)


def status_question(table: Table, columns: Iterable[int], rows: np.ndarray) -> Question | None:
    """For the one of these columns that most plainly tells cases from non-cases, if any does."""
    ranks = {i: rank for i in columns if (rank := _status_rank(table, i, rows))}
    return next(_questions(table, rows, ranks, counts=False), None)


def case_labels(labels: Iterable[str]) -> list[str]:
    """In order of how plainly each names cases. Of codes, 1 comes first and 0 last; the rest keep their order."""

    def rank(label: str) -> tuple[float, ...]:
        about = words(label)
        plain = bool(about) and about <= vocabulary.CASES | vocabulary.FILLERS
        code = {1: 0, 0: 2}.get(int(label), 1) if label.isdecimal() else 0
        return not label, code, bool(_MEASURES.search(fold(label))), not plain, not CONFIRMED.search(fold(label))

    return sorted(labels, key=rank)


def _questions(table: Table, rows: np.ndarray, ranks: dict[int, int], counts: bool) -> Iterator[Question]:
    kinds = [i for i in ranks if (counts and _is_measure(table, i, rows)) or _is_disease(table, i, rows)]
    statuses = [i for i in sorted(ranks, key=lambda i: -ranks[i]) if ranks[i] and i not in kinds]
    for column in kinds[:1] + statuses[:1]:
        name, labels = table.header[column], table.tally(column, rows)
        sure = [one for one in labels if CONFIRMED.search(fold(one))]
        likely = [one for one in labels if not DISCARDED.search(fold(one))]
        groups = [(sure, tr("table.confirmed")), (likely, tr("table.not_discarded"))] if column in statuses else []
        groups = [(group, says) for group, says in groups if 0 < len(group) < len(labels)]
        groups += [
            ([one], "") for one in case_labels(labels)[: 1 if sure else 5] if one and not DISCARDED.search(fold(one))
        ]
        groups += [(list(labels), tr("table.all_of_them"))] * (
            len(labels) <= MOST_STATUSES and not _is_measure(table, column, rows)
        )
        options = {tuple(group): Option({"data.where": {name: group}}, says) for group, says in reversed(groups)}
        problem = tr("table.which_status", file=table.name, name=name)
        if all(len(one) <= 2 for one in labels):
            problem += tr("table.look_up_codes")
        evidence = [(label, rows_of(count)) for label, count in labels.items()]
        yield Question(problem, [options[group] for group in dict.fromkeys(tuple(one) for one, _ in groups)], evidence)


def _may_split(table: Table, column: int) -> bool:
    cells = table.sample(column)
    if len(cells) < 2 or any(map(is_date, set(cells))):
        return False
    # The first rows rule out an identifier, whose distinct cells would take longer to list than the file to read.
    are_few_at_first = len(set(table.columns[column][: 4 * MOST_KINDS])) <= MOST_KINDS
    return are_few_at_first and len(table.distinct(column)[1]) <= MOST_KINDS


def _status_rank(table: Table, column: int, rows: np.ndarray) -> int:
    """How plainly a column tells cases from non-cases: 0 if it does not."""
    if not _may_split(table, column):
        return 0
    tally, about = table.tally(column, rows), words(table.header[column])
    labels = [fold(label) for label in tally if fold(label) not in vocabulary.MISSING]
    if not 1 < len(labels) <= MOST_STATUSES or tally.get("", 0) > len(rows) / 2:
        return 0
    discards, confirms, doubts = (any(map(one.search, labels)) for one in (DISCARDED, CONFIRMED, UNCERTAIN))
    is_headed, is_coded = bool(about & vocabulary.STATUS), all(len(label) <= 2 for label in labels)
    # Other columns also say positive and negative, of other tests.
    is_of_a_test = not is_headed and not any(re.search("descart|discard|confirm", label) for label in labels)
    if is_of_a_test or not ((is_headed and is_coded) or discards or (confirms and doubts)):
        return 0
    return 1 + is_headed + discards + bool(about & {"case", "caso"}) + 2 * bool(about & {"final", "fin"})


def _is_measure(table: Table, column: int, rows: np.ndarray) -> bool:
    labels = [fold(label) for label in table.tally(column, rows) if label]
    mixed = 0 < sum(bool(_MEASURES.search(label)) for label in labels) < len(labels) <= MOST_STATUSES
    names_cases = any(words(label) & vocabulary.CASES for label in labels)
    is_text = len(labels) > 1 and not all(map(is_number, labels))
    about = words(table.header[column])
    # Two sources of data count the same cases. A source of infection does not.
    is_source = bool(about & {"source", "fuente", "fonte"} and about & {"data", "datos", "dados"})
    return is_text and (bool(about & vocabulary.MEASURE) or is_source or (mixed and names_cases))


def _is_disease(table: Table, column: int, rows: np.ndarray) -> bool:
    """Forms of one disease share a word, as dengue and severe dengue do, or the first three signs of their code."""
    labels = [label for label in table.tally(column, rows) if fold(label) not in vocabulary.MISSING]
    if len(labels) < 2 or not words(table.header[column]) & vocabulary.DISEASE or all(map(str.isdecimal, labels)):
        return False
    stems = [{word for word in words(label) - _GENERAL if len(word) > 2} or {key(label)[:3]} for label in labels]
    return not set.intersection(*stems)
