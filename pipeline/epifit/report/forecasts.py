"""Figures and tables of the forecast and its record."""

from datetime import date

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epifit.report.figures.style import BLACK, BLUE, ORANGE, Look, legend, panels, short, time_axis, value_axis
from epifit.report.formats import interval, percent
from epifit.report.results import Results
from epifit.report.tables.table import Table, make_table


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
        look: Look = {"color": ORANGE, "alpha": alpha, "lw": 6 * (len(x) == 1), "label": results.say(f"legend.{label}")}
        ax.fill_between(x, table[low], table[high], **look)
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


def forecast_table(r: Results) -> Table | None:
    if "forecast" not in r.tables:
        return None
    table = r.tables["forecast"].pivot(index="target_end_date", columns="output_type_id", values="value").round()
    rows = []
    for day, row in table.iterrows():
        spans = [interval(row[low], row[high], 3, r.study.language) for low, high in ((0.25, 0.75), (0.025, 0.975))]
        rows.append([r.day(day.date()), r.number(row[0.5]), *spans])
    return make_table(r, ["week", "median", "interval_50", "interval"], rows)


def backtest_table(r: Results) -> Table | None:
    if not (record := r.analysis.get("forecast", {}).get("backtest")):
        return None
    rows = []
    for one in [*record["horizons"], record["overall"]]:
        scores = [r.number(one["score"]), r.number(one["baseline_score"]), r.number(one["ratio"], 2)]
        covered = [percent(one["coverage_50"]), percent(one["coverage_95"])]
        rows.append([str(one.get("horizon", r.say("word.all"))), str(one["forecasts"]), *scores, *covered])
    return make_table(
        r, ["horizon", "forecasts", "score", "baseline_score", "ratio", "coverage_50", "coverage_95"], rows
    )
