"""A study's folder of numbered versions."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from epifit.errors import InputError
from epifit.messages import tr
from epifit.results.provenance import Manifest
from epifit.store import atomic
from epifit.store.formats import from_csv, to_json

if TYPE_CHECKING:
    import pandas as pd

LATEST = "latest.txt"


@dataclass(frozen=True)
class VersionStore:
    """outputs/<study>/. Whoever writes to it holds its lock."""

    folder: Path

    @property
    def staging(self) -> Path:
        return self.folder / "staging"

    @contextmanager
    def locked(self, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
        self.staging.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.folder / ".lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            on_wait()
            lock.acquire()
        try:
            atomic.sweep(self.folder)
            yield
        finally:
            lock.release()

    def versions(self) -> list[Path]:
        found = [path for path in self.folder.glob("v*") if re.fullmatch(r"v\d{4,}", path.name)]
        return sorted(found, key=lambda path: int(path.name[1:]))

    def find(self, fingerprint: str) -> Path | None:
        """The newest whole version made from the same study, inputs and package."""
        for version in reversed(self.versions()):
            with suppress(InputError):
                manifest = read_json(version / "manifest.json")
                if manifest.get("fingerprint") == fingerprint and is_whole(version, manifest):
                    return version
        return None

    def open_version(self, files: Mapping[str, bytes | Path], manifest: Manifest) -> Path:
        number = max((int(version.name[1:]) for version in self.versions()), default=0) + 1
        version = self.folder / f"v{number:04d}"
        sizes = {name: len(made) if isinstance(made, bytes) else made.stat().st_size for name, made in files.items()}
        listed = to_json({**manifest, "files": list(files), "sizes": sizes})
        atomic.write_folder(version, {**files, "manifest.json": listed}, self.folder)
        return version

    def mark_latest(self, version: Path) -> None:
        """By a link; or on a disk that makes none, in a text file."""
        link = self.folder / "latest"
        if link.resolve() == version.resolve() or atomic.point(link, version):
            (self.folder / LATEST).unlink(missing_ok=True)
        else:
            atomic.write_file(self.folder / LATEST, f"{version.name}\n".encode(), self.folder)

    def latest(self) -> Path | None:
        """The version that the last fit opened or found again. Where a copy has lost that, the newest."""
        name, versions = (self.folder / "latest").resolve().name, self.versions()
        with suppress(OSError, ValueError):
            name = (self.folder / LATEST).read_text(encoding="utf-8").strip()
        return next((one for one in versions if one.name == name), versions[-1] if versions else None)

    def add(self, version: Path, files: Mapping[str, atomic.Content]) -> None:
        """Add files to a version, in order. One that is there already stays as it is."""
        for name, content in files.items():
            if not (version / name).exists():
                atomic.write_file(version / name, content, self.folder)

    def stage(self, name: str, content: bytes | Path) -> None:
        atomic.write_file(self.staging / name, content, self.folder)

    def staged(self, name: str) -> bytes | None:
        path = self.staging / name
        return path.read_bytes() if path.is_file() else None


def is_whole(version: Path, manifest: dict[str, Any]) -> bool:
    """The fit's files have the sizes that they were written with, and no later stage's file is empty."""
    found = {path.relative_to(version).as_posix(): path.stat().st_size for path in version.rglob("*") if path.is_file()}
    later = [size for name, size in found.items() if name.endswith((".csv", ".json", ".html"))]
    return all(later) and "sizes" in manifest and manifest["sizes"].items() <= found.items()


def read_table(path: Path) -> "pd.DataFrame":
    content = path.read_bytes()
    with suppress(ValueError):
        if content.endswith(b"\n") and b"," in content:
            return from_csv(content)
    raise damaged(path)


def damaged(path: Path) -> InputError:
    return InputError(tr("run.damaged_version", path=path))


def read_json(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
    except OSError:
        raise InputError(tr("run.not_a_version", parent=path.parent, file=path.name)) from None
    except ValueError:
        document = None
    if not isinstance(document, dict):
        raise damaged(path)
    return document
