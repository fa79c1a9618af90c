"""Stage 1: copy the study's files into staging/raw, and tell make what they were."""

import re
import shutil
from pathlib import Path

from epifit.stages.work import Work
from epifit.store.names import safe_name
from epifit.study.loading import is_url


def ingest(work: Work) -> None:
    raw = raw_files(work)
    if any(work.shelf.staged(name) != work.sources[key].content for key, name in raw.items()):
        shutil.rmtree(work.shelf.staging / "raw", ignore_errors=True)
        for key, name in raw.items():
            work.shelf.stage(name, work.sources[key].content)
    work.shelf.stage("deps.mk", _dependencies(work).encode())


def raw_files(work: Work) -> dict[str, str]:
    """Where each source is kept, by its key. Two sources of one name are told apart."""
    names: dict[str, str] = {}
    for number, (key, source) in enumerate(work.sources.items(), 1):
        name = f"raw/{safe_name(source.name)}"
        names[key] = f"raw/{number}_{name[4:]}" if name in names.values() else name
    return names


def _dependencies(work: Work) -> str:
    """A rule that reruns this stage when a file that it read changes, or when make cannot tell."""
    tables = work.study.tables.values()
    paths = [*work.study.files, *[Path(str(table.source)) for table in tables if not is_url(str(table.source))]]
    here = Path.cwd()
    names = [(path.relative_to(here) if path.is_relative_to(here) else path).as_posix() for path in paths]
    unpinned = any(is_url(str(table.source)) and not table.sha256 for table in tables)
    stamp = f"$(OUT)/{work.shelf.folder.name}/staging/ingest.done"
    if work.overridden or unpinned or re.search(r"[^\w./+-]", "".join([*names, work.data or ""])):
        return f"{stamp}: FORCE\n"
    files = " ".join(names)
    return f"{stamp}: {files}\n{files}:\nifneq ($(DATA),{work.data or ''})\n{stamp}: FORCE\nendif\n"
