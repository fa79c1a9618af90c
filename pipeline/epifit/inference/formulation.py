"""From a study and its cases to a log density."""

from datetime import date
from itertools import pairwise

import numpy as np

from epifit.cases.cases import Cases, Rows
from epifit.clock import Clock
from epifit.errors import InputError, suggest
from epifit.inference.density import LogDensity
from epifit.inference.validation import check_schedule
from epifit.models.construction import model_of
from epifit.models.model import Model
from epifit.observation.model import ObservationModel, make_observation
from epifit.parameters.blocks import Block, Role
from epifit.parameters.declarations import Declarations, declare
from epifit.parameters.limits import with_limits
from epifit.parameters.space import ParameterSpace
from epifit.parameters.time_functions import Covariate
from epifit.study.schema import Study


def formulate(study: Study, cases: Cases) -> LogDensity:
    model = model_of(study)
    declared = declare(study, model, cases.constants)
    names = [*(study.series_names if study.data or len(cases.table) else ()), *[f"inputs.{n}" for n in study.inputs]]
    series = {name: cases.rows(name) for name in names}
    clock = _clock(study, cases, series)
    observations = tuple(
        make_observation(f"observe.{i}", name, spec, model, clock, series[name])
        for i, (name, spec) in enumerate(zip(study.series_names, study.observe, strict=True))
        if name in series
    )
    breaks = _breaks(study, clock)
    covariates = {name: Covariate.from_rows(spec, *series[f"inputs.{name}"][:3]) for name, spec in study.inputs.items()}
    covariates |= _per_phase(declared, breaks)
    end = max((float(one.t1[-1]) for one in observations), default=clock.start)
    blocks = _blocks(model, declared, observations, end - clock.start)
    space = ParameterSpace(model, declared, blocks, covariates, _phased(study, declared), clock.start, end)
    density = LogDensity(space.with_breaks(breaks), observations, clock)
    check_schedule(model, density.space.schedule(density.typical), "", guessed=bool(declared.unknowns))
    return density


def _blocks(
    model: Model, declared: Declarations, observations: tuple[ObservationModel, ...], span: float
) -> tuple[Block, ...]:
    """The study's own unknowns; then each series' calendar effects and dispersion, under its name."""
    step = min((o.step for o in observations), default=1.0)
    seen = max((np.abs(o.y).max() if o.is_prevalence else np.abs(o.y).sum() for o in observations), default=1.0)
    blocks = with_limits(model, declared, span or 1.0, step, seen or 1.0)
    for one in observations:
        if one.calendar:
            blocks.append(Block(one.name, Role.CALENDAR, "linear", limits=one.calendar.limits(one.y, one.t0, one.t1)))
        if one.noise.dispersion_name:
            blocks.append(Block(one.name, Role.DISPERSION))
    return tuple(blocks)


def _per_phase(declared: Declarations, breaks: tuple[float, ...]) -> dict[str, Covariate]:
    lists = {name: values for name, values in declared.fixed.items() if isinstance(values, list)}
    for name, values in lists.items():
        if len(values) != len(breaks) + 1:
            raise InputError(
                f"parameters.{name} has {len(values)} values for {len(breaks) + 1} phase(s). "
                "Give one per phase, and the dates between them under phases.breaks."
            )
    return {name: Covariate(np.array(breaks), np.array(values)) for name, values in lists.items()}


def _clock(study: Study, cases: Cases, series: dict[str, Rows]) -> Clock:
    if origin := study.start if isinstance(study.start, date) else cases.origin(study.time_unit):
        return Clock(study.time_unit, origin)
    observed = [series[name][0][0] for name in study.series_names if name in series]
    return Clock(study.time_unit, None, float(min(observed, default=0.0) if study.start is None else study.start))


def _phased(study: Study, declared: Declarations) -> str:
    name = study.phases.parameter
    if name not in declared.names and name == "beta" and "r" in declared.names:
        name = "r"
    if not study.phases.breaks:
        return name
    if name not in declared.names:
        raise InputError(f'phases.parameter: there is no parameter "{name}". {suggest(name, declared.given)}')
    estimated = [other for other in declared.unknowns if other in declared.behind(name)]
    if len(estimated) == 1:
        return estimated[0]
    if estimated:
        raise InputError(f"phases.parameter: {name} is a formula. Name the one of {', '.join(estimated)} that changes.")
    if study.phases.breaks == "auto":
        raise InputError(f'phases.breaks = "auto" needs parameters.{name} = "estimate".')
    return name


def _breaks(study: Study, clock: Clock) -> tuple[float, ...]:
    if study.phases.breaks == "auto":
        return ()
    breaks = tuple(clock.time(moment, "phases.breaks") for moment in study.phases.breaks)
    if any(later <= earlier for earlier, later in pairwise([clock.start, *breaks])):
        raise InputError(f"phases.breaks must rise, each after the start ({clock.label(clock.start)}). Sort them.")
    return breaks
