"""Get the bytes that a study names: a file, or a URL through the cache, the mirror and the network."""

import hashlib
import io
import json
import os
import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

from epifit.cases.read.archives import damage
from epifit.cases.read.limits import check_limit
from epifit.errors import InputError, UnavailableError, system_reason, without_secrets
from epifit.messages import tr
from epifit.runtime.folders import allowed, cache_folder
from epifit.study.loader import is_url
from epifit.study.schema import Data, Study
from epifit.study.schema.values import as_list

LARGE = 32_000_000  # bytes, from which a file stays on the disk and is read as a stream
_BUNDLE = b"epifit: the parts of one table"


@dataclass(frozen=True)
class Source:
    """`held` is a file's content, or its path if it is large. Several files are held as one zip archive.

    `decoded` keeps its grids, for a caller that tries many readings of one file.
    """

    name: str
    held: bytes | Path
    decoded: dict[object, Any] | None = field(default=None, compare=False)

    @property
    def content(self) -> bytes:
        if isinstance(self.held, bytes):
            return self.held
        check_limit(self.name, "bytes", self.held.stat().st_size)
        return self.held.read_bytes()

    def open(self) -> IO[bytes]:
        return io.BytesIO(self.held) if isinstance(self.held, bytes) else self.held.open("rb")

    @cached_property
    def sha256(self) -> str:
        return _digest(self.held)

    @property
    def parts(self) -> list["Source"]:
        """Itself, or the files that it bundles."""
        with self.open() as file:
            file.seek(max(file.seek(0, io.SEEK_END) - len(_BUNDLE), 0))
            if file.read() != _BUNDLE:
                return [self]
            with damage(self.name), zipfile.ZipFile(file) as archive:
                check_limit(self.name, "bytes", sum(member.file_size for member in archive.infolist()))
                return [Source(path.partition("/")[2], archive.read(path)) for path in archive.namelist()]


def _digest(held: bytes | Path) -> str:
    if isinstance(held, bytes):
        return hashlib.sha256(held).hexdigest()
    with held.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_pattern(source: str) -> bool:
    return not is_url(source) and bool(re.search(r"[*?\[]", Path(source).name)) and not Path(source).exists()


def files_of(source: str | list[str]) -> list[str]:
    """A source's files or addresses, with a pattern's matches in order of their names."""
    found: list[str] = []
    for one in as_list(source):
        allowed(one)
        matches = sorted(Path(one).parent.glob(Path(one).name)) if is_pattern(one) else None
        # A spreadsheet that is open leaves a hidden file beside itself.
        names = [str(path) for path in matches or () if path.is_file() and not path.name.startswith((".", "~$"))]
        if matches is not None and not names:
            raise InputError(tr("read.no_match", value=one))
        found += names or [one]
    return found


def _bundled(parts: list[Source]) -> Source:
    """The same files always give the same bytes."""
    with zipfile.ZipFile(held := io.BytesIO(), "w") as archive:
        for number, part in enumerate(parts, 1):
            member = zipfile.ZipInfo(f"{number}/{part.name}")
            member.create_system = 0
            archive.writestr(member, part.content)
            check_limit(part.name, "bytes", held.tell())
        archive.comment = _BUNDLE
    return Source(f"{Path(parts[0].name).stem}_and_others.zip", held.getvalue())


def fetch_all(study: Study, offline: bool = False, skip: str | None = None) -> dict[str, Source]:
    """Every file that the study reads, by the key of the table that names it."""
    return {key: fetch(data, key, offline) for key, data in study.tables.items() if key != skip}


def fetch(data: Data, key: str, offline: bool) -> Source:
    offline = offline or os.environ.get("EPIFIT_OFFLINE", "").lower() not in ("", "0", "false", "no")
    if data.source is None:
        raise InputError(tr("read.no_source", key=key))
    pinned = data.sha256.lower() if data.sha256 else None
    first, *others = files_of(data.source)
    if others:
        return _checked(_bundled([_fetch_one(one, None, key, offline) for one in (first, *others)]), pinned, key)
    return _fetch_one(first, pinned, key, offline)


def _fetch_one(source: str, pinned: str | None, key: str, offline: bool) -> Source:
    allowed(source)
    if not is_url(source):
        return _checked(_read(Path(source)), pinned, key)
    if not source.lower().startswith(("http://", "https://")):
        raise InputError(tr("read.not_http", key=key, source=source))
    name = unquote(re.split("[?#]", without_secrets(source))[0].rstrip("/").rsplit("/")[-1])
    return _pinned(source, name, pinned, key, offline) if pinned else Source(name, _current(source, offline))


def _read(path: Path) -> Source:
    try:
        with path.open("rb") as file:
            return Source(path.name, path if path.stat().st_size >= LARGE else file.read())
    except OSError as error:
        raise InputError(tr("read.cannot_open", path=path, reason=system_reason(error))) from None


def _checked(source: Source, pinned: str | None, key: str) -> Source:
    if pinned and source.sha256 != pinned:
        raise InputError(tr("read.wrong_checksum", file=source.name, sha256=source.sha256, key=key, pinned=pinned))
    return source


def _pinned(url: str, name: str, pinned: str, key: str, offline: bool) -> Source:
    cached = cache_folder("downloads") / pinned
    mirror = Path(os.environ.get("EPIFIT_MIRROR") or cache_folder("mirror"))
    for path in [cached, *sorted(mirror.rglob("*"))]:
        with suppress(OSError, InputError):
            if path.is_file() and (source := _read(path)).sha256 == pinned:
                return Source(name, source.held)
    advice = tr("read.put_in_mirror", mirror=mirror)
    if offline:
        raise UnavailableError(tr("read.not_mirrored", url=url, advice=advice))
    from epifit.cases.read.download import download

    try:
        content = download(url, {})[0]
    except InputError as error:
        raise UnavailableError(tr("read.get_otherwise", error=error, advice=advice)) from None
    source = _checked(Source(name, content or b""), pinned, key)
    _keep(cached, source.content)
    return source


def _current(url: str, offline: bool) -> bytes:
    """Ask the server whether the cached copy still holds. Offline, trust the copy."""
    record = cache_folder("downloads") / f"{hashlib.sha256(url.encode()).hexdigest()}.json"
    copy, validators = None, {}
    with suppress(OSError, ValueError, KeyError, TypeError):
        known = json.loads(record.read_bytes())
        if (source := _read(record.with_suffix(".body"))).sha256 == known["sha256"]:
            copy, validators = source.content, known["validators"]
    if offline:
        if copy is None:
            raise InputError(tr("read.not_cached", url=url))
        return copy
    from epifit.cases.read.download import download

    content, validators = download(url, validators)
    if content is None:
        return copy or b""
    _keep(record.with_suffix(".body"), content)
    _keep(record, json.dumps({"sha256": _digest(content), "validators": validators}).encode())
    return content


def _keep(path: Path, content: bytes) -> None:
    # Whatever is read back is checked against its hash, so a torn or failed write only costs a download.
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
