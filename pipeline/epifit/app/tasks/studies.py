"""Run a study, check its text, and point it at new files."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal

from epifit.app.edits import edited
from epifit.cases.cases import Cases
from epifit.cases.clean.tidy import tidy
from epifit.cases.files import Files
from epifit.cases.read.sources import fetch_all
from epifit.errors import InputError
from epifit.forecast.backtest import check_forecast
from epifit.inference.formulation import formulate
from epifit.messages import speaking, spoken, tr
from epifit.runner.pipeline import run_stages
from epifit.runtime.parallel import free_cores, workers
from epifit.starter.draft import as_written
from epifit.study.loader import merged_document, parse_study, read_study, read_text
from epifit.study.schema import Study
from epifit.study.schema.values import as_list
from epifit.work import Work

MOST_JOBS = 4  # each takes some 400 MB


def run(path: Path, out: Path) -> None:
    work = Work(read_study(path, None), out, offline=True)
    with speaking(work.study.language), workers(min(free_cores(), MOST_JOBS) if work.by_region else 1):
        run_stages(work, "report")


def opened(text: str, path: Path) -> Study:
    """In the app's language, whatever the study's own."""
    return parse_study(text, path, spoken.get())


def offline_files(study: Study) -> Files:
    return Files(study, fetch_all(study, offline=True))


def readable(study: Study, files: Files, first: str | None = None) -> Iterator[tuple[str | None, Cases]]:
    """The regions that can be read, or the one series. If none can, the first one's reason is raised."""
    regions: list[str | None] = [*files.regions()] if study.data and study.data.by else [None]
    regions.sort(key=lambda region: region != first)
    for region in regions:
        with suppress(InputError):
            yield region, tidy(study, files.read(region)).cases
    tidy(study, files.read(regions[0]))


def check(path: Path, text: str) -> None:
    """Raise what would stop this text before its fit."""
    study = opened(text, path)
    _, cases = next(readable(study, offline_files(study)))
    formulate(study, cases)
    check_forecast(study, cases)


def with_files(path: Path, files: list[str], how: Literal["replaces", "adds", "shortens"]) -> str:
    """The study's text, with these files in place of its own or after them. Only `shortens` may lose its first rows."""
    document, before = merged_document(path), read_text(path)
    old = document["data"].get("source", []) if how == "adds" else []
    sources = [as_written(one, path.parent) for one in (*as_list(old), *files)]
    sources = list(dict.fromkeys(sources))
    source = sources if len(sources) > 1 else sources[0]
    text = edited(before, {("data", "source"): source, ("data", "sha256"): None}, document)
    if how == "replaces" and (was := _first_day(path, before)) and (now := _first_day(path, text)) and now > was:
        raise InputError(tr("app.begins_later", now=now, was=was))
    check(path, text)
    return text


def _first_day(path: Path, text: str) -> str | None:
    with suppress(InputError):
        study = opened(text, path)
        _, cases = next(readable(study, offline_files(study)))
        first = cases.table["start"].dropna()
        return f"{first.min():%Y-%m-%d}" if len(first) else None
    return None
