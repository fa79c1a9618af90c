"""The tables of estimates and phases."""

from dataclasses import replace

from epifit.models.dimensions import dimensions
from epifit.report.formats import prior_range, supported, unit_text, verdict
from epifit.report.results import Results
from epifit.report.tables.table import Table, make_table
from epifit.results.estimate import Estimate, as_shown


def estimates_table(r: Results) -> Table | None:
    shown = dict(sorted(r.fit.told.items(), key=lambda item: item[1].fixed))
    if len(r.fit.phases) == 1:
        shown = r.fit.numbers | shown
    people = r.fit.parameters.get("N")
    rows = []
    for name, estimate in shown.items():
        rows.append(_estimate_row(r, name, estimate, _unit(r, name)))
        heads = dimensions(r.model).get("beta", (1,))[0]
        if name == "beta" and heads == -1 and not r.study.groups and people and people.fixed:
            # Per person, beta cannot be compared between populations.
            rows.append(_estimate_row(r, "beta × N", estimate.times(people.value or 0), _powers(r, 0, 1)))
    return make_table(r, ["parameter", "value", "interval", "unit", "verdict"], rows)


def _estimate_row(r: Results, name: str, estimate: Estimate, unit: str) -> list[str]:
    found = verdict(r.fit, name, estimate)
    if found == "as_poisson":
        value, span = "", ""
    elif estimate.fixed or estimate.value is None:
        value, span = r.estimate(estimate), ""
    else:
        value, span = supported(estimate.value, estimate.lower, estimate.upper, r.study.language)
    for compartment in [c for c, initial in r.model.initial_names.items() if initial == r.fit.key(name).name]:
        name = r.say("word.at_start", name=as_shown(name), compartment=compartment)
    name = r.say("column.last_Rt") if name == r.fit.label_of("Rt_end") else name
    return [name, value, span, unit, r.say(f"word.{found}")]


def _unit(r: Results, label: str) -> str:
    name = r.fit.key(label).name
    if name == "N" or name in r.model.initial_names.values():
        return "" if r.study.chain else _powers(r, 1, 0)
    units = dimensions(r.model)
    return _powers(r, *units.get(name, (0, 0)))


def _powers(r: Results, heads: float, rate: float) -> str:
    return unit_text(heads, rate, r.study.time_unit, r.study.language)


def priors_table(r: Results) -> Table | None:
    rows = [
        [
            as_shown(name),
            one.prior + f" ({r.say('word.weak')})" * one.weak,
            prior_range(one, r.study.time_unit, r.study.language),
            r.estimate(replace(r.fit.parameters[name], identified=True) if one.is_repeated else r.fit.parameters[name]),
        ]
        for name, one in r.fit.priors.items()
    ]
    return make_table(r, ["parameter", "prior", "prior_range", "posterior"], rows)


def phases_table(r: Results) -> Table | None:
    if len(r.fit.phases) < 2:
        return None
    rows, half = [], r.clock.constants["day"] / 2 if r.clock.origin else 0
    for number, phase in enumerate(r.fit.phases, 1):
        ends = [r.moment(time + half) for time in phase.t0_interval or ()]
        span = r.say("word.between", lower=ends[0], upper=ends[1]) if ends else ""
        basic = phase.R0 if r.fit.R0_is_supported else None
        values = [r.estimate(one) if one else "" for one in (basic, phase.Rt, phase.growth_rate)]
        rows.append([str(number), str(phase.wave), r.moment(phase.t0), span, *values])
    return make_table(r, ["phase", "wave", "from", "interval", "=R0", "=Rt", "growth_rate"], rows)
