"""Pose a study and its clean table as a problem."""

from datetime import date
from itertools import pairwise

from epifit.cases.cases import Cases, Rows
from epifit.clock import Clock
from epifit.errors import InputError, suggest
from epifit.inference.density import LogDensity
from epifit.inference.validation import check_schedule
from epifit.models.construction import model_of
from epifit.observation.model import make_observation
from epifit.parameters.declarations import Declarations, declare
from epifit.parameters.limits import search_limits
from epifit.parameters.space import ParameterSpace
from epifit.parameters.time_functions import make_driver
from epifit.study.schema import Study


def formulate(study: Study, cases: Cases) -> LogDensity:
    model = model_of(study)
    declared = declare(study, model, cases.constants)
    names = [*(study.series_names if study.data or len(cases.table) else ()), *[f"inputs.{n}" for n in study.inputs]]
    series = {name: cases.rows(name) for name in names}
    clock = _clock(study, cases, series)
    observations = tuple(
        make_observation(f"observe.{i}", name, spec, model, clock, *series[name])
        for i, (name, spec) in enumerate(zip(study.series_names, study.observe, strict=True))
        if name in series
    )
    covariates = {name: make_driver(spec, *series[f"inputs.{name}"][:3]) for name, spec in study.inputs.items()}
    space = ParameterSpace(model, declared, covariates, _phased(study, declared), clock.start, _breaks(study, clock))
    density = LogDensity(space, observations, clock, search_limits(space, observations))
    check_schedule(model, space.schedule(density.typical), "", guessed=bool(declared.unknowns))
    return density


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
