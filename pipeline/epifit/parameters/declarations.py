"""What a study says of each parameter and initial value: fixed, estimated, a formula or an input."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from graphlib import CycleError, TopologicalSorter
from typing import Any
from unicodedata import normalize

from epifit.clock import Clock
from epifit.errors import InputError, suggest
from epifit.formulas.distributions import parse_prior
from epifit.formulas.expressions import Expression, parse
from epifit.messages import tr
from epifit.models.construction import RESERVED
from epifit.models.generation import INTERNAL
from epifit.models.groups import GroupedModel
from epifit.models.model import GENERATION_SD, Model, bare
from epifit.parameters.blocks import Block, Role
from epifit.parameters.by_group import by_group, is_by_group
from epifit.parameters.declared import Declarations
from epifit.study.schema import ParameterTable, Study

# A study may keep these when it tries another library model, so an unused one is no mistake.
_LIBRARY_NAMES = {"beta", "gamma", "sigma", "mu", "alpha", "omega", "p", "delta", "u", "K", "efficacy"}
STEPS_OF_INTRODUCTION = 20  # of the optimiser's usual length, that cross the range of an introduction


def reporting_name(series: int) -> str:
    return f"observe.{series}.reporting"


def dispersion_name(series: int) -> str:
    return f"observe.{series}.dispersion"


def noise_name(flow: str) -> str:
    return f"model.noise.{flow}"


def declare(study: Study, model: Model, constants: Mapping[str, float]) -> Declarations:
    """`constants` holds the values read from the data's columns."""
    clock = Clock(study.time_unit).constants
    whole, model = model, model.plain
    for name, value in study.initial.items():
        if isinstance(value, ParameterTable) and (value.varies or value.breaks):
            raise InputError(tr("parameter.initial_varies", name=name))
        if name not in model.compartments and name not in model.stages:
            raise InputError(
                tr("parameter.no_compartment", key=name, name=name, hint=suggest(name, model.compartments))
            )
    for name in [*study.parameters, *study.inputs]:
        if name in (*RESERVED, *model.compartments, *model.stages, *model.initial_names.values()):
            raise InputError(tr("parameter.name_taken", name=name))
    entries = {name: (f"parameters.{name}", v) for name, v in _as_saved(study.parameters) if name not in study.inputs}
    entries |= {
        model.initial_names[model.members(name)[0]]: (f"initial.{name}", value)
        for name, value in _as_saved(study.initial)
    }
    entries |= {n: (f"model.defaults.{n}", v) for n, v in model.defaults.items() if n not in [*entries, *study.inputs]}
    internal = {*INTERNAL, *model.defaults.keys() & model.initial_names.values()} if model.has_generation else set()
    declared = Declarations(inputs=list(study.inputs), given=[name for name in entries if name not in internal])
    entries |= {reporting_name(i): (reporting_name(i), o.reporting) for i, o in enumerate(study.observe)}
    shares = {
        *model.fractions,
        *[str(share) for o in study.observe for share in (o.reporting, o.sensitivity, o.specificity)],
        *map(reporting_name, range(len(study.observe))),
    }
    given = {dispersion_name(i): o.dispersion for i, o in enumerate(study.observe) if o.dispersion is not None}
    given |= {noise_name(flow): size for flow, size in model.noise.items()}
    entries |= {name: (name, value) for name, value in given.items()}

    def enter(into: Declarations, name: str, entry: str, value: Any) -> None:
        key = entries[entry][0]
        _enter(into, name, key, value, entry in shares, clock, constants, model)
        if isinstance(value, ParameterTable) and value.prior and name in into.unknowns:
            prior = parse_prior(value.prior, f"{study.line_of(value.prior)}{key}.prior", clock)
            into.unknowns[name] = replace(into.unknowns[name], prior=prior)
        if name != entry and name in into.formulas:
            raise InputError(tr("parameter.group_formula", key=key))

    own = {name: value for name, (_, value) in entries.items() if is_by_group(value)}
    for name, (_, value) in entries.items():
        enter(declared, name, name, 1.0 if name in own else value)
    _fill_defaults(declared, model)
    _join_spellings(declared, model)
    _check_names(declared, model, {name: key for name, (key, _) in entries.items()}, _in_formulas(study, model))
    if not isinstance(whole, GroupedModel):
        return declared
    declared = by_group(declared, whole, own, enter)
    for series, spec in enumerate(study.observe):
        for name in declared.split.keys() & {reporting_name(series), dispersion_name(series)}:
            members = whole.groups.each(name + spec.selection)
            if len(members) > 1:
                raise InputError(tr("parameter.differs_by_group", name=name))
            declared.formulas[name] = declared.formulas[members[0]]
    return declared


def _in_formulas(study: Study, model: Model) -> set[str]:
    """The words of the terms and of what is observed."""
    texts = [*model.definitions.values(), *[f"{o.of} {o.sensitivity} {o.specificity}" for o in study.observe]]
    return set(re.findall(r"\w+", " ".join(texts)))


def _as_saved(values: dict[str, Any]) -> list[tuple[str, Any]]:
    """With tables last, as TOML is written, so that the study saved in a version gives the same digits again."""
    return sorted(values.items(), key=lambda item: isinstance(item[1], ParameterTable | dict))


def _enter(
    declared: Declarations, name: str, key: str, value: Any, share: bool, clock: Mapping[str, float],
    constants: Mapping[str, float], model: Model,
) -> None:  # fmt: skip
    listed = value if isinstance(value, list) else getattr(value, "values", None)
    steps = [math.nan if item == "estimate" else number(item, key, clock) for item in listed or ()]
    if share and any(step < 0 or step > 1 for step in steps):
        raise InputError(tr("parameter.shares_out_of_range", key=key, listed=listed))
    if listed is not None and not any(map(math.isnan, steps)):
        declared.fixed[name] = steps
    elif isinstance(value, ParameterTable) and value.column:
        if value.column not in constants:
            raise InputError(tr("parameter.needs_table", key=key, column=value.column))
        declared.fixed[name] = constants[value.column]
    elif value == "estimate" or isinstance(value, ParameterTable | list):
        if key == name:
            raise InputError(tr("parameter.name_one", key=key))
        role = Role.INITIAL if bare(name) in model.initial_names.values() else Role.PARAMETER
        table = value if isinstance(value, ParameterTable) else ParameterTable()
        unknown = _block(name, role, key, table, share, clock)
        if unknown.scale != "linear" and any(step < 0 for step in steps):
            raise InputError(tr("parameter.negative", key=key))
        if name == model.introduced and unknown.lower is not None and unknown.upper is not None:
            unknown = replace(unknown, scale="linear", unit=(unknown.upper - unknown.lower) / STEPS_OF_INTRODUCTION)
        elif bare(name) in model.signed and unknown.lower is None:
            unknown = replace(unknown, scale="linear", unit=abs(unknown.start or 0) or 0.1)
        declared.unknowns[name] = replace(unknown, known=tuple(steps))
    else:
        if name in model.initial_names.values() and isinstance(value, str):
            value = re.sub(r"\w+", lambda word: model.initial_names.get(model.members(word[0])[0], word[0]), value)
        expression = parse(value, key, clock)
        if isinstance(expression.tree, float):
            declared.fixed[name] = expression.tree
        else:
            declared.formulas[name] = expression
    if share and not all(0 <= given <= 1 for given in declared.values(name)):
        raise InputError(tr("parameter.share_out_of_range", key=key, value=value))


def number(value: float | str, key: str, constants: Mapping[str, float]) -> float:
    """The value of an expression that may name constants only."""
    expression = parse(value, key, constants)
    if not isinstance(expression.tree, float):
        name = expression.names[0]
        raise InputError(tr("parameter.unknown_name", key=key, name=name, hint=suggest(name, constants)))
    return expression.tree


def _block(name: str, role: Role, key: str, table: ParameterTable, share: bool, clock: Mapping[str, float]) -> Block:
    if any(isinstance(value, date) for value in (table.start, table.min, table.max)):
        raise InputError(tr("parameter.date_as_value", key=key))
    start, lower, upper = (None if v is None else number(v, key, clock) for v in (table.start, table.min, table.max))
    order = [value for value in (lower, start, upper) if value is not None]
    if order != sorted(order) or (lower is not None and lower == upper):
        raise InputError(tr("parameter.bad_limits", key=key))
    if order and (order[0] < 0 or upper == 0):
        return Block(name, role, "linear", abs(start or 0) or max(map(abs, order)) or 1.0, start, lower, upper)
    return Block(name, role, "logit" if share and max(order, default=0) <= 1 else "log", 1.0, start, lower, upper)


def _fill_defaults(declared: Declarations, model: Model) -> None:
    rest, initials = model.initial_names.get(str(model.rest), ""), model.initial_names.values()
    if model.rest and rest not in declared.names:
        if "N" not in declared.names:
            raise InputError(tr("parameter.no_population", rest=model.rest))
        others = [
            one for name, one in model.initial_names.items() if one in declared.names and name not in model.not_people
        ]
        declared.formulas[rest] = parse(" - ".join(["N", *others]), "initial")
    if "N" not in declared.names and "N" in declared.behind(*model.parameters, *declared.formulas):
        declared.formulas["N"] = parse(" + ".join(name for name in initials if name in declared.names) or 0, "initial")
    defaults = dict.fromkeys(initials, 0.0) | model.controls
    declared.fixed |= {name: value for name, value in defaults.items() if name not in declared.names}


def _join_spellings(declared: Declarations, model: Model) -> None:
    """Names that look the same, as the micro sign and the Greek mu do, are one name."""
    spelt = {normalize("NFKC", name): name for name in declared.names}
    for name in sorted(declared.behind(*model.parameters, *declared.formulas) - set(declared.names)):
        if twin := spelt.get(normalize("NFKC", name)):
            declared.formulas[name] = Expression(twin, twin)


def _check_names(declared: Declarations, model: Model, keys: dict[str, str], mentioned: set[str]) -> None:
    observed = [*[name for name, key in keys.items() if key == name], *mentioned]
    used = declared.behind(*model.parameters, *model.defaults, GENERATION_SD, *model.initial_names.values(), *observed)
    spare = [name for name in declared.names if name not in used and name != "N"]
    for name, formula in declared.formulas.items():
        for other in set(formula.names) - set(declared.names):
            raise InputError(
                tr("parameter.no_value", keys=keys.get(name, name), other=other)
                + suggest(other, ["estimate", *declared.given])
            )
    for name in [name for name in model.fractions if name not in used]:
        raise InputError(tr("model.unused", key="fractions", name=name, hint=suggest(name, model.parameters)))
    missing = [name for name in model.parameters if name not in declared.names]
    for name in spare:
        if name not in _LIBRARY_NAMES or name in declared.inputs:
            key = keys.get(name, f"inputs.{name}")
            raise InputError(tr("parameter.unused", keys=key, name=name, hint=suggest(name, model.parameters)))
        for names in (declared.fixed, declared.unknowns, declared.formulas):
            names.pop(name, None)
        declared.given.remove(name)
        declared.unused.append(name)
    for name in missing:
        flow = next(flow for flow in model.flows if name in flow.rate.names)
        raise InputError(tr("parameter.missing", name=name, flow=flow.name, rate=flow.rate.text))
    try:
        order = list(TopologicalSorter({name: f.names for name, f in declared.formulas.items()}).static_order())
    except CycleError as error:
        raise InputError(tr("parameter.circle", names=tr("parameter.needs").join(error.args[1]))) from None
    declared.formulas = {name: declared.formulas[name] for name in order if name in declared.formulas}
