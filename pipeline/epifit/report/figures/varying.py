"""Figures of what changes over time. Each is None where the study has nothing for it."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epifit.report.figures.style import BLUE, GREY, ORANGE, legend, panels, short, time_axis, value_axis
from epifit.report.results import Results

MOST_PANELS = 5


def reproduction_figure(results: Results) -> Figure | None:
    if not results.fit.get("varying") or (rows := _rows(results, "Rt")).empty:
        return None
    figure, (ax,) = panels()
    _band(results, ax, rows, "Rt")
    basic = _rows(results, "R0")
    if (basic["value"].to_numpy() > 1.05 * rows["value"].to_numpy()).any():
        ax.plot(basic["time"], basic["value"], color=ORANGE, lw=1, ls="--", label="R0")
    ax.axhline(1, color=GREY, lw=0.8)
    if since := (results.fit["now"] or {}).get("extrapolated_from"):
        label = results.say("legend.extrapolated")
        ax.axvspan(since["time"], rows["time"].max(), color=GREY, alpha=0.25, lw=0, label=label)
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.5 * basic["value"].max()))
    value_axis(results, ax, results.say("axis.reproduction"))
    time_axis(results, ax)
    legend(figure, ax)
    return figure


def parameters_figure(results: Results) -> Figure | None:
    if not (names := list(results.fit.get("varying", {}))[:MOST_PANELS]):
        return None
    figure, axes = panels(len(names), height=1.1 + 1.7 * len(names), sharex=True)
    for ax, name in zip(axes, names, strict=True):
        _band(results, ax, rows := _rows(results, name), results.say("legend.fitted"))
        if rows["value"].min() >= 0:
            ax.set_ylim(0, min(ax.get_ylim()[1], 1.6 * rows["value"].max()))
        value_axis(results, ax, short(name, 20))
    time_axis(results, axes[-1])
    legend(figure, *axes)
    return figure


def _rows(results: Results, name: str) -> pd.DataFrame:
    return results.tables["varying"][results.tables["varying"]["parameter"] == name]


def _band(results: Results, ax: Axes, rows: pd.DataFrame, label: str) -> None:
    ax.plot(rows["time"], rows["value"], color=BLUE, lw=1.4, label=label)
    ends = rows["lower"].astype(float), rows["upper"].astype(float)
    ax.fill_between(rows["time"], *ends, color=BLUE, alpha=0.22, lw=0, label=results.say("legend.interval"))
