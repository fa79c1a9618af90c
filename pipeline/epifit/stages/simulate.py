"""Stage 4: add the simulations, their analysis and the forecasts to the version."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from epifit.stages.clean import load_cases
from epifit.store.formats import csv_pieces, to_json
from epifit.store.versions import read_json
from epifit.study.schema import Study
from epifit.work import Work

if TYPE_CHECKING:
    from epifit.cases.cases import Cases
    from epifit.cases.files import Reading
    from epifit.inference.fit import Fit


def simulate(work: Work) -> None:
    version, study = work.version, work.study
    if (version / "analysis.json").exists():
        return
    from epifit.cases.files import Files

    cases = load_cases(version)
    reading = Files(study, work.sources).read() if study.forecast else None
    where = " ".join(value for values in study.data.where.values() for value in values) if study.data else ""
    fitted = work.fit or read_json(version / "solution.json")
    work.store.add(version, simulation_files(study, cases, fitted, reading, where or study.title))


def simulation_files(
    study: Study, cases: "Cases", fitted: "Fit | dict[str, Any]", reading: "Reading | None", location: str
) -> dict[str, Iterable[bytes]]:
    """`fitted` is a fit or its stored solution. analysis.json comes last, and so marks the stage as done."""
    from epifit.inference.fit import restore
    from epifit.scenarios.projection import project
    from epifit.threads import one_thread

    with one_thread():
        tables, analysis = project(study, restore(study, cases, fitted) if isinstance(fitted, dict) else fitted, cases)
        if reading:
            from epifit.forecast.backtest import forecast_tables

            more, analysis["forecast"] = forecast_tables(study, reading, cases, location)
            tables |= more
    files = {f"{name}.csv": csv_pieces(table) for name, table in tables.items()}
    return {**files, "analysis.json": [to_json(analysis)]}
