"""Sentences, figures and the table of a study's plans."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epifit.report.figures.style import BLACK, BLUE, COLOURS, GREY, ORANGE, legend, panels, short, time_axis, value_axis
from epifit.report.formats import percent
from epifit.report.results import Results
from epifit.report.tables.table import Table, make_table

MOST_PLANS = 3  # in a figure
POSTPONED = 0.25  # the share of the infections averted from which their return is worth a warning


def plan_findings(r: Results) -> Iterator[str]:
    for name, plan in r.analysis.get("plans", {}).items():
        if not plan["feasible"]:
            missed = {text: one for text, one in plan["limits"].items() if not one["met"]} or plan["limits"]
            for text, one in missed.items():
                yield r.say("finding.no_plan", name=name, limit=text, value=r.number(one["value"]))
            continue
        options = plan["options"]
        if averted := options["plan"].get("infections_averted"):
            yield r.say(
                "finding.plan",
                name=name,
                value=r.ranged(averted["value"], averted["interval"]),
                when=r.when(plan["until"] - 1e-5 * bool(r.clock.origin)),
            )
        costs = {key: r.number(one["objective"]["value"], 4) for key, one in options.items()}
        yield (
            r.say("finding.plan_beside_constant", **costs) if "constant" in costs else r.say("finding.plan_no_constant")
        )
        for text, one in plan["limits"].items() if plan["draws"] else ():
            if min(one["share"], one["share_from_estimate"]) < 1:
                yield r.say(
                    "finding.plan_holds",
                    limit=text,
                    share=percent(one["share"]),
                    naive=percent(one["share_from_estimate"]),
                )
        if r.fit["intervals"] and not plan["draws"]:
            yield r.say("finding.plan_no_draws")
        if (plan["postponed"] or 0) > POSTPONED:
            yield r.say("finding.plan_postpones", share=percent(plan["postponed"]))


def plans_figure(results: Results) -> Figure | None:
    if not (plans := _feasible(results)):
        return None
    figure, axes = panels(2 * len(plans), height=0.9 + 3.8 * len(plans), sharex=True)
    shown = results.model.wholes(results.model.infectious or results.model.compartments[:1])
    for (name, plan), above, below in zip(plans.items(), axes[::2], axes[1::2], strict=True):
        rows = results.tables["plans"][results.tables["plans"]["plan"] == name]
        edges, alone = np.append(rows["t0"], plan["until"]), len(plan["controls"]) == 1
        for k, control in enumerate(plan["controls"][: len(COLOURS)]):
            label = None if alone else f" {short(control, 22)}"
            above.stairs(
                rows[control],
                edges,
                baseline=None,
                color=BLUE if alone else COLOURS[(k + 2) % len(COLOURS)],
                lw=1.8,
                label=label,
            )
        if alone and plan["constant"]:
            above.hlines(plan["constant"][0], *edges[[0, -1]], color=ORANGE, ls="--")
        above.set_title(short(name), loc="left")
        value_axis(results, above, short(plan["controls"][0], 16) if alone else results.say("axis.value"))
        span = edges[0] - 0.15 * np.ptp(edges), edges[-1] + 0.5 * np.ptp(edges)
        for key, scenario, colour, dash in (
            ("nothing", "baseline", GREY, ":"),
            ("constant", f"{name}: constant", ORANGE, "--"),
            ("plan", name, BLUE, "-"),
        ):
            path = results.rows("simulation", scenario)
            if len(path := path[path["time"].between(*span)]):
                below.plot(
                    path["time"],
                    path[shown].sum(axis=1),
                    color=colour,
                    ls=dash,
                    label=results.say(f"word.option_{key}"),
                )
        for text, limit in plan["limits"].items():
            if text.replace(" ", "").startswith(f"peak({'+'.join(shown)})<"):
                below.hlines(limit["bound"], *edges[[0, -1]], color=BLACK, lw=0.8, label=results.say("legend.cap"))
        below.set_ylim(bottom=0)
        value_axis(results, below, short(" + ".join(shown), 16))
    time_axis(results, axes[-1])
    legend(figure, *axes)
    return figure


def trade_off_figure(results: Results) -> Figure | None:
    if not (plans := {name: plan["trade_off"] for name, plan in _feasible(results).items() if plan["trade_off"]}):
        return None
    figure, axes = panels(len(plans), height=0.9 + 2.4 * len(plans))
    for ax, (name, curves) in zip(axes, plans.items(), strict=True):
        for key, colour, look in (("constant", ORANGE, "--"), ("best", BLACK, "-"), ("plan", BLUE, "o")):
            effort, harm = np.array(curves[key]).T
            ax.plot(100 * effort, harm, look, color=colour, label=results.say(f"legend.effort_{key}"))
        ax.set_title(short(name), loc="left")
        ax.set_xlabel(results.say("axis.effort"))
        value_axis(results, ax, results.say("column.infections"))
    legend(figure, *axes)
    return figure


def plans_table(r: Results) -> Table | None:
    columns, rows = ["infections", "infections_averted", "peak_averted", "deaths_averted"], []
    for name, plan in r.analysis.get("plans", {}).items():
        for key in [key for key in ("nothing", "constant", "plan") if key in plan.get("options", ())]:
            own = plan["options"][key]
            shown = {c: own[c] for c in columns if c in own and (key != "nothing" or c == "infections")}
            cells = [r.ranged(shown[c]["value"], shown[c]["interval"]) if c in shown else "" for c in columns]
            rows.append([name, r.say(f"word.option_{key}"), r.number(own["objective"]["value"], 4), *cells])
    return make_table(r, ["plan", "option", "objective", *columns], rows)


def _feasible(results: Results) -> dict[str, dict[str, Any]]:
    return dict([pair for pair in results.analysis.get("plans", {}).items() if pair[1]["feasible"]][:MOST_PLANS])
