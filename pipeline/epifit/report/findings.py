"""The few plain sentences that open a report."""

from collections.abc import Iterator
from statistics import geometric_mean

from epifit.models.disease_free import susceptible
from epifit.report import formats
from epifit.report.forecasts import nowcast_text
from epifit.report.formats import percent
from epifit.report.overview import headline_phase, pooled
from epifit.report.plans import plan_findings
from epifit.report.present import present
from epifit.report.results import Results


def findings(results: Results) -> list[str]:
    if "regions" in results.fit:
        return list(_regions(results))
    return [*_fit(results), *_course(results), *plan_findings(results), *_chance(results), *_forecast(results)]


def _fit(r: Results) -> Iterator[str]:
    phases, table = r.fit["phases"], r.tables["fitted"]
    model = r.model.name.upper() if r.model.name.isalpha() and r.model.name[0] in "sm" else r.model.name
    model = r.say("finding.named_model", name=model) if r.study.model.name else r.say("finding.own_model")
    if r.fit["intervals"]:
        last = (
            r.say("word.the_date", at=r.day(table["end"].max().date()))
            if table["end"].notna().all()
            else r.when(table["t1"].max())
        )
        yield r.say(
            "finding.fitted",
            model=model,
            count=r.number(len(table)),
            first=r.when(max(table["t0"].min(), r.clock.start)),
            last=last,
        )
    else:
        yield r.say("finding.given", model=model)
    heading = headline_phase(r.fit)
    basic, start = phases[heading]["R0"], phases[heading]["Rt"]
    if r.fit.get("varying") and (span := _range_of_basic(r)):
        yield r.say("finding.R0_varies", low=r.number(span[0]), high=r.number(span[1]))
    elif basic["value"] and not basic["identified"]:
        yield r.say("finding.R0_unknown")
    elif basic["value"]:
        key = "finding.R0_later" if heading else "finding.R0_first" if len(phases) > 1 else "finding.R0"
        yield r.say(key, value=r.estimate(basic), phase=heading + 1, when=r.when(phases[heading]["t0"]))
        if start["value"] and abs(start["value"] / basic["value"] - 1) > 0.1:
            yield r.say("finding.Rt_start", value=r.estimate(start))
        if not heading and len(tried := [one["R0"] for one in r.analysis["assumptions"] if one["R0"]]) > 1:
            yield r.say("finding.assumed", low=r.number(min(tried)), high=r.number(max(tried)))
    elif estimated := [f"{n} = {r.estimate(e)}" for n, e in r.fit["parameters"].items() if not e["fixed"]]:
        yield r.say("finding.estimates", values="; ".join(estimated[:3]))
    if len(phases) > 1:
        yield r.say(
            "finding.phases" if len(r.fit["waves"]) > 1 else "finding.phases_one_wave",
            phases=len(phases),
            waves=len(r.fit["waves"]),
        )
    if basic["value"] and r.model.not_people:
        yield r.say("finding.not_people", names=", ".join(r.model.not_people))
    elif basic["value"] and len(susceptible(r.model)) > 1:
        yield r.say("finding.several_hosts", names=", ".join(susceptible(r.model)))
    if sentences := present(r.fit, r.study.time_unit, r.study.language):
        yield " ".join(sentences)


def _range_of_basic(r: Results) -> tuple[float, float] | None:
    """Over the times at which R0 is known within a factor of two, if it moves."""
    rows = r.tables["varying"].query("parameter == 'R0' and upper <= 2 * lower")["value"]
    return (rows.min(), rows.max()) if rows.max() > 1.001 * rows.min() else None


def _course(r: Results) -> Iterator[str]:
    path, peak = r.rows("simulation"), r.baseline["peak"]
    if peak and path["time"].iloc[0] < peak["time"]:
        value = r.ranged(peak["value"], r.baseline["intervals"].get("peak"))
        rising = peak["time"] >= path["time"].iloc[-1] - 1e-9
        yield r.say(
            "finding.still_rising" if rising else "finding.peak",
            what=" + ".join(r.model.wholes(r.model.infectious)),
            value=value,
            when=r.when(peak["time"]),
        )
    if len(rates := {name: one["attack_rate"] for name, one in r.baseline.get("groups", {}).items()}) > 1:
        low, high = min(rates, key=rates.__getitem__), max(rates, key=rates.__getitem__)
        yield r.say("finding.groups", low=low, high=high, least=percent(rates[low]), most=percent(rates[high]))
    averted = {name: one["infections_averted"] for name, one in r.scenarios.items() if one.get("infections_averted")}
    averted = {name: value for name, value in averted.items() if name.removesuffix(": constant") not in r.study.plans}
    if averted and r.baseline["final_size"]:
        best = max(averted, key=averted.__getitem__)
        value = r.ranged(averted[best], r.scenarios[best]["intervals"].get("infections_averted"))
        yield r.say(
            "finding.averted" if averted[best] > 0 else "finding.none_averts",
            name=best,
            value=value,
            share=percent(averted[best] / r.baseline["final_size"]),
        )


def _chance(r: Results) -> Iterator[str]:
    chance = r.baseline.get("stochastic", {})
    if chance.get("early_extinction") is not None:
        shares = {key: percent(chance[f"{key}_extinction"]) for key in ("early", "branching")}
        yield r.say("finding.extinction", runs=r.number(chance["runs"]), **shares)
    if chance.get("chance_ended") is not None and (end := r.rows("simulation")["time"].max()) > chance["from"]:
        yield r.say(
            "finding.will_end", when=r.when(end), chance=formats.chance(chance["chance_ended"], r.study.language)
        )
    if observed := chance.get("observed"):
        yield r.say("finding.observed", total=r.number(observed["total"]), share=percent(observed["share_at_least"]))
    if chance.get("mean_time") is not None:
        yield r.say("finding.absorbed", time=r.number(chance["mean_time"], 4), unit=r.say(f"word.{r.clock.unit}s"))


def _forecast(r: Results) -> Iterator[str]:
    yield from filter(None, [nowcast_text(r)])
    if "forecast" not in r.tables:
        return
    rows = r.tables["forecast"].query("horizon == 1").set_index("output_type_id")
    low, median, high = rows["value"][[0.025, 0.5, 0.975]].round()
    yield r.say(
        "finding.forecast", day=r.day(rows["target_end_date"].iloc[0].date()), value=r.ranged(median, [low, high])
    )
    if (record := r.analysis["forecast"]["backtest"]) and record["overall"]["ratio"] is not None:
        yield _record(r, record["overall"]["ratio"], record["overall"]["coverage_95"])


def _record(r: Results, ratio: float, coverage: float) -> str:
    return r.say(
        "finding.record" if ratio < 1 else "finding.baseline_better", ratio=f"{ratio:.2f}", coverage=percent(coverage)
    )


def _regions(r: Results) -> Iterator[str]:
    table = r.tables["summary"]
    yield r.say("finding.regions", count=r.fit["regions"] - r.fit["failed"], failed=r.fit["failed"])
    yield from pooled(r.fit, r.study.language)
    if table["last_Rt"].notna().any():
        yield r.say(
            "finding.regions_trend",
            growing=(table["last_Rt_lower"] > 1).sum(),
            shrinking=(table["last_Rt_upper"] < 1).sum(),
        )
    records = [one["forecast"]["backtest"] for one in r.analysis["regions"].values() if one["forecast"]]
    if scores := [record["overall"] for record in records if record and record["overall"]["ratio"]]:
        yield _record(
            r, geometric_mean(s["ratio"] for s in scores), sum(s["coverage_95"] for s in scores) / len(scores)
        )
        yield r.say("finding.regions_baseline", count=sum(s["ratio"] >= 1 for s in scores))
