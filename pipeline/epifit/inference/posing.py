"""Pose a study and its clean table as a problem."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd

from epifit.clock import DAYS, Clock
from epifit.errors import InputError, suggest
from epifit.inference.declared import Declared, declare
from epifit.inference.inputs import make_driver
from epifit.inference.layout import Layout
from epifit.inference.observation import make_observation
from epifit.inference.problem import Problem
from epifit.inference.ranges import search_limits
from epifit.inference.refusals import check_schedule
from epifit.models.building import model_of
from epifit.study.schema import Study

Rows = dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]  # t0, t1 and value, by series


def pose(study: Study, cases: pd.DataFrame) -> Problem:
    model = model_of(study)
    declared = declare(study, model, cases.attrs.get("constants", {}))
    series = _series(study, cases)
    clock = _clock(study, cases, series)
    observations = tuple(
        make_observation(f"observe.{i}", name, spec, model, clock, *series[name])
        for i, (name, spec) in enumerate(zip(study.series_names, study.observe, strict=True))
        if name in series
    )
    drivers = {name: make_driver(spec, *series[f"inputs.{name}"]) for name, spec in study.inputs.items()}
    layout = Layout(model, declared, drivers, _phased(study, declared), clock.start, _breaks(study, clock))
    problem = Problem(layout, observations, clock, search_limits(layout, observations))
    check_schedule(model, layout.schedule(problem.typical), "", guessed=bool(declared.unknowns))
    return problem


def _series(study: Study, cases: pd.DataFrame) -> Rows:
    if not all(name in cases for name in ("series", "t0", "t1", "value")):
        raise InputError("This is not a clean table. Pass your DataFrame through epifit.read_cases(study, frame).")
    names = np.asarray(cases["series"].array)
    t0, t1, value = (cases[column].to_numpy(float) for column in ("t0", "t1", "value"))
    found = {}
    for name in [*(study.series_names if study.data or len(names) else ()), *[f"inputs.{n}" for n in study.inputs]]:
        rows = np.flatnonzero((names == name) & ~np.isnan(value))
        if not len(rows):
            raise InputError(f'The clean table has no value for "{name}". Read it with this same study.')
        rows = rows[np.argsort(t1[rows], kind="stable")]
        found[name] = t0[rows], t1[rows], value[rows]
    return found


def _clock(study: Study, cases: pd.DataFrame, series: Rows) -> Clock:
    if isinstance(study.start, date):
        return Clock(study.time_unit, study.start)
    days = cases["start"].to_numpy() if "start" in cases else np.empty(0)
    if days.dtype.kind == "M" and len(days) and not np.isnat(days[0]):
        t0 = cases["t0"].to_numpy()
        row = int(np.abs(t0).argmin())
        day = days[row].astype("datetime64[D]").item()
        return Clock(study.time_unit, day - timedelta(round(t0[row] * DAYS[study.time_unit])))
    observed = [series[name][0][0] for name in study.series_names if name in series]
    return Clock(study.time_unit, None, float(min(observed, default=0.0) if study.start is None else study.start))


def _phased(study: Study, declared: Declared) -> str:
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
