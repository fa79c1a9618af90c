"""The cells of the sheets of an xlsx, xls or ods workbook."""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from typing import Any

from epifit.cases.question import Option, Question, rows_of
from epifit.cases.read.limits import check_limit
from epifit.cases.words import key, years_in
from epifit.errors import InputError, in_brackets, suggest
from epifit.messages import tr


def read_sheets(name: str, content: bytes, sheet: str | int | list[str | int] | None) -> dict[str, list[list[Any]]]:
    """Those that are named; or else the one with a table, or all if each is named for a year. None that is hidden."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        _check_extent(name, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        shown = [one.name for one in book.sheets_metadata if one.visible == SheetVisibleEnum.Visible]
        asked = sheet if isinstance(sheet, list) else [] if sheet is None else [sheet]
        names = [_named(name, book.sheet_names, one) for one in asked] or shown or book.sheet_names
        sheets = {title: _cells(book.get_sheet_by_name(title)) for title in names}
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the reader's Rust code is no Exception
        advice = tr("read.without_password") if "password" in str(error).lower() else tr("read.as_xlsx")
        raise InputError(tr("read.bad_workbook", name=name, detail=in_brackets(error), advice=advice)) from None
    if asked:
        return sheets
    tables = [title for title, rows in sheets.items() if _holds_table(rows)] or list(sheets)[:1]
    by_year = {years[0]: title for title in tables if len(years := years_in(title)) == 1}
    if len(tables) > 1 and len(by_year) == len(tables):
        return {by_year[year]: sheets[by_year[year]] for year in sorted(by_year)}
    if len(tables) != 1:
        tables.sort(key=lambda title: -len(sheets[title]))
        problem = tr("read.which_sheet", name=name)
        evidence = [(title, rows_of(len(sheets[title]))) for title in tables]
        options = [Option({"data.sheet": title}) for title in tables]
        options += [Option({"data.sheet": tables}, tr("read.all_sheets"))] * (len(tables) > 1)
        raise Question(problem, options, evidence, settles=True)
    return {tables[0]: sheets[tables[0]]}


def _named(name: str, titles: list[str], sheet: str | int) -> str:
    found = [title for title in titles if key(title) == key(str(sheet))]
    if not found and str(sheet).isdecimal() and 1 <= int(sheet) <= len(titles):
        return titles[int(sheet) - 1]
    if not found:
        raise InputError(tr("read.no_sheet", name=name, sheet=sheet, hint=suggest(str(sheet), titles)))
    return found[0]


def _cells(sheet: Any) -> list[list[Any]]:
    """A label merged over several rows holds for each of them. A merged number is still one number."""
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if left == right and top < len(rows) and left < len(rows[top]):
            value = rows[top][left]
            if not isinstance(value, int | float) or (1900 <= value <= 2200 and bottom - top > 2):
                for row in rows[top + 1 : bottom + 1]:
                    row[left] = value
    return rows


def _holds_table(rows: list[list[Any]]) -> bool:
    filled = [[cell for cell in row if cell != ""] for row in rows[:200]]
    return sum(len(row) for row in filled if any(not isinstance(cell, str) or cell[0].isdigit() for cell in row)) >= 5


def _check_extent(name: str, content: bytes) -> None:
    """The reader lays out the whole rectangle, so one stray cell in the far corner would fill the memory."""
    for rows, columns, filled in _extents(name, content):
        if rows * columns > max(1_000_000, 100 * filled):
            raise InputError(tr("read.stray_cell", name=name, rows=rows, columns=columns))
        check_limit(name, "cells", rows * columns)


def _extents(name: str, content: bytes) -> Iterator[tuple[int, int, int]]:
    """For each sheet: its last row and column that hold a value, and about how many cells do."""
    if not content.startswith(b"PK"):
        for record in re.findall(rb"\x00\x02\x0e\x00(.{12})\x00\x00", content, re.DOTALL):  # BIFF8's DIMENSIONS
            _, rows, _, columns = struct.unpack("<IIHH", record)
            if rows <= 65_536 and columns <= 256:
                yield rows, columns, len(content) // 10
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_limit(name, "bytes", sum(member.file_size for member in archive.infolist()))
        for path in archive.namelist():
            if path.startswith("xl/worksheets/") and path.endswith(".xml"):
                cells = re.findall(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)[^>]*(?<!/)>""", archive.read(path))
                words = {word for word, _ in cells}
                width = max((sum((c - 64) * 26**i for i, c in enumerate(word[::-1])) for word in words), default=1)
                yield max((int(row) for _, row in cells), default=1), width, len(cells)
            elif path == "content.xml":
                yield from map(_open_document_extent, archive.read(path).split(b"<table:table ")[1:])


def _open_document_extent(sheet: bytes) -> tuple[int, int, int]:
    row = column = last_row = last_column = filled = 0
    for kind, attributes in re.findall(rb"<table:(?:covered-)?table-(row|cell)(?![\w-])([^>]*)>", sheet):
        count = int(found[1]) if (found := re.search(rb'-repeated="(\d+)"', attributes)) else 1
        row, column = (row + count, 0) if kind == b"row" else (row, column + count)
        if b"value-type" in attributes:
            last_row, last_column, filled = row, max(last_column, column), filled + 1
    return last_row, last_column, filled
