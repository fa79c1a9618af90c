"""Stage 5: add the report and its figures to the version, and list it in the index."""

from typing import TYPE_CHECKING

from epifit.store.versions import read_json, read_table
from epifit.work import Work

if TYPE_CHECKING:
    from epifit.report.results import Results

_TABLES = (
    "fitted",
    "varying",
    "draws",
    "states",
    "nowcast",
    "plans",
    "replicates",
    "simulation",
    "bands",
    "paths",
    "runs",
    "absorption",
    "forecast",
    "backtest",
    "summary",
)


def report(work: Work) -> None:
    if not (work.version / "report.html").exists():
        from epifit.report.page import render_report

        work.store.add(work.version, render_report(load_results(work)))


def load_results(work: Work) -> "Results":
    from epifit.report.results import Results

    version = work.version
    wanted = ["summary"] if work.by_region else _TABLES
    tables = {name: read_table(path) for name in wanted if (path := version / f"{name}.csv").exists()}
    fit, analysis, cleaning, manifest = (
        read_json(version / f"{n}.json") for n in ("fit", "analysis", "cleaning", "manifest")
    )
    return Results(
        work.study, fit, tables, analysis, cleaning, manifest, version.name,
        lambda folder: read_table(version / "regions" / folder / "fitted.csv"),
    )  # fmt: skip
