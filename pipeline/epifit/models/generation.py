"""A model from a generation time's mean m and standard deviation s, by the linear chain trick.

With k = max(2, ceil(m^2 / s^2)) stages, k - 1 equal latent ones and an infectious one of mean length
b = (m + sqrt((k - 1)(k s^2 - m^2))) / k, both moments are exact. At s = m there is no latent stage. A growth rate then
gives nearly the R of a gamma distribution with those moments (Wallinga and Lipsitch, 2007).
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epifit.clock import Clock
from epifit.errors import InputError, suggest
from epifit.formulas.distributions import parse_prior
from epifit.formulas.expressions import parse
from epifit.messages import tr
from epifit.models.model import GENERATION_MEAN as MEAN
from epifit.models.model import GENERATION_SD as SD
from epifit.study.schema import Generation, ModelSpec, ParameterTable, Study

MOST_STAGES = 51
EXPONENTIAL = 0.005  # an sd this close to the mean, relatively, is taken for equal to it
LEAST_LATENT = 0.002  # of the mean, where a prior lets the mean fall below the sd
INTERNAL = ("gamma", "sigma", "stage_ratio")


class _Range(NamedTuple):
    low: float
    typical: float
    high: float


def generation_spec(study: Study) -> ModelSpec:
    """The study's [model], written out. Its other keys, such as more flows, are kept."""
    given = study.model.generation
    assert given
    for name in study.parameters.keys() & set(INTERNAL):
        raise InputError(tr("model.follows_from_generation", name=name))
    mean = _moment(study, "model.generation.mean", MEAN, given.mean)
    sd = _moment(study, "model.generation.sd", SD, given.sd)
    is_exponential = given.sd == given.mean and not study.parameters.keys() & {MEAN, SD}
    stages = 1 if is_exponential else _stages(mean, sd)
    has_people = bool(study.groups) or "N" in study.parameters or "S" in study.initial
    infected = ["E", "I"] if stages > 1 else ["I"]
    contact = "S * mix(I / N)" if study.groups else "S * I / N" if has_people else "I"
    flows = {"infection": {"to": infected[0], "rate": f"beta * {contact}", "infection": True}}
    if has_people:
        flows["infection"]["from"] = "S"
    if stages > 1:
        flows["onset"] = {"from": "E", "to": "I", "rate": "sigma * E"}
    flows["recovery"] = {"from": "I", "to": "R", "rate": "gamma * I"}

    defaults = _rates(given, stages)
    if stages > 1 and _is_under_way(study):
        defaults |= _stable_stages(study, stages - 1)
    own = study.model.model_dump(by_alias=True, exclude_unset=True, exclude={"generation"})
    return ModelSpec.model_validate(
        own
        | {
            "compartments": [*["S"] * has_people, *infected, "R"],
            "infected": infected,
            "rest": has_people and "S",
            "erlang": {"E": stages - 1} if stages > 1 else {},
            "flows": flows | own.get("flows", {}),
            "defaults": defaults | own.get("defaults", {}),
        }
    )


def has_latent_stage(mean: float, sd: float) -> bool:
    return sd < (1 - EXPONENTIAL) * mean


def _stages(mean: _Range, sd: _Range) -> int:
    """Enough for the narrowest generation time that the priors allow, as far as the limit goes."""
    if sd.typical > (1 + EXPONENTIAL) * mean.typical:
        raise InputError(tr("model.sd_above_mean", sd=sd.typical, mean=mean.typical))
    if sd.typical * math.sqrt(MOST_STAGES) < mean.typical:
        least = math.ceil(100 * mean.typical / math.sqrt(MOST_STAGES)) / 100
        raise InputError(tr("model.sd_too_small", sd=sd.typical, least=least))
    if not has_latent_stage(mean.high, sd.low):
        return 1
    return min(max(math.ceil((mean.high / sd.low) ** 2 - 1e-9), 2), MOST_STAGES)


def _rates(given: Generation, stages: int) -> dict[str, float | str]:
    """As formulas, so that the mean and the sd may be estimated, or changed by a scenario."""
    moments = {name: value for name, value in ((MEAN, given.mean), (SD, given.sd)) if value != name}
    if stages == 1:
        return moments | {"gamma": f"1 / {MEAN}"}
    spread = f"max({stages} * {SD}**2 - {MEAN}**2, 1e-12 * {MEAN}**2)"
    infectious = f"min(({MEAN} + sqrt({stages - 1} * {spread})) / {stages}, {1 - LEAST_LATENT} * {MEAN})"
    return moments | {"gamma": f"1 / {infectious}", "sigma": f"1 / ({MEAN} - 1 / gamma)"}


def _is_under_way(study: Study) -> bool:
    first = study.initial.get("I")
    is_estimated = first == "estimate" or (isinstance(first, ParameterTable) and not first.column)
    return is_estimated and "E" not in study.initial and study.start is None


def _stable_stages(study: Study, latent: int) -> dict[str, float | str]:
    """The latent at the start, as steady growth at the first R would have left them.

    Each stage then holds 1 + r a times the next, for its length a. The growth rate r is the gamma distribution's.
    Among groups, R is no simple formula, and the start is level instead.
    """
    susceptible = " * S_0 / N" if "S" in study.initial else " * (1 - R_0 / N)" if "R" in study.initial else ""
    is_simple = not study.groups and (not susceptible or "N" in study.parameters)
    inflow = f"beta{susceptible}" if is_simple else "gamma"
    shape = f"max(({MEAN} / {SD})**2, 1)"
    growth = f"(({inflow} / gamma)**(1 / {shape}) - 1) * {shape} / {MEAN}"
    found: dict[str, float | str] = {"stage_ratio": f"max(1 + {growth} / ({latent} * sigma), 0.1)"}
    for k in range(1, latent + 1):
        found["E_0" if k == 1 else f"E_{k}_0"] = f"{inflow} * I_0 / ({latent} * sigma) / stage_ratio**{k}"
    return found


def _moment(study: Study, key: str, name: str, given: float | str) -> _Range:
    """The values that the mean or the sd may take."""
    found = _range(study.parameters.get(name, given), study.parameters, key, Clock(study.time_unit).constants)
    if not 0 <= found.typical < math.inf or (name == MEAN and not found.typical):
        raise InputError(tr("fit.not_positive", key=key, value=found.typical))
    return found._replace(low=max(found.low, found.typical / 10))


def _range(value: object, parameters: Mapping[str, object], key: str, constants: Mapping[str, float]) -> _Range:
    """Of a number, a prior, or a formula of those."""
    if isinstance(value, ParameterTable):
        return _of_table(value, key, constants)
    if not isinstance(value, float | str) or value == "estimate":
        raise InputError(tr("model.generation_needs_prior", key=key))
    formula, ends = parse(value, key, constants), {}
    for name in formula.names:
        if name not in parameters:
            raise InputError(tr("parameter.unknown_name", key=key, name=name, hint=suggest(name, parameters)))
        others = {other: one for other, one in parameters.items() if other != name}  # so that a circle ends
        ends[name] = np.array(_range(parameters[name], others, key, constants))
    first, typical, last = np.broadcast_to(formula.evaluate(ends), 3).tolist()
    return _Range(min(first, last), typical, max(first, last))


def _of_table(table: ParameterTable, key: str, constants: Mapping[str, float]) -> _Range:
    if not table.prior or table.varies or table.breaks or table.each:
        raise InputError(tr("model.generation_needs_prior", key=key))
    prior = parse_prior(table.prior, key, constants)
    if prior.family == "between":
        return _Range(prior.a, (prior.a + prior.b) / 2, prior.b)
    return _Range(*prior.quantile(np.array([0.025, 0.5, 0.975])).tolist())
