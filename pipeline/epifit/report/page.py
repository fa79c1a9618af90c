"""Lay a version's results out as one HTML file that needs nothing else."""

from base64 import b64encode
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

from epifit.models.symbolic import equations
from epifit.report import forecasts, plans, regions
from epifit.report.figures import fit as fit_figures
from epifit.report.figures import paths as path_figures
from epifit.report.figures import posterior as posterior_figures
from epifit.report.figures import varying as varying_figures
from epifit.report.figures.diagram import diagram_figure
from epifit.report.figures.style import saved, styled
from epifit.report.findings import findings
from epifit.report.overview import grave, sampling, templates
from epifit.report.results import Results
from epifit.report.tables import fit as fit_tables
from epifit.report.tables import paths as path_tables
from epifit.report.tables import table as tables

Block = dict[str, Any]


@dataclass
class _Blocks:
    """Makes the parts of a section, or None for one with nothing to show, and keeps the figures' files."""

    results: Results
    files: dict[str, bytes] = field(default_factory=dict)

    def figure(self, name: str, draw: Callable[[Results], Figure | None]) -> Block | None:
        if (figure := draw(self.results)) is None:
            return None
        self.files |= {f"figures/{name}.{kind}": saved(figure, kind) for kind in ("png", "pdf")}
        image = b64encode(self.files[f"figures/{name}.png"]).decode()
        return {"kind": "figure", "image": image, "caption": self.results.say(f"caption.{name}")}

    def table(self, make: Callable[[Results], tables.Table | None], note: str = "") -> Block | None:
        if (table := make(self.results)) is None:
            return None
        return {"kind": "table", "table": table, "note": note and self.results.say(f"note.{note}")}

    def text(self, text: str | None) -> Block | None:
        return {"kind": "text", "text": text} if text else None


def render_report(results: Results) -> dict[str, bytes]:
    """The figures' files, then report.html, whose presence marks the stage as done."""
    blocks = _Blocks(results)
    with styled():
        parts = [*(_by_region(blocks) if "regions" in results.fit else _single(blocks)), *_closing(blocks)]
    sections = {name: kept for name, found in parts if (kept := [block for block in found if block])}
    page = (
        templates()
        .get_template("report.html")
        .render(r=results, findings=findings(results), grave=grave(results.fit), sections=sections)
    )
    return blocks.files | {"report.html": page.encode()}


def render_estimates(results: Results) -> str:
    shown = filter(None, (make(results) for make in (fit_tables.estimates_table, fit_tables.phases_table)))
    return str(templates().get_template("estimates.html").render(r=results, tables=shown))


def _single(b: _Blocks) -> Iterator[tuple[str, list[Block | None]]]:
    r, how = b.results, b.results.fit["intervals"]
    yield "fit", [
        b.figure("fit", fit_figures.fit_figure), b.text(r.fit.get("process") and r.say("note.one_step")),
        b.figure("weekly", fit_figures.weekly_figure), b.figure("states", path_figures.states_figure),
    ]  # fmt: skip
    yield "phases", [b.figure("phases", fit_figures.phases_figure), b.table(fit_tables.phases_table, "phases")]
    yield "varying", [
        b.figure("reproduction", varying_figures.reproduction_figure),
        b.figure("varying", varying_figures.parameters_figure),
    ]  # fmt: skip
    method = how and r.say("note.intervals", method=r.say(f"word.{how['method']}"), reason=how["reason"])
    yield "estimates" if how else "values", [b.table(fit_tables.estimates_table), b.text(method)]
    yield "posterior", [
        b.table(fit_tables.priors_table), b.figure("priors", posterior_figures.priors_figure),
        b.figure("pairs", posterior_figures.pairs_figure), b.figure("replicates", posterior_figures.replicates_figure),
        b.text(sampling(r.fit, r.study.language)),
    ]  # fmt: skip
    yield "course", [
        b.figure("compartments", path_figures.compartments_figure), b.table(path_tables.analysis_table, "analysis"),
    ]  # fmt: skip
    yield "groups", [b.figure("groups", path_figures.groups_figure), b.table(path_tables.groups_table, "groups")]
    yield "scenarios", [
        b.figure("scenarios", path_figures.scenarios_figure), b.table(path_tables.scenarios_table, "scenarios"),
    ]  # fmt: skip
    yield "plans", [
        b.figure("plans", plans.plans_figure), b.table(plans.plans_table, "plans"),
        b.figure("trade_off", plans.trade_off_figure),
    ]  # fmt: skip
    yield "assumptions", [b.table(path_tables.assumptions_table, "assumptions")]
    yield "chance", [b.figure("runs", path_figures.runs_figure), b.figure("ends", path_figures.ends_figure)]
    yield "nowcast", [b.figure("nowcast", forecasts.nowcast_figure)]
    yield "forecast", [
        b.figure("forecast", forecasts.forecast_figure), b.table(forecasts.forecast_table),
        b.text(forecasts.members_text(r)),
        b.figure("backtest", forecasts.backtest_figure), b.table(forecasts.backtest_table, "backtest"),
        b.text(r.analysis.get("forecast", {}).get("undefined", {}).get("backtest")),
    ]  # fmt: skip
    yield _model(b)
    yield "equilibria", [b.figure("plane", path_figures.plane_figure), b.table(path_tables.equilibria_table)]
    yield "checks", [
        b.figure("residuals", fit_figures.residuals_figure), b.figure("profiles", fit_figures.profiles_figure),
        b.figure("starts", fit_figures.starts_figure),
    ]  # fmt: skip


def _by_region(b: _Blocks) -> Iterator[tuple[str, list[Block | None]]]:
    r, level = b.results, b.results.study.observe[0].kind == "prevalence"
    assert r.region_fit
    fitted = [row for row in r.tables["summary"].itertuples() if row.status == "ok"]
    sketches = {row.region: regions.sketch(r.region_fit(row.folder), level) for row in fitted}
    yield "regions", [b.table(regions.regions_table, "regions"), b.figure("regions", regions.regions_figure)]
    yield "forecast", [b.table(forecasts.backtest_table, "backtest")]
    yield "fit", [{"kind": "sketches", "sketches": sketches}, b.text(r.say("note.sketches"))]
    yield _model(b)


def _model(b: _Blocks) -> tuple[str, list[Block | None]]:
    lines = "\n".join(f"d{name}/dt = {rate}" for name, rate in equations(b.results.model).items())
    written = None if b.results.study.chain else {"kind": "code", "text": lines}
    return "model", [b.figure("diagram", diagram_figure), b.table(tables.flows_table), written]


def _closing(b: _Blocks) -> Iterator[tuple[str, list[Block | None]]]:
    r = b.results
    versions = ", ".join(f"{name} {version}" for name, version in r.manifest["versions"].items())
    yield "cleaning", [b.table(tables.cleaning_table, "cleaning")]
    yield "sources", [
        b.table(tables.sources_table), b.text(r.say("note.rerun", version=r.version)),
        {"kind": "code", "text": "epifit run study.toml --out ../../rerun"},
        b.text(r.say("note.made", day=r.day(r.manifest["created"][:10]), seed=r.study.seed, versions=versions)),
    ]  # fmt: skip
