"""Stage 1: copy the study's files into staging/raw, and tell make what they were."""

import re
import shutil
from pathlib import Path

from epifit.store.names import safe_name
from epifit.study.loader import is_url
from epifit.work import Work


def ingest(work: Work) -> None:
    raw = raw_files(work)
    if any(work.store.staged(name) != work.sources[key].content for key, name in raw.items()):
        shutil.rmtree(work.store.staging / "raw", ignore_errors=True)
        for key, name in raw.items():
            work.store.stage(name, work.sources[key].content)
    for number, path in enumerate(work.study.files):
        work.store.stage(f"study/{number}.toml", path.read_bytes() if path.is_file() else b"")
    work.store.stage("deps.mk", _dependencies(work).encode())


def raw_files(work: Work) -> dict[str, str]:
    """Where each source is kept, by its key. Two sources of one name are told apart."""
    names: dict[str, str] = {}
    for number, (key, source) in enumerate(work.sources.items(), 1):
        name = f"raw/{safe_name(source.name)}"
        names[key] = f"raw/{number}_{name[4:]}" if name in names.values() else name
    return names


def _dependencies(work: Work) -> str:
    """A rule that reruns this stage when a file that it read changes, or when make cannot tell.

    A file may be replaced by an older one, so make also compares each with the copy that was read.
    """
    tables, raw = {key: table for key, table in work.study.tables.items() if key != "data.earlier"}, raw_files(work)
    copies = {f"study/{number}.toml": path for number, path in enumerate(work.study.files)}
    copies |= {raw[key]: Path(str(table.source)) for key, table in tables.items() if not is_url(str(table.source))}
    here = Path.cwd()
    names = [(path.relative_to(here) if path.is_relative_to(here) else path).as_posix() for path in copies.values()]
    unpinned = any(is_url(str(table.source)) and not table.sha256 for table in tables.values())
    staging = f"$(OUT)/{work.store.folder.name}/staging"
    stamp = f"{staging}/ingest.done"
    if work.overridden or unpinned or re.search(r"[^\w./+-]", "".join([*names, work.data or ""])):
        return f"{stamp}: FORCE\n"
    files = " ".join(names)
    same = " && ".join(f"cmp -s {name} '{staging}/{copy}'" for name, copy in zip(names, copies, strict=True))
    changed = f"ifneq ($(DATA)$(shell {same} || echo ' changed'),{work.data or ''})"
    return f"{stamp}: {files}\n{files}:\n{changed}\n{stamp}: FORCE\nendif\n"
