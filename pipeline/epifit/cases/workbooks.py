"""The cells of one sheet of an xlsx, xls or ods workbook."""

import io
import re
import zipfile
from typing import Any

from epifit.cases.limits import check_limit
from epifit.cases.words import key
from epifit.errors import InputError, listing, suggest


def read_sheet(name: str, content: bytes, sheet: str | int | None) -> list[list[Any]]:
    from python_calamine import CalamineWorkbook

    try:
        _check_extent(name, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names if sheet is None else [_named(name, book.sheet_names, sheet)]
        sheets = {title: _cells(book.get_sheet_by_name(title)) for title in names}
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the reader's Rust code is no Exception
        raise InputError(f"{name} cannot be read as a workbook ({error}). Save it again, without a password.") from None
    tables = [title for title, rows in sheets.items() if _holds_table(rows)] or list(sheets)[:1]
    if len(tables) != 1:
        raise InputError(f"{name} has several sheets with a table. Set data.sheet to one of {listing(tables)}.")
    return sheets[tables[0]]


def _named(name: str, titles: list[str], sheet: str | int) -> str:
    found = [title for title in titles if key(title) == key(str(sheet))]
    if not found and str(sheet).isdecimal() and 1 <= int(sheet) <= len(titles):
        return titles[int(sheet) - 1]
    if not found:
        raise InputError(f'{name} has no sheet "{sheet}" (data.sheet). {suggest(str(sheet), titles)}')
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
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_limit(name, "bytes", sum(member.file_size for member in archive.infolist()))
        for path in archive.namelist():
            if path.startswith("xl/worksheets/") and path.endswith(".xml"):
                xml = archive.read(path)
                letters = set(re.findall(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>', xml))
                width = max((sum((c - 64) * 26**i for i, c in enumerate(word[::-1])) for word in letters), default=1)
                last = re.match(rb'<c r="[A-Z]+(\d+)', xml[max(xml.rfind(b'<c r="', 0, xml.rfind(b"</c>")), 0) :][:30])
                check_limit(name, "cells", width * (int(last[1]) if last else 1))
