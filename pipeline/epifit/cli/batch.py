"""What plain `make` runs: several studies side by side, each core taking one after another in a single process."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from epifit.cli.failures import failed_regions
from epifit.cli.imports import start_quickly
from epifit.cli.listings import index
from epifit.cli.options import DataFile, Out, naming, open_study
from epifit.errors import EpifitError, InputError, UnavailableError
from epifit.messages import speaking, spoken, tr

MOST_PROCESSES = 4  # each takes some 400 MB


@dataclass(frozen=True)
class _Outcome:
    lines: list[str]
    status: int = 0
    on_purpose: str = ""  # the one line that is said of each study that has it


def batch(
    studies: list[Path],
    data: DataFile = None,
    out: Out = Path("outputs"),
    jobs: int = 1,
    lenient: Annotated[bool, Option("--lenient")] = False,
) -> None:
    said, status = set[str](), 0
    for study, outcome in zip(studies, _outcomes(studies, data, out, jobs, lenient), strict=True):
        for line in outcome.lines:
            if line not in said or outcome.status or line == outcome.on_purpose:
                print(f"{study.stem}: {line}", file=sys.stderr)
            said.add(line)
        status = status or outcome.status
    if status:
        raise Exit(status)
    index([study.stem for study in studies], out)


def run_folder(folder: Path, out: Path, jobs: int, has_other_flags: bool) -> None:
    """What `make` does in a working folder, for those who have no make. `out` is taken from that folder."""
    from epifit.starter.folder import studies_in

    if has_other_flags:
        raise InputError(tr("cli.folder_flags"))
    if not (studies := studies_in(folder)):
        raise InputError(tr("cli.no_studies", folder=folder))
    batch(studies, None, folder / out, jobs, lenient=True)


def _outcomes(studies: list[Path], data: str | None, out: Path, jobs: int, lenient: bool) -> Iterable[_Outcome]:
    from epifit.runtime.parallel import each, free_cores, workers
    from epifit.runtime.progress import shown

    processes = min(free_cores() // max(jobs, 1), len(studies), MOST_PROCESSES)
    run = partial(_run, data, out, jobs, lenient, processes > 1)
    shown.set(sys.stderr.isatty() or processes < 2)
    if processes < 2:
        return map(run, studies)
    with workers(processes):
        return list(each(run, studies, "epifit"))


def _run(data: str | None, out: Path, jobs: int, lenient: bool, alone: bool, path: Path) -> _Outcome:
    start_quickly()
    from epifit.report.overview import grave
    from epifit.report.terminal import warning_text
    from epifit.runner.pipeline import run_stages
    from epifit.runtime.parallel import workers
    from epifit.store.records import read_fit
    from epifit.work import Work

    lines: list[str] = []
    on_purpose = ""
    with speaking(spoken.get()):
        try:
            work = Work(open_study(path, data, None), out, data=data, say=lines.append)
            with workers(jobs), naming(path):
                run_stages(work, "report", alone)
        except EpifitError as error:
            skipped = lenient and isinstance(error, UnavailableError)
            return _Outcome([]) if skipped else _Outcome([*lines, f"Error: {error}"], error.exit_status)
        if work.is_new:
            warnings = read_fit(work.version).warnings
            if work.study.reproduces and warnings:
                lines.append(on_purpose := tr("cli.reproduces", paper=work.study.reproduces, count=len(warnings)))
                warnings = grave(warnings)
            lines += map(warning_text, warnings)
            if work.by_region and (failed := failed_regions(work, "run")):
                lines.append(failed)
    return _Outcome(lines, on_purpose=on_purpose)
