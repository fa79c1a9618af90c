"""Sentences, figures and the table of a study's plans."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epifit.report.figures.chart import Chart, Panel, Trace
from epifit.report.figures.paths import infectious_label
from epifit.report.figures.style import BLACK, BLUE, COLOURS, GREY, ORANGE, legend, panels, short, value_axis
from epifit.report.finding import Finding
from epifit.report.formats import percent
from epifit.report.results import Results
from epifit.report.tables.table import Table, make_table
from epifit.results.plan import PlanRecord, scenarios_of

MOST_PLANS = 3  # in a figure
POSTPONED = 0.25  # the share of the infections averted from which their return is worth a warning


def plan_findings(r: Results) -> Iterator[Finding]:
    """What each plan does, and what it gains."""
    finding = partial(Finding, "plan")
    for name, plan in r.analysis.plans.items():
        if not plan.feasible:
            yield from _no_plan(r, name)
            continue
        if is_idle(r, name):
            yield finding("finding.plan_idle", {"name": name})
            continue
        way, numbers = main_control(r, name)
        raising = "finding.plan_does" if len(plan.controls) == 1 else "finding.plan_leans"
        yield finding(raising if way == "raises" else "finding.plan_cuts", {"name": name} | numbers)
        if averted := plan.options["plan"].get("infections_averted"):
            value = r.ranged(averted.value, averted.interval)
            yield finding("finding.plan", {"value": value, "when": r.last_moment(plan.until)})
        if (saved := plan.options["plan"].get("deaths_averted")) and saved.value:
            yield finding("finding.plan_deaths", {"value": r.ranged(saved.value, saved.interval)})
        costs = {key: r.about(one["objective"].value) for key, one in plan.options.items()}
        yield finding("finding.plan_beside_constant" if "constant" in costs else "finding.plan_no_constant", costs)


def is_idle(r: Results, name: str) -> bool:
    """Whether the best plan leaves every control as the study has it."""
    highest = [end for ends in r.study.plans[name].control.values() for end in ends[1:] if isinstance(end, float)]
    return bool(_departures(r, name).abs().max(axis=None) <= 1e-6 * min(highest, default=1.0))


def _departures(r: Results, name: str) -> pd.DataFrame:
    """Each control's levels, less its value without the plan. A factor on contacts, say, departs downwards from 1."""
    controls = r.analysis.plans[name].controls
    own = [((one := r.fit.parameters.get(control)) and one.value) or 0.0 for control in controls]
    return _steps(r, name)[controls] - own


def _no_plan(r: Results, name: str) -> Iterator[Finding]:
    limits = r.analysis.plans[name].limits
    for text, one in ({text: one for text, one in limits.items() if not one.met} or limits).items():
        yield Finding("plan", "finding.no_plan", {"name": name, "limit": text, "value": r.number(one.value)})


def main_control(r: Results, name: str) -> tuple[str, dict[str, str]]:
    """Whether a plan "raises" or "lowers" the control that it uses most; and that control, its extreme, and when."""
    rows, departures = _steps(r, name), _departures(r, name)
    control = departures.abs().sum().idxmax()
    is_lowered = departures[control].sum() < 0
    effort = -rows[control] if is_lowered else rows[control]
    on = rows[effort >= effort.min() + 0.1 * np.ptp(effort)]
    span = {"first": r.when(on["t0"].min()), "last": r.last_moment(on["t1"].max())}
    extreme = round(rows[control][effort.idxmax()], 9) if is_lowered else rows[control].max()
    return "lowers" if is_lowered else "raises", {"control": control, "most": r.about(extreme, 2)} | span


def plan_doubts(r: Results) -> Iterator[str]:
    if r.fit.is_rejected:
        return
    for plan in [one for one in r.analysis.plans.values() if one.feasible]:
        if r.fit.intervals and not plan.draws:
            yield r.say("finding.plan_no_draws")
        if plan.postponed and plan.postponed > POSTPONED:
            yield r.say("finding.plan_postpones", share=percent(plan.postponed))
        for text, one in plan.limits.items() if plan.draws else ():
            if min(one.share, one.share_from_estimate) < 1:
                shares = {"share": percent(one.share), "naive": percent(one.share_from_estimate)}
                yield r.say("finding.plan_holds", limit=text, **shares)
    if _feasible(r):
        yield r.say("doubt.plan")


def plans_chart(results: Results) -> Chart | None:
    found = [panel for name, plan in _feasible(results).items() for panel in _plan_panels(results, name, plan)]
    return Chart(found, 1.7) if found else None


def _plan_panels(results: Results, name: str, plan: PlanRecord) -> Iterator[Panel]:
    rows = _steps(results, name)
    edges, controls = np.append(rows["t0"], plan.until), plan.controls[: len(COLOURS)]
    levels = {control: np.append(rows[control], rows[control].iloc[-1]) for control in controls}
    if len(controls) == 1:
        traces = [Trace("steps", results.say("word.option_plan"), edges, levels[controls[0]])]
        for level in plan.constant or ():
            traces.append(
                Trace("steps", results.say("word.option_constant"), edges, 0 * edges + level, ORANGE, dash="--")
            )
    else:
        colours = COLOURS[2:] + COLOURS[:2]
        traces = [
            Trace("steps", one, edges, levels[one], colour) for one, colour in zip(controls, colours, strict=False)
        ]
    label = short(controls[0], 16) if len(controls) == 1 else results.say("axis.value")
    yield Panel(
        label, traces, name if len(results.study.plans) > 1 else "", None if rows[controls].min(axis=None) < 0 else 0
    )
    shown, traces = results.model.wholes(results.model.infectious or results.model.compartments[:1]), []
    span = edges[0] - 0.15 * np.ptp(edges), edges[-1] + 0.3 * np.ptp(edges)
    options = (
        ("nothing", "baseline", GREY, ":"),
        ("constant", scenarios_of(name)["constant"], ORANGE, "--"),
        ("plan", name, BLUE, "-"),
    )
    for key, scenario, colour, dash in options:
        path = results.rows("simulation", scenario)
        if len(path := path[path["time"].between(*span)]):
            label = results.say(f"word.option_{key}")
            traces.append(Trace("line", label, path["time"], path[shown].sum(axis=1), colour, dash=dash))
    for text, limit in plan.limits.items():
        if text.replace(" ", "").startswith(f"peak({'+'.join(shown)})<"):
            traces.append(Trace("steps", results.say("legend.cap"), edges, 0 * edges + limit.bound, BLACK, 0.8))
    yield Panel(infectious_label(results), traces)


def trade_off_figure(results: Results) -> Figure | None:
    if not (plans := {name: plan.trade_off for name, plan in _feasible(results).items() if plan.trade_off}):
        return None
    figure, axes = panels(len(plans), height=0.9 + 2.4 * len(plans))
    for ax, (name, curves) in zip(axes, plans.items(), strict=True):
        for key, points, colour, look in (
            ("constant", curves.constant, ORANGE, "--"),
            ("best", curves.best, BLACK, "-"),
            ("plan", curves.plan, BLUE, "o"),
        ):
            effort, harm = np.array(points).T
            ax.plot(100 * effort, harm, look, color=colour, label=results.say(f"legend.effort_{key}"))
        ax.set_title(short(name), loc="left")
        ax.set_xlabel(results.say("axis.effort"))
        value_axis(results, ax, results.say(f"column.{curves.of}"))
    legend(figure, *axes)
    return figure


def plans_table(r: Results) -> Table | None:
    columns, rows = ["infections", "infections_averted", "peak_averted", "deaths_averted"], []
    for name, plan in r.analysis.plans.items():
        for key in [key for key in ("nothing", "constant", "plan") if key in plan.options]:
            own = plan.options[key]
            shown = {c: own[c] for c in columns if c in own and (key != "nothing" or c == "infections")}
            cells = [r.ranged(shown[c].value, shown[c].interval) if c in shown else "" for c in columns]
            rows.append([name, r.say(f"word.option_{key}"), r.about(own["objective"].value, 4), *cells])
    return make_table(r, ["plan", "option", "objective", *columns], rows)


def _steps(r: Results, name: str) -> pd.DataFrame:
    """A plan's rows of plans.csv."""
    return r.tables["plans"][r.tables["plans"]["plan"] == name]


def _feasible(results: Results) -> dict[str, PlanRecord]:
    return dict([pair for pair in results.analysis.plans.items() if pair[1].feasible][:MOST_PLANS])
