"""Try other values and a measure on a study, and write nothing.

What is `tried` has the sliders that were `moved`, a `measure` and a `region`. It becomes an edit of the study's text,
so that what is saved is what was seen. The data are read once for each `visit` of the page.
"""

from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from itertools import count
from pathlib import Path

from epifit.app.edits import Place, edited
from epifit.app.pages import render
from epifit.app.tasks.shown import with_charts
from epifit.app.tasks.sliders import Slider, sliders_of
from epifit.app.tasks.studies import offline_files, opened, readable
from epifit.cases.cases import Cases
from epifit.cases.files import Files
from epifit.errors import InputError
from epifit.inference.density import LogDensity
from epifit.inference.estimators.choice import fit_study
from epifit.inference.formulation import formulate, transmission_names
from epifit.inference.record import describe
from epifit.messages import spoken, tr
from epifit.report.figures.chart import Chart
from epifit.report.figures.fit import fit_chart, weekly_chart
from epifit.report.figures.paths import compartments_chart, scenarios_chart
from epifit.report.figures.varying import rt_chart
from epifit.report.findings.answers import findings
from epifit.report.results import Results
from epifit.results.record import Document
from epifit.runtime.threads import one_thread
from epifit.scenarios.projection import project_scenarios
from epifit.stages.fit import fit_tables
from epifit.study.loader import merged_document, read_text
from epifit.study.schema import Study

WEEKS_AHEAD = 8  # or as many rows, if those are longer: how far past the data a measure is followed
# What only the saved report has, since it takes seconds or more.
LEFT_OUT: Document = {"forecast": None, "channel": None, "plans": {}, "assumptions": {}}


@dataclass(frozen=True)
class _Visit:
    path: Path
    text: str
    document: Document
    study: Study
    files: Files
    sliders: list[Slider]
    _read: dict[str | None, tuple[str | None, Cases]] = field(default_factory=dict)

    def cases(self, region: str | None) -> tuple[str | None, Cases]:
        if region not in self._read:
            self._read[region] = next(readable(self.study, self.files, region))
        return self._read[region]


def controls(path: Path, visit: str, region: str | None) -> Document:
    own = _visit(path, visit, spoken.get())
    region, cases = own.cases(region)
    density = formulate(own.study, cases)
    until = own.study.simulate.until
    span = density.clock.time(until) - density.end if until is not None else 0
    begins = density.end if own.study.data else density.end + round(span / 10)
    names = (tr("app.measure_name") + f" {number}" * (number > 1) for number in count(1))
    html = render(
        "controls.html",
        sliders=own.sliders,
        region=region,
        regions=own.files.regions() if region else [],
        can_act=bool(_transmission(own.study, density)),
        name=next(name for name in names if name not in own.study.scenarios),
        begins=density.clock.label(begins),
        unit=None if density.clock.origin else tr(f"word.{own.study.time_unit}"),
    )
    return {"html": html}


def text(path: Path, visit: str, tried: Document) -> str:
    own = _visit(path, visit, spoken.get())
    if read_text(path) != own.text:
        raise InputError(tr("app.changed_elsewhere"))
    opened(found := _edited(own, tried), path)
    return found


def shown(path: Path, visit: str, tried: Document) -> Document:
    own = _visit(path, visit, spoken.get())
    study, (region, cases) = opened(_edited(own, tried), path), own.cases(tried.get("region"))
    if "parameters.N" in tried["moved"] and any(one.per for one in study.observe):  # rates become people by it
        cases = next(readable(study, offline_files(study), region))[1]
    is_sampled = study.fit.method == "bayes"
    study = study.model_copy(
        update=LEFT_OUT
        | {"data": study.data and study.data.model_copy(update={"by": None})}
        | ({"fit": study.fit.model_copy(update={"method": "least_squares"})} if is_sampled else {})
    )
    with one_thread():
        fit = fit_study(study, cases)
        record, (tables, analysis) = describe(fit), project_scenarios(study, fit)
        results = Results(study, record, fit_tables(fit) | tables, analysis)
    return with_charts(
        "trial.html", study, results.clock, _charts(results), found=findings(results), is_sampled=is_sampled
    )


@lru_cache(1)
def _visit(path: Path, visit: str, language: str) -> _Visit:
    study, document = opened(text := read_text(path), path), merged_document(path)
    return _Visit(path, text, document, study, offline_files(study), sliders_of(document, study))


def _edited(own: _Visit, tried: Document) -> str:
    at = {one.name: one.value for one in own.sliders} | {name: float(value) for name, value in tried["moved"].items()}
    changes = {
        place: value for one in own.sliders if one.name in tried["moved"] for place, value in one.changes(at).items()
    }
    if measure := tried.get("measure"):
        changes |= _with_measure(own.study, formulate(own.study, own.cases(tried.get("region"))[1]), measure)
    return edited(own.text, changes, own.document)


def _with_measure(study: Study, density: LogDensity, measure: Document) -> dict[Place, object]:
    clock = density.clock
    begins = date.fromisoformat(measure["from"]) if clock.origin else float(measure["from"])
    scale = {_transmission(study, density): round(1 - float(measure["strength"]) / 100, 4)}
    changes: dict[Place, object] = {("scenarios", measure["name"]): {"scale": scale, "from": begins}}
    if study.data and study.simulate.until is None:
        ahead = WEEKS_AHEAD * max(clock.constants["week"], density.observations[0].step)
        until = max(density.end, clock.time(begins)) + ahead
        changes["simulate", "until"] = clock.day(until - 1e-5) or until
    return changes


def _transmission(study: Study, density: LogDensity) -> str | None:
    space = density.space
    return None if study.chain else next(iter(transmission_names(space.model, space.declared)), None)


def _charts(r: Results) -> dict[str, Chart]:
    charts = {"scenarios": scenarios_chart(r)}
    if r.study.data:
        charts |= {"weekly": weeks} if (weeks := weekly_chart(r)) else {"fit": fit_chart(r)}
        charts["reproduction"] = rt_chart(r)
    else:
        charts["compartments"] = compartments_chart(r)
    return {name: chart for name, chart in charts.items() if chart}
