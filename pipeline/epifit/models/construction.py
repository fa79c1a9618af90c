"""Turn a study's [model] table, or a library file, into a checked model."""

import keyword
import re
import tomllib
from dataclasses import replace
from functools import cache, lru_cache
from importlib.resources import files

from epifit.clock import DAYS, Clock
from epifit.errors import InputError, suggest
from epifit.formulas.expressions import GROUP_SUMS, Node, parse, rewrite
from epifit.messages import tr
from epifit.models.erlang import in_stages, stage_names
from epifit.models.generation import generation_spec
from epifit.models.groups import in_groups, make_groups
from epifit.models.model import Flow, Model
from epifit.models.terms import definitions, introduction, written_out
from epifit.study.schema import ModelSpec, Study

# Names with a meaning in expressions, and columns of the output tables.
RESERVED = {"t", "pi", *DAYS, "scenario", "time", "date", "run", "end_time", "peak", "probability"}
MOST_COMPARTMENTS = 2000  # over all groups
_LIBRARY = files("epifit.models") / "library"


@cache
def library_names() -> list[str]:
    return sorted(file.name.removesuffix(".toml") for file in _LIBRARY.iterdir() if file.name.endswith(".toml"))


def model_of(study: Study) -> Model:
    """The study's model. A [chain] becomes the model with a flow for each of its moves, to be drawn and checked."""
    spec = generation_spec(study) if study.model.generation else study.model
    if study.groups:
        groups = study.model_dump_json(by_alias=True, exclude_none=True, include={"groups"})
        return _grouped(spec.model_dump_json(by_alias=True, exclude_unset=True), groups, study.time_unit)
    if not study.chain:
        return build_model(spec, study.time_unit)
    chain = study.chain
    flows = {
        f"{source}_to_{target}": {"from": source, "to": target, "rate": f"{chance} * {source}", "infection": False}
        for source, row in zip(chain.states, chain.matrix, strict=True)
        for target, chance in zip(chain.states, row, strict=True)
        if chance and source != target
    }
    moves = {"name": "chain", "compartments": chain.states, "infected": chain.infected, "rest": False, "flows": flows}
    return build_model(ModelSpec.model_validate(moves))


def build_model(spec: ModelSpec, time_unit: str = "day") -> Model:
    return _build(spec.model_dump_json(by_alias=True, exclude_unset=True), time_unit)


@lru_cache(maxsize=32)
def _grouped(spec_json: str, groups_json: str, time_unit: str) -> Model:
    groups = make_groups(Study.model_validate_json(groups_json).groups, time_unit)
    base = _build(spec_json, time_unit, mixing=True)
    if (count := len(base.compartments) * len(groups.labels)) > MOST_COMPARTMENTS:
        raise InputError(tr("model.too_many_compartments", count=count, limit=MOST_COMPARTMENTS))
    settings = dict.fromkeys([name for key in groups.contacts for name in key.split(" * ") if name], 1.0)
    for name in settings:
        if not name.isidentifier() or name in (*base.compartments, *base.parameters, *RESERVED):
            raise InputError(tr("model.bad_setting", name=name))
    defaults = base.defaults | settings | {"N": float(groups.population.sum())}
    return in_groups(replace(base, defaults=defaults), groups, time_unit)


@lru_cache(maxsize=128)
def _build(spec_json: str, time_unit: str, mixing: bool = False) -> Model:
    spec = _expand(ModelSpec.model_validate_json(spec_json), mixing)
    _check_names(spec)
    terms = definitions(spec, RESERVED)
    flows = {
        name: one.model_copy(update={"rate": written_out(str(one.rate), terms)}) for name, one in spec.flows.items()
    }
    spec = spec.model_copy(update={"flows": flows})
    deaths, stages = _deaths(spec), stage_names(spec)
    spec = in_stages(spec, deaths)
    _check_names(spec)
    model = Model(
        name=spec.name or "own model",
        description=spec.description,
        compartments=tuple(spec.compartments),
        flows=_flows(spec, time_unit),
        infected=tuple(spec.infected),
        rest=spec.compartments[0] if spec.rest is None else spec.rest or None,
        controls=spec.controls,
        fractions=tuple(spec.fractions),
        signed=tuple(spec.signed),
        deaths=deaths,
        stages=stages,
        defaults=spec.defaults,
        noise=spec.noise,
        not_people=tuple(spec.not_people),
        definitions=terms,
        introduced=introduction(spec),
    )
    _check_rates(model)
    return model


def _expand(spec: ModelSpec, mixing: bool) -> ModelSpec:
    if spec.name is None or (spec.compartments and spec.name not in library_names()):
        if spec.transmission:
            raise InputError(tr("model.transmission_of_library"))
        if not spec.compartments or not spec.flows:
            raise InputError(tr("model.missing"))
        return spec
    if spec.name not in library_names():
        raise InputError(tr("model.not_in_library", name=spec.name, hint=suggest(spec.name, library_names())))
    document = tomllib.loads((_LIBRARY / f"{spec.name}.toml").read_text(encoding="utf-8"))
    for flow in document["flows"].values() if mixing else ():
        crowd = " * total(N)" * (spec.transmission == "density")
        flow["rate"] = re.sub(r"((\w+|\([^()]*\)) / N)$", rf"mix(\1){crowd}", flow["rate"])
    if spec.transmission == "density":
        for flow in document["flows"].values():
            flow["rate"] = flow["rate"].removesuffix(" / N")
        for name, value in document.get("defaults", {}).items():
            document["defaults"][name] = str(value).removesuffix(" / N")
    own = spec.model_dump(by_alias=True, exclude_unset=True)
    tables = {key: document.get(key, {}) | own.get(key, {}) for key in ("flows", "controls", "defaults", "terms")}
    return ModelSpec.model_validate(document | own | tables)


def _check_names(spec: ModelSpec) -> None:
    seen = set()
    for name in [*spec.compartments, *spec.flows]:
        if not name.isidentifier() or keyword.iskeyword(name) or name in RESERVED:
            raise InputError(tr("model.bad_name", name=name, names=", ".join(sorted(RESERVED))))
        if name in seen:
            raise InputError(tr("model.name_twice", name=name))
        seen.add(name)
    mentions = [("infected", name) for name in spec.infected] + [("rest", spec.rest or "")]
    mentions += [("not_people", name) for name in spec.not_people]
    for name, flow in spec.flows.items():
        if flow.source == flow.target:
            raise InputError(tr("model.flow_ends", name=name))
        mentions += [(f"flows.{name}.from", flow.source or ""), (f"flows.{name}.to", flow.target or "")]
    for key, name in mentions:
        if name and name not in spec.compartments:
            raise InputError(tr("model.no_compartment", key=key, name=name, hint=suggest(name, spec.compartments)))


def _flows(spec: ModelSpec, time_unit: str) -> tuple[Flow, ...]:
    flows = []
    for name, flow in spec.flows.items():
        infects = flow.target in spec.infected and flow.source is not None and flow.source not in spec.infected
        if flow.infection and flow.target not in spec.infected:
            raise InputError(tr("model.infection_target", name=name))
        infection = infects if flow.infection is None else flow.infection
        rate = parse(flow.rate, f"model.flows.{name}.rate", Clock(time_unit).constants, GROUP_SUMS)
        for other in [other for other in rate.names if "[" in other]:
            raise InputError(tr("model.rate_names_group", name=name, other=other))
        # In one group, a sum over the groups is its own term.
        rate = replace(
            rate, tree=rewrite(rate.tree, lambda n: n[1] if isinstance(n, tuple) and n[0] in GROUP_SUMS else n)
        )
        flows.append(Flow(name, flow.source, flow.target, rate, infection))
    if not any(flow.infection for flow in flows):
        # In a birth-death model, the births of infected people are the new infections.
        for i, born in enumerate(flows):
            if born.source is None and born.target in spec.infected and spec.flows[born.name].infection is None:
                flows[i] = replace(born, infection=True)
    return tuple(flows)


def _deaths(spec: ModelSpec) -> tuple[str, ...]:
    for name in spec.deaths or ():
        if name not in spec.flows:
            raise InputError(tr("model.no_death_flow", name=name, hint=suggest(name, spec.flows)))
    if spec.deaths is not None:
        return tuple(spec.deaths)
    # Nobody leaves the dead. A D that people do leave is something else, such as the diagnosed.
    left = {*spec.infected, *[flow.source for flow in spec.flows.values()]}
    dead = {"D"} - left
    usual = [name for name, flow in spec.flows.items() if name == "disease_death" or flow.target in dead]
    return tuple(name for name in usual if spec.flows[name].source in spec.infected)


def _check_rates(model: Model) -> None:
    for key, names in (("controls", model.controls), ("signed", model.signed)):
        for name in names:
            if name not in model.parameters:
                raise InputError(tr("model.unused", key=key, name=name, hint=suggest(name, model.parameters)))
    for name in set(model.noise) - set(model.flow_names):
        raise InputError(tr("model.no_noisy_flow", name=name, hint=suggest(name, model.flow_names)))
    for flow in model.flows:
        if _sign(flow.rate.tree) < 0:
            raise InputError(tr("model.negative_rate", name=flow.name, text=flow.rate.text))


def _sign(node: Node) -> int:
    """1 or -1 if the expression has that sign whenever its names are positive, otherwise 0."""
    match node:
        case float():
            return (node > 0) - (node < 0)
        case str() | ("exp" | "sqrt" | "abs", _):
            return 1
        case ("negative", operand):
            return -_sign(operand)
        case ("*" | "/", left, right):
            return _sign(left) * _sign(right)
        case ("+" | "-" as operation, left, right):
            sign = _sign(left)
            return sign if sign == _sign(right) * (1 if operation == "+" else -1) else 0
        case ("**", base, _):
            return max(_sign(base), 0)
    return 0
