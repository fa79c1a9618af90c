"""A contact matrix from a file, with or without the groups' names along its edges."""

import csv
import unicodedata
from pathlib import Path

from epifit.errors import InputError, listing, system_reason
from epifit.messages import tr
from epifit.runtime.folders import allowed


def read_contacts(path: Path, names: list[str]) -> list[list[float]]:
    """Rows and columns that have names are put in the order of `names`."""
    allowed(path)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(tr("study.no_contacts", path=path, reason=system_reason(error))) from None
    try:
        text = raw.decode("utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(tr("study.contacts_not_text", file=path.name))
    lines = [line for line in text.splitlines() if not line.startswith("sep=")]
    separator = next((mark for mark in "\t;," if mark in text), "")
    split = csv.reader(lines, delimiter=separator) if separator else map(str.split, lines)
    rows = [cells for row in split if any(cells := [cell.strip() for cell in row])] or [[""]]
    while len(rows[0]) > 1 and not any(row[-1] for row in rows):  # a spreadsheet's empty last columns
        rows = [row[:-1] for row in rows]
    headed = _has_header(rows, names)
    header, rows = (rows[0], rows[1:]) if headed else ([], rows)
    named = any(_number(row[0]) is None for row in rows) or (headed and all(len(r) == len(rows) + 1 for r in rows))
    labels, rows = ([row[0] for row in rows], [row[1:] for row in rows]) if named else ([], rows)
    if {len(rows), *map(len, rows)} != {len(names)}:
        width = max(map(len, rows), default=0)
        raise InputError(tr("study.contacts_shape", file=path.name, rows=len(rows), widths=width, groups=len(names)))
    header = header[-len(names) :]
    across = _order(path, header, names)
    down = _order(path, labels or header, names)
    for cell in [cell for row in rows for cell in row if _number(cell) is None]:
        raise InputError(tr("study.contacts_cell", file=path.name, cell=cell[:40]))
    return [[_number(rows[i][j]) or 0.0 for j in across] for i in down]


def _has_header(rows: list[list[str]], names: list[str]) -> bool:
    """Whether the first row names the groups, which may be named by numbers."""
    first = rows[0]
    has_text = any(_number(cell) is None for cell in first[1:])
    lists_the_groups = set(first) >= set(names) and set(rows[-1]) != set(names)
    has_corner_label = len(rows) == len(first) == len(names) + 1 and _number(first[0]) is None
    return has_text or lists_the_groups or has_corner_label


def _order(path: Path, labels: list[str], names: list[str]) -> list[int]:
    given, wanted = (
        [unicodedata.normalize("NFC", one).casefold() for one in own] if set(labels) != set(names) else own
        for own in (labels, names)
    )
    if labels and (sorted(given) != sorted(wanted) or len(set(wanted)) < len(names)):
        raise InputError(tr("study.contacts_labels", file=path.name, labels=listing(labels), names=listing(names)))
    return [given.index(name) for name in wanted] if labels else list(range(len(names)))


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None
