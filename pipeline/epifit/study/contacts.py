"""A contact matrix from a file, with or without the groups' names along its edges."""

import csv
from pathlib import Path

from epifit.errors import InputError, listing


def read_contacts(path: Path, names: list[str]) -> list[list[float]]:
    """Rows and columns that have names are put in the order of `names`."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path of `contacts`.") from None
    try:
        text = raw.decode("utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(f"{path.name} is not a text file. Save the contacts as CSV.")
    lines, separator = text.splitlines(), next((mark for mark in "\t;," if mark in text), "")
    split = csv.reader(lines, delimiter=separator) if separator else map(str.split, lines)
    rows = [cells for row in split if any(cells := [cell.strip() for cell in row])] or [[""]]
    headed = any(_number(cell) is None for cell in rows[0][1:]) or set(rows[0]) >= set(names) != {*rows[-1]}
    headed = headed or (len(rows) == len(names) + 1 == len(rows[0]) and _number(rows[0][0]) is None)
    header, rows = (rows[0], rows[1:]) if headed else ([], rows)
    named = any(_number(row[0]) is None for row in rows) or (headed and all(len(r) == len(rows) + 1 for r in rows))
    labels, rows = ([row[0] for row in rows], [row[1:] for row in rows]) if named else ([], rows)
    if {len(rows), *map(len, rows)} != {len(names)}:
        raise InputError(
            f"{path.name} has the wrong shape: {len(rows)} rows of {max(map(len, rows), default=0)} numbers, for "
            f"{len(names)} groups. Give one row and one column for each."
        )
    across, down = (_order(path, given, names) for given in (header[-len(names) :], labels or header[-len(names) :]))
    for cell in [cell for row in rows for cell in row if _number(cell) is None]:
        raise InputError(f'{path.name}: "{cell[:40]}" is not a number of contacts. Correct the cell.')
    return [[_number(rows[i][j]) or 0.0 for j in across] for i in down]


def _order(path: Path, labels: list[str], names: list[str]) -> list[int]:
    if labels and sorted(labels) != sorted(names):
        raise InputError(
            f"{path.name} has other labels than the study: {listing(labels)}, where the groups are {listing(names)}. "
            "Use the same names in both."
        )
    return [labels.index(name) for name in names] if labels else list(range(len(names)))


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None
