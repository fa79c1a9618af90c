"""The lines of a first study that say how the disease spreads: by a generation time, or by a library model."""

import tomllib
from dataclasses import dataclass, field
from importlib.resources import files

from epifit.cases.question import as_toml
from epifit.diseases import Duration
from epifit.errors import InputError
from epifit.messages import tr
from epifit.models.construction import build_model
from epifit.models.generation import has_latent_stage
from epifit.models.model import Model
from epifit.starter.wishes import USUAL_DAYS, Wishes
from epifit.study.schema import ModelSpec


@dataclass(frozen=True)
class Dynamics:
    """Lines of three tables. Imported cases join the compartment `entry`, and a level is that of `level`.

    `counted` is the flow that counts as a case, unless that goes without saying. `dying` is the model's own flow of
    deaths, if it has one, and `lethal` the parameter that sets it.
    """

    model: list[str]
    parameters: list[str] = field(default_factory=list)
    initial: list[str] = field(default_factory=list)
    entry: str = "I"
    level: str = "I"
    counted: str | None = None
    transmission: str = "beta"
    dying: str | None = None
    lethal: str = "fatality"


def by_generation(wishes: Wishes, unit: str) -> Dynamics:
    time, known = wishes.generation_time or Duration(wishes.days, wishes.days), wishes.known
    lines, sd = [], time.sd
    if known and time.source:
        lines.append(tr("new.line_source", name=known.label, source=time.source))
        if sd > time.mean:
            lines.append(tr("new.line_sd_cut", sd=sd))
            sd = time.mean
    mean, spread = _in_unit(time.mean, unit), _in_unit(sd, unit)
    lines.append(f"generation = {{ mean = {mean}, sd = {spread} }}")
    if known and time.source and (plausible := known.plausible):
        ends = ", ".join(_in_unit(end, unit).strip('"') for end in (plausible.low, plausible.high))
        lines.append(tr("new.line_plausible", ends=ends, source=plausible.source))
    if not wishes.has_period:
        lines.append(tr("new.line_assumed", what='["period"]'))
    return Dynamics(lines, entry="E" if has_latent_stage(time.mean, sd) else "I")


def by_library(wishes: Wishes, name: str) -> Dynamics:
    model = build_model(ModelSpec(name=name))
    if model.rest and not wishes.population:
        raise InputError(tr("new.needs_population", name=name))
    usual = tomllib.loads((files(__package__) / "usual_values.toml").read_text(encoding="utf-8"))
    own, timed = usual.get(name, {}), _periods(wishes, model)
    transmission = "beta" if "beta" in model.parameters else "r"
    lines = []
    for parameter in model.parameters:
        if parameter in timed and (parameter not in own or wishes.infectious_days):
            lines.append(timed[parameter])
        elif parameter not in (transmission, "N", *model.defaults, *model.controls):
            value = (usual["any"] | own)[parameter]
            lines.append(f"{parameter} = {as_toml(value)}" + tr("new.line_usual") * (value != "estimate"))

    is_guessed = not wishes.has_period and "gamma" in model.parameters
    assumed = [*["period"] * is_guessed, *["immunity"] * bool(model.rest)]
    header = [tr("new.line_model", value=name)]
    if assumed:
        header.append(tr("new.line_assumed", what=f"[{', '.join(map(as_toml, assumed))}]"))
    seed = "I" if "I" in model.infected else model.infected[-1]
    flows = [flow for flow in ("onset", "recovery") if flow in model.flow_names]
    lethal = "alpha" if model.deaths and "fatality" not in model.parameters else "fatality"
    counted = (flows or model.flow_names)[0]
    # Files of levels count the beds that are taken, where a model has a stage that comes after the infectious one.
    later = [flow.target for flow in model.flows if flow.source == seed and flow.target in model.infected]
    level = next((name for name in later if name and name not in model.infectious), seed)
    dying = " + ".join(model.deaths) or None
    return Dynamics(header, lines, [f'{seed} = "estimate"'], seed, level, counted, transmission, dying, lethal)


def _in_unit(days: float, unit: str) -> str:
    """As a value of the study."""
    return f"{days:g}" if unit == "day" else f'"{days:g} * day"'


def _periods(wishes: Wishes, model: Model) -> dict[str, str]:
    """Lines for the latent and the infectious period, which add up to the generation time where that is known."""
    time, incubation = wishes.generation_time, wishes.known and wishes.known.incubation
    if not time or wishes.infectious_days or model.not_people:
        days = wishes.infectious_days or USUAL_DAYS
        return {"gamma": tr("new.line_gamma", days=days)}
    latent = 0.0
    if "sigma" in model.parameters:
        latent = incubation.mean if incubation and incubation.mean < 0.8 * time.mean else time.mean / 2
    note = tr("new.line_from_generation", mean=time.mean, source=time.source or "--generation")
    lengths = {"sigma": latent, "gamma": time.mean - latent}
    return {name: f'{name} = "1 / ({days:.3g} * day)"{note}' for name, days in lengths.items() if days}
