"""From a file's bytes to those of one table: out of its archive, and into UTF-8."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO

from epifit.cases.limits import check_limit
from epifit.errors import InputError, listing

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZIP, _GZIP, _OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
# An accented letter beside another letter, or a sign that is not in the middle of a word.
_ACCENTED, _SIGNS = "[áéíóúñüçãõâêôàèìòùäößÁÉÍÓÚÑÜÇÃÄÖ]", "[º°ª¿¡–—’“”€\xa0]"
_WESTERN = re.compile(rf"[A-Za-z]{_ACCENTED}|{_ACCENTED}[A-Za-z]|[^A-Za-z]{_SIGNS}|{_SIGNS}([^A-Za-z]|$)")


def unpack(name: str, content: bytes) -> bytes:
    with _damage(name):
        if content.startswith(_GZIP):
            with gzip.open(io.BytesIO(content)) as file:
                return _within_limit(name, file)  # type: ignore[arg-type]
        if not content.startswith(_ZIP):
            return content
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_limit(name, "bytes", sum(member.file_size for member in archive.infolist()))
            if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                return content
            files = [path for path in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX)|/$", path)]
            tables = [path for path in files if path.lower().endswith(_TABLES)] or files
            if len(tables) != 1:
                raise InputError(
                    f"{name} holds {len(tables)} files ({listing(tables)}). Unpack it, and name the one table."
                )
            with archive.open(tables[0]) as member:
                return _within_limit(name, member)


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def as_utf8(name: str, content: bytes, encoding: str | None) -> bytes:
    if not encoding and b"\0" not in content[:2000] and _is_utf8(content):
        return content.removeprefix(codecs.BOM_UTF8)
    encoding = encoding or _encoding(content)
    try:
        return content.decode(encoding).removeprefix("\ufeff").encode()
    except (UnicodeError, LookupError):
        raise InputError(f"{name} is not {encoding} text. Save it as CSV in UTF-8, or set data.encoding.") from None


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if content[offset:2000:2].count(0) > 0.3 * len(content[:2000]):
            return encoding
    return "utf-8" if _is_utf8(content) else _code_page(content)


def _is_utf8(content: bytes) -> bool:
    """Piece by piece, so that a large file is never held twice."""
    decoder, view = codecs.getincrementaldecoder("utf-8")(), memoryview(content)
    try:
        for at in range(0, len(content), 1 << 16):
            decoder.decode(view[at : at + (1 << 16)], final=at + (1 << 16) >= len(content))
    except UnicodeError:
        return False
    return True


def _code_page(content: bytes) -> str:
    """A table has too little prose for a general detector, so the Western pages are tried first."""
    places = [content[max(m.start() - 1, 0) : m.end() + 1] for m in islice(re.finditer(rb"[\x80-\xff]", content), 2000)]
    pages = ("cp1252", "cp850", "mac_roman")
    scores = {page: sum(bool(_WESTERN.search(place.decode(page, "replace"))) for place in places) for page in pages}
    page = max(scores, key=scores.__getitem__)
    if scores[page] < 0.6 * len(places) or re.search(rb"[\x80-\xff]{4}", content[:100_000]):
        from charset_normalizer import from_bytes

        page = guess.encoding if (guess := from_bytes(content).best()) else page
    return "latin-1" if page == "cp1252" and re.search(rb"[\x81\x8d\x8f\x90\x9d]", content) else page


def _within_limit(name: str, file: IO[bytes]) -> bytes:
    """The size is checked before anything is kept, so a small archive cannot fill the memory."""
    size = 0
    while piece := file.read(1 << 22):
        check_limit(name, "bytes", size := size + len(piece))
    file.seek(0)
    return file.read()


@contextmanager
def _damage(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile):
        raise InputError(f"{name} is an archive that is damaged or locked. Download it again, or unpack it.") from None
