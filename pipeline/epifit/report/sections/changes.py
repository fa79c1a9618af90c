"""What changed since the version before: rows, settings, estimates, and how its forecast did."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epifit.report.formats import some_of
from epifit.report.overview import flatten
from epifit.report.results import Results
from epifit.report.tables.table import Table, make_table
from epifit.results.estimate import Estimate

MOST_ROWS = 12


def changes_text(r: Results) -> list[str]:
    if not r.earlier:
        return []
    found, rows = [], _rows(r)
    counts = {"new": rows["old"].isna().sum(), "revised": len(_revised(rows)), "gone": rows["new"].isna().sum()}
    if any(counts.values()):
        found.append(r.say("since.rows", **{key: r.number(count) for key, count in counts.items()}))
    elif len(rows):
        found.append(r.say("since.same_rows"))
    if keys := _settings(r, r.earlier):
        found.append(r.say("since.settings", keys=some_of(keys)))
    pairs = _estimates(r, r.earlier)
    if "Rt_end" in pairs and r.estimate(pairs["Rt_end"][0]) != r.estimate(pairs["Rt_end"][1]):
        found.append(r.say("since.Rt", old=r.estimate(pairs["Rt_end"][0]), new=r.estimate(pairs["Rt_end"][1])))
    if moved := [_label(r, name) for name, pair in pairs.items() if _moved(*pair)]:
        found.append(r.say("since.moved", names=some_of(moved)))
    elif pairs:
        found.append(r.say("since.none_moved"))
    if len(outcomes := _outcomes(r)):
        inside = outcomes["observed"].between(outcomes[0.025], outcomes[0.975]).sum()
        found.append(r.say("since.forecast", inside=inside, count=len(outcomes)))
    return found


def revised_table(r: Results) -> Table | None:
    """The largest revisions."""
    rows = _revised(_rows(r)) if r.earlier else pd.DataFrame(columns=["old", "new"], dtype=float)
    cells = [
        [row["region"], r.series_name(row["series"]), row["time"], r.number(row["old"]), r.number(row["new"])]
        for _, row in rows.loc[(rows["new"] - rows["old"]).abs().nlargest(MOST_ROWS).index].sort_index().iterrows()
    ]
    return make_table(r, ["region", "series", "time", "old", "new"], cells)


def moved_table(r: Results) -> Table | None:
    pairs = sorted(_estimates(r, r.earlier).items() if r.earlier else (), key=lambda item: not _moved(*item[1]))
    rows = [
        [_label(r, name), r.estimate(old), r.estimate(new), r.say("since.outside") * _moved(old, new)]
        for name, (old, new) in pairs
        if r.estimate(old) != r.estimate(new)
    ]
    return make_table(r, ["last_Rt" if r.overall else "parameter", "old", "new", "verdict"], rows[:MOST_ROWS])


def outcomes_table(r: Results) -> Table | None:
    rows = []
    for _, row in _outcomes(r).iterrows():
        verdict = "below" if row["observed"] < row[0.025] else "above" if row["observed"] > row[0.975] else "inside"
        forecast = r.ranged(round(row[0.5]), [round(row[0.025]), round(row[0.975])])
        rows.append([row["region"], r.day(row["week"]), forecast, r.number(row["observed"]), r.say(f"since.{verdict}")])
    return make_table(r, ["region", "week", "forecast", "observed", "verdict"], rows)


def _rows(r: Results) -> pd.DataFrame:
    """Both clean tables side by side. A row is known by its dates, since the time axis may have moved."""
    assert r.earlier
    sides = {}
    for side, table in (("old", r.earlier.tables["clean"]), ("new", r.tables["clean"])):
        dated = table["end"].notna().all()
        first, last = (table[name].astype(str) for name in (("start", "end") if dated else ("t0", "t1")))
        keys = {"region": table.get("region", ""), "series": table["series"], "first": first, "time": last}
        sides[side] = pd.DataFrame(keys | {side: table["value"].astype(float)})
    return sides["old"].merge(sides["new"], "outer", ["region", "series", "first", "time"])


def _revised(rows: pd.DataFrame) -> pd.DataFrame:
    both = rows.dropna(subset=["old", "new"])
    return both[~np.isclose(both["old"], both["new"], rtol=1e-9, atol=0)]


def _settings(r: Results, earlier: Results) -> list[str]:
    old, new = (dict(flatten(one.study.to_dict())) for one in (earlier, r))
    return [
        key
        for key in old | new
        if old.get(key) != new.get(key)
        and not key.startswith(("title", "notes"))
        and not key.endswith(("source", "sha256"))
    ]


def _estimates(r: Results, earlier: Results) -> dict[str, tuple[Estimate, Estimate]]:
    """Those that both versions have. A phase's value is left out if the phase now begins at another time."""
    old, new = dict(_estimated(earlier)), dict(_estimated(r))
    both = {name: (old[name], one) for name, one in new.items() if name in old}
    if r.overall or earlier.overall:
        return both
    begins = [[phase.start or phase.t0 for phase in one.fit.phases] for one in (earlier, r)]
    shifted = {k for k, (a, b) in enumerate(zip(*begins, strict=False), 1) if k > 1 and a != b}
    return {name: pair for name, pair in both.items() if r.fit.key(name).phase not in shifted}


def _estimated(r: Results) -> Iterator[tuple[str, Estimate]]:
    if r.overall:
        for row in r.reporting.dropna(subset=["last_Rt", "last_Rt_lower", "last_Rt_upper"]).itertuples():
            yield row.region, Estimate(row.last_Rt, None, row.last_Rt_lower, row.last_Rt_upper)
        return
    now = {r.fit.label_of("Rt_end"): r.fit.last_number} if r.fit.now else {}
    for name, one in (r.fit.numbers | now | r.fit.told).items():
        if not one.fixed and one.value is not None and name != r.fit.label_of("Rt") and "dispersion" not in name:
            yield name, one


def _moved(old: Estimate, new: Estimate) -> bool:
    assert new.value is not None
    return (old.lower is not None and new.value < old.lower) or (old.upper is not None and new.value > old.upper)


def _label(r: Results, name: str) -> str:
    return r.say("column.last_Rt") if name == "Rt_end" else name


def _outcomes(r: Results) -> pd.DataFrame:
    """The earlier forecast's quantiles, for each week that has since been observed in full."""
    if not r.earlier or "forecast" not in r.earlier.tables:
        return pd.DataFrame()
    rows, then = [], dict(r.earlier.regions) if r.earlier.overall else {"": r.earlier}
    for region in r.analysis.regions or [""]:
        filling = r.filling_weeks(region or None)
        observed = {week: count for week, count in r.observed_weeks(region or None).items() if week not in filling}
        if region in then and "forecast" in then[region].tables:
            for day, levels in then[region].forecast.iterrows():
                if (week := day.date().isoformat()) in observed:
                    rows.append({"region": region, "week": week, "observed": observed[week], **levels})
    return pd.DataFrame(rows)
