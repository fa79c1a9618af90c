"""The linear chain trick: a compartment as several stages in a row, so that the time in it is Erlang (Lloyd, 2001)."""

import re

from epifit.errors import InputError, suggest
from epifit.formulas.expressions import GROUP_SUMS, is_factor, parse
from epifit.messages import tr
from epifit.study.schema import FlowSpec, ModelSpec


def stage_names(spec: ModelSpec) -> dict[str, tuple[str, ...]]:
    for name in spec.erlang:
        if name not in spec.compartments:
            raise InputError(tr("model.erlang_compartment", name=name, hint=suggest(name, spec.compartments)))
    return {name: tuple(f"{name}_{k + 1}" for k in range(n)) for name, n in spec.erlang.items() if n > 1}


def in_stages(spec: ModelSpec, deaths: tuple[str, ...]) -> ModelSpec:
    """People enter the first stage, move on at n times the rate of the exits together, and leave from the last.

    Exits to outside the model that are not `deaths` from the disease act on every stage at their own rate.
    """
    for name, stages in stage_names(spec).items():
        word, whole = re.compile(rf"(?<![\w.]){re.escape(name)}(?!\w)"), f"({' + '.join(stages)})"
        exits = {key: str(flow.rate) for key, flow in spec.flows.items() if flow.source == name}
        for key, rate in exits.items():
            where = f"model.flows.{key}.rate"
            if len(word.findall(rate)) != 1 or not is_factor(parse(rate, where, sums=GROUP_SUMS).tree, name):
                raise InputError(tr("model.erlang_rate", name=name, flow=key))
        onward = {key: rate for key, rate in exits.items() if spec.flows[key].target or key in deaths}
        if not onward:
            raise InputError(tr("model.erlang_dead_end", name=name))
        flows = {}
        for key, flow in spec.flows.items():
            rate = word.sub(stages[-1] if key in exits else whole, str(flow.rate))
            changes = {"rate": f"{len(stages)} * {rate}" if key in onward else rate}
            if key in exits:
                changes["source"] = stages[-1]
            elif flow.target == name:
                changes["target"] = stages[0]
            flows[key] = flow.model_copy(update=changes)
        for k, stage in enumerate(stages[:-1]):
            rate = f"{len(stages)} * ({word.sub(stage, ' + '.join(onward.values()))})"
            flows[f"{stage}_onward"] = FlowSpec.model_validate({"from": stage, "to": stages[k + 1], "rate": rate})
            for key in [key for key in exits if key not in onward]:
                flows[f"{key}_{k + 1}"] = FlowSpec.model_validate({"from": stage, "rate": word.sub(stage, exits[key])})
        lists = {
            key: [one for item in getattr(spec, key) for one in (stages if item == name else [item])]
            for key in ("compartments", "infected", "not_people")
        }
        spec = spec.model_copy(update=lists | {"flows": flows, "rest": stages[0] if spec.rest == name else spec.rest})
    return spec
