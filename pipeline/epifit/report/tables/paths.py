"""The tables of what was simulated and analysed."""

from epifit.report.formats import STABILITY, percent
from epifit.report.results import Results
from epifit.report.tables.table import Table, make_table

_QUANTITIES = ["R0", "Rc", "Rt", "herd_immunity", "doubling_time", "threshold", "infected_by_one"]
_QUANTITIES += ["final_size", "deaths", "period"]


def analysis_table(r: Results) -> Table | None:
    found, rows = r.baseline, []
    for key in _QUANTITIES:
        needs_basic = key in ("R0", "Rc", "herd_immunity")
        if (key == "Rc" and not r.model.controls) or (needs_basic and not r.fit.R0_is_supported):
            continue
        if (amount := getattr(found, key)) is not None:
            shown = r.duration if key in ("doubling_time", "period") else r.ranged
            value = percent(amount) if key == "herd_immunity" else shown(amount, found.intervals.get(key))
            rows.append([r.say(f"quantity.{key}"), value])
        elif key in found.undefined and key not in ("deaths", "period", "Rc", "Rt"):
            rows.append([r.say(f"quantity.{key}"), found.undefined[key]])
    for control, level in (found.critical_level or {}).items():
        value = found.undefined.get(f"critical_level.{control}") or r.number(level)
        rows.append([r.say("quantity.critical_level", name=control), value])
        backward = r.analysis.bifurcation.backward if r.analysis.bifurcation else []
        ends = [r.number(one.fold) for one in backward if one.parameter == control]
        rows += [[r.say("quantity.clearing_level", name=control), level] for level in ends]
    return make_table(r, ["quantity", "value"], rows)


def scenarios_table(r: Results) -> Table | None:
    if len(r.own_scenarios) < 2:
        return None
    rows = []
    for name in r.own_scenarios:
        one = r.scenarios[name]
        averted = [r.outcome(one, "infections_averted"), r.outcome(one, "deaths_averted")]
        differs = any(other.Rc != r.baseline.Rc for other in r.scenarios.values())
        control = r.number(one.Rc) if differs and r.fit.R0_is_supported else ""
        ends = [r.number(value, 4) for value in one.final.values()] if r.study.chain else []
        sizes = [
            r.ranged(one.peak.value if one.peak else None, one.intervals.get("peak")),
            r.outcome(one, "final_size"),
        ]
        ended = one.stochastic.chance_ended if one.stochastic else None
        rows.append([r.scenario_name(name), control, *sizes, *averted, "" if ended is None else percent(ended), *ends])
    states = [f"={name}" for name in r.model.compartments] if r.study.chain else []
    return make_table(
        r,
        ["scenario", "=Rc", "peak", "infections", "infections_averted", "deaths_averted", "chance_ended", *states],
        rows,
    )


def groups_table(r: Results) -> Table | None:
    others, rows = list(r.scenarios)[1:5], []
    for label, one in r.baseline.groups.items():
        rates = [percent(r.scenarios[name].groups[label].attack_rate) for name in ("baseline", *others)]
        sizes = [r.ranged(one.final_size, r.baseline.intervals.get(f"final_size[{label}]")), r.number(one.deaths)]
        rows.append([label, r.number(one.population), *sizes, *rates])
    return make_table(
        r,
        ["group", "population", "infections", "deaths", "attack_rate", *[f"={r.scenario_name(n)}" for n in others]],
        rows,
    )


def assumptions_table(r: Results) -> Table | None:
    names, rows = [name for name in r.scenarios if name != "baseline"], []
    for one in r.analysis.assumptions:
        label = f"{one.name} = {one.value:g}" if one.name else r.say("word.as_given")
        shares = [percent(one.share_averted.get(name)) for name in names]
        basic = one.R0 if r.fit.R0_is_supported else None
        rows.append([label, r.number(basic), r.number(one.Rt, 4), *shares, one.failure or ""])
    return make_table(r, ["assumption", "=R0", "=Rt", *[f"={r.scenario_name(name)}" for name in names], "reason"], rows)


def equilibria_table(r: Results) -> Table | None:
    rows = []
    for one in r.baseline.equilibria if r.equilibria_matter else ():
        state = ", ".join(f"{name} = {r.number(value, 4)}" for name, value in list(one.state.items())[:8])
        roots = [
            r.number(real) + (f" ± {r.number(turn)}i" if turn else "") for real, turn in one.eigenvalues if turn >= 0
        ]
        stability = STABILITY[one.stable]
        form = r.say(f"word.{one.type}") if one.isolated else r.say("word.not_isolated")
        rows.append([r.say(f"word.{one.kind}"), state, form, r.say(f"word.{stability}"), "; ".join(roots[:6])])
    return make_table(r, ["equilibrium", "state", "type", "stability", "eigenvalues"], rows)


def capacity_table(r: Results) -> Table | None:
    rows = []
    for scenario, limits in r.analysis.capacity.items():
        for name, one in limits.items():
            when = one.when
            span = r.say("word.between", lower=r.moment(when.lower), upper=r.moment(when.upper)) if when else ""
            moment = r.moment(when.time) if when else ""
            rows.append(
                [r.scenario_name(scenario), f"{name} > {r.number(one.limit)}", r.chance(one.chance), moment, span]
            )
    return make_table(r, ["scenario", "limit", "chance", "when", "interval"], rows)
