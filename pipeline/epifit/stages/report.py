"""Stage 5: add the report, its figures and its workbook to the version."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from epifit.errors import InputError
from epifit.results.analysis import Analysis
from epifit.store.records import read_analysis, read_cleaning, read_fit, read_manifest
from epifit.store.versions import VersionStore, read_table
from epifit.study.loader import check_study, read_toml
from epifit.study.schema import Study
from epifit.work import Work

if TYPE_CHECKING:
    from epifit.report.results import Results

NEGLIGIBLE = 0.01  # of this year's cases: regions that are new may hold so many, and the years are still compared
_TABLES = (
    "clean", "fitted", "curve", "varying", "draws", "states", "nowcast", "plans", "replicates", "simulation", "bands",
    "paths", "runs", "absorption", "forecast", "backtest", "summary", "channel", "spread",
    "sensitivity", "bifurcation",
)  # fmt: skip
_TOTAL = ("fitted", "curve", "varying", "nowcast", "simulation", "forecast", "channel")


def report(work: Work) -> None:
    if not (work.version / "report.html").exists():
        files = work.reporter and work.reporter()
        work.store.add(work.version, files or report_files(work.study, work.version))


def report_files(
    study: Study, version: Path, cores: int = 1, drawn: dict[str, bytes] | None = None
) -> dict[str, bytes]:
    from epifit.report.page import render_report

    return render_report(stored_results(study, version), cores, drawn or {})


def stored_results(study: Study, version: Path) -> "Results":
    return _load(study, version, _TABLES, _earlier(version))


def early_files(study: Study, version: Path) -> dict[str, bytes]:
    """The figures that need only the fit."""
    from epifit.report.page import figures_of_the_fit

    return figures_of_the_fit(_load(study, version, ("fitted", "curve")))


def _load(study: Study, folder: Path, tables: tuple[str, ...], earlier: "Results | None" = None) -> "Results":
    from epifit.report.results import Results

    found = {name: read_table(path) for name in tables if (path := folder / f"{name}.csv").exists()}
    analysis, total = read_analysis(folder), None
    if "varying" in tables and (folder / "total").exists():
        total = _load(study, folder / "total", _TOTAL)
        total = replace(total, analysis=_with_years_added(total.analysis, analysis))
    return Results(
        study,
        read_fit(folder),
        found,
        analysis,
        read_cleaning(folder) if (folder / "cleaning.json").exists() else {},
        read_manifest(folder) if (folder / "manifest.json").exists() else None,
        folder.name,
        lambda region: _load(study, folder / "regions" / region, ("fitted", "forecast", "plans")),
        earlier,
        total,
    )


def _with_years_added(total: Analysis, regions: Analysis) -> Analysis:
    """The total's fit leaves out the weeks that large regions lack. Its year's cases must still add up."""
    whole = total.standing
    parts = [one.standing for one in regions.regions.values() if one.standing and not one.is_total]
    parts = [one for one in parts if whole and one.year == whole.year]
    if not whole or not parts:
        return total

    this_year = sum(one.this_year for one in parts)
    without_a_past = sum(one.this_year for one in parts if one.last_year is None)
    last_year = sum(one.last_year or 0 for one in parts) if without_a_past < NEGLIGIBLE * this_year else None
    rate = whole.per_100_000 and whole.per_100_000 * this_year / whole.this_year
    return replace(total, standing=replace(whole, this_year=this_year, last_year=last_year, per_100_000=rate))


def _earlier(version: Path) -> "Results | None":
    """The last version before this one that can be read."""
    versions = VersionStore(version.parent).versions()
    for other in reversed(versions[: versions.index(version)]):
        with suppress(InputError):
            found = _load(
                check_study(read_toml(other / "study.toml"), other.name), other, ("clean", "forecast", "summary")
            )
            if found.stored_manifest and "clean" in found.tables:
                return found
    return None
