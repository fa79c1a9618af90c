"""Figures of the forecast and its record, and of the regions."""

from datetime import date

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epifit.reporting.fit_figures import as_rates
from epifit.reporting.results import Results
from epifit.reporting.style import BLACK, BLUE, GREY, ORANGE, legend, panels, short, time_axis, value_axis

MOST_REGIONS_IN_A_FIGURE = 60
SKETCH_POINTS = 90


def forecast_figure(results: Results) -> Figure | None:
    if "forecast" not in results.tables:
        return None
    figure, (ax,) = panels()
    _fan(results, ax, results.tables["forecast"])
    _weeks(results, ax, 16)
    legend(figure, ax)
    return figure


def backtest_figure(results: Results) -> Figure | None:
    if "backtest" not in results.tables or results.tables["backtest"].empty:
        return None
    figure, (ax,) = panels()
    origins = list(results.tables["backtest"].groupby("reference_date"))
    for _, rows in origins[:: max(results.tables["backtest"]["horizon"].max(), len(origins) // 25)]:
        _fan(results, ax, rows)
    highest = _weeks(results, ax, None)
    ax.set_ylim(0, min(ax.get_ylim()[1], 2 * highest + 1))
    legend(figure, ax)
    return figure


def _fan(results: Results, ax: Axes, rows: pd.DataFrame) -> None:
    table = rows.pivot(index="target_end_date", columns="output_type_id", values="value")
    x = [results.clock.time(day.date()) for day in table.index]
    for low, high, alpha, label in ((0.025, 0.975, 0.2, "forecast_95"), (0.25, 0.75, 0.45, "forecast_50")):
        ax.fill_between(
            x,
            table[low],
            table[high],
            color=ORANGE,
            alpha=alpha,
            lw=6 * (len(x) == 1),
            label=results.say(f"legend.{label}"),
        )
    ax.plot(x, table[0.5], ".-", color=BLUE, lw=1.2, ms=4, label=results.say("legend.median"))


def _weeks(results: Results, ax: Axes, last: int | None) -> float:
    weeks = list(results.analysis["forecast"]["observed"].items())[-(last or 0) :]
    x, y = [results.clock.time(date.fromisoformat(day)) for day, _ in weeks], [count for _, count in weeks]
    ax.plot(x, y, "o-", color=BLACK, ms=3 if last else 2, lw=0.7, label=results.say("legend.observed"))
    ax.set_ylim(bottom=0)
    name = short(results.series_name(results.study.series_names[0]), 22)
    value_axis(results, ax, results.say("axis.per", what=name, unit=results.say("word.week")))
    time_axis(results, ax)
    return float(max(y, default=0))


def regions_figure(results: Results) -> Figure | None:
    table = results.tables["summary"].dropna(subset="last_Rt").sort_values("last_Rt")
    if not 0 < len(table) <= MOST_REGIONS_IN_A_FIGURE:
        return None
    figure, (ax,) = panels(height=1 + 0.19 * len(table))
    rows, top = np.arange(len(table)), max(1.5 * table["last_Rt"].max(), 1.2)
    ax.hlines(rows, table["last_Rt_lower"].fillna(0), table["last_Rt_upper"].fillna(top), color=BLUE, lw=1.2)
    ax.plot(table["last_Rt"], rows, "o", color=BLUE, ms=4)
    ax.axvline(1, color=GREY, lw=0.8)
    ax.set_yticks(rows, [short(name, 26) for name in table["region"]], fontsize=9)
    ax.set(xlabel=results.say("column.last_Rt"), xlim=(0, min(ax.get_xlim()[1], top)), ylim=(-1, len(table)))
    return figure


def sketch(rows: pd.DataFrame, level: bool) -> dict[str, str | float]:
    """A region's first series as two SVG lines in a box of 200 by 70, averaged over whole weeks of rows."""
    rows = rows[rows["series"] == rows["series"].iloc[0]]
    x, factor, _ = as_rates(rows, level)
    size = 1 if len(rows) <= SKETCH_POINTS else 7 * int(np.ceil(len(rows) / SKETCH_POINTS / 7))
    means = (
        pd.DataFrame({"x": x, "value": rows["value"] * factor, "fitted": rows["fitted"] * factor})
        .groupby(np.arange(len(rows)) // size)
        .mean()
    )
    top = float(means[["value", "fitted"]].max(axis=None)) or 1.0
    across = 200 * (means["x"] - x[0]) / (np.ptp(x) or 1)
    lines = {
        name: " ".join(f"{a:.0f},{68 - 66 * b / top:.1f}" for a, b in zip(across, means[name], strict=True))
        for name in ("value", "fitted")
    }
    return {**lines, "top": top}
