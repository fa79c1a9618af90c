"""Get the bytes that a study names: a file, or a URL through the cache, the mirror and the network."""

import hashlib
import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote

from epifit.cases.read.limits import check_limit
from epifit.errors import InputError, UnavailableError, system_reason, without_secrets
from epifit.folders import cache_folder
from epifit.messages import tr
from epifit.study.loader import is_url
from epifit.study.schema import Data, Study


@dataclass(frozen=True)
class Source:
    name: str
    content: bytes

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()


def fetch_all(study: Study, offline: bool = False, skip: str | None = None) -> dict[str, Source]:
    """Every file that the study reads, by the key of the table that names it."""
    return {key: fetch(data, key, offline) for key, data in study.tables.items() if key != skip}


def fetch(data: Data, key: str, offline: bool) -> Source:
    offline = offline or os.environ.get("EPIFIT_OFFLINE", "").lower() not in ("", "0", "false", "no")
    if data.source is None:
        raise InputError(tr("{}.source is missing. Name a file or a URL there, or pass --data FILE.", key))
    pinned = data.sha256.lower() if data.sha256 else None
    if not is_url(data.source):
        return _checked(_read(Path(data.source)), pinned, key)
    if not data.source.lower().startswith(("http://", "https://")):
        raise InputError(tr("{}.source: {} is not an http or https address. Give a path instead.", key, data.source))
    name = unquote(re.split("[?#]", without_secrets(data.source))[0].rstrip("/").rsplit("/")[-1])
    if pinned:
        return _pinned(data.source, name, pinned, key, offline)
    return Source(name, _current(data.source, offline))


def _read(path: Path) -> Source:
    try:
        check_limit(path.name, "bytes", path.stat().st_size)
        return Source(path.name, path.read_bytes())
    except OSError as error:
        raise InputError(
            tr("{}: {}. A path in a study is relative to the study file.", path, system_reason(error))
        ) from None


def _checked(source: Source, pinned: str | None, key: str) -> Source:
    if pinned and source.sha256 != pinned:
        raise InputError(
            tr(
                "{} has SHA-256 {}, but {}.sha256 is {}. If the file was meant to change, put the new hash in the "
                "study.",
                source.name,
                source.sha256,
                key,
                pinned,
            )
        )
    return source


def _pinned(url: str, name: str, pinned: str, key: str, offline: bool) -> Source:
    cached = cache_folder("downloads") / pinned
    mirror = Path(os.environ.get("EPIFIT_MIRROR") or cache_folder("mirror"))
    for path in [cached, *sorted(mirror.rglob("*"))]:
        with suppress(OSError, InputError):
            if path.is_file() and (source := _read(path)).sha256 == pinned:
                return Source(name, source.content)
    advice = tr("Put that file, under any name, in the folder {} (EPIFIT_MIRROR), and run again.", mirror)
    if offline:
        raise UnavailableError(
            tr("{} is in neither the cache nor the mirror, and this run is offline. {}", url, advice)
        )
    from epifit.cases.read.download import download

    try:
        content = download(url, {})[0]
    except InputError as error:
        raise UnavailableError(tr("{} Or get it another way. {}", error, advice)) from None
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
            raise InputError(
                tr("{} is not in the cache, and this run is offline. Go online, or pass --data FILE.", url)
            )
        return copy
    from epifit.cases.read.download import download

    content, validators = download(url, validators)
    if content is None:
        return copy or b""
    _keep(record.with_suffix(".body"), content)
    _keep(record, json.dumps({"sha256": Source("", content).sha256, "validators": validators}).encode())
    return content


def _keep(path: Path, content: bytes) -> None:
    # Whatever is read back is checked against its hash, so a torn or failed write only costs a download.
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
