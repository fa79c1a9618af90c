"""The commands that run stages."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from epifit.cli.options import DataFile, Offline, Out, Settings, StudyFile, naming, open_study
from epifit.errors import UnavailableError
from epifit.messages import tr

if TYPE_CHECKING:
    from epifit.work import Work

COMMANDS = {
    "run": "Run all five stages of a study.",
    "ingest": "Fetch the study's files.",
    "clean": "Read and clean the data.",
    "fit": "Fit the model, and open a version.",
    "simulate": "Add scenarios, analysis and forecasts.",
    "report": "Add the report and its figures.",
}
_MADE = {"ingest": "raw", "clean": "clean.csv", "fit": "fit.json", "simulate": "analysis.json"}


def stage_command(name: str) -> Callable[..., None]:
    def command(
        study: StudyFile,
        data: DataFile = None,
        settings: Settings = None,
        out: Out = Path("outputs"),
        offline: Offline = False,
        jobs: Annotated[int, Option(metavar="N", help="Cores for regions, draws, runs and backtests.")] = 1,
        scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask cluster.")] = None,
        quiet: Annotated[bool, Option("--quiet", help="Print errors only.")] = False,
        # For make: a download that cannot be had, or some failed regions, do not stop it.
        lenient: Annotated[bool, Option("--lenient", hidden=True)] = False,
    ) -> None:
        from epifit.parallel import workers
        from epifit.progress import shown
        from epifit.runner.pipeline import run_stages
        from epifit.work import Work

        work = Work(open_study(study, data, settings), out, offline, data, bool(settings))
        if not quiet:
            work.say = lambda message: print(message, file=sys.stderr)
        shown.set(not quiet and sys.stderr.isatty())
        try:
            with workers(jobs, scheduler), naming(study):
                run_stages(work, "report" if name == "run" else name)
        except UnavailableError:
            if lenient:
                return
            raise
        if not quiet:
            _tell(work, name)
        if work.by_region and name not in ("ingest", "clean"):
            _count_failures(work, name, quiet, lenient)

    return command


def _tell(work: "Work", name: str) -> None:
    from epifit.report.overview import GRAVE
    from epifit.report.terminal import fit_text, warning_text
    from epifit.store.versions import read_json

    folder = work.store.staging if name in ("ingest", "clean") else work.version
    if name in ("clean", "fit", "run"):
        record = read_json(folder / ("cleaning.json" if name == "clean" else "fit.json"))
        if told := "" if name == "clean" or work.by_region else fit_text(record, work.study.time_unit):
            print(f"{work.study.title}\n{told}", flush=True)
        if name == "run":
            from epifit.report.findings import findings
            from epifit.stages.report import load_results

            print("", *[line for line in findings(load_results(work)) if line not in told], sep="\n", flush=True)
        for warning in record["warnings"]:
            if warning["code"] not in GRAVE:  # those stand above the estimates
                work.say(warning_text(warning))
    made = folder / _MADE.get(name, "report.html")
    print(made if made.exists() else folder, flush=True)


def _count_failures(work: "Work", name: str, quiet: bool, lenient: bool) -> None:
    from epifit.store.versions import read_json

    fit = read_json(work.version / "fit.json")
    later = read_json(work.version / "analysis.json")["regions"].values() if name != "fit" else ()
    counts = {"summary.csv": fit["failed"], "analysis.json": sum(bool(region["failure"]) for region in later)}
    if failed := sum(counts.values()):
        files = tr(" and ").join(file for file, count in counts.items() if count)
        print(tr("{} of {} regions failed. The reasons are in {}.", failed, fit["regions"], files), file=sys.stderr)
    elif not quiet:
        print(tr("{} regions fitted, 0 failed.", fit["regions"]))
    if failed and not lenient:
        raise Exit(3)
