"""Figures of what was simulated. Each is None where the study has nothing for it."""

from itertools import cycle, product

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epifit.models.model import bare
from epifit.report.figures.style import (
    BLACK,
    BLUE,
    COLOURS,
    DASHES,
    GREY,
    ORANGE,
    RED,
    legend,
    panels,
    plain_ticks,
    short,
    time_axis,
    value_axis,
)
from epifit.report.formats import STABILITY
from epifit.report.results import Results

MOST_CURVES = 14


def _amount(results: Results) -> str:
    if results.study.chain:
        return results.say("axis.probability")
    if abs(sum(results.baseline["final"].values()) - 1) < 1e-6:
        return results.say("axis.share")
    return results.say("axis.people" if results.model.infected else "axis.value")


def compartments_figure(results: Results) -> Figure | None:
    """The infected get a panel of their own where the others would flatten them."""
    path, model = results.rows("simulation"), results.model
    names = model.wholes(model.compartments)[: 2 * MOST_CURVES]
    small = [name for name in names if name in model.wholes(model.infected)]
    apart = small and path[small].max(axis=None) < 0.1 * path[names].max(axis=None)
    figure, axes = panels(2 if apart else 1, height=4.6 if apart else 3.3, sharex=True)
    for name, (dash, colour) in zip(names, product(DASHES, COLOURS), strict=False):
        axes[-1 if name in small else 0].plot(path["time"], path[name], color=colour, ls=dash, label=f" {short(name)}")
    for ax in axes:
        value_axis(results, ax, _amount(results))
    time_axis(results, axes[-1])
    legend(figure, *axes, columns=7)
    return figure


def groups_figure(results: Results) -> Figure | None:
    if not (groups := results.baseline.get("groups")):
        return None
    path, shown = results.rows("simulation"), results.model.infectious or results.model.compartments[:1]
    figure, (ax,) = panels(height=3.4 + 0.04 * min(len(groups), 2 * MOST_CURVES))
    for (label, one), (dash, colour) in zip(groups.items(), product(DASHES, COLOURS), strict=False):
        level = path[[f"{name}[{label}]" for name in shown]].sum(axis=1)
        ax.plot(path["time"], 100 * level / one["population"], color=colour, ls=dash, label=f" {short(label, 20)}")
    value_axis(results, ax, results.say("axis.of_group", name=short(" + ".join(results.model.wholes(shown)), 14)))
    time_axis(results, ax)
    legend(figure, ax, columns=6)
    return figure


def states_figure(results: Results) -> Figure | None:
    if "states" not in results.tables:
        return None
    parts = list(results.tables["states"].groupby("compartment", sort=False))[:4]
    figure, axes = panels(len(parts), height=0.9 + 1.3 * len(parts), sharex=True)
    for ax, (name, rows) in zip(axes, parts, strict=True):
        ax.plot(rows["time"], rows["value"], color=BLUE, lw=1.4)
        ax.fill_between(rows["time"], rows["lower"], rows["upper"], color=BLUE, alpha=0.22, lw=0)
        value_axis(results, ax, short(str(name), 14))
    time_axis(results, axes[-1])
    return figure


def scenarios_figure(results: Results) -> Figure | None:
    shown = results.model.wholes(results.model.infectious or results.model.compartments[:1])
    if len(results.scenarios) < 2:
        return None
    names = list(results.scenarios)[:MOST_CURVES]
    figure, (ax,) = panels(height=3.3 + 0.1 * len(names))
    for name, dash, colour in zip(names, cycle(DASHES), cycle((BLACK, *COLOURS[:-1]))):
        path, label = results.rows("simulation", name), f" {short(results.scenario_name(name))}"
        ax.plot(path["time"], path[shown].sum(axis=1), color=colour, ls=dash, lw=1.3, label=label)
    ax.set_ylim(bottom=min(0, ax.dataLim.y0))
    value_axis(results, ax, f"{short(' + '.join(shown), 14)} ({_amount(results).lower()})")
    time_axis(results, ax)
    legend(figure, ax)
    return figure


def plane_figure(results: Results) -> Figure | None:
    model, path = results.model, results.rows("simulation")
    if len(model.compartments) < 2 or results.study.chain or model.stages or results.study.groups:
        return None
    up = (model.infectious or model.compartments[1:])[0]
    sources = [flow.source for flow in model.flows if flow.infection and flow.source]
    across = next(name for name in (*model.infectious, *sources, *model.compartments) if name != up)
    figure, (ax,) = panels()
    ax.plot(path[across], path[up], color=BLUE, lw=1.2, label=results.say("legend.path"))
    ax.plot(path[across].iloc[0], path[up].iloc[0], ">", color=BLUE, label=results.say("legend.start"))
    for one in results.baseline["equilibria"]:
        label, marker = results.say(f"legend.{STABILITY[one['stable']]}"), "s" if one["stable"] is None else "o"
        inside = RED if one["stable"] else "none"
        ax.plot(one["state"][across], one["state"][up], marker, color=RED, mfc=inside, ms=8, label=label)
    ax.set_xlabel(f"{short(across)} ({_amount(results).lower()})")
    ax.xaxis.set_major_locator(MaxNLocator(4 if path[across].max() > 1e6 else 7))
    ax.xaxis.set_major_formatter(plain_ticks(results))
    value_axis(results, ax, f"{short(up, 16)} ({_amount(results).lower()})")
    legend(figure, ax)
    return figure


def runs_figure(results: Results) -> Figure | None:
    if "bands" not in results.tables:
        return None
    name = (results.model.infectious or results.model.compartments)[0]
    bands = results.rows("bands")
    name = next(one for one in bands["compartment"].unique() if bare(one) == name)
    bands = bands[bands["compartment"] == name]
    figure, (ax,) = panels(height=3.8)
    for low, high, alpha, label in (("q025", "q975", 0.15, "runs_95"), ("q25", "q75", 0.3, "runs_50")):
        ax.fill_between(
            bands["time"], bands[low], bands[high], color=BLUE, alpha=alpha, lw=0, label=results.say(f"legend.{label}")
        )
    for _, run in results.rows("paths").groupby("run") if "paths" in results.tables else ():
        ax.plot(run["time"], run[name], color=GREY, lw=0.4, alpha=0.7, label=results.say("legend.sample"))
    for column, colour, dash in (("mean", BLUE, "-"), ("took_off", ORANGE, "-"), ("ode", BLACK, "--")):
        if column in bands and bands[column].notna().any():
            ax.plot(bands["time"], bands[column], color=colour, ls=dash, lw=1.8, label=results.say(f"legend.{column}"))
    value_axis(results, ax, f"{short(name, 16)} ({results.say('axis.people').lower()})")
    time_axis(results, ax)
    legend(figure, ax, columns=3)
    return figure


def ends_figure(results: Results) -> Figure | None:
    """The distribution of the last compartment, which in most models counts those who were ever infected."""
    table = next((results.rows(name) for name in ("runs", "absorption") if name in results.tables), None)
    name = "R" if "R" in results.model.compartments else results.model.compartments[-1]
    if table is None or not np.ptp(values := table[[one for one in table if bare(one) == name]].sum(axis=1).to_numpy()):
        return None
    width = np.ceil((np.ptp(values) + 1) / 70)
    figure, (ax,) = panels(height=2.9)
    weights = table["probability"] if "probability" in table else np.full(len(values), 1 / len(values))
    ax.hist(values, np.arange(values.min() - 0.5, values.max() + width, width).tolist(), weights=weights, color=BLUE)
    observed, specs = results.baseline["stochastic"].get("observed"), results.study.observe
    if observed and specs[0].of in (name, "recovery") and specs[0].reporting == 1:
        ax.axvline(observed["total"], color=RED, ls="--", label=results.say("legend.observed"))
        legend(figure, ax)
    ax.set_xlabel(results.say("axis.at_end", name=short(name)))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.xaxis.set_major_formatter(plain_ticks(results))
    value_axis(results, ax, results.say("axis.probability"))
    return figure
