"""Figures and tables of the forecast and its record."""

from datetime import date

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epifit.report.figures.style import BLACK, BLUE, GREY, ORANGE, Look, legend, panels, short, time_axis, value_axis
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
    seasons = record.get("seasons", [])
    for one in [*record["horizons"], *seasons * (len(seasons) > 1), record["overall"]]:
        labels = [str(one.get("horizon", r.say("word.all"))), one.get("season", ""), r.number(one["forecasts"])]
        scores = [r.number(one["score"]), r.number(one["baseline_score"])]
        ratios = [r.number(one.get(key), 2) for key in ("ratio", "log_ratio")]
        rows.append([*labels, *scores, *ratios, percent(one["coverage_50"]), percent(one["coverage_95"])])
    columns = ["horizon", "season", "forecasts", "score", "baseline_score", "ratio", "log_ratio"]
    return make_table(r, [*columns, "coverage_50", "coverage_95"], rows)


def members_text(r: Results) -> str | None:
    members = r.analysis.get("forecast", {}).get("members")
    return members and r.say("note.members", model=percent(members["model"]))


def nowcast_figure(results: Results) -> Figure | None:
    if "nowcast" not in results.tables or (rows := _late(results)).empty or rows["end"].isna().any():
        return None
    seen = results.tables["fitted"]
    seen = seen[seen["series"] == rows["series"].iloc[0]].tail(max(2 * len(rows), 12))
    figure, (ax,) = panels()
    x, late = ([results.clock.time(day.date()) for day in table["end"]] for table in (seen, rows))
    ax.bar(
        x,
        seen["value"],
        0.8 * (seen["t1"] - seen["t0"]).median(),
        color=GREY,
        alpha=0.5,
        label=results.say("legend.so_far"),
    )
    ax.vlines(late, rows["lower"], rows["upper"], color=ORANGE, lw=2, label=results.say("legend.interval"))
    ax.plot(late, rows["value"], "o", color=BLUE, ms=4, label=results.say("legend.nowcast"))
    value_axis(results, ax, short(results.series_name(rows["series"].iloc[0]), 22))
    time_axis(results, ax)
    legend(figure, ax)
    return figure


def nowcast_text(r: Results) -> str | None:
    if "nowcast" not in r.tables or (rows := _late(r)).empty:
        return None
    last = rows.iloc[-1]
    return r.say(
        "finding.nowcast",
        reported=r.number(last["reported"]),
        value=r.ranged(round(last["value"]), [last["lower"], last["upper"]]),
    )


def _late(results: Results) -> pd.DataFrame:
    """The first series' rows, from the first that is expected to change by over 2%."""
    rows = results.tables["nowcast"]
    rows = rows[rows["series"] == results.study.series_names[0]]
    return rows[((rows["value"] - rows["reported"]).abs() > 0.02 * rows["reported"]).cummax()]
