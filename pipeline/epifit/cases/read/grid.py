"""From the bytes of a file to a grid of text cells."""

import csv
import io
import re
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.dtypes import StringDType

from epifit.cases.read import records, statistical, streams
from epifit.cases.read.archives import as_utf8, is_workbook, unpack
from epifit.cases.read.limits import LIMITS, check_limit
from epifit.cases.read.sources import Source
from epifit.cases.read.workbooks import read_sheets
from epifit.cases.words import DISEASE, IDENTIFIER, STATUS, key, words
from epifit.errors import InputError, in_brackets
from epifit.messages import tr
from epifit.study.schema import Data

_SEPARATORS = ("\t", ";", "|", ",")
_MANY_ROWS = 5000


@dataclass(frozen=True)
class Grid:
    name: str
    columns: list[Any]  # arrays of str or `Coded`, all of one length
    lines: np.ndarray  # where each row stands in the file, from 1
    separator: str | None = None
    sheet: str = ""


def decode(source: Source, data: Data, columns: Sequence[str] = ()) -> list[Grid]:
    """One grid for each file, and for each sheet of a workbook that has one a year.

    The format is judged from the bytes, never from the file's name. `columns` are those that the study names.
    """
    kept = {} if source.decoded is None else source.decoded
    settings = str((data.sheet, data.encoding, data.join))
    if settings not in kept:
        kept[settings] = [grid for part in source.parts for grid in _decode_one(part, data, columns)]
    return list(kept[settings])


def _decode_one(source: Source, data: Data, columns: Sequence[str]) -> list[Grid]:
    name, known = source.name, [*columns, *data.where, *[value for values in data.where.values() for value in values]]
    if large := _streamed(source, data, columns, known):
        return [large]
    content = unpack(name, source.content)
    if is_workbook(content):
        sheets = read_sheets(name, content, data.sheet)
        grids = {title: [[cell_text(cell) for cell in row] for row in rows] for title, rows in sheets.items()}
        return [
            replace(_to_grid(name, rows, np.arange(1, len(rows) + 1), None), sheet=title)
            for title, rows in grids.items()
        ]
    if records.is_parquet(content):
        return [from_frame(records.read_parquet(name, content), name)]
    if (frame := statistical.read_table(name, content, data.encoding)) is not None:
        return [from_frame(frame, name)]
    content = as_utf8(name, content, data.encoding, known)
    return [from_frame(records.read_json(name, content), name) if records.is_json(content) else _split(name, content)]


def _streamed(source: Source, data: Data, columns: Sequence[str], known: list[str]) -> Grid | None:
    """A large table of plain text, without the columns that cannot matter.

    Those are identifiers and remarks; and in a line list whose time is named, all that the study does not name and that
    are no status.
    """
    named = [*columns, *(data.time or ()), *data.where, data.end, data.reported, data.by]
    named += data.join.on if data.join else []
    wanted = {key(name) for name in named if name}

    def keep(cells: list[str]) -> bool:
        headings = [as_utf8(source.name, cell.encode("latin-1"), data.encoding, known).decode() for cell in cells[:10]]
        if wanted.intersection(map(key, headings)) or data.layout in ("long", "wide"):
            return True
        if data.layout and data.time:
            return any(words(heading) & (STATUS | DISEASE) for heading in headings)
        is_unique = len(set(cells)) > 0.9 * len(cells)
        return not is_unique or (not any(words(one) & IDENTIFIER for one in headings) and cells[-1][:1].isdigit())

    with streams.opened(source) as file:
        head = file.read(streams.HEAD) if file else b""
        lines = head.decode("latin-1").splitlines()[:200]
        if (
            not file
            or len(lines) < 200
            or b"\0" in head
            or records.is_json(head.removeprefix(BOM_UTF8))
            or b"<" in head[:9]
        ):
            return None
        separator = _separator(lines)
        top = streams.first_rows(head, separator)[:-1]
        check_limit(source.name, "columns", max(map(len, top)))
        found = streams.read_coded(source.name, file, separator, top, keep, data.encoding, known)
    return Grid(source.name, found, np.arange(1, len(found[0]) + 1, dtype=np.int32), separator)


def from_frame(frame: pd.DataFrame, name: str = "DataFrame") -> Grid:
    """A DataFrame as if it had been saved, with its index if that holds more than row numbers."""
    if frame.index.name or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    columns = []
    for heading, column in frame.items():
        codes, distinct = pd.factorize(column)
        cells = np.array([*map(cell_text, distinct), ""], dtype=object)[codes]
        columns.append(np.concatenate([np.array([cell_text(heading)], dtype=object), cells]))
    return Grid(name, columns, np.arange(1, len(frame) + 2))


def cell_text(value: object) -> str:
    """A typed cell as text that reads back to the same value, whatever the column's decimal mark."""
    if isinstance(value, float | np.floating | Decimal):
        value = float(value) if isinstance(value, Decimal) else value
        if float(value).is_integer():
            return str(int(value))
        return np.format_float_positional(value) + "e0" if np.isfinite(value) else str(value)
    return str(value)


def _split(name: str, content: bytes) -> Grid:
    if b"\r" in content:
        content = re.sub(b"\r+\n", b"\n", content).replace(b"\r", b"\n")
    if content.endswith((b"\x1a", b"\0", b"\n\n", b"\x1a\n")):
        content = content.rstrip(b"\x1a\0\n")
    if not content or content.isspace():
        raise InputError(tr("read.empty", name=name))
    if re.match(rb"\s*(<!doctype html|<html|<\?xml|<table|%PDF)", content[:200], re.IGNORECASE):
        raise InputError(tr("read.a_document", name=name))
    if b"\0" in content:
        raise InputError(tr("read.not_a_table", name=name))
    line_count = int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n"))) + (not content.endswith(b"\n"))
    check_limit(name, "rows", line_count)
    csv.field_size_limit(max(csv.field_size_limit(), 4 * LIMITS["characters in a cell"]))
    sample = [line.decode(errors="ignore").rstrip("\n") for line in islice(io.BytesIO(content), 200)]
    separator = _separator(sample)
    try:
        width = max(map(len, csv.reader(sample, delimiter=separator, skipinitialspace=True)))
        _check_shape(name, line_count, width)
        return _split_fast(name, content, separator, width, line_count) or _split_slowly(name, content, separator)
    except csv.Error as error:
        check_limit(name, "characters in a cell", len(content) if "limit" in str(error) else 0)
        raise InputError(tr("read.malformed", name=name, detail=in_brackets(error))) from None


def _check_shape(name: str, rows: int, columns: int) -> None:
    check_limit(name, "columns", columns)
    check_limit(name, "cells", rows * columns)


def _separator(sample: list[str]) -> str:
    """The one that the first line declares, or else the one that gives most lines the same number of cells.

    A comma loses ties: it may be a decimal.
    """
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', sample[0], re.IGNORECASE):
        return declared[1]
    bare = [line for line in re.sub(r'"[^"]*"', "q", "\n".join(sample)).split("\n") if line.strip()]

    def agreement(separator: str) -> float:
        counts = Counter(line.count(separator) for line in bare if separator in line)
        # Rows may end early, so lines that merely contain the separator count for something too.
        return (max(counts.values(), default=0) + counts.total()) * (0.9 if separator == "," else 1)

    best = max(_SEPARATORS, key=agreement)
    if agreement(best) >= 0.6 * len(bare):
        return best
    spaced = Counter(len(line.split()) for line in bare).most_common(1)
    has_times = sum(":" in line or line[-1].isalpha() for line in bare) > len(bare) / 2
    return " " if spaced and spaced[0][0] > 1 and not has_times and len(bare[0].split()) > 1 else best


def _split_fast(name: str, content: bytes, separator: str, width: int, line_count: int) -> Grid | None:
    """Pandas reads a large regular table several times faster than the csv module."""
    if line_count < _MANY_ROWS:
        return None
    try:
        columns = _read_columns(content, separator, width, line_count)
    except ValueError:
        return None
    # A cell over the limit spans a whole stretch of half that length without a line's end.
    half = LIMITS["characters in a cell"] // 2
    if len(columns[0]) != line_count or any(
        content.find(b"\n", at, at + half) < 0 for at in range(0, len(content) - half, half)
    ):
        return None
    return Grid(name, columns, np.arange(1, line_count + 1), separator)


def _read_columns(content: bytes, separator: str, width: int, line_count: int) -> list[np.ndarray]:
    """Equal cells share one Python string. Identifiers are all different, so they go into numpy's own strings."""

    def read(sizes: dict[int, int], rows: int | None = None) -> list[np.ndarray]:
        kinds = [np.dtype(f"S{sizes[i]}" if i in sizes else object) for i in range(width)]
        frame = pd.read_csv(
            io.BytesIO(content), sep=separator, header=None, names=range(width), dtype=dict(enumerate(kinds)),
            nrows=rows, na_filter=False, skip_blank_lines=False, skipinitialspace=True,
        )  # fmt: skip
        return [frame[i].to_numpy(kind) for i, kind in enumerate(kinds)]

    top = read({}, _MANY_ROWS) if line_count >= 10 * _MANY_ROWS else []
    longest = {i: max(map(len, cells[-100:])) for i, cells in enumerate(top) if len(set(cells)) > 0.99 * len(cells)}
    # Leave room for longer identifiers further down. Long text is a remark, whose length the top cannot foretell.
    sizes = {i: length + 12 for i, length in longest.items() if length <= 40}
    columns = read(sizes)
    # pandas cuts a cell that is longer than its column's size, without a word.
    if any(np.strings.str_len(columns[i]).max() == size for i, size in sizes.items()):
        return read({})
    return [cells.astype(StringDType()) if i in sizes else cells for i, cells in enumerate(columns)]


def _split_slowly(name: str, content: bytes, separator: str) -> Grid:
    reader = csv.reader(io.StringIO(content.decode()), delimiter=separator, skipinitialspace=True)
    rows, lines = [], [1]
    for row in reader:
        rows.append(row)
        lines.append(reader.line_num + 1)
    if rows[-1] and rows[-1][-1].count("\n") > 1 and content.count(b'"') % 2:
        raise InputError(tr("read.open_quote", name=name, line=lines[-2]))
    return _to_grid(name, rows, np.array(lines[:-1]), separator)


def _to_grid(name: str, rows: list[list[str]], lines: np.ndarray, separator: str | None) -> Grid:
    width = max(map(len, rows), default=0)
    _check_shape(name, len(rows), width)
    cells = np.full((width, len(rows)), "", dtype=object)
    for index, row in enumerate(rows):
        check_limit(name, "characters in a cell", max(map(len, row), default=0))
        cells[: len(row), index] = row
    return Grid(name, list(cells), lines, separator)
