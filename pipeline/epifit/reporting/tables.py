"""The report's tables, as text. Each is None where the study has nothing for it."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import pandas as pd

from epifit.models.dimensions import dimensions
from epifit.reporting.formatting import NOTHING, digits_for, interval, percent
from epifit.reporting.results import Results

MOST_CHANGES_PER_KIND = 5
_QUANTITIES = ["R0", "Rc", "Rt", "herd_immunity", "doubling_time", "threshold", "infected_by_one"]
_QUANTITIES += ["final_size", "deaths", "period"]


@dataclass(frozen=True)
class Table:
    """`keys` holds what each cell sorts by, in a table that readers can sort."""

    header: list[str]
    rows: list[list[str]]
    keys: list[list[Any]] | None = None


def _table(r: Results, columns: list[str], rows: list[list[str]], keys: list[list[Any]] | None = None) -> Table | None:
    """Headings are codes of `column`, or text after "=". A column with nothing in it is left out."""
    kept = [i for i in range(len(columns)) if any(row[i] not in ("", NOTHING) for row in rows)]
    header = [columns[i][1:] if columns[i][0] == "=" else r.say(f"column.{columns[i]}") for i in kept]
    return (
        Table(header, [[row[i] for i in kept] for row in rows], keys and [[row[i] for i in kept] for row in keys])
        if kept
        else None
    )


def estimates_table(r: Results) -> Table | None:
    shown = dict(sorted(r.fit["parameters"].items(), key=lambda item: item[1]["fixed"]))
    if len(r.fit["phases"]) == 1:
        shown = {name: e for name, e in r.fit["derived"].items() if e["value"] is not None} | shown
    people = r.fit["parameters"].get("N")
    rows = []
    for name, estimate in shown.items():
        rows.append(_estimate_row(r, name, estimate, _unit(r, name)))
        if (
            re.fullmatch(r"beta(_\d+)?", name)
            and people
            and people["fixed"]
            and (heads := dimensions(r.model).get("beta", (1,))[0]) in (0, -1)
        ):
            factor = people["value"] ** (1 if heads else -1)
            other = estimate | {
                key: estimate[key] and estimate[key] * factor for key in ("value", "stderr", "lower", "upper")
            }
            rows.append(_estimate_row(r, f"{name} {'×' if heads else '/'} N", other, _powers(r, -1 - heads, 1)))
    # With many phases, those in the other convention follow in a block, and do not break up the first.
    if len(r.fit["phases"]) > 1:
        rows.sort(key=lambda row: row[0].endswith(" N"))
    return _table(r, ["parameter", "value", "interval", "unit", "verdict"], rows)


def _estimate_row(r: Results, name: str, estimate: dict[str, Any], unit: str) -> list[str]:
    digits = digits_for(estimate)
    span = "" if estimate["fixed"] else interval(estimate["lower"], estimate["upper"], digits, r.study.language)
    verdict = "fixed" if estimate["fixed"] else "identified" if estimate["identified"] else "not_identified"
    value = r.number(estimate["value"], digits)
    if estimate["fixed"]:
        value = re.sub(r"(\.\d*?[1-9])0+$", r"\1", value)
    if name.endswith("_0") and name[:-2] in r.model.compartments:
        name = r.say("word.at_start", name=name, compartment=name[:-2])
    name = r.say("column.last_Rt") if name == "Rt_end" else name
    return [name, value, span, unit, r.say(f"word.{verdict}")]


def _unit(r: Results, name: str) -> str:
    if name == "N" or name.removesuffix("_0") in r.model.compartments:
        return "" if r.study.chain else _powers(r, 1, 0)
    units = dimensions(r.model)
    return _powers(r, *units.get(name, units.get(re.sub(r"_\d+$", "", name), (0, 0))))


def _powers(r: Results, heads: float, rate: float) -> str:
    if heads not in (-1, 0, 1) or rate not in (-1, 0, 1):
        return ""
    people = {1: r.say("word.people"), -1: r.say("word.per_person"), 0: ""}[int(heads)]
    time = {
        1: r.say("word.per", unit=r.say(f"word.{r.study.time_unit}")),
        -1: r.say(f"word.{r.study.time_unit}s"),
        0: "",
    }[int(rate)]
    return f"{people} {time}".strip()


def phases_table(r: Results) -> Table | None:
    rows = []
    for number, phase in enumerate(r.fit["phases"], 1):
        half = r.clock.constants["day"] / 2 if r.clock.origin else 0
        span = phase["t0_interval"] and r.say(
            "word.between",
            lower=r.moment(phase["t0_interval"][0] + half),
            upper=r.moment(phase["t0_interval"][1] + half),
        )
        growth = r.estimate(phase["growth_rate"]) if "growth_rate" in phase else ""
        rows.append(
            [
                str(number),
                str(phase["wave"]),
                r.moment(phase["t0"]),
                span or "",
                r.estimate(phase["R0"]),
                r.estimate(phase["Rt"]),
                growth,
            ]
        )
    return (
        _table(r, ["phase", "wave", "from", "interval", "=R0", "=Rt", "growth_rate"], rows) if len(rows) > 1 else None
    )


def analysis_table(r: Results) -> Table | None:
    found, rows = r.baseline, []
    unit = " " + r.say(f"word.{r.clock.unit}s")
    for key in _QUANTITIES:
        if key == "Rc" and not r.model.controls:
            continue
        if found.get(key) is not None:
            value = percent(found[key]) if key == "herd_immunity" else r.ranged(found[key], found["intervals"].get(key))
            rows.append([r.say(f"quantity.{key}"), value + unit * (key in ("doubling_time", "period"))])
        elif key in found["undefined"] and key not in ("deaths", "period", "Rc", "Rt"):
            rows.append([r.say(f"quantity.{key}"), found["undefined"][key]])
    for control, level in (found.get("critical_level") or {}).items():
        rows.append(
            [
                r.say("quantity.critical_level", name=control),
                found["undefined"].get(f"critical_level.{control}") or r.number(level),
            ]
        )
    return _table(r, ["quantity", "value"], rows)


def scenarios_table(r: Results) -> Table | None:
    rows = []
    for name, one in r.scenarios.items():
        spans, peak = one["intervals"], one["peak"] or {}
        averted = [r.ranged(one.get(key), spans.get(key)) for key in ("infections_averted", "deaths_averted")]
        control = r.number(one["Rc"]) if any(other["Rc"] != r.baseline["Rc"] for other in r.scenarios.values()) else ""
        ends = [r.number(value, 4) for value in one["final"].values()] if r.study.chain else []
        rows.append(
            [
                r.scenario_name(name),
                control,
                r.number(peak.get("value")),
                r.number(one.get("final_size")),
                *averted,
                *ends,
            ]
        )
    states = [f"={name}" for name in r.model.compartments] if r.study.chain else []
    return (
        _table(r, ["scenario", "=Rc", "peak", "infections", "infections_averted", "deaths_averted", *states], rows)
        if len(rows) > 1
        else None
    )


def assumptions_table(r: Results) -> Table | None:
    names, rows = [name for name in r.scenarios if name != "baseline"], []
    for one in r.analysis["assumptions"]:
        label = f"{one['name']} = {one['value']:g}" if one["name"] else r.say("word.as_given")
        rows.append(
            [
                label,
                r.number(one["R0"]),
                r.number(one["Rt"], 4),
                *[percent(one["share_averted"].get(n)) for n in names],
                one["failure"] or "",
            ]
        )
    return _table(r, ["assumption", "=R0", "=Rt", *[f"={name}" for name in names], "reason"], rows)


def equilibria_table(r: Results) -> Table | None:
    rows = []
    for one in r.baseline["equilibria"]:
        state = ", ".join(f"{name} = {r.number(value, 4)}" for name, value in list(one["state"].items())[:8])
        roots = [
            r.number(real) + (f" ± {r.number(turn)}i" if turn else "") for real, turn in one["eigenvalues"] if turn >= 0
        ]
        stability = {True: "stable", False: "unstable", None: "undecided"}[one["stable"]]
        form = r.say(f"word.{one['type']}") if one["isolated"] else r.say("word.not_isolated")
        rows.append([r.say(f"word.{one['kind']}"), state, form, r.say(f"word.{stability}"), "; ".join(roots[:6])])
    return _table(r, ["equilibrium", "state", "type", "stability", "eigenvalues"], rows)


def flows_table(r: Results) -> Table | None:
    rows = [
        [str(k), f.name, f"{f.source or ''} → {f.target or ''}", f.rate.text] for k, f in enumerate(r.model.flows, 1)
    ]
    return _table(r, ["=#", "flow", "moves", "rate"], rows)


def forecast_table(r: Results) -> Table | None:
    if "forecast" not in r.tables:
        return None
    table = r.tables["forecast"].pivot(index="target_end_date", columns="output_type_id", values="value").round()
    spans = [
        [interval(row[low], row[high], 3, r.study.language) for low, high in ((0.25, 0.75), (0.025, 0.975))]
        for _, row in table.iterrows()
    ]
    rows = [
        [r.day(day.date()), r.number(median), *span]
        for (day, median), span in zip(table[0.5].items(), spans, strict=True)
    ]
    return _table(r, ["week", "median", "interval_50", "interval"], rows)


def backtest_table(r: Results) -> Table | None:
    if not (record := r.analysis.get("forecast", {}).get("backtest")):
        return None
    rows = [
        [
            str(one.get("horizon", r.say("word.all"))),
            str(one["forecasts"]),
            r.number(one["score"]),
            r.number(one["baseline_score"]),
            r.number(one["ratio"], 2),
            percent(one["coverage_50"]),
            percent(one["coverage_95"]),
        ]
        for one in [*record["horizons"], record["overall"]]
    ]
    return _table(r, ["horizon", "forecasts", "score", "baseline_score", "ratio", "coverage_50", "coverage_95"], rows)


def regions_table(r: Results) -> Table | None:
    rows, keys = [], []
    table = r.tables["summary"].astype(object)
    for one in table.where(pd.notna(table), None).to_dict("records"):
        later = r.analysis["regions"].get(one["region"], {})
        ratio = (((later.get("forecast") or {}).get("backtest") or {}).get("overall") or {}).get("ratio")
        shown = [
            r.ranged(
                one[n],
                [one[f"{n}_lower"], one[f"{n}_upper"]] if None not in (one[f"{n}_lower"], one[f"{n}_upper"]) else None,
            )
            for n in ("R0", "last_Rt")
        ]
        reason = one["reason"] or later.get("failure") or ""
        notes = ", ".join(r.say(f"flag.{code}") for code in (one["warnings"] or "").split())
        rows.append([one["region"], r.number(one["phases"]), *shown, r.number(ratio, 2), notes, reason])
        keys.append([one["region"], one["phases"], one["R0"], one["last_Rt"], ratio, notes, reason])
    return _table(r, ["region", "phases", "first_R0", "last_Rt", "ratio", "warnings", "reason"], rows, keys)


def cleaning_table(r: Results) -> Table | None:
    records = r.cleaning.get("regions", {"": r.cleaning})
    changes = [(region, change) for region, record in records.items() for change in record.get("changes", ())]
    counts, seen, rows = Counter(change["code"] for _, change in changes), Counter[str](), []
    for region, change in sorted(changes, key=lambda pair: list(counts).index(pair[1]["code"])):
        seen[code := change["code"]] += 1
        if seen[code] <= MOST_CHANGES_PER_KIND:
            rows.append(
                [
                    region,
                    str(change["line"] or ""),
                    change["time"] or "",
                    r.number(change["old"]),
                    r.number(change["new"]),
                    change["reason"],
                ]
            )
        if seen[code] == MOST_CHANGES_PER_KIND < counts[code]:
            rows.append(["", "", "", "", "", r.say("word.more", count=counts[code] - seen[code])])
    return _table(r, ["region", "line", "time", "old", "new", "reason"], rows)


def sources_table(r: Results) -> Table | None:
    rows = [[source, r.manifest["inputs"][key]] for key, source in r.manifest["sources"].items()]
    return _table(r, ["source", "=SHA-256"], rows)
