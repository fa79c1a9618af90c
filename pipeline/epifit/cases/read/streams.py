"""Read a large text table piece by piece, so that a national line list never has to fit in the memory as text."""

import csv
import gzip
import io
import zipfile
from codecs import BOM_UTF8
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO, Any

import numpy as np
import pandas as pd

from epifit.cases.read.archives import as_utf8, damage, only_table
from epifit.cases.read.coded import Coded
from epifit.cases.read.limits import LIMITS, check_limit
from epifit.cases.read.sources import LARGE, Source
from epifit.errors import InputError, in_brackets
from epifit.messages import tr

HEAD = 1 << 21  # bytes that show the table's shape
TOP_ROWS = 2000  # that show which columns can matter
CELLS_A_PIECE = 4_000_000
PACKING = 8  # how many times smaller than its text a compressed table is at least


@contextmanager
def opened(source: Source) -> Iterator[IO[bytes] | None]:
    """The bytes of the table, out of any archive; None if they are too few to be worth a stream."""
    with source.open() as file:
        mark, size = file.read(4), file.seek(0, io.SEEK_END)
        file.seek(0)
        if size < LARGE / PACKING or (size < LARGE and not mark.startswith((b"PK", b"\x1f\x8b"))):
            yield None
            return
        with damage(source.name):
            if mark.startswith(b"\x1f\x8b"):
                with gzip.open(file) as member:
                    yield member  # type: ignore[misc]
            elif mark.startswith(b"PK"):
                with zipfile.ZipFile(file) as archive:
                    path = only_table(source.name, archive)
                    yield archive.open(path) if path else None
            else:
                yield file


def read_coded(
    name: str, file: IO[bytes], separator: str, top: list[list[str]], keep: Callable[[list[str]], bool],
    encoding: str | None, known: list[str],
) -> list[Coded]:  # fmt: skip
    """`top` holds the first rows. A column whose first cells fail `keep` is blank below them.

    Each byte is read as one Latin-1 character, and only the distinct cells are decoded.
    """
    width = max(map(len, top))
    tops = [[row[i] if i < len(row) else "" for row in top] for i in range(width)]
    kept = [i for i in range(width) if keep(tops[i])] or [0]
    numbers: dict[int, dict[str, int]] = {i: {"": 0} for i in kept}
    pieces: dict[int, list[np.ndarray]] = {i: [] for i in kept}
    rows = 0
    for piece in _pieces(name, file, separator, width, kept):
        check_limit(name, "rows", rows := rows + len(piece))
        for i in kept:
            codes, cells = pd.factorize(piece[i].to_numpy())
            own = [numbers[i].setdefault(cell, len(numbers[i])) for cell in cells.tolist()]
            pieces[i].append(np.array([*own, 0], np.min_scalar_type(len(numbers[i])))[codes])
        check_limit(name, "distinct cells", sum(map(len, numbers.values())))

    columns = []
    for i in range(width):
        if i in numbers:
            columns.append((np.concatenate(pieces.pop(i)), list(numbers.pop(i))))
        else:
            codes = np.zeros(rows, np.uint16)  # whose untouched pages take no memory
            codes[: len(top)] = 1 + np.arange(len(top))
            columns.append((codes, ["", *tops[i]]))
    text = "\x1f".join(cell for _, cells in columns for cell in cells).encode("latin-1")
    decoded = iter(as_utf8(name, text, encoding, known).decode().replace("\ufeff", "").split("\x1f"))
    return [Coded(codes, np.array([next(decoded) for _ in cells], dtype=object)) for codes, cells in columns]


def first_rows(head: bytes, separator: str) -> list[list[str]]:
    lines = io.StringIO(head.removeprefix(BOM_UTF8).decode("latin-1"), newline="")
    return list(islice(csv.reader(lines, delimiter=separator, skipinitialspace=True), TOP_ROWS))


def _pieces(name: str, file: IO[bytes], separator: str, width: int, kept: list[int]) -> Iterator[pd.DataFrame]:
    file.seek(0)
    has_spaces = f'{separator} "'.encode() in file.read(HEAD)  # skipping them slows the parser
    file.seek(0)
    if file.read(len(BOM_UTF8)) != BOM_UTF8:
        file.seek(0)
    try:
        yield from pd.read_csv(
            _Guarded(name, file), sep=separator, header=None, names=range(width), usecols=kept, dtype=object,
            na_filter=False, skip_blank_lines=False, skipinitialspace=has_spaces, encoding="latin-1", index_col=False,
            chunksize=CELLS_A_PIECE // width + 1,
        )  # fmt: skip
    except pd.errors.ParserError as error:
        raise InputError(tr("read.malformed", name=name, detail=in_brackets(error))) from None


class _Guarded(io.RawIOBase):
    """A stream that refuses a line without end, and more bytes than the limit."""

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self.name, self.file, self.size, self.line = name, file, 0, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        piece = self.file.read(len(buffer))
        last = max(piece.rfind(b"\n"), piece.rfind(b"\r"))
        self.size += len(piece)
        self.line = self.line + len(piece) if last < 0 else len(piece) - last
        check_limit(self.name, "bytes of text", self.size)
        if self.line > 20 * LIMITS["characters in a cell"]:
            check_limit(self.name, "characters in a cell", self.line)
        buffer[: len(piece)] = piece
        return len(piece)
