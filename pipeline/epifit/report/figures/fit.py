"""Figures of the fit and its checks. Each is None where the study has nothing for it."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epifit.report.figures.style import (
    BLACK,
    BLUE,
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
from epifit.report.results import Results
from epifit.study.schema import Observe


def as_rates(rows: pd.DataFrame, level: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """Where each row is drawn, the factor that scales its count to the usual interval, and that interval."""
    t0, t1 = rows["t0"].to_numpy(), rows["t1"].to_numpy()
    if level:
        return t1, np.ones(len(rows)), 0.0
    usual = float(np.median(t1 - t0))
    return (t0 + t1) / 2, usual / (t1 - t0), usual


def fit_figure(results: Results) -> Figure | None:
    table = results.tables.get("fitted")
    if table is None or table.empty:
        return None
    series = list(zip(results.study.series_names, results.study.observe, strict=True))[:6]
    figure, axes = panels(len(series), height=1.4 + 2.3 * len(series), sharex=True)
    for ax, (name, spec) in zip(axes, series, strict=True):
        _fit_panel(results, ax, table[table["series"] == name], spec)
    time_axis(results, axes[-1])
    legend(figure, *axes, columns=3 if len(results.fit["phases"]) > 1 else 2)
    return figure


def _fit_panel(results: Results, ax: Axes, rows: pd.DataFrame, spec: Observe) -> None:
    x, factor, usual = as_rates(rows, spec.kind == "prevalence")
    seen, fitted, many = rows["value"] * factor, rows["fitted"] * factor, len(rows) > 120
    for low, high, alpha, key in (("lower", "upper", 0.16, "new"), ("curve_lower", "curve_upper", 0.35, "curve")):
        label = results.say(f"legend.{key}")
        ax.fill_between(x, rows[low] * factor, rows[high] * factor, color=BLUE, alpha=alpha, lw=0, label=label)
    ax.plot(x, fitted, color=BLUE, lw=0.7 if many and spec.weekday else 1.6, label=results.say("legend.fitted"))
    ax.plot(
        x, seen, "o", color=BLACK, ms=1.6 if many else 4, clip_on=False, mew=0, label=results.say("legend.observed")
    )
    for phase in results.fit["phases"][1:]:
        ax.axvline(phase["t0"], color=GREY, lw=0.7, ls=":", label=results.say("legend.break"))
    highest = max(seen.max(), fitted.max())
    ax.set_ylim(0 if seen.min() >= 0 else None, min(ax.get_ylim()[1], 1.8 * highest) if highest > 0 else None)
    value_axis(results, ax, _per(results, rows["series"].iloc[0], usual))


def weekly_figure(results: Results) -> Figure | None:
    """A long daily series by sevens, which the weekday pattern does not blur."""
    table = results.tables["fitted"]
    if table.empty or results.study.observe[0].kind == "prevalence":
        return None
    rows, week = table[table["series"] == table["series"].iloc[0]], results.clock.constants["week"]
    if len(rows) < 70 or abs(7 * (rows["t1"] - rows["t0"]).median() / week - 1) > 0.04:
        return None
    weeks = (
        rows.assign(length=rows["t1"] - rows["t0"])
        .groupby(np.ceil(rows["t1"] / week - 1e-9))[["value", "fitted", "length"]]
        .sum()
    )
    x, factor = (weeks.index - 0.5) * week, week / weeks["length"]
    figure, (ax,) = panels(height=3.1)
    whole = (weeks["length"] > 0.7 * week).to_numpy()
    ax.plot(x[whole], (weeks["fitted"] * factor)[whole], color=BLUE, label=results.say("legend.fitted"))
    ax.plot(
        x[whole], (weeks["value"] * factor)[whole], "o", color=BLACK, ms=3, mew=0, label=results.say("legend.observed")
    )
    ax.set_ylim(bottom=0)
    value_axis(results, ax, _per(results, rows["series"].iloc[0], week))
    time_axis(results, ax)
    legend(figure, ax)
    return figure


def _per(results: Results, series: str, length: float) -> str:
    name = short(results.series_name(series), 22)
    for unit, size in results.clock.constants.items():
        if abs(length / size - 1) < 0.04:
            return results.say("axis.per", what=name, unit=results.say(f"word.{unit}"))
    units = results.say(f"word.{results.clock.unit}s")
    return results.say("axis.per", what=name, unit=f"{length:.3g} {units}") if length else name


def phases_figure(results: Results) -> Figure | None:
    phases = results.fit["phases"]
    if len(phases) < 2 or phases[0]["R0"]["value"] is None:
        return None
    path = results.rows("simulation")
    figure, (ax,) = panels()
    ends = [*[phase["t0"] for phase in phases[1:]], max(path["time"].max(), phases[-1]["t0"])]
    for phase, end in zip(phases, ends, strict=True):
        basic, span = phase["R0"], [phase["t0"], end]
        ax.plot(
            span, [basic["value"]] * 2, color=BLUE, lw=2, solid_capstyle="butt", label=results.say("legend.phase_R0")
        )
        if basic["lower"] is not None and basic["upper"] is not None:
            ax.fill_between(
                span, basic["lower"], basic["upper"], color=BLUE, alpha=0.2, lw=0, label=results.say("legend.interval")
            )
    ax.plot(path["time"], path["Rt"], color=ORANGE, lw=1.2, ls="--", label="Rt")
    ax.axhline(1, color=GREY, lw=0.8)
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.6 * max(p["R0"]["value"] or 1 for p in phases)))
    value_axis(results, ax, results.say("axis.reproduction"))
    time_axis(results, ax)
    legend(figure, ax)
    return figure


def residuals_figure(results: Results) -> Figure | None:
    table = results.tables.get("fitted")
    if table is None or table.empty:
        return None
    figure, (ax,) = panels(height=2.6)
    series = table.groupby("series", sort=False)
    for (name, rows), colour, marker in zip(series, (BLACK, BLUE, ORANGE, RED), "os^v", strict=False):
        size, label = 2 if len(rows) > 120 else 4, f" {short(str(name))}"
        ax.plot(rows["t1"], rows["residual"], marker, color=colour, ms=size, mew=0, label=label)
    for level in (-2, 0, 2):
        ax.axhline(level, color=GREY, lw=0.8, ls=":" if level else "-")
    value_axis(results, ax, results.say("axis.residual"))
    time_axis(results, ax)
    if table["series"].nunique() > 1:
        legend(figure, ax)
    return figure


def profiles_figure(results: Results) -> Figure | None:
    curves = dict(list(results.fit["profiles"]["curves"].items())[:9])
    if not curves:
        return None
    cutoff, columns = results.fit["profiles"]["cutoff"], 2 if len(curves) in (1, 2, 4) else 3
    rows = math.ceil(len(curves) / columns)
    figure, axes = panels(rows, min(columns, len(curves)), height=0.4 + 1.9 * rows, sharey=True)
    for ax, (name, points) in zip(axes, curves.items(), strict=False):
        values, rises = np.array([point for point in points if None not in point and point[1] < 4 * cutoff]).T
        # The root of the rise is nearly straight, so joining the points on that scale draws a true curve.
        between = np.linspace(values[:-1], values[1:], 12).T.ravel()
        ax.plot(between, np.interp(between, values, np.sqrt(rises)) ** 2, color=BLUE)
        ax.axhline(cutoff, color=GREY, lw=0.8, ls="--")
        if values.min() > 0 and values.max() > 30 * values.min():
            ax.set_xscale("log")
            ax.set_xticks(10.0 ** np.unique(np.log10(np.geomspace(values.min(), values.max(), 3)).round()))
            ax.minorticks_off()
        else:
            ax.xaxis.set_major_locator(MaxNLocator(3))
        ax.xaxis.set_major_formatter(plain_ticks(results))
        ax.set(xlabel=short(name, 24), ylim=(0, 1.6 * cutoff))
    for ax in axes[len(curves) :]:
        ax.remove()
    figure.supylabel(results.say("axis.deviance"), fontsize=10.5)
    return figure


def starts_figure(results: Results) -> Figure | None:
    reached = sorted((value for value in results.fit["starts"] if value is not None), reverse=True)
    if len(reached) < 2:
        return None
    figure, (ax,) = panels(height=2.1)
    below = reached[0] - np.array(reached)
    ax.plot(np.arange(len(reached)) + 1, below, "o", color=BLUE)
    ax.set(xlabel=results.say("axis.start"), ylim=np.array([-0.1, 1.1]) * max(below.max(), 1))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    value_axis(results, ax, results.say("axis.below_best"))
    return figure
